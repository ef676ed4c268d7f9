"""Counting where the tokens sit: by word for the shards, and by topic for the levels above."""

from collections.abc import Iterable, Sequence

import numpy as np

from dnrm.process.marked import CellTally
from dnrm.topics.state import GroupedBlock, Partition, Tally, TokenParts, TopicSettings, Words
from dnrm.topics.sweep.levels import occupied_topics
from dnrm.topics.sweep.tokens import places, tables_per_document
from nrm_kernels.topics.counting import cells_of_words, count_cells, count_part_cells, count_tables
from nrm_kernels.topics.records import Block, Cells, Counts, Seats

CellsByShard = Sequence[Iterable[Cells]]  # each shard has one for each block
Seated = tuple[Partition, dict[int, Seats], dict[int, TokenParts] | None]


def count_seats(settings: TopicSettings, words: Words, held: list[Seated]) -> tuple[Tally | CellsByShard, ...]:
    """The tally of some partitions, and then the cells of each part of the words."""
    n_topics, n_levels = len(words.total), settings.n_wordings
    tokens, tables = np.zeros((2, settings.n_epochs, n_topics), np.int64)
    counts, documents = Counts(tokens, tables, np.zeros_like(settings.length_counts)), [np.zeros((0, 2), np.int32)]
    by_wording = np.zeros((n_topics, n_levels, settings.n_epochs), np.int64) if settings.content else None
    cells: list[list[list[Cells]]] = [[[] for _ in words.cuts[1:]] for _ in range(2 if settings.content else 1)]
    for data, seats, parts in held:
        for number, block in data.blocks.items():
            own = seats[number]
            count_tables(block, own, counts)
            if settings.document_prior != "dirichlet":
                documents.append(np.column_stack([block.length, tables_per_document(own)]))
            if parts is None or by_wording is None:
                counted: Sequence[Cells] = [count_cells(block, own, settings.n_words, n_topics)]
            else:
                level, is_private = data.grouped[number].cells.document_wordings(), parts[number].is_private
                counted = count_part_cells(block, own, is_private, level, settings.n_words, n_topics, n_levels)
                by_wording += _count_by_wording(block, own, level, by_wording.shape)
            for part, by_shard in zip(counted, cells, strict=True):
                for shard, blocks in enumerate(by_shard):
                    blocks.append(cells_of_words(part, words.of_shard(shard)))
    grouped = ((block, seats[number]) for data, seats, _ in held for number, block in data.grouped.items())
    return Tally(counts, np.concatenate(documents), _count_by_cell(settings, n_topics, grouped), by_wording), *cells


def _count_by_wording(block: Block, seats: Seats, level: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    n_topics, n_levels, n_epochs = shape
    place = np.repeat(level.astype(np.int64) * n_epochs + block.epoch, np.diff(seats.offsets))
    tokens = np.bincount(
        seats.topic * np.int64(n_levels * n_epochs) + place, seats.size, n_topics * n_levels * n_epochs
    )
    return tokens.astype(np.int64).reshape(shape)


def _count_by_cell(
    settings: TopicSettings, n_topics: int, blocks: Iterable[tuple[GroupedBlock, Seats]]
) -> CellTally | None:
    if settings.groups is None:
        return None
    n_places, n_levels = settings.n_epochs * len(settings.groups.wiring.nodes), settings.groups.layout.offsets[-1]
    tables, level_tables = np.zeros(n_places * n_topics, np.int64), np.zeros(n_levels * n_topics, np.int64)
    tallies = []
    for (cells, block, _, _), seats in blocks:
        place, in_use = places(settings, cells), np.flatnonzero(seats.size)
        cell = np.repeat(cells.of_document, np.diff(seats.offsets)).take(in_use).astype(np.intp)
        topic = seats.topic.take(in_use)
        for counts, rows in (tables, place), *((level_tables, levels) for levels in cells.levels.T):
            counts += np.bincount((rows * n_topics).take(cell) + topic, minlength=len(counts))
        tallies.append((place, cells.levels, np.bincount(cell), np.bincount(cells.of_document, block.length)))
    by_cell = map(np.concatenate, zip(*tallies, strict=True))
    return CellTally(tables.reshape(n_places, n_topics), level_tables.reshape(n_levels, n_topics), *by_cell)


def add_arrays(*arrays: np.ndarray) -> np.ndarray:
    return sum(arrays[1:], arrays[0])


def merge_tallies(*tallies: Tally) -> Tally:
    counts, documents, by_cell, by_wording = zip(*tallies, strict=True)
    return Tally(
        Counts(*map(add_arrays, *counts)),
        np.concatenate(documents),
        None if by_cell[0] is None else CellTally.merged(by_cell),
        None if by_wording[0] is None else add_arrays(*by_wording),
    )


def of_occupied(tally: Tally) -> Counts:
    counts, occupied = tally.counts, occupied_topics(tally.counts)
    return counts._replace(tokens=counts.tokens[:, occupied], tables=counts.tables[:, occupied])
