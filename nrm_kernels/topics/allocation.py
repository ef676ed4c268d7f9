"""p(atoms of the tokens | cells, jumps): a cell's tokens are multinomial over its living atoms above the floor.

The atoms that get tokens then go from the order of the token step (by word) to that of their processes (by topic), and
back once they are drawn again.
"""

from typing import NamedTuple

import numpy as np

from nrm_kernels.core.branchless import choose, larger, smaller
from nrm_kernels.core.jit import inline, kernel
from nrm_kernels.core.lanes import LANES, load, prefetch, spans_holding
from nrm_kernels.core.random import Key, open_stream
from nrm_kernels.core.raw import Pointer, bit_count, lowest_bit, raw, wide
from nrm_kernels.core.single import fill_uniform
from nrm_kernels.process.records import Atoms, Usage
from nrm_kernels.topics.records import MAX_CELL_TOKENS, PINNED, AtomsByWord, Cells, new_atoms

# How an atom is used. Allocating goes all over memory, and a record costs one cache miss where columns cost four.
USE = np.dtype([("tokens", "i4"), ("portion", "i4"), ("first", "i2"), ("last", "i2")])
# An atom's tokens in one epoch. Its portions are a linked list that starts in its USE and ends with −1.
PORTION = np.dtype([("next", "i4"), ("epoch", "u2"), ("tokens", "u2")])
_BATCH = 2048  # uniforms drawn at once


class Allocation(NamedTuple):
    use: np.ndarray  # USE (atom)
    portions: np.ndarray  # PORTION


class _Scratch(NamedTuple):
    """For the word at hand."""

    start: np.ndarray  # int32 (topic): where its atoms begin
    stop: np.ndarray
    shared: np.ndarray  # int32: the cells that have a choice of atoms
    living: np.ndarray  # int32: those of one cell
    ends: np.ndarray  # float32: the running sums of their jumps
    uniforms: np.ndarray  # float32


@kernel
def remove_pinned(word_atoms: AtomsByWord, counted: Cells) -> None:
    """Take the tokens of pinned atoms out of the cells, in place."""
    atoms, cells, word, size = raw(word_atoms), raw(counted), 0, word_atoms.offsets[-1]
    for group in range(0, size, LANES):
        pins = _first(size - group) & ~(load(atoms.jump, group) > 0.0)
        while pins:
            pin, pins = group + lowest_bit(pins), pins & (pins - 1)
            while atoms.offsets[word + 1] <= pin:
                word += 1
            left, place = int(-atoms.jump[pin]), (atoms.birth[pin] << 16) + atoms.topic[pin]
            at, stop = int(cells.offsets[word]), cells.offsets[word + 1]
            while left > 0 and at < stop:
                found = load(cells.place, at) == place
                at += min(lowest_bit(found), LANES)
                if found and at < stop:
                    taken = min(left, cells.tokens[at])
                    cells.tokens[at], left, at = cells.tokens[at] - taken, left - taken, at + 1


def allocate(key: Key, atoms: AtomsByWord, cells: Cells, n_topics: int) -> Allocation:
    """Deal out the cells, which `remove_pinned` has been through. Pinned atoms get their pins' tokens back."""
    size = int(atoms.offsets[-1])
    room = size + int(cells.tokens.sum(dtype=np.uint32))
    allocation = Allocation(np.empty(size + 1, USE), np.empty(room + 1, PORTION))
    start, stop = np.full((2, n_topics), -1, np.int32)
    lists = np.empty(len(cells.place), np.int32), np.empty(size, np.int32), np.empty(size, np.float32)
    scratch = _Scratch(start, stop, *lists, np.empty(MAX_CELL_TOKENS + _BATCH, np.float32))
    n_portions = _deal(key, atoms, cells, scratch, allocation)
    if n_portions < 0:
        raise ValueError("a token's word has no living atom in its topic")
    return Allocation(allocation.use[:size], allocation.portions[:n_portions])


@kernel
def _deal(key: Key, word_atoms: AtomsByWord, counted: Cells, space: _Scratch, out: Allocation) -> int:
    """Returns how many portions there are. Most cells have one living atom, and are dealt without a branch."""
    atoms, cells, scratch, uses = raw(word_atoms), raw(counted), raw(space), (out.use, out.portions, len(out.use) - 1)
    stream, n_portions, unused = open_stream(key), 0, 0
    for word in range(len(counted.offsets) - 1):
        low, topic, start, owner, n_shared = atoms.offsets[word], -1, 0, 0, 0
        for atom in range(low, atoms.offsets[word + 1]):
            start, topic = choose(atoms.topic[atom] == topic, start, atom), int(atoms.topic[atom])
            scratch.start[topic], scratch.stop[topic] = start, atom + 1
            prefetch(atoms.birth, atom)
            prefetch(atoms.death, atom)
            use = out.use[np.uint64(atom)]
            use.tokens, use.portion, use.first, use.last = 0, -1, 0x7FFF, 0
            if atoms.jump[atom] < 0:
                n_portions = _give(uses, n_portions, owner, wide(atoms.birth[atom]), int(-atoms.jump[atom]))
            else:
                owner = atom
        for cell in range(cells.offsets[word], cells.offsets[word + 1]):
            epoch, topic, tokens = cells.place[cell] >> 16, cells.place[cell] & 0xFFFF, wide(cells.tokens[cell])
            start, stop = larger(scratch.start[topic], low), larger(scratch.stop[topic], low)
            living = _living(atoms, start, stop, epoch)
            is_only = bit_count(living) + 2 * (stop - start > LANES) == 1
            n_portions = _give(uses, n_portions, start + lowest_bit(living), epoch, choose(is_only, tokens, 0))
            scratch.shared[n_shared], n_shared = cell, n_shared + ((tokens > 0) & ~is_only)
        for number in range(n_shared):
            cell = scratch.shared[number]
            epoch, topic, tokens = cells.place[cell] >> 16, cells.place[cell] & 0xFFFF, wide(cells.tokens[cell])
            last = _list_living(atoms, scratch, larger(scratch.start[topic], low), wide(scratch.stop[topic]), epoch) - 1
            if last < 0:
                return -1
            if unused < tokens:
                unused = max(_BATCH, tokens + tokens % 2)
                fill_uniform(stream, space.uniforms[:unused])
            unused, left = unused - tokens, tokens
            for at in range(last):
                later = _count_above(scratch.uniforms, unused, tokens, scratch.ends[at] / scratch.ends[last])
                n_portions, left = _give(uses, n_portions, wide(scratch.living[at]), epoch, left - later), later
            n_portions = _give(uses, n_portions, wide(scratch.living[last]), epoch, left)
    return n_portions


@inline
def _list_living(atoms: AtomsByWord, scratch: _Scratch, start: int, stop: int, epoch: int) -> int:
    size, total = 0, np.float32(0.0)
    for group in range(start, stop, LANES):
        living = _living(atoms, group, stop, epoch)
        while living:
            atom, living = group + lowest_bit(living), living & (living - 1)
            total += atoms.jump[atom]
            scratch.living[size], scratch.ends[size], size = atom, total, size + 1
    return size


@inline
def _count_above(values: Pointer, start: int, size: int, limit: np.float32) -> int:
    count = 0
    while size > LANES:
        count, start, size = count + bit_count(load(values, start) > limit), start + LANES, size - LANES
    return count + bit_count(_first(size) & (load(values, start) > limit))


@inline
def _living(atoms: AtomsByWord, start: int, stop: int, epoch: int) -> int:
    """A bit for each of the next LANES atoms before `stop` that can take a token in this epoch."""
    inside = _first(stop - start) & spans_holding(atoms.birth, atoms.death, start, epoch, LANES)
    return inside & (load(atoms.jump, start) > 0.0)


@inline
def _first(lanes: int) -> int:
    return (1 << smaller(lanes, LANES)) - 1


@inline
def _give(uses: tuple[np.ndarray, np.ndarray, int], n_portions: int, atom: int, epoch: int, tokens: int) -> int:
    """A portion of no tokens goes to a spare record, which saves a branch."""
    records, portions, spare = uses
    use, portion = records[np.uint64(choose(tokens > 0, atom, spare))], portions[np.uint64(n_portions)]
    portion.next, portion.epoch, portion.tokens = use.portion, epoch, tokens
    use.tokens, use.portion = use.tokens + tokens, n_portions
    use.first, use.last = smaller(use.first, epoch), larger(use.last, epoch)
    return n_portions + (tokens > 0)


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
