"""The topic model bound to a stored corpus, as the engine drives it."""

from functools import partial

import numpy as np

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.sampler import ChainState
from dnrm.engine.streams import Streams
from dnrm.store.store import Store
from dnrm.topics.blocks import BlockPlan, Uses, document_work, load_partition, with_uses
from dnrm.topics.checkpoint import SCHEMA, schema_of
from dnrm.topics.groups import GroupPlan, plan_groups, with_groups
from dnrm.topics.model import TopicModel
from dnrm.topics.search.start import add_first_search
from dnrm.topics.search.warmup import Warmup, first_search
from dnrm.topics.state import Partition, TopicSettings
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.sweep.counting import add_arrays
from dnrm.topics.sweep.graph import ATOMS, Step, add_sweep
from dnrm.topics.sweep.packing import as_of_update
from dnrm.topics.sweep.record import add_document_shares, count_documents, count_in_use, list_occupied, make_draw
from dnrm.topics.sweep.words_alone import count_seated, make_draw_of_words, seat_words
from dnrm.topics.update.search import add_continuation


def load_blocks(
    store: Store,
    sizes: tuple[int, int],
    plans: dict[int, BlockPlan],
    uses: dict[int, Uses],
    groups: dict[int, GroupPlan],
) -> Partition:
    """`sizes` are the numbers of real words and of landmarks."""
    data = with_uses(load_partition(store, sizes[0], plans, sizes[1]), uses)
    return with_groups(data, groups) if groups else data


class TopicSampler:
    component = "topic"
    schema = SCHEMA

    def __init__(self, store: Store) -> None:
        model, corpus = TopicModel(**store.manifest.model), StoredCorpus(store, store.generation)
        generation, n_words = store.generation, corpus.n_words + corpus.n_landmarks
        # The chains number the epochs from the first that they see.
        self._plans = [plan._replace(epoch=plan.epoch - np.int16(generation.first_read)) for plan in corpus.blocks]
        self._store, self._returned = store, corpus.returned_by_block()
        self.block_sizes = np.array([document_work(plan.length, plan.epoch, n_words).sum() for plan in self._plans])
        lengths = (corpus.lengths + corpus.landmark_lengths) * (corpus.document_epochs >= generation.first_read)
        epoch_tokens = np.bincount(corpus.document_epochs, lengths, len(corpus.epochs)).astype(np.int64)
        settings = TopicSettings.of(
            model, n_words, epoch_tokens[generation.first_read :], np.bincount(lengths[lengths > 0])
        )
        settings = settings._replace(n_landmarks=corpus.n_landmarks)
        block_epochs = np.array([(plan.epoch.min(), plan.epoch.max()) for plan in self._plans], np.int64)
        self.settings = settings._replace(
            first_stored=generation.first_stored - generation.first_read, block_epochs=block_epochs
        )
        self._groups: list[GroupPlan] = []
        if model.columns or model.keywords:
            self.settings, self._groups = plan_groups(model, corpus, self._plans, self.settings)
        self.schema = schema_of(self.settings)
        self.n_shards = settings.n_shards
        search = first_search(model, self.settings, generation.plan.warmup)
        add_search = (
            partial(add_continuation, store, search) if generation.number else partial(add_first_search, search)
        )
        self._warmup = Warmup(search.goal, add_search, generation.plan.warmup, renumbers=not generation.number)

    def load(self, graph: Graph, blocks: range) -> Ref:
        plans = {number: self._plans[number] for number in blocks}
        uses = {number: self._returned[number] for number in blocks if number in self._returned}
        groups = {number: self._groups[number] for number in blocks if self._groups}
        sizes = self.settings.first_landmark, self.settings.n_landmarks
        return graph.add_on_store(load_blocks, self._store, sizes, plans, uses, groups)

    def start(self, graph: Graph, streams: Streams, data: list[Ref]) -> ChainState:
        return self._warmup.start(self._step(graph, streams, data))

    def sweep(self, graph: Graph, streams: Streams, data: list[Ref], chain: ChainState) -> ChainState:
        step = self._step(graph, streams, data)
        return self._warmup.after(step, add_sweep(step, chain))

    def record(self, graph: Graph, data: list[Ref], chain: ChainState, number: int) -> tuple[Ref, ChainState]:
        settings, (shared, local, sharded) = self.settings, chain
        topics, counts, seats = shared["topics"], shared["counts"], local["seats"]
        sums = {"sums": graph.map(add_document_shares, settings, topics, over=[data, seats, local["sums"]])}
        if settings.n_landmarks:
            data, seats = graph.unzip(2, graph.map(seat_words, settings, over=[data, seats]))
            sums["word_sums"] = graph.map(add_document_shares, settings, topics, over=[data, seats, local["word_sums"]])
            counts = graph.reduce(add_arrays, graph.map(count_seated, settings, counts, over=[data, seats]))
        documents = graph.reduce(add_arrays, graph.map(count_documents, shared["counts"], over=[data, seats]))
        atoms = graph.map(list_occupied, settings.n_wordings, over=[sharded.get(name) for name in ATOMS])
        measures = (shared.get(name) for name in ("topics", "words", "groups", "wordings"))
        make = make_draw_of_words if settings.n_landmarks else make_draw
        draw = graph.add(make, settings, *measures, counts, documents, *atoms)
        if self._store.generation.first_stored:
            draw = graph.add(as_of_update, settings.first_stored, number, draw)
        return draw, chain._replace(local=local | sums)

    def in_use(self, graph: Graph, chain: ChainState) -> Ref:
        return graph.add(count_in_use, chain.shared["counts"])

    def _step(self, graph: Graph, streams: Streams, data: list[Ref]) -> Step:
        return Step(graph, streams, self.settings, self._warmup.constraints(streams.sweep), data)
