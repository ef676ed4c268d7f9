"""Splitting and merging clusters by Metropolis-Hastings (Jain and Neal, 2004), with jumps and points integrated out.

Two anchor rows name a move: a split if they share a cluster, otherwise a merge. Given a launch state, all of a move's
rows take sides independently, so one parallel pass gives the proposal and its chance. Given U the posterior is a
product over clusters, so moves on disjoint clusters are decided separately.
"""

import numpy as np

from nrm_kernels.core.jit import borrower, helper, inline, kernel
from nrm_kernels.core.random import Key, Stream, exponential, open_stream, uniform
from nrm_kernels.mixture.columns import columns_evidence
from nrm_kernels.mixture.likelihoods.gaussian import log_evidence
from nrm_kernels.mixture.moments import Scratch, absorb, centre, new_moments, new_points, new_scratch
from nrm_kernels.mixture.records import (
    NO_ANCHOR,
    Assigned,
    Clusters,
    Division,
    Extras,
    MixingMeasure,
    Moves,
    MoveSchedule,
    RowMoments,
    Rows,
    Subsample,
    as_bool,
    as_int,
)
from nrm_kernels.mixture.restricted_gibbs import copy_atom_to_side, draw_launch_state
from nrm_kernels.process.collapsed import DRAW, used_epochs, weigh_atom
from nrm_kernels.process.epoch_layer import weigh_layered_atom

_PARTNERS_TRIED = 64

Weighed = tuple[float, int, int, float]  # a log-weight, and the birth, death and jump that were proposed with it


@kernel
def propose(key: Key, state: Assigned, sample: Subsample, schedule: MoveSchedule, extras: Extras | None) -> Moves:
    """Choose moves among the schedule's pairs of anchors, and draw the launch state of each.

    `schedule.searching` is for warm-up and is not exact: every cluster is given a move, and a merge starts from its
    atoms' present points, which explain how they are divided far better than a fresh launch state does.
    """
    measure, moments = state
    stream, work, n_epochs = open_stream(key), new_scratch(moments), len(measure.latent)
    if schedule.searching:
        atoms, anchors = _promising_pairs(stream, work, measure, moments, sample, extras)
    else:
        atoms, anchors = _random_pairs(stream, moments, sample, schedule.n_pairs)
    margin, merged = np.empty(len(atoms)), np.zeros((len(atoms), 3))
    side, n_moves = np.full(len(measure.jump), -1, np.int64), 0
    for pair in range(len(atoms)):
        first, second = atoms[pair, 0], atoms[pair, 1]
        if first == second:
            known = -_weigh(stream, work, measure, moments, first, as_bool(False), extras)[0]
        else:
            known, merged[n_moves, 0], merged[n_moves, 1], merged[n_moves, 2] = _merge_gain(
                stream, work, measure, moments, first, second, extras
            )
        margin[n_moves] = known + exponential(stream)
        # The pass over the rows can only lower a merge's ratio. With prevalence, the margin is not yet known.
        if first == second or margin[n_moves] > 0.0 or (extras is not None and len(extras.stratum) > 0):
            for end in range(1, -1, -1):
                atoms[n_moves, end], anchors[n_moves, end] = atoms[pair, end], anchors[pair, end]
                side[atoms[pair, end]] = 2 * n_moves + end
            n_moves += 1
    sides = np.zeros((2 * n_moves, n_epochs)), new_points(2 * n_moves, measure.points)
    moves = Moves(side, atoms[:n_moves], anchors[:n_moves], sides[0], sides[1], margin[:n_moves], merged[:n_moves])
    if n_moves:
        draw_launch_state(stream, work, measure, sample, moves, schedule.n_scans, extras)
    for move in range(n_moves):
        for end in range(2):
            if anchors[move, end] == NO_ANCHOR:
                copy_atom_to_side(measure, atoms[move, end], moves, 2 * move + end)
            else:
                anchors[move, end] = sample.number[anchors[move, end]]
    return moves


@kernel
def decide(key: Key, state: Assigned, moves: Moves, division: Division, extras: Extras | None) -> Clusters:
    """Accept or reject each move, given how its rows took sides, and drop the empty atoms."""
    (measure, moments), log_chance = state, division.log_chance
    halves = centre(division.sums, as_int(0), moves.points)
    stream, work, n_atoms = open_stream(key), new_scratch(moments), len(moments.size)
    most = n_atoms + len(moves.atoms)
    kept = new_moments(most, measure.points, moments.tally.shape[2])
    birth, death, jump = np.empty(most, np.int16), np.empty(most, np.int16), np.empty(most)
    moved_to = np.full((n_atoms, 2), -1, np.int32)
    size = _decide(
        stream, work, measure, moments, moves, halves, log_chance, Clusters(kept, birth, death, jump, moved_to), extras
    )
    kept = RowMoments(kept.size[:size], kept.mean[:size], kept.scatter[:size], kept.tally[:size])
    return Clusters(kept, birth[:size], death[:size], jump[:size], moved_to)


@borrower
def _decide(
    stream: Stream,
    work: Scratch,
    measure: MixingMeasure,
    moments: RowMoments,
    moves: Moves,
    halves: RowMoments,
    log_chance: np.ndarray,
    out: Clusters,
    extras: Extras | None,
) -> int:
    """Fill in the start of `out`, and return how many clusters there are."""
    (kept, birth, death, jump, moved_to), size = out, as_int(0)
    for atom in range(len(moments.size)):
        if moved_to[atom, 0] >= 0 or used_epochs(moments.size[atom])[0] == 0:
            continue
        moved_to[atom, 0] = moved_to[atom, 1] = size
        birth[size], death[size], jump[size] = measure.birth[atom], measure.death[atom], measure.jump[atom]
        move = moves.side[atom] >> 1
        if move >= 0 and moves.atoms[move, 0] == moves.atoms[move, 1]:
            one = _weigh(stream, work, measure, halves, 2 * move, as_bool(True), extras)
            two = _weigh(stream, work, measure, halves, 2 * move + 1, as_bool(True), extras)
            if moves.margin[move] + one[0] + two[0] - log_chance[move] > 0.0:
                for end, half in enumerate((one, two)):
                    absorb(kept, size, halves, 2 * move + end)
                    moved_to[atom, end], birth[size], death[size], jump[size] = size, half[1], half[2], half[3]
                    size += 1
                continue
        elif move >= 0 and moves.margin[move] + log_chance[move] > 0.0:
            partner = moves.atoms[move, 0] + moves.atoms[move, 1] - atom
            absorb(kept, size, moments, partner)
            moved_to[partner, 0] = moved_to[partner, 1] = size
            birth[size], death[size], jump[size] = moves.merged[move, 0], moves.merged[move, 1], moves.merged[move, 2]
        absorb(kept, size, moments, atom)
        size += 1
    return size


# Choosing the anchors.


@kernel
def take_subsample(key: Key, rows: Rows, labels: np.ndarray, schedule: MoveSchedule) -> Subsample:
    """One row at random from every run of `stride` rows. With a stride of 1 it shares the rows' arrays."""
    stride = schedule.stride
    if stride == 1:
        return Subsample(rows.values, rows.cells, rows.epoch, labels, np.arange(rows.start, rows.start + len(labels)))
    stream, size = open_stream(key), (len(labels) + stride - 1) // stride
    values, cells = np.empty((size, rows.values.shape[1])), np.empty((size, rows.cells.shape[1]))
    sample = Subsample(values, cells, np.empty(size, np.int16), np.empty(size, np.int32), np.empty(size, np.int64))
    for at in range(size):
        row = at * stride + int(uniform(stream) * min(stride, len(labels) - at * stride))
        sample.epoch[at], sample.label[at], sample.number[at] = rows.epoch[row], labels[row], rows.start + row
        for i in range(values.shape[1]):
            values[at, i] = rows.values[row, i]
        for column in range(cells.shape[1]):
            cells[at, column] = rows.cells[row, column]
    return sample


@inline
def _random_index(stream: Stream, limit: int) -> int:
    return int(uniform(stream) * limit)


@helper
def _random_pairs(
    stream: Stream, moments: RowMoments, sample: Subsample, n_pairs: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw anchors without regard to the labels, and keep the pairs whose atoms no earlier pair has claimed.

    A move changes neither which rows it claims nor, therefore, which pairs are kept.
    """
    atoms, anchors = np.empty((n_pairs, 2), np.int64), np.empty((n_pairs, 2), np.int64)
    claimed, n_rows, kept = np.zeros(len(moments.size), np.int64), len(sample.label), 0
    for _ in range(n_pairs if n_rows > 1 else 0):
        first, second, nearest = _random_index(stream, n_rows), 0, np.inf
        for _ in range(1 << _random_index(stream, 4)):  # the nearest of a few, since distant clusters never merge
            other, distance = (first + 1 + _random_index(stream, n_rows - 1)) % n_rows, 0.0
            for i in range(sample.values.shape[1]):
                distance += abs(sample.values[first, i] - sample.values[other, i])
            if distance < nearest:
                second, nearest = other, distance
        one, two = sample.label[first], sample.label[second]
        if not (claimed[one] or claimed[two]):
            claimed[one] = claimed[two] = 1
            atoms[kept, 0], atoms[kept, 1], anchors[kept, 0], anchors[kept, 1] = one, two, first, second
            kept += 1
    return atoms[:kept], anchors[:kept]


@helper
def _promising_pairs(
    stream: Stream, work: Scratch, measure: MixingMeasure, moments: RowMoments, sample: Subsample, extras: Extras | None
) -> tuple[np.ndarray, np.ndarray]:
    """Give about half the clusters a partner with which a merge could succeed, and the others a split."""
    n_atoms = len(measure.jump)
    free, n_free = np.empty(n_atoms, np.int64), 0
    for atom in range(n_atoms):
        if used_epochs(moments.size[atom])[0] > 0:
            at = _random_index(stream, n_free + 1)
            free[n_free], n_free = free[at], n_free + 1
            free[at] = atom
    members, seen = np.empty((n_atoms, 2), np.int64), np.zeros(n_atoms, np.int64)
    for row in range(len(sample.label)):  # a reservoir of two rows for each atom
        atom = sample.label[row]
        at = seen[atom] if seen[atom] < 2 else _random_index(stream, seen[atom] + 1)
        seen[atom] += 1
        if at < 2:
            members[atom, at] = row
    atoms, anchors, kept = np.empty((n_atoms, 2), np.int64), np.full((n_atoms, 2), NO_ANCHOR, np.int64), 0
    while n_free > 0:
        n_free -= 1
        atom = partner = free[n_free]
        for at in range(min(n_free, _PARTNERS_TRIED) if uniform(stream) < 0.5 else 0):
            if _merge_gain(stream, work, measure, moments, atom, free[at], extras)[0] > 0.0:
                n_free -= 1
                partner, free[at] = free[at], free[n_free]
                break
        if partner != atom or seen[atom] >= 2:
            atoms[kept, 0], atoms[kept, 1] = atom, partner
            if partner == atom:
                anchors[kept, 0], anchors[kept, 1] = members[atom, 0], members[atom, 1]
            kept += 1
    return atoms[:kept], anchors[:kept]


# A cluster's factor in the posterior given U, by which splits and merges are judged.


@borrower
def _weigh(
    stream: Stream,
    work: Scratch,
    measure: MixingMeasure,
    moments: RowMoments,
    atom: int,
    is_new: bool,
    extras: Extras | None,
) -> Weighed:
    """`weigh_atom`, times the marginal likelihood of the atom's rows. Unless it `is_new`, it is the measure's atom."""
    birth, jump = (as_int(DRAW), 0.0) if is_new else (as_int(measure.birth[atom]), measure.jump[atom])
    evidence = log_evidence(work.filter, measure.base, moments, atom)
    if extras is not None:
        evidence += columns_evidence(work.renewals, extras.columns, measure.base.persistence, moments, atom)
        layer = measure.epoch_concentration
        if layer < np.inf:
            weight, birth, death, jump = weigh_layered_atom(
                stream, work.tables, moments.size[atom], birth, jump, layer, measure.latent, measure.parameters
            )
            return weight + evidence, birth, death, jump
    weight, birth, death = weigh_atom(stream, moments.size[atom], birth, measure.latent, measure.parameters)
    return weight + evidence, birth, death, jump


@kernel
def weigh_union(
    key: Key, measure: MixingMeasure, moments: RowMoments, first: int, second: int, is_new: bool, extras: Extras | None
) -> Weighed:
    """`_weigh` for the rows of two atoms together, or of one that is named twice."""
    stream, work, atom = open_stream(key), new_scratch(moments), first
    if first != second:
        atom = as_int(0)
        merged = new_moments(atom + 1, measure.points, moments.tally.shape[2])
        absorb(merged, atom, moments, first)
        absorb(merged, atom, moments, second)
        moments = merged
    return _weigh(stream, work, measure, moments, atom, is_new, extras)


@helper
def _merge_gain(
    stream: Stream,
    work: Scratch,
    measure: MixingMeasure,
    moments: RowMoments,
    first: int,
    second: int,
    extras: Extras | None,
) -> Weighed:
    """The log-ratio of the merged atom's weight to the two atoms'."""
    only = as_int(0)
    merged, apart = new_moments(only + 1, measure.points, moments.tally.shape[2]), 0.0
    for atom in (first, second):
        absorb(merged, only, moments, atom)
        apart += _weigh(stream, work, measure, moments, atom, as_bool(False), extras)[0]
    together, birth, death, jump = _weigh(stream, work, measure, merged, only, as_bool(True), extras)
    return together - apart, birth, death, jump
