"""Means and central intervals over the draws."""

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
    mean, freedom = (means * counts).sum(axis=0) / counts.sum(axis=0), np.maximum(n_chains - 1, 1)
    squares = ((means - mean) ** 2 * (counts > 0)).sum(axis=0)
    if dispersion is None:
        between = (1 + 1 / n_chains) * squares / freedom
    else:
        freedom = freedom + _PRIOR_FREEDOM
        between = (squares + _PRIOR_FREEDOM * dispersion * mean**_POWER) / freedom
    residuals = (draws - means[:, np.newaxis]).reshape(-1, *draws.shape[2:])
    freedom = freedom * (1 + np.nanmean(residuals**2, axis=0) / np.maximum(between, 1e-100)) ** 2
    normal, student = special.ndtri(tails(interval)[1]), special.stdtrit(np.minimum(freedom, 1e6), tails(interval)[1])
    sides = np.array([-1.0, 1.0]).reshape(2, *[1] * mean.ndim)
    within = np.maximum(sides * bounds(residuals, interval), 0.0) / normal
    return np.clip(mean + sides * student * np.sqrt(within**2 + between), 0.0, 1.0)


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
