"""The slice sampler's pass over a block of rows. Given the measure, rows are independent, so blocks are too.

Rows go in tiles within one epoch, and each inner loop runs along a tile, so that it becomes vector code.
"""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.bulk import exp
from nrm_kernels.core.jit import borrower, helper, inline, kernel
from nrm_kernels.core.random import Key, Stream, open_stream, skip, uniform, uniform_ahead
from nrm_kernels.core.raw import Pointer, raw
from nrm_kernels.mixture.columns import add_log_densities
from nrm_kernels.mixture.gaps import Hidden, draw_gaps, new_hidden, weigh_gaps
from nrm_kernels.mixture.likelihoods.gaussian import log_peaks
from nrm_kernels.mixture.missing import CENSORED, MissingLanes, lay_out, new_missing_lanes, weigh_missing
from nrm_kernels.mixture.moments import sum_rows
from nrm_kernels.mixture.records import UNPLACED, Extras, MeasureDraw, MixingMeasure, Rows, Sums, diagonal

_TILE = 128


class _Tile(NamedTuple):
    """Scratch space. Each array has `_TILE` cells for every dimension or atom, or just `_TILE`."""

    values: np.ndarray  # by dimension
    residual: np.ndarray  # by dimension, from one atom's mean
    weight: np.ndarray  # by living atom
    level: np.ndarray  # the slice variable; infinite for a row that stays put
    unplaced: np.ndarray  # 1.0 or 0.0
    best: np.ndarray
    total: np.ndarray
    chosen: np.ndarray
    living: np.ndarray  # the epoch's atoms above the floor, by falling jump


@kernel
def assign(
    key: Key, rows: Rows, labels: np.ndarray, sides: np.ndarray, drawn: MeasureDraw, extras: Extras | None
) -> tuple[np.ndarray, Sums]:
    """Draw each row's slice variable, atom and hidden cells given the measure; return the new labels and their sums.

    A row starts on atom `moved_to[label, side]`; no `sides` means side 0. If that atom's jump J is at or
    under the floor L, the row stays. Otherwise it draws u ~ Uniform(L, J), and then an atom with J > u
    with chance ∝ J/(J − L) · likelihood. An unplaced row, under a floor of zero, goes by J · likelihood.
    `log_weight` (atom, epoch or stratum), unless it is empty, is added. Hidden cells are drawn in place.
    """
    measure, moved_to, log_weight = drawn
    jump, floor = measure.jump, measure.floor
    peaks = log_peaks(measure.points.root)
    for atom in range(len(jump)):
        if jump[atom] > floor:
            peaks[atom] -= math.log1p(-floor / jump[atom])
    fresh = np.empty(len(labels), np.int32)
    for row in range(len(labels)):
        label = labels[row]
        fresh[row] = UNPLACED if label == UNPLACED else moved_to[label, sides[row] if len(sides) else 0]
    wide, weight = np.zeros((2, _TILE * max(rows.values.shape[1], 1))), np.empty(_TILE * len(jump))
    lanes = np.empty((4, _TILE))
    chosen, living = np.empty(_TILE, np.int64), np.empty(len(jump), np.int64)
    tile = _Tile(wide[0], wide[1], weight, lanes[0], lanes[1], lanes[2], lanes[3], chosen, living)
    hidden = None if extras is None else new_hidden(rows.values.shape[1], measure.points.root.shape[2])
    missing = None if extras is None else new_missing_lanes(measure.points.root, rows.low.shape[1], _TILE)
    _draw_labels(key, rows, measure, peaks, _falling(jump), tile, fresh, log_weight, hidden, missing, extras)
    return fresh, sum_rows(rows, fresh, measure.points, extras)


@borrower
def _draw_labels(
    key: Key,
    rows: Rows,
    measure: MixingMeasure,
    peaks: np.ndarray,
    order: np.ndarray,
    tile: _Tile,
    all_labels: np.ndarray,
    log_weight: np.ndarray,
    hidden: Hidden | None,
    missing: MissingLanes | None,
    extras: Extras | None,
) -> None:
    stream, floor, n_dims = open_stream(key), measure.floor, rows.values.shape[1]
    epochs, labels, jumps, living = raw(rows.epoch), raw(all_labels), raw(measure.jump), raw(tile.living)
    values, weight, level, unplaced = raw(tile.values), raw(tile.weight), raw(tile.level), raw(tile.unplaced)
    best, total, chosen, residual = raw(tile.best), raw(tile.total), raw(tile.chosen), raw(tile.residual)
    mean, root = measure.points.mean, measure.points.root
    start, epoch, n_living = 0, -1, 0
    while start < len(all_labels):
        if epochs[start] != epoch:
            epoch, n_living = epochs[start], 0
            for atom in order:
                living[n_living] = atom
                n_living += measure.birth[atom] <= epoch <= measure.death[atom] and jumps[atom] > floor
        size, most, lowest = 1, min(_TILE, len(all_labels) - start), np.inf
        while size < most and epochs[start + size] == epoch:
            size += 1
        counter, stream_key = skip(stream, _TILE)
        for lane in range(size):
            level[lane], best[lane] = uniform_ahead(counter, stream_key, lane), -1e300
        for lane in range(size):
            own = labels[start + lane]
            jump = floor if own == UNPLACED else jumps[own]
            is_pinned = own != UNPLACED and jump <= floor
            level[lane] = np.inf if is_pinned else min(floor + level[lane] * (jump - floor), jump)
            unplaced[lane], lowest = own == UNPLACED, min(lowest, level[lane])
        for i in range(n_dims):
            for lane in range(size):
                values[i * _TILE + lane] = rows.values[start + lane, i]
        if missing is not None:
            lay_out(missing, rows, start, size)

        n_open = 0
        while n_open < n_living and jumps[living[n_open]] >= lowest:
            atom, at = living[n_open], n_open * _TILE
            jump, peak, log_jump = jumps[atom], peaks[atom], math.log(jumps[atom])
            factor, centre = (root[atom, 0, 0], mean[atom, epoch, 0]) if n_dims else (0.0, 0.0)
            is_plane = root.shape[2] == 2  # which takes one pass over the tile in place of three
            if is_plane:
                shear, other, middle = root[atom, 1, 0], root[atom, 1, 1], mean[atom, epoch, 1]
                for lane in range(size):
                    gap = values[lane] - centre
                    z, y = factor * gap, shear * gap + other * (values[_TILE + lane] - middle)
                    fit = peak + unplaced[lane] * log_jump - 0.5 * z * z - 0.5 * y * y
                    weight[at + lane] = fit if jump >= level[lane] else -np.inf
            for lane in range(0 if is_plane else size):
                residual[lane] = gap = values[lane] - centre
                z = factor * gap
                weight[at + lane] = peak + unplaced[lane] * log_jump - 0.5 * z * z if jump >= level[lane] else -np.inf
            for i in range(2 if is_plane else 1, n_dims):
                last = diagonal(i, root.shape[2])
                _combine(root, atom, i, last, residual, size, total)
                factor, centre = root[atom, i, last], mean[atom, epoch, i]
                for lane in range(size):
                    residual[i * _TILE + lane] = gap = values[i * _TILE + lane] - centre
                    z = (total[lane] if last else 0.0) + factor * gap
                    weight[at + lane] -= 0.5 * z * z
            if extras is not None and hidden is not None and missing is not None:
                lanes = tile.weight[at : at + size]
                _weigh_extras(hidden, missing, rows, start, measure, atom, peak, tile, log_weight, extras, lanes)
            for lane in range(size):
                best[lane] = max(best[lane], weight[at + lane])
            n_open += 1

        _choose(stream, weight, n_open, size, best, total, chosen)
        for lane in range(size):
            if level[lane] < np.inf:
                labels[start + lane] = living[chosen[lane]]
        start += size
    if hidden is not None:
        draw_gaps(stream, hidden, rows, all_labels, measure.points)


@borrower
def _combine(root: np.ndarray, atom: int, i: int, count: int, residual: Pointer, size: int, total: Pointer) -> None:
    """Set `total` to the sum of the first `count` residuals times a row of the root, four to a pass where it can."""
    for j in range(0, count - 3, 4):
        a, b, c, d = root[atom, i, j], root[atom, i, j + 1], root[atom, i, j + 2], root[atom, i, j + 3]
        for lane in range(size):
            at = j * _TILE + lane
            half = (total[lane] if j else 0.0) + a * residual[at] + b * residual[at + _TILE]
            total[lane] = half + c * residual[at + 2 * _TILE] + d * residual[at + 3 * _TILE]
    for j in range(count - count % 4, count):
        factor = root[atom, i, j]
        for lane in range(size):
            total[lane] = (total[lane] if j else 0.0) + factor * residual[j * _TILE + lane]


@borrower
def _weigh_extras(
    hidden: Hidden,
    missing: MissingLanes,
    rows: Rows,
    start: int,
    measure: MixingMeasure,
    atom: int,
    peak: float,
    tile: _Tile,
    log_weight: np.ndarray,
    extras: Extras,
    lanes: np.ndarray,
) -> None:
    """Correct one atom's log-weights in a tile for gaps, moving weights and the columns that are not real."""
    points, jump, epoch = measure.points, measure.jump[atom], rows.epoch[start]
    mean, root, log_jump = points.mean[atom, epoch], points.root[atom], math.log(jump)
    if missing.reach[0]:
        weigh_missing(missing, atom, mean, root)
    for at in range(missing.reach[0]):
        lane = missing.row[at]
        lanes[lane] = peak + tile.unplaced[lane] * log_jump + missing.fit[at] if jump >= tile.level[lane] else -np.inf
    for lane in range(len(lanes) if rows.low.shape[1] else 0):
        if missing.n_missing[lane] == CENSORED and jump >= tile.level[lane]:
            lanes[lane] = peak + tile.unplaced[lane] * log_jump + weigh_gaps(hidden, rows, start + lane, mean, root)
    for lane in range(len(lanes) if len(log_weight) else 0):
        lanes[lane] += log_weight[atom, extras.stratum[rows.start + start + lane] if len(extras.stratum) else epoch]
    add_log_densities(extras.columns, points.columns[atom, epoch], rows.cells[start : start + len(lanes)], lanes)


@inline
def _choose(
    stream: Stream, weight: Pointer, n_open: int, size: int, best: Pointer, total: Pointer, chosen: Pointer
) -> None:
    """Draw a place in each lane from its log-weights, the largest of which is `best`.

    It is one step of rejection sampling under `_above_exp`, which takes one exponential for a lane instead of one for
    each place. The few lanes that reject draw from the weights themselves, so the result is exact.
    """
    counter, key = skip(stream, 2 * _TILE)
    for lane in range(size):
        total[lane], chosen[lane] = 0.0, 0
    for place in range(n_open):
        for lane in range(size):
            total[lane] += _above_exp(weight[place * _TILE + lane] - best[lane])
    for lane in range(size):
        total[lane] *= uniform_ahead(counter, key, lane)
    for place in range(n_open - 1):
        for lane in range(size):
            total[lane] -= _above_exp(weight[place * _TILE + lane] - best[lane])
            chosen[lane] += total[lane] > 0.0
    for lane in range(size if n_open else 0):
        total[lane] = weight[chosen[lane] * _TILE + lane] - best[lane]
    for lane in range(size):
        total[lane] = exp(total[lane]) - _above_exp(total[lane]) * uniform_ahead(counter, key, _TILE + lane)
    for lane in range(size):
        if total[lane] < 0.0:
            so_far = 0.0
            for place in range(n_open):
                share = exp(weight[place * _TILE + lane] - best[lane])
                so_far += share
                if uniform(stream) * so_far < share:
                    chosen[lane] = place


@inline
def _above_exp(x: float) -> float:
    """For x ≤ 0, a bound on e^x that is at most 7% above it: the chord between the nearest powers of two."""
    octaves = max(x * (1.0 / math.log(2.0)), -1000.0)
    # From 2048 to 4096 the mantissa is a fixed-point number, and the shift makes its whole part the biased exponent.
    fixed = np.float64(octaves + (2048.0 + 1023.0 + 2.0**-40)).view(np.int64)  # the last term outweighs rounding
    return np.int64(fixed << 11).view(np.float64)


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
