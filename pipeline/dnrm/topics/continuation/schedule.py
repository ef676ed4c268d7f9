"""An update's warm-up: a few rounds in which new topics split off, merge and are deleted, then exact sweeps."""

import math
from dataclasses import replace

import numpy as np

from dnrm.engine.checkpoints import read_record
from dnrm.engine.graph import Graph, Ref
from dnrm.engine.sampler import Chain
from dnrm.engine.streams import Streams
from dnrm.store.manifest import Plan
from dnrm.store.store import Store
from dnrm.topics.continuation.offshoots import Young, add_offshoots
from dnrm.topics.continuation.start import Earlier, add_continuation, with_ids
from dnrm.topics.levels import occupied_topics
from dnrm.topics.search.deletions import mark_deletions, mark_stray_ends
from dnrm.topics.search.merges import add_merges, add_tidying
from dnrm.topics.search.profile import Goal
from dnrm.topics.state import Settings, Steering, Tally, Topics
from dnrm.topics.stored_corpus import StoredCorpus

SEARCH = 0.7  # the part of warm-up in which the rounds fall
ROUNDS = 3
LEAST_WARMUP = 40
# A new topic must be worth as much as in a first fit, but of a corpus of at most this many times the recent tokens.
# Otherwise a long stream would end up noticing nothing.
MEMORY = 8
YOUNG_EPOCHS = 2


def update_plan(first: Plan) -> Plan:
    """About a tenth of the first fit's sweeps."""
    draws = max(first.draws * 2 // 5, min(first.draws, 20))
    return replace(first, warmup=max(first.warmup // 10, LEAST_WARMUP), draws=draws, thin=math.ceil(first.thin / 5))


class Continuation:
    """Takes the place of `Warmup` in every generation but the first."""

    def __init__(self, store: Store, corpus: StoredCorpus, settings: Settings) -> None:
        generation, before = store.manifest.generations[-1], store.manifest.generations[-2]
        parts = np.array([plan.part for plan in corpus.blocks])
        n_first, n_earlier = (int((parts < part).sum()) for part in (1, generation.number))
        self._store, self._settings, self._sweeps = store, settings, generation.plan.warmup
        self._earlier = [Earlier(f"{before.checkpoint}/{chain}", n_earlier) for chain in range(before.plan.chains)]
        self._young = Young(n_first, n_earlier, max(settings.first_epoch, before.epochs["count"] - YOUNG_EPOCHS))
        recent = sum(
            int(plan.length[(plan.epoch >= self._young.first_epoch) | (plan.part == generation.number)].sum())
            for plan in corpus.blocks[n_first:]
        )
        goal = Goal(None, min(settings.n_tokens, MEMORY * max(recent, 1)), settings.word_chain.start.survival < 1.0)
        self._goals = [goal._replace(protected=_first_free_id(store, chain)) for chain in self._earlier]
        self._gap = max(2, int(SEARCH * self._sweeps / (2 * ROUNDS + 1)))

    def start(self, graph: Graph, streams: Streams, data: list[Ref]) -> Chain:
        return add_continuation(graph, streams, self._settings, self._store, self._earlier[streams.chain], data)

    def steering(self, sweep: int) -> Steering:
        return Steering(confine=sweep < min(self._gap * (2 * ROUNDS + 2), self._sweeps))

    def after(self, graph: Graph, streams: Streams, data: list[Ref], chain: Chain) -> Chain:
        """The moves that follow sweep `streams.sweep`. Splits and merges take turns, ending with two merges."""
        goal, done = self._goals[streams.chain], streams.sweep + 1
        step = done // self._gap if done % self._gap == 0 and done < self._sweeps else 0
        if step % 2 and step < 2 * ROUNDS:
            chain = add_offshoots(graph, streams, self._settings, goal, self._young, data, chain)
        elif 0 < step <= 2 * ROUNDS + 1:
            chain = add_tidying(graph, streams, self._settings, data, chain)
            chain = add_merges(graph, streams, self._settings, goal, data, chain)
            topics, atoms, tally = (chain.shared[name] for name in ("topics", "atoms", "tally"))
            topics = graph.add(mark_stray_ends, goal, graph.add(mark_deletions, goal, topics, atoms, tally), tally)
            chain = chain._replace(shared=chain.shared | {"topics": topics})
        if done == self._sweeps:
            topics = graph.add(number_newborn, goal.protected, chain.shared["topics"], chain.shared["tally"])
            chain = chain._replace(shared=chain.shared | {"topics": topics})
        return chain


def _first_free_id(store: Store, chain: Earlier) -> int:
    topics, tally = (
        read_record(store, f"{chain.folder}/topics", Topics),
        read_record(store, f"{chain.folder}/tally", Tally),
    )
    return with_ids(topics, tally).next_id


def number_newborn(first_free: int, topics: Topics, tally: Tally) -> Topics:
    """Give the topics born in this warm-up the next ids, the largest first."""
    occupied = occupied_topics(tally.counts)
    born = occupied[(topics.id[occupied] < 0) | (topics.id[occupied] >= first_free)]
    ids = np.where(topics.id < first_free, topics.id, -1)
    ids[born[np.argsort(-tally.counts.tokens.sum(axis=0)[born], kind="stable")]] = first_free + np.arange(len(born))
    return topics._replace(id=ids, next_id=first_free + len(born))
