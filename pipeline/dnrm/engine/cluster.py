"""Running graphs on a `distributed` cluster, where data and seats stay on the workers."""

from concurrent.futures import CancelledError
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef
from distributed import Client, Future, KilledWorker

from dnrm.engine.executors import Nested, WorkerLost, keys_in, map_refs
from dnrm.engine.graph import Graph
from dnrm.store.store import Store


class Cluster:
    # Each sweep extends the scheduler's lineage, and reloading a checkpoint cuts it.
    most_sweeps_between_checkpoints = 200.0

    def __init__(self, client: Client, store: Store, workers: int | None) -> None:
        client.wait_for_workers(1)
        self.client = client
        self.workers = workers or sum(client.nthreads().values())
        self._shares_store = store.location is not None and all(client.run(store.is_reachable).values())

    def run(self, graph: Graph, wanted: Nested) -> Nested:
        tasks: dict[Any, Task | DataNode] = dict(graph.tasks)
        on_driver = (
            {} if self._shares_store else {key: self._run_on_driver(graph.tasks[key]) for key in graph.store_keys}
        )
        for key, future in on_driver.items():
            tasks[key] = Task(key, _identity, future)
        keys = keys_in(graph, wanted)
        try:
            found = dict(zip(keys, self.client.get(tasks, keys, sync=False), strict=True))
        except CancelledError as error:
            raise WorkerLost(str(error)) from error
        return map_refs(lambda ref: found.get(ref.key, ref), wanted)

    def fetch(self, results: Nested) -> Nested:
        futures: list[Future] = []
        map_refs(futures.append, results)
        try:
            values = iter(self.client.gather(futures))
        except (CancelledError, KilledWorker) as error:
            raise WorkerLost(str(error)) from error
        return map_refs(lambda _: next(values), results)

    def _run_on_driver(self, task: Task) -> Future:
        """Such a task's arguments are results of earlier graphs."""
        args = [self.fetch(arg) if isinstance(arg, TaskRef) else arg for arg in task.args]
        return self.client.scatter([task.func(*args)], hash=False)[0]


def _identity(value: Any) -> Any:
    return value
