"""Splitting topics, by clustering the tables of each in two."""

from typing import NamedTuple

import numpy as np

from dnrm.topics.search.profile import Goal, Profile
from dnrm.topics.state import Keywords
from nrm_kernels.topics.search import UNIT, Halves, count_halves, refine_halves

_ITERATIONS = 8
_LEAST_GAIN = 5.0  # in a tiny corpus, chance alone gains this much
_SHED = 1 / 3  # the half that leaves a keyword topic has at most this times the other's rate of its keywords


class Tables(NamedTuple):
    """All tables, and the tokens at those that take part."""

    token_table: np.ndarray
    token_entry: np.ndarray
    topic: np.ndarray
    second: np.ndarray  # how far each belongs to its topic's second half, out of UNIT; −1 if it takes no part


def cluster_tables(profile: Profile, tables: Tables) -> tuple[Tables, Halves]:
    """Run EM. The tables that take no part stay in the first half."""
    halves = _no_halves(profile)
    count_halves(*tables, halves)
    for _ in range(_ITERATIONS):
        mixture, halves = _fit_halves(profile, halves), _no_halves(profile)
        tables = tables._replace(second=refine_halves(*tables, *mixture, halves.gain))
        count_halves(*tables, halves)
    return tables, halves


def _no_halves(profile: Profile) -> Halves:
    n_topics = len(profile.sizes)
    return Halves(*(np.zeros(shape, np.int64) for shape in ((profile.counts.nnz, 2), (n_topics, 2), n_topics)))


def first_coins(
    rng: np.random.Generator, keywords: Keywords | None, ids: np.ndarray, table: np.ndarray, word: np.ndarray
) -> np.ndarray:
    """The half in which each table starts, given its topic's id. A keyword topic's first has those with keywords."""
    coin = rng.integers(2, size=len(ids))
    if keywords:
        coin[(ids >= 0) & (ids < keywords.n_topics)] = 1
        coin[table[keywords.holds(ids[table], word)]] = 0
    return coin


def half_sizes(profile: Profile, halves: Halves) -> np.ndarray:
    second = np.bincount(profile.counts.indices, halves.words[:, 1], len(profile.sizes)) / UNIT
    return np.column_stack([np.maximum(profile.sizes - second, 0.0), second])


def _fit_halves(profile: Profile, halves: Halves) -> tuple[np.ndarray, np.ndarray]:
    """The M step: what `refine_halves` needs to know of the entries and of the topics."""
    whole, second = profile.counts.data, halves.words[:, 1] / UNIT
    entries = np.column_stack([whole - second, second, whole])
    entries += np.repeat(profile.smoothing, np.diff(profile.counts.indptr))[:, np.newaxis]
    totals = np.column_stack([half_sizes(profile, halves), profile.sizes]) + profile.smoothing.sum()
    return entries, np.column_stack(
        [1.0 / totals, (halves.tables[:, 1] + UNIT) / (halves.tables.sum(axis=1) + 2 * UNIT)]
    )


def sheds_no_keywords(keywords: Keywords, ids: np.ndarray, profile: Profile, halves: Halves) -> np.ndarray:
    """By topic: whether the second half, which would leave, has little to do with any keywords that it has."""
    counts = profile.counts
    topic, word = counts.indices, np.repeat(np.arange(counts.shape[1]), np.diff(counts.indptr))
    held, sizes = keywords.holds(ids[topic], word), half_sizes(profile, halves)
    whole, second = (np.bincount(topic[held], n[held], len(sizes)) for n in (counts.data, halves.words[:, 1] / UNIT))
    return second * sizes[:, 0] <= _SHED * (whole - second) * sizes[:, 1]


def choose_splits(goal: Goal, profile: Profile, halves: Halves, may_split: np.ndarray | None) -> np.ndarray:
    """The most promising topics: as many as the goal's count lacks, or all that seem worth it."""
    gain, smaller = halves.gain / UNIT, half_sizes(profile, halves).min(axis=1)
    order = np.argsort(-gain, kind="stable")
    order = order[smaller[order] >= max(goal.least_size, 1)]
    order = order if may_split is None else order[may_split[order]]
    if goal.wanted is None:
        return order[gain[order] > max(goal.worth, _LEAST_GAIN)]
    return order[: max(0, goal.wanted - np.count_nonzero(profile.sizes >= goal.least_size))]
