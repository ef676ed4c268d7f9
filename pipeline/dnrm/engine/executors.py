"""Running graphs, and the default place to do it: the threads of this process."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Protocol

import dask.threaded
import numpy as np
from dask.task_spec import DataNode, TaskRef

from dnrm.engine.graph import Graph, Team

Job = tuple[Graph, Any]  # a graph, and nested dicts, lists and tuples with the refs that are wanted of it


class WorkerLost(ConnectionError):
    """State held by a worker is gone; the run can go on from its last checkpoint."""


class Executor(Protocol):
    stretch_seconds: float  # of sweeps that are handed over at once. An interrupt waits for two such stretches
    most_sweeps_between_restores: float

    def enlist(self) -> None:
        """Settle which workers take part."""

    def dismiss(self) -> None:
        """Drop the tasks that have not begun. No earlier result may be used afterwards."""

    def teams(self, chains: int) -> list[Team]:
        """The workers for so many chains, which take the teams in turn. A chain on one worker never waits."""

    def has_changed(self) -> bool:
        """Whether workers have come or gone since then."""

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """Queue graphs that share no task. Returns at once what was wanted of each, with futures for its refs."""

    def fetch(self, results: Any) -> Any:
        """Wait for results of `run`, and bring them to the driver."""


def map_refs(change: Callable[[Any], Any], nested: Any) -> Any:
    """Apply `change` to each ref in a nest of dicts, lists and tuples."""
    if isinstance(nested, TaskRef):
        return change(nested)
    if isinstance(nested, dict):
        return {name: map_refs(change, value) for name, value in nested.items()}
    if isinstance(nested, list | tuple):
        items = [map_refs(change, item) for item in nested]
        return nested._make(items) if hasattr(nested, "_make") else type(nested)(items)
    return nested


def wanted_keys(graph: Graph, wanted: Any) -> list[Any]:
    keys: list[Any] = []
    map_refs(lambda ref: keys.append(ref.key), wanted)
    return graph.keys_among(keys)


def with_results(jobs: Sequence[Job], found: dict[Any, Any]) -> list[Any]:
    return [map_refs(lambda ref: found.get(ref.key, ref), wanted) for _, wanted in jobs]


class _Pending(TaskRef):
    """One of the results of a graph that threads were given."""

    def __init__(self, key: Any, results: Future[dict[Any, Any]]) -> None:
        super().__init__(key)
        self.results = results

    def value(self) -> Any:
        return self.results.result()[self.key]


class Threads:
    """Takes graphs in the order of their coming, so those whose results one needs have always begun."""

    stretch_seconds, most_sweeps_between_restores = 0.5, math.inf

    def __init__(self, workers: int) -> None:
        self._workers = workers
        # Once glibc has freed a block this large, it reuses each sweep's arrays instead of mapping fresh pages.
        np.empty(32_000_000, np.uint8)

    def enlist(self) -> None:
        # Where chains are divided, the first pool's threads only hand their tasks to the second's.
        self._graphs, self._tasks = ThreadPoolExecutor(self._workers), ThreadPoolExecutor(self._workers)

    def dismiss(self) -> None:
        for pool in self._graphs, self._tasks:
            pool.shutdown(wait=False, cancel_futures=True)

    def teams(self, chains: int) -> list[Team]:
        """Any free thread takes the next task, so only a team's size matters."""
        return [("",) * math.ceil(self._workers / chains)]

    def has_changed(self) -> bool:
        return False

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        found: dict[Any, _Pending] = {}
        for graph, wanted in jobs:
            keys = wanted_keys(graph, wanted)
            results = self._graphs.submit(self._compute, graph, keys)
            found |= {key: _Pending(key, results) for key in keys}
        return with_results(jobs, found)

    def fetch(self, results: Any) -> Any:
        pending: list[_Pending] = []
        map_refs(pending.append, results)
        wait({each.results for each in pending})  # so that none is still writing when another's error is raised
        return map_refs(_Pending.value, results)

    def _compute(self, graph: Graph, keys: list[Any]) -> dict[Any, Any]:
        given = {key: pending.value() for key, pending in graph.inputs.items()}
        if graph.placement.workers == 1:  # scheduling its steps would cost as much as small ones
            return graph.fused(keys)(given)
        tasks = graph.tasks() | {key: DataNode(key, value) for key, value in given.items()}
        return dict(zip(keys, dask.threaded.get(tasks, keys, pool=self._tasks, callbacks=()), strict=True))
