"""The token step: given the atoms and the shares, the documents are independent.

Each cell of documents has a row of weights. A model without groups has one cell for each epoch.
"""

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.errors import InputError
from dnrm.process.marked import Groups
from dnrm.process.update import alive
from dnrm.process.weights import products
from dnrm.topics.state import (
    Constraints,
    DocumentCells,
    DocumentLevel,
    Partition,
    TokenParts,
    Topics,
    TopicSettings,
    Wordings,
    Words,
)
from dnrm.topics.sweep.keywords import favouring
from nrm_kernels.core.lanes import LANES, aligned_zeros
from nrm_kernels.topics.records import LOWEST_FLOOR, AtomsByWord, EpochWeights, Seats
from nrm_kernels.topics.seating import seat_block
from nrm_kernels.topics.wordings import Private

_STARVED = 1e-12  # scales a topic's word probabilities, so that its tokens leave for any other that has their word
_MOST_PROCESSES = 1 << 16


def seat_partition(
    streams: Streams,
    settings: TopicSettings,
    constraints: Constraints,
    topics: Topics,
    words: Words,
    groups: Groups | None,
    wordings: Wordings | None,
    data: Partition,
    seats: dict[int, Seats],
    parts: dict[int, TokenParts] | None,
    atoms: AtomsByWord,
    private_atoms: AtomsByWord | None = None,
) -> tuple[dict[int, Seats], dict[int, TokenParts]]:
    """Draw the table of every token in the partition and, with `content`, the part of the topic that it is from."""
    seats, parts, n_levels = dict(seats), dict(parts or {}), settings.n_wordings
    atoms = favouring(settings, topics, atoms, 1)
    if private_atoms is not None:
        private_atoms = favouring(settings, topics, private_atoms, n_levels)
        private_atoms = _by_level(private_atoms, len(topics.id), n_levels)
    for number in data.blocks:
        (cells, block, rows, _), key, private = data.by_cell(number), streams.key("tokens", number), None
        weights = _cell_weights(settings, constraints, topics, words, groups, wordings, cells)
        openings = opening_weights(settings, topics.documents, data.first_document[number], len(block.length))
        if private_atoms is not None:
            parts[number] = TokenParts(parts[number].is_private.copy())
            private = Private(private_atoms, n_levels, cells.wording, parts[number].is_private)
        try:
            seats[number] = seat_block(key, block, seats[number], atoms, weights, openings, rows, private)
        except ValueError as error:  # the kernel's one complaint: a document that is too long
            raise InputError(str(error)) from error
    return seats, parts


def _cell_weights(
    settings: TopicSettings,
    constraints: Constraints,
    topics: Topics,
    words: Words,
    groups: Groups | None,
    wordings: Wordings | None,
    cells: DocumentCells,
) -> EpochWeights:
    n_cells, n_topics = len(cells.epoch), len(topics.id)
    rows = aligned_zeros(2, n_cells, _padded(n_topics))
    (inverse_total, share), total = rows[:, :, :n_topics], words.total.T[cells.epoch]
    if wordings is not None:
        total += wordings.words.total.reshape(n_topics, -1, settings.n_epochs)[:, cells.wording, cells.epoch].T
    # Where Z is under every floor, no atom can be chosen and any finite value will do.
    inverse_total[:], is_starved = 1.0 / np.maximum(total, LOWEST_FLOOR), np.zeros(total.shape, bool)
    if constraints.confine:
        is_starved = ~alive(topics.allowed[:, 0], topics.allowed[:, 1], settings.n_epochs)[cells.epoch]
    if groups is None or settings.groups is None:
        share[:] = topics.share[cells.epoch]
    else:
        weights = groups.strength[places(settings, cells)] * products(groups.weights.level, cells.levels)
        weights /= weights.sum(axis=1, keepdims=True) + groups.rest[cells.first :][:n_cells, np.newaxis]
        # Only warm-up leaves tokens at a node that their topic does not reach.
        is_absent = (settings.groups.wiring.paths(groups.source, groups.coins) == 0)[cells.node]
        share[:], is_starved = np.where(is_absent, 0.0, weights), is_starved | is_absent
    inverse_total[is_starved] *= _STARVED
    per_table = per_table_weight(settings, topics.documents)
    return EpochWeights(rows[0], rows[1], topics.documents.discount, per_table)


def _padded(n_topics: int) -> int:
    return -(-n_topics // LANES) * LANES


def _by_level(atoms: AtomsByWord, n_topics: int, n_levels: int) -> AtomsByWord:
    """Number the private processes as the kernel does."""
    width = _padded(n_topics)
    if width * n_levels > _MOST_PROCESSES:
        raise InputError(
            f"{n_topics:,} topics in {n_levels:,} wordings are more than the {_MOST_PROCESSES:,} that can be held. "
            "Ask for fewer topics, or join levels of content."
        )
    numbers = np.arange(n_topics)[:, np.newaxis] + width * np.arange(n_levels)
    return atoms._replace(topic=numbers.astype(np.uint16).ravel().take(atoms.topic))


def places(settings: TopicSettings, cells: DocumentCells) -> np.ndarray:
    return cells.epoch * (len(settings.groups.wiring.nodes) if settings.groups else 1) + cells.node


def opening_weights(settings: TopicSettings, documents: DocumentLevel, first: int, count: int) -> np.ndarray:
    """The weight of a new table in each of `count` documents, before `per_table_weight`."""
    if settings.document_prior != "ngg":
        return np.full(count, documents.concentration, np.float32)
    log_tilt = np.logaddexp(0.0, documents.log_latent[first : first + count])
    return (documents.concentration * np.exp(documents.discount * log_tilt)).astype(np.float32)


def per_table_weight(settings: TopicSettings, documents: DocumentLevel) -> float:
    return documents.discount if settings.document_prior == "pitman-yor" else 0.0


def tables_per_document(seats: Seats) -> np.ndarray:
    return np.add.reduceat(seats.size > 0, seats.offsets[:-1], dtype=np.int32)
