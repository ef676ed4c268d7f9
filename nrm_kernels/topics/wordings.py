"""Topics whose words are a superposition: a shared process, and a private one for each level of a column.

At level g, φ_kt = (W_kt + W^g_kt) / (Z_kt + Z^g_kt). A token chooses its table by that sum, and then one of the two
parts in proportion to W_kt and W^g_kt. A pin in either part closes the cell. Outside the token step, the private
process of topic k and level g has the number k · levels + g.
"""

from typing import NamedTuple

import numpy as np

from nrm_kernels.core.branchless import choose
from nrm_kernels.core.jit import inline
from nrm_kernels.core.lanes import LANES, load, masked, store
from nrm_kernels.core.random import Stream, bits, short_uniform
from nrm_kernels.core.raw import Pointer
from nrm_kernels.topics.records import AtomsByWord, Block
from nrm_kernels.topics.restaurants import Restaurants
from nrm_kernels.topics.word_likelihood import WordLikelihood


class Private(NamedTuple):
    """What the token step needs of the private processes, which it numbers g · width + k."""

    atoms: AtomsByWord
    n_levels: int
    level: np.ndarray  # uint16, for each row of the weights
    is_private: np.ndarray  # uint8 (token); changed in place


class PartLikelihoods(NamedTuple):
    private: Private
    own: WordLikelihood  # follows the private atoms
    both: WordLikelihood  # the shared one, but for its `total`


def new_parts(private: Private, shared: WordLikelihood) -> PartLikelihoods:
    width = private.n_levels * shared.width
    sums = {"units": np.zeros(width, "i8"), "pins": np.zeros(width, "i4"), "total": np.zeros(width, "f4")}
    return PartLikelihoods(
        private, shared._replace(width=width, **sums), shared._replace(total=np.zeros(shared.width, "f4"))
    )


@inline
def superpose(parts: PartLikelihoods, shared: WordLikelihood, row: int) -> None:
    own, first = parts.own, parts.private.level[row] * shared.width
    for topic in range(0, shared.width, LANES):
        is_open = load(shared.pins, topic) + load(own.pins, first + topic) == 0
        store(parts.both.total, topic, masked(load(shared.total, topic) + load(own.total, first + topic), is_open))


@inline
def draw_parts(
    stream: Stream,
    parts: PartLikelihoods,
    row: int,
    block: Block,
    tables: Pointer,
    seated: Restaurants,
    start: int,
    stop: int,
) -> None:
    """Choose the part of each token of a run, except in closed cells."""
    is_private, first = parts.private.is_private, parts.private.level[row] * parts.both.width
    for token in range(start, stop):
        topic = seated.tables[seated.start[block.document[token]] + tables[token]] & ((1 << seated.shift) - 1)
        whole, own = parts.both.total[topic], parts.own.total[first + topic]
        is_chosen = (short_uniform(bits(stream)) * whole < own) | (own == whole)
        is_private[token] = choose(whole > 0, int(is_chosen), is_private[token])
