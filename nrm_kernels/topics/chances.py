"""One word's chance under each topic, followed from epoch to epoch through its atoms' births and deaths."""

from typing import NamedTuple

import numpy as np

from nrm_kernels.jit import helper, inline
from nrm_kernels.lanes import (
    LANES,
    LOOK_UP_STEP,
    SPAN_LANES,
    aligned,
    last_lane,
    load,
    repeated,
    running_sums,
    spans_holding,
    store,
)
from nrm_kernels.random import Key, short_uniform
from nrm_kernels.raw import Pointer, bit_length, lowest_bit, reinterpret
from nrm_kernels.topics.records import AtomTable, Menu

NEVER = 0x7FFF  # an epoch in which no atom lives
_UNITS = 2.0**44  # jumps are added and removed as integers, so a topic with no living atom has exactly zero
_ATOM_BITS = 0xFFFFFFFF


class Chances(NamedTuple):
    """By topic, for the current word and epoch. Jumps, and so all weights, are in units of 2^−44."""

    width: int
    inverse_total: np.ndarray  # the menu's, flat
    share: np.ndarray  # likewise
    units: np.ndarray  # int64: the sum of the living jumps
    total: np.ndarray  # float32: the same
    leader: np.ndarray  # int64: an atom, most often the largest living one, and above it its jump, or 0 once it died
    chance: np.ndarray  # float32: φ
    columns: np.ndarray  # float32: running sums of π φ down each lane, and then across the lanes' totals


@helper
def new_chances(menu: Menu) -> Chances:
    width = menu.share.shape[1]
    padded = width + -width % LOOK_UP_STEP
    floats = aligned(3 * padded + LANES).view(np.float32)
    floats[:] = 0.0
    units, leader, flat = np.zeros(width, np.int64), np.zeros(width, np.int64), menu.inverse_total.ravel()
    return Chances(width, flat, menu.share.ravel(), units, floats, leader, floats[padded:], floats[2 * padded :])


@inline
def forget_word(chances: Chances) -> None:
    for topic in range(chances.width):
        chances.units[topic], chances.total[topic], chances.leader[topic] = 0, 0.0, 0


@inline
def advance(chances: Chances, atoms: AtomTable, word: int, before: int, epoch: int) -> None:
    """Apply the births and deaths of the word's atoms between two epochs."""
    units, total, leader, stop = chances.units, chances.total, chances.leader, atoms.offsets[word + 1]
    for group in range(atoms.offsets[word], stop, 2 * SPAN_LANES):
        ours = -1 if stop - group >= 2 * SPAN_LANES else (1 << (stop - group)) - 1
        now, then = _living(atoms, group, epoch) & ours, _living(atoms, group, before) & ours
        dying, born = then & ~now, now & ~then
        while dying:  # first, so that an atom can succeed a larger one as the leader
            atom, dying = group + lowest_bit(dying), dying & (dying - 1)
            topic = atoms.topic[atom]
            units[topic] -= int(atoms.jump[atom] * _UNITS)
            total[topic] = units[topic]
            leader[topic] = atom if leader[topic] & _ATOM_BITS == atom else leader[topic]
        while born:
            atom, born = group + lowest_bit(born), born & (born - 1)
            topic, size = atoms.topic[atom], int(atoms.jump[atom] * _UNITS)
            units[topic] += size
            total[topic] = units[topic]
            leader[topic] = max(leader[topic], (reinterpret(np.float32(size)) << 32) + atom)


@inline
def _living(atoms: AtomTable, at: int, epoch: int) -> int:
    low = spans_holding(atoms.birth, atoms.death, at, epoch)
    return low | spans_holding(atoms.birth, atoms.death, at + SPAN_LANES, epoch) << SPAN_LANES


@inline
def weigh_topics(chances: Chances, epoch: int) -> np.float32:
    """Bring `chance` and `columns` up to date, and return Σ π φ."""
    column, row = repeated(np.float32(0.0)), epoch * chances.width
    for topic in range(0, chances.width, LANES):
        chance = load(chances.total, topic) * load(chances.inverse_total, row + topic)
        column = column + chance * load(chances.share, row + topic)
        store(chances.chance, topic, chance)
        store(chances.columns, topic, column)
    across = running_sums(column)
    store(chances.columns, chances.width, across)
    return last_lane(across)


@inline
def draw_topic(noise: Key, chances: Chances) -> int:
    """Draw in proportion to π φ: a lane by its total, then a topic down that lane. −1 if every weight underflowed."""
    columns, bottom, across = chances.columns, chances.width - LANES, load(chances.columns, chances.width)
    possible = load(columns, bottom) > 0.0
    if not possible:
        return -1
    above = possible & (across > short_uniform(noise) * last_lane(across))
    return draw_down_lane(noise, columns, chances.width, min(lowest_bit(above), bit_length(possible) - 1))


@inline
def draw_down_lane(noise: Key, columns: Pointer, size: int, lane: int) -> int:
    """Draw a cell of one lane from the running sums down it, by the upper half of `noise`."""
    cell, total = lane, columns[size - LANES + lane]
    target = short_uniform(noise >> np.uint64(32)) * total
    for at in range(lane, size - LANES, LANES):
        cell += LANES * ((columns[at] <= target) & (columns[at] < total))
    return cell


@inline
def offer_leader(noise: Key, chances: Chances, topic: int) -> tuple[int, bool]:
    """The topic's leading atom, and whether a draw in proportion to the jumps passes it over."""
    jump = reinterpret(np.int32(chances.leader[topic] >> 32))
    return chances.leader[topic] & _ATOM_BITS, short_uniform(noise) * chances.total[topic] >= jump
