"""The schedule of warm-up, whose moves need not be reversible.

Topics first form with even shares. Rounds of merges, deletions and splits then look for their number,
with words held still so that each topic gets one meaning. Then the words are loosened for a while, with a low
survival and a high discount: an atom is slow to arise where atoms are thought rare, but a needless one is soon gone.
The last quarter of warm-up is exact sweeps.
"""

import math

import numpy as np

from dnrm.engine.graph import Ref
from dnrm.engine.sampler import ChainState
from dnrm.process.update import FIXED
from dnrm.topics.model import TopicModel
from dnrm.topics.search.edits import add_private_words
from dnrm.topics.search.merges import add_merges, mark_deletions, mark_stray_ends
from dnrm.topics.search.profile import Goal, add_profile
from dnrm.topics.search.splits import add_splits
from dnrm.topics.search.start import add_start
from dnrm.topics.state import Constraints, Topics, TopicSettings
from dnrm.topics.sweep.graph import Step
from dnrm.topics.sweep.keywords import count_keyword_topics
from nrm_kernels.topics.records import Counts

# Where each stage ends, as a part of warm-up.
EVEN, SEARCH, STATIC, LOOSE = 0.1, 0.56, 0.6, 0.75
LOOSE_TURNOVERS, LEAST_LOOSE_SURVIVAL = 6, 0.7  # while loose, a word atom lives a sixth of the corpus's span
LOOSE_DISCOUNT = 0.5
ROUNDS = 20
LEAST_ROUND_SWEEPS = 5
SETTLING_ROUNDS = 2  # the last rounds try no new splits
EXPLORED = 0.1  # with a set count, the part of it that each round splits on trial
AUTO_START = 20
# Topics that have had time to specialise resist merging, so a count approached from above ends far higher than one
# approached from below. The first rounds therefore ask this much more of a topic, and every start comes from below.
FIRST_STRICTNESS = 8.0


class Warmup:
    def __init__(self, model: TopicModel, settings: TopicSettings, sweeps: int) -> None:
        count = None if model.topics == "auto" else model.topics
        self.sweeps = sweeps
        anchored = count_keyword_topics(settings)
        drift, length = settings.word_process.start.survival < 1.0, settings.n_tokens / settings.length_counts.sum()
        self.goal = Goal(count, settings.n_tokens, drift, anchored, length=length)
        self.initial_topics = model.initial_topics or count or max(AUTO_START, 2 * anchored)
        gap = max(LEAST_ROUND_SWEEPS, int((SEARCH - EVEN) * sweeps / ROUNDS))
        self.rounds = range(int(EVEN * sweeps) + gap, int(SEARCH * sweeps) + 1, gap)
        survival = max(math.exp(-LOOSE_TURNOVERS / settings.n_epochs), LEAST_LOOSE_SURVIVAL)
        loose, prior = {"survival": survival, "discount": LOOSE_DISCOUNT}, settings.word_process.prior
        self._loose = tuple((name, value) for name, value in loose.items() if getattr(prior, name) != FIXED)
        self._mixing_sweeps = gap // 3  # a topic that was just merged would split along the same seam

    def constraints(self, sweep: int) -> Constraints:
        is_static, is_loose = sweep < STATIC * self.sweeps, STATIC * self.sweeps <= sweep < LOOSE * self.sweeps
        held = self._loose if is_loose else ()
        return Constraints(static=is_static, held=held, even=sweep < EVEN * self.sweeps, confine=is_static)

    def start(self, step: Step) -> ChainState:
        return self.after(step, add_start(step, self.initial_topics))

    def after(self, step: Step, chain: ChainState) -> ChainState:
        """The moves that follow sweep `step.streams.sweep`."""
        sweep, since_merging = step.streams.sweep, step.streams.sweep - self._mixing_sweeps
        if sweep in self.rounds:
            goal, is_settling = self._round(sweep)
            for _ in range(2 if is_settling or goal.wanted is None else 1):
                chain = add_merges(step, goal, chain)
            chain = add_pruning(step, goal, is_settling, chain)
        if since_merging in self.rounds:
            chain = self._grow(step, chain, since_merging)
        if sweep == int(SEARCH * self.sweeps):
            chain = add_private_words(step, chain)
        if sweep == self.sweeps - 1:
            chain = add_numbering(step, self.goal.protected, chain)
        return chain

    def _round(self, sweep: int) -> tuple[Goal, bool]:
        """The goal of the round that starts after this sweep, and whether it is one of the last."""
        is_settling, goal = sweep in self.rounds[-SETTLING_ROUNDS:], self.goal
        if goal.wanted is None and not is_settling:
            earliness = 1.5 - 4 * self.rounds.index(sweep) / len(self.rounds)  # 1 for an eighth of them, then down to 0
            goal = goal._replace(strictness=FIRST_STRICTNESS ** min(max(earliness, 0.0), 1.0))
        return goal, is_settling

    def _grow(self, step: Step, chain: ChainState, start: int) -> ChainState:
        goal, is_settling = self._round(start)
        if is_settling and goal.wanted is None:
            return chain
        return add_splits(step, goal, 0 if is_settling else int(np.ceil(EXPLORED * (goal.wanted or 0))), chain)


def add_pruning(step: Step, goal: Goal, trims_ends: bool, chain: ChainState) -> ChainState:
    topics = step.graph.add(mark_deletions, goal, chain.shared["topics"], add_profile(step, chain))
    return _with_topics(
        chain, step.graph.add(mark_stray_ends, goal, topics, chain.shared["counts"]) if trims_ends else topics
    )


def add_numbering(step: Step, first_free: int, chain: ChainState) -> ChainState:
    return _with_topics(
        chain, step.graph.add(number_by_size, first_free, chain.shared["topics"], chain.shared["counts"])
    )


def _with_topics(chain: ChainState, topics: Ref) -> ChainState:
    return chain._replace(shared=chain.shared | {"topics": topics})


def number_by_size(first_free: int, topics: Topics, counts: Counts) -> Topics:
    """Give the topics born in this warm-up the ids that users see, from `first_free` for the largest."""
    born, ids = np.flatnonzero(topics.id >= first_free), topics.id.copy()
    ids[born[np.argsort(-counts.tokens.sum(axis=0)[born], kind="stable")]] = first_free + np.arange(len(born))
    return topics._replace(id=ids, next_id=first_free + len(born))
