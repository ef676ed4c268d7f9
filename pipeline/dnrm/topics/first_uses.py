"""A word's first uses, which updates left out as too rare, and which return to their documents once it is known.

A part is written once, so the update that brings such tokens back lists them in its own part.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dnrm.topics.state import Partition
from nrm_kernels.topics.blocks import build_block, token_words
from nrm_kernels.topics.records import Block, Seats


class Uses(NamedTuple):
    """Some tokens."""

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


def is_returning(block: Block, uses: Uses) -> np.ndarray:
    """Which tokens of a rebuilt block are `uses`. All uses of a word in an epoch return at once, so they are a run."""
    n_epochs = int(block.epoch.max()) + 1
    runs = block.run_word.astype(np.int64) * n_epochs + block.run_epoch
    is_new = np.isin(runs, uses.word.astype(np.int64) * n_epochs + block.epoch[uses.document])
    return np.repeat(is_new, np.diff(block.run_stop, prepend=0))


def seat_returning(topic: int, block: Block, is_new: np.ndarray, old: Seats) -> Seats:
    """Each document's returning tokens sit at one further table, which serves `topic`."""
    sizes, table = np.bincount(block.document[is_new], minlength=len(block.length)), np.empty(len(is_new), np.uint16)
    table[~is_new], table[is_new] = old.table, np.diff(old.offsets)[block.document[is_new]]
    ends, stop = old.offsets[1:][sizes > 0], old.offsets[-1]
    offsets = (old.offsets + np.append(0, np.cumsum(sizes > 0))).astype(np.int32)
    topics, sizes = np.insert(old.topic[:stop], ends, topic), np.insert(old.size[:stop], ends, sizes[sizes > 0])
    return Seats(table, offsets, topics, sizes)
