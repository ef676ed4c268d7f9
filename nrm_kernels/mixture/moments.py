"""Making and combining sufficient statistics, and the other arrays that take their shape from them."""

from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import borrower, helper, kernel
from nrm_kernels.core.raw import raw
from nrm_kernels.mixture.columns import WORK_ROWS, tally_cells
from nrm_kernels.mixture.likelihoods.gaussian import Filter
from nrm_kernels.mixture.records import UNPLACED, Extras, Points, RowMoments, Rows, Sums, diagonal


class Scratch(NamedTuple):
    """What the steps on whole atoms allocate once and fill many times."""

    filter: Filter
    renewals: np.ndarray
    tables: np.ndarray  # int64 (epoch)


@helper
def new_scratch(moments: RowMoments) -> Scratch:
    (_, n_epochs, n_statistics), (_, n_dims, width) = moments.tally.shape, moments.scatter.shape
    work = Filter(np.empty((n_epochs, n_dims)), np.empty(n_epochs), np.empty((n_dims, width)), np.empty(n_dims))
    return Scratch(work, np.empty((WORK_ROWS, max(n_epochs + 1, n_statistics))), np.empty(n_epochs, np.int64))


@helper
def new_points(n_atoms: int, like: Points) -> Points:
    (_, n_epochs, n_parameters), (_, n_dims, width) = like.columns.shape, like.root.shape
    mean, root = np.zeros((n_atoms, n_epochs, n_dims)), np.zeros((n_atoms, n_dims, width))
    return Points(mean, root, np.zeros((n_atoms, n_epochs, n_parameters)))


class _Flat(NamedTuple):
    """What `sum_rows` reads and writes, as vectors."""

    values: np.ndarray
    means: np.ndarray
    size: np.ndarray
    total: np.ndarray
    square: np.ndarray
    residual: np.ndarray


@helper
def new_moments(n_atoms: int, points: Points, n_statistics: int) -> RowMoments:
    """No rows on each of `n_atoms` atoms like `points`."""
    n_epochs, (_, n_dims, width) = points.mean.shape[1], points.root.shape
    size, mean = np.zeros((n_atoms, n_epochs), np.int64), np.zeros((n_atoms, n_epochs, n_dims))
    return RowMoments(size, mean, np.zeros((n_atoms, n_dims, width)), np.zeros((n_atoms, n_epochs, n_statistics)))


@helper
def sum_rows(rows: Rows, labels: np.ndarray, points: Points, extras: Extras | None) -> Sums:
    n_atoms, n_dims, width = points.root.shape
    size, total = np.zeros((n_atoms, rows.n_epochs), np.int64), np.zeros((n_atoms, rows.n_epochs, n_dims))
    square = np.zeros((n_atoms, n_dims, width))
    tally = np.zeros((n_atoms, rows.n_epochs, 0 if extras is None else extras.columns.tally_at[-1]))
    flat = _Flat(
        rows.values.ravel(), points.mean.ravel(), size.ravel(), total.ravel(), square.ravel(), np.empty(n_dims)
    )
    _sum_residuals(rows, labels, flat, points.mean.shape[1], width)
    if extras is not None:
        tally_cells(extras.columns, rows, labels, tally)
    return Sums(size, total, square, tally)


@borrower
def _sum_residuals(rows: Rows, all_labels: np.ndarray, flat: _Flat, n_epochs: int, width: int) -> None:
    values, means, size, total, square, residual = raw(flat)
    labels, epochs, n_dims = raw(all_labels), raw(rows.epoch), rows.values.shape[1]
    for row in range(len(all_labels)):
        atom, epoch = labels[row], epochs[row]
        if atom == UNPLACED:
            continue
        cell = atom * rows.n_epochs + epoch - rows.first_epoch
        x, mean, at, matrix = row * n_dims, (atom * n_epochs + epoch) * n_dims, cell * n_dims, atom * n_dims * width
        size[cell] += 1
        if width == 2:  # the loops below cost several times their arithmetic when they are this short
            first, second = values[x] - means[mean], values[x + 1] - means[mean + 1]
            total[at] += first
            total[at + 1] += second
            square[matrix] += first * first
            square[matrix + 2] += second * first
            square[matrix + 3] += second * second
        elif width == 1:
            for i in range(n_dims):
                gap = values[x + i] - means[mean + i]
                total[at + i] += gap
                square[matrix + i] += gap * gap
        else:
            for i in range(n_dims):
                residual[i] = gap = values[x + i] - means[mean + i]
                total[at + i] += gap
                for j in range(i + 1):
                    square[matrix + i * width + j] += gap * residual[j]


@kernel
def centre(sums: Sums, first_epoch: int, points: Points) -> RowMoments:
    """The moments of rows whose residuals from `points` have these sums, which start at `first_epoch`."""
    moments = new_moments(len(points.root), points, sums.tally.shape[2])
    _centre(sums, first_epoch, points, moments)
    return moments


@borrower
def _centre(sums: Sums, first_epoch: int, points: Points, moments: RowMoments) -> None:
    n_atoms, n_dims, width = points.root.shape
    for atom in range(n_atoms):
        for i in range(n_dims):
            for j in range(diagonal(i, width) + 1):
                moments.scatter[atom, i, j] = sums.square[atom, i, j]
        for at in range(sums.size.shape[1]):
            size, epoch = sums.size[atom, at], first_epoch + at
            if size > 0:
                moments.size[atom, epoch] = size
                for i in range(n_dims):
                    shift, last = sums.total[atom, at, i] / size, diagonal(i, width)
                    moments.mean[atom, epoch, i] = points.mean[atom, epoch, i] + shift
                    for j in range(last + 1):
                        moments.scatter[atom, i, j] -= shift * sums.total[atom, at, i - last + j]
                for statistic in range(sums.tally.shape[2]):
                    moments.tally[atom, epoch, statistic] = sums.tally[atom, at, statistic]


@borrower
def absorb(target: RowMoments, into: int, source: RowMoments, atom: int) -> None:
    """Add the rows of `source`'s atom to those of `target`'s atom `into`."""
    n_epochs, (_, n_dims, width) = source.size.shape[1], source.scatter.shape
    for i in range(n_dims):
        for j in range(diagonal(i, width) + 1):
            target.scatter[into, i, j] += source.scatter[atom, i, j]
    for epoch in range(n_epochs):
        held, added = target.size[into, epoch], source.size[atom, epoch]
        if added > 0:
            share = added / (held + added)
            target.size[into, epoch] += added
            for i in range(n_dims - 1, -1, -1):  # downwards, so that the means still needed are unchanged
                gap, last = source.mean[atom, epoch, i] - target.mean[into, epoch, i], diagonal(i, width)
                for j in range(last + 1):
                    other = source.mean[atom, epoch, i - last + j] - target.mean[into, epoch, i - last + j]
                    target.scatter[into, i, j] += held * share * gap * other
                target.mean[into, epoch, i] += share * gap
            for statistic in range(source.tally.shape[2]):
                target.tally[into, epoch, statistic] += source.tally[atom, epoch, statistic]
