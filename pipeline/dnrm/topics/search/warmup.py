"""The schedule of warm-up, whose moves need not be reversible.

The search finds static topics. Their words are held still for a few sweeps, while stray tokens leave the ends of their
lives. Then the words drift, with the survival and discount that they started with. The rest of warm-up is exact sweeps.
"""

import math

import numpy as np

from dnrm.engine.sampler import ChainState
from dnrm.store.manifest import Plan
from dnrm.topics.model import TopicModel
from dnrm.topics.search.annealing import Search
from dnrm.topics.search.private_words import add_private_words
from dnrm.topics.search.profile import Goal
from dnrm.topics.search.start import AddSearch, add_start
from dnrm.topics.state import Constraints, Topics, TopicSettings
from dnrm.topics.sweep.graph import Step
from dnrm.topics.sweep.keywords import count_keyword_topics
from nrm_kernels.topics.records import Counts

STATIC, LOOSE = 0.15, 0.6  # where each stage ends, as a part of warm-up
AUTO_START = 20


_FEW_TOPICS = 48
_SMALL, _LARGE, _HUGE = 300_000, 1_500_000, 5_000_000  # tokens
_MANY_LANDMARK_TOKENS = 500_000


def default_plan(model: TopicModel, n_tokens: int, thorough: bool, of_landmarks: int = 0) -> Plan:
    """Chains agree by their number and their search, far more than by their length. A cheap one can be had oftener."""
    has_few = model.topics != "auto" and model.topics <= _FEW_TOPICS
    chains = 6 if n_tokens >= _HUGE else 12 if n_tokens < _LARGE and (has_few or thorough or n_tokens < _SMALL) else 8
    if has_few and not thorough and n_tokens < _SMALL:  # where a chain's fixed costs outweigh those of its tokens
        chains = 7 if n_tokens < _SMALL / 3 else 10
    if thorough:
        return Plan(warmup=48, draws=60, thin=7, chains=chains, seed=0)
    if of_landmarks >= max(n_tokens / 2, _MANY_LANDMARK_TOKENS):  # on which chains agree far more than on words
        chains = 4
    # The ends of a band need 200 draws in all.
    return Plan(warmup=16, draws=max(25, -(-200 // chains)), thin=1, chains=chains, seed=0)


def search_sweeps(warmup: int, count: int | None) -> int:
    """160 for a warm-up of 16, and 500 for one of 100. Few topics can afford more."""
    sweeps = int(min(10 * warmup, 50 * math.sqrt(warmup)))
    if not count or count > _FEW_TOPICS or sweeps < 160:
        return sweeps
    return 2 * sweeps if sweeps == 160 else 5 * sweeps // 2  # by default, a small corpus must still be quick


def first_search(model: TopicModel, settings: TopicSettings, warmup: int) -> Search:
    count, anchored = None if model.topics == "auto" else model.topics, count_keyword_topics(settings)
    goal = Goal(count, settings.n_tokens, settings.word_process.start.survival < 1.0, anchored)
    return Search(goal, model.initial_topics or count or max(AUTO_START, 2 * anchored), search_sweeps(warmup, count))


class Warmup:
    """With `renumbers`, the topics end in order of their size. An update's keep their ids."""

    def __init__(self, goal: Goal, add_search: AddSearch, sweeps: int, renumbers: bool) -> None:
        self._goal, self._add_search, self._sweeps, self._renumbers = goal, add_search, sweeps, renumbers

    def constraints(self, sweep: int) -> Constraints:
        if sweep < STATIC * self._sweeps:
            return Constraints(static=True, loose=True, confine=True)
        return Constraints(loose=sweep < LOOSE * self._sweeps)

    def start(self, step: Step) -> ChainState:
        return self.after(step, add_start(step, self._goal, self._add_search))

    def after(self, step: Step, chain: ChainState) -> ChainState:
        """The moves that follow sweep `step.streams.sweep`."""
        if step.streams.sweep == 0 and self._sweeps > 1:
            chain = add_private_words(step, chain)
        if step.streams.sweep == self._sweeps - 1 and self._renumbers:
            topics = step.graph.add(
                number_by_size, self._goal.protected, chain.shared["topics"], chain.shared["counts"]
            )
            chain = chain._replace(shared=chain.shared | {"topics": topics})
        return chain


def number_by_size(first_free: int, topics: Topics, counts: Counts) -> Topics:
    """Give the topics born in this warm-up the ids that users see, from `first_free` for the largest."""
    born, ids = np.flatnonzero(topics.id >= first_free), topics.id.copy()
    ids[born[np.argsort(-counts.tokens.sum(axis=0)[born], kind="stable")]] = first_free + np.arange(len(born))
    return topics._replace(id=ids, next_id=first_free + len(born))
