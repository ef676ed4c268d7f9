"""What `gaps.weigh_gaps` gives, for all of a tile's rows that have missing cells and no censored ones.

The rows are laid out along lanes, those with most missing cells first. So each step of the small Cholesky
factorizations is one loop over the first so many lanes, and becomes vector code. The notation is that of `gaps`.
"""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.bulk import log
from nrm_kernels.core.jit import borrower, helper
from nrm_kernels.mixture.records import LEAST_PIVOT, Rows

CENSORED = -1  # in place of a row's number of missing cells


class MissingLanes(NamedTuple):
    """Scratch space. The last axis is the lane, except in the first three."""

    precision: np.ndarray  # (atom, dimension, dimension): the lower triangle of Λ
    n_missing: np.ndarray  # by row of the tile: its missing cells, or CENSORED
    reach: np.ndarray  # for each a, how many rows have more than a missing cells
    row: np.ndarray  # in the tile
    cell: np.ndarray  # the a-th missing dimension
    values: np.ndarray  # by dimension
    seen: np.ndarray  # by dimension: 1.0 or 0.0
    residual: np.ndarray  # r, and then Λr
    whitened: np.ndarray  # and then w
    factor: np.ndarray  # L
    fit: np.ndarray  # the result


@helper
def new_missing_lanes(root: np.ndarray, n_dims: int, n_lanes: int) -> MissingLanes:
    """For rows with bounds on `n_dims` dimensions, which is all or none."""
    side = n_dims if root.shape[2] > 1 else 0
    precision = np.zeros((len(root), side, side))
    for atom in range(len(root)):
        for i in range(side):
            for a in range(i + 1):
                for b in range(a + 1):
                    precision[atom, a, b] += root[atom, i, a] * root[atom, i, b]
    whole, real = np.empty((n_dims + 2, n_lanes), np.int64), np.empty((4, n_dims, n_lanes))
    reach, factor, fit = np.empty(n_dims + 1, np.int64), np.empty((side, side, n_lanes)), np.empty(n_lanes)
    return MissingLanes(
        precision, whole[0], reach, whole[1], whole[2:], real[0], real[1], real[2], real[3], factor, fit
    )


@borrower
def lay_out(work: MissingLanes, rows: Rows, start: int, size: int) -> None:
    """Take in the tile of `size` rows from `start`."""
    low, high, reach = rows.low, rows.high, work.reach
    n_dims = low.shape[1]
    for a in range(n_dims + 1):
        reach[a] = 0
    for row in range(size):
        n_missing, n_hidden = 0, 0
        for i in range(n_dims):
            n_missing += (low[start + row, i] == -np.inf) & (high[start + row, i] == np.inf)
            n_hidden += low[start + row, i] < high[start + row, i]
        work.n_missing[row] = n_missing if n_missing == n_hidden else CENSORED
        for a in range(1, work.n_missing[row]):
            reach[a - 1] += 1
    # A counting sort. Until a row with a + 1 missing cells takes it, `reach[a]` is the next lane for one.
    for row in range(size):
        count = work.n_missing[row]
        if count > 0:
            lane, a = reach[count - 1], 0
            work.row[lane], reach[count - 1] = row, lane + 1
            for i in range(n_dims):
                is_missing = low[start + row, i] < high[start + row, i]
                work.values[i, lane], work.seen[i, lane] = rows.values[start + row, i], 0.0 if is_missing else 1.0
                work.cell[a, lane] = i
                a += is_missing


@borrower
def weigh_missing(work: MissingLanes, atom: int, mean: np.ndarray, root: np.ndarray) -> None:
    """Set each lane's `fit` under one atom, up to a constant that is the same for all atoms."""
    (n_dims, width), size = root.shape, work.reach[0]
    residual, whitened, fit = work.residual, work.whitened, work.fit
    for lane in range(size):
        fit[lane] = 0.0
    for i in range(n_dims):
        centre = mean[i]
        for lane in range(size):
            residual[i, lane], whitened[i, lane] = (work.values[i, lane] - centre) * work.seen[i, lane], 0.0
        for j in range(i + 1 if width > 1 else 1):
            _add(whitened[i], root[i, j], residual[j if width > 1 else i], size)
        log_root = math.log(root[i, 0]) if width == 1 else 0.0
        for lane in range(size):
            fit[lane] -= 0.5 * whitened[i, lane] ** 2 + (1.0 - work.seen[i, lane]) * log_root
    if width > 1:
        for j in range(n_dims):
            for lane in range(size):
                residual[j, lane] = 0.0
            for i in range(j, n_dims):
                _add(residual[j], root[i, j], whitened[i], size)
        _eliminate(work, work.precision[atom])


@borrower
def _eliminate(work: MissingLanes, precision: np.ndarray) -> None:
    """Add w·w/2 − log det L to `fit`, given Λr."""
    cell, factor, shift = work.cell, work.factor, work.whitened
    for a in range(len(precision)):
        size = work.reach[a]
        for lane in range(size):
            shift[a, lane] = work.residual[cell[a, lane], lane]
        for b in range(a + 1 if size else 0):
            for lane in range(size):
                factor[a, b, lane] = precision[cell[a, lane], cell[b, lane]]
            for c in range(b):
                for lane in range(size):
                    factor[a, b, lane] -= factor[a, c, lane] * factor[b, c, lane]
            for lane in range(size if b < a else 0):
                factor[a, b, lane] /= factor[b, b, lane]
                shift[a, lane] -= factor[a, b, lane] * shift[b, lane]
        for lane in range(size):
            factor[a, a, lane] = max(factor[a, a, lane], LEAST_PIVOT * precision[cell[a, lane], cell[a, lane]])
        pivot, own = factor[a, a], shift[a]
        for lane in range(size):
            pivot[lane] = math.sqrt(pivot[lane])
            own[lane] /= pivot[lane]
            work.fit[lane] += 0.5 * own[lane] ** 2 - log(pivot[lane])


@borrower
def _add(total: np.ndarray, factor: float, values: np.ndarray, size: int) -> None:
    for lane in range(size):
        total[lane] += factor * values[lane]
