"""Moving one token among the tables that its document already has."""

import numpy as np

from nrm_kernels.jit import inline
from nrm_kernels.lanes import LANES, Lanes, as_floats, last_lane, load, look_up, positive_part, running_sums, store
from nrm_kernels.raw import bit_count, lowest_bit
from nrm_kernels.topics.chances import Chances
from nrm_kernels.topics.rooms import Rooms, add_tokens, cell_of, taken_lanes

NEW = -1  # in place of a table: the token has left its own and must open one

# The discount, a new table's weight, and what each table of the document adds to that.
Urn = tuple[np.float32, np.float32, np.float32]


@inline
def move_in_one_row(rooms: Rooms, chances: Chances, urn: Urn, document: int, old: int, u: np.float32) -> int:
    """The row is written whole, so its address is known early and later tokens need not wait for the choice."""
    discount, opening, per_table = urn
    row = load(rooms.cells, LANES * document) - load(rooms.one_token, LANES * old)
    if per_table > 0:
        opening += per_table * np.float32(bit_count(row >> rooms.shift > 0))
    weights = _weigh(row, rooms.shift, discount, chances)
    sums = running_sums(weights)
    above = (weights > 0.0) & (sums > u * (last_lane(sums) + opening))
    if not above:
        store(rooms.cells, LANES * document, row)
        return NEW
    store(rooms.cells, LANES * document, row + load(rooms.one_token, LANES * lowest_bit(above)))
    return lowest_bit(above)


@inline
def move_in_many_rows(rooms: Rooms, chances: Chances, urn: Urn, document: int, old: int, u: np.float32) -> int:
    discount, opening, per_table = urn
    add_tokens(rooms, document, old, -1)
    totals, end, n_tables = np.float32(0.0), LANES * rooms.rows[document], 0
    for first in range(0, end, LANES):
        row = cell_of(rooms, document, first)
        weights = _weigh(load(rooms.cells, row), rooms.shift, discount, chances)
        store(rooms.weights, first, weights)
        totals += last_lane(running_sums(weights))
        n_tables += bit_count(taken_lanes(rooms, row))
    target = u * (totals + opening + per_table * np.float32(n_tables))
    for first in range(0, end, LANES):
        weights = load(rooms.weights, first)
        sums = running_sums(weights)
        above = (weights > 0.0) & (sums > target)
        if above:
            add_tokens(rooms, document, first + lowest_bit(above), 1)
            return first + lowest_bit(above)
        target -= last_lane(sums)
    return NEW


@inline
def _weigh(row: Lanes, shift: int, discount: np.float32, chances: Chances) -> Lanes:
    topics = row & ((1 << shift) - 1)
    return positive_part(as_floats(row >> shift) - discount) * look_up(chances.chance, chances.width, topics)
