"""Cutting word atoms into shards, and putting them together again."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnrm.topics.state import Shard
from nrm_kernels.process.records import Atoms
from nrm_kernels.topics.allocation import living_in
from nrm_kernels.topics.records import LOWEST_FLOOR, AtomsByWord, new_atoms

SPARE_JUMP = 2 * LOWEST_FLOOR  # such an atom takes a token only where no other lives
_WORK_POWER = 0.75  # a word's cells and atoms grow more slowly than its tokens


class AtomTable(NamedTuple):
    """Word atoms as plain columns."""

    word: np.ndarray
    topic: np.ndarray
    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "AtomTable":
        return AtomTable(*(column[rows] for column in self))


def concatenate(parts: Sequence[AtomTable]) -> AtomTable:
    return AtomTable(*map(np.concatenate, zip(*parts, strict=True)))


def cut_words(word_counts: np.ndarray, n_shards: int) -> np.ndarray:
    """Ranges of words with about equal work, none of them empty."""
    work, numbers = np.cumsum((word_counts + 1.0) ** _WORK_POWER), np.arange(n_shards + 1)
    cuts = np.searchsorted(work, numbers * (work[-1] / n_shards)) - numbers
    cuts[0], cuts[-1] = 0, len(work)
    return np.clip(np.maximum.accumulate(cuts), 0, len(work) - n_shards) + numbers


def sort_by_word(atoms: AtomTable, words: range) -> AtomsByWord:
    """The atoms of these words. Those of one word and topic keep their order."""
    atoms = atoms.take((words.start <= atoms.word) & (atoms.word < words.stop))
    atoms = atoms.take(np.argsort((atoms.word.astype(np.int64) << 16) + atoms.topic, kind="stable"))
    return _listed(np.searchsorted(atoms.word, np.arange(words.start, words.stop + 1)), [atoms[1:]])


def _listed(offsets: np.ndarray, parts: Sequence[Sequence[np.ndarray]]) -> AtomsByWord:
    size = offsets[-1]
    listed = new_atoms(offsets.astype(np.int32), size)
    for out, columns in zip(listed[1:], zip(*parts, strict=True), strict=True):
        np.concatenate(columns, out=out[:size], casting="unsafe")
    return listed


def rough_shard(atoms: AtomTable, words: range) -> Shard:
    """A shard of atoms that no sweep has drawn. Nothing is pinned, and nothing counts as occupied yet."""
    listed = sort_by_word(atoms._replace(jump=np.maximum(atoms.jump, SPARE_JUMP)), words)
    none = Atoms(np.zeros(1, np.int64), np.zeros(0, np.int16), np.zeros(0, np.int16), np.zeros(0))
    return Shard(listed, none, np.zeros(0, np.int32), np.zeros(0, np.int32))


def rough_shards(atoms: AtomTable, cuts: np.ndarray) -> list[Shard]:
    return [rough_shard(atoms, range(*ends)) for ends in pairwise(cuts)]


def occupied_atoms(shard: Shard) -> AtomTable:
    """Those that hold tokens, in the order of `shard.tokens`."""
    atoms = shard.occupied
    topic = np.repeat(np.arange(len(atoms.offsets) - 1, dtype=np.uint16), np.diff(atoms.offsets))
    return AtomTable(shard.word, topic, atoms.birth, atoms.death, atoms.jump)


def pooled_atoms(n_levels: int, shard: Shard, private: Shard | None) -> tuple[AtomTable, np.ndarray, np.ndarray]:
    """Both parts' occupied atoms by topic and word, their tokens, and their wordings: 0, or 1 + the level."""
    ours = occupied_atoms(shard)
    if private is None:
        return ours, shard.tokens, np.zeros_like(ours.topic)
    theirs = occupied_atoms(private)
    topic, level = np.divmod(theirs.topic, np.uint16(n_levels))
    atoms = concatenate([ours, theirs._replace(topic=topic)])
    wording = np.concatenate([np.zeros_like(ours.topic), level + np.uint16(1)])
    order = np.argsort((atoms.topic.astype(np.int64) << 32) + atoms.word, kind="stable")
    return atoms.take(order), np.concatenate([shard.tokens, private.tokens])[order], wording[order]


def listed_for(block_epochs: np.ndarray, blocks: range, shards: dict[int, Shard]) -> Iterator[AtomsByWord]:
    """What the tokens of these blocks need of some shards."""
    ends = block_epochs[blocks.start : blocks.stop]
    for shard in shards.values():
        yield (
            shard.listed
            if len(ends) == len(block_epochs)
            else living_in(shard.listed, range(ends.min(), ends.max() + 1))
        )


def join_listed(*groups: Iterable[AtomsByWord]) -> AtomsByWord:
    parts = [part for group in groups for part in group]
    starts = np.cumsum([0, *(part.offsets[-1] for part in parts)])
    offsets = np.concatenate([[0], *(start + part.offsets[1:] for start, part in zip(starts, parts, strict=False))])
    return _listed(offsets, [[column[: part.offsets[-1]] for column in part[1:]] for part in parts])
