"""The token step: p(table of a token | its document's other tokens, π, the word atoms), with its own atom summed out.

A token of word w in epoch t joins a table of n tokens and topic k with weight (n − discount) φ_kt(w), or opens a
table for topic k with weight opening · π_tk φ_kt(w). This is the Chinese restaurant franchise (Teh et al., 2006)
with explicit measures, so documents are independent. φ counts only the atoms above the floor. No token enters
or leaves a cell (w, k, t) in which an atom under the floor holds one, which makes the step exact for any floor.
The weights are single precision.
"""

import numpy as np

from nrm_kernels.core.jit import kernel
from nrm_kernels.core.lanes import LANES, prefetch
from nrm_kernels.core.random import Key, bits, open_stream
from nrm_kernels.core.raw import raw
from nrm_kernels.core.single import fill_uniform
from nrm_kernels.topics.records import MAX_TABLES, AtomsByWord, Block, EpochWeights, Seats
from nrm_kernels.topics.restaurants import (
    NEW,
    Restaurants,
    add_tokens,
    lay_out,
    move_in_many_rows,
    move_in_one_row,
    open_table,
    read_seats,
)
from nrm_kernels.topics.word_likelihood import (
    NEVER,
    WordLikelihood,
    advance,
    draw_topic,
    forget_word,
    new_likelihood,
    prefetch_atoms,
    weigh_topics,
)
from nrm_kernels.topics.wordings import PartLikelihoods, Private, draw_parts, new_parts, superpose

_BATCH = 512  # uniforms drawn at once
_AHEAD = 12  # tokens between asking for a document's tables and reading them


def seat_block(
    key: Key,
    block: Block,
    seats: Seats,
    atoms: AtomsByWord,
    weights: EpochWeights,
    openings: np.ndarray,
    run_rows: np.ndarray | None = None,
    private: Private | None = None,
) -> Seats:
    """Sweep one block's tokens. `seats` is left unchanged.

    `run_rows` (uint16) gives each run its row of `weights`, by default that of its epoch.
    """
    likelihood, table = new_likelihood(weights), seats.table.copy()
    restaurants = lay_out(block, seats, likelihood.width)
    rows = block.run_epoch.view(np.uint16) if run_rows is None else run_rows
    scratch = likelihood, np.empty(_BATCH, "f4"), None if private is None else new_parts(private, likelihood)
    if not _draw_tables(key, block, rows, table, atoms, weights, openings, restaurants, *scratch):
        raise ValueError(f"a document needs more than {MAX_TABLES:,} tables; split it into paragraphs")
    return read_seats(block, restaurants, table)


@kernel
def _draw_tables(
    key: Key,
    documents: Block,
    run_rows: np.ndarray,
    token_table: np.ndarray,
    word_atoms: AtomsByWord,
    weights: EpochWeights,
    opening_weights: np.ndarray,
    laid_out: Restaurants,
    scratch: WordLikelihood,
    batch: np.ndarray,
    superposed: PartLikelihoods | None,
) -> bool:
    """Returns False if a document has too many tables. Without `superposed`, its branches are not compiled."""
    block, tables, atoms, openings = raw(documents), raw(token_table), raw(word_atoms), raw(opening_weights)
    restaurants, likelihood, stream = raw(laid_out), raw(scratch), open_stream(key)
    discount, per_table = np.float32(weights.discount), np.float32(weights.per_table)
    word, epoch, stop, last_token = -1, NEVER, 0, len(token_table) - 1
    uniforms, unused, rows = raw(batch), 0, raw(run_rows)
    if superposed is not None:
        parts = raw(superposed)
    for run in range(len(documents.run_word)):
        start, stop = stop, int(block.run_stop[run])
        if block.run_epoch[run] < 0:  # an anchor stays where it is
            continue
        if block.run_word[run] != word:
            word, epoch = block.run_word[run], NEVER
            prefetch_atoms(atoms, word)
            forget_word(likelihood)
            if superposed is not None:
                forget_word(parts.own)
        if block.run_epoch[run] != epoch:
            advance(likelihood, atoms, word, epoch, block.run_epoch[run])
            if superposed is not None:
                advance(parts.own, parts.private.atoms, word, epoch, block.run_epoch[run])
            epoch = block.run_epoch[run]
        if superposed is not None:
            superpose(parts, likelihood, rows[run])
            new_chance = weigh_topics(parts.both, rows[run])
        else:
            new_chance = weigh_topics(likelihood, rows[run])

        for token in range(start, stop):
            coming = block.document[min(token + _AHEAD, last_token)]
            prefetch(restaurants.tables, restaurants.start[coming])
            document, old = int(block.document[token]), int(tables[token])
            urn = discount, openings[document] * new_chance, per_table * new_chance
            if restaurants.rows[document] == 1:
                if unused == 0:
                    fill_uniform(stream, batch)
                    unused = _BATCH
                unused -= 1
                table = move_in_one_row(restaurants, likelihood, urn, document, old, uniforms[unused])
            else:
                prefetch(restaurants.tables, restaurants.start[coming] + LANES)
                prefetch(restaurants.tables, restaurants.start[coming] + LANES * (restaurants.rows[coming] - 1))
                table = move_in_many_rows(restaurants, likelihood, urn, document, old, bits(stream))
            if table == NEW:
                topic = draw_topic(bits(stream), likelihood)
                if topic < 0:
                    add_tokens(restaurants, document, old, 1)
                    continue
                table = open_table(restaurants, document, topic)
                if table == MAX_TABLES:
                    return False
            tables[token] = table
        if superposed is not None:
            draw_parts(stream, parts, rows[run], block, tables, restaurants, start, stop)
    return True
