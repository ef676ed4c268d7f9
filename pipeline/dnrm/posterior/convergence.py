"""Measures of convergence: R-hat and effective sample sizes from ArviZ, and the change from early to late draws."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

LEAST_DRAWS = 8
# Each status's largest R-hat and least effective sample size. The first are those of Vehtari et al. (2021).
THRESHOLDS = {"converged": (1.01, 400), "rough": (1.1, 50)}
_TAILS = (0.05, 0.95)
UNSETTLED, UNKNOWN, CONSTANT = "not converged", "too few draws", "constant"
HALF_WIDTH = 1.645  # of a 90% band, in standard deviations
MOST_MOVEMENT = 0.5  # of that half-width, for a share that has settled
_DRIFT_LEVEL = 0.05  # how often steady chains are taken to drift


def convergence_table(draws: np.ndarray) -> pd.DataFrame:
    """`r_hat`, `ess_bulk`, `ess_tail` and a `status` for each quantity in `draws` (chain, draw, quantity)."""
    from arviz_stats.base import array_stats  # which takes a second to import

    table = pd.DataFrame(np.nan, range(draws.shape[2]), ["r_hat", "ess_bulk", "ess_tail"])
    if draws.shape[1] < LEAST_DRAWS:
        return table.assign(status=UNKNOWN)
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if varies.any():
        values, half = draws[:, :, varies].astype(float), draws.shape[1] // 2
        # ArviZ wants two chains for R-hat, so a lone chain is compared with itself.
        compared = values if len(values) > 1 else values[0, -2 * half :].reshape(2, half, -1)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # a count that is stuck within each chain has no variance
            table.loc[varies, "r_hat"] = array_stats.rhat(compared, 0, 1)
            table.loc[varies, "ess_bulk"] = array_stats.ess(values, 0, 1, method="bulk")
            table.loc[varies, "ess_tail"] = array_stats.ess(values, 0, 1, method="tail", prob=_TAILS)
    status = np.full(len(table), UNSETTLED, object)
    for name, (r_hat, ess) in reversed(THRESHOLDS.items()):
        status[(table["r_hat"] <= r_hat) & (np.fmin(table["ess_bulk"], table["ess_tail"]) >= ess)] = name
    return table.assign(status=np.where(varies, status, CONSTANT))


def movement(shares: xr.DataArray, sizes: np.ndarray) -> np.ndarray:
    """How far each component's share moves from a chain's first third to its last, in half-widths of a 90% band."""
    third, weights = max(1, shares.sizes["draw"] // 3), xr.DataArray(sizes, dims="epoch")
    step = abs(shares[:, -third:].mean("draw") - shares[:, :third].mean("draw")).mean("chain")
    spread = (shares - shares.mean(("chain", "draw"))) ** 2
    moved, width = ((part * weights).sum("epoch") for part in (step, spread.mean(("chain", "draw")) ** 0.5))
    return (moved / (HALF_WIDTH * width + 1e-12)).compute(scheduler="threads").values


def parameter_table(draws: np.ndarray, mixes_slowly: bool) -> pd.DataFrame:
    """The `mean` and `sd` of each parameter in `draws` (chain, draw, parameter), beside its `convergence_table`.

    Where chains mix slowly, one that has not `settled` gets no estimate. A short chain hardly moves even if it has far
    to go, so a small change proves nothing: the chains must have mixed, and must not drift together.
    """
    estimates = pd.DataFrame({"mean": draws.mean(axis=(0, 1)), "sd": draws.std(axis=(0, 1))})
    table = convergence_table(draws)
    if not mixes_slowly:
        return estimates.join(table)
    settled = table["status"].isin([*THRESHOLDS, CONSTANT]) & ~_drifts(draws)
    return estimates.where(settled, axis=0).join(table).assign(settled=settled)


def _drifts(draws: np.ndarray) -> np.ndarray:
    """Student's test of the chains' slopes, which are independent however each chain's draws hang together."""
    n_chains, n_draws, n_parameters = draws.shape
    if n_chains == 1:  # R-hat compares its parts
        return np.zeros(n_parameters, bool)
    slopes = np.linspace(-1, 1, n_draws) @ (draws - draws[:, :1])
    error = slopes.std(axis=0, ddof=1) / np.sqrt(n_chains)
    return abs(slopes.mean(axis=0)) > special.stdtrit(n_chains - 1, 1 - _DRIFT_LEVEL / 2) * error
