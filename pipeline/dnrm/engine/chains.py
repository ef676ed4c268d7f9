"""A generation's data and chains, as they lie on the workers."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from dnrm.engine.checkpoints import restore_chain, save_chain
from dnrm.engine.executors import Executor
from dnrm.engine.graph import Graph, Placement, Ref
from dnrm.engine.sampler import ChainState, Sampler, partition
from dnrm.engine.streams import Streams
from dnrm.store.manifest import Generation
from dnrm.store.store import Store

_PARTITION_WORK = 8_000_000  # a task copies its partition's seats, so this bounds a worker's extra memory


class Chains:
    """Loads the data in partitions that suit the executor's present workers. It holds all chains, or one `in_turn`."""

    def __init__(self, sampler: Sampler, store: Store, executor: Executor, in_turn: bool) -> None:
        self._sampler, self._store, self._executor = sampler, store, executor
        self._plan, self._number = store.generation.plan, store.generation.number
        workers = executor.workers_for_each(1 if in_turn else self._plan.chains)
        rounds = math.ceil(sampler.block_sizes.sum() / (_PARTITION_WORK * workers))
        partitions = partition(sampler.block_sizes, max(rounds, 1) * workers)
        workers = min(len(partitions), workers)
        self._placement = Placement(partitions, workers, min(workers, executor.processes))
        self.states: dict[int, ChainState] = {}  # by chain
        homes = (self._placement.worker_of(number, len(partitions)) for number in range(len(partitions)))
        graphs = [Graph(self._placement, home) for home in homes]
        jobs = [(graph, sampler.load(graph, blocks)) for graph, blocks in zip(graphs, partitions, strict=True)]
        self.data: list[Ref] = executor.run(jobs)

    def _streams(self, chain: int, sweep: int) -> Streams:
        return Streams(self._plan.seed, self._number, chain, sweep)

    def _advance(self, step: Callable[[Graph, int], tuple[ChainState, Any]], chains: Iterable[int]) -> list[Any]:
        """Run `step(graph, chain)` for these chains. It returns the new state, and results, which are passed on.

        The old states are dropped, so a cluster may release them.
        """
        graphs = {chain: Graph(self._placement, chain) for chain in chains}
        jobs = [(graph, step(graph, chain)) for chain, graph in graphs.items()]
        states, results = zip(*self._executor.run(jobs), strict=True)
        self.states = dict(zip(graphs, states, strict=True))
        return list(results)

    def restore(self, generation: Generation, chains: Iterable[int]) -> None:
        """Hold these chains as the generation's checkpoint has them, or at their start if it has none."""

        def step(graph: Graph, chain: int) -> tuple[ChainState, None]:
            if generation.checkpoint:
                return restore_chain(graph, self._store, sampler.schema, generation, chain, sampler.n_shards), None
            return sampler.start(graph, self._streams(chain, -1), self.data), None

        sampler, self.states = self._sampler, {}
        self._advance(step, chains)

    def sweep(self, sweep: int) -> tuple[Ref, list[Ref]]:
        """Sweep the chains. Returns the first one's components in use, and any draws."""

        def step(graph: Graph, chain: int) -> tuple[ChainState, tuple[Ref, Ref]]:
            state, draw = self._sampler.sweep(graph, self._streams(chain, sweep), self.data, self.states[chain]), None
            if self._plan.keeps(sweep):
                draw, state = self._sampler.record(graph, self.data, state)
            return state, (self._sampler.in_use(graph, state) if chain == min(self.states) else None, draw)

        in_use, draws = zip(*self._advance(step, self.states), strict=True)
        return in_use[0], [draw for draw in draws if draw is not None]

    def write(self, generation: Generation) -> None:
        """Add the chains to a checkpoint that is not yet committed."""

        def step(graph: Graph, chain: int) -> tuple[ChainState, list[Ref]]:
            state = self.states[chain]
            return state, save_chain(graph, self._store, self._sampler.schema, generation, chain, state)

        try:
            self._executor.fetch(self._advance(step, self.states))
        except OSError:
            with suppress(OSError):  # on a full disk, give the space back
                self._store.drop_other_checkpoints(generation.number)
            raise
