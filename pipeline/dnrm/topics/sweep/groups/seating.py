"""The token step with a row of weights for each cell, and counting the tables by cell."""

from typing import NamedTuple

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.errors import InputError
from dnrm.process.marked import CellTally, Groups
from dnrm.process.update import alive
from dnrm.process.weights import products
from dnrm.topics.state import Cells, Constraints, Partition, Settings, Topics, Words
from dnrm.topics.sweep.groups.content import Parts, Wordings
from dnrm.topics.sweep.groups.keywords import favouring
from dnrm.topics.sweep.tokens import STARVED, Seated, opening_weights, per_table_weight
from nrm_kernels.core.lanes import LANES
from nrm_kernels.topics.records import LOWEST_FLOOR, AtomsByWord, EpochWeights, Seats
from nrm_kernels.topics.seating import seat_block
from nrm_kernels.topics.wordings import Private

_MOST_PROCESSES = 1 << 16


class Measures(NamedTuple):
    """A chain's shared records."""

    topics: Topics
    words: Words
    groups: Groups | None
    wordings: Wordings | None


def places(settings: Settings, cells: Cells) -> np.ndarray:
    return cells.epoch * (len(settings.groups.wiring.nodes) if settings.groups else 1) + cells.node


def _cell_weights(settings: Settings, constraints: Constraints, measures: Measures, cells: Cells) -> EpochWeights:
    (topics, words, groups, wordings), n_topics = measures, len(measures.topics.id)
    inverse_total, share = np.zeros((2, len(cells.epoch), -(-n_topics // LANES) * LANES), np.float32)
    total = words.total[:, cells.epoch].T
    if wordings is not None:
        total = total + wordings.words.total.reshape(n_topics, -1, settings.n_epochs)[:, cells.wording, cells.epoch].T
    is_starved = np.zeros(total.shape, bool)
    if constraints.confine:
        is_starved = ~alive(topics.allowed[:, 0], topics.allowed[:, 1], settings.n_epochs)[cells.epoch]
    if groups is None or settings.groups is None or constraints.even:
        share[:, :n_topics] = topics.share[cells.epoch]
    else:
        weights = groups.strength[places(settings, cells)] * products(groups.weights.level, cells.levels)
        weights /= weights.sum(axis=1, keepdims=True) + groups.rest[cells.first :][: len(weights), np.newaxis]
        # Only warm-up leaves tokens at a node that their topic does not reach.
        is_absent = (settings.groups.wiring.paths(groups.source, groups.coins) == 0)[cells.node]
        share[:, :n_topics], is_starved = np.where(is_absent, 0.0, weights), is_starved | is_absent
    inverse_total[:, :n_topics] = np.where(is_starved, STARVED, 1.0) / np.maximum(total, LOWEST_FLOOR)
    per_table = per_table_weight(settings, topics.documents)
    return EpochWeights(inverse_total, share, topics.documents.discount, per_table, settings.first_epoch)


def _by_level(atoms: AtomsByWord, n_topics: int, n_levels: int) -> AtomsByWord:
    width = -(-n_topics // LANES) * LANES
    if width * n_levels > _MOST_PROCESSES:
        raise InputError(
            f"{n_topics:,} topics in {n_levels:,} wordings are more than the {_MOST_PROCESSES:,} that can be held. "
            "Ask for fewer topics, or join levels of content."
        )
    numbers = np.arange(n_topics)[:, np.newaxis] + width * np.arange(n_levels)
    return atoms._replace(topic=numbers.astype(np.uint16).ravel().take(atoms.topic))


def seat_cells(
    streams: Streams,
    settings: Settings,
    constraints: Constraints,
    topics: Topics,
    words: Words,
    groups: Groups | None,
    wordings: Wordings | None,
    data: Partition,
    seats: dict[int, Seats],
    parts: dict[int, Parts] | None,
    atoms: AtomsByWord,
    private_atoms: AtomsByWord | None,
) -> tuple[dict[int, Seats], dict[int, Parts]]:
    """Draw the table of every token in the partition and, with `content`, the part of the topic that it is from."""
    measures, fresh, fresh_parts = Measures(topics, words, groups, wordings), dict(seats), dict(parts or {})
    n_levels = settings.content.n_levels if settings.content else 1
    atoms = favouring(settings, constraints, topics, atoms, 1)
    if private_atoms is not None:
        private_atoms = _by_level(
            favouring(settings, constraints, topics, private_atoms, n_levels), len(topics.id), n_levels
        )
    for number, (cells, block, rows, _) in data.grouped.items():
        if block.epoch.max() < settings.first_epoch:
            continue
        weights, private = _cell_weights(settings, constraints, measures, cells), None
        if private_atoms is not None:
            fresh_parts[number] = Parts(fresh_parts[number].is_private.copy())
            private = Private(private_atoms, n_levels, cells.wording, fresh_parts[number].is_private)
        openings = opening_weights(settings, topics.documents, data.first_document[number], len(block.length))
        try:
            fresh[number] = seat_block(
                streams.key("tokens", number), block, seats[number], atoms, weights, openings, rows, private
            )
        except ValueError as error:  # the kernel's one complaint: a document that is too long
            raise InputError(str(error)) from error
    return fresh, fresh_parts


def count_by_cell(settings: Settings, topics: Topics, held: list[Seated]) -> CellTally:
    """Count one worker's tables."""
    assert settings.groups is not None
    n_topics, n_levels, tallies = len(topics.id), settings.groups.layout.offsets[-1], []
    n_places = settings.n_epochs * len(settings.groups.wiring.nodes)
    tables, level_tables = np.zeros(n_places * n_topics, np.int64), np.zeros(n_levels * n_topics, np.int64)
    for data, seats in held:
        for number, (cells, block, _, _) in data.grouped.items():
            own, place = seats[number], places(settings, cells)
            in_use = np.flatnonzero(own.size)
            cell, topic = (
                np.repeat(cells.of_document, np.diff(own.offsets)).take(in_use).astype(np.intp),
                own.topic.take(in_use),
            )
            for counts, rows in (tables, place), *((level_tables, levels) for levels in cells.levels.T):
                counts += np.bincount((rows * n_topics).take(cell) + topic, minlength=len(counts))
            tallies.append((place, cells.levels, np.bincount(cell), np.bincount(cells.of_document, block.length)))
    by_cell = map(np.concatenate, zip(*tallies, strict=True))
    return CellTally(tables.reshape(n_places, n_topics), level_tables.reshape(n_levels, n_topics), *by_cell)
