"""The mixture model bound to stored observations, as the engine drives it."""

import numpy as np

from dnrm.engine.checkpoints import read_record
from dnrm.engine.graph import Graph, Ref
from dnrm.engine.sampler import ChainState
from dnrm.engine.streams import Streams
from dnrm.mixture.checkpoint import SCHEMA
from dnrm.mixture.model import MixtureModel
from dnrm.mixture.record import after_update, empty_register, make_draw, update_register
from dnrm.mixture.start import add_effects, earlier_labels, extend_measure, seed_measure, seed_rows, unplaced
from dnrm.mixture.state import MixtureSettings, count_in_use
from dnrm.mixture.stored import StoredObservations, load_partition
from dnrm.mixture.strata import effect_columns
from dnrm.mixture.sweep import add_assignment, add_sweep, sweep_whole
from dnrm.store.store import Store

WHOLE_ROWS = 1 << 15  # up to here a sweep is one task


class MixtureSampler:
    component = "cluster"
    schema = SCHEMA
    n_shards = 0

    def __init__(self, store: Store) -> None:
        model, data = MixtureModel(**store.manifest.model), StoredObservations(store, store.generation)
        self._store, self._generation = store, store.generation
        self.settings = MixtureSettings.for_stored(model, data, store.generation.plan.warmup)
        self.block_sizes = np.array([len(plan.rows) for plan in data.blocks]) * self.settings.schedule(0).iterations
        self._is_whole = self.settings.n_rows <= WHOLE_ROWS or bool(model.prevalence)
        self._data = data

    def load(self, graph: Graph, blocks: range) -> Ref:
        return graph.add_on_store(load_partition, self._store, self._generation, blocks)

    def start(self, graph: Graph, streams: Streams, data: list[Ref]) -> ChainState:
        begin = self._continue if self._generation.number else self._seed
        started, register, labels = begin(graph, streams, data)
        (drawn,), (prevalence,) = graph.unzip(2, [started])
        state, labels = add_assignment(graph, streams, self.settings, drawn, data, labels, prevalence)
        return ChainState({"state": state, "register": register}, {"labels": labels})

    def sweep(self, graph: Graph, streams: Streams, data: list[Ref], chain: ChainState) -> ChainState:
        state, labels = chain.shared["state"], chain.local["labels"]
        if self._is_whole:
            state, *labels = graph.add_split(1 + len(data), sweep_whole, streams, self.settings, state, *data, *labels)
        else:
            state, labels = add_sweep(graph, streams, self.settings, data, state, labels)
        return ChainState(chain.shared | {"state": state}, {"labels": labels})

    def record(self, graph: Graph, data: list[Ref], chain: ChainState, number: int) -> tuple[Ref, ChainState]:
        register = graph.add(update_register, self.settings, chain.shared["state"], chain.shared["register"])
        return graph.add(make_draw, self.settings, chain.shared["state"], register), chain._replace(
            shared=chain.shared | {"register": register}
        )

    def in_use(self, graph: Graph, chain: ChainState) -> Ref:
        return graph.add(count_in_use, chain.shared["state"])

    def _seed(self, graph: Graph, streams: Streams, data: list[Ref]) -> tuple[Ref, Ref, list[Ref]]:
        settings, labels = self.settings, graph.map(unplaced, over=[data])
        samples = graph.map(seed_rows, streams, settings, over=[data])
        drawn = graph.add(seed_measure, streams, settings, *samples)
        return graph.add(add_effects, settings, drawn, None, np.zeros(0)), graph.add(empty_register, settings), labels

    def _continue(self, graph: Graph, streams: Streams, data: list[Ref]) -> tuple[Ref, Ref, list[Ref]]:
        store, earlier = self._store, self._store.manifest.generations[self._generation.number - 1]
        folder = f"{earlier.checkpoint}/{streams.chain % earlier.plan.chains}"
        state, register = (
            graph.add_on_store(read_record, store, f"{folder}/{name}", record.kind)
            for name, record in SCHEMA.shared.items()
        )
        labels = graph.map_on_store(earlier_labels, store, folder, self._data.carried_blocks(), over=[data])
        drawn = graph.add(extend_measure, streams, self.settings, state)
        columns = effect_columns(StoredObservations(store, earlier).design)
        return graph.add(add_effects, self.settings, drawn, state, columns), graph.add(after_update, register), labels
