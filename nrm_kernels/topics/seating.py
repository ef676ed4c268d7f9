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
from nrm_kernels.topics.lanes import ATOM_LANES, LANES, lanes_above, lanes_alive, pick_atom, weigh_tables, weigh_topics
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
_NEVER = 0x7FFF  # an epoch in which no atom lives


class _Scratch(NamedTuple):
    units: np.ndarray  # by topic: the living jumps of the current word and epoch
    jumps: np.ndarray  # the same as floats
    ring: np.ndarray  # what `weigh_topics` wrote for the last BATCH_RUNS runs
    opening_totals: np.ndarray  # and what it returned
    sums: np.ndarray  # running sums over one document's tables
    choices: np.ndarray  # by token of the batch: its table, or −1 − its run for a new table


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
        scratch = _Scratch(
            np.zeros(width, np.int64),
            aligned_zeros(width).view(np.float32),
            aligned_zeros(BATCH_RUNS * (2 * width + LANES)).view(np.float32),
            np.empty(BATCH_RUNS, np.float32),
            aligned_zeros(min(block.length.max(), MAX_TABLES) + LANES).view(np.float32),
            np.empty(BATCH_TOKENS, np.int64),
        )
        flat = menu.inverse_total.ravel(), menu.share.ravel()
        if not _draw_tables(stream, block, fresh.table, token_topic, atoms, menu, flat, openings, rooms, scratch):
            raise ValueError("a document needs more than 65,520 tables; split it into paragraphs")
        _draw_atoms(stream, block, token_topic, atoms, np.empty(2 * width, np.int32), fresh.atom)
    _count_atoms(block, fresh.atom, usage)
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
) -> bool:
    """Each batch is weighed before any of it moves, so that no token waits for the one before."""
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
    sums, choices, offsets = raw(scratch.sums), raw(scratch.choices), raw(atoms.offsets)
    columns = raw(atoms.topic), raw(atoms.birth), raw(atoms.death), raw(atoms.jump)
    discount, per_table, width = np.float32(menu.discount), np.float32(menu.per_table), len(scratch.units)
    stride = 2 * width + LANES
    stop = run = weighed_runs = weighed_tokens = 0
    word, epoch = -1, _NEVER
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

        for token in range(start, stop):
            run += token == run_stop[run]
            document, table, slot = int(documents[token]), int(tables[token]), run & (BATCH_RUNS - 1)
            header, chances = HEADER * document, slot * stride
            first, n_rows = int(headers[header + START]), int(headers[header + ROWS])
            opening = openings[document]
            if per_table > 0:
                opening += per_table * np.float32(
                    headers[header + TABLES] - (cells[cell_of(first, table) + LANES] == 1)
                )
            opening *= opening_totals[slot]
            u = _unit(bits(stream))
            total = weigh_tables(cells, first, ring, chances, table, discount, np.float32(-0.0), sums, 0)
            if n_rows == 1:
                choice = lowest_bit(lanes_above(sums, 0, u * (total + opening)))
            else:
                for row in range(1, n_rows):
                    at = row * LANES
                    total = weigh_tables(cells, first + row * ROW, ring, chances, table - at, discount, total, sums, at)
                choice = _first_above(sums, n_rows, u * (total + opening))
            choices[token - start] = choice if choice < n_rows * LANES else -1 - slot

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
                    return False
                cells[cell_of(first, table)] = topic
                headers[header + ROWS] = max(headers[header + ROWS], table // LANES + 1)
            cells[cell_of(first, table) + LANES] += 1
            tables[token], topics[token] = table, cells[cell_of(first, table)]
    return True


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
def _first_above(values: Pointer, n_rows: int, limit: np.float32) -> int:
    """The first position with a value over `limit`; past the rows if there is none."""
    found = n_rows * LANES
    for row in range(n_rows - 1, -1, -1):
        above = lanes_above(values, row * LANES, limit)
        found = row * LANES + lowest_bit(above) if above else found
    return found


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


@helper
def _draw_atoms(
    stream: Stream, block: Block, token_topic: np.ndarray, atoms: AtomTable, ranges: np.ndarray, token_atom: np.ndarray
) -> None:
    """Seat each token that may move on a living atom of its topic and word, in proportion to the jumps."""
    documents, epochs, topics, seated = raw(block.document), raw(block.epoch), raw(token_topic), raw(token_atom)
    atom_topics, births, deaths, jumps = raw(atoms.topic), raw(atoms.birth), raw(atoms.death), raw(atoms.jump)
    run_word, offsets, bounds = raw(block.run_word), raw(atoms.offsets), raw(ranges)
    n_runs, stop = len(block.run_word), 0
    for run in range(n_runs):
        word = run_word[run]
        if run + 1 < n_runs and run_word[run + 1] == word:
            continue
        low, high = offsets[word], offsets[word + 1]
        for atom in range(low, high):
            mirror = high - 1 - (atom - low)
            bounds[2 * int(atom_topics[mirror])], bounds[2 * int(atom_topics[atom]) + 1] = mirror, atom + 1
        start, stop = stop, int(block.run_stop[run])
        for token in range(start, stop):
            if topics[token] == STAYS:
                continue
            first, end = int(bounds[2 * int(topics[token])]), int(bounds[2 * int(topics[token]) + 1])
            epoch, u = epochs[documents[token]], uniform(stream)
            chosen = pick_atom(births, deaths, jumps, first, end - first, epoch, u) if end - first <= ATOM_LANES else 0
            seated[token] = (
                first + lowest_bit(chosen) if chosen else _pick_among_many(births, deaths, jumps, first, end, epoch, u)
            )


@helper
def _pick_among_many(
    births: Pointer, deaths: Pointer, jumps: Pointer, first: int, end: int, epoch: int, u: float
) -> int:
    total, chosen = 0.0, first
    for atom in range(first, end):
        total += jumps[atom] * ((births[atom] <= epoch) & (epoch <= deaths[atom]))
    left = u * total
    for atom in range(first, end):
        alive = (births[atom] <= epoch) & (epoch <= deaths[atom])
        chosen = atom if alive & (left >= 0.0) else chosen
        left -= jumps[atom] * alive
    return chosen


@helper
def _count_atoms(block: Block, atoms: np.ndarray, usage: Usage) -> None:
    documents, epochs, seated = raw(block.document), raw(block.epoch), raw(atoms)
    draws, firsts, lasts = raw(usage.draws), raw(usage.first), raw(usage.last)
    for token in range(len(atoms)):
        atom, epoch = seated[token], epochs[documents[token]]
        draws[atom] += 1
        firsts[atom], lasts[atom] = min(firsts[atom], epoch), max(lasts[atom], epoch)
