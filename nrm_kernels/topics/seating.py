"""The token sweep: each token draws a table of its document, and then a word atom of that table's topic.

Given the atoms, a token of word w in epoch m joins a table of n tokens and topic k with weight
(n − discount) φ_km(w), or opens a table for topic k with weight opening · π_mk φ_km(w). Here φ_km(w)
sums J/Z_km over the topic's living atoms of w above the floor. A token on a pinned atom stays put,
which makes the step exact for any floor. The weights of tables are single precision.
"""

from typing import NamedTuple

import numpy as np

from nrm_kernels.chain.records import Usage
from nrm_kernels.jit import helper, inline, kernel
from nrm_kernels.random import Key, Stream, bits, open_stream, uniform
from nrm_kernels.raw import Pointer, bit_length, lowest_bit, raw
from nrm_kernels.topics.atom_choice import count_atoms, draw_atoms
from nrm_kernels.topics.lanes import LANES, accumulate, lanes_above, lanes_alive, prefetch, weigh_tables, weigh_topics
from nrm_kernels.topics.records import BATCH_RUNS, BATCH_TOKENS, MAX_TABLES, AtomTable, Block, Counts, Menu, Seats
from nrm_kernels.topics.rooms import (
    HEADER,
    ROW,
    ROWS,
    START,
    STAYS,
    TABLES,
    Rooms,
    aligned_zeros,
    cell_of,
    count_tables,
    free_table,
    restore_rooms,
)

_UNITS = 2.0**44  # jumps are added and removed as integers, so a topic with no living atom has exactly zero
_ATOM_PERIOD = 4  # a token that keeps its topic draws its atom in one sweep of this many
_NEVER = 0x7FFF  # an epoch in which no atom lives


class _Scratch(NamedTuple):
    units: np.ndarray  # by topic: the living jumps of the current word and epoch
    jumps: np.ndarray  # the same as floats
    ring: np.ndarray  # what `weigh_topics` wrote for the last BATCH_RUNS runs
    opening_totals: np.ndarray  # and what it returned
    rows: np.ndarray  # each row of tables in the batch: its first cell, its run's chances, the vacated lane
    sums: np.ndarray  # those rows' weights, and then their running sums
    totals: np.ndarray  # and their totals
    choices: np.ndarray  # by token of the batch: its run's slot, and then its table, or −1 − slot for a new one
    unseated: np.ndarray  # the tokens that must draw an atom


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
    stream, width = open_stream(key), menu.share.shape[1]
    fresh, token_topic = Seats(np.empty_like(seats.atom), seats.table.copy()), np.empty_like(seats.table)
    rooms = restore_rooms(block, seats, atoms, fresh.atom, token_topic)
    if block.epoch.min() < menu.first_epoch:
        for token in range(len(token_topic)):
            token_topic[token] |= STAYS * (block.epoch[block.document[token]] < menu.first_epoch)
    if block.epoch.max() >= menu.first_epoch:
        most_rows = min(BATCH_TOKENS * (block.length.max() // LANES + 1), len(rooms.cells) // ROW) + 2
        scratch = _Scratch(
            np.zeros(width, np.int64),
            aligned_zeros(width).view(np.float32),
            aligned_zeros(BATCH_RUNS * (2 * width + LANES)).view(np.float32),
            np.empty(BATCH_RUNS, np.float32),
            np.empty(3 * most_rows, np.int64),
            aligned_zeros(most_rows * LANES).view(np.float32),
            np.zeros(most_rows, np.float32),
            np.empty(BATCH_TOKENS, np.int64),
            np.empty(len(token_topic) + 1, np.int32),
        )
        flat = menu.inverse_total.ravel(), menu.share.ravel()
        count = _draw_tables(stream, block, fresh.table, token_topic, atoms, menu, flat, openings, rooms, scratch)
        if count < 0:
            raise ValueError("a document needs more than 65,520 tables; split it into paragraphs")
        draw_atoms(stream, block, scratch.unseated[:count], token_topic, atoms, width, fresh.atom)
    count_atoms(block, fresh.atom, usage)
    return fresh, count_tables(block, rooms, counts)


@helper
def _draw_tables(
    stream: Stream,
    block: Block,
    token_table: np.ndarray,
    token_topic: np.ndarray,
    atoms: AtomTable,
    menu: Menu,
    flat_menu: tuple[np.ndarray, np.ndarray],
    opening_weights: np.ndarray,
    rooms: Rooms,
    scratch: _Scratch,
) -> int:
    """Returns how many tokens are left unseated, or −1 if a document has too many tables.

    Each batch is weighed before any of it moves, in short loops whose turns do not wait for each other.
    """
    documents, tables, topics = raw(block.document), raw(token_table), raw(token_topic)
    run_word, run_epoch, run_stop = raw(block.run_word), raw(block.run_epoch), raw(block.run_stop)
    inverse_total, share, openings = raw(flat_menu[0]), raw(flat_menu[1]), raw(opening_weights)
    cells, headers = raw(rooms.cells), raw(rooms.headers)
    units, jumps, ring, opening_totals = (
        raw(scratch.units),
        raw(scratch.jumps),
        raw(scratch.ring),
        raw(scratch.opening_totals),
    )
    rows, sums, totals = raw(scratch.rows), raw(scratch.sums), raw(scratch.totals)
    choices, unseated, offsets = raw(scratch.choices), raw(scratch.unseated), raw(atoms.offsets)
    columns = raw(atoms.topic), raw(atoms.birth), raw(atoms.death), raw(atoms.jump)
    discount, per_table, width = np.float32(menu.discount), np.float32(menu.per_table), len(scratch.units)
    stride = 2 * width + LANES
    stop = run = weighed_runs = weighed_tokens = n_unseated = 0
    word, epoch, turn = -1, _NEVER, int(uniform(stream) * _ATOM_PERIOD)
    for batch in range(len(block.batch_size)):
        start, stop = stop, stop + int(block.batch_size[batch])
        while weighed_tokens < stop:
            if run_word[weighed_runs] != word:
                word, epoch = run_word[weighed_runs], _NEVER
                for topic in range(width):
                    units[topic], jumps[topic] = 0, 0.0
            _advance(columns, offsets[word], offsets[word + 1], epoch, run_epoch[weighed_runs], units, jumps)
            epoch, slot = run_epoch[weighed_runs], weighed_runs & (BATCH_RUNS - 1)
            opening_totals[slot] = weigh_topics(jumps, inverse_total, share, epoch * width, width, ring, slot * stride)
            weighed_tokens = run_stop[weighed_runs]
            weighed_runs += 1

        n_listed = 0
        for token in range(start, stop):
            run += token == run_stop[run]
            header, table, slot = HEADER * int(documents[token]), int(tables[token]), run & (BATCH_RUNS - 1)
            first, n_rows, choices[token - start] = int(headers[header + START]), int(headers[header + ROWS]), slot
            prefetch(cells, first)
            prefetch(cells, first + LANES)
            # Listing two rows whether or not the second is there spares a branch that is hard to predict.
            _list_row(rows, n_listed, first, slot * stride, table)
            _list_row(rows, n_listed + 1, first + ROW, slot * stride, table - LANES)
            for row in range(2, n_rows):
                _list_row(rows, n_listed + row, first + row * ROW, slot * stride, table - row * LANES)
            n_listed += n_rows
        for row in range(n_listed):
            weigh_tables(cells, rows[3 * row], ring, rows[3 * row + 1], rows[3 * row + 2], discount, sums, row * LANES)
        for row in range(n_listed):
            totals[row] = accumulate(sums, row * LANES)

        n_listed = 0
        for token in range(start, stop):
            document, slot = int(documents[token]), choices[token - start]
            header, opening = HEADER * document, openings[document]
            if per_table > 0:
                is_alone = cells[cell_of(headers[header + START], int(tables[token])) + LANES] == 1
                opening += per_table * np.float32(headers[header + TABLES] - is_alone)
            n_rows = int(headers[header + ROWS])
            table = _choose_table(sums, totals, n_listed, n_rows, opening * opening_totals[slot], _unit(bits(stream)))
            choices[token - start] = table if table < n_rows * LANES else -1 - slot
            n_listed += n_rows

        for token in range(start, stop):
            if topics[token] == STAYS:
                continue
            header, table = HEADER * int(documents[token]), choices[token - start]
            first = int(headers[header + START])
            size = cell_of(first, int(tables[token])) + LANES
            cells[size] -= 1
            headers[header + TABLES] += (table < 0) - (cells[size] == 0)
            if table < 0:
                topic = _new_topic(stream, ring, (-1 - table) * stride + width, width, topics[token])
                table = free_table(cells, first, headers[header + ROWS])
                if table >= MAX_TABLES:
                    return -1
                cells[cell_of(first, table)] = topic
                headers[header + ROWS] = max(headers[header + ROWS], table // LANES + 1)
            cells[cell_of(first, table) + LANES] += 1
            topic, unseated[n_unseated] = cells[cell_of(first, table)], token
            n_unseated += (topic != topics[token]) | ((token + turn) & (_ATOM_PERIOD - 1) == 0)
            tables[token], topics[token] = table, topic
    return n_unseated


@inline
def _advance(
    columns: tuple[Pointer, ...], start: int, stop: int, before: int, epoch: int, units: Pointer, jumps: Pointer
) -> None:
    """Apply the births and deaths of one word's atoms between two epochs to the topics' sums."""
    topics, births, deaths, sizes = columns
    for group in range(start, stop, 2 * LANES):
        alive = lanes_alive(births, deaths, group, epoch)
        changed = (alive ^ lanes_alive(births, deaths, group, before)) & ((1 << min(stop - group, 2 * LANES)) - 1)
        while changed:
            lane = lowest_bit(changed)
            changed &= changed - 1
            topic = topics[group + lane]
            total = units[topic] + int(sizes[group + lane] * _UNITS) * (2 * ((alive >> lane) & 1) - 1)
            units[topic], jumps[topic] = total, np.float32(total) * np.float32(1.0 / _UNITS)


@inline
def _unit(noise: Key) -> np.float32:
    """The low 24 bits as a uniform on [0, 1)."""
    return np.float32(np.int32(noise & np.uint64(0xFFFFFF))) * np.float32(2.0**-24)


@inline
def _list_row(rows: Pointer, at: int, cell: int, chances: int, vacated: int) -> None:
    rows[3 * at], rows[3 * at + 1], rows[3 * at + 2] = cell, chances, vacated


@inline
def _choose_table(sums: Pointer, totals: Pointer, first: int, n_rows: int, new: np.float32, u: np.float32) -> int:
    """Choose among a document's rows of tables by weight; a result past them means a new table."""
    if n_rows <= 2:
        target = u * (totals[first] + totals[first + 1] * np.float32(n_rows - 1) + new)
        row = int(target >= totals[first]) & (n_rows - 1)
        target -= totals[first] * np.float32(row)
        return row * LANES + lowest_bit(lanes_above(sums, (first + row) * LANES, target))
    total = new
    for row in range(n_rows):
        total += totals[first + row]
    target, row = u * total, 0
    while row < n_rows - 1 and target >= totals[first + row]:
        target, row = target - totals[first + row], row + 1
    above = lanes_above(sums, (first + row) * LANES, target)
    return row * LANES + lowest_bit(above) if above else n_rows * LANES


@inline
def _new_topic(stream: Stream, ring: Pointer, columns: int, width: int, old_topic: int) -> int:
    """Draw a lane by its total, then a topic down that lane."""
    noise, lanes = bits(stream), columns + width
    possible = lanes_above(ring, lanes, np.float32(0.0))
    if not possible:  # every weight underflowed
        return int(old_topic)
    topic = lowest_bit(lanes_above(ring, lanes, _unit(noise) * ring[lanes + bit_length(possible) - 1]))
    lane = topic = min(topic, bit_length(possible) - 1)
    target = _unit(noise >> np.uint64(32)) * ring[lanes - LANES + lane]
    for at in range(columns + lane, lanes - LANES, LANES):
        topic += LANES * ((ring[at] <= target) & (ring[at] < ring[lanes - LANES + lane]))
    return topic
