"""A design's coefficients for every topic or cluster, with the uncertainty of sampling and that of the model."""

from collections.abc import Sequence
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
_NOTHING = CellSums(np.zeros(()), np.zeros(()))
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
    sums, sizes = _NOTHING, np.bincount(cell)
    for rows, values in outcomes.shares():
        sums = sums.adding(adding[:, rows], values)
    overall = sums.plain[-1].clip(1e-12, 1 - 1e-12)
    lump = np.clip((sums.squares[-1] - overall**2) / (overall * (1 - overall)), 1e-6, 1.0)
    strata = [np.flatnonzero(units.stratum[first] == each) for each in range(units.stratum.max() + 1)]
    fits = [
        Regression(matrix[first[own]].toarray(), targets, sizes[own], units.weight[first[own]], cluster[first[own]])
        for own in strata
    ]
    between = np.zeros((len(fits), len(targets), len(outcomes.index)))
    for chain in _deviations(adding, outcomes.by_chain):
        for total, own, fit in zip(between, strata, fits, strict=True):
            # What chance alone makes the chains differ by in this sample, they would not differ by in the population.
            total += fit.estimates(chain.plain[own]) ** 2 - fit.variances(chain.of(own))
    parts = []
    for own, fit, squares in zip(strata, fits, np.maximum(between, 0.0), strict=True):
        mean = (fit.influence * matrix[first[own]][:, targets].toarray()).T @ sums.plain[own]
        parts.append((*_band(fit, sums.of(own), outcomes, squares, lump, interval), mean, fit.freedom))
    return Estimates(*map(np.array, zip(*parts, strict=True)))


def _deviations(adding: sparse.csc_array, chains: Sequence[Blocks]) -> list[CellSums]:
    """Of each chain's shares from the mean of all."""
    sums = [_NOTHING] * len(chains)
    for blocks in zip(*(each() for each in chains), strict=True):
        rows, mean = blocks[0][0], np.mean([values for _, values in blocks], axis=0)
        sums = [own.adding(adding[:, rows], values - mean) for own, (_, values) in zip(sums, blocks, strict=True)]
    return sums


def _band(
    fit: Regression, sums: CellSums, outcomes: Outcomes, squares: np.ndarray, lump: np.ndarray, interval: float
) -> list[np.ndarray]:
    """The estimate, its bounds and its p-value.

    `squares` is the sum of squares between the chains' estimates. `lump` is how much of a unit a component takes where
    it occurs at all.
    """
    # An estimate is one weighted sum of shares less another. Corrected shares can overshoot, but neither sum may.
    sides = [np.maximum(sign * fit.influence, 0.0).T for sign in (1, -1)]
    most = [side @ fit.sizes[:, np.newaxis] for side in sides]
    gain, loss = (np.clip(side @ sums.plain, 0.0, limit) for side, limit in zip(sides, most, strict=True))
    # Where a component never occurs, the residuals claim certainty. The next unit might still have had it.
    step = np.outer(np.sqrt(fit.sizes @ fit.influence**4 / np.maximum(fit.sizes @ fit.influence**2, 1e-300)), lump)
    value = np.where(np.abs(gain - loss) < _IMPERCEPTIBLE * step, 0.0, gain - loss)
    value[~fit.is_estimable] = np.nan
    sampling = np.maximum(fit.variances(sums), step**2)
    # Each unit's own doubt is among the residuals. What remains within a chain is how large the component is.
    variance, spread = sampling + value**2 * outcomes.size_variance, sampling**2 / fit.freedom[:, np.newaxis]
    if (n_chains := len(outcomes.by_chain)) > 1:  # Rubin's rules
        between = (1 + 1 / n_chains) * squares / (n_chains - 1)
        variance, spread = variance + between, spread + between**2 / (n_chains - 1)
    degrees, error = np.clip(variance**2 / spread, 1, _MOST_DEGREES), np.sqrt(variance)
    half = special.stdtrit(degrees, tails(interval)[1]) * error
    p_value = 2 * special.stdtr(degrees, -np.abs(value) / error)
    return [value, np.maximum(value - half, 0.0 - most[1]), np.minimum(value + half, most[0]), p_value]
