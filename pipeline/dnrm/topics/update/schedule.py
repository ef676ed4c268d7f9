"""An update's plan and warm-up.

New topics split off, merge and are deleted in a few rounds. Words that come and go are then held still, so that the new
tokens can join any atom that their topic ever had: sweeps are slow to pool the atoms that they first started. That
comes after the search, which would otherwise take drift for a new topic. Last, the words are released,
the new topics are judged once more, and exact sweeps follow.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dnrm.engine.checkpoints import read_record
from dnrm.engine.sampler import ChainState
from dnrm.store.manifest import Plan
from dnrm.store.store import Store
from dnrm.topics.search.edits import add_private_words
from dnrm.topics.search.merges import add_merges
from dnrm.topics.search.profile import Goal
from dnrm.topics.search.warmup import add_numbering, add_pruning
from dnrm.topics.state import Constraints, Topics, TopicSettings, Words
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.sweep.graph import Step
from dnrm.topics.update.search import RecentDocuments, add_late_splits
from dnrm.topics.update.seats import Earlier, earlier_chains
from dnrm.topics.update.start import add_continuation

SEARCH, STATIC = 0.5, 0.25  # the parts of warm-up that the rounds take, and then the still words
ROUNDS = 3
LEAST_WARMUP = 60
MOST_STATIC_SWEEPS = 30  # many more would undo the topics' past drift
# If more of the word atoms than this outlast all epochs, there is little to pool, and released words would stay still.
MOST_LASTING = 0.5
RELEASED_SWEEPS = 7  # before the new topics are judged for the last time
# A new topic must be worth as much as in a first fit, but of a corpus of at most this many times the recent tokens.
# Otherwise a long stream would end up noticing nothing.
MEMORY = 8
SEARCHED_EPOCHS = 2
# Held tokens are one draw of their topics, whose noise no number of sweeps averages out of the recent words.
# They are counted in every sweep anyway, so drawing this share of them again costs little.
RECENT_SHARE = 0.25
LEAST_RECENT_EPOCHS = 2


def update_plan(first: Plan) -> Plan:
    """As many draws as a default fit, and after a long first fit about a sixth of its sweeps."""
    warmup, draws = max(first.warmup // 16, LEAST_WARMUP), max(first.draws // 2, min(first.draws, 34))
    thin = min(max(round((first.sweeps / 6 - warmup) / draws), 1), first.thin)
    return replace(first, warmup=warmup, draws=draws, thin=thin)


def recent_epochs(store: Store) -> int:
    """How many of the last stored epochs an update draws again by default."""
    tokens = np.cumsum(StoredCorpus(store, store.generation).epoch_tokens[::-1])
    return max(int(np.count_nonzero(tokens <= RECENT_SHARE * tokens[-1])), LEAST_RECENT_EPOCHS)


class Continuation:
    """Takes the place of `Warmup` in every generation but the first."""

    def __init__(self, store: Store, corpus: StoredCorpus, settings: TopicSettings) -> None:
        generation, before = store.manifest.generations[-1], store.manifest.generations[-2]
        parts = np.array([plan.part for plan in corpus.blocks])
        n_first, n_earlier = (int((parts < part).sum()) for part in (1, generation.number))
        self._store, self._sweeps = store, generation.plan.warmup
        self._corpus, self._settings = corpus, settings
        self._recent = RecentDocuments(
            n_first, n_earlier, max(settings.first_epoch, before.epochs["count"] - SEARCHED_EPOCHS)
        )
        recent = sum(
            int(plan.length[(plan.epoch >= self._recent.first_epoch) | (plan.part == generation.number)].sum())
            for plan in corpus.blocks[n_first:]
        )
        self._goal = Goal(
            None, min(settings.n_tokens, MEMORY * max(recent, 1)), settings.word_process.start.survival < 1.0
        )
        self._gap = max(2, int(SEARCH * self._sweeps / (2 * ROUNDS + 1)))
        searched = int(SEARCH * self._sweeps)
        self._static = range(searched, searched + min(int(STATIC * self._sweeps), MOST_STATIC_SWEEPS))
        self._splits = [self._gap * (2 * turn + 1) for turn in range(ROUNDS)]
        self._prunings = [done + self._gap for done in self._splits] + [self._static.stop + RELEASED_SWEEPS]

    @cached_property
    def _earlier(self) -> list[Earlier]:
        return earlier_chains(self._store, self._corpus, self._settings)

    @cached_property
    def _goals(self) -> list[Goal]:
        """By chain. Only warm-up may ask: after it, `keep` may have deleted the generation before."""
        earlier = (read_record(self._store, f"{chain.folder}/topics", Topics) for chain in self._earlier)
        return [self._goal._replace(protected=topics.next_id) for topics in earlier]

    @cached_property
    def _turns_over(self) -> bool:
        """Whether words come and go, in the first chain. Only warm-up may ask."""
        words = read_record(self._store, f"{self._earlier[0].folder}/words", Words)
        return bool(words.parameters.survival ** words.total.shape[1] <= MOST_LASTING)

    def start(self, step: Step) -> ChainState:
        return add_continuation(step, self._store, self._earlier[step.streams.chain])

    def constraints(self, sweep: int) -> Constraints:
        last = max(self._prunings) + self._gap  # tokens need some sweeps to leave a deleted topic
        is_static = sweep in self._static and self._turns_over
        return Constraints(static=is_static, confine=sweep < min(last, self._sweeps))

    def after(self, step: Step, chain: ChainState) -> ChainState:
        """The moves that follow sweep `step.streams.sweep`."""
        if step.streams.sweep >= self._sweeps:
            return chain
        goal, done = self._goals[step.streams.chain], step.streams.sweep + 1
        if done == self._sweeps:
            return add_numbering(step, goal.protected, chain)
        if done in self._splits:
            chain = add_late_splits(step, goal, self._recent, chain)
        if done == self._static.start:
            chain = add_private_words(step, chain)
        if done in self._prunings:
            chain = add_pruning(step, goal, add_merges(step, goal, chain))
        return chain
