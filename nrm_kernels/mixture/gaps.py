"""Missing and censored real values, which are integrated out while a row chooses its atom and are then drawn.

Let Λ be the precision, r the residual with zeros in the hidden cells H, LLᵀ = Λ_HH and w = L⁻¹(Λr)_H. Given the other
cells, the hidden residuals e satisfy Lᵀe + w ~ N(0, I). Solved from the last one back, each is normal given those
after it. Censored cells come last, so that they are free of the missing ones.
"""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import borrower, helper, inline
from nrm_kernels.core.random import Stream, exponential, normal, uniform
from nrm_kernels.mixture.records import Points, Rows, as_int, cholesky, diagonal

_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
EVERY = -1  # in place of the one censored cell to integrate out


class Hidden(NamedTuple):
    """Scratch space for one row and one Gaussian."""

    cell: np.ndarray  # int64: the hidden dimensions
    residual: np.ndarray  # r, and then e
    whitened: np.ndarray
    factor: np.ndarray  # L
    shift: np.ndarray  # w


class Marginal(NamedTuple):
    """What is left of a Gaussian when the hidden cells are integrated over the whole line."""

    n_missing: int
    n_hidden: int
    distance: float  # the squared Mahalanobis distance of the other cells
    log_gain: float  # in the log-density at the mean


@helper
def new_hidden(n_dims: int, width: int) -> Hidden:
    vectors = np.empty((3, n_dims))
    return Hidden(np.empty(n_dims, np.int64), vectors[0], vectors[1], np.empty((n_dims, width)), vectors[2])


@inline
def _is_missing(rows: Rows, row: int, i: int) -> bool:
    return rows.low[row, i] == -np.inf and rows.high[row, i] == np.inf


@borrower
def has_gaps(rows: Rows, row: int) -> bool:
    found = False
    for i in range(rows.low.shape[1]):
        found |= rows.low[row, i] < rows.high[row, i]
    return found


@borrower
def integrate(work: Hidden, rows: Rows, row: int, mean: np.ndarray, root: np.ndarray, freed: int) -> Marginal:
    """Integrate out a row's missing cells and its `freed`-th censored one. The others keep their drawn values."""
    n_dims, width = root.shape
    cell, n_hidden, n_censored = work.cell, 0, 0
    for i in range(n_dims):
        work.residual[i] = rows.values[row, i] - mean[i]
    for i in range(rows.low.shape[1]):
        if _is_missing(rows, row, i):
            cell[n_hidden], work.residual[i], n_hidden = i, 0.0, n_hidden + 1
    n_missing = n_hidden
    for i in range(rows.low.shape[1]):
        if rows.low[row, i] < rows.high[row, i] and not _is_missing(rows, row, i):
            if freed in (EVERY, n_censored) or width == 1:  # independent cells can all be freed at once
                cell[n_hidden], work.residual[i], n_hidden = i, 0.0, n_hidden + 1
            n_censored += 1
    distance = 0.0
    for i in range(n_dims):
        last, z = diagonal(i, width), 0.0
        for j in range(last + 1):
            z += root[i, j] * work.residual[i - last + j]
        work.whitened[i], distance = z, distance + z * z
    for a in range(n_hidden):
        if width == 1:
            work.factor[a, 0], work.shift[a] = root[cell[a], 0] ** 2, 0.0
            continue
        work.shift[a] = 0.0
        for i in range(cell[a], n_dims):
            work.shift[a] += root[i, cell[a]] * work.whitened[i]
        for b in range(a + 1):
            entry = 0.0
            for i in range(max(cell[a], cell[b]), n_dims):
                entry += root[i, cell[a]] * root[i, cell[b]]
            work.factor[a, b] = entry
    log_gain = n_hidden * _LOG_ROOT_TWO_PI - cholesky(work.factor[:n_hidden])
    for a in range(n_hidden if width > 1 else 0):
        for b in range(a):
            work.shift[a] -= work.factor[a, b] * work.shift[b]
        work.shift[a] /= work.factor[a, a]
        distance -= work.shift[a] ** 2
    return Marginal(n_missing, n_hidden, max(distance, 0.0), log_gain)


@borrower
def log_censored(work: Hidden, rows: Rows, row: int, mean: np.ndarray, left: Marginal, sharpness: float) -> float:
    """After `integrate`, the log-chance that the freed cells lie in their bounds, with the root times `sharpness`.

    It is exact for one cell, or for independent ones. Otherwise each is taken given the expected values of those
    after it, which results may do but the sampler does not.
    """
    total = 0.0
    for a in range(left.n_hidden - 1, left.n_missing - 1, -1):
        pull, root, low, high = _conditional(work, rows, row, mean, a, left.n_hidden)
        total += log_chance(sharpness * low, sharpness * high)
        if a > left.n_missing:
            work.residual[a] = (_truncated_mean(sharpness * low, sharpness * high) / sharpness - pull) / root
    return total


@borrower
def draw_hidden(
    stream: Stream, work: Hidden, rows: Rows, row: int, mean: np.ndarray, root: np.ndarray, freed: int
) -> None:
    """Draw a row's missing cells and its `freed`-th censored one, given its other cells and its Gaussian."""
    n_hidden = integrate(work, rows, row, mean, root, freed).n_hidden
    for a in range(n_hidden - 1, -1, -1):
        pull, sharpness, low, high = _conditional(work, rows, row, mean, a, n_hidden)
        i, work.residual[a] = work.cell[a], (_draw_truncated(stream, low, high) - pull) / sharpness
        rows.values[row, i] = min(max(mean[i] + work.residual[a], rows.low[row, i]), rows.high[row, i])


@borrower
def scan_gaps(stream: Stream, work: Hidden, rows: Rows, row: int, mean: np.ndarray, root: np.ndarray) -> None:
    """One Gibbs scan over a row's censored cells, each drawn together with the missing ones."""
    n_censored = 0
    for i in range(rows.low.shape[1] if root.shape[1] > 1 else 0):
        n_censored += rows.low[row, i] < rows.high[row, i] and not _is_missing(rows, row, i)
    for freed in range(max(n_censored, 1)):
        draw_hidden(stream, work, rows, row, mean, root, freed)


@borrower
def weigh_gaps(work: Hidden, rows: Rows, row: int, mean: np.ndarray, root: np.ndarray) -> float:
    """What takes the place of −distance/2 while a row with gaps chooses its atom."""
    left = integrate(work, rows, row, mean, root, as_int(0))
    return left.log_gain - 0.5 * left.distance + log_censored(work, rows, row, mean, left, 1.0)


@borrower
def draw_gaps(stream: Stream, work: Hidden, rows: Rows, labels: np.ndarray, points: Points) -> None:
    """Draw the hidden cells of `rows.values` in place, starting with those that `weigh_gaps` integrated out."""
    for row in range(len(labels)):
        if has_gaps(rows, row):
            scan_gaps(stream, work, rows, row, points.mean[labels[row], rows.epoch[row]], points.root[labels[row]])


@borrower
def _conditional(
    work: Hidden, rows: Rows, row: int, mean: np.ndarray, a: int, n_hidden: int
) -> tuple[float, float, float, float]:
    """Given the later hidden cells, pull + root · e_a is standard normal. Returns those two, and its bounds."""
    width, i = work.factor.shape[1], work.cell[a]
    pull, root = work.shift[a], work.factor[a, diagonal(a, width)]
    for b in range(a + 1, n_hidden if width > 1 else 0):
        pull += work.factor[b, a] * work.residual[b]
    return pull, root, pull + root * (rows.low[row, i] - mean[i]), pull + root * (rows.high[row, i] - mean[i])


# The standard normal distribution on an interval, accurate far into its tails.


@borrower
def log_chance(low: float, high: float) -> float:
    """log P(low < Z < high)."""
    if high < -low:
        low, high = -high, -low
    beyond_low = _log_tail(low)
    return beyond_low + math.log(max(-math.expm1(_log_tail(high) - beyond_low), 1e-300))


@borrower
def _truncated_mean(low: float, high: float) -> float:
    scale = log_chance(low, high) + _LOG_ROOT_TWO_PI
    mean = math.exp(min(-0.5 * low * low - scale, 700.0)) - math.exp(min(-0.5 * high * high - scale, 700.0))
    return min(max(mean, low), high)


@borrower
def _draw_truncated(stream: Stream, low: float, high: float) -> float:
    """Z | low < Z < high, by rejection from a normal, a uniform or an exponential proposal (Robert, 1995)."""
    sign = 1.0
    if high < -low:
        sign, low, high = -1.0, -high, -low
    nearest = max(low, 0.0)
    rate = 0.5 * (nearest + math.sqrt(nearest * nearest + 4.0))
    while low < high:
        if (high - low) * rate < 2.0:
            z = low + (high - low) * uniform(stream)
            cost = 0.5 * (z - nearest) * (z + nearest)
        elif low > 0.0:
            step = exponential(stream) / rate
            z, cost = low + step, 0.5 * (step - 1.0 / rate) ** 2
        else:
            z, cost = normal(stream), 0.0
        if low <= z <= high and exponential(stream) >= cost:
            return sign * z
    return sign * low


@borrower
def _log_tail(x: float) -> float:
    if x < 30.0:
        return math.log(0.5 * math.erfc(x / math.sqrt(2.0)))
    if x == np.inf:
        return -np.inf
    inverse = 1.0 / (x * x)
    return -0.5 * x * x - math.log(x) - _LOG_ROOT_TWO_PI + math.log1p(inverse * (3.0 * inverse - 1.0))
