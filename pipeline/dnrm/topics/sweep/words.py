"""Updating the topics' word processes. The atoms stay in their shards, which exchange only sums."""

from typing import Any, NamedTuple

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.process.update import FIXED, ProcessSettings
from dnrm.topics.state import Constraints, Settings, Shard, Tally, Topics, Words
from dnrm.topics.sweep.levels import occupied_topics
from dnrm.topics.sweep.tokens import CellsByShard
from nrm_kernels.process.empty import add_small_jumps
from nrm_kernels.process.occupied import draw_latent_mass
from nrm_kernels.process.parameters import draw_parameters
from nrm_kernels.process.records import Parameters, Prior
from nrm_kernels.topics.allocation import allocate, remove_pinned
from nrm_kernels.topics.atom_moves import WordPrior, move_atoms
from nrm_kernels.topics.counting import join_cells
from nrm_kernels.topics.empty_words import draw_empty_words, expected_use, plan_proposals
from nrm_kernels.topics.records import LOWEST_FLOOR, Seats
from nrm_kernels.topics.word_atoms import Occupied, list_by_word, take_occupied
from nrm_kernels.topics.word_jumps import draw_jumps

_LARGEST_TILT = 1e9  # beyond this, differences of the running sums of U are too coarse for the moves


class Conditioning(NamedTuple):
    """What the shards' occupied atoms are drawn given."""

    words: Words  # this and `prior` still number the topics as the seats did
    prior: WordPrior
    moved_to: np.ndarray  # each occupied topic's new number
    latent: np.ndarray  # U (occupied topic, epoch)
    windows: np.ndarray  # (occupied topic, 4): its first and last epoch, before and now


class Summary(NamedTuple):
    """What a shard contributes to the parameters and the background."""

    sums: np.ndarray
    atoms_per_word: np.ndarray


class Base(NamedTuple):
    """What the shards' empty atoms are drawn given."""

    words: Words  # without the totals
    scale: float
    latent: np.ndarray  # U (topic, epoch)
    windows: np.ndarray  # (topic, 2): its first and last epoch


def _constrained(parameters: Parameters, constraints: Constraints) -> Parameters:
    return parameters._replace(survival=1.0) if constraints.static else parameters


def windows(topics: Topics) -> np.ndarray:
    return np.column_stack([topics.birth, topics.death]).astype(np.int64)


def draw_latent_masses(streams: Streams, old: Topics, topics: Topics, words: Words, tally: Tally) -> Conditioning:
    """U ~ Gamma(tokens, Z) for each topic and epoch."""
    occupied, tokens = occupied_topics(tally.counts), np.ascontiguousarray(tally.counts.tokens.T)
    latent = draw_latent_mass(streams.key("word latent"), np.arange(len(tokens)), tokens, words.total)
    return given_latent(words, latent, occupied, windows(old), windows(topics)[: len(occupied)])


def given_latent(
    words: Words, latent: np.ndarray, occupied: np.ndarray, before: np.ndarray, now: np.ndarray
) -> Conditioning:
    """`before` are all topics' windows as the seats knew them, and `now` the occupied topics' new ones."""
    cumulative = np.zeros((len(latent), latent.shape[1] + 1))
    np.cumsum(latent, axis=1, out=cumulative[:, 1:])
    floor = np.where(cumulative[:, -1] < _LARGEST_TILT, words.floor, np.inf)
    moved_to = np.zeros(len(latent), np.uint16)
    moved_to[occupied] = np.arange(len(occupied))
    prior = WordPrior(words.parameters, words.background, cumulative, floor, before)
    return Conditioning(words, prior, moved_to, latent[occupied], np.hstack([before[occupied], now]))


def renumber(given: Conditioning, seats: dict[int, Seats]) -> dict[int, Seats]:
    return {number: old._replace(topic=given.moved_to.take(old.topic)) for number, old in seats.items()}


def update_occupied_atoms(
    streams: Streams,
    settings: Settings,
    constraints: Constraints,
    given: Conditioning,
    shards: dict[int, Shard],
    *counted: CellsByShard,
) -> tuple[dict[int, Occupied], list[Summary]]:
    """Move whole atoms, allocate the tokens to them, and draw the lifetimes and jumps of those that get any."""
    parameters, ids = _constrained(given.words.parameters, constraints), np.arange(len(given.latent))
    fresh, summaries, is_moving = {}, [], streams.sweep % settings.move_period == 0
    for number, shard in shards.items():
        atoms, cells = shard.listed, join_cells([cells for part in counted for cells in part[number]])
        words = given.words.of_shard(number)
        remove_pinned(atoms, cells)
        if is_moving and parameters.survival < 1.0 and settings.n_epochs > 1:
            prior = given.prior._replace(background=given.prior.background[words.start : words.stop])
            atoms = move_atoms(streams.key("atom moves", number), atoms, cells, prior, settings.move_rate)
        allocation = allocate(streams.key("allocation", number), atoms, cells, len(given.moved_to))
        occupied = take_occupied(atoms, allocation, given.moved_to, len(ids))
        key = streams.key("occupied words", number)
        sums = draw_jumps(key, occupied.atoms, occupied.usage, given.latent, given.windows, parameters)
        fresh[number] = occupied
        summaries.append(Summary(sums, np.bincount(occupied.word, minlength=len(words)).astype(np.int32)))
    return fresh, summaries


def update_base(
    streams: Streams,
    settings: Settings,
    constraints: Constraints,
    topics: Topics,
    given: Conditioning,
    *parts: list[Summary],
) -> Base:
    """Draw the word processes' parameters and the background, with the empty atoms integrated out."""
    summaries = [summary for part in parts for summary in part]
    evidence = parameter_evidence(settings.word_process, constraints, given, summaries)
    drawn, scale = draw_parameters(streams.key("word parameters"), *evidence)
    floor = choose_floors(settings, topics, drawn.survival, drawn.concentration)
    return draw_background(streams, settings, constraints, given, summaries, drawn, scale, floor, windows(topics))


def parameter_evidence(
    process: ProcessSettings, constraints: Constraints, given: Conditioning, summaries: list[Summary]
) -> tuple[np.ndarray, np.ndarray, Parameters, Prior]:
    """The arguments of `draw_parameters`."""
    old = given.words.parameters
    held = dict(constraints.held) | ({"survival": old.survival} if constraints.static else {})
    fixed: dict[str, Any] = dict.fromkeys(held, FIXED)
    prior, old = process.prior._replace(**fixed), old._replace(**held)
    return given.latent, np.sum([summary.sums for summary in summaries], axis=0), _constrained(old, constraints), prior


def choose_floors(settings: Settings, topics: Topics, survival: float, concentration: float) -> np.ndarray:
    """A floor may depend on π, which the token step holds fixed, but not on U."""
    use = expected_use(topics.share, settings.epoch_tokens, survival)
    floor = np.maximum(settings.word_floor / (1.0 + use / concentration), LOWEST_FLOOR)
    floor[topics.jump <= topics.floor] = np.inf  # a pinned topic pins all its atoms
    return floor


def draw_background(
    streams: Streams,
    settings: Settings,
    constraints: Constraints,
    given: Conditioning,
    summaries: list[Summary],
    drawn: Parameters,
    scale: float,
    floor: np.ndarray,
    lives: np.ndarray,
) -> Base:
    atoms_per_word = np.concatenate([summary.atoms_per_word for summary in summaries])
    weights = streams.generator("background").standard_gamma(settings.background + atoms_per_word)
    latent = np.zeros((len(floor), settings.n_epochs))
    latent[: len(given.latent)] = given.latent * scale
    parameters = drawn._replace(survival=given.words.parameters.survival) if constraints.static else drawn
    words = Words(parameters, np.empty(0), floor, weights / weights.sum(), given.words.cuts)
    return Base(words, scale, latent, lives)


def add_empty_atoms(
    streams: Streams, constraints: Constraints, base: Base, shards: dict[int, Occupied]
) -> tuple[dict[int, Shard], list[np.ndarray]]:
    """Draw the empty atoms above the floor, also for the empty topics. Returns each shard's part of the totals too."""
    parameters, floor = _constrained(base.words.parameters, constraints), base.words.floor
    fresh, sums, ids = {}, [], np.arange(len(floor))
    for number, occupied in shards.items():
        words, atoms = base.words.of_shard(number), occupied.atoms
        offsets = atoms.offsets[np.minimum(np.arange(len(ids) + 1), len(atoms.offsets) - 1)]
        atoms = atoms._replace(offsets=offsets, jump=atoms.jump / base.scale)
        background = base.words.background[words.start : words.stop]
        # The atoms of some words are a Poisson process of their own, with those words' share of the intensity.
        own = parameters._replace(concentration=parameters.concentration * float(background.sum()))
        proposals = plan_proposals(streams.generator("proposals", number), own, floor, base.windows)
        key = streams.key("empty words", number)
        empty, word, total = draw_empty_words(key, proposals, atoms, base.latent, base.windows, own, background)
        listed = list_by_word(occupied._replace(atoms=atoms), empty, word, len(words), floor)
        fresh[number] = Shard(listed, atoms, occupied.word + np.int32(words.start), occupied.usage.draws)
        sums.append(total)
    return fresh, sums


def complete_totals(
    streams: Streams, settings: Settings, constraints: Constraints, base: Base, *parts: list[np.ndarray]
) -> Words:
    """Z is the shards' sums and the small jumps, whose words are never needed."""
    total, law = (
        np.sum([sums for part in parts for sums in part], axis=0),
        _constrained(base.words.parameters, constraints),
    )
    key = streams.key("small word jumps")
    add_small_jumps(key, total, base.latent, law, base.words.floor, base.windows, settings.tolerance)
    return base.words._replace(total=total)
