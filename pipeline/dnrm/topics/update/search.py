"""An update's search: the first fit's, begun from the topics that the chain has given the earlier documents.

Those that the chains agreed on are protected. Any other must earn its place again, and pass the tests of a birth.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dnrm.engine.graph import Ref
from dnrm.engine.streams import Streams
from dnrm.posterior.consensus import read_consensus
from dnrm.posterior.examples import rise_evidence
from dnrm.posterior.indexing import positions_in
from dnrm.posterior.matching import joined
from dnrm.store.manifest import Generation
from dnrm.store.store import Store, read_sums
from dnrm.topics.search.annealing import STAGES, Annealing, FoundTopics, Sample, Search, averaged, searched
from dnrm.topics.search.static import StaticTopics
from dnrm.topics.state import TopicSettings
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.sweep.graph import Step
from dnrm.topics.update.births import LEAST_SOURCES, continued, may_be_born, words_in

_REHEATED = 0.3  # the progress from which a search that may divide goes on
_DIVIDING = 1.4  # times the worth. Old topics are never merged, so the count would otherwise outrun a new fit's
_BURSTS, _SEEDS = 40, 6  # so many words are tried, for so many topics in a round
_SEEDED = 2.0  # times the worth. A topic that was seeded with its own documents fits them better than one that grew
_LEAST_WORTH = 25.0  # in nats. Among a hundred topics, chance alone gains several somewhere
_STRICTEST = 4.0  # a topic must be worth as much as in a first fit, but a long stream must still notice things
_FREE = 0.7  # of a word's documents must not have seeded another topic


class Earlier(NamedTuple):
    """What one chain knows of the documents of all blocks."""

    shares: sparse.csr_array  # (document, id); a new document has none, and a corrected one what it had before
    has_arrived: np.ndarray
    sources: np.ndarray
    agreed: np.ndarray  # the ids that stand for a topic of the consensus
    next_id: int
    n_unread: int  # documents before the context


def add_continuation(store: Store, search: Search, step: Step, samples: list[Ref]) -> Ref:
    earlier = step.graph.add_on_store(read_earlier, store, step.streams.chain)
    return step.graph.add(continue_topics, step.streams, step.settings, store.generation, search, earlier, *samples)


def read_earlier(store: Store, chain: int) -> Earlier:
    corpus, layers = StoredCorpus(store, store.generation), store.manifest.layers(store.manifest.generations[-2])
    rows = np.concatenate([plan.row for plan in corpus.blocks])
    position = np.full(len(corpus.lengths) + 1, -1)
    position[rows] = np.arange(len(rows))
    entries = [(np.zeros(0, np.float32), np.zeros(0, int), np.zeros(0, int))]
    for generation, epochs in (layer for layer in layers if layer[1].stop > corpus.generation.first_read):
        for number, plan in enumerate(corpus.blocks_of(generation, epochs, by_id=True)):
            if position[plan.row].max() >= 0:
                sums = read_sums(store, generation, chain, "sums", number)
                own = np.repeat(position[plan.row], np.diff(sums["offsets"]))
                entries.append((sums["total"][own >= 0], own[own >= 0], sums["topic"][own >= 0]))
    total, document, topic = map(np.concatenate, zip(*entries, strict=True))
    agreed, next_id = np.unique(topic), int(topic.max(initial=-1)) + 1
    if all(found := [read_consensus(store, generation) for generation, _ in layers]):
        matching = joined([each.matching for each in found if each])
        ours = matching.chain == chain
        agreed, next_id = matching.member[ours & (matching.match >= 0)], max(next_id, matching.member[ours].max() + 1)
    shares = sparse.csr_array((total, (document, topic)), (len(rows), next_id))
    return Earlier(
        shares,
        (rows >= corpus.part_edges[-2]) | (np.diff(shares.indptr) == 0),
        corpus.sources[rows],
        agreed,
        int(next_id),
        int(np.count_nonzero(corpus.lengths[corpus.document_epochs < corpus.generation.first_read])),
    )


def continue_topics(
    streams: Streams, settings: TopicSettings, generation: Generation, search: Search, earlier: Earlier, *parts: Sample
) -> FoundTopics:
    (texts, position), rng = Sample.joined(parts), streams.generator("search")
    shares, sources = earlier.shares[position], earlier.sources[position]
    present = np.unique(shares.indices)
    ids = np.union1d(np.arange(search.goal.protected), np.intersect1d(present, earlier.agreed))
    order = np.concatenate([ids, np.setdiff1d(present, ids)])
    unread, half = earlier.n_unread / len(earlier.sources), max(search.sweeps // STAGES // 2, 3)
    goal = search.goal._replace(wanted=None, protected=len(ids), strictness=min(1 + unread, _STRICTEST))

    def run(model: StaticTopics, rows: np.ndarray) -> None:
        model.assign(_drawn_topics(model, shares[rows], order), max(len(order), 1))
        annealing, has_arrived = Annealing(goal, settings.keywords, model), earlier.has_arrived[position[rows]]
        annealing.sweep(2 * half, progress=1.0)
        meanings, holds = model.by_word[:, : len(ids)].T.copy(), _holdings(model)
        known = words_in(model, np.diff(shares[rows].indptr) > 0)[: len(ids)]
        if generation.may_add:
            # Not by the epochs that are stored, or a late birth's second pass might not find it again.
            epoch = model.texts.epoch
            _seed_bursts(model, holds, epoch >= epoch[has_arrived].min(initial=epoch.max()) - 1)
            _seed_bursts(model, holds, has_arrived)
            annealing.sweep(half, progress=1.0)
            annealing.split(annealing.goal, seeds=False, may_leave=has_arrived)
            annealing.sweep(2 * half, progress=1.0)
            # Among short texts, any few would make a topic that predicts them, so only the evidence counts.
            strictness = goal.strictness * max(_LEAST_WORTH / annealing.goal.worth, _SEEDED)
            annealing.shrink(annealing.goal._replace(length=np.inf, strictness=strictness))
        if generation.may_divide:
            Annealing(goal._replace(strictness=_DIVIDING), settings.keywords, model).run(search.sweeps, _REHEATED)
        annealing.sweep(half, progress=1.0)
        is_fit = may_be_born(model, holds, has_arrived, sources[rows], generation.may_divide)
        heir = continued(model, meanings, known, generation.may_divide)
        is_kept = generation.may_add & is_fit & (heir >= len(ids))
        is_kept[: max(len(ids), 1)] = True
        model.keep(is_kept, heir)

    model = searched(settings, search._replace(goal=goal), texts, rng, run)
    return averaged(Annealing(goal, settings.keywords, model), ids, earlier.next_id)


def _drawn_topics(model: StaticTopics, shares: sparse.csr_array, order: np.ndarray) -> np.ndarray:
    """Each token's, by its document's `shares` alone, as a position in `order`. A new document's have none."""
    ends = np.append(0.0, shares.data.cumsum(dtype=float))
    first, stop = shares.indptr[model.document], shares.indptr[model.document + 1]
    entry = ends.searchsorted(ends[first] + model.rng.random(len(first)) * (ends[stop] - ends[first]), "right") - 1
    topics = np.append(positions_in(order, shares.indices), max(len(order), 1))
    return topics[np.where(stop > first, np.clip(entry, first, stop - 1), -1)]


def _holdings(model: StaticTopics) -> sparse.csr_array:
    """(document, word): one where it has the word."""
    shape = len(model.texts.length), len(model.by_word)
    return sparse.csr_array((np.ones(len(model.topic), bool), (model.document, model.texts.word)), shape).astype(float)


def _seed_bursts(model: StaticTopics, holds: sparse.csr_array, is_recent: np.ndarray) -> None:
    """For each word that the recent documents have far more often, make a topic of the tables at which it sits."""
    (recent, before), lengths = (is_recent @ holds, ~is_recent @ holds), model.texts.length
    surprise = rise_evidence(recent, before, max(lengths[is_recent].sum(), 1) / max(lengths[~is_recent].sum(), 1))
    table, topic, n_topics = (
        model.document * np.int64(model.n_topics + 1) + model.topic,
        model.topic.copy(),
        model.n_topics,
    )
    is_free = is_recent.copy()
    for word in np.argsort(-surprise, kind="stable")[:_BURSTS]:
        uses = np.flatnonzero((model.texts.word == word) & is_free[model.document])
        documents = np.unique(model.document[uses])
        tokens = np.flatnonzero(np.isin(table, table[uses], kind="table"))
        is_told = (2 * np.bincount(model.topic[tokens], minlength=model.n_topics) > model.sizes).any()
        if len(documents) >= max(LEAST_SOURCES, _FREE * recent[word]) and not is_told:
            topic[tokens], is_free[documents], n_topics = n_topics, False, n_topics + 1
        if n_topics == model.n_topics + _SEEDS:
            break
    model.assign(topic, n_topics)
