"""Updating the topics' private words, one process for each level of `content`.

Once each token has chosen between the shared and the private part, both are ordinary word processes. A level has the
latent mass U ~ Gamma(its tokens, Z + Z^g). That tilts its private atoms, and the sum over levels tilts the shared ones.
"""

from typing import NamedTuple

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.topics.state import Constraints, Partition, Settings, Shard, Tally, Topics, Words
from dnrm.topics.sweep import words as shared
from dnrm.topics.sweep.levels import occupied_topics
from dnrm.topics.sweep.shards import Flat, concatenate, occupied_atoms
from dnrm.topics.sweep.tokens import CellsByShard, tally_partitions
from nrm_kernels.process.occupied import draw_latent_mass
from nrm_kernels.process.parameters import draw_superposed_parameters
from nrm_kernels.process.records import Atoms
from nrm_kernels.topics.counting import cells_of_words
from nrm_kernels.topics.records import Cells, Seats
from nrm_kernels.topics.wordings import count_part_cells


class Wordings(NamedTuple):
    """The private processes, apart from their atoms. Topic k at level g has the number k · levels + g."""

    words: Words
    tokens: np.ndarray  # (occupied topic, level, epoch), in either part


class Parts(NamedTuple):
    is_private: np.ndarray  # uint8 (token)


class PrivateStreams(Streams):
    """For the steps that run once for the shared processes and once for the private ones."""

    def key(self, *step: str | int) -> np.uint64:
        return super().key("private", *step)


def processes(topics: np.ndarray, n_levels: int) -> np.ndarray:
    """The private processes of these topics."""
    return (topics.astype(np.int64)[:, np.newaxis] * n_levels + np.arange(n_levels)).ravel()


def count_parts(
    settings: Settings, words: Words, held: list[tuple[Partition, dict[int, Seats], dict[int, Parts]]]
) -> tuple[Tally, CellsByShard, CellsByShard, np.ndarray]:
    """Count one worker's seats: the tally, the shared cells, the private ones, and tokens (topic, level, epoch)."""
    assert settings.content is not None
    shape = len(words.total), settings.content.n_levels, settings.n_epochs
    cells: list[list[list[Cells]]] = [[[] for _ in words.cuts[1:]] for _ in range(2)]
    tokens = np.zeros(np.prod(shape))
    for data, seats, chosen in held:
        for number, block in data.blocks.items():
            own, groups = seats[number], data.grouped[number].cells
            level = groups.wording[groups.of_document]
            counted = count_part_cells(block, own, chosen[number].is_private, level, settings.n_words, *shape[:2])
            for part, by_shard in zip(counted, cells, strict=True):
                for shard, blocks in enumerate(by_shard):
                    blocks.append(cells_of_words(part, words.of_shard(shard)))
            place = np.repeat(level.astype(np.int64) * shape[2] + block.epoch, np.diff(own.offsets))
            tokens += np.bincount(own.topic * np.int64(shape[1] * shape[2]) + place, own.size, len(tokens))
    tally = tally_partitions(settings, words, [(data, seats) for data, seats, _ in held])
    return tally, cells[0], cells[1], tokens.astype(np.int64).reshape(shape)


def draw_latent_masses(
    streams: Streams, old: Topics, topics: Topics, words: Words, wordings: Wordings, tally: Tally, *counted: np.ndarray
) -> tuple[shared.Conditioning, shared.Conditioning, np.ndarray]:
    """What the shared and the private atoms are drawn given, and `Wordings.tokens`."""
    tokens, occupied = np.sum(counted, axis=0), occupied_topics(tally.counts)
    n_levels, windows = tokens.shape[1], (shared.windows(old), shared.windows(topics)[: len(occupied)])
    total = np.repeat(words.total, n_levels, axis=0) + wordings.words.total
    latent = draw_latent_mass(streams.key("word latent"), np.arange(len(total)), tokens.reshape(total.shape), total)
    own_windows = (np.repeat(each, n_levels, axis=0) for each in windows)
    return (
        shared.given_latent(words, latent.reshape(tokens.shape).sum(axis=1), occupied, *windows),
        shared.given_latent(wordings.words, latent, processes(occupied, n_levels), *own_windows),
        tokens[occupied],
    )


def update_bases(
    streams: Streams,
    settings: Settings,
    constraints: Constraints,
    topics: Topics,
    given: shared.Conditioning,
    private: shared.Conditioning,
    *parts: list[shared.Summary],
) -> tuple[shared.Base, shared.Base]:
    """`update_base` for both. `parts` are the workers' summaries of the shared atoms, and then of the private ones."""
    assert settings.content is not None
    halves, n_levels = (parts[: len(parts) // 2], parts[len(parts) // 2 :]), settings.content.n_levels
    first, second = ([summary for part in half for summary in part] for half in halves)
    *drawn, scale = draw_superposed_parameters(
        streams.key("word parameters"),
        shared.parameter_evidence(settings.word_process, constraints, given, first),
        shared.parameter_evidence(settings.content.process, constraints, private, second),
    )
    concentration = drawn[0].concentration + drawn[1].concentration
    floor = shared.choose_floors(settings, topics, drawn[0].survival, concentration)
    own_floor = np.repeat(shared.choose_floors(settings, topics, drawn[1].survival, n_levels * concentration), n_levels)
    windows, own_streams = shared.windows(topics), PrivateStreams(*streams)
    return (
        shared.draw_background(streams, settings, constraints, given, first, drawn[0], scale, floor, windows),
        shared.draw_background(
            own_streams,
            settings,
            constraints,
            private,
            second,
            drawn[1],
            scale,
            own_floor,
            np.repeat(windows, n_levels, axis=0),
        ),
    )


def complete_wordings(
    streams: Streams,
    settings: Settings,
    constraints: Constraints,
    base: shared.Base,
    words: Words,
    tokens: np.ndarray,
    *parts: list[np.ndarray],
) -> Wordings:
    """The small jumps need only be precise beside the whole of a level's total."""
    beside = np.repeat(words.total, tokens.shape[1], axis=0)
    both = shared.complete_totals(streams, settings, constraints, base, *parts, [beside])
    return Wordings(both._replace(total=np.maximum(both.total - beside, 0.0)), tokens)


def pool(shard: Shard, private: Shard, n_levels: int) -> tuple[Flat, np.ndarray, np.ndarray]:
    """Both parts' occupied atoms by topic and word, their tokens, and their parts: 0, or 1 + the level."""
    ours, theirs = occupied_atoms(shard), occupied_atoms(private)
    atoms = concatenate([ours, theirs._replace(topic=theirs.topic // np.uint16(n_levels))])
    part = np.concatenate([np.zeros_like(ours.topic), theirs.topic % np.uint16(n_levels) + np.uint16(1)])
    order = np.argsort((atoms.topic.astype(np.int64) << 32) + atoms.word, kind="stable")
    return atoms.take(order), np.concatenate([shard.tokens, private.tokens])[order], part[order]


def pool_shards(n_levels: int, shards: dict[int, Shard], private: dict[int, Shard]) -> dict[int, Shard]:
    """Shards whose occupied atoms are those of both parts, for the search."""
    pooled = {}
    for number, shard in shards.items():
        atoms, tokens, _ = pool(shard, private[number], n_levels)
        offsets = atoms.topic.searchsorted(np.arange(len(shard.occupied.offsets)))
        pooled[number] = Shard(shard.listed, Atoms(offsets, *atoms[2:]), atoms.word, tokens)
    return pooled
