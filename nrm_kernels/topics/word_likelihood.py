"""One word's probability φ under each topic, followed from epoch to epoch through its atoms' births and deaths.

φ_kt = W_kt / Z_kt, where W sums the jumps of the word's living atoms above the floor. It is 0 in a cell with a pin.
"""

from typing import NamedTuple

import numpy as np

from nrm_kernels.core.branchless import choose, smaller
from nrm_kernels.core.jit import inline
from nrm_kernels.core.lanes import (
    LANES,
    LOOK_UP_STEP,
    aligned_zeros,
    last_lane,
    load,
    prefetch,
    repeated,
    running_sums,
    spans_holding,
    store,
)
from nrm_kernels.core.random import Key, short_uniform
from nrm_kernels.core.raw import Pointer, bit_length, lowest_bit
from nrm_kernels.topics.records import AtomsByWord, EpochWeights

NEVER = 0x7FFF  # an epoch in which no atom lives
_GROUP = 64  # atoms whose lives are tested at once
_AHEAD = 256
_UNITS = np.float32(2.0**44)  # jumps are added and removed as integers, so a topic with no living atom has zero


class WordLikelihood(NamedTuple):
    """By topic, for the current word and epoch. Jumps, and so all weights, are in units of 2^−44."""

    width: int
    inverse_total: np.ndarray  # those of `EpochWeights`, flat
    share: np.ndarray
    units: np.ndarray  # int64: W
    pins: np.ndarray  # int32
    total: np.ndarray  # float32: W, or 0 with a pin
    chance: np.ndarray  # float32: φ
    columns: np.ndarray  # float32: running sums of π φ down each lane, and then across the lanes' totals


def new_likelihood(weights: EpochWeights) -> WordLikelihood:
    width = weights.share.shape[1]
    padded = max(width + -width % LOOK_UP_STEP, 2 * LOOK_UP_STEP)
    floats = aligned_zeros(3 * padded + LANES)
    flat, sums = (weights.inverse_total.ravel(), weights.share.ravel()), (np.zeros(width, "i8"), np.zeros(width, "i4"))
    return WordLikelihood(width, *flat, *sums, floats, floats[padded:], floats[2 * padded :])


@inline
def forget_word(likelihood: WordLikelihood) -> None:
    for topic in range(likelihood.width):
        likelihood.units[topic], likelihood.pins[topic], likelihood.total[topic] = 0, 0, 0.0


@inline
def prefetch_atoms(atoms: AtomsByWord, word: int) -> None:
    """Ask for as many atoms as the word has, a little further on. The processor does not see that pattern."""
    for atom in range(atoms.offsets[word] + _AHEAD, atoms.offsets[word + 1] + _AHEAD + LANES, 2 * LANES):
        prefetch(atoms.topic, atom)
        prefetch(atoms.birth, atom)
        prefetch(atoms.death, atom)
        prefetch(atoms.jump, atom)
        prefetch(atoms.jump, atom + LANES)


@inline
def advance(likelihood: WordLikelihood, atoms: AtomsByWord, word: int, before: int, epoch: int) -> None:
    """Apply the births and deaths of the word's atoms between two epochs."""
    stop = atoms.offsets[word + 1]
    for group in range(atoms.offsets[word], stop, _GROUP):
        now = spans_holding(atoms.birth, atoms.death, group, epoch, _GROUP)
        changed = now ^ spans_holding(atoms.birth, atoms.death, group, before, _GROUP)
        changed &= choose(stop - group >= _GROUP, -1, (1 << (stop - group & 63)) - 1)
        while changed:
            at, changed = lowest_bit(changed), changed & (changed - 1)
            topic, jump, sign = atoms.topic[group + at], atoms.jump[group + at], 2 * (now >> at & 1) - 1
            likelihood.units[topic] += sign * int(jump * _UNITS)
            likelihood.pins[topic] += sign * (jump < 0)
            likelihood.total[topic] = choose(likelihood.pins[topic] == 0, likelihood.units[topic], 0)


@inline
def weigh_topics(likelihood: WordLikelihood, epoch: int) -> np.float32:
    """Bring `chance` and `columns` up to date, and return Σ π φ."""
    column, row = repeated(np.float32(0.0)), epoch * likelihood.width
    for topic in range(0, likelihood.width, LANES):
        chance = load(likelihood.total, topic) * load(likelihood.inverse_total, row + topic)
        column = column + chance * load(likelihood.share, row + topic)
        store(likelihood.chance, topic, chance)
        store(likelihood.columns, topic, column)
    across = running_sums(column)
    store(likelihood.columns, likelihood.width, across)
    return last_lane(across)


@inline
def draw_topic(noise: Key, likelihood: WordLikelihood) -> int:
    """Draw in proportion to π φ: a lane by its total, then a topic down that lane. −1 if every weight underflowed."""
    columns, width = likelihood.columns, likelihood.width
    possible, across = load(columns, width - LANES) > 0.0, load(columns, width)
    if not possible:
        return -1
    above = possible & (across > short_uniform(noise) * last_lane(across))
    return draw_down_lane(noise, columns, width, smaller(lowest_bit(above), bit_length(possible) - 1))


@inline
def draw_down_lane(noise: Key, columns: Pointer, size: int, lane: int) -> int:
    """Draw an entry of one lane from the running sums down it, by the upper half of `noise`."""
    entry, total = lane, columns[size - LANES + lane]
    target = short_uniform(noise >> np.uint64(32)) * total
    for at in range(lane, size - LANES, LANES):
        entry += LANES * ((columns[at] <= target) & (columns[at] < total))
    return entry
