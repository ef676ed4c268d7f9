"""Running graphs on a `distributed` cluster, where data and seats stay on the workers."""

import asyncio
import itertools
import logging
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from dnrm.core.workers import ask_for_worker, check_versions, mismatches
from dnrm.engine.executors import Job, WorkerLost, map_refs, wanted_keys, with_results
from dnrm.engine.graph import Graph
from dnrm.engine.interrupts import check_interrupt, is_interrupted
from dnrm.store.store import Store

_POLL_SECONDS = 1.0
PAUSE_SECONDS = 20.0  # a worker pauses when it is short of memory, and most often goes on at once
_MOST_STALLS = 2  # a worker that recovers whenever its work is taken away would hold the run up for ever

logger = logging.getLogger(__name__)


class Cluster:
    """Pins every task to a worker, so that Dask neither moves a partition nor replays a lost one's history."""

    # Each sweep extends the scheduler's lineage, and reloading a checkpoint cuts it.
    most_sweeps_between_checkpoints = 200.0
    sweeps_ahead = 1  # the scheduler takes in the next graph while the workers run this one

    def __init__(self, client: Client, store: Store, workers: int | None) -> None:
        self.client, self._store, self._most = client, store, workers
        self.workers, self.processes = 0, 0
        self._threads: dict[str, int] = {}
        self._pool = WorkerPool(client)
        self._request: Future | None = None
        self._places: list[str] = []
        self._shares_store, self._has_changed, self._polled = False, False, 0.0

    def enlist(self) -> None:
        """Take the workers that are there now, and wait if there are none."""
        self._places = []
        if not self._accepted():
            logger.warning("Waiting for a worker to join the cluster.")
        with self._watching():
            self._request = ask_for_worker(self.client)
        while not (threads := self._accepted()):
            check_interrupt()
            self._pool.refuse_if_short_of_memory()
            time.sleep(_POLL_SECONDS / 4)
        self._threads, self._has_changed, self._polled = threads, False, time.monotonic()
        places = [address for address, count in threads.items() for _ in range(count)]
        self.workers = min(self._most or len(places), len(places))
        self._places = [places[number * len(places) // self.workers] for number in range(self.workers)]
        self.processes = len(set(self._places))
        with self._watching():
            self._shares_store = self._store.is_shared_with(self.client, list(threads))
        if self._store.location and not self._shares_store:
            logger.warning("Not all workers can reach %s, so data and checkpoints pass through here.", self._store)

    def workers_for_each(self, chains: int) -> int:
        return self.workers  # so that no worker holds more than its part of the data

    def has_changed(self) -> bool:
        if not self._has_changed and time.monotonic() >= self._polled + _POLL_SECONDS:
            self._has_changed, self._polled = self._accepted() != self._threads, time.monotonic()
        return self._has_changed

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        tasks: dict[Any, Task] = {}
        addresses: dict[Any, list[str]] = {}
        keys = [wanted_keys(*job) for job in jobs]
        for (graph, _), own in zip(jobs, keys, strict=True):
            for task, address in self._pinned(graph, own) if own else ():
                tasks[task.key], addresses[task.key] = task, [address]
        if not tasks:
            return with_results(jobs, {})
        layer, wanted = MaterializedLayer(tasks, annotations={"workers": addresses.get}), list(itertools.chain(*keys))
        with self._watching(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # which documents each block has, sent once
            futures = self.client.get(HighLevelGraph({"dnrm": layer}, {"dnrm": set()}), wanted, sync=False)
        return with_results(jobs, dict(zip(wanted, futures, strict=True)))

    def _pinned(self, graph: Graph, keys: list[Any]) -> Iterator[tuple[Task, str]]:
        """The tasks that give these results, each with its worker's address."""
        on_driver = set() if self._shares_store else set(graph.store_keys)
        if len(graph.placement.partitions) == 1 and not on_driver:
            # Nothing runs side by side within a chain, so spare the round trips.
            whole, address = graph.fused(keys), self._places[graph.home % self.workers]
            yield whole, address
            yield from ((Task(key, _result_of, whole.ref(), n), address) for n, key in enumerate(keys))
            return
        workers = graph.workers()
        for key, task in graph.tasks().items():
            address = self._places[workers[key] * self.workers // graph.placement.workers]
            yield Task(key, _identity, self._run_on_driver(task, address)) if key in on_driver else task, address

    def fetch(self, results: Any) -> Any:
        futures: list[Future] = []
        map_refs(futures.append, results)
        with self._watching():
            values = iter(self._gather(futures))
        return map_refs(lambda _: next(values), results)

    def _gather(self, futures: list[Future]) -> list[Any]:
        """A task that is pinned to a lost or paused worker would wait for ever, so look for losses meanwhile."""
        loop: Any = self.client.loop
        gathering = asyncio.run_coroutine_threadsafe(self._gathered(futures), loop.asyncio_loop)
        try:
            while not wait([gathering], _POLL_SECONDS).done:
                if trouble := self._trouble():
                    self.client.cancel(futures)  # so that the gathering ends by itself, with no stray error in the log
                    wait([gathering], _POLL_SECONDS)
                    raise WorkerLost(trouble)
            values = gathering.result()
        finally:
            gathering.cancel()
        if isinstance(values, BaseException):
            raise values
        return values

    async def _gathered(self, futures: list[Future]) -> Any:
        try:
            return await self.client.gather(futures, asynchronous=True)
        except CancelledError as error:  # asyncio would take it for a cancellation of this coroutine
            return error

    def _accepted(self) -> dict[str, int]:
        with self._watching():
            return self._pool.ready(set(self._places))

    def _trouble(self) -> str | None:
        with self._watching():
            return self._pool.trouble(set(self._places), is_hurried=is_interrupted())

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Tell a lost worker, which the run survives, from a lost scheduler."""
        try:
            if self.client.status != "running":
                raise CommClosedError
            yield
        except WorkerLost:
            raise
        except Exception as error:
            if self.client.status != "running":
                raise ConnectionError("Lost the connection to the Dask scheduler") from error
            if isinstance(error, CancelledError | KilledWorker | CommClosedError) or _is_unreachable(error):
                raise WorkerLost(str(error)) from error
            raise

    def _run_on_driver(self, task: Task, address: str) -> Future:
        """Such a task's arguments are results of earlier graphs."""
        value = task.func(*(self.fetch(arg) if isinstance(arg, TaskRef) else arg for arg in task.args))
        with self._watching():
            while address not in self._pool.ready(set()):  # scattering to a paused one would time out
                if trouble := self._trouble():
                    raise WorkerLost(trouble)
                time.sleep(_POLL_SECONDS / 4)
            return self.client.scatter([value], workers=[address], hash=False)[0]


class _Pause(NamedTuple):
    since: float
    limit: int  # the worker's memory limit


class WorkerPool:
    """The workers that run, with our code and enough memory, as the scheduler last reported them."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._threads: dict[str, int] = {}  # of those that run or have paused, at the last look
        self._pauses: dict[str, _Pause] = {}
        self._checked: set[str] = set()
        self._refused: set[str] = set()
        self._stalls: Counter[str] = Counter()
        self._shortages: dict[str, str] = {}

    def look(self) -> None:
        """Ask the scheduler. `Client.nthreads` would count paused and retiring workers too."""
        scheduler, now = self._client.scheduler, time.monotonic()
        workers = self._client.sync(scheduler.identity)["workers"]  # type: ignore[union-attr]
        present = {
            address: each for address, each in sorted(workers.items()) if each["status"] in ("running", "paused")
        }
        self._threads = {address: each["nthreads"] for address, each in present.items()}
        self._pauses = {
            address: self._pauses.get(address, _Pause(now, each["memory_limit"]))
            for address, each in present.items()
            if each["status"] == "paused"
        }

    def ready(self, working: set[str]) -> dict[str, int]:
        """Each usable worker's threads. Those that are `working` already stay so through a pause."""
        self.look()
        self._check_newcomers()
        unfit = self._refused | (self._pauses.keys() - working) | self._stalled_too_often()
        return {address: count for address, count in self._threads.items() if address not in unfit}

    def trouble(self, working: set[str], is_hurried: bool) -> str | None:
        """Why these workers will not finish their tasks, if they will not."""
        self.look()
        if gone := working - self._threads.keys():
            return f"lost {', '.join(sorted(gone))}"
        for address in sorted(working & self._pauses.keys()):
            if is_hurried or self._has_stalled(address):
                self._stalls[address] += 1
                return self._shortage(address)
        return None

    def refuse_if_short_of_memory(self) -> None:
        """With no worker ready, waiting helps only if lack of memory is not the cause."""
        for address in self._threads:
            if address in self._stalled_too_often() or (address in self._pauses and self._has_stalled(address)):
                raise MemoryError(
                    f"No worker can go on: {self._shortage(address)}. Give the workers more memory "
                    "(--memory-limit), or use more of them"
                )

    def _stalled_too_often(self) -> set[str]:
        return {address for address, count in self._stalls.items() if count >= _MOST_STALLS}

    def _has_stalled(self, address: str) -> bool:
        return time.monotonic() - self._pauses[address].since > PAUSE_SECONDS

    def _shortage(self, address: str) -> str:
        if pause := self._pauses.get(address):
            limit = f" of {pause.limit / 1e9:,.1f} GB" if pause.limit else ""
            self._shortages[address] = f"{address} has paused near its memory limit{limit}"
        return self._shortages[address]

    def _check_newcomers(self) -> None:
        """One that joins with other code gets no work, and does not stop the run."""
        if new := sorted(self._threads.keys() - self._checked):
            if not self._checked:
                check_versions(self._client)
            for address, problem in mismatches(self._client, new).items():
                logger.warning("The worker %s gets no work: %s.", address, problem)
                self._refused.add(address)
            self._checked.update(new)


def _is_unreachable(error: Exception) -> bool:
    """Dask reports a peer that does not answer as a plain OSError."""
    return isinstance(error, OSError) and "Timed out" in str(error) and "://" in str(error)


def _result_of(results: dict[Any, Any], number: int) -> Any:
    return list(results.values())[number]


def _identity(value: Any) -> Any:
    return value
