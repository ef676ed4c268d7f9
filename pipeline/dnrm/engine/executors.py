"""Running graphs, and the default place to do it: Dask's threads."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import dask.local
import dask.threaded
import numpy as np
from dask.task_spec import TaskRef

from dnrm.engine.graph import Graph

Nested = TypeVar("Nested")


class WorkerLost(ConnectionError):
    """State held by a worker is gone; the run can go on from its last checkpoint."""


class Executor(Protocol):
    workers: int
    processes: int
    n_partitions: int  # set by the loop
    most_sweeps_between_checkpoints: float
    sweeps_ahead: int  # how many may be handed over before the results of an earlier one are fetched

    def enlist(self) -> None:
        """Settle which workers take part. Results of earlier graphs must not be used afterwards."""

    def has_changed(self) -> bool:
        """Whether workers have come or gone since then."""

    def run(self, graph: Graph, wanted: Nested) -> Nested:
        """Run the graph and keep the refs found in the nested dicts, lists and tuples `wanted`."""

    def fetch(self, results: Nested) -> Nested:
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


def keys_in(graph: Graph, nested: Any) -> list[Any]:
    """The keys of this graph's tasks that `nested` refers to."""
    keys: list[Any] = []
    map_refs(lambda ref: keys.append(ref.key), nested)
    return [key for key in dict.fromkeys(keys) if key in graph.tasks]


class Threads:
    """Dask's threaded scheduler; with one worker, its synchronous one."""

    most_sweeps_between_checkpoints = float("inf")
    sweeps_ahead, processes = 0, 1

    def __init__(self, workers: int) -> None:
        self.workers, self.n_partitions = workers, 1
        # Once glibc has freed a block this large, it reuses each sweep's arrays instead of mapping fresh pages.
        np.empty(32_000_000, np.uint8)

    def enlist(self) -> None:
        pass

    def has_changed(self) -> bool:
        return False

    def run(self, graph: Graph, wanted: Nested) -> Nested:
        keys = keys_in(graph, wanted)
        if self.n_partitions == 1 and sum(not task.dependencies for task in graph.tasks.values()) == 1:
            values = _run_in_order(graph, keys)
        elif self.workers == 1:
            values = dask.local.get_sync(graph.tasks, keys)
        else:
            values = dask.threaded.get(graph.tasks, keys, num_workers=self.workers)
        found = dict(zip(keys, values, strict=True))
        return map_refs(lambda ref: found[ref.key], wanted)

    def fetch(self, results: Nested) -> Nested:
        return results


def _run_in_order(graph: Graph, keys: list[Any]) -> list[Any]:
    """Run one chain's tasks on one partition. They form a line, and scheduling would cost half a millisecond."""
    last_user: dict[Any, Any] = dict.fromkeys(keys)
    for key, task in reversed(graph.tasks.items()):
        if key in last_user:
            last_user = dict.fromkeys(task.dependencies, key) | last_user
    values: dict[Any, Any] = {}
    for key, task in graph.tasks.items():
        if key in last_user:
            values[key] = task(values)
            for source in task.dependencies:
                if last_user[source] == key:
                    del values[source]
    return [values[key] for key in keys]
