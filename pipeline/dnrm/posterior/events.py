"""Dates: when components are born and die, and when their shares take off, peak and fade in each draw."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.posterior.bands import tails
from dnrm.posterior.components import Components

TAKE_OFF, PEAK, FADE = "take-off", "peak", "fade"
LEAST_RATIO = 2.0  # of the share on the way to the peak, to the share before
LEAST_SCORE = 3.5  # that rise in units of its noise; the highest of a hundred flat epochs scores about 2.5
# A rise is dated where it passes half of its height. The interval reaches to its foot, where the tangent there meets
# the earlier share, as a growth curve's lag is measured. A slow swell long before is thus no part of it.
_RISE_HEIGHT, _LOWEST = 0.5, 0.08
_FADE_HEIGHT = 0.15  # a story's tail is long, and still part of it
_LULL = 0.25  # under this part of the mean's range, one burst has ended
_LEAST_STEP = 0.1  # of the tangent's: an epoch that has risen by less is not yet in the rise
THIN_EPOCH = 0.1  # an epoch with less than this part of the usual data dates nothing
_LEAST_STEPS = 4  # from this many, a path's own roughness is measured
_MEDIAN_STEP = 0.954  # the median distance between two standard normal numbers
_BLOCK_VALUES = 1 << 23


class _Timing(NamedTuple):
    """One event of one component, by sample."""

    epoch: np.ndarray
    foot: np.ndarray
    happens: np.ndarray


def is_thin(items: np.ndarray) -> np.ndarray:
    return items < THIN_EPOCH * np.median(items[items > 0])


def event_table(shares: xr.DataArray, items: np.ndarray, interval: float) -> pd.DataFrame:
    """The events in `shares` (chain, draw, epoch, component), whose epochs are worth so many independent `items`."""
    (low, high), noun, rows = tails(interval), str(shares.dims[-1]), []
    used = np.flatnonzero(~is_thin(items))
    step = max(1, _BLOCK_VALUES * shares.sizes[noun] // shares.size)
    for start in range(0, shares.sizes[noun] if len(used) > 1 else 0, step):
        block = shares[..., start : start + step].compute(scheduler="threads")
        for position, component in enumerate(block[noun].values):
            paths = block.values[:, :, used, position].reshape(-1, len(used))
            for event, (epoch, foot, happens) in _dates(paths, items[used]).items():
                if event == PEAK:  # every path has one, and it is where a chart of the mean shows it
                    middle = paths.mean(axis=0).argmax()
                    epoch = foot = epoch[paths.any(axis=1)] if paths.any() else epoch
                elif happens.mean() >= 0.5:
                    epoch, foot = epoch[happens], foot[happens]
                    middle = np.quantile(epoch, 0.5, method="lower")
                else:
                    continue
                first = np.quantile(np.minimum(epoch, foot), low, method="lower")
                last = np.quantile(np.maximum(epoch, foot), high, method="higher")
                rows.append((component, event, *used[[middle, min(first, middle), max(last, middle)]], happens.mean()))
    kinds = {noun: int, "event": str, "epoch": int, "lower": int, "upper": int, "probability": float}
    table, labels = pd.DataFrame(rows, columns=list(kinds)).astype(kinds), shares["epoch"].values
    return table.assign(**{name: labels[table[name].to_numpy()] for name in ("epoch", "lower", "upper")})


def _dates(paths: np.ndarray, items: np.ndarray) -> dict[str, _Timing]:
    burst, last, roughness = _highest_burst(paths.mean(axis=0)), paths.shape[1] - 1, _roughness(paths)
    peak, highest = burst.start + paths[:, burst].argmax(axis=1), paths.argmax(axis=1)
    rise = _rise(paths, items, peak, _RISE_HEIGHT, roughness)
    fall = _rise(paths[:, ::-1], items[::-1], last - peak, _FADE_HEIGHT, roughness)
    fade = _Timing(last + 1 - fall.epoch, last + 1 - fall.foot, fall.happens)
    return {TAKE_OFF: rise, PEAK: _Timing(highest, highest, rise.happens | fall.happens), FADE: fade}


def _highest_burst(mean: np.ndarray) -> slice:
    """The epochs around the mean's peak. Every draw dates this burst, even if another is higher in that draw."""
    lulls = np.flatnonzero(mean < mean.min() + _LULL * np.ptp(mean))
    peak = mean.argmax()
    return slice(lulls[lulls < peak].max(initial=-1) + 1, lulls[lulls > peak].min(initial=len(mean)))


def _roughness(paths: np.ndarray) -> float:
    """The usual variance of the share's square root from epoch to epoch, which a few large steps do not raise."""
    steps = np.abs(np.diff(np.sqrt(paths.mean(axis=0))))
    return float(np.median(steps) / _MEDIAN_STEP) ** 2 if len(steps) >= _LEAST_STEPS else 0.0


def _rise(paths: np.ndarray, items: np.ndarray, peak: np.ndarray, height: float, roughness: float) -> _Timing:
    """The first epoch of the stretch that leads to each path's peak, and whether the share before is clearly lower."""
    samples, epochs = np.arange(len(paths)), np.arange(paths.shape[1])
    # On the scale of square roots, the noise from sampling the items does not depend on the share.
    weight = 1.0 / np.maximum(0.25 / items, roughness)
    weights, sums = np.append(0.0, weight.cumsum()), np.pad((paths * weight).cumsum(axis=1), ((0, 0), (1, 0)))
    is_before = epochs <= peak[:, np.newaxis]
    base = np.where(is_before, sums[:, 1:] / weights[1:], np.inf).min(axis=1)

    def passing(part: float, base: np.ndarray) -> np.ndarray:
        """Cutting where the running shortfall is deepest passes over brief dips, and brief bursts long before."""
        level = base + part * (paths[samples, peak] - base)
        return np.where(is_before, sums[:, :-1] - level[:, np.newaxis] * weights[:-1], np.inf).argmin(axis=1)

    def mean_before(epoch: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        return np.where(epoch > 0, sums[samples, epoch] / weights[np.maximum(epoch, 1)], otherwise)

    start = passing(height, base)
    base = mean_before(start, base)
    for _ in range(2):
        start = passing(height, base)
        before = paths[samples, np.maximum(start - 1, 0)]
        lead = np.ceil((before - base) / np.maximum(paths[samples, start] - before, 1e-12) - _LEAST_STEP)
        foot = np.minimum(np.maximum(start - lead, np.maximum(passing(_LOWEST, base), 1)), start).astype(int)
        base = mean_before(foot, base)
    raised = (sums[samples, peak + 1] - sums[samples, start]) / (weights[peak + 1] - weights[start])
    noise = np.sqrt(1.0 / weights[np.maximum(foot, 1)] + 1.0 / (weights[peak + 1] - weights[start]))
    is_clear = (raised >= LEAST_RATIO * base) & (np.sqrt(raised) - np.sqrt(base) >= LEAST_SCORE * noise)
    return _Timing(start, foot, (start > 0) & is_clear)


def lifetime_table(components: Components, labels: np.ndarray, interval: float) -> pd.DataFrame:
    """Each component's share of the data, and quantiles of its birth and death over the draws that have it.

    Epochs are discrete, so these are not interpolated as `bands.bounds` are, but rounded outwards.
    """
    low, high = tails(interval)
    draws, grouped = components.draws, components.presences.groupby("position")
    columns = {"share": grouped["size"].sum().to_numpy() / draws.read(components.frame, "size").sum()}
    for event in ("birth", "death"):
        for suffix, level, rounding in (("", 0.5, "higher"), ("_lower", low, "lower"), ("_upper", high, "higher")):
            epoch = grouped[event].quantile(level, interpolation=rounding).to_numpy(int)
            if event == "birth":
                columns[event + suffix] = labels[epoch]
            else:
                columns[event + suffix] = pd.Series(pd.array(labels)[epoch]).mask(epoch == len(labels) - 1).array
    columns["presence"] = grouped.size().to_numpy() / draws.n_samples
    return pd.DataFrame(columns, pd.Index(components.ids, name=components.frame))


def alive_probability(components: Components, labels: np.ndarray) -> xr.DataArray:
    """The share of all draws in which a component exists and is alive: (epoch, component)."""
    birth, death, position = components.presences[["birth", "death", "position"]].to_numpy(int).T
    changes = np.zeros((len(labels) + 1, len(components.ids)), np.int64)
    np.add.at(changes, (birth, position), 1)
    np.add.at(changes, (death + 1, position), -1)
    alive = changes[:-1].cumsum(axis=0) / components.draws.n_samples
    return xr.DataArray(alive, {"epoch": labels, components.frame: components.ids}, name="alive")
