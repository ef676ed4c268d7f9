"""The tables of a block's documents while it is swept."""

from typing import NamedTuple

import numpy as np

from nrm_kernels.jit import helper, inline
from nrm_kernels.raw import Pointer, lowest_bit, raw
from nrm_kernels.topics.lanes import LANES, lanes_zero
from nrm_kernels.topics.records import MAX_TABLES, PINNED, AtomTable, Block, Counts, Seats

ROW = 2 * LANES  # a row of tables: their topics, then their sizes
START, ROWS, TABLES, HEADER = 0, 1, 2, 4
STAYS = 0xFFFF  # in place of a token's topic: it keeps its seat
_ALL_LANES = (1 << LANES) - 1


class Rooms(NamedTuple):
    """There is space for one table per token, but only the rows in use are ever read."""

    cells: np.ndarray  # int32 rows
    headers: np.ndarray  # int32: each document's first cell, rows in use and tables in use


@helper
def aligned_zeros(size: int) -> np.ndarray:
    """32-bit zeros that start on a cache line."""
    cells = np.zeros(size + LANES, np.int32)
    return cells[-(np.int64(cells.ctypes.data) // 4) % LANES :]


@inline
def cell_of(start: int, table: int) -> int:
    """Where a table's topic is; its size is LANES further."""
    return start + table + (table & -LANES)


@inline
def free_table(cells: Pointer, start: int, n_rows: int) -> int:
    for row in range(n_rows):
        free = lanes_zero(cells, start + row * ROW + LANES)
        if free:
            return row * LANES + lowest_bit(free)
    return n_rows * LANES


@inline
def _capacity(length: int) -> int:
    return (min(length, MAX_TABLES) + LANES - 1) // LANES


@helper
def restore_rooms(block: Block, old: Seats, atoms: AtomTable, moved: np.ndarray, token_topic: np.ndarray) -> Rooms:
    """Rebuild the tables from the seats.

    Fills `moved` with each token's atom, and `token_topic` with its topic or STAYS.
    """
    headers, size = np.zeros(HEADER * len(block.length), np.int32), 0
    for document in range(len(block.length)):
        headers[HEADER * document + START] = size
        size += _capacity(block.length[document]) * ROW
    rooms = Rooms(aligned_zeros(size), headers)
    _seat_again(block, old, atoms, moved, token_topic, rooms)
    return rooms


@helper
def _seat_again(
    block: Block, old: Seats, atoms: AtomTable, moved: np.ndarray, token_topic: np.ndarray, rooms: Rooms
) -> None:
    documents, olds, tables, moved_to = raw(block.document), raw(old.atom), raw(old.table), raw(atoms.moved_to)
    topics, births, cells, headers = raw(atoms.topic), raw(atoms.birth), raw(rooms.cells), raw(rooms.headers)
    for token in range(len(moved)):
        atom = moved[token] = moved_to[olds[token]]
        cell = cell_of(headers[HEADER * int(documents[token]) + START], int(tables[token]))
        cells[cell] = topics[atom]
        cells[cell + LANES] += 1
        token_topic[token] = topics[atom] | STAYS * (births[atom] >= PINNED)
    for document in range(len(block.length)):
        header, left, row, n_tables = HEADER * document, block.length[document], 0, 0
        while left > 0:
            sizes = headers[header + START] + row * ROW + LANES
            for lane in range(LANES):
                left -= cells[sizes + lane]
                n_tables += cells[sizes + lane] > 0
            row += 1
        headers[header + ROWS], headers[header + TABLES] = row, n_tables


@helper
def count_tables(block: Block, rooms: Rooms, counts: Counts) -> np.ndarray:
    """Add the tables to `counts`, and return how many each document has."""
    cells, headers, sizes = raw(rooms.cells), raw(rooms.headers), raw(counts.table_sizes)
    n_tables = np.empty(len(block.length), np.int32)
    for document in range(len(block.length)):
        header, epoch = HEADER * document, np.uint16(block.epoch[document])
        n_tables[document] = headers[header + TABLES]
        for row in range(headers[header + ROWS]):
            start = headers[header + START] + row * ROW
            taken = lanes_zero(cells, start + LANES) ^ _ALL_LANES
            while taken:
                cell = start + lowest_bit(taken)
                taken &= taken - 1
                topic, size = np.uint32(cells[cell]), cells[cell + LANES]
                counts.tokens[epoch, topic] += size
                counts.tables[epoch, topic] += 1
                sizes[size] += 1
    return n_tables
