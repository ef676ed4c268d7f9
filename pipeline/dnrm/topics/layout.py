"""Cutting a corpus into blocks, by a rule that looks only at the data."""

from typing import Any, NamedTuple

import numpy as np

from dnrm.store.store import Store
from dnrm.topics.state import Partition
from nrm_kernels.topics.blocks import build_block, gather_tokens
from nrm_kernels.topics.records import MAX_BLOCK_DOCUMENTS

BLOCK_TOKENS = 65_536  # the tables of such a block fit in a core's own cache
_MOST_BLOCKS = 192  # larger corpora get larger blocks, whose runs are longer


class BlockPlan(NamedTuple):
    """One block's documents, all from one part of the corpus."""

    part: int
    first_document: int  # in the order of all blocks
    row: np.ndarray  # in the whole corpus
    start: np.ndarray  # of each document's tokens, in its part
    length: np.ndarray
    epoch: np.ndarray


def plan_blocks(parts: list[tuple[np.ndarray, np.ndarray]]) -> list[BlockPlan]:
    """Plan the blocks of each part, given as its documents' token offsets and epochs.

    Documents are taken in order of epoch, and empty ones are left out. A new part adds blocks and
    changes none of the earlier ones.
    """
    plans: list[BlockPlan] = []
    first_row = first_document = 0
    for part, (offsets, epochs) in enumerate(parts):
        lengths = np.diff(offsets).astype(np.int32)
        order = np.flatnonzero(lengths)
        order = order[np.argsort(epochs[order], kind="stable")]
        for rows in np.split(order, _cuts(lengths[order], epochs[order])) if len(order) else []:
            epoch = epochs[rows].astype(np.int16)
            plans.append(BlockPlan(part, first_document, first_row + rows, offsets[rows], lengths[rows], epoch))
            first_document += len(rows)
        first_row += len(lengths)
    return plans


def _cuts(lengths: np.ndarray, epochs: np.ndarray) -> list[int]:
    """Cut near every multiple of the block size, at the end of an epoch if one is close: that splits no run."""
    ends = np.cumsum(lengths, dtype=np.int64)
    size = max(BLOCK_TOKENS, ends[-1] / _MOST_BLOCKS)
    boundaries = np.append(np.flatnonzero(np.diff(epochs)) + 1, len(epochs))
    boundary_tokens = ends[boundaries - 1]
    cuts = [0]
    while cuts[-1] < len(lengths):
        aim = size + (ends[cuts[-1] - 1] if cuts[-1] else 0)
        nearest = np.abs(boundary_tokens - aim).argmin()
        is_close = abs(boundary_tokens[nearest] - aim) < 0.5 * size
        cut = boundaries[nearest] if is_close else np.searchsorted(ends, aim) + 1
        cuts.append(int(min(max(cut, cuts[-1] + 1), cuts[-1] + MAX_BLOCK_DOCUMENTS)))
    return cuts[1:-1]


def load_partition(store: Store, n_words: int, plans: dict[int, BlockPlan]) -> Partition:
    """Read the planned documents' tokens from the store, one chunk at a time."""
    tokens = {number: np.full(plan.length.sum(), -1, np.int32) for number, plan in plans.items()}
    for part in sorted({plan.part for plan in plans.values()}):
        ours = {number: plan for number, plan in plans.items() if plan.part == part}
        with store.reading("the corpus"):
            _gather(store.array(f"data/{part}/tokens"), ours, tokens)
    blocks = {}
    for number, plan in plans.items():
        words = tokens.pop(number)
        with store.reading("the corpus"):
            if words.min() < 0 or words.max() >= n_words:
                raise ValueError("it holds words outside the vocabulary")
        blocks[number] = build_block(words, plan.length, plan.epoch)
    return Partition(blocks, {number: plan.first_document for number, plan in plans.items()})


def _gather(array: Any, plans: dict[int, BlockPlan], tokens: dict[int, np.ndarray]) -> None:
    spans = {number: (plan.start.min(), (plan.start + plan.length).max()) for number, plan in plans.items()}
    step = array.chunks[0]
    for start in range(0, array.shape[0], step):
        wanting = [number for number, (low, high) in spans.items() if low < start + step and high > start]
        if wanting:
            chunk = array[start : start + step]
            for number in wanting:
                gather_tokens(chunk, start, plans[number].start, plans[number].length, tokens[number])
