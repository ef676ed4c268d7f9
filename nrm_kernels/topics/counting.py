"""Counting seated tokens: by epoch and topic for the levels above, and by cell for the word atoms."""

from collections.abc import Sequence

import numpy as np

from nrm_kernels.core.branchless import choose
from nrm_kernels.core.jit import kernel
from nrm_kernels.core.raw import raw
from nrm_kernels.topics.records import MAX_CELL_TOKENS, PADDING, Block, Cells, Counts, Seats


@kernel
def count_tables(documents: Block, seated: Seats, counts: Counts) -> None:
    """Add a block's tables to `counts`."""
    seats, sizes = raw(seated), raw(counts.table_sizes)
    for document in range(len(documents.length)):
        epoch = np.uint16(documents.epoch[document])
        for table in range(seats.offsets[document], seats.offsets[document + 1]):
            topic, size = seats.topic[table], seats.size[table]
            counts.tokens[epoch, topic] += size
            counts.tables[epoch, topic] += size > 0
            sizes[size] += size > 0


def count_cells(block: Block, seats: Seats, n_words: int, n_topics: int) -> Cells:
    room = len(seats.table) + 1
    offsets, place, tokens = np.zeros(n_words + 1, np.int32), np.empty(room, np.uint32), np.zeros(room, np.uint16)
    _fill_cells(
        block, seats, np.empty_like(seats.table), np.full(n_topics, -1, np.int32), Cells(offsets, place, tokens)
    )
    np.maximum.accumulate(offsets, out=offsets)
    return Cells(offsets, place[: offsets[-1]].copy(), tokens[: offsets[-1]].copy())


@kernel
def _fill_cells(documents: Block, seated: Seats, token_topic: np.ndarray, last_cell: np.ndarray, out: Cells) -> None:
    block, seats, latest, cells = raw(documents), raw(seated), raw(last_cell), raw(out)
    topics, size, stop = raw(token_topic), 0, 0
    for token in range(len(token_topic)):  # on its own, this loop never waits for a mispredicted end of a run
        topics[token] = seats.topic[seats.offsets[block.document[token]] + seats.table[token]]
    for run in range(len(documents.run_word)):
        epoch = block.run_epoch[run] << 16
        while stop < block.run_stop[run]:
            start, stop, first = stop, min(stop + MAX_CELL_TOKENS, block.run_stop[run]), size
            for token in range(start, stop):
                topic = topics[token]
                is_new = latest[topic] < first
                cell = latest[topic] = choose(is_new, size, latest[topic])
                cells.place[size] = epoch + topic
                cells.tokens[cell] += 1
                size += is_new
        cells.offsets[block.run_word[run] + 1] = size


def count_part_cells(
    block: Block, seats: Seats, is_private: np.ndarray, level: np.ndarray, n_words: int, n_topics: int, n_levels: int
) -> tuple[Cells, Cells]:
    """The cells of the shared processes, and those of the private ones. `level` is by document."""
    room = len(seats.table) + 1
    offsets, place, tokens = np.zeros((2, n_words + 1), "i4"), np.empty((2, room), "u4"), np.zeros((2, room), "u2")
    latest, flat = (
        np.full(n_topics * (n_levels + 1), -1, np.int64),
        Cells(offsets.ravel(), place.ravel(), tokens.ravel()),
    )
    _fill_part_cells(block, seats, is_private, level, n_topics, n_levels, latest, flat)
    offsets = np.maximum.accumulate(offsets, axis=1)
    shared, private = (
        Cells(offsets[p], place[p, :n].copy(), tokens[p, :n].copy()) for p, n in enumerate(offsets[:, -1])
    )
    return shared, private


@kernel
def _fill_part_cells(
    documents: Block,
    seated: Seats,
    token_parts: np.ndarray,
    document_levels: np.ndarray,
    n_topics: int,
    n_levels: int,
    last_cell: np.ndarray,
    out: Cells,
) -> None:
    """The private cells go into the second half of each array."""
    block, seats, latest, cells = raw(documents), raw(seated), raw(last_cell), raw(out)
    is_private, levels, half = raw(token_parts), raw(document_levels), len(out.place) // 2
    shared, private, stop = 0, half, 0
    for run in range(len(documents.run_word)):
        epoch = block.run_epoch[run] << 16
        while stop < block.run_stop[run]:
            start, stop, firsts = stop, min(stop + MAX_CELL_TOKENS, block.run_stop[run]), (shared, private)
            for token in range(start, stop):
                document, is_own = block.document[token], is_private[token] != 0
                topic = int(seats.topic[seats.offsets[document] + seats.table[token]])
                process = choose(is_own, topic * n_levels + levels[document], topic)
                at, size = process + n_topics * is_own, choose(is_own, private, shared)
                is_new = latest[at] < choose(is_own, firsts[1], firsts[0])
                cell = latest[at] = choose(is_new, size, latest[at])
                cells.place[size] = epoch + process
                cells.tokens[cell] += 1
                shared, private = shared + (is_new & (not is_own)), private + (is_new & is_own)
        word = block.run_word[run] + 1
        cells.offsets[word], cells.offsets[len(out.offsets) // 2 + word] = shared, private - half


def cells_of_words(cells: Cells, words: range) -> Cells:
    offsets = cells.offsets[words.start : words.stop + 1]
    own = slice(offsets[0], offsets[-1])
    return Cells(offsets - offsets[0], cells.place[own], cells.tokens[own])


def join_cells(parts: Sequence[Cells]) -> Cells:
    """Several blocks' cells of the same words, word by word and padded."""
    offsets = sum((part.offsets for part in parts[1:]), parts[0].offsets)
    joined = Cells(offsets, np.empty(offsets[-1] + PADDING, np.uint32), np.empty(offsets[-1], np.uint16))
    cursor = offsets[:-1].copy()
    for part in parts:
        _insert_cells(part, cursor, joined)
    return joined


@kernel
def _insert_cells(part: Cells, cursor: np.ndarray, out: Cells) -> None:
    source, cells = raw(part), raw(out)
    for word in range(len(cursor)):
        shift = cursor[word] - source.offsets[word]
        for cell in range(source.offsets[word], source.offsets[word + 1]):
            cells.place[cell + shift], cells.tokens[cell + shift] = source.place[cell], source.tokens[cell]
        cursor[word] = source.offsets[word + 1] + shift
