"""The restricted Gibbs scans of a split or merge, in which each of its rows takes a side (Jain and Neal, 2004).

Intermediate scans of a subsample lead to the launch state: a weight and a point for each side. The final scan of all
rows is the proposal.
"""

import math

import numpy as np

from nrm_kernels.core.jit import borrower, helper, kernel
from nrm_kernels.core.random import Key, Stream, bits, exponential, open_stream, uniform
from nrm_kernels.core.raw import raw
from nrm_kernels.mixture.columns import draw_columns, row_log_density
from nrm_kernels.mixture.likelihoods.gaussian import distance, draw_gaussian, log_peaks
from nrm_kernels.mixture.moments import Scratch, centre, sum_rows
from nrm_kernels.mixture.records import (
    UNPLACED,
    Division,
    Extras,
    MixingMeasure,
    Moves,
    RowMoments,
    Rows,
    Subsample,
    as_bool,
    as_int,
    diagonal,
)
from nrm_kernels.process.collapsed import used_epochs

_CERTAIN = 37.5  # log-odds beyond which adding the lesser chance to one changes nothing
_SHARP = 1e4  # the root of a Gaussian so narrow that rows simply join the nearer anchor


@kernel
def take_sides(
    key: Key, rows: Rows, labels: np.ndarray, moves: Moves, is_intermediate: bool, extras: Extras | None
) -> tuple[np.ndarray, Division]:
    """Send each row of a move's atoms to one of its sides, with chance ∝ weight · likelihood.

    The rows of a merge stay on the side that they are on, unless the scan `is_intermediate`. Returns each row's side,
    0 or 1, but none from an intermediate scan or if there are no moves.
    """
    points, labels = moves.points, labels[: len(labels) if len(moves.atoms) else 0]
    chosen, log_chance = np.full(len(labels), UNPLACED, np.int32), np.zeros(len(moves.atoms))
    values, means, roots = rows.values.ravel(), points.mean.ravel(), points.root.ravel()
    peaks = log_peaks(points.root)
    _draw_sides(key, rows, labels, moves, is_intermediate, values, means, roots, peaks, chosen, log_chance, extras)
    sides = np.empty(0 if is_intermediate else len(labels), np.int8)
    for row in range(len(sides)):
        sides[row] = max(chosen[row], 0) & 1
    return sides, Division(sum_rows(rows, chosen, points, extras), log_chance)


@borrower
def _draw_sides(
    key: Key,
    rows: Rows,
    labels: np.ndarray,
    moves: Moves,
    is_intermediate: bool,
    flat_values: np.ndarray,
    flat_means: np.ndarray,
    flat_roots: np.ndarray,
    peaks: np.ndarray,
    chosen: np.ndarray,
    log_chance: np.ndarray,
    extras: Extras | None,
) -> None:
    stream, n_epochs, (_, n_dims, width) = open_stream(key), moves.log_weight.shape[1], moves.points.root.shape
    values, means, roots = raw(flat_values), raw(flat_means), raw(flat_roots)
    for row in range(len(labels)):
        present = moves.side[np.uint32(labels[row])]
        if present < 0:
            continue
        move, number = present >> 1, rows.start + row
        epoch = max(rows.epoch[row], 0)  # spares tests for negative indices
        if number == moves.anchors[move, 0] or number == moves.anchors[move, 1]:
            chosen[row] = 2 * move + (number == moves.anchors[move, 1])
            continue
        odds = 0.0  # of the second side
        for side in range(2 * move, 2 * move + 2):
            at = (side * n_epochs + epoch) * n_dims
            squared = distance(values, row * n_dims, means, at, roots, side * n_dims * width, n_dims, width)
            odds = moves.log_weight[side, epoch] + peaks[side] - 0.5 * squared - odds
            if extras is not None:
                odds += row_log_density(extras.columns, moves.points.columns[side, epoch], rows.cells[row])
        lesser, second = 0.0 if abs(odds) > _CERTAIN else math.exp(-abs(odds)), (present & 1) == 1
        if is_intermediate or moves.atoms[move, 0] == moves.atoms[move, 1]:
            second = (uniform(stream) * (1.0 + lesser) < 1.0) == (odds > 0.0)
        chosen[row] = 2 * move + second
        if not is_intermediate:
            log_chance[move] -= (math.log(1.0 + lesser) if lesser else 0.0) + (
                0.0 if second == (odds > 0.0) else abs(odds)
            )


@helper
def draw_launch_state(
    stream: Stream,
    work: Scratch,
    measure: MixingMeasure,
    sample: Subsample,
    moves: Moves,
    n_scans: int,
    extras: Extras | None,
) -> None:
    """Fit each move's sides by restricted Gibbs scans of the subsample, from a division by the nearer anchor.

    Nothing here looks at how the rows are divided now, so a split and the merge that undoes it share this state.
    """
    points, log_weight = moves.points, moves.log_weight
    (n_sides, n_dims, width), n_epochs = points.root.shape, log_weight.shape[1]
    zero, none = as_int(0), np.empty((len(sample.label), 0))
    rows = Rows(sample.values, sample.cells, none, none, none, sample.epoch, zero, n_epochs, zero)
    by_time = uniform(stream) < 0.5  # whether the sides may belong to different epochs
    pull = _SHARP * _SHARP * exponential(stream) / n_epochs**2 if by_time else 0.0
    sharpness = _SHARP
    if extras is not None and len(extras.columns.kind):
        if n_dims == 0 or uniform(stream) < 0.5:  # let the other columns have their say in the first division
            sharpness, pull = 0.5, pull / _SHARP**2
        alone = np.full(len(sample.label), UNPLACED, np.int32)
        for side in range(n_sides):
            alone[max(moves.anchors[side >> 1, side & 1], 0)] = side
        _draw_constant_columns(stream, work, centre(sum_rows(rows, alone, points, extras), zero, points), moves, extras)
    for side in range(n_sides):
        anchor = max(moves.anchors[side >> 1, side & 1], 0)
        for i in range(n_dims):
            points.root[side, i, diagonal(i, width)] = sharpness
        for epoch in range(n_epochs):
            log_weight[side, epoch] = -pull * (epoch - sample.epoch[anchor]) ** 2
            for i in range(n_dims):
                points.mean[side, epoch, i] = sample.values[anchor, i]
    for _ in range(n_scans):
        _, division = take_sides(bits(stream), rows, sample.label, moves, as_bool(True), extras)
        halves = centre(division.sums, zero, points)
        for side in range(n_sides):
            draw_gaussian(stream, work.filter, measure.base, halves, side, zero, n_epochs - 1, points)
            size = used_epochs(halves.size[side])[0] + 0.5
            for epoch in range(n_epochs):
                log_weight[side, epoch] = math.log(halves.size[side, epoch] + 0.1 if by_time else size)
        if extras is not None:
            _draw_constant_columns(stream, work, halves, moves, extras)


@borrower
def _draw_constant_columns(stream: Stream, work: Scratch, halves: RowMoments, moves: Moves, extras: Extras) -> None:
    """Any launch state is valid, and one without renewals is far cheaper."""
    for side, path in enumerate(moves.points.columns):
        draw_columns(stream, work.renewals, extras.columns, 1.0, halves, side, as_int(0), len(path) - 1, path)


@borrower
def copy_atom_to_side(measure: MixingMeasure, atom: int, moves: Moves, side: int) -> None:
    """Take an atom as it is for one side. That depends on the present division, so only warm-up may."""
    source, target = measure.points, moves.points
    _, n_dims, width = source.root.shape
    for i in range(n_dims):
        for j in range(diagonal(i, width) + 1):
            target.root[side, i, j] = source.root[atom, i, j]
    for epoch in range(len(measure.latent)):
        is_alive = measure.birth[atom] <= epoch <= measure.death[atom]
        moves.log_weight[side, epoch] = math.log(measure.jump[atom]) if is_alive else -np.inf
        for i in range(n_dims):
            target.mean[side, epoch, i] = source.mean[atom, epoch, i]
        for parameter in range(source.columns.shape[2]):
            target.columns[side, epoch, parameter] = source.columns[atom, epoch, parameter]
