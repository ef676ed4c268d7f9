"""Updating the topics' word processes. The atoms stay in their shards, which exchange only sums.

A topic's words have a shared part and, with `content`, a private part for each level g. Once each token has chosen its
part, both are ordinary word processes. A level has the latent mass U ~ Gamma(its tokens, Z + Z^g). That tilts its
private atoms, and the sum over levels tilts the shared ones. A model without `content` has one level, and Z^g = 0.
"""

from typing import NamedTuple

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.process.update import FIXED, ProcessSettings
from dnrm.topics.state import Constraints, Shard, Tally, Topics, TopicSettings, Wordings, Words
from dnrm.topics.sweep.counting import CellsByShard
from dnrm.topics.sweep.levels import occupied_topics
from nrm_kernels.process.empty import add_small_jumps
from nrm_kernels.process.occupied import draw_latent_mass
from nrm_kernels.process.parameters import draw_parameters, draw_superposed_parameters
from nrm_kernels.process.records import Parameters, Prior
from nrm_kernels.topics.allocation import Occupied, allocate, list_by_word, remove_pinned, take_occupied
from nrm_kernels.topics.atom_moves import WordPrior, move_atoms
from nrm_kernels.topics.counting import join_cells
from nrm_kernels.topics.empty_words import draw_empty_words, expected_use, plan_proposals
from nrm_kernels.topics.records import LOWEST_FLOOR, Seats
from nrm_kernels.topics.word_jumps import draw_jumps

SHARED, PRIVATE = 0, 1  # the parts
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


class WordBase(NamedTuple):
    """What the shards' empty atoms are drawn given."""

    words: Words  # without the totals
    scale: float
    latent: np.ndarray  # U (topic, epoch)
    windows: np.ndarray  # (topic, 2): its first and last epoch


class _PrivateStreams(Streams):
    def key(self, *step: str | int) -> np.uint64:
        return super().key("private", *step)


def _streams_of(streams: Streams, part: int) -> Streams:
    return _PrivateStreams(*streams) if part == PRIVATE else streams


def _constrained(parameters: Parameters, constraints: Constraints) -> Parameters:
    return parameters._replace(survival=1.0) if constraints.static else parameters


def _windows(topics: Topics) -> np.ndarray:
    return np.column_stack([topics.birth, topics.death]).astype(np.int64)


def private_processes(topics: np.ndarray, n_levels: int) -> np.ndarray:
    """The private processes of these topics."""
    return (topics.astype(np.int64)[:, np.newaxis] * n_levels + np.arange(n_levels)).ravel()


def draw_latent_masses(
    streams: Streams, old: Topics, words: Words, wordings: Wordings | None, topics: Topics, tally: Tally
) -> list[Conditioning]:
    """Draw U for each topic, level and epoch. Returns what each part's atoms are drawn given."""
    tokens = tally.counts.tokens.T[:, np.newaxis].copy() if tally.by_wording is None else tally.by_wording
    occupied, n_levels = occupied_topics(tally.counts), tokens.shape[1]
    total = np.repeat(words.total, n_levels, axis=0) + (wordings.words.total if wordings else 0.0)
    latent = draw_latent_mass(streams.key("word latent"), np.arange(len(total)), tokens.reshape(total.shape), total)
    windows = _windows(old), _windows(topics)[: len(occupied)]
    given = [_conditioning(words, latent.reshape(tokens.shape).sum(axis=1), occupied, *windows)]
    if wordings:
        own_windows = (np.repeat(each, n_levels, axis=0) for each in windows)
        given.append(_conditioning(wordings.words, latent, private_processes(occupied, n_levels), *own_windows))
    return given


def _conditioning(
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


def renumber(given: list[Conditioning], seats: dict[int, Seats]) -> dict[int, Seats]:
    return {number: old._replace(topic=given[SHARED].moved_to.take(old.topic)) for number, old in seats.items()}


def update_occupied_atoms(
    streams: Streams,
    settings: TopicSettings,
    constraints: Constraints,
    part: int,
    conditionings: list[Conditioning],
    shards: dict[int, Shard],
    *counted: CellsByShard,
) -> tuple[dict[int, Occupied], list[Summary]]:
    """Move whole atoms, allocate the tokens to them, and draw the lifetimes and jumps of those that get any."""
    streams, given = _streams_of(streams, part), conditionings[part]
    parameters = _constrained(given.words.parameters, constraints)
    fresh, summaries, is_moving = {}, [], constraints.loose or streams.sweep % settings.move_period == 0
    for number, shard in shards.items():
        atoms, cells = shard.listed, join_cells([cells for sent in counted for cells in sent[number]])
        words = given.words.of_shard(number)
        remove_pinned(atoms, cells)
        if is_moving and parameters.survival < 1.0 and settings.n_epochs > 1:
            prior = given.prior._replace(background=given.prior.background[words.start : words.stop])
            atoms = move_atoms(streams.key("atom moves", number), atoms, cells, prior, settings.move_rate)
        allocation = allocate(streams.key("allocation", number), atoms, cells, len(given.moved_to))
        occupied = take_occupied(atoms, allocation, given.moved_to, len(given.latent))
        key = streams.key("occupied words", number)
        sums = draw_jumps(key, occupied.atoms, occupied.usage, given.latent, given.windows, parameters)
        fresh[number] = occupied
        summaries.append(Summary(sums, np.bincount(occupied.word, minlength=len(words)).astype(np.int32)))
    return fresh, summaries


def update_bases(
    streams: Streams,
    settings: TopicSettings,
    constraints: Constraints,
    topics: Topics,
    given: list[Conditioning],
    *summarized: list[Summary],
) -> list[WordBase]:
    """Draw each part's parameters and background, with the empty atoms integrated out.

    The summaries are those of all shards of the shared part, and then of the private one.
    """
    flat, n_shards = [summary for some in summarized for summary in some], len(given[SHARED].words.cuts) - 1
    summaries, key = (flat[:n_shards], flat[n_shards:]), streams.key("word parameters")
    evidence = _evidence(settings.word_process, constraints, given[SHARED], summaries[SHARED])
    if settings.content:
        private = _evidence(settings.content.process, constraints, given[PRIVATE], summaries[PRIVATE])
        *drawn, scale = draw_superposed_parameters(key, evidence, private)
    else:
        *drawn, scale = draw_parameters(key, *evidence)
    bases, concentration = [], sum(parameters.concentration for parameters in drawn)
    for part, (parameters, (old, _, _, occupied_latent, _)) in enumerate(zip(drawn, given, strict=True)):
        copies = settings.n_wordings if part == PRIVATE else 1  # processes for each topic
        floor = np.repeat(_choose_floors(settings, topics, parameters.survival, copies * concentration), copies)
        atoms_per_word = np.concatenate([summary.atoms_per_word for summary in summaries[part]])
        weights = (
            _streams_of(streams, part).generator("background").standard_gamma(settings.background + atoms_per_word)
        )
        latent = np.zeros((len(floor), settings.n_epochs))
        latent[: len(occupied_latent)] = occupied_latent * scale
        parameters = parameters._replace(survival=old.parameters.survival) if constraints.static else parameters
        words = Words(parameters, np.empty(0), floor, weights / weights.sum(), old.cuts)
        bases.append(WordBase(words, scale, latent, np.repeat(_windows(topics), copies, axis=0)))
    return bases


def _evidence(
    process: ProcessSettings, constraints: Constraints, given: Conditioning, summaries: list[Summary]
) -> tuple[np.ndarray, np.ndarray, Parameters, Prior]:
    """The arguments of `draw_parameters`."""
    old = given.words.parameters
    prior = process.prior._replace(survival=FIXED) if constraints.static or constraints.loose else process.prior
    prior = prior._replace(discount=FIXED) if constraints.loose else prior
    return given.latent, np.sum([summary.sums for summary in summaries], axis=0), _constrained(old, constraints), prior


def _choose_floors(settings: TopicSettings, topics: Topics, survival: float, concentration: float) -> np.ndarray:
    """A floor may depend on π, which the token step holds fixed, but not on U."""
    use = expected_use(topics.share, settings.epoch_tokens, survival)
    floor = np.maximum(settings.word_floor / (1.0 + use / concentration), LOWEST_FLOOR)
    floor[topics.jump <= topics.floor] = np.inf  # a pinned topic pins all its atoms
    return floor


def add_empty_atoms(
    streams: Streams, constraints: Constraints, part: int, bases: list[WordBase], shards: dict[int, Occupied]
) -> tuple[dict[int, Shard], list[np.ndarray]]:
    """Draw the empty atoms above the floor, also for the empty topics. Returns each shard's part of the totals too."""
    streams, base = _streams_of(streams, part), bases[part]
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
    streams: Streams,
    settings: TopicSettings,
    constraints: Constraints,
    part: int,
    bases: list[WordBase],
    *sums: list[np.ndarray],
) -> Words:
    """Z is the shards' sums and the small jumps, whose words are never needed."""
    (words, _, latent, windows), key = bases[part], _streams_of(streams, part).key("small word jumps")
    total, law = np.sum([shard for some in sums for shard in some], axis=0), _constrained(words.parameters, constraints)
    add_small_jumps(key, total, latent, law, words.floor, windows, settings.tolerance)
    return words._replace(total=total)


def complete_wordings(
    streams: Streams,
    settings: TopicSettings,
    constraints: Constraints,
    bases: list[WordBase],
    shared: Words,
    tally: Tally,
    *sums: list[np.ndarray],
) -> Wordings:
    """The private part's small jumps need only be precise beside the whole of a level's total."""
    assert tally.by_wording is not None
    beside = np.repeat(shared.total, settings.n_wordings, axis=0)
    both = complete_totals(streams, settings, constraints, PRIVATE, bases, *sums, [beside])
    words = both._replace(total=np.maximum(both.total - beside, 0.0))
    return Wordings(words, tally.by_wording[occupied_topics(tally.counts)])
