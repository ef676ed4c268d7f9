"""Argument checks whose errors name the parameter and its range."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dnrm.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


def _floats(name: str, value: Any, wanted: str) -> Floats:
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be {wanted}; got {value!r:.60}")


def reals(name: str, value: ArrayLike, interval: str) -> Floats:
    """Floats within `interval`, which is written as in "[0, 1)" or "(0, inf)"."""
    array = _floats(name, value, f"a number in {interval}")
    low, high = map(float, interval[1:-1].split(","))
    above = array >= low if interval[0] == "[" else array > low
    below = array <= high if interval[-1] == "]" else array < high
    if not (above & below).all():
        raise InputError(f"{name} must be in {interval}; got {array[~(above & below)][0]:.12g}")
    return array


def wholes(name: str, value: ArrayLike, low: int, high: float = math.inf) -> Integers:
    """Whole numbers from `low` to `high`."""
    wanted = f"a whole number of at least {low}" if high == math.inf else f"a whole number from {low} to {high}"
    array = _floats(name, value, wanted)
    valid = (array >= low) & (array <= min(high, 2.0**53)) & (array == np.floor(array))
    if not valid.all():
        raise InputError(f"{name} must be {wanted}; got {array[~valid][0]:.12g}")
    return array.astype(np.int64)


def _single(name: str, array: NDArray[Any]) -> Any:
    if array.ndim:
        raise InputError(f"{name} must be one number; got an array of shape {array.shape}")
    return array.item()


def real(name: str, value: ArrayLike, interval: str) -> float:
    return _single(name, reals(name, value, interval))


def whole(name: str, value: ArrayLike, low: int, high: float = math.inf) -> int:
    return _single(name, wholes(name, value, low, high))


def sizes(counts: ArrayLike, low: int = 1) -> Integers:
    """One size per cluster."""
    array = wholes("each of counts", counts, low)
    if array.ndim != 1:
        raise InputError(f"counts must list one size per cluster; got an array of shape {array.shape}")
    return array


def per_location(name: str, function: Callable[[Any], ArrayLike], locations: NDArray[Any], interval: str) -> Floats:
    """A function's value at each location. It may give one number for them all."""
    values = reals(name, function(locations), interval)
    if values.shape not in ((), (len(locations),)):
        raise InputError(f"{name} must give one number per location; for {len(locations)} it gave shape {values.shape}")
    return np.broadcast_to(values, len(locations))


def together(**arrays: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Broadcast named arguments against each other."""
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"these shapes must broadcast together: {shapes}") from None


def draws_and_clusters(n: ArrayLike, k: ArrayLike) -> tuple[Integers, Integers]:
    """n draws in k clusters."""
    draws, clusters = together(n=wholes("n", n, 1), k=wholes("k", k, 1))
    if (excess := clusters > draws).any():
        raise InputError(f"k must be from 1 to n; got k = {clusters[excess][0]} for n = {draws[excess][0]}")
    return draws, clusters


def location_covariance(p_before: ArrayLike, p_after: ArrayLike, p_both: ArrayLike) -> Floats:
    """p_both − p_before·p_after, for probabilities that two events can have."""
    before, after, both = together(
        p_before=reals("p_before", p_before, "[0, 1]"),
        p_after=reals("p_after", p_after, "[0, 1]"),
        p_both=reals("p_both", p_both, "[0, 1]"),
    )
    low, high = np.maximum(before + after - 1, 0), np.minimum(before, after)
    if (bad := (both < low - 1e-12) | (both > high + 1e-12)).any():
        raise InputError(
            f"p_both must be in [{low[bad][0]:.12g}, {high[bad][0]:.12g}] for events of probability "
            f"{before[bad][0]:.12g} and {after[bad][0]:.12g}; got {both[bad][0]:.12g}"
        )
    return both - before * after


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of at least 0, a Generator or None; got {seed!r}") from None
