"""Updating the topics' word chains, sharded by topic."""

from typing import NamedTuple

import numpy as np

from dnrm.chain import FIXED
from dnrm.engine.streams import Streams
from dnrm.topics.levels import occupied_topics
from dnrm.topics.state import Settings, Steering, Tally, Topics, Words
from nrm_kernels.chain.empty import draw_empty
from nrm_kernels.chain.occupied import draw_latent_mass, draw_occupied
from nrm_kernels.chain.parameters import draw_parameters
from nrm_kernels.chain.records import Parameters
from nrm_kernels.topics.records import LOWEST_FLOOR, PADDING, AtomTable
from nrm_kernels.topics.table import WordAtoms, draw_background, draw_words, expected_use, place_atoms, take_occupied


class Shard(NamedTuple):
    """The occupied word atoms of consecutive topics."""

    topics: np.ndarray  # their positions among the occupied topics, which lead the next list of topics
    occupied: WordAtoms
    latent: np.ndarray
    n_old_atoms: int


class Summary(NamedTuple):
    """What a shard contributes to the word chains' parameters."""

    latent: np.ndarray
    sums: np.ndarray
    atoms_per_word: np.ndarray


class Base(NamedTuple):
    """What all word chains share."""

    parameters: Parameters
    scale: float
    background: tuple[np.ndarray, np.ndarray]


class FullShard(NamedTuple):
    """A shard with its empty atoms."""

    topics: np.ndarray
    occupied: WordAtoms
    empty: WordAtoms
    floors: np.ndarray
    windows: np.ndarray
    total: np.ndarray
    atoms_per_word: np.ndarray
    n_old_atoms: int


def _steered(parameters: Parameters, steering: Steering) -> Parameters:
    return parameters._replace(survival=1.0) if steering.static else parameters


def update_shard(
    streams: Streams, steering: Steering, shard: int, n_shards: int, words: Words, atoms: AtomTable, tally: Tally
) -> tuple[Shard, Summary]:
    """Draw U, and the occupied atoms' lifetimes and jumps, for one share of the occupied topics."""
    occupied = occupied_topics(tally.counts)
    tokens = tally.counts.tokens.T[occupied]
    work = np.cumsum(tokens.sum(axis=1) ** 0.6)  # atoms grow more slowly than tokens
    ids = np.flatnonzero(np.minimum(work * (n_shards / work[-1]), n_shards - 1).astype(int) == shard)
    chain_of_topic = np.full(len(words.total), -1, np.int32)
    chain_of_topic[occupied[ids]] = np.arange(len(ids))
    taken, usage = take_occupied(atoms, tally.usage, chain_of_topic, len(ids))
    latent = draw_latent_mass(
        streams.key("word latent"), ids, np.ascontiguousarray(tokens[ids]), words.total[occupied[ids]]
    )
    fresh, sums = draw_occupied(
        streams.key("word atoms"), ids, taken.atoms, usage, latent, _steered(words.parameters, steering)
    )
    per_word = np.bincount(taken.word, minlength=len(atoms.offsets) - 1)
    return Shard(ids, taken._replace(atoms=fresh), latent, len(atoms.topic)), Summary(latent, sums, per_word)


def update_base(streams: Streams, settings: Settings, steering: Steering, words: Words, *summaries: Summary) -> Base:
    """Draw the word chains' parameters and the background."""
    latent = np.concatenate([summary.latent for summary in summaries])
    sums = np.concatenate([summary.sums for summary in summaries]).sum(axis=0)
    prior = settings.word_chain.prior._replace(survival=FIXED) if steering.static else settings.word_chain.prior
    parameters, scale = draw_parameters(
        streams.key("word parameters"), latent, sums, _steered(words.parameters, steering), prior
    )
    if steering.static:
        parameters = parameters._replace(survival=words.parameters.survival)
    per_word = np.sum([summary.atoms_per_word for summary in summaries], axis=0)
    return Base(parameters, scale, draw_background(streams.key("background"), per_word, settings.background))


def fill_shard(
    streams: Streams, settings: Settings, steering: Steering, topics: Topics, base: Base, shard: Shard, is_last: bool
) -> FullShard:
    """Draw the empty atoms and the totals. The last shard also draws the chains of the empty topics."""
    ids, latent, atoms = shard.topics, shard.latent * base.scale, shard.occupied.atoms
    atoms = atoms._replace(jump=atoms.jump / base.scale)
    if is_last:
        new = np.flatnonzero(topics.id < 0)
        ids, latent = np.concatenate([ids, new]), np.concatenate([latent, np.zeros((len(new), settings.n_epochs))])
        atoms = atoms._replace(offsets=np.concatenate([atoms.offsets, np.full(len(new), atoms.offsets[-1])]))
    parameters = _steered(base.parameters, steering)
    # The floor may depend on π, which the token sweep holds fixed, but not on U.
    use = expected_use(topics.share, settings.epoch_tokens, ids, parameters.survival)
    floors = np.maximum(settings.word_floor / (1.0 + use / parameters.concentration), LOWEST_FLOOR)
    windows = np.column_stack([topics.birth[ids], topics.death[ids]]).astype(np.int64)
    listed, total = draw_empty(
        streams.key("empty words"), ids, atoms, latent, parameters, floors, windows, settings.tolerance
    )
    empty = WordAtoms(
        listed, draw_words(streams.key("words"), ids, listed.offsets, *base.background), np.empty(0, np.int32)
    )
    floors[topics.jump[ids] <= topics.floor] = np.inf  # a pinned topic pins all its atoms
    per_word = sum(np.bincount(source.word, minlength=settings.n_words) for source in (shard.occupied, empty))
    occupied = shard.occupied._replace(atoms=atoms)
    return FullShard(ids, occupied, empty, floors, windows, total, np.asarray(per_word), shard.n_old_atoms)


def assemble(base: Base, *shards: FullShard) -> tuple[Words, AtomTable]:
    """Sort all shards' atoms by word, and within a word by topic."""
    offsets = np.concatenate([[0], np.cumsum(np.sum([shard.atoms_per_word for shard in shards], axis=0))])
    size = offsets[-1]
    table = AtomTable(
        offsets,
        topic=np.empty(size, np.uint16),
        birth=np.zeros(size + PADDING, np.uint16),
        death=np.zeros(size + PADDING, np.uint16),
        jump=np.zeros(size + PADDING),
        moved_to=np.zeros(shards[0].n_old_atoms, np.int32),
    )
    cursor = offsets[:-1].copy()
    for shard in shards:
        place_atoms(table, cursor, shard.occupied, shard.empty, shard.topics, shard.floors, shard.windows)
    return Words(base.parameters, np.concatenate([shard.total for shard in shards])), table
