"""What a report knows of every topic, theme or cluster, with the figures that it orders and chooses them by."""

from typing import Any

import numpy as np
import pandas as pd

from dnrm.output.display import rounded
from dnrm.posterior.diagnostics import shown_stability
from dnrm.posterior.events import EVENT_DATES, LEAST_RATIO, PEAK, TAKE_OFF, is_thin
from dnrm.posterior.stored import Posterior

_NOTABLE, _NOTABLE_UNSTABLE = 0.002, 0.01  # the share that a component must reach in some epoch
_TAIL, _LONG_TAIL = 0.005, 0.15  # of the data and of the epochs
_LEAST_EPOCHS, _MOST_UNSMOOTHED, _EPOCHS_PER_REACH = 5, 60, 45


def component_data(posterior: Posterior) -> list[dict[str, Any]]:
    measure, trust = posterior.measure, posterior.components.trust()
    outer, inner = (posterior.share_band(measure, interval).fillna(0.0) for interval in (0.9, 0.5))
    bursts = _bursts(posterior, pd.DataFrame(outer["mean"].values, columns=posterior.ids))
    paths = {"mean": outer["mean"], "lower": outer["lower"], "upper": outer["upper"]}
    paths |= {"innerLower": inner["lower"], "innerUpper": inner["upper"]}
    figures = _figures(posterior, outer["mean"].values) | {"share": posterior.overview()["share"].to_numpy()}
    figures["stability"] = shown_stability(trust["stability"]).to_numpy()
    marks = {"stable": trust["stable"], "filler": posterior.is_filler, "dominated": posterior.support["dominated"]}
    marks["notable"] = figures["height"] >= np.where(trust["stable"], _NOTABLE, _NOTABLE_UNSTABLE)
    return [
        {name: rounded(values[position], 5) for name, values in figures.items()}
        | {name: bool(np.asarray(values)[position]) for name, values in marks.items()}
        | {
            "id": own,
            "bursts": bursts.get(own, []),
            "peak": bursts[own][0][PEAK][0] if own in bursts else int(outer["mean"].values[:, position].argmax()),
            "sources": rounded(posterior.support["sources"].iloc[position], 2),
            "path": {name: rounded(path.values[:, position].round(5), 5) for name, path in paths.items()},
        }
        for position, own in enumerate(posterior.ids.tolist())
    ]


def _bursts(posterior: Posterior, shares: pd.DataFrame) -> dict[int, list[dict[str, Any]]]:
    """By id, the highest first. An event is its epoch, its interval, its sources, whether one dominates, and its size.

    The size is how far the peak lies above the mean of all epochs before a take-off, or from a fade on. It is 0 unless
    the peak is twice that mean, so that a return to the usual level makes no headline.
    """
    bursts: dict[int, list[dict[str, Any]]] = {}
    solid = np.flatnonzero(~is_thin(posterior.epoch_items))
    for (number, _), own in posterior.events(0.9).groupby([posterior.noun, "burst"]):
        dates = np.searchsorted(posterior.epochs.labels, own[list(EVENT_DATES)].to_numpy()).tolist()
        rows = zip(own["event"], dates, rounded(own["sources"], 2), own["dominated"], strict=True)
        burst, path = {event: [*when, *support] for event, when, *support in rows}, shares[number].to_numpy()
        for event in burst.keys() - {PEAK}:
            peak, usual = path[burst[PEAK][0]], path[solid[(solid < burst[event][0]) == (event == TAKE_OFF)]].mean()
            burst[event].append(rounded((peak - usual) * (peak >= LEAST_RATIO * usual)))
        bursts.setdefault(number, []).append(burst)
    return bursts


def _figures(posterior: Posterior, shares: np.ndarray) -> dict[str, np.ndarray]:
    """From mean shares (epoch, component). The `trend` is the last quarter of the epochs less the others."""
    sizes = posterior.epoch_totals(posterior.item_measure)
    # Small epochs count for less, or one stray early document would decide what the main components are.
    weighted = shares * np.minimum(sizes / sizes[sizes > 0].mean(), 1.0)[:, np.newaxis]
    solid = shares[~is_thin(posterior.epoch_items)]
    earlier, recent = np.split(solid, [len(solid) * 3 // 4])
    return {
        "prominence": weighted.sum(axis=0),
        "centre": np.arange(len(shares)) @ weighted / np.maximum(weighted.sum(axis=0), 1e-300),
        "height": np.maximum(solid.max(axis=0), 1e-5),
        "trend": recent.mean(axis=0) - earlier.sum(axis=0) / max(len(earlier), 1),
        "river": (_smoothing(sizes)[2] @ shares).T.round(5),
    }


def river_data(sizes: np.ndarray) -> dict[str, Any]:
    """The epochs of each component's `river`, over how many it is smoothed, and the part of the data left out."""
    knots, reach, _ = _smoothing(sizes)
    omitted = 1 - sizes[knots[0] : knots[-1] + 1].sum() / sizes.sum()
    return {"epochs": knots.tolist(), "span": 2 * reach + 1, "omitted": rounded(omitted)}


def _smoothing(sizes: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
    """The knots, how many epochs on either side count towards each, and their weights (knot, epoch).

    Long, nearly empty stretches at either end are left out. Over many epochs, unsmoothed bands would be all spikes.
    """
    core, passed, last = np.flatnonzero(sizes), sizes.cumsum() / sizes.sum(), len(sizes) - 1
    inside = core[(passed[core] > _TAIL) & (passed[core] - sizes[core] / sizes.sum() < 1 - _TAIL)]
    if len(inside) >= _LEAST_EPOCHS:
        core = core[core >= inside[0]] if inside[0] > _LONG_TAIL * last else core
        core = core[core <= inside[-1]] if inside[-1] < (1 - _LONG_TAIL) * last else core
    reach = round(len(core) / _EPOCHS_PER_REACH) if len(core) > _MOST_UNSMOOTHED else 0
    knots, weights = np.union1d(core[:: reach // 3 + 1], core[-1:]), np.zeros(len(sizes))
    weights[core] = 1.0
    weights = weights * np.maximum(reach + 1 - np.abs(knots[:, np.newaxis] - np.arange(len(sizes))), 0)
    return knots, reach, weights / weights.sum(axis=1, keepdims=True)
