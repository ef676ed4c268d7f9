"""The records that the topic model's kernels take and return."""

from typing import NamedTuple

import numpy as np

PINNED = 0x8000  # added to the birth of an atom at or under its floor, so that it is alive in no epoch
PADDING = 64  # spare entries after a column, so that vector loads stay inside the array
LOWEST_FLOOR = 1e-9  # the sweep adds jumps as integers in units of 2^−44, and this keeps 14 bits of each
MAX_BLOCK_DOCUMENTS = 65535
MAX_TABLES = 32768
MAX_CELL_TOKENS = 65535


class Block(NamedTuple):
    """A few thousand documents, with their tokens sorted by word and then by epoch.

    A run is the tokens of one word in one epoch, which share their chances under each topic.
    """

    document: np.ndarray  # uint16 (token), position in the block
    run_word: np.ndarray  # int32 (run)
    run_epoch: np.ndarray  # int16 (run)
    run_stop: np.ndarray  # int32 (run), one past its last token
    length: np.ndarray  # int32 (document)
    epoch: np.ndarray  # int16 (document)


class Seats(NamedTuple):
    """Where a block's tokens sit in the Chinese restaurant franchise. Each table of a document serves one topic."""

    table: np.ndarray  # uint16 (token), numbered within the document
    offsets: np.ndarray  # int32 (document + 1), into the next two
    topic: np.ndarray  # uint16 (table)
    size: np.ndarray  # int32 (table); 0 for a number that is not in use


class Cells(NamedTuple):
    """Tokens counted by word, epoch and topic: all that the word atoms need to know of them. A cell may repeat."""

    offsets: np.ndarray  # int32 (word + 1)
    place: np.ndarray  # uint32: (epoch << 16) + topic
    tokens: np.ndarray  # uint16


class AtomsByWord(NamedTuple):
    """The word atoms of all topics for some consecutive words, sorted by word and then by topic.

    Atoms above their topic's floor are listed whether or not they hold tokens. One at or under it is listed
    only if it does, is marked PINNED, and is followed by its pins. A pin is an entry that lives for one epoch,
    and its jump is minus the number of tokens that the atom holds there.
    """

    offsets: np.ndarray  # int32 (word + 1)
    topic: np.ndarray  # uint16; this and the other columns are padded
    birth: np.ndarray  # uint16
    death: np.ndarray  # uint16
    jump: np.ndarray  # float32


def new_atoms(offsets: np.ndarray, size: int) -> AtomsByWord:
    """Room for `size` atoms."""
    columns = [np.empty(size + PADDING, kind) for kind in (np.uint16, np.uint16, np.uint16, np.float32)]
    for column in columns:
        column[size:] = 0
    return AtomsByWord(offsets, *columns)


class EpochWeights(NamedTuple):
    """What the token step needs besides the atoms."""

    inverse_total: np.ndarray  # float32 (epoch, topic): 1/Z of the topic's word process
    share: np.ndarray  # float32 (epoch, topic): π; in both, zeros pad the topics to whole vectors
    discount: float  # a table of n tokens has weight n − discount
    per_table: float  # a new table has the document's opening weight, plus this for each table


class Counts(NamedTuple):
    """Integer summaries of the seats, to which every block adds."""

    tokens: np.ndarray  # int64 (epoch, topic)
    tables: np.ndarray  # int64 (epoch, topic)
    table_sizes: np.ndarray  # int64: how many tables have each number of tokens
