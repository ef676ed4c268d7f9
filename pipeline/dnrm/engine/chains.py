"""A generation's data and chains, as they lie on the workers."""

import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from dnrm.engine.checkpoints import restore_chain, save_chain
from dnrm.engine.executors import Executor
from dnrm.engine.graph import Graph, Placement, Ref, Team, spread
from dnrm.engine.sampler import ChainState, Sampler, partition
from dnrm.engine.streams import Streams
from dnrm.store.draws import Draw
from dnrm.store.manifest import Generation
from dnrm.store.store import Store

_PARTITION_WORK = 8_000_000  # a task copies its partition's seats, so this bounds a worker's extra memory
_Step = Callable[[Graph, list[Ref], int], tuple[ChainState, Any]]  # graph, data, chain → the new state, and results


class Chains:
    """Gives each team of the executor's present workers the data. It holds all chains, or one `in_turn`."""

    def __init__(self, sampler: Sampler, store: Store, executor: Executor, in_turn: bool) -> None:
        self._sampler, self._store, self._executor = sampler, store, executor
        self._plan, self._number = store.generation.plan, store.generation.number
        teams = executor.teams(1 if in_turn else self._plan.chains)
        loaded = {team: self._load(team) for team in dict.fromkeys(teams)}
        self._teams = [loaded[team] for team in teams]
        self.states: dict[int, ChainState] = {}  # by chain

    def _load(self, team: Team) -> tuple[Placement, list[Ref]]:
        sizes = self._sampler.block_sizes
        partitions = partition(sizes, max(math.ceil(sizes.sum() / (_PARTITION_WORK * len(team))), 1) * len(team))
        placement = Placement(partitions, tuple(spread(team, min(len(partitions), len(team)))))
        graphs = [Graph(placement, placement.worker_of(number, len(partitions))) for number in range(len(partitions))]
        jobs = [(graph, self._sampler.load(graph, blocks)) for graph, blocks in zip(graphs, partitions, strict=True)]
        return placement, self._executor.run(jobs)

    def _streams(self, chain: int, sweep: int) -> Streams:
        return Streams(self._plan.seed, self._number, chain, sweep)

    def _advance(self, step: _Step, chains: Iterable[int]) -> list[Any]:
        """Queue a step of these chains, and pass on its results. Workers may then release the old states."""
        jobs = {}
        for chain in chains:
            home, team = divmod(chain, len(self._teams))
            placement, data = self._teams[team]
            graph = Graph(placement, home)
            jobs[chain] = graph, step(graph, data, chain)
        states, results = zip(*self._executor.run(list(jobs.values())), strict=True)
        self.states |= zip(jobs, states, strict=True)
        return list(results)

    def start(self, chains: Iterable[int]) -> list[Ref]:
        """Hold these chains at their start, found in this order. Returns the components that each has in use."""

        def step(graph: Graph, data: list[Ref], chain: int) -> tuple[ChainState, Ref]:
            state = self._sampler.start(graph, self._streams(chain, -1), data)
            return state, self._sampler.in_use(graph, state)

        self.states = {}
        return [self._advance(step, [chain])[0] for chain in chains]

    def restore(self, generation: Generation, chains: Iterable[int]) -> None:
        """Hold these chains as the generation's checkpoint has them."""

        def step(graph: Graph, _: list[Ref], chain: int) -> tuple[ChainState, None]:
            return restore_chain(graph, self._store, sampler.schema, generation, chain, sampler.n_shards), None

        sampler, self.states = self._sampler, {}
        self._advance(step, chains)

    def sweep(self, stretch: range) -> tuple[Ref, list[Ref]]:
        """Sweep each chain in one graph. Returns the first chain's components in use, and each one's draws."""

        def step(graph: Graph, data: list[Ref], chain: int) -> tuple[ChainState, tuple[Ref, Ref]]:
            state, draws = self.states[chain], []
            for sweep in stretch:
                state = self._sampler.sweep(graph, self._streams(chain, sweep), data, state)
                if self._plan.keeps(sweep):
                    draw, state = self._sampler.record(
                        graph, data, state, (sweep - self._plan.warmup) // self._plan.thin
                    )
                    draws.append(draw)
            in_use = self._sampler.in_use(graph, state) if chain == min(self.states) else None
            return state, (in_use, graph.add(_Draws, *draws) if draws else [])

        in_use, draws = zip(*self._advance(step, self.states), strict=True)
        return in_use[0], list(draws)

    def write(self, generation: Generation) -> None:
        """Add the chains to a checkpoint that is not yet committed."""

        def step(graph: Graph, _: list[Ref], chain: int) -> tuple[ChainState, list[Ref]]:
            state = self.states[chain]
            return state, save_chain(graph, self._store, self._sampler.schema, generation, chain, state)

        try:
            self._executor.fetch(self._advance(step, self.states))
        except OSError:
            with suppress(OSError):  # on a full disk, give the space back
                self._store.drop_other_checkpoints(generation.number)
            raise


class _Draws:
    """A stretch's draws as one result, which travels in one piece. Dask would send each column on its own."""

    def __init__(self, *draws: Draw) -> None:
        self._draws = draws

    def __iter__(self) -> Iterator[Draw]:
        return iter(self._draws)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (pickle.dumps(self._draws, pickle.HIGHEST_PROTOCOL),)
