"""Updating the levels above the words: documents, the epoch layer and the process of topics."""

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.errors import InputError
from dnrm.process.update import ONE_PROCESS, add_empty, alive, update_occupied, usage_by_epoch
from dnrm.topics.state import Constraints, Documents, Settings, Tally, Topics
from nrm_kernels.process.occupied import draw_latent_mass
from nrm_kernels.process.records import Parameters
from nrm_kernels.topics.levels import (
    Histogram,
    RestaurantCounts,
    draw_dirichlet,
    draw_ngg,
    draw_pitman_yor,
    draw_tables,
)
from nrm_kernels.topics.records import Counts

MAX_LISTED_TOPICS = 32_000  # the kernels number topics in 16 bits, and a round of splits may double them
_PROCESS_REPEATS = 1
_EPOCH_TABLES_GUESS = 50


def occupied_topics(counts: Counts) -> np.ndarray:
    return np.flatnonzero(counts.tokens.any(axis=0))


def topic_ids(topics: Topics, occupied: np.ndarray) -> tuple[np.ndarray, int]:
    """The ids of the occupied topics, with fresh ones for those just born, and the next free id."""
    ids = topics.id[occupied]
    born = ids < 0
    next_id = topics.next_id + int(born.sum())
    ids[born] = np.arange(topics.next_id, next_id)
    return ids, next_id


def update_topics(streams: Streams, settings: Settings, constraints: Constraints, old: Topics, tally: Tally) -> Topics:
    """Draw everything above the words given the documents' tables, with π integrated out until the end."""
    counts = tally.counts
    documents = old.documents if constraints.even else update_documents(streams, settings, old.documents, tally)
    occupied = occupied_topics(counts)
    tables = np.ascontiguousarray(counts.tables[:, occupied])
    draws, epoch_concentration = tables, old.epoch_concentration
    if settings.epoch_layer:
        weights = epoch_concentration * old.jump[occupied] / old.total[:, np.newaxis]
        draws = draw_tables(streams.key("epoch tables"), tables, weights)
        seen = RestaurantCounts(_histogram(tables.sum(axis=1)), _histogram(draws.sum(axis=1)), _histogram(_NOTHING))
        level = settings.epoch_level._replace(concentration=epoch_concentration)
        epoch_concentration, _ = draw_pitman_yor(streams.key("epoch level"), level, seen)

    latent = draw_latent_mass(streams.key("latent"), ONE_PROCESS, draws.sum(axis=1)[np.newaxis], old.total[np.newaxis])[
        0
    ]
    lifetimes = old.birth[occupied], old.death[occupied]
    atoms, latent, parameters = update_occupied(
        streams,
        lifetimes,
        usage_by_epoch(draws),
        latent,
        old.parameters,
        settings.topic_process.prior,
        _PROCESS_REPEATS,
    )
    floor = choose_floor(settings, parameters)
    atoms, total = add_empty(streams, atoms, latent, parameters, floor, settings.tolerance)
    _check_listed(len(atoms.jump))
    share = alive(atoms.birth, atoms.death, settings.n_epochs) * atoms.jump / total[:, np.newaxis]
    if settings.epoch_layer:
        shapes = epoch_concentration * np.column_stack([share, np.maximum(1.0 - share.sum(axis=1), 0.0)])
        shapes[:, : len(occupied)] += tables
        share = np.ascontiguousarray(draw_dirichlet(streams.key("shares"), shapes)[:, :-1])

    topics = Topics(
        parameters, epoch_concentration, documents, old.id, old.next_id,
        atoms.birth, atoms.death, atoms.jump, floor, latent, total, share, old.allowed,
    )  # fmt: skip
    return listing(settings, constraints, topics, occupied)


def listing(settings: Settings, constraints: Constraints, drawn: Topics, occupied: np.ndarray) -> Topics:
    """Complete topics that are newly drawn but for `id` and `allowed`, in which `occupied` are the old positions."""
    _check_listed(len(drawn.jump))
    (ids, next_id), n_empty = topic_ids(drawn, occupied), len(drawn.jump) - len(occupied)
    allowed = np.concatenate([drawn.allowed[occupied], np.tile([0, settings.n_epochs - 1], (n_empty, 1))])
    topics = drawn._replace(id=np.concatenate([ids, np.full(n_empty, -1)]), next_id=next_id, allowed=allowed)
    return _evened(topics, len(occupied)) if constraints.even else topics


def _check_listed(count: int) -> None:
    if count > MAX_LISTED_TOPICS:
        raise InputError(
            f"The prior asks for {count:,} topics at once, and the limit is {MAX_LISTED_TOPICS:,}. "
            "Lower concentration or mass, or raise survival."
        )


def choose_floor(settings: Settings, parameters: Parameters) -> float:
    """The floor may depend only on what the token sweep holds fixed, so U is guessed from the corpus."""
    n_documents = int(settings.length_counts.sum())
    draws = max(n_documents, settings.n_tokens / 5)
    if settings.epoch_layer:
        draws = min(draws, _EPOCH_TABLES_GUESS * int(np.count_nonzero(settings.epoch_tokens)))
    return float(settings.topic_floor / (1.0 + draws / parameters.concentration))


def _evened(topics: Topics, n_occupied: int) -> Topics:
    share = np.zeros_like(topics.share)
    share[:, :n_occupied] = 1.0 / n_occupied
    return topics._replace(
        share=share, birth=np.zeros_like(topics.birth), death=np.full_like(topics.death, len(share) - 1)
    )


_NOTHING = np.zeros(0, np.int64)


def _histogram(values: np.ndarray) -> Histogram:
    distinct, frequency = np.unique(values[values > 0], return_counts=True)
    return Histogram(distinct.astype(np.int64), frequency)


def _from_counts(frequency: np.ndarray) -> Histogram:
    values = np.flatnonzero(frequency)
    return Histogram(values, frequency[values])


def update_documents(streams: Streams, settings: Settings, old: Documents, tally: Tally) -> Documents:
    counts = tally.counts
    level = settings.document_level._replace(concentration=old.concentration, discount=old.discount)
    key, sizes = streams.key("document level"), _from_counts(counts.table_sizes)
    tokens, tables = np.ascontiguousarray(tally.documents.T)
    if settings.document_prior == "ngg":
        return Documents(*draw_ngg(key, level, tokens, tables, sizes, old.log_latent))
    if settings.document_prior == "pitman-yor":
        per_restaurant = _from_counts(np.bincount(tables))
    else:  # without a discount only the total matters: one table in each document, and the rest anywhere
        per_restaurant = Histogram(
            np.array([counts.tables.sum() - settings.length_counts.sum() + 1]), np.ones(1, np.int64)
        )
    seen = RestaurantCounts(_from_counts(settings.length_counts), per_restaurant, sizes)
    return Documents(*draw_pitman_yor(key, level, seen), old.log_latent)
