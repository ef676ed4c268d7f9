"""A design's coefficients for every topic or cluster, with the uncertainty of sampling and that of the model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from dnrm.errors import InputError
from dnrm.posterior.bands import tails
from dnrm.posterior.outcomes import Blocks, Outcomes
from dnrm.posterior.regression import ALONE, CellSums, Regression
from dnrm.posterior.sample import Units

MOST_VALUES = 1 << 26  # in the design of one regression
_MOST_DEGREES = 1e6
_IMPERCEPTIBLE = 0.01  # of what one unit can add to an estimate


class Estimates(NamedTuple):
    """All are (stratum, target, component), except for the `freedom` (stratum, target) that the witnesses leave."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    p_value: np.ndarray
    mean: np.ndarray  # for a level's indicator, the level's own part in the estimate
    freedom: np.ndarray

    def without(self, targets: np.ndarray) -> "Estimates":
        """With NaN for these."""
        return Estimates(*(np.where(targets.reshape(-1, *[1] * (own.ndim - 2)), np.nan, own) for own in self))


def cells(matrix: sparse.csr_array, units: Units) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each unit's cell, each cell's first unit, and each unit's cluster."""
    cluster = np.where(np.bincount(units.witness)[units.witness] > 1, units.witness, ALONE)
    # Two random sums tell rows apart, and the design stays sparse.
    scale = np.maximum(abs(matrix).max(axis=0).toarray().ravel(), 1e-300)
    prints = matrix @ (np.random.default_rng(0).normal(size=(2, len(scale))) / scale).T
    keys = pd.DataFrame(np.column_stack([prints, units.weight, cluster, units.stratum]))
    cell = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    return cell, np.unique(cell, return_index=True)[1], cluster


def estimate(
    matrix: sparse.csr_array,
    targets: np.ndarray,
    units: Units,
    outcomes: Outcomes,
    interval: float,
) -> Estimates:
    (cell, first, cluster), has_data = cells(matrix, units), units.has_data
    if matrix.shape[1] * np.bincount(units.stratum[first]).max() > MOST_VALUES:
        raise InputError(
            f"{matrix.shape[1]:,} terms for {len(first):,} different cases make too large a regression. Join some "
            "levels, name a column with many as cluster, or take a subset."
        )
    # A last cell holds all that have data, whether they are used or not.
    adding = sparse.csc_array((np.ones(len(cell)), (cell, units.position)), (len(first), len(has_data)))
    adding = sparse.vstack([adding, sparse.csc_array(has_data[np.newaxis] / has_data.sum())], format="csc")
    sums, sizes = _sums(adding, outcomes.shares), np.bincount(cell)
    overall = sums.plain[-1].clip(1e-12, 1 - 1e-12)
    lump = np.clip((sums.squares[-1] - overall**2) / (overall * (1 - overall)), 1e-6, 1.0)
    strata = [np.flatnonzero(units.stratum[first] == each) for each in range(units.stratum.max() + 1)]
    fits = [
        Regression(matrix[first[own]].toarray(), targets, sizes[own], units.weight[first[own]], cluster[first[own]])
        for own in strata
    ]
    chains = [
        [fit.estimates(plain[own]) for own, fit in zip(strata, fits, strict=True)]
        for plain in (_sums(adding, blocks).plain for blocks in outcomes.by_chain)
    ]
    parts = []
    for number, (own, fit) in enumerate(zip(strata, fits, strict=True)):
        own_sums = CellSums(sums.plain[own], sums.squares[own])
        mean = (fit.influence * matrix[first[own]][:, targets].toarray()).T @ own_sums.plain
        band, freedom = _band(fit, own_sums, [each[number] for each in chains], outcomes.size_variance, lump, interval)
        parts.append((*band, mean, freedom))
    return Estimates(*map(np.array, zip(*parts, strict=True)))


def _sums(adding: sparse.csc_array, blocks: Blocks) -> CellSums:
    sums = CellSums(np.zeros(()), np.zeros(()))
    for rows, values in blocks():
        part, values = adding[:, rows], values.astype(float)
        sums = CellSums(sums.plain + part @ values, sums.squares + part @ values**2)
    return sums


def _band(
    fit: Regression,
    sums: CellSums,
    chains: list[np.ndarray],
    size_variance: np.ndarray,
    lump: np.ndarray,
    interval: float,
) -> tuple[list[np.ndarray], np.ndarray]:
    """The estimate, its bounds and its p-value, and the witnesses' degrees of freedom.

    `lump` is how much of a unit a component takes where it occurs at all.
    """
    # An estimate is one weighted sum of shares less another. Corrected shares can overshoot, but neither sum may.
    sides = [np.maximum(sign * fit.influence, 0.0).T for sign in (1, -1)]
    most = [side @ fit.sizes[:, np.newaxis] for side in sides]
    gain, loss = (np.clip(side @ sums.plain, 0.0, limit) for side, limit in zip(sides, most, strict=True))
    # Where a component never occurs, the residuals claim certainty. The next unit might still have had it.
    squares = fit.influence**2
    step = np.outer(np.sqrt(fit.sizes @ squares**2 / np.maximum(fit.sizes @ squares, 1e-300)), lump)
    value = np.where(np.abs(gain - loss) < _IMPERCEPTIBLE * step, 0.0, gain - loss)
    value[~fit.is_estimable] = np.nan
    sampling, freedom = fit.variances(sums)
    sampling = np.maximum(sampling, step**2)
    # Each unit's own doubt is among the residuals. What remains within a chain is how large the component is.
    variance, spread = sampling + value**2 * size_variance, sampling**2 / freedom[:, np.newaxis]
    if len(chains) > 1:  # Rubin's rules
        between = (1 + 1 / len(chains)) * np.var(chains, axis=0, ddof=1)
        variance, spread = variance + between, spread + between**2 / (len(chains) - 1)
    degrees, error = np.clip(variance**2 / spread, 1, _MOST_DEGREES), np.sqrt(variance)
    half = special.stdtrit(degrees, tails(interval)[1]) * error
    p_value = 2 * special.stdtr(degrees, -np.abs(value) / error)
    return [value, np.maximum(value - half, -most[1]), np.minimum(value + half, most[0]), p_value], freedom
