"""Bringing the checkpoints that a run needs up to this version's schema. Each is a commit like any other."""

from collections.abc import Callable
from typing import Any

from dnrm.engine.chains import Chains
from dnrm.engine.executors import Executor
from dnrm.engine.graph import Graph
from dnrm.engine.sampler import Sampler
from dnrm.store.manifest import Generation
from dnrm.store.store import Store
from dnrm.store.upgrade import upgrade_format

Bind = Callable[[Store], Sampler]  # makes the sampler of a store's newest generation


def migrate(store: Store, bind: Bind, version: int, executor: Executor) -> None:
    """Migrate the newest checkpoint, and the one that an unfinished update starts from."""
    upgrade_format(store)
    for generation in store.manifest.generations[store.manifest.current.number :]:
        if generation.checkpoint and generation.schema < version:
            _migrate(store, bind(store.as_of(generation.number)), executor, generation)
        store.drop_other_checkpoints(generation.number)


def _migrate(store: Store, sampler: Sampler, executor: Executor, generation: Generation) -> None:
    chains = Chains(sampler, store, executor, generation)
    chains.restore(generation, range(generation.plan.chains))
    for version, migration in list(enumerate(sampler.schema.migrations, 1))[generation.schema - 1 :]:

        def step(graph: Graph, chain: int, version: int = version, add: Any = migration.step) -> tuple[Any, None]:
            streams = chains.streams(chain, -1000 * version)  # no sweep, nor any pass of a start, is this low
            return add(graph, streams, sampler.settings, chains.data, chains.states[chain]), None

        chains.advance(step, chains.states)
    store.commit(chains.save(generation))
