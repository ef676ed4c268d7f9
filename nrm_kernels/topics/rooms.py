"""The tables of a block's documents while it is swept."""

from typing import NamedTuple

import numpy as np

from nrm_kernels.jit import borrower, helper, inline
from nrm_kernels.lanes import LANES, aligned, load, repeated, store
from nrm_kernels.raw import bit_length, lowest_bit, raw
from nrm_kernels.topics.records import MAX_TABLES, PINNED, AtomTable, Block, Counts, Seats

STAYS = MAX_TABLES  # added to a token's table while it may not move
_ALL_LANES = (1 << LANES) - 1


class Rooms(NamedTuple):
    """A table is one cell, (size << shift) + topic, and a row of sixteen is one vector and one cache line.

    Most documents need only one row, and those rows lie side by side. Behind them is space for a table per
    token, which is not touched until it is used.
    """

    cells: np.ndarray  # uint32
    later: np.ndarray  # int64 (document): its table t ≥ LANES is in cell later + t
    rows: np.ndarray  # uint16 (document): how many are in use
    shift: int
    one_token: np.ndarray  # uint32: for each lane, a row with a token there
    weights: np.ndarray  # float32: space for those of one document's tables


@helper
def empty_rooms(block: Block, n_topics: int) -> Rooms:
    n_documents, longest, shift = len(block.length), block.length.max(), bit_length(n_topics - 1)
    if longest >> (32 - shift):
        raise ValueError("a document is too long for this many topics; split it into paragraphs")
    later, size = np.empty(n_documents, np.int64), LANES * n_documents
    for document in range(n_documents):
        later[document] = size - LANES
        size += (min(block.length[document], MAX_TABLES) - 1) & -LANES
    cells, one_token = aligned(size), aligned(LANES * LANES)
    cells[: LANES * n_documents] = 0
    for cell in range(LANES * LANES):
        one_token[cell] = (cell // LANES == cell % LANES) << shift
    weights = aligned(min(longest, MAX_TABLES) + LANES).view(np.float32)
    return Rooms(cells, later, np.ones(n_documents, np.uint16), shift, one_token, weights)


@inline
def cell_of(rooms: Rooms, document: int, table: int) -> int:
    return (LANES * document if table < LANES else rooms.later[document]) + table


@inline
def topic_at(rooms: Rooms, cell: int) -> int:
    return rooms.cells[cell] & ((1 << rooms.shift) - 1)


@inline
def taken_lanes(rooms: Rooms, row: int) -> int:
    return load(rooms.cells, row) >> rooms.shift > 0


@inline
def add_tokens(rooms: Rooms, document: int, table: int, count: int) -> None:
    rooms.cells[cell_of(rooms, document, table)] += count << rooms.shift


@inline
def open_table(rooms: Rooms, document: int, topic: int) -> int:
    """Seat one token at the first free table, and return it; MAX_TABLES if there is none."""
    table = LANES * rooms.rows[document]
    for first in range(0, table, LANES):
        free = taken_lanes(rooms, cell_of(rooms, document, first)) ^ _ALL_LANES
        if free:
            table = first + lowest_bit(free)
            break
    if table < MAX_TABLES:
        _add_rows(rooms, document, table)
        rooms.cells[cell_of(rooms, document, table)] = (1 << rooms.shift) + topic
    return table


@inline
def _add_rows(rooms: Rooms, document: int, table: int) -> None:
    """Clear the rows that the document lacks for this table."""
    while LANES * rooms.rows[document] <= table:
        store(rooms.cells, rooms.later[document] + LANES * rooms.rows[document], repeated(np.uint32(0)))
        rooms.rows[document] += 1


@borrower
def restore_rooms(block: Block, old: Seats, atoms: AtomTable, rooms: Rooms, fresh: Seats) -> None:
    """Rebuild the tables from the old seats, and copy those to `fresh` with the atoms' new positions and STAYS."""
    n_tokens, one = len(old.atom), 1 << rooms.shift
    block, old, atoms, rooms, fresh = raw(block), raw(old), raw(atoms), raw(rooms), raw(fresh)
    for token in range(n_tokens):
        atom = fresh.atom[token] = atoms.moved_to[old.atom[token]]
        fresh.table[token] = old.table[token] + STAYS * (atoms.birth[atom] >= PINNED)
        if old.table[token] < LANES:
            cell = LANES * int(block.document[token]) + int(old.table[token])
            rooms.cells[cell] = (rooms.cells[cell] + one) | atoms.topic[atom]
    for token in range(n_tokens):
        if old.table[token] >= LANES:
            _add_rows(rooms, block.document[token], old.table[token])
            cell = rooms.later[block.document[token]] + old.table[token]
            rooms.cells[cell] = (rooms.cells[cell] + one) | atoms.topic[fresh.atom[token]]


@borrower
def count_tables(block: Block, rooms: Rooms, counts: Counts, n_tables: np.ndarray) -> None:
    """Add the tables to `counts`, and note how many each document has."""
    rooms, sizes = raw(rooms), raw(counts.table_sizes)
    for document in range(len(block.length)):
        epoch, n_tables[document] = np.uint16(block.epoch[document]), 0
        for first in range(0, LANES * rooms.rows[document], LANES):
            row = cell_of(rooms, document, first)
            taken = taken_lanes(rooms, row)
            while taken:
                cell, taken = row + lowest_bit(taken), taken & (taken - 1)
                topic, size = np.uint32(topic_at(rooms, cell)), rooms.cells[cell] >> rooms.shift
                counts.tokens[epoch, topic] += size
                counts.tables[epoch, topic] += 1
                sizes[size] += 1
                n_tables[document] += 1


@borrower
def close_gaps(block: Block, rooms: Rooms, token_table: np.ndarray) -> None:
    """Move tables from later rows to free places in earlier ones, so that the next sweep has fewer to weigh.

    This only renames tables. It spoils the rooms: each later cell is left with its table's new name.
    """
    documents, tables, rooms = raw(block.document), raw(token_table), raw(rooms)
    for document in range(len(block.length)):
        gap = 0
        for table in range(LANES * rooms.rows[document] - 1, LANES - 1, -1):
            cell, name = rooms.later[document] + table, table
            if rooms.cells[cell] >> rooms.shift:
                while gap < table and rooms.cells[cell_of(rooms, document, gap)] >> rooms.shift:
                    gap += 1
                if gap < table:
                    name, gap = gap, gap + 1
            rooms.cells[cell] = name
    for token in range(len(token_table)):
        if tables[token] >= LANES:
            tables[token] = rooms.cells[rooms.later[documents[token]] + tables[token]]
