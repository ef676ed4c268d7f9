"""Moving one token among the tables that its document already has."""

import numpy as np

from nrm_kernels.jit import inline
from nrm_kernels.lanes import (
    LANES,
    Lanes,
    as_floats,
    last_lane,
    load,
    look_up,
    positive_part,
    repeated,
    running_sums,
    store,
)
from nrm_kernels.random import Key, short_uniform
from nrm_kernels.raw import bit_count, lowest_bit
from nrm_kernels.topics.chances import Chances, draw_down_lane
from nrm_kernels.topics.rooms import Rooms, add_tokens

NEW = -1  # in place of a table: the token has left its own and must open one

# The discount, a new table's weight, and what each table of the document adds to that.
Urn = tuple[np.float32, np.float32, np.float32]


@inline
def move_in_one_row(rooms: Rooms, chances: Chances, urn: Urn, document: int, old: int, noise: Key) -> int:
    """The row is written whole, so its address is known early and later tokens need not wait for the choice."""
    (discount, opening, per_table), start = urn, rooms.start[document]
    row = load(rooms.cells, start) - load(rooms.one_token, LANES * old)
    if per_table > 0:
        opening += per_table * np.float32(bit_count(row >> rooms.shift > 0))
    weights = _weigh(row, rooms.shift, discount, chances)
    sums = running_sums(weights)
    above = (weights > 0.0) & (sums > short_uniform(noise) * (last_lane(sums) + opening))
    if not above:
        store(rooms.cells, start, row)
        return NEW
    store(rooms.cells, start, row + load(rooms.one_token, LANES * lowest_bit(above)))
    return lowest_bit(above)


@inline
def move_in_many_rows(rooms: Rooms, chances: Chances, urn: Urn, document: int, old: int, noise: Key) -> int:
    """Choose a lane by its total over the rows, and then a row."""
    (discount, opening, per_table), start, end = urn, rooms.start[document], LANES * rooms.rows[document]
    column, n_tables = repeated(np.float32(0.0)), 0
    for first in range(0, end, LANES):
        lane = min(np.uint32(old - first), np.uint32(LANES))
        row = load(rooms.cells, start + first) - load(rooms.one_token, LANES * lane)
        column = column + _weigh(row, rooms.shift, discount, chances)
        store(rooms.columns, first, column)
        n_tables += bit_count(row >> rooms.shift > 0)
    add_tokens(rooms, document, old, -1)
    sums = running_sums(column)
    opening += per_table * np.float32(n_tables)
    above = (column > 0.0) & (sums > short_uniform(noise) * (last_lane(sums) + opening))
    if not above:
        return NEW
    table = draw_down_lane(noise, rooms.columns, end, lowest_bit(above))
    add_tokens(rooms, document, table, 1)
    return table


@inline
def _weigh(row: Lanes, shift: int, discount: np.float32, chances: Chances) -> Lanes:
    topics = row & ((1 << shift) - 1)
    return positive_part(as_floats(row >> shift) - discount) * look_up(chances.chance, chances.width, topics)
