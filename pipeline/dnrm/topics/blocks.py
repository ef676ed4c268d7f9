"""Cutting a corpus into blocks by a rule that looks only at the data, and loading them."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from dnrm.store.parts import StoredData
from dnrm.store.store import Store
from dnrm.topics.state import Partition
from nrm_kernels.topics.blocks import build_block, gather_tokens, token_words
from nrm_kernels.topics.records import MAX_BLOCK_DOCUMENTS, Block

# Every block walks through the atoms once, so blocks are large. There are at least four, for the threads.
BLOCK_TOKENS = 600_000
_WORDS_PER_BLOCK = 10_000  # a vocabulary beyond this makes blocks larger in proportion
_LARGEST_BLOCK = 8_000_000  # unless that makes too many: sorting a block takes 30 bytes a token
_WORKER_BLOCKS = 5  # or too few for the workers: up to sixteen get a block of this many times BLOCK_TOKENS
_BLOCK_DOCUMENTS = 32_000
_MOST_BLOCKS = 256
_RUN_WORK = 5.0  # preparing a word's chances in an epoch costs as much as seating this many tokens
# Stores depend on this: the most tokens and documents in a block that joins those of several updates. They are joined
# because every block walks through all atoms.
JOINED_SIZE = 150_000, 32_000


class Place(NamedTuple):
    """Where some documents' tokens lie."""

    part: int
    offsets: np.ndarray


class Documents(NamedTuple):
    """Some documents of one part of the corpus."""

    part: int
    start: np.ndarray  # of each one's tokens, in the part
    length: np.ndarray

    @classmethod
    def of(cls, part: int, offsets: np.ndarray, rows: np.ndarray) -> Self:
        return cls(part, offsets[rows], (offsets[rows + 1] - offsets[rows]).astype(np.int32))


class BlockPlan(NamedTuple):
    """One block's documents, which are those of its `pieces`, end to end."""

    pieces: tuple[Documents, ...]
    landmarks: tuple[Documents, ...]  # the same documents' landmark tokens
    first_document: int  # in the order of all blocks
    row: np.ndarray  # in the whole corpus
    length: np.ndarray  # in both kinds of token
    epoch: np.ndarray

    @property
    def part(self) -> int:
        """The newest that it has documents of."""
        return self.pieces[-1].part

    def with_empty(self, rows: np.ndarray, epochs: np.ndarray) -> "BlockPlan":
        """With further documents, all of whose tokens are `Uses`."""
        none = (Documents(self.part, *np.zeros((2, len(rows)), np.int32)),)
        further = BlockPlan(none, none, 0, rows, none[0].length, epochs.astype(np.int16))
        return joined_plan([self, further]) if len(rows) else self

    def keeping(self, stays: np.ndarray) -> "BlockPlan":
        """Without the other documents."""
        if stays.all():
            return self
        masks = np.split(stays, np.cumsum([len(piece.length) for piece in self.pieces[:-1]], dtype=int))
        pieces, landmarks = (
            tuple(
                Documents(part, start[own], length[own]) for (part, start, length), own in zip(each, masks, strict=True)
            )
            for each in (self.pieces, self.landmarks)
        )
        return BlockPlan(pieces, landmarks, self.first_document, self.row[stays], self.length[stays], self.epoch[stays])


def cut_blocks(offsets: np.ndarray, epochs: np.ndarray, n_words: int) -> list[int]:
    """Where a part's blocks begin, after the first. The store keeps this, so a new rule spoils no checkpoint."""
    lengths = np.diff(offsets)
    order = _order(lengths, epochs)
    return _cuts(lengths[order], epochs[order], n_words).tolist() if len(order) else []


def _order(lengths: np.ndarray, epochs: np.ndarray) -> np.ndarray:
    order = np.flatnonzero(lengths)
    return order[np.argsort(epochs[order], kind="stable")]


def plan_blocks(
    parts: list[tuple[np.ndarray, np.ndarray]], cuts: list[list[int]], landmarks: Mapping[int, Place] = {}
) -> list[BlockPlan]:
    """Plan the blocks of each part, given as its documents' token offsets and epochs, and its `cut_blocks`.

    Documents are taken in order of epoch, and empty ones are left out. A new part adds blocks and
    changes none of the earlier ones. Some parts have further tokens, their `landmarks`.
    """
    plans: list[BlockPlan] = []
    first_row = first_document = 0
    for part, (offsets, epochs) in enumerate(parts):
        further = landmarks.get(part, Place(part, np.zeros_like(offsets)))
        lengths = np.diff(offsets + further.offsets).astype(np.int32)
        order = _order(lengths, epochs)
        for rows in np.split(order, cuts[part]) if len(order) else []:
            epoch = epochs[rows].astype(np.int16)
            words, near = Documents.of(part, offsets, rows), Documents.of(*further, rows)
            plans.append(BlockPlan((words,), (near,), first_document, first_row + rows, lengths[rows], epoch))
            first_document += len(rows)
        first_row += len(lengths)
    return plans


def joined_plan(plans: list[BlockPlan]) -> BlockPlan:
    if len(plans) == 1:
        return plans[0]
    pieces, landmarks, firsts, *columns = zip(*plans, strict=True)
    return BlockPlan(sum(pieces, ()), sum(landmarks, ()), firsts[0], *map(np.concatenate, columns))


def document_work(lengths: np.ndarray, epochs: np.ndarray, n_words: int) -> np.ndarray:
    """Roughly what each document adds to a sweep, in tokens. Those of a small epoch share few of their words."""
    runs_per_token = n_words / (np.bincount(epochs, lengths) + 3 * n_words)
    return lengths * (1.0 + _RUN_WORK * runs_per_token[epochs])


def _cuts(lengths: np.ndarray, epochs: np.ndarray, n_words: int) -> np.ndarray:
    """Blocks of equal work, a power of two in number so that they divide evenly among the usual worker counts."""
    n_tokens, ends = lengths.sum(), np.cumsum(document_work(lengths, epochs, n_words))
    size = min(BLOCK_TOKENS * max(n_words / _WORDS_PER_BLOCK, 1), _LARGEST_BLOCK)
    for_workers = max(min(4 * n_tokens / BLOCK_TOKENS, 4), min(n_tokens / (_WORKER_BLOCKS * BLOCK_TOKENS), 16))
    wanted = max(n_tokens / size, len(lengths) / _BLOCK_DOCUMENTS, for_workers)
    n_blocks = min(2 ** max(0, math.ceil(math.log2(wanted))), _MOST_BLOCKS)
    cuts = np.searchsorted(ends, np.linspace(0, ends[-1], n_blocks + 1)[:-1], side="right")
    edges = np.unique([*cuts, len(lengths)])
    # The kernels number a block's documents in 16 bits.
    pieces = [
        np.linspace(low, high, math.ceil((high - low) / MAX_BLOCK_DOCUMENTS), endpoint=False)
        for low, high in pairwise(edges)
    ]
    return np.ceil(np.concatenate(pieces)[1:]).astype(np.int64)


def load_partition(store: Store, n_words: int, plans: dict[int, BlockPlan], n_landmarks: int = 0) -> Partition:
    """Read the planned documents' tokens from the store. Landmarks are numbered on from the words."""
    last = max((piece.part for plan in plans.values() for piece in plan.pieces + plan.landmarks), default=0)
    parts = StoredData(store, store.manifest.generations[last])
    tokens = read_tokens(parts, [piece for plan in plans.values() for piece in plan.pieces])[::-1]
    near = read_tokens(parts, [piece for plan in plans.values() for piece in plan.landmarks], "landmarks")[::-1]
    blocks = {}
    for number, plan in plans.items():
        words, landmarks = (np.concatenate([own.pop() for _ in plan.pieces]) for own in (tokens, near))
        with store.reading("the corpus"):
            for own, size in (words, n_words), (landmarks, n_landmarks):
                if len(own) and not 0 <= own.min() <= own.max() < size:
                    raise ValueError("it holds words outside the vocabulary")
        if len(landmarks):
            lengths = np.concatenate([piece.length for piece in plan.pieces])
            words = with_landmarks(words, lengths, n_words + landmarks, plan.length - lengths)
        blocks[number] = build_block(words, plan.length, plan.epoch)
    return Partition(blocks, {number: plan.first_document for number, plan in plans.items()})


def with_landmarks(words: np.ndarray, lengths: np.ndarray, landmarks: np.ndarray, further: np.ndarray) -> np.ndarray:
    """Each document's words, followed by its `further` tokens, which are `landmarks`."""
    return np.insert(words, np.repeat(lengths.cumsum(), further), landmarks)


def read_tokens(parts: StoredData, pieces: list[Documents], column: str = "tokens") -> list[np.ndarray]:
    """Each piece's tokens, read one chunk at a time."""

    def read() -> list[np.ndarray]:
        tokens = [np.full(piece.length.sum(), -1, np.int32) for piece in pieces]
        wanted = defaultdict(list)
        for piece, own in zip(pieces, tokens, strict=True):
            if len(own):
                place = parts.place(piece.part, column)
                wanted[place.path].append((piece.start + place.start, piece.length, own))
        for path, targets in wanted.items():
            with parts.store.reading("the corpus"):
                _gather(parts.store.array(path), targets)
        return tokens

    return parts.following(read)


def _gather(array: Any, targets: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> None:
    spans, step = [(start.min(), (start + length).max()) for start, length, _ in targets], array.chunks[0]
    for start in range(0, array.shape[0], step):
        wanting = [own for own, (low, high) in zip(targets, spans, strict=True) if low < start + step and high > start]
        if wanting:
            chunk = array[start : start + step]
            for own in wanting:
                gather_tokens(chunk, start, *own)


class Uses(NamedTuple):
    """Some tokens, such as a word's first uses, which updates left out as too rare.

    They return to their documents once the word is known. A part is written once, so the update that brings them back
    lists them in its own.
    """

    document: np.ndarray
    word: np.ndarray

    def among(self, rows: np.ndarray) -> "Uses":
        """Those of the documents `rows`, which are numbered by their position there."""
        position = pd.Index(rows).get_indexer(pd.Index(self.document))
        return Uses(position[position >= 0], self.word[position >= 0])


NO_USES = Uses(np.zeros(0, np.int64), np.zeros(0, np.int32))


def with_uses(data: Partition, uses: dict[int, Uses]) -> Partition:
    """`uses` has the further tokens of some blocks."""
    return data._replace(blocks=data.blocks | {n: _rebuilt(data.blocks[n], own) for n, own in uses.items()})


def _rebuilt(block: Block, uses: Uses) -> Block:
    document, words = np.append(block.document, uses.document), np.append(token_words(block), uses.word)
    return build_block(words[np.argsort(document, kind="stable")], np.bincount(document).astype(np.int32), block.epoch)
