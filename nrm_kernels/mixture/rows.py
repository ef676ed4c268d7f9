"""The passes over a block of rows. Given the measure, rows are independent, so blocks are too."""

import math

import numpy as np

from nrm_kernels.jit import helper, inline, kernel
from nrm_kernels.mixture.records import UNPLACED, Gaussians, Measure, Moves, Pilot, Rows, Sums
from nrm_kernels.random import Key, open_stream, uniform
from nrm_kernels.raw import Pointer, raw

_NEGLIGIBLE = 37.0  # a weight of e^−37 times another's is lost when the two are added


@kernel
def assign(
    key: Key, rows: Rows, labels: np.ndarray, sides: np.ndarray, moved_to: np.ndarray, measure: Measure
) -> tuple[np.ndarray, Sums]:
    """Draw each row's slice variable and atom, and return the new labels and their sums.

    A row starts on atom `moved_to[label, side]`; no `sides` means side 0. If that atom's jump J is at or
    under the floor L, the row stays. Otherwise it draws u ~ Uniform(L, J), and then an atom with J > u
    with chance ∝ J/(J − L) · likelihood. An unplaced row takes u = L.
    """
    jump, floor, gaussians = measure.jump, measure.floor, measure.gaussians
    peaks = _log_peaks(gaussians)
    for atom in range(len(jump)):
        if jump[atom] > floor:
            peaks[atom] -= math.log1p(-floor / jump[atom])
    fresh = np.empty(len(labels), np.int32)
    for row in range(len(labels)):
        label = labels[row]
        fresh[row] = UNPLACED if label == UNPLACED else moved_to[label, sides[row] if len(sides) else 0]
    order, living, weights = _falling(jump), np.empty(len(jump), np.int64), np.empty(len(jump))
    values, means, roots = rows.values.ravel(), gaussians.mean.ravel(), gaussians.root.ravel()
    _draw_labels(key, rows, measure, values, means, roots, peaks, order, living, weights, fresh)
    return fresh, _sum_residuals(rows, fresh, gaussians)


@helper
def _draw_labels(
    key: Key,
    rows: Rows,
    measure: Measure,
    flat_values: np.ndarray,
    flat_means: np.ndarray,
    flat_roots: np.ndarray,
    log_peaks: np.ndarray,
    order: np.ndarray,
    living_space: np.ndarray,
    weight_space: np.ndarray,
    all_labels: np.ndarray,
) -> None:
    stream, floor = open_stream(key), measure.floor
    _, n_epochs, n_dims = measure.gaussians.mean.shape
    values, means, roots, peaks = raw(flat_values), raw(flat_means), raw(flat_roots), raw(log_peaks)
    epochs, labels, jumps = raw(rows.epoch), raw(all_labels), raw(measure.jump)
    living, weights = raw(living_space), raw(weight_space)
    epoch, n_living = -1, 0
    for row in range(len(all_labels)):
        if epochs[row] != epoch:
            epoch, n_living = epochs[row], 0
            for atom in order:
                if measure.birth[atom] <= epoch <= measure.death[atom] and jumps[atom] > floor:
                    living[n_living] = atom
                    n_living += 1
        own, level = labels[row], floor
        if own != UNPLACED:
            if jumps[own] <= floor:
                continue
            level += uniform(stream) * (jumps[own] - floor)
        best, n_open = -np.inf, 0
        while n_open < n_living and jumps[living[n_open]] >= level:
            atom = living[n_open]
            at = (atom * n_epochs + epoch) * n_dims
            distance = _distance(values, row * n_dims, means, at, roots, atom * n_dims * n_dims, n_dims)
            weights[n_open] = peaks[atom] - 0.5 * distance
            best = max(best, weights[n_open])
            n_open += 1
        total = 0.0
        for place in range(n_open):
            gap = weights[place] - best
            if gap > -_NEGLIGIBLE:
                total += math.exp(gap) if gap < 0.0 else 1.0
            weights[place] = total
        target, chosen = uniform(stream) * total, 0
        for place in range(n_open - 1):
            chosen += weights[place] <= target
        labels[row] = living[chosen]


@inline
def _distance(values: Pointer, x: int, means: Pointer, mean: int, roots: Pointer, root: int, n_dims: int) -> float:
    """The squared Mahalanobis distance of the row at `x` from the mean at `mean`."""
    first = values[x] - means[mean]
    total = (roots[root] * first) * (roots[root] * first)
    if n_dims == 2:  # the loops below cost several times their arithmetic when they are this short
        z = roots[root + 2] * first + roots[root + 3] * (values[x + 1] - means[mean + 1])
        return total + z * z
    for i in range(1, n_dims):
        z = 0.0
        for j in range(i + 1):
            z += roots[root + i * n_dims + j] * (values[x + j] - means[mean + j])
        total += z * z
    return total


@kernel
def take_sides(
    key: Key, rows: Rows, labels: np.ndarray, moves: Moves, rehearsing: bool
) -> tuple[np.ndarray, Sums, np.ndarray]:
    """Send each row of a move's atoms to one of its sides, with chance ∝ weight · likelihood.

    The rows of a merge stay on the side that they are on, unless `rehearsing`. Returns each row's side
    (0 or 1), the sums of all sides, and each move's log-probability of sending the rows as they went.
    """
    gaussians = moves.gaussians
    chosen, log_chance = np.full(len(labels), UNPLACED, np.int32), np.zeros(len(moves.atoms))
    values, means, roots = rows.values.ravel(), gaussians.mean.ravel(), gaussians.root.ravel()
    _draw_sides(key, rows, labels, moves, rehearsing, values, means, roots, chosen, log_chance)
    sides = np.empty(len(labels), np.int8)
    for row in range(len(labels)):
        sides[row] = max(chosen[row], 0) & 1
    return sides, _sum_residuals(rows, chosen, gaussians), log_chance


@helper
def _draw_sides(
    key: Key,
    rows: Rows,
    labels: np.ndarray,
    moves: Moves,
    rehearsing: bool,
    flat_values: np.ndarray,
    flat_means: np.ndarray,
    flat_roots: np.ndarray,
    chosen: np.ndarray,
    log_chance: np.ndarray,
) -> None:
    stream, peaks = open_stream(key), _log_peaks(moves.gaussians)
    _, n_epochs, n_dims = moves.gaussians.mean.shape
    values, means, roots = raw(flat_values), raw(flat_means), raw(flat_roots)
    for row in range(len(labels)):
        present = moves.side[labels[row]]
        if present < 0:
            continue
        move, epoch, number = present >> 1, rows.epoch[row], rows.start + row
        if number == moves.anchors[move, 0] or number == moves.anchors[move, 1]:
            chosen[row] = 2 * move + (number == moves.anchors[move, 1])
            continue
        odds = 0.0  # of the second side
        for side in range(2 * move, 2 * move + 2):
            at = (side * n_epochs + epoch) * n_dims
            distance = _distance(values, row * n_dims, means, at, roots, side * n_dims * n_dims, n_dims)
            odds = moves.log_weight[side, epoch] + peaks[side] - 0.5 * distance - odds
        underdog, second = math.exp(-abs(odds)), (present & 1) == 1
        if rehearsing or moves.atoms[move, 0] == moves.atoms[move, 1]:
            second = (uniform(stream) * (1.0 + underdog) < 1.0) == (odds > 0.0)
        chosen[row] = 2 * move + second
        if not rehearsing:
            log_chance[move] -= math.log(1.0 + underdog) + (0.0 if second == (odds > 0.0) else abs(odds))


@kernel
def take_pilot(key: Key, rows: Rows, labels: np.ndarray, stride: int) -> Pilot:
    """One row at random from every run of `stride` rows."""
    stream, size = open_stream(key), (len(labels) + stride - 1) // stride
    values = np.empty((size, rows.values.shape[1]))
    pilot = Pilot(values, np.empty(size, np.int16), np.empty(size, np.int32), np.empty(size, np.int64))
    for at in range(size):
        row = at * stride + int(uniform(stream) * min(stride, len(labels) - at * stride))
        pilot.epoch[at], pilot.label[at], pilot.number[at] = rows.epoch[row], labels[row], rows.start + row
        for i in range(values.shape[1]):
            values[at, i] = rows.values[row, i]
    return pilot


@helper
def _sum_residuals(rows: Rows, labels: np.ndarray, gaussians: Gaussians) -> Sums:
    n_atoms, _, n_dims = gaussians.mean.shape
    size, total = np.zeros((n_atoms, rows.n_epochs), np.int64), np.zeros((n_atoms, rows.n_epochs, n_dims))
    square, residual = np.zeros((n_atoms, n_dims, n_dims)), np.empty(n_dims)
    for row in range(len(labels)):
        if labels[row] != UNPLACED:
            # Unsigned, so that Numba leaves out its test for negative indices.
            atom, epoch = np.uint64(labels[row]), np.uint64(rows.epoch[row])
            at = np.uint64(rows.epoch[row] - rows.first_epoch)
            size[atom, at] += 1
            for i in range(n_dims):
                residual[i] = gap = rows.values[row, i] - gaussians.mean[atom, epoch, i]
                total[atom, at, i] += gap
                for j in range(i + 1):
                    square[atom, i, j] += gap * residual[j]
    return Sums(size, total, square)


@helper
def _log_peaks(gaussians: Gaussians) -> np.ndarray:
    """Each Gaussian's log-density at its mean, up to a constant."""
    peaks = np.zeros(len(gaussians.root))
    for atom in range(len(peaks)):
        for i in range(gaussians.root.shape[1]):
            peaks[atom] += math.log(gaussians.root[atom, i, i])
    return peaks


@helper
def _falling(values: np.ndarray) -> np.ndarray:
    """The positions of `values` from the largest down, by Shell's sort: `np.argsort` takes seconds to compile."""
    order, gap = np.empty(len(values), np.int64), len(values)
    for at in range(len(values)):
        order[at] = at
    while gap > 1:
        gap = (gap + 1) // 3
        for end in range(gap, len(values)):
            at, moving = end, order[end]
            while at >= gap and values[order[at - gap]] < values[moving]:
                order[at] = order[at - gap]
                at -= gap
            order[at] = moving
    return order
