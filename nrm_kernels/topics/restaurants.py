"""The Chinese restaurants of a block's documents, laid out for vectors, and a token's move among their tables.

A token stays where it is if its own topic's φ is zero.
"""

from typing import NamedTuple

import numpy as np

from nrm_kernels.core.branchless import choose, smaller
from nrm_kernels.core.jit import inline, kernel
from nrm_kernels.core.lanes import (
    LANES,
    Lanes,
    aligned,
    as_floats,
    last_lane,
    load,
    look_up,
    positive_part,
    repeated,
    running_sums,
    store,
)
from nrm_kernels.core.random import Key, short_uniform
from nrm_kernels.core.raw import bit_count, bit_length, lowest_bit, raw, wide
from nrm_kernels.topics.records import MAX_TABLES, Block, Seats
from nrm_kernels.topics.word_likelihood import WordLikelihood, draw_down_lane

_ALL_LANES = (1 << LANES) - 1
_ONE_TOKEN = np.eye(LANES + 1, LANES, dtype=np.uint32).ravel()
NEW = -1  # in place of a table: the token has left its own and must open one

# The discount, a new table's weight, and what each table of the document adds to that.
Urn = tuple[np.float32, np.float32, np.float32]


class Restaurants(NamedTuple):
    """A table is one number, (size << shift) + topic, and a row of sixteen is one vector and one cache line.

    The documents' rows are packed. One that outgrows its place moves to the space behind them, which is
    not touched until then.
    """

    tables: np.ndarray  # uint32
    start: np.ndarray  # int64 (document): its first table
    free: np.ndarray  # int64 (one): where the space behind begins
    rows: np.ndarray  # uint16 (document): how many are in use
    capacity: np.ndarray  # uint16 (document): and how many fit in its place
    shift: int
    one_token: np.ndarray  # uint32: for each lane, a row with a token there; and then a row with none
    columns: np.ndarray  # float32: space for the weights of one document's tables


def lay_out(block: Block, seats: Seats, n_topics: int) -> Restaurants:
    longest, shift = int(block.length.max()), (n_topics - 1).bit_length()
    if longest >> (32 - shift):
        raise ValueError("a document is too long for this many topics; split it into paragraphs")
    rows = (seats.offsets[1:] - seats.offsets[:-1] + (LANES - 1)) // LANES
    start = np.append(0, np.cumsum(LANES * rows, dtype=np.int64))
    # A document has at most a table per token. Its places double, so together they are under four times that.
    tables, one_token = aligned(start[-1] + 4 * len(seats.table), np.uint32), aligned(len(_ONE_TOKEN), np.uint32)
    tables[: start[-1]], one_token[:] = 0, _ONE_TOKEN << shift
    sizes, columns = rows.astype(np.uint16), aligned(min(longest, MAX_TABLES) + LANES, np.float32)
    restaurants = Restaurants(tables, start[:-1], start[-1:], sizes, sizes.copy(), shift, one_token, columns)
    _set_tables(seats, restaurants)
    return restaurants


@kernel
def _set_tables(old: Seats, out: Restaurants) -> None:
    seats, restaurants = raw(old), raw(out)
    for document in range(len(out.rows)):
        start = restaurants.start[document] - seats.offsets[document]
        for table in range(seats.offsets[document], seats.offsets[document + 1]):
            restaurants.tables[start + table] = (seats.size[table] << out.shift) + seats.topic[table]


@inline
def taken_lanes(restaurants: Restaurants, row: int) -> int:
    return load(restaurants.tables, row) >> restaurants.shift > 0


@inline
def add_tokens(restaurants: Restaurants, document: int, table: int, count: int) -> None:
    restaurants.tables[restaurants.start[document] + table] += count << restaurants.shift


@inline
def open_table(restaurants: Restaurants, document: int, topic: int) -> int:
    """Seat one token at the first free table, and return it; MAX_TABLES if there is none."""
    tables, start, end = restaurants.tables, restaurants.start[document], LANES * restaurants.rows[document]
    for first in range(0, end, LANES):
        free = taken_lanes(restaurants, start + first) ^ _ALL_LANES
        if free:
            tables[start + first + lowest_bit(free)] = (1 << restaurants.shift) + topic
            return first + lowest_bit(free)
    if end < MAX_TABLES:
        if restaurants.rows[document] == restaurants.capacity[document]:
            for first in range(0, end, LANES):
                store(tables, restaurants.free[0] + first, load(tables, start + first))
            start = restaurants.start[document] = restaurants.free[0]
            restaurants.free[0] += 2 * end
            restaurants.capacity[document] *= 2
        store(tables, start + end, repeated(np.uint32(0)))
        tables[start + end] = (1 << restaurants.shift) + topic
        restaurants.rows[document] += 1
    return end


def read_seats(block: Block, restaurants: Restaurants, token_table: np.ndarray) -> Seats:
    """The seats that the restaurants now hold. This spoils the restaurants."""
    room = LANES * int(restaurants.rows.sum(dtype=np.int64))
    seats = Seats(token_table, np.zeros(len(block.length) + 1, np.int32), np.empty(room, "u2"), np.empty(room, "i4"))
    _list_tables(block, restaurants, seats)
    return seats._replace(topic=seats.topic[: seats.offsets[-1]].copy(), size=seats.size[: seats.offsets[-1]].copy())


@kernel
def _list_tables(documents: Block, swept: Restaurants, out: Seats) -> None:
    """Tables of later rows take the free numbers of earlier ones, so that the next sweep has fewer rows to weigh."""
    block, restaurants, seats = raw(documents), raw(swept), raw(out)
    tables, shift, is_renamed = restaurants.tables, restaurants.shift, False
    for document in range(len(documents.length)):
        start, to = restaurants.start[document], seats.offsets[document]
        for lane in range(LANES):
            seats.topic[to + lane], seats.size[to + lane] = (
                tables[start + lane] % (1 << shift),
                tables[start + lane] >> shift,
            )
        n_numbers, gap = bit_length(taken_lanes(restaurants, start)), 0
        for table in range(start + LANES, start + LANES * restaurants.rows[document]):
            if tables[table] >> shift:
                while gap < n_numbers and seats.size[to + gap]:
                    gap += 1
                seats.topic[to + gap], seats.size[to + gap] = tables[table] % (1 << shift), tables[table] >> shift
                tables[table], n_numbers, is_renamed = gap, max(n_numbers, gap + 1), True
        seats.offsets[document + 1] = to + n_numbers
    for token in range(len(out.table) if is_renamed else 0):
        if seats.table[token] >= LANES:
            seats.table[token] = tables[restaurants.start[block.document[token]] + seats.table[token]]


@inline
def move_in_one_row(
    restaurants: Restaurants, likelihood: WordLikelihood, urn: Urn, document: int, old: int, u: np.float32
) -> int:
    """The row is written whole, so its address is known early and later tokens need not wait for the choice."""
    (discount, opening, per_table), start, shift = urn, restaurants.start[document], restaurants.shift
    row = load(restaurants.tables, start) - load(restaurants.one_token, LANES * old)
    if per_table > 0:
        opening += per_table * np.float32(bit_count(row >> shift > 0))
    chances = _chances(row, shift, likelihood)
    weights = positive_part(as_floats(row >> shift) - discount) * chances
    sums = running_sums(weights)
    above = (weights > 0.0) & (sums > (np.float32(1.0) - u) * (last_lane(sums) + opening))
    stays = (1 << old) & ~(chances > 0.0)
    above = choose(stays != 0, stays, above)
    if not above:
        store(restaurants.tables, start, row)
        return NEW
    store(restaurants.tables, start, row + load(restaurants.one_token, LANES * lowest_bit(above)))
    return lowest_bit(above)


@inline
def move_in_many_rows(
    restaurants: Restaurants, likelihood: WordLikelihood, urn: Urn, document: int, old: int, noise: Key
) -> int:
    """Choose a lane by its total over the rows, and then a row."""
    (discount, opening, per_table), start, shift = urn, restaurants.start[document], restaurants.shift
    if likelihood.chance[restaurants.tables[start + old] & ((1 << shift) - 1)] == 0:
        return old
    column, n_tables, end = repeated(np.float32(0.0)), 0, LANES * restaurants.rows[document]
    for first in range(0, end, LANES):
        lane = smaller(wide(np.uint32(old - first)), LANES)
        row = load(restaurants.tables, start + first) - load(restaurants.one_token, LANES * lane)
        column = column + positive_part(as_floats(row >> shift) - discount) * _chances(row, shift, likelihood)
        store(restaurants.columns, first, column)
        n_tables += bit_count(row >> shift > 0)
    add_tokens(restaurants, document, old, -1)
    sums = running_sums(column)
    opening += per_table * np.float32(n_tables)
    above = (column > 0.0) & (sums > short_uniform(noise) * (last_lane(sums) + opening))
    if not above:
        return NEW
    table = draw_down_lane(noise, restaurants.columns, end, lowest_bit(above))
    add_tokens(restaurants, document, table, 1)
    return table


@inline
def _chances(row: Lanes, shift: int, likelihood: WordLikelihood) -> Lanes:
    return look_up(likelihood.chance, likelihood.width, row & ((1 << shift) - 1))
