"""Means and central intervals: over the draws, for the sampling of witnesses, and for both together.

A reach is how far an interval goes below and above its mean. Those of independent errors add as squares, which keeps
their skew (Zou and Donner, 2008).
"""

import numpy as np
import xarray as xr
from scipy import special

from dnrm.core.checks import number_in

_SAMPLES = ("chain", "draw")
_BLOCK_VALUES = 1 << 23
# Chains differ by a variance that grows with this power of the share: between sampling noise and a common factor.
_POWER = 1.5
_PRIOR_FREEDOM = 2  # the usual dispersion counts for as much as two more chains
_COUNTED_SHARE = 0.01
# Jeffreys' interval adds half an answer of each kind. Towards an end, that is too wide for shares of documents.
_AWAY, _TOWARDS = 1 / 2, 1 / 3


def tails(interval: float) -> tuple[float, float]:
    """The two probabilities that bound a central interval."""
    interval = number_in("interval", interval, "(0, 1)")
    return (1 - interval) / 2, (1 + interval) / 2


def bounds(draws: np.ndarray, interval: float) -> np.ndarray:
    """The two ends of a central interval along the first axis, without the NaN draws.

    The Weibull rule keeps its coverage with few draws, where 40 would cover 86% in place of 90% under NumPy's default.
    """
    quantile = np.nanquantile if np.isnan(draws).any() else np.quantile  # the first is far slower
    return quantile(draws, tails(interval), axis=0, method="weibull")


def usual_dispersion(means: np.ndarray) -> float:
    """The median variance between the chains' mean shares (chain, ...), over their power, without the small shares."""
    mean = means.mean(axis=0)
    counted = mean >= min(_COUNTED_SHARE, mean.max() / 2)
    return float(np.median(means[:, counted].var(axis=0, ddof=1) / mean[counted] ** _POWER))


def pooled_bounds(draws: np.ndarray, interval: float, dispersion: float | None = None) -> np.ndarray:
    """The ends of an interval for shares (chain, draw, ...), whose chains are a small sample of the posterior's modes.

    These are Rubin's (1987) rules, with the chains as imputations. The spread within chains comes from quantiles,
    so chains that agree give `bounds`. Quantiles of the pooled draws would treat a few modes as all that there are.

    A few chains may agree or differ by luck. Given the `usual_dispersion`, the variance between them is therefore
    moderated towards it (Smyth, 2004).
    """
    counts = np.count_nonzero(~np.isnan(draws), axis=1)
    means, n_chains = np.nansum(draws, axis=1) / np.maximum(counts, 1), np.count_nonzero(counts, axis=0)
    mean = (means * counts).sum(axis=0) / counts.sum(axis=0)
    squares = ((means - mean) ** 2 * (counts > 0)).sum(axis=0)
    residuals = (draws - means[:, np.newaxis]).reshape(-1, *draws.shape[2:])
    between, student = _between(mean, squares, n_chains, np.nanmean(residuals**2, axis=0), dispersion, interval)
    sides = np.array([-1.0, 1.0]).reshape(2, *[1] * mean.ndim)
    within = np.maximum(sides * bounds(residuals, interval), 0.0) / special.ndtri(tails(interval)[1])
    return np.clip(mean + sides * student * np.sqrt(within**2 + between), 0.0, 1.0)


def chain_reach(means: np.ndarray, within: np.ndarray, interval: float) -> np.ndarray:
    """The reach of `pooled_bounds`, where only the chains' means (chain, ...) and the variance within are known."""
    mean, squares = means.mean(axis=0), len(means) * means.var(axis=0)
    between, student = _between(mean, squares, len(means), within, usual_dispersion(means), interval)
    return student * np.sqrt(within + between)


def _between(
    mean: np.ndarray,
    squares: np.ndarray,
    n_chains: np.ndarray | int,
    within: np.ndarray,
    dispersion: float | None,
    interval: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The variance between chains, and Student's quantile for its sum with that `within`."""
    freedom = np.maximum(n_chains - 1, 1)
    if dispersion is None:
        between = (1 + 1 / n_chains) * squares / freedom
    else:
        freedom = freedom + _PRIOR_FREEDOM
        between = (squares + _PRIOR_FREEDOM * dispersion * mean**_POWER) / freedom
    freedom = freedom * (1 + within / np.maximum(between, 1e-100)) ** 2
    return between, special.stdtrit(np.minimum(freedom, 1e6), tails(interval)[1])


def sampling_reach(mean: np.ndarray, size: np.ndarray, freedom: np.ndarray | float, interval: float) -> np.ndarray:
    """(2, ...) for a share that is as sure as that among `size` answers, after Korn and Graubard (1998)."""
    low, high = tails(interval)
    size = size * (special.ndtri(high) / special.stdtrit(freedom, high)) ** 2
    hits, misses = size * mean.clip(0.0, 1.0), size * (1 - mean).clip(0.0, 1.0)
    lower = special.betaincinv(hits + _AWAY, misses + _TOWARDS, low)
    upper = special.betaincinv(hits + _TOWARDS, misses + _AWAY, high)
    return np.maximum([mean - lower, upper - mean], 0.0)


def pooled_part(means: np.ndarray, within: np.ndarray) -> np.ndarray:
    """The part of one draw's variance that is still in doubt once the chains' `means` (chain, ...) are averaged."""
    between = means.var(axis=0, ddof=1) if len(means) > 1 else 0.0
    return (within + between / len(means) + 1e-100) / (within + between + 1e-100)


def joint_reach(model: np.ndarray, part: np.ndarray | float, sampling: np.ndarray) -> np.ndarray:
    """The reach that holds both another fit's share, as the `model`'s does, and the population's.

    The latter needs that of `sampling`, and only the `pooled_part` of the model's.
    """
    return np.sqrt(np.maximum(model**2, part * model**2 + sampling**2))


def widened(mean: np.ndarray, reach: np.ndarray, lengths: np.ndarray) -> dict[str, np.ndarray]:
    """The band (cell, component) of that reach. No draws can rule out half of one of a cell's tokens or rows."""
    (down, up), least = np.broadcast_to(reach, (2, *mean.shape)), 0.5 / np.maximum(lengths, 1)[:, np.newaxis]
    return {"mean": mean, "lower": np.clip(mean - down, 0.0, 1 - least), "upper": np.clip(mean + up, least, 1.0)}


def _cut(values: np.ndarray, stretches: int) -> np.ndarray:
    """Of equal length. If the values do not divide, neighbouring stretches share one."""
    length = -(-len(values) // stretches)
    starts = np.linspace(0, len(values) - length, stretches).round().astype(int)
    return values[starts[:, np.newaxis] + np.arange(length)]


def band(draws: xr.DataArray, interval: float, stretches: int = 1, dispersion: float | None = None) -> xr.Dataset:
    """The `mean`, `lower` and `upper` over chains and draws. NaN draws are left out.

    The chains, end to end, are cut into so many `stretches`. Several are combined by `pooled_bounds`.
    """
    tails(interval)  # a bad interval fails before the work
    draws = draws.transpose(*_SAMPLES, ...)
    n_samples, first = draws.sizes["chain"] * draws.sizes["draw"], draws.isel(chain=0, draw=0, drop=True)
    summary = np.full((3, *first.shape), np.nan)
    # A quantile needs all draws at once, so a large array is read a few epochs at a time.
    step = max(1, _BLOCK_VALUES * len(first) // draws.size)
    for start in range(0, len(first), step):
        values = draws[:, :, start : start + step].compute(scheduler="threads").values
        values, part = values.reshape(n_samples, *values.shape[2:]), summary[:, start : start + step]
        gaps = np.isnan(values).sum(axis=0)
        whole, partial = gaps == 0, (gaps > 0) & (gaps < n_samples)
        for cells, mean in (whole, np.mean), (partial, np.nanmean):
            if cells.any():
                chosen = values[:, cells]
                if stretches > 1:
                    ends = pooled_bounds(_cut(chosen, stretches), interval, dispersion)
                else:
                    ends = bounds(chosen, interval)
                part[:, cells] = [mean(chosen, axis=0), *ends]
    variables = {name: (first.dims, values) for name, values in zip(("mean", "lower", "upper"), summary, strict=True)}
    return xr.Dataset(variables, first.coords, {"interval": interval})
