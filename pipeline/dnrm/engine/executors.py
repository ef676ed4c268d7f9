"""Running graphs, and the default place to do it: Dask's threads."""

import math
from collections import ChainMap
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import dask.threaded
import numpy as np
from dask.task_spec import TaskRef

from dnrm.engine.graph import Graph

Job = tuple[Graph, Any]  # a graph, and nested dicts, lists and tuples with the refs that are wanted of it


class WorkerLost(ConnectionError):
    """State held by a worker is gone; the run can go on from its last checkpoint."""


class Executor(Protocol):
    workers: int
    processes: int
    most_sweeps_between_checkpoints: float
    sweeps_ahead: int  # how many may be handed over before the results of an earlier one are fetched

    def enlist(self) -> None:
        """Settle which workers take part. Results of earlier graphs must not be used afterwards."""

    def workers_for_each(self, chains: int) -> int:
        """Among how many workers to divide each of so many chains."""

    def has_changed(self) -> bool:
        """Whether workers have come or gone since then."""

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """Run graphs that share no task, side by side. Returns what was wanted of each, with results for its refs."""

    def fetch(self, results: Any) -> Any:
        """Bring results of `run` to the driver."""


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


class Threads:
    """Dask's threaded scheduler."""

    most_sweeps_between_checkpoints = float("inf")
    sweeps_ahead, processes = 0, 1

    def __init__(self, workers: int) -> None:
        self.workers = workers
        # Once glibc has freed a block this large, it reuses each sweep's arrays instead of mapping fresh pages.
        np.empty(32_000_000, np.uint8)

    def enlist(self) -> None:
        pass

    def workers_for_each(self, chains: int) -> int:
        """As few as keep all threads busy, since a chain on one thread never waits."""
        return self.workers // math.gcd(self.workers, chains)

    def has_changed(self) -> bool:
        return False

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        if any(graph.placement.workers > 1 for graph, _ in jobs):
            keys = [key for job in jobs for key in wanted_keys(*job)]
            results = self._get({key: task for graph, _ in jobs for key, task in graph.tasks().items()}, keys)
            return with_results(jobs, dict(zip(keys, results, strict=True)))
        # Where a chain has one thread it is one task, since scheduling its steps would cost as much as small ones.
        fused = {task.key: task for task in (graph.fused(wanted_keys(graph, wanted)) for graph, wanted in jobs)}
        is_serial = self.workers == 1 or len(jobs) == 1
        found = [task() for task in fused.values()] if is_serial else self._get(fused, list(fused))
        return with_results(jobs, dict(ChainMap(*found)))

    def fetch(self, results: Any) -> Any:
        return results

    def _get(self, tasks: dict[Any, Any], keys: list[Any]) -> Sequence[Any]:
        return dask.threaded.get(tasks, keys, num_workers=self.workers)
