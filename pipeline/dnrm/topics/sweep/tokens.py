"""Sweeping the tokens of a partition, and counting where they sit."""

from collections.abc import Iterable, Sequence

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.errors import InputError
from dnrm.process.update import alive
from dnrm.topics.state import Constraints, Documents, Partition, Settings, Tally, Topics, Words
from dnrm.topics.sweep.levels import occupied_topics
from nrm_kernels.core.lanes import LANES, aligned
from nrm_kernels.topics.counting import cells_of_words, count_cells, count_tables
from nrm_kernels.topics.records import LOWEST_FLOOR, AtomsByWord, Cells, Counts, EpochWeights, Seats
from nrm_kernels.topics.seating import seat_block

# Scales a topic's word probabilities so that its tokens leave for any other topic that has their word.
STARVED = 1e-12

CellsByShard = Sequence[Iterable[Cells]]  # one for each block
Seated = tuple[Partition, dict[int, Seats]]


def opening_weights(settings: Settings, documents: Documents, first: int, count: int) -> np.ndarray:
    """The weight of a new table in each of `count` documents, before `per_table_weight`."""
    if settings.document_prior != "ngg":
        return np.full(count, documents.concentration, np.float32)
    log_tilt = np.logaddexp(0.0, documents.log_latent[first : first + count])
    return (documents.concentration * np.exp(documents.discount * log_tilt)).astype(np.float32)


def per_table_weight(settings: Settings, documents: Documents) -> float:
    return documents.discount if settings.document_prior == "pitman-yor" else 0.0


def tables_per_document(seats: Seats) -> np.ndarray:
    return np.add.reduceat(seats.size > 0, seats.offsets[:-1], dtype=np.int32)


def _epoch_weights(settings: Settings, constraints: Constraints, topics: Topics, words: Words) -> EpochWeights:
    n_epochs, n_topics = topics.share.shape
    rows = aligned(2 * n_epochs * -(-n_topics // LANES) * LANES, np.float32)
    rows[:] = 0.0
    inverse_total, share = rows.reshape(2, n_epochs, -1)
    # Where Z is under every floor, no atom can be chosen and any finite value will do.
    inverse_total[:, :n_topics] = 1.0 / np.maximum(words.total.T, LOWEST_FLOOR)
    share[:, :n_topics] = topics.share
    if constraints.confine:
        inverse_total[:, :n_topics][~alive(topics.allowed[:, 0], topics.allowed[:, 1], n_epochs)] *= STARVED
    per_table = per_table_weight(settings, topics.documents)
    return EpochWeights(inverse_total, share, topics.documents.discount, per_table, settings.first_epoch)


def seat_partition(
    streams: Streams,
    settings: Settings,
    constraints: Constraints,
    topics: Topics,
    words: Words,
    data: Partition,
    seats: dict[int, Seats],
    atoms: AtomsByWord,
) -> dict[int, Seats]:
    """Draw the table of every token in the partition. Given the atoms, documents are independent."""
    weights, fresh = _epoch_weights(settings, constraints, topics, words), dict(seats)
    for number, block in data.blocks.items():
        if block.epoch.max() >= settings.first_epoch:
            openings = opening_weights(settings, topics.documents, data.first_document[number], len(block.length))
            try:
                fresh[number] = seat_block(
                    streams.key("tokens", number), block, seats[number], atoms, weights, openings
                )
            except ValueError as error:  # the kernel's one complaint: a document that is too long
                raise InputError(str(error)) from error
    return fresh


def count_partitions(settings: Settings, words: Words, held: list[Seated]) -> tuple[Tally, CellsByShard]:
    """Count one worker's seats."""
    cells: list[list[Cells]] = [[] for _ in words.cuts[1:]]
    for data, seats in held:
        for number, block in data.blocks.items():
            counted = count_cells(block, seats[number], settings.n_words, len(words.total))
            for shard, blocks in enumerate(cells):
                blocks.append(cells_of_words(counted, words.of_shard(shard)))
    return tally_partitions(settings, words, held), cells


def tally_partitions(settings: Settings, words: Words, held: Iterable[Seated]) -> Tally:
    tokens, tables = np.zeros((2, *words.total.T.shape), np.int64)
    counts, documents = Counts(tokens, tables, np.zeros_like(settings.length_counts)), [np.zeros((0, 2), np.int32)]
    for data, seats in held:
        for number, block in data.blocks.items():
            count_tables(block, seats[number], counts)
            if settings.document_prior != "dirichlet":
                documents.append(np.column_stack([block.length, tables_per_document(seats[number])]))
    return Tally(counts, np.concatenate(documents))


def merge_tallies(*tallies: Tally) -> Tally:
    counts = (sum(column[1:], column[0]) for column in zip(*(tally.counts for tally in tallies), strict=True))
    return Tally(Counts(*counts), np.concatenate([tally.documents for tally in tallies]))


def of_occupied(tally: Tally) -> Counts:
    counts, occupied = tally.counts, occupied_topics(tally.counts)
    return counts._replace(tokens=counts.tokens[:, occupied], tables=counts.tables[:, occupied])
