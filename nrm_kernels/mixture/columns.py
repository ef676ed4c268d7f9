"""The columns that are not real, which are independent given the atom. Skipping a missing cell integrates it out.

In each epoch a column's point stays with chance ρ, and is otherwise *renewed* from the base. This transition leaves
any base invariant, and gives neighbouring epochs the correlation ρ that a Gaussian's means have. The epochs between
two renewals share a point, so all paths are summed over by the forward recursion for change points (Fearnhead, 2006),
in time quadratic in the atom's epochs.
"""

import math
from collections.abc import Sequence

import numpy as np

from nrm_kernels.core.jit import borrower, inline, kernel
from nrm_kernels.core.random import Key, Stream, open_stream, uniform
from nrm_kernels.mixture.likelihoods.kinds import Likelihood
from nrm_kernels.mixture.likelihoods.registry import LIKELIHOODS, add_cell, draw_point, log_density, log_evidence
from nrm_kernels.mixture.records import UNPLACED, Columns, RowMoments, Rows, as_int
from nrm_kernels.process.collapsed import used_epochs

# The rows of `work`, each as long as a tally and as the epochs plus one.
_POOLED, _SPARE, _FORWARD, _STARTS = range(4)
WORK_ROWS = 4


def join_columns(likelihoods: Sequence[Likelihood], priors: Sequence[np.ndarray]) -> Columns:
    prepared = [likelihood.prepare(prior) for likelihood, prior in zip(likelihoods, priors, strict=True)]
    lengths = np.array([(0, 0, 0), *((len(base), *others) for base, *others in prepared)], np.int64)
    kinds = np.array([LIKELIHOODS.index(likelihood) for likelihood in likelihoods], np.int64)
    return Columns(kinds, np.concatenate([[], *(base for base, _, _ in prepared)]), *lengths.cumsum(axis=0).T.copy())


@inline
def own(at: np.ndarray, column: int) -> slice:
    """A column's part of a base, a tally or a point. It is a slice because a borrower's callee may return no array."""
    return slice(at[column], at[column + 1])


@kernel
def draw_from_base(key: Key, columns: Columns, n_points: int) -> np.ndarray:
    stream, points = open_stream(key), np.empty((n_points, columns.point_at[-1]))
    work = np.zeros((2, columns.tally_at[-1]))
    for point in points:
        for column, kind in enumerate(columns.kind):
            base, no_cells = columns.base[own(columns.base_at, column)], work[0][own(columns.tally_at, column)]
            draw_point(kind, stream, base, no_cells, work[1], point[own(columns.point_at, column)])
    return points


@borrower
def tally_cells(columns: Columns, rows: Rows, labels: np.ndarray, tally: np.ndarray) -> None:
    """Add each row's cells to `tally` (atom, epoch of the block, statistic)."""
    for column in range(len(columns.kind)):
        kind, base = columns.kind[column], columns.base[own(columns.base_at, column)]
        for row in range(len(labels)):
            cell = rows.cells[row, column]
            if labels[row] != UNPLACED and not math.isnan(cell):
                statistics = tally[labels[row], rows.epoch[row] - rows.first_epoch]
                add_cell(kind, base, cell, statistics[own(columns.tally_at, column)])


@borrower
def add_log_densities(columns: Columns, point: np.ndarray, cells: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` the log-probability of each row of `cells` under one point."""
    for column in range(len(columns.kind)):
        kind, base = columns.kind[column], columns.base[own(columns.base_at, column)]
        parameters = point[own(columns.point_at, column)]
        for row in range(len(cells)):
            if not math.isnan(cells[row, column]):
                out[row] += log_density(kind, base, parameters, cells[row, column])


@borrower
def row_log_density(columns: Columns, point: np.ndarray, cells: np.ndarray) -> float:
    total = 0.0
    for column, cell in enumerate(cells):
        if not math.isnan(cell):
            base, parameters = columns.base[own(columns.base_at, column)], point[own(columns.point_at, column)]
            total += log_density(columns.kind[column], base, parameters, cell)
    return total


@borrower
def columns_evidence(work: np.ndarray, columns: Columns, persistence: float, moments: RowMoments, atom: int) -> float:
    """The log marginal likelihood of an atom's cells. Paths are stationary, so its lifetime does not matter."""
    _, first, last = used_epochs(moments.size[atom])
    total = 0.0
    for column in range(len(columns.kind) if last >= first else 0):
        total += _filter(work, columns, column, persistence, moments, atom, first, last)
    return total


@borrower
def draw_columns(
    stream: Stream,
    work: np.ndarray,
    columns: Columns,
    persistence: float,
    moments: RowMoments,
    atom: int,
    birth: int,
    death: int,
    path: np.ndarray,
) -> int:
    """Draw an atom's `path` (epoch, parameter) given its cells, and return how often its points were renewed.

    The renewals are drawn backwards with the points integrated out, and each point given its stretch of epochs.
    Atoms past the end of `moments` are drawn from the base.
    """
    size, first, last = used_epochs(moments.size[atom]) if atom < len(moments.size) else (0, 0, 0)
    if size == 0:
        first, last = birth + 1, birth
    n_renewals = 0
    for column in range(len(columns.kind)):
        end, at = last, columns.point_at
        if size == 0:
            _draw_stretch(stream, work, columns, column, moments, atom, first, last, path[birth][own(at, column)])
        elif persistence < 1.0 and last > first:
            _filter(work, columns, column, persistence, moments, atom, first, last)
        while end >= first:
            start = first
            if persistence < 1.0 and end > first:
                total = _weigh_starts(work, columns, column, persistence, moments, atom, first, end)
                start, left = end, uniform(stream) - math.exp(work[_STARTS, end] - total)
                while left > 0.0 and start > first:
                    start -= 1
                    left -= math.exp(work[_STARTS, start] - total)
            _draw_stretch(stream, work, columns, column, moments, atom, start, end, path[end][own(at, column)])
            for epoch in range(start, end):
                _copy(path[end][own(at, column)], path[epoch][own(at, column)])
            end, n_renewals = start - 1, n_renewals + (start > first)
        # The transition is reversible, so it also leads back from the first row to the birth.
        for edge, goal, step in ((last, death, 1), (min(first, last), birth, -1)):
            for epoch in range(edge + step, goal + step, step):
                point = path[epoch][own(at, column)]
                if uniform(stream) < persistence:
                    _copy(path[epoch - step][own(at, column)], point)
                else:
                    _draw_stretch(stream, work, columns, column, moments, atom, epoch, epoch - 1, point)
                    n_renewals += 1
    return n_renewals


@borrower
def _filter(
    work: np.ndarray,
    columns: Columns,
    column: int,
    persistence: float,
    moments: RowMoments,
    atom: int,
    first: int,
    last: int,
) -> float:
    """Fill in, for each epoch, the log-chance of the earlier cells and of a renewal there; return that of all cells."""
    work[_FORWARD, first], total = 0.0, 0.0
    if persistence == 1.0:
        pooled = _pool(work, columns, column, moments, atom, first, last)
        base = columns.base[own(columns.base_at, column)]
        return log_evidence(columns.kind[column], base, work[_POOLED, :pooled], work[_SPARE])
    for end in range(first, last + 1):
        total = _weigh_starts(work, columns, column, persistence, moments, atom, first, end)
        work[_FORWARD, end + 1] = total + math.log1p(-persistence)
    return total


@borrower
def _weigh_starts(
    work: np.ndarray,
    columns: Columns,
    column: int,
    persistence: float,
    moments: RowMoments,
    atom: int,
    first: int,
    end: int,
) -> float:
    """Weigh each epoch at which the stretch that reaches `end` may start, and return the log of the total."""
    pooled = work[_POOLED, : _pool(work, columns, column, moments, atom, as_int(0), as_int(-1))]
    base, log_persistence = columns.base[own(columns.base_at, column)], math.log(persistence)
    best, kept, evidence, total = -np.inf, 0.0, 0.0, 0.0
    for start in range(end, first - 1, -1):
        if moments.size[atom, start] > 0:
            _add(moments.tally[atom, start][own(columns.tally_at, column)], pooled)
            evidence = log_evidence(columns.kind[column], base, pooled, work[_SPARE])
        work[_STARTS, start] = work[_FORWARD, start] + kept + evidence
        best, kept = max(best, work[_STARTS, start]), kept + log_persistence
    for start in range(first, end + 1):
        total += math.exp(work[_STARTS, start] - best)
    return best + math.log(total)


@borrower
def _draw_stretch(
    stream: Stream,
    work: np.ndarray,
    columns: Columns,
    column: int,
    moments: RowMoments,
    atom: int,
    start: int,
    end: int,
    point: np.ndarray,
) -> None:
    pooled = work[_POOLED, : _pool(work, columns, column, moments, atom, start, end)]
    draw_point(columns.kind[column], stream, columns.base[own(columns.base_at, column)], pooled, work[_SPARE], point)


@borrower
def _pool(work: np.ndarray, columns: Columns, column: int, moments: RowMoments, atom: int, start: int, end: int) -> int:
    """Add up a column's tallies over some epochs, and return a tally's length."""
    length = columns.tally_at[column + 1] - columns.tally_at[column]
    for at in range(length):
        work[_POOLED, at] = 0.0
    for epoch in range(start, end + 1):
        _add(moments.tally[atom, epoch][own(columns.tally_at, column)], work[_POOLED])
    return length


@borrower
def _add(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(len(source)):
        target[at] += source[at]


@borrower
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(len(source)):
        target[at] = source[at]
