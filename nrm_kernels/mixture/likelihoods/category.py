"""Categories, and yes or no: a cell is level l with chance p_l, and p ~ Dirichlet(α).

The base is α, a tally counts each level, and a point is log p.
"""

import math

import numpy as np

from nrm_kernels.core.jit import borrower, inline
from nrm_kernels.core.random import Stream, log_gamma, uniform
from nrm_kernels.mixture.likelihoods.kinds import Likelihood


def _choose_prior(cells: np.ndarray, n_levels: int) -> np.ndarray:
    """Centred on the column's frequencies, and worth half a row for each level, as Jeffreys's prior is."""
    counts = np.bincount(cells.astype(np.int64), minlength=n_levels) + 1.0
    return 0.5 * n_levels * counts / counts.sum()


def _prepare(prior: np.ndarray) -> tuple[np.ndarray, int, int]:
    return prior, len(prior), len(prior)


def _describe(base: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.exp(points), -np.exp(points) * np.expm1(points)


@inline
def _add_cell(base: np.ndarray, cell: float, tally: np.ndarray) -> None:
    tally[np.uint32(cell)] += 1.0


@borrower
def _log_evidence(base: np.ndarray, tally: np.ndarray, spare: np.ndarray) -> float:
    total = worth = n_cells = 0.0
    for level in range(len(base)):
        worth, n_cells = worth + base[level], n_cells + tally[level]
        if tally[level] > 0.0:
            total += math.lgamma(base[level] + tally[level]) - math.lgamma(base[level])
    return total + math.lgamma(worth) - math.lgamma(worth + n_cells)


@borrower
def _draw_point(stream: Stream, base: np.ndarray, tally: np.ndarray, spare: np.ndarray, point: np.ndarray) -> None:
    """p | cells ~ Dirichlet(α + tally)."""
    log_total = -np.inf
    for level in range(len(base)):
        point[level] = log_gamma(stream, base[level] + tally[level])
        log_total = np.logaddexp(log_total, point[level])
    for level in range(len(base)):
        point[level] -= log_total


@inline
def _log_density(base: np.ndarray, point: np.ndarray, cell: float) -> float:
    return point[np.uint32(cell)]


@borrower
def _draw_cell(stream: Stream, base: np.ndarray, point: np.ndarray) -> float:
    level, left = 0, uniform(stream) - math.exp(point[0])
    while left > 0.0 and level < len(point) - 1:
        level += 1
        left -= math.exp(point[level])
    return float(level)


CATEGORY = Likelihood(
    "category", _choose_prior, _prepare, _describe, _add_cell, _log_evidence, _draw_point, _log_density, _draw_cell
)
