"""Measures of convergence: R-hat and effective sample sizes from ArviZ, and the change from early to late draws."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

LEAST_DRAWS = 8
# Each status's largest R-hat and least effective sample size. The first are those of Vehtari et al. (2021).
THRESHOLDS = {"converged": (1.01, 400), "rough": (1.1, 50)}
_TAILS = (0.05, 0.95)
UNSETTLED, UNKNOWN, CONSTANT = "not converged", "too few draws", "constant"
HALF_WIDTH = 1.645  # of a 90% band, in standard deviations
MOST_MOVEMENT = 0.5  # of that half-width, for a share that has settled
_MOST_CHANGE = 0.03  # of a parameter that has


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


def is_settled(traces: xr.Dataset) -> np.ndarray:
    """Whether each parameter's mean over the chains is about the same in their first and last third."""
    third, settled = max(1, traces.sizes["draw"] // 3), []
    for name, trace in traces.items():
        values = 1 - trace.values if str(name).endswith("survival") else trace.values  # what matters is the turnover
        step = abs(values[:, -third:].mean() - values[:, :third].mean())
        settled.append(step <= max(_MOST_CHANGE * abs(values.mean()), values.std()))
    return np.array(settled, bool)
