"""Moving word atoms between the order of the token step (by word) and that of their processes (by topic)."""

from typing import NamedTuple

import numpy as np

from nrm_kernels.core.branchless import choose
from nrm_kernels.core.jit import inline, kernel
from nrm_kernels.core.raw import raw, wide
from nrm_kernels.process.records import Atoms, Usage
from nrm_kernels.topics.allocation import Allocation
from nrm_kernels.topics.records import PINNED, AtomsByWord, new_atoms


class Occupied(NamedTuple):
    """The atoms that hold tokens, by topic and then by word."""

    atoms: Atoms
    word: np.ndarray  # int32
    usage: Usage
    portion: np.ndarray  # int32: the first of its `portions`
    portions: np.ndarray


def take_occupied(atoms: AtomsByWord, allocation: Allocation, moved_to: np.ndarray, n_topics: int) -> Occupied:
    """Topic k of `atoms` becomes topic `moved_to[k]`."""
    found, sizes = np.empty(len(allocation.use) + 1, np.int64), np.zeros(len(moved_to), np.int64)
    found = found[: _find_occupied(atoms, allocation.use, found, sizes)]
    offsets = np.zeros(n_topics + 1, np.int64)
    offsets[1:] = np.bincount(moved_to, sizes, n_topics).cumsum()
    (birth, death, first, last), (word, tokens, portion) = (
        np.empty((4, len(found)), "i2"),
        np.empty((3, len(found)), "i4"),
    )
    lives = Atoms(offsets, birth, death, np.empty(len(found)))
    occupied = Occupied(lives, word, Usage(tokens, first, last), portion, allocation.portions)
    _place_by_topic(atoms, allocation.use, found, offsets[moved_to], occupied)
    return occupied


@kernel
def _find_occupied(word_atoms: AtomsByWord, uses: np.ndarray, found: np.ndarray, per_topic: np.ndarray) -> int:
    """List (word << 32) + atom for each atom with tokens, and return how many there are."""
    atoms, out, sizes, size = raw(word_atoms), raw(found), raw(per_topic), 0
    for word in range(len(word_atoms.offsets) - 1):
        for atom in range(atoms.offsets[word], atoms.offsets[word + 1]):
            is_used = uses[np.uint64(atom)].tokens > 0
            sizes[atoms.topic[atom]] += is_used
            out[size], size = (word << 32) + atom, size + is_used
    return size


@kernel
def _place_by_topic(
    word_atoms: AtomsByWord, uses: np.ndarray, found: np.ndarray, cursor: np.ndarray, occupied: Occupied
) -> None:
    atoms, places, out = raw(word_atoms), raw(cursor), raw(occupied)
    for entry in found:
        word, atom = entry >> 32, entry & 0xFFFFFFFF
        to, use = places[atoms.topic[atom]], uses[np.uint64(atom)]
        places[atoms.topic[atom]] += 1
        out.word[to], out.atoms.birth[to], out.atoms.death[to] = word, atoms.birth[atom] % PINNED, atoms.death[atom]
        out.usage.draws[to], out.usage.first[to], out.usage.last[to] = use.tokens, use.first, use.last
        out.portion[to] = use.portion


def list_by_word(
    occupied: Occupied, empty: Atoms, empty_word: np.ndarray, n_words: int, floors: np.ndarray
) -> AtomsByWord:
    """Sort the atoms, and pin those at or under their floor."""
    sizes = np.zeros(n_words, np.int32)
    _count_by_word(occupied, empty_word, floors, sizes)
    offsets = np.append(np.int32(0), np.cumsum(sizes, dtype=np.int32))
    atoms = new_atoms(offsets, offsets[-1])
    _place_by_word(occupied, empty, empty_word, floors, offsets.copy(), atoms)
    return atoms


@kernel
def _count_by_word(taken: Occupied, empty_word: np.ndarray, floors: np.ndarray, sizes: np.ndarray) -> None:
    occupied, per_word = raw(taken), raw(sizes)
    for word in empty_word:
        per_word[word] += 1
    for topic in range(len(floors)):
        for atom in range(occupied.atoms.offsets[topic], occupied.atoms.offsets[topic + 1]):
            is_pinned, is_spread = occupied.atoms.jump[atom] <= floors[topic], _is_spread(occupied.usage, atom)
            per_word[occupied.word[atom]] += 1 + (is_pinned & ~is_spread)
            portion = choose(is_pinned & is_spread, occupied.portion[atom], -1)
            while portion >= 0:
                per_word[occupied.word[atom]] += 1
                portion = taken.portions[portion].next


@kernel
def _place_by_word(
    taken: Occupied,
    drawn: Atoms,
    drawn_word: np.ndarray,
    floors: np.ndarray,
    cursor: np.ndarray,
    atoms: AtomsByWord,
) -> None:
    occupied, empty, empty_word, places, out = raw(taken), raw(drawn), raw(drawn_word), raw(cursor), raw(atoms)
    for topic in range(len(floors)):
        floor = floors[topic]
        for atom in range(occupied.atoms.offsets[topic], occupied.atoms.offsets[topic + 1]):
            word, jump = occupied.word[atom], occupied.atoms.jump[atom]
            birth = occupied.atoms.birth[atom] + PINNED * (jump <= floor)
            _append(out, places, word, topic, birth, wide(occupied.atoms.death[atom]), jump)
            if jump > floor:
                continue
            portion, first = occupied.portion[atom], wide(occupied.usage.first[atom])
            if not _is_spread(occupied.usage, atom):
                portion = -1
                _append(out, places, word, topic, first, first, -np.float64(occupied.usage.draws[atom]))
            while portion >= 0:
                held = taken.portions[portion]
                _append(out, places, word, topic, wide(held.epoch), wide(held.epoch), -np.float64(held.tokens))
                portion = held.next
        for atom in range(empty.offsets[topic], empty.offsets[topic + 1]):
            birth, death = wide(empty.birth[atom]), wide(empty.death[atom])
            _append(out, places, empty_word[atom], topic, birth, death, np.float64(empty.jump[atom]))


@inline
def _is_spread(usage: Usage, atom: int) -> bool:
    """An atom that is used in one epoch needs no look at its portions, which would miss the cache."""
    return usage.first[atom] < usage.last[atom]


@inline
def _append(out: AtomsByWord, cursor: np.ndarray, word: int, topic: int, birth: int, death: int, jump: float) -> None:
    to = cursor[word]
    cursor[word] += 1
    out.topic[to], out.birth[to], out.death[to], out.jump[to] = topic, birth, death, jump


def living_in(atoms: AtomsByWord, epochs: range) -> AtomsByWord:
    """Those that are alive in any of these epochs, without padding."""
    kept = new_atoms(np.zeros_like(atoms.offsets), atoms.offsets[-1])
    _copy_living(atoms, epochs.start, min(epochs.stop, PINNED) - 1, kept)
    return AtomsByWord(kept.offsets, *(column[: kept.offsets[-1]] for column in kept[1:]))


@kernel
def _copy_living(word_atoms: AtomsByWord, first: int, last: int, kept: AtomsByWord) -> None:
    atoms, out, size = raw(word_atoms), raw(kept), 0
    for word in range(len(word_atoms.offsets) - 1):
        for atom in range(atoms.offsets[word], atoms.offsets[word + 1]):
            birth, death = atoms.birth[atom], atoms.death[atom]
            out.topic[size], out.birth[size], out.death[size] = atoms.topic[atom], birth, death
            out.jump[size] = atoms.jump[atom]
            size += choose((birth <= last) & (death >= first), 1, 0)
        out.offsets[word + 1] = size
