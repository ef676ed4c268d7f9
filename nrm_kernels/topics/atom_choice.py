"""Given their topics, seating a block's tokens on word atoms, and counting each atom's use."""

import numpy as np

from nrm_kernels.chain.records import Usage
from nrm_kernels.jit import helper
from nrm_kernels.random import Stream, uniform
from nrm_kernels.raw import Pointer, bit_length, lowest_bit, raw
from nrm_kernels.topics.lanes import ATOM_LANES, LANES, lanes_alive, pick_atom, prefetch
from nrm_kernels.topics.records import AtomTable, Block

_AHEAD = 24  # tokens between asking for an atom's jump and reading it


@helper
def draw_atoms(
    stream: Stream,
    block: Block,
    tokens: np.ndarray,
    token_topic: np.ndarray,
    atoms: AtomTable,
    n_topics: int,
    token_atom: np.ndarray,
) -> None:
    """Seat `tokens`, in rising order, on living atoms of their topics and words, in proportion to the jumps."""
    undecided = np.empty(2 * (len(tokens) + _AHEAD + 1), np.int32)
    count = _seat_on_first(block, tokens, token_topic, atoms, np.empty(2 * n_topics, np.int32), token_atom, undecided)
    undecided[2 * count : 2 * (count + _AHEAD)] = 0
    _choose(stream, block, atoms, undecided, count, token_atom)


@helper
def _seat_on_first(
    block: Block,
    tokens: np.ndarray,
    token_topic: np.ndarray,
    atoms: AtomTable,
    ranges: np.ndarray,
    token_atom: np.ndarray,
    undecided: np.ndarray,
) -> int:
    """Many tokens have one candidate. The others are listed as (token, end of its candidates), and counted."""
    documents, epochs, topics, seated = raw(block.document), raw(block.epoch), raw(token_topic), raw(token_atom)
    atom_topics, births, deaths = raw(atoms.topic), raw(atoms.birth), raw(atoms.death)
    run_word, run_stop, offsets = raw(block.run_word), raw(block.run_stop), raw(atoms.offsets)
    bounds, listed = raw(ranges), raw(undecided)
    run = word_stop = count = 0
    for at in range(len(tokens)):
        token = np.uint32(tokens[at])
        if token >= word_stop:
            while run_stop[run] <= token:
                run += 1
            word = run_word[run]
            while run + 1 < len(block.run_word) and run_word[run + 1] == word:
                run += 1
            word_stop, low, high = run_stop[run], offsets[word], offsets[word + 1]
            for atom in range(low, high):
                mirror = high - 1 - (atom - low)
                bounds[2 * int(atom_topics[mirror])], bounds[2 * int(atom_topics[atom]) + 1] = mirror, atom + 1
        first, end = int(bounds[2 * int(topics[token])]), int(bounds[2 * int(topics[token]) + 1])
        if end - first <= 2 * LANES:
            alive = lanes_alive(births, deaths, first, epochs[documents[token]]) & ((1 << (end - first)) - 1)
            alive |= alive == 0  # cannot happen in a valid state, and must not lead outside the table
            first, end = first + lowest_bit(alive), first + bit_length(alive)
        seated[token], listed[2 * count], listed[2 * count + 1] = first, token, end
        count += end - first > 1
    return count


@helper
def _choose(
    stream: Stream, block: Block, atoms: AtomTable, undecided: np.ndarray, count: int, token_atom: np.ndarray
) -> None:
    documents, epochs, seated, listed = raw(block.document), raw(block.epoch), raw(token_atom), raw(undecided)
    births, deaths, jumps = raw(atoms.birth), raw(atoms.death), raw(atoms.jump)
    for at in range(count):
        prefetch(jumps, seated[listed[2 * (at + _AHEAD)]])
        token, end = listed[2 * at], listed[2 * at + 1]
        first, epoch, u = seated[token], epochs[documents[token]], uniform(stream)
        chosen = pick_atom(births, deaths, jumps, first, end - first, epoch, u) if end - first <= ATOM_LANES else 0
        seated[token] = (
            first + lowest_bit(chosen) if chosen else _pick_among_many(births, deaths, jumps, first, end, epoch, u)
        )


@helper
def _pick_among_many(
    births: Pointer, deaths: Pointer, jumps: Pointer, first: int, end: int, epoch: int, u: float
) -> int:
    total, chosen = 0.0, first
    for atom in range(first, end):
        total += jumps[atom] * ((births[atom] <= epoch) & (epoch <= deaths[atom]))
    left = u * total
    for atom in range(first, end):
        alive = (births[atom] <= epoch) & (epoch <= deaths[atom])
        chosen = atom if alive & (left >= 0.0) else chosen
        left -= jumps[atom] * alive
    return chosen


@helper
def count_atoms(block: Block, atoms: np.ndarray, usage: Usage) -> None:
    documents, epochs, seated = raw(block.document), raw(block.epoch), raw(atoms)
    draws, firsts, lasts = raw(usage.draws), raw(usage.first), raw(usage.last)
    for token in range(len(atoms)):
        atom, epoch = seated[token], epochs[documents[token]]
        draws[atom] += 1
        firsts[atom], lasts[atom] = min(firsts[atom], epoch), max(lasts[atom], epoch)
