"""Dates: when components are born and die, and when their shares take off, peak and fade.

A path is cut into stretches of one level. Its bursts are the highs between its lows, and each move from one to the
other must stand out against the sampling of witnesses and against the path's usual ups and downs.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import isotonic_regression
from scipy.special import xlogy

from dnrm.posterior.bands import tails
from dnrm.posterior.components import Components
from dnrm.posterior.witnesses import Tally, Voices, angle

TAKE_OFF, PEAK, FADE = "take-off", "peak", "fade"
LEAST_RATIO = 2.0  # of a high to a low
_LEAST_HEIGHT = 0.25  # of the highest level: a smaller move is lost in the chart
_MARGIN = 4.0  # by which a move's squared score must exceed what chance reaches in a path of that length
_SHORT_PATH = 20  # a shorter one is held to the same standard
_MIDDLE = 0.4, 0.6  # the part of a move in which its date is sought
_STEEP = 0.75  # of the steepest step there
_LEAST_STEP = 0.1  # of the steepest: an epoch that has moved by less is not yet in the move
_AROUND_DIP = 2  # epochs on either side that show a steady level
THIN_EPOCH = 0.1  # an epoch with less than this part of the usual data dates nothing
_LEAST_STEPS, _NEARBY_STEPS = 8, 13  # from and over so many, a path's own roughness is measured
_MEDIAN_STEP = 0.954  # the median distance between two standard normal numbers
_REPLICATES = 240
_BLOCK_VALUES = 1 << 23
EVENT_DATES = ("epoch", "lower", "upper")
EVENT_COLUMNS: dict[str, type] = {"event": str, "epoch": int, "lower": int, "upper": int}
EVENT_COLUMNS |= {"probability": float, "burst": int, "sources": float, "dominated": bool}


class _Event(NamedTuple):
    """Its epochs are positions in the path."""

    name: str
    epoch: int
    lower: int
    upper: int
    probability: float
    rests_on: slice


def is_thin(items: np.ndarray) -> np.ndarray:
    return items < THIN_EPOCH * np.median(items[items > 0])


def event_table(
    shares: xr.DataArray,
    item_shares: Iterable[np.ndarray],
    tally: Tally,
    voices: Voices,
    interval: float,
    census: np.ndarray | None = None,
) -> pd.DataFrame:
    """The events in `shares` (chain, draw, epoch, component), within the epochs that are the cells of the `tally`.

    For a `census`, whose epochs are worth so many independent items by the model, the witnesses have no say.
    """
    noun, used, ends, rows = str(shares.dims[-1]), tally.cells, tails(interval), []
    noise = np.random.default_rng(0).standard_normal((_REPLICATES, len(used)))
    for component, draws, own in zip(shares[noun].values, _paths(shares, used), item_shares, strict=True):
        mean, held = draws.mean(axis=0), tally.held(own)
        paths = draws[np.arange(_REPLICATES) * len(draws) // _REPLICATES]
        if census is None:
            size, excess = tally.sizes(held), partial(tally.excess, held)
            paths = np.sin(np.clip(angle(paths) + noise / np.sqrt(4 * size), 0, np.pi / 2)) ** 2
        else:
            size, excess = census[used], None
        bursts = _bursts(mean, paths, np.minimum(size, _steadiness(mean)), excess, ends) if len(used) > 1 else []
        heights = [-mean[event.epoch] for burst in bursts for event in burst if event.name == PEAK]
        for rank, burst in zip(np.argsort(np.argsort(heights, kind="stable")) + 1, bursts, strict=True):
            for name, *dates, probability, span in burst:
                support = voices.behind(own, tally.items_in(span))
                rows.append((component, name, *used[dates], probability, rank, support.sources, support.dominated))
    kinds, labels = {noun: int} | EVENT_COLUMNS, shares["epoch"].values
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    return table.assign(**{name: labels[table[name].to_numpy()] for name in EVENT_DATES})


def _paths(shares: xr.DataArray, used: np.ndarray) -> Iterator[np.ndarray]:
    """Each component's (sample, epoch)."""
    step = max(1, _BLOCK_VALUES * shares.shape[-1] // shares.size)
    for start in range(0, shares.shape[-1], step):
        block = shares[..., start : start + step].compute(scheduler="threads").values[:, :, used]
        yield from np.moveaxis(block.reshape(-1, *block.shape[2:]), -1, 0)


def _steadiness(mean: np.ndarray) -> np.ndarray | float:
    """The size of a sample that varies as the path does around each epoch. A few large steps do not count."""
    steps = np.abs(np.diff(angle(mean)))
    if len(steps) < _LEAST_STEPS:
        return np.inf
    medians = np.median(sliding_window_view(steps, min(len(steps), _NEARBY_STEPS)), axis=1)
    nearest = np.clip(np.arange(len(mean)) - _NEARBY_STEPS // 2, 0, len(medians) - 1)
    return (_MEDIAN_STEP / 2 / np.maximum(medians[nearest], 1e-9)) ** 2


def _bursts(
    mean: np.ndarray,
    paths: np.ndarray,
    size: np.ndarray,
    excess: Callable[[slice, slice], float] | None,
    ends: tuple[float, float],
) -> list[list[_Event]]:
    """Each burst's events, in order of time. A path without any still has a peak."""
    moves = [_move(mean, paths, size, *pair, ends) for pair in pairwise(_clear_turns(mean, paths, size, excess))]
    bursts = []
    for rise, fall in pairwise([None, *moves, None]):
        own = [move for move, name in ((rise, TAKE_OFF), (fall, FADE)) if move and move.name == name]
        if own or not moves:
            span = slice(rise.epoch if rise in own else 0, fall.epoch if fall in own else len(mean))
            top = span.start + int(mean[span].argmax())
            dates = _within(top, span.start + paths[:, span].argmax(axis=1), ends)
            peak = _Event(PEAK, *dates, max((move.probability for move in own), default=0.0), slice(top, top + 1))
            bursts.append(sorted([*own, peak], key=lambda event: (TAKE_OFF, PEAK, FADE).index(event.name)))
    return bursts


def _clear_turns(
    mean: np.ndarray, paths: np.ndarray, size: np.ndarray, excess: Callable[[slice, slice], float] | None
) -> list[slice]:
    """The lows and highs by turns. Where two do not clearly differ, the one with less evidence is passed over."""
    chance = 2 * np.log(max(len(mean), _SHORT_PATH))
    edges = _stretches(mean * size, size, chance)
    spans = [slice(*pair) for pair in pairwise([*edges, len(mean)])]
    hits, sizes = np.add.reduceat(mean * size, edges), np.add.reduceat(size, edges)
    levels, left = hits / sizes, [place for place, span in enumerate(spans) if not _is_dip(mean, span)]

    @cache
    def is_clear(pair: tuple[int, int]) -> bool:
        low, high = sorted(pair, key=levels.__getitem__)
        deviance = _deviance(hits[low], sizes[low], hits[high], sizes[high])
        if _has_move(mean, paths, size, spans[low], spans[high]).mean() < 0.5:
            return False
        if excess is None:
            return deviance >= chance + _MARGIN
        return deviance >= chance and excess(spans[low], spans[high]) >= np.sqrt(chance + _MARGIN)

    while True:
        turns = [left[place] for place in _turns(levels[left])]
        doubtful = [each for pair in pairwise(turns) if not is_clear(pair) for each in pair]
        if not doubtful:
            return [spans[each] for each in turns]
        left.remove(min(doubtful, key=sizes.__getitem__))


def _is_dip(mean: np.ndarray, span: slice) -> bool:
    """Whether this is one low epoch within a steady level. Nothing fades before it, or takes off after it."""
    before, after = mean[: span.start][-_AROUND_DIP:], mean[span.stop :][:_AROUND_DIP]
    around = np.append(before, after)
    if span.stop - span.start > 1 or len(around) <= _AROUND_DIP:  # as at either end of the path
        return False
    return bool(mean[span.start] < around.min() and around.max() < LEAST_RATIO * around.min())


def _stretches(hits: np.ndarray, size: np.ndarray, penalty: float) -> np.ndarray:
    """The first epoch of each stretch of one level. Neighbours are joined, the most alike first."""
    edges = np.arange(len(hits))
    while True:
        own, sizes = np.add.reduceat(hits, edges), np.add.reduceat(size, edges)
        cost = _deviance(own[:-1], sizes[:-1], own[1:], sizes[1:]) + 1e-6 * (np.arange(len(edges) - 1) % 2)  # no ties
        around = np.pad(cost, 1, constant_values=np.inf)
        joined = np.flatnonzero((cost < penalty) & (cost < around[:-2]) & (cost <= around[2:]))
        if not len(joined):
            return edges
        edges = np.delete(edges, joined + 1)


def _deviance(hits: Any, size: Any, other_hits: Any, other_size: Any) -> Any:
    """Twice the log likelihood ratio of two proportions against one."""

    def fit(hits: Any, size: Any) -> Any:
        misses = np.maximum(size - hits, 0.0)
        return xlogy(hits, hits / size) + xlogy(misses, misses / size)

    return 2 * (fit(hits, size) + fit(other_hits, other_size) - fit(hits + other_hits, size + other_size))


def _turns(levels: np.ndarray) -> list[int]:
    """The places of the lows and highs that differ enough from each other for a reader to see it."""

    def differ(low: int, high: int) -> bool:
        return levels[high] > max(LEAST_RATIO * levels[low], levels[low] + _LEAST_HEIGHT * levels.max())

    turns: list[int] = []
    for place in range(1, len(levels)):
        if not turns:
            low, high = int(levels[: place + 1].argmin()), int(levels[: place + 1].argmax())
            turns = sorted([low, high]) if differ(low, high) else []
        elif (levels[place] - levels[turns[-1]]) * (levels[turns[-1]] - levels[turns[-2]]) > 0:
            turns[-1] = place
        elif differ(place, turns[-1]) or differ(turns[-1], place):
            turns.append(place)
    return turns


def _level(paths: np.ndarray, size: np.ndarray, span: slice) -> np.ndarray:
    return np.average(paths[..., span], axis=-1, weights=size[span])


def _has_move(mean: np.ndarray, paths: np.ndarray, size: np.ndarray, low: slice, high: slice) -> np.ndarray:
    """Which of the `paths` differ between two stretches as their `mean` does."""
    height, lows = _level(mean, size, high) - _level(mean, size, low), _level(paths, size, low)
    return _level(paths, size, high) >= np.maximum(LEAST_RATIO * lows, lows + _LEAST_HEIGHT * height)


def _move(
    mean: np.ndarray, paths: np.ndarray, size: np.ndarray, early: slice, late: slice, ends: tuple[float, float]
) -> _Event:
    """The move from one stretch to the other, dated to the first steep step near the middle of its way."""
    is_rise, span = _level(mean, size, late) > _level(mean, size, early), slice(early.start, late.stop)
    happens = _has_move(mean, paths, size, *((early, late) if is_rise else (late, early)))
    paths = np.vstack([mean, paths[happens]])
    before, after = (_level(paths, size, each)[:, np.newaxis] for each in (early, late))
    # The mean's progress from 0 to 1 is made monotone, which passes over brief dips, and brief bursts long before.
    moved = (paths[:, span] - before) / (after - before)
    progress = isotonic_regression(moved[0], weights=size[span]).x.clip(0.0, 1.0)
    steps = np.diff(progress)
    seen = np.diff(moved[0]) * (steps > 0) * (progress[1:] > _MIDDLE[0]) * (progress[:-1] < _MIDDLE[1])
    step = int((seen >= _STEEP * seen.max()).argmax())
    # The interval reaches back to where the tangent leaves the earlier level, as a growth curve's lag is measured,
    # and to where other paths pass half of the way.
    lead = np.ceil(progress[step] / max(steps[step], 1e-12) - _LEAST_STEP)
    foot = int(np.clip((progress > _LEAST_STEP).argmax(), max(step + 1 - lead, 1), step + 1))
    halves = 1 + ((moved - 0.5) * size[span]).cumsum(axis=1)[:, :-1].argmin(axis=1)
    epoch, lower, upper = _within(span.start + step + 1, span.start + halves, ends)
    rests_on = slice(epoch, late.stop) if is_rise else slice(early.start, epoch)
    return _Event(TAKE_OFF if is_rise else FADE, epoch, min(lower, span.start + foot), upper, happens.mean(), rests_on)


def _within(epoch: int, others: np.ndarray, ends: tuple[float, float]) -> tuple[int, int, int]:
    """An epoch with its interval, rounded outwards."""
    lower, upper = np.quantile(others, ends[0], method="lower"), np.quantile(others, ends[1], method="higher")
    return epoch, min(int(lower), epoch), max(int(upper), epoch)


def lifetime_table(components: Components, labels: np.ndarray, interval: float) -> pd.DataFrame:
    """Each component's share of the data, and quantiles of its birth and death over the draws that have it.

    Epochs are discrete, so these are not interpolated as `bands.bounds` are, but rounded outwards.
    """
    low, high = tails(interval)
    draws, grouped = components.draws, components.presences.groupby("position")
    columns = {"share": grouped["size"].sum().to_numpy() / components.total_size}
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
