"""The token sweep: each token draws a table of its document and a word atom.

Given the atoms, a token of word w in epoch m joins a table of n tokens and topic k with weight
(n − discount) φ_km(w), or opens a table for topic k with weight opening · π_mk φ_km(w). Here φ_km(w)
sums J/Z_km over the topic's living atoms of w above the floor. A token on a pinned atom stays put,
which makes the step exact for any floor. Weights are single precision.
"""

from typing import NamedTuple

import numpy as np

from nrm_kernels.chain.records import Usage
from nrm_kernels.jit import helper, inline, kernel
from nrm_kernels.random import Key, bits, open_stream
from nrm_kernels.raw import Pointer, lowest_bit, raw
from nrm_kernels.topics.lanes import LANES, lanes_above, lanes_alive, lanes_zero, weigh_tables
from nrm_kernels.topics.records import MAX_TABLES, PINNED, AtomTable, Block, Counts, Menu, Seats

_ROW = 2 * LANES  # a row of tables: their topics, then their sizes
_START, _ROWS, _TABLES, _HEADER = 0, 1, 2, 4


class _Rooms(NamedTuple):
    """The tables of a block's documents, with space for one table per token."""

    cells: np.ndarray  # int32 rows
    headers: np.ndarray  # int32: each document's first cell, rows in use and tables in use


class _Candidates(NamedTuple):
    """Scratch space for the atoms that the current run can choose from."""

    atom: np.ndarray
    before: np.ndarray  # the chance of the same topic's earlier candidates
    opening: np.ndarray  # running sum of π · chance
    chance: np.ndarray  # φ(w) by topic
    latest: np.ndarray  # by topic: its last candidate
    sums: np.ndarray  # running sums over the current document's tables


@kernel
def seat_block(
    key: Key,
    block: Block,
    seats: Seats,
    atoms: AtomTable,
    menu: Menu,
    openings: np.ndarray,
    usage: Usage,
    counts: Counts,
) -> tuple[Seats, np.ndarray]:
    """Sweep one block, and add its new seats to `usage` and `counts`.

    `seats` refers to the table before `atoms` and is left unchanged. Returns the new seats and the
    number of tables in each document.
    """
    fresh = Seats(np.empty_like(seats.atom), seats.table.copy())
    rooms = _empty_rooms(block.length)
    _restore(block, seats.atom, atoms, fresh, rooms)
    widest, n_topics = LANES, menu.share.shape[1]
    for word in block.run_word:
        widest = max(widest, atoms.offsets[word + 1] - atoms.offsets[word] + LANES)
    candidates = _Candidates(
        np.empty(widest, np.int32),
        np.empty(widest, np.float32),
        np.zeros(widest, np.float32),
        np.zeros(n_topics, np.float32),
        np.zeros(n_topics, np.int32),
        np.empty(MAX_TABLES, np.float32),
    )
    if not _sweep(
        key, block, fresh, atoms, menu, menu.inverse_total.ravel(), menu.share.ravel(), openings, rooms, candidates
    ):
        raise ValueError("a document needs more than 65,520 tables; split it into paragraphs")
    _count_atoms(block, fresh.atom, usage)
    return fresh, _count_tables(block, rooms, counts)


@helper
def _empty_rooms(lengths: np.ndarray) -> _Rooms:
    headers, size = np.zeros(_HEADER * len(lengths), np.int32), 0
    for document in range(len(lengths)):
        headers[_HEADER * document + _START] = size
        size += (min(lengths[document], MAX_TABLES) + LANES - 1) // LANES * _ROW
    cells = np.zeros(size + LANES, np.int32)
    aligned = -(np.int64(cells.ctypes.data) // 4) % LANES  # so that half a row is one cache line
    return _Rooms(cells[aligned:], headers)


@inline
def _cell(start: int, table: int) -> int:
    """Where a table's topic is; its size is LANES further."""
    return start + table + (table & -LANES)


@helper
def _restore(block: Block, old_atoms: np.ndarray, atoms: AtomTable, seats: Seats, rooms: _Rooms) -> None:
    documents, olds, news, tables = raw(block.document), raw(old_atoms), raw(seats.atom), raw(seats.table)
    moved_to, topics, cells, headers = raw(atoms.moved_to), raw(atoms.topic), raw(rooms.cells), raw(rooms.headers)
    for token in range(len(old_atoms)):
        atom = news[token] = moved_to[olds[token]]
        header, table = _HEADER * np.int64(documents[token]), np.int64(tables[token])
        cell = _cell(headers[header + _START], table)
        size = cells[cell + LANES]
        cells[cell], cells[cell + LANES] = topics[atom], size + 1
        headers[header + _ROWS] = max(headers[header + _ROWS], table // LANES + 1)
        headers[header + _TABLES] += size == 0


@helper
def _sweep(
    key: Key,
    block: Block,
    seats: Seats,
    atoms: AtomTable,
    menu: Menu,
    flat_inverse_total: np.ndarray,
    flat_share: np.ndarray,
    opening_weights: np.ndarray,
    rooms: _Rooms,
    candidates: _Candidates,
) -> bool:
    stream = open_stream(key)
    documents, seated, tables = raw(block.document), raw(seats.atom), raw(seats.table)
    topics, opens, deaths, jumps = raw(atoms.topic), raw(atoms.opens), raw(atoms.death), raw(atoms.jump)
    inverse_total, share, openings = raw(flat_inverse_total), raw(flat_share), raw(opening_weights)
    cells, headers, sums = raw(rooms.cells), raw(rooms.headers), raw(candidates.sums)
    listed, before, opening_sums = raw(candidates.atom), raw(candidates.before), raw(candidates.opening)
    chance, latest = raw(candidates.chance), raw(candidates.latest)
    discount, per_table, n_topics = np.float32(menu.discount), np.float32(menu.per_table), len(candidates.chance)
    stop = 0
    for run in range(len(block.run_word)):
        start, stop = stop, np.int64(block.run_stop[run])
        epoch, word = np.int64(block.run_epoch[run]), block.run_word[run]
        if epoch < menu.first_epoch:
            continue
        n_listed, opening_total, end = 0, np.float32(0.0), atoms.offsets[word + 1]
        for group in range(atoms.offsets[word], end, 2 * LANES):
            alive = lanes_alive(opens, deaths, group, epoch) & ((1 << min(end - group, 2 * LANES)) - 1)
            while alive:
                atom = group + lowest_bit(alive)
                alive &= alive - 1
                topic = topics[atom]
                weight = np.float32(jumps[atom] * inverse_total[epoch * n_topics + topic])
                opening_total += weight * share[epoch * n_topics + topic]
                listed[n_listed], before[n_listed], opening_sums[n_listed] = atom, chance[topic], opening_total
                chance[topic] += weight
                latest[topic] = n_listed
                n_listed += 1

        for token in range(start, stop):
            if opens[seated[token]] == PINNED:
                continue
            document, table = np.int64(documents[token]), np.int64(tables[token])
            header = _HEADER * document
            first_cell, n_rows = np.int64(headers[header + _START]), np.int64(headers[header + _ROWS])
            total = weigh_tables(cells, first_cell, chance, table, discount, np.float32(0.0), sums, 0)
            for row in range(1, n_rows):
                at = row * LANES
                total = weigh_tables(cells, first_cell + 2 * at, chance, table - at, discount, total, sums, at)
            size = _cell(first_cell, table) + LANES
            cells[size] -= 1
            n_tables = headers[header + _TABLES] - (cells[size] == 0)
            opening = openings[document] + per_table * np.float32(n_tables)

            noise = bits(stream)
            spare = _unit(noise)
            target = _unit(noise >> np.uint64(32)) * (total + opening * opening_total)
            table = _first_above(sums, n_rows * LANES, target)
            if table < n_rows * LANES:
                cell = _cell(first_cell, table)
                topic = cells[cell]
                choice, within = latest[topic], spare * chance[topic]
                choice -= before[choice] > within
                while before[choice] > within:
                    choice -= 1
                atom = listed[choice]
            else:
                atom = listed[min(_first_above(opening_sums, n_listed, spare * opening_total), n_listed - 1)]
                table = _free_table(cells, first_cell, n_rows)
                if table >= MAX_TABLES:
                    return False
                cell = _cell(first_cell, table)
                cells[cell] = topics[atom]
                headers[header + _ROWS] = max(n_rows, table // LANES + 1)
                n_tables += 1
            cells[cell + LANES] += 1
            headers[header + _TABLES] = n_tables
            seated[token], tables[token] = atom, table

        for choice in range(n_listed):
            chance[topics[listed[choice]]] = 0.0
    return True


@inline
def _unit(noise: Key) -> np.float32:
    """The low 24 bits as a uniform on [0, 1)."""
    return np.float32(np.int32(noise & np.uint64(0xFFFFFF))) * np.float32(2.0**-24)


@inline
def _first_above(values: Pointer, size: int, limit: np.float32) -> int:
    """The first position with a value over `limit`; at least `size` if there is none."""
    at = 0
    while True:
        above = lanes_above(values, at, limit)
        if above or at + LANES >= size:
            return at + lowest_bit(above)
        at += LANES


@inline
def _free_table(cells: Pointer, first_cell: int, n_rows: int) -> int:
    for row in range(n_rows):
        free = lanes_zero(cells, first_cell + row * _ROW + LANES)
        if free:
            return row * LANES + lowest_bit(free)
    return n_rows * LANES


@helper
def _count_atoms(block: Block, atoms: np.ndarray, usage: Usage) -> None:
    documents, epochs, seated = raw(block.document), raw(block.epoch), raw(atoms)
    draws, firsts, lasts = raw(usage.draws), raw(usage.first), raw(usage.last)
    for token in range(len(atoms)):
        atom, epoch = seated[token], epochs[documents[token]]
        draws[atom] += 1
        firsts[atom], lasts[atom] = min(firsts[atom], epoch), max(lasts[atom], epoch)


@helper
def _count_tables(block: Block, rooms: _Rooms, counts: Counts) -> np.ndarray:
    cells, headers = raw(rooms.cells), raw(rooms.headers)
    n_tables = np.empty(len(block.length), np.int32)
    for document in range(len(block.length)):
        header, epoch = _HEADER * document, block.epoch[document]
        n_tables[document] = headers[header + _TABLES]
        for row in range(headers[header + _ROWS]):
            first_cell = headers[header + _START] + row * _ROW
            taken = lanes_zero(cells, first_cell + LANES) ^ ((1 << LANES) - 1)
            while taken:
                cell = first_cell + lowest_bit(taken)
                taken &= taken - 1
                counts.tokens[epoch, cells[cell]] += cells[cell + LANES]
                counts.tables[epoch, cells[cell]] += 1
                counts.table_sizes[cells[cell + LANES]] += 1
    return n_tables
