"""Counts: Poisson, or negative binomial with mean μ and variance μ + μ²/r. Each cluster learns its own size r.

The size takes one of a grid of values, the last of which stands for the Poisson. Given r the base is conjugate:

    P(x) = C(x, r) · p^x (1 − p)^r,   p ~ Beta(a, 1 + a·r/m);      or   P(x) = μ^x e^(−μ) / x!,   μ ~ Gamma(a, a/m).

Either way μ has the prior mean m. A tally holds the number of cells, their sum, and Σ log C(x, r) at every size, so r
can be summed out and a split need not wait for the dispersion to follow it.
"""

import math

import numpy as np

from nrm_kernels.core.bulk import exp, log
from nrm_kernels.core.jit import borrower, inline
from nrm_kernels.core.random import Stream, gamma, log_gamma, poisson, uniform
from nrm_kernels.core.special import softplus
from nrm_kernels.mixture.likelihoods.kinds import Likelihood

SHAPE, N_SIZES, LEAST_SIZE, POISSON_CHANCE = 0.5, 21, 0.2, 1 / 3
_POISSON = N_SIZES - 1
_TABULATED = 512  # counts under this have their log C(x, r) in the base
_SIZE, _WORTH, _CONSTANT, _TABLE = (part * N_SIZES for part in range(4))  # where the base's parts start
_N_CELLS, _SUM, _COEFFICIENTS = range(3)  # a tally's
_MEAN, _GRID, _SLOPE, _INTERCEPT = range(4)  # a point's: log P(x) = log C(x, r) + slope · x + intercept


def _choose_prior(cells: np.ndarray, n_levels: int) -> np.ndarray:
    """m, and the largest size. Both follow the column's high counts, but not its very highest."""
    high = max(float(np.quantile(cells, 0.99, method="lower")), 2.0)
    return np.array([high / 2, min(5 * high, 1e6)])


def _prepare(prior: np.ndarray) -> tuple[np.ndarray, int, int]:
    mean, largest = prior
    sizes, lgamma = np.geomspace(LEAST_SIZE, largest, _POISSON), np.vectorize(math.lgamma)
    worth, rate, counts = 1.0 + SHAPE * sizes / mean, SHAPE / mean, np.arange(_TABULATED)[:, np.newaxis]
    constants = math.log((1 - POISSON_CHANCE) / _POISSON) + lgamma(SHAPE + worth) - lgamma(worth)
    table = np.pad(lgamma(counts + sizes) - lgamma(sizes), ((0, 0), (0, 1))) - lgamma(counts + 1)
    parts = sizes, np.inf, worth, rate, constants, math.log(POISSON_CHANCE * rate**SHAPE), table.ravel()
    return np.hstack(parts), _COEFFICIENTS + N_SIZES, 4


def _describe(base: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, size = points[..., [_MEAN]], base[_SIZE + points[..., [_GRID]].astype(int)]
    return mean, mean + mean**2 / size


@borrower
def _large_coefficient(base: np.ndarray, cell: float, grid: int) -> float:
    size = base[_SIZE + grid]
    return (0.0 if grid == _POISSON else math.lgamma(cell + size) - math.lgamma(size)) - math.lgamma(cell + 1.0)


@inline
def _add_cell(base: np.ndarray, cell: float, tally: np.ndarray) -> None:
    tally[_N_CELLS] += 1.0
    tally[_SUM] += cell
    if cell < _TABULATED:
        for grid in range(N_SIZES):
            tally[_COEFFICIENTS + grid] += base[np.uint32(_TABLE + N_SIZES * int(cell) + grid)]
    else:
        for grid in range(N_SIZES):
            tally[_COEFFICIENTS + grid] += _large_coefficient(base, cell, grid)


@inline
def _stirling(x: float) -> tuple[float, float]:
    """log Γ(x + 6) up to a constant, and Γ(x + 6)/Γ(x). Unlike `math.lgamma`, a loop over this becomes vector code."""
    y = x + 6.0
    inverse = 1.0 / y
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
    return (y - 0.5) * log(y) - y + series, x * (x + 1.0) * (x + 2.0) * (x + 3.0) * (x + 4.0) * (x + 5.0)


@borrower
def _log_evidence(base: np.ndarray, tally: np.ndarray, spare: np.ndarray) -> float:
    """Also leaves the posterior chance of each size in `spare`."""
    n_cells, shape = tally[_N_CELLS], SHAPE + tally[_SUM]
    for grid in range(_POISSON):
        worth = base[_WORTH + grid] + n_cells * base[_SIZE + grid]
        above, below = _stirling(worth), _stirling(worth + shape)
        spare[grid] = above[0] - below[0] + log(below[1] / above[1])
    spare[_POISSON] = -shape * math.log(base[_WORTH + _POISSON] + n_cells)
    best, total = -np.inf, 0.0
    for grid in range(N_SIZES):
        spare[grid] += base[_CONSTANT + grid] + tally[_COEFFICIENTS + grid]
        best = max(best, spare[grid])
    for grid in range(N_SIZES):
        spare[grid] = exp(spare[grid] - best)
    for grid in range(N_SIZES):
        total += spare[grid]
    for grid in range(N_SIZES):
        spare[grid] /= total
    return best + math.log(total) + math.lgamma(shape) - math.lgamma(SHAPE)


@borrower
def _draw_point(stream: Stream, base: np.ndarray, tally: np.ndarray, spare: np.ndarray, point: np.ndarray) -> None:
    """r | cells with the mean integrated out, and then p or μ | r, cells."""
    _log_evidence(base, tally, spare)
    grid, left = 0, uniform(stream) - spare[0]
    while left > 0.0 and grid < _POISSON:
        grid += 1
        left -= spare[grid]
    size, worth, drawn = base[_SIZE + grid], base[_WORTH + grid], log_gamma(stream, SHAPE + tally[_SUM])
    point[_GRID] = grid
    if grid == _POISSON:
        point[_SLOPE] = drawn - math.log(worth + tally[_N_CELLS])
        point[_MEAN] = math.exp(point[_SLOPE])
        point[_INTERCEPT] = -point[_MEAN]
    else:
        odds = drawn - log_gamma(stream, worth + tally[_N_CELLS] * size)
        point[_MEAN], point[_SLOPE], point[_INTERCEPT] = size * math.exp(odds), -softplus(-odds), -size * softplus(odds)


@inline
def _log_density(base: np.ndarray, point: np.ndarray, cell: float) -> float:
    grid, linear = int(point[_GRID]), point[_SLOPE] * cell + point[_INTERCEPT]
    if cell < _TABULATED:
        return linear + base[np.uint32(_TABLE + N_SIZES * int(cell) + grid)]
    return linear + _large_coefficient(base, cell, grid)


@borrower
def _draw_cell(stream: Stream, base: np.ndarray, point: np.ndarray) -> float:
    size = base[_SIZE + int(point[_GRID])]
    return float(poisson(stream, point[_MEAN] * (1.0 if size == np.inf else gamma(stream, size) / size)))


COUNT = Likelihood(
    "count", _choose_prior, _prepare, _describe, _add_cell, _log_evidence, _draw_point, _log_density, _draw_cell
)
