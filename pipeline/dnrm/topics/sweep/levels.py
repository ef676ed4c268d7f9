"""Updating the levels above the words: the documents, and the process of topics with its epoch layer."""

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.process.marked import Groups, update_marked_process
from dnrm.process.update import ProcessModel, ProcessState, update_process
from dnrm.topics.state import DocumentLevel, Tally, Topics, TopicSettings
from nrm_kernels.process.levels import Histogram, RestaurantCounts, draw_ngg, draw_pitman_yor
from nrm_kernels.topics.records import Counts

MAX_LISTED_TOPICS = 32_000  # the kernels number topics in 16 bits, and a round of splits may double them
_EPOCH_TABLES_GUESS = 50


def occupied_topics(counts: Counts) -> np.ndarray:
    return np.flatnonzero(counts.tokens.any(axis=0))


def update_topics(
    streams: Streams,
    settings: TopicSettings,
    old: Topics,
    groups: Groups | None,
    tally: Tally,
) -> tuple[Topics, Groups | None]:
    """Draw everything above the words given the documents' tables, which with `groups` are also counted by cell."""
    documents = _update_documents(streams, settings, old.documents, tally)
    model, occupied = _process_model(settings), occupied_topics(tally.counts)
    process = ProcessState(*(getattr(old, field) for field in ProcessState._fields))
    if settings.groups is None or groups is None or tally.by_cell is None:
        process = update_process(streams, model, process, occupied, tally.counts.tables)
    else:
        seen = tally.by_cell
        process, groups = update_marked_process(streams, model, settings.groups, process, groups, occupied, seen)
    topics = _identified(old._replace(documents=documents, **process._asdict()), occupied)
    return topics, groups


def _process_model(settings: TopicSettings) -> ProcessModel:
    """The floor may depend only on what the token sweep holds fixed, so the draws are guessed from the corpus."""
    draws = max(int(settings.length_counts.sum()), settings.n_tokens / 5)
    if settings.epoch_layer:
        draws = min(draws, _EPOCH_TABLES_GUESS * int(np.count_nonzero(settings.epoch_tokens)))
    return ProcessModel(
        noun="topics",
        prior=settings.topic_process.prior,
        layer_prior=settings.epoch_level.concentration_prior if settings.epoch_layer else None,
        epoch_sizes=settings.epoch_tokens,
        expected_draws=draws,
        floor_draws=settings.topic_floor,
        tolerance=settings.tolerance,
        most_listed=MAX_LISTED_TOPICS,
    )


def _identified(drawn: Topics, occupied: np.ndarray) -> Topics:
    """Bring `id` and `allowed` from the `occupied` old positions. Topics that were just born get fresh ids."""
    ids, n_empty = drawn.id[occupied], len(drawn.jump) - len(occupied)
    is_born = ids < 0
    next_id = drawn.next_id + int(is_born.sum())
    ids[is_born] = np.arange(drawn.next_id, next_id)
    allowed = np.concatenate([drawn.allowed[occupied], np.tile([0, len(drawn.share) - 1], (n_empty, 1))])
    return drawn._replace(id=np.concatenate([ids, np.full(n_empty, -1)]), next_id=next_id, allowed=allowed)


def _update_documents(streams: Streams, settings: TopicSettings, old: DocumentLevel, tally: Tally) -> DocumentLevel:
    counts = tally.counts
    level = settings.document_level._replace(concentration=old.concentration, discount=old.discount)
    key, sizes = streams.key("document level"), _from_counts(counts.table_sizes)
    tokens, tables = np.ascontiguousarray(tally.documents.T)
    if settings.document_prior == "ngg":
        return DocumentLevel(*draw_ngg(key, level, tokens, tables, sizes, old.log_latent))
    if settings.document_prior == "pitman-yor":
        per_restaurant = _from_counts(np.bincount(tables))
    else:  # without a discount only the total matters: one table in each document, and the rest anywhere
        per_restaurant = Histogram(
            np.array([counts.tables.sum() - settings.length_counts.sum() + 1]), np.ones(1, np.int64)
        )
    seen = RestaurantCounts(_from_counts(settings.length_counts), per_restaurant, sizes)
    return DocumentLevel(*draw_pitman_yor(key, level, seen), old.log_latent)


def _from_counts(frequency: np.ndarray) -> Histogram:
    values = np.flatnonzero(frequency)
    return Histogram(values, frequency[values])
