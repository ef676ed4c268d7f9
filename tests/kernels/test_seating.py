"""The token kernel against an enumerated posterior, with the atoms held fixed."""

import itertools
from collections import Counter

import numpy as np
import pytest

from dnrm.topics.search.private_words import token_tables
from dnrm.topics.search.start import staged_seats
from dnrm.topics.sweep.shards import AtomTable, concatenate, sort_by_word
from dnrm.topics.sweep.tokens import tables_per_document
from nrm_kernels.topics.blocks import build_block, token_words
from nrm_kernels.topics.counting import count_cells, count_tables
from nrm_kernels.topics.records import Counts, EpochWeights, Seats
from nrm_kernels.topics.seating import seat_block

N_TOPICS, WIDTH, N_EPOCHS = 40, 48, 3


class Measures:
    """Random atoms of two words. Topic 0 has a long list of each, starting with one that always lives."""

    def __init__(self, topics, long_list=12):
        rng = np.random.default_rng(0)
        self.topic = np.tile(np.sort([0] * long_list + [*topics] * 3), 2)
        n = len(self.topic)
        self.word, self.jump = np.arange(n) // (n // 2), rng.gamma(1.0, size=n)
        self.birth, self.death = np.sort(rng.integers(N_EPOCHS, size=(2, n)), axis=0)
        self.birth[:: n // 2], self.death[:: n // 2] = 0, N_EPOCHS - 1
        self.inverse_total, self.share = np.zeros((2, N_EPOCHS, WIDTH), np.float32)
        self.inverse_total[:, :N_TOPICS] = rng.uniform(0.2, 2, (N_EPOCHS, N_TOPICS))
        self.share[:, :N_TOPICS] = rng.dirichlet(np.ones(N_TOPICS), N_EPOCHS) * 10

    def chances(self, word, epoch):
        alive = (self.word == word) & (self.birth <= epoch) & (epoch <= self.death)
        return alive * self.jump * self.inverse_total[epoch, self.topic]

    def sweep(self, block, sweeps, opening, discount=0.0, per_table=0.0, pins=(), start=None):
        """The seats, and each token's topic. `pins` lists (word, topic) that have one in every epoch."""
        parts = [AtomTable(self.word, self.topic, self.birth, self.death, self.jump)]
        parts += [
            AtomTable([word], [topic], [epoch], [epoch], [-1.0]) for word, topic in pins for epoch in range(N_EPOCHS)
        ]
        atoms, seats = sort_by_word(concatenate(parts), range(2)), start or staged_seats(0, block)
        weights = EpochWeights(self.inverse_total, self.share, discount, per_table)
        for sweep in range(sweeps):
            seats = seat_block(
                np.uint64(sweep), block, seats, atoms, weights, np.full(len(block.length), opening, "f4")
            )
        return seats, seats.topic[token_tables(block, seats)]


def copies(words, n):
    epochs = (np.arange(n) % N_EPOCHS).astype(np.int16)
    return build_block(np.tile(words, n).astype(np.int32), np.full(n, len(words), np.int32), epochs)


def distance(seen, exact):
    return sum(abs(seen[key] / seen.total() - exact[key] / exact.total()) for key in seen | exact) / 2


@pytest.mark.parametrize(("discount", "per_table"), [(0.0, 0.0), (0.5, 0.5), (0.5, 0.0)])
def test_seats_follow_the_enumerated_posterior(discount, per_table):
    measures, words, opening, n = Measures([1, 17, 33]), [0, 1, 0], 0.8, 60_000
    block = copies(words, n)
    seats, topic = measures.sweep(block, 40, opening, discount, per_table)
    order = np.lexsort((token_words(block), block.document))
    topics, n_tables = topic[order].reshape(n, 3), tables_per_document(seats)
    for epoch in range(N_EPOCHS):
        phi = [np.bincount(measures.topic, measures.chances(word, epoch), N_TOPICS) for word in sorted(words)]
        exact = Counter()
        for tables in ([0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 1], [0, 1, 2]):
            sizes = np.bincount(tables)
            seating = np.prod(opening + per_table * np.arange(len(sizes)))
            seating *= np.prod([np.prod(np.arange(1, size) - discount) for size in sizes])
            for dishes in itertools.product([0, 1, 17, 33], repeat=len(sizes)):
                served = [dishes[table] for table in tables]
                fit = np.prod([chance[topic] for chance, topic in zip(phi, served, strict=True)])
                exact[len(sizes), *served] += seating * measures.share[epoch, list(dishes)].prod() * fit
        seen = Counter(zip(n_tables[epoch::N_EPOCHS], *topics[epoch::N_EPOCHS].T, strict=True))
        assert distance(seen, exact) < 0.025


@pytest.mark.parametrize("long_list", [12, 70])
def test_a_lone_token_draws_its_topic_in_proportion(long_list):
    measures, n = Measures(range(N_TOPICS), long_list), 60_000
    block = copies([1], n)
    topic = measures.sweep(block, 2, 1.0)[1]
    for epoch in range(N_EPOCHS):
        exact = np.bincount(measures.topic, measures.chances(1, epoch) * measures.share[epoch, measures.topic])
        seen = np.bincount(topic[block.epoch[block.document] == epoch], minlength=len(exact))
        expected = exact / exact.sum() * seen.sum()
        assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected) + (expected > 0)).all()


def test_documents_with_many_rows_of_tables():
    """With one topic the words say nothing, so the tables follow the urn's own law."""
    measures, length = Measures([]), 150
    block = copies([0, 1] * (length // 2), 600)
    seats = measures.sweep(block, 60, 30.0)[0]
    n_tables, counts = tables_per_document(seats), Counts(*np.zeros((2, N_EPOCHS, 1), int), np.zeros(length + 1, int))
    count_tables(block, seats, counts)
    for epoch in range(N_EPOCHS):
        weight = 30.0 * measures.share[epoch, 0]
        new = weight / (weight + np.arange(length))
        assert abs(n_tables[epoch::N_EPOCHS].mean() - new.sum()) < 4 * np.sqrt((new * (1 - new)).sum() / 200) + 1e-9
    assert n_tables.max() > 16
    sizes = np.bincount(token_tables(block, seats))
    assert (sizes == seats.size).all()
    assert (counts.table_sizes[1:] == np.bincount(sizes, minlength=length + 1)[1:]).all()
    assert counts.tables.sum() == n_tables.sum() and (counts.tokens[:, 0] == 200 * length).all()


@pytest.mark.parametrize("n_tables", [5, 16, 40])
def test_one_token_weighs_the_tables_of_every_row(n_tables):
    """All tokens but the last are pinned, at tables of 1 to 3 tokens with a topic each."""
    measures, n, sizes = Measures(range(N_TOPICS)), 30_000, np.arange(n_tables) % 3 + 1
    block = copies([0] * sizes.sum() + [1], n)
    is_free, epoch = token_words(block) == 1, block.epoch[block.document]
    table = np.zeros(len(is_free), np.uint16)
    table[np.lexsort((block.document, is_free))[:-n]] = np.tile(np.repeat(np.arange(n_tables), sizes), n)
    offsets, seated = n_tables * np.arange(n + 1, dtype="i4"), np.tile(sizes + (np.arange(n_tables) == 0), n)
    start = Seats(table, offsets, np.tile(np.arange(n_tables, dtype="u2"), n), seated.astype("i4"))
    seats, topic = measures.sweep(block, 1, 2.0, 0.5, 0.25, pins=[(0, k) for k in range(N_TOPICS)], start=start)
    assert (topic[~is_free] == table[~is_free]).all()
    outcome = topic + N_TOPICS * (tables_per_document(seats)[block.document] - n_tables)
    for now in range(N_EPOCHS):
        phi = np.bincount(measures.topic, measures.chances(1, now), N_TOPICS)
        joining = np.pad(sizes - 0.5, (0, N_TOPICS - n_tables)) * phi
        exact = np.concatenate([joining, (2.0 + 0.25 * n_tables) * measures.share[now, :N_TOPICS] * phi])
        seen = np.bincount(outcome[is_free & (epoch == now)], minlength=len(exact))
        expected = exact / exact.sum() * seen.sum()
        assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected) + (expected > 0)).all()


def test_tables_in_later_rows_move_forward_and_keep_their_tokens():
    measures, block = Measures([]), copies([0] * 6, 1)
    table = np.array([40, 0, 40, 17, 2, 40], np.uint16)
    start = Seats(table, np.array([0, 41], "i4"), np.zeros(41, "u2"), np.bincount(table).astype("i4"))
    seats = measures.sweep(block, 1, 1.0, pins=[(0, 0)], start=start)[0]
    assert (seats.table.tolist(), seats.size.tolist()) == ([3, 0, 3, 1, 2, 3], [1, 1, 1, 3])


def test_a_document_whose_tables_could_overflow_is_refused():
    measures, block = Measures([]), copies([0] * 70_000, 1)
    measures.inverse_total, measures.share = np.ones((2, N_EPOCHS, 40_000), np.float32)
    with pytest.raises(ValueError, match="too long for this many topics"):
        measures.sweep(block, 1, 1.0)


def test_no_token_enters_or_leaves_a_cell_with_a_pin_or_an_anchor():
    measures, block = Measures([1, 2, 3, 4]), copies([0, 1], 3000)
    word, epoch = token_words(block), block.epoch[block.document]
    anchored = block._replace(run_epoch=np.where(block.run_epoch == 0, np.int16(-1), block.run_epoch))
    topic = measures.sweep(anchored, 3, 1.0, pins=[(0, 0), (1, 2)])[1]
    assert (topic[(word == 0) | (epoch == 0)] == 0).all()
    assert set(topic[word == 1]) == {0, 1, 3, 4}


def test_cells_count_every_token_once_even_beyond_sixteen_bits():
    block = copies([0] * 40_000 + [1] * 3, 7)
    seats, topic = Measures([1, 2]).sweep(block, 2, 1.0)
    cells, found = count_cells(block, seats, 3, N_TOPICS), Counter()
    for word, place, tokens in zip(np.repeat(range(3), np.diff(cells.offsets)), cells.place, cells.tokens, strict=True):
        found[word, place >> 16, place & 0xFFFF] += int(tokens)
    assert found == Counter(zip(token_words(block), block.epoch[block.document], topic, strict=True))
    assert max(found.values()) > 1 << 16
