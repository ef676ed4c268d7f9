"""Splitting topics, by clustering the tables of each in two."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dnrm.engine.graph import Ref
from dnrm.engine.sampler import ChainState
from dnrm.engine.streams import Streams
from dnrm.topics.search.edits import add_edit, split
from dnrm.topics.search.profile import Goal, Profile, token_entries, token_tables
from dnrm.topics.state import Keywords, Partition, Topics
from dnrm.topics.sweep.counting import add_arrays
from dnrm.topics.sweep.graph import Step
from nrm_kernels.topics.blocks import token_words
from nrm_kernels.topics.records import Block, Seats
from nrm_kernels.topics.search import UNIT, Halves, count_halves, refine_halves

_ITERATIONS = 8
_LEAST_GAIN = 5.0  # in a tiny corpus, chance alone gains this much
_SHED = 1 / 3  # the half that leaves a keyword topic has at most this times the other's rate of its keywords


class Tables(NamedTuple):
    """One block's tables, and the tokens at those that take part."""

    token_table: np.ndarray
    token_entry: np.ndarray
    topic: np.ndarray
    second: np.ndarray  # how far each belongs to its topic's second half, out of UNIT; −1 if it takes no part


def cluster_tables(profile: Profile, tables: Tables) -> tuple[Tables, Halves]:
    """Run EM on tables that are all at hand."""
    halves, held = _halves_so_far(profile, None), {0: tables}
    count_halves(*tables, halves)
    for _ in range(_ITERATIONS):
        held, halves = improve_halves(profile, fit_halves(profile, halves), held, None)
    return held[0], halves


def add_clustering(
    step: Step,
    chain: ChainState,
    profile: Ref,
    takes_part: Callable[[int, Block], np.ndarray] | None,
    fit: Callable[[Profile, Halves], tuple[np.ndarray, np.ndarray]],
) -> tuple[list[Ref], Ref]:
    """Run EM with the M step `fit`, on the documents that `takes_part` marks in each block, by default all."""
    graph = step.graph
    given = step.streams, step.settings.keywords, chain.shared["topics"], takes_part, profile
    tables, halves = graph.accumulate(random_halves, *given, over=[step.data, chain.local["seats"]])
    for _ in range(_ITERATIONS):
        mixture = graph.add(fit, profile, graph.reduce(add_halves, halves))
        tables, halves = graph.accumulate(improve_halves, profile, mixture, over=[tables])
    return tables, graph.reduce(add_halves, halves)


def add_division(step: Step, chain: ChainState, tables: list[Ref], chosen: Ref) -> ChainState:
    edit = step.graph.add(split, chain.shared["topics"], chain.shared["words"], chosen)
    return add_edit(step, chain, edit, step.graph.map(draw_seconds, step.streams, over=[tables]))


def _halves_so_far(profile: Profile, earlier: Halves | None) -> Halves:
    if earlier is not None:
        return copy.deepcopy(earlier)
    n_topics = len(profile.sizes)
    return Halves(*(np.zeros(shape, np.int64) for shape in ((profile.counts.nnz, 2), (n_topics, 2), n_topics)))


def add_halves(*parts: Halves) -> Halves:
    return Halves(*(add_arrays(*column) for column in zip(*parts, strict=True)))


def random_halves(
    streams: Streams,
    keywords: Keywords | None,
    topics: Topics,
    takes_part: Callable[[int, Block], np.ndarray] | None,
    profile: Profile,
    data: Partition,
    seats: dict[int, Seats],
    earlier: Halves | None,
) -> tuple[dict[int, Tables], Halves]:
    tables, halves = {}, _halves_so_far(profile, earlier)
    for number, block in data.blocks.items():
        documents = np.ones(len(block.length), bool) if takes_part is None else takes_part(number, block)
        if keywords:
            documents[block.document[data.grouped[number].anchors[:, 0]]] = False
        if documents.any():
            own, tokens = seats[number], documents[block.document]
            table, rng = token_tables(block, own), streams.generator("halves", number)
            coin = first_coins(rng, keywords, topics.id[own.topic], table, token_words(block))
            second = np.where((own.size > 0) & np.repeat(documents, np.diff(own.offsets)), UNIT * coin, -1)
            entry = token_entries(profile, block, own.topic[table])
            tables[number] = Tables(table[tokens], entry[tokens], own.topic, second.astype(np.int16))
            count_halves(*tables[number], halves)
    return tables, halves


def first_coins(
    rng: np.random.Generator, keywords: Keywords | None, ids: np.ndarray, table: np.ndarray, word: np.ndarray
) -> np.ndarray:
    """The half in which each table starts, given its topic's id. A keyword topic's first has those with keywords."""
    coin = rng.integers(2, size=len(ids))
    if keywords:
        coin[(ids >= 0) & (ids < keywords.n_topics)] = 1
        coin[table[keywords.holds(ids[table], word)]] = 0
    return coin


def _half_sizes(profile: Profile, halves: Halves) -> np.ndarray:
    sums = [np.bincount(profile.counts.indices, half, len(profile.sizes)) for half in halves.words.T]
    return np.column_stack(sums) / UNIT


def fit_halves(profile: Profile, halves: Halves) -> tuple[np.ndarray, np.ndarray]:
    """The M step: what `refine_halves` needs to know of the entries and of the topics."""
    entries = np.empty((profile.counts.nnz, 3))
    np.divide(halves.words, UNIT, out=entries[:, :2])
    entries[:, 2] = profile.counts.data
    entries += np.repeat(profile.smoothing, np.diff(profile.counts.indptr))[:, np.newaxis]
    totals = np.column_stack([_half_sizes(profile, halves), profile.sizes]) + profile.smoothing.sum()
    return entries, np.column_stack(
        [1.0 / totals, (halves.tables[:, 1] + UNIT) / (halves.tables.sum(axis=1) + 2 * UNIT)]
    )


def improve_halves(
    profile: Profile, mixture: tuple[np.ndarray, np.ndarray], tables: dict[int, Tables], earlier: Halves | None
) -> tuple[dict[int, Tables], Halves]:
    """An E step, and the counts for the next M step."""
    fresh, halves = {}, _halves_so_far(profile, earlier)
    for number, old in tables.items():
        fresh[number] = old._replace(second=refine_halves(*old, *mixture, halves.gain))
        count_halves(*fresh[number], halves)
    return fresh, halves


def sheds_no_keywords(keywords: Keywords, ids: np.ndarray, profile: Profile, halves: Halves) -> np.ndarray:
    """By topic: whether the second half, which would leave, has little to do with any keywords that it has."""
    counts = profile.counts
    topic, word = counts.indices, np.repeat(np.arange(counts.shape[1]), np.diff(counts.indptr))
    held, sizes = keywords.holds(ids[topic], word), _half_sizes(profile, halves)
    first, second = (np.bincount(topic[held], half, len(sizes)) for half in halves.words[held].T)
    return second * sizes[:, 0] <= _SHED * first * sizes[:, 1]


def choose_splits(goal: Goal, profile: Profile, halves: Halves, may_split: np.ndarray | None) -> np.ndarray:
    """The most promising topics: as many as the goal's count lacks, or all that seem worth it."""
    gain, smaller = halves.gain / UNIT, _half_sizes(profile, halves).min(axis=1)
    order = np.argsort(-gain, kind="stable")
    order = order[smaller[order] >= max(goal.least_size, 1)]
    order = order if may_split is None else order[may_split[order]]
    if goal.wanted is None:
        return order[gain[order] > max(goal.worth, _LEAST_GAIN)]
    return order[: max(0, goal.wanted - np.count_nonzero(profile.sizes >= goal.least_size))]


def draw_seconds(streams: Streams, tables: dict[int, Tables]) -> dict[int, np.ndarray]:
    """Which tables fall in their topic's second half."""
    seconds = {number: own.second for number, own in tables.items()}
    return {n: streams.generator("split", n).integers(UNIT, size=len(second)) < second for n, second in seconds.items()}
