"""Running graphs on a `distributed` cluster, where data and seats stay on the workers."""

import asyncio
import ctypes
import itertools
import logging
import math
import platform
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from dnrm.core.workers import ask_for_worker, check_versions, mismatches
from dnrm.engine.executors import Job, WorkerLost, map_refs, wanted_keys, with_results
from dnrm.engine.graph import Graph, Team, spread
from dnrm.engine.interrupts import check_interrupt, is_interrupted
from dnrm.store.store import Store

_POLL_SECONDS = 1.0
PAUSE_SECONDS = 20.0  # a worker pauses when it is short of memory, and most often goes on at once
_MOST_STALLS = 2  # a worker that recovers whenever its work is taken away would hold the run up for ever

logger = logging.getLogger(__name__)


class Cluster:
    """Pins every task to a worker, so that Dask neither moves a partition nor replays a lost one's history."""

    stretch_seconds = 3.0  # Dask spends some 20 ms on each chain's stretch
    # Each sweep extends the scheduler's lineage, and reloading a checkpoint cuts it.
    most_sweeps_between_restores = 200.0

    def __init__(self, client: Client, store: Store, workers: int | None, memory: Callable[[int], float]) -> None:
        """`memory` gives the bytes that the data and so many chains take."""
        self.client, self._store, self._most, self._memory = client, store, workers, memory
        self._futures: WeakSet[Future] = WeakSet()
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
        self._places = spread(places, min(self._most or len(places), len(places)))
        with self._watching():
            self._shares_store = self._store.is_shared_with(self.client, list(threads))
            self.client.run(_reuse_freed_memory, workers=list(threads))
        if self._store.location and not self._shares_store:
            logger.warning("Not all workers can reach %s, so data and checkpoints pass through here.", self._store)

    def dismiss(self) -> None:
        for future in list(self._futures):
            future.release()

    def teams(self, chains: int) -> list[Team]:
        """As many as memory allows, since each holds all the data. One team holds the least."""
        places = self._places
        for count in range(min(chains, len(places)), 1, -1):
            size = len(places) // count
            teams = [tuple(places[first : first + size]) for first in spread(range(len(places)), count)]
            if self._have_room(teams, chains):
                return teams
        return [tuple(places)]

    def _have_room(self, teams: list[Team], chains: int) -> bool:
        """Whether each process keeps as much again free. Teams of the same processes share their data."""
        needed = dict.fromkeys(self._places, 0.0)
        for team, held in Counter(teams[chain % len(teams)] for chain in range(chains)).items():
            share = self._memory(held) / len(team)
            for address in team:
                needed[address] += share
        return all(2 * size <= self._pool.limits[address] for address, size in needed.items())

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
            merged = HighLevelGraph({"dnrm": layer}, {"dnrm": set()})
            futures = self.client.get(merged, wanted, sync=False, fifo_timeout="0 ms")  # earlier graphs go first
        self._futures.update(futures)
        return with_results(jobs, dict(zip(wanted, futures, strict=True)))

    def _pinned(self, graph: Graph, keys: list[Any]) -> Iterator[tuple[Task, str]]:
        """The tasks that give these results, each with its worker's address."""
        on_driver = set() if self._shares_store else set(graph.store_keys)
        if graph.placement.workers == 1 and not on_driver:
            # Nothing runs side by side within the chain, so spare the round trips.
            whole, address = graph.fused(keys), graph.placement.process_of(0)
            yield whole, address
            yield from ((Task(key, _result_of, whole.ref(), n), address) for n, key in enumerate(keys))
            return
        workers = graph.workers()
        for key, task in graph.tasks().items():
            address = graph.placement.process_of(workers[key])
            if key in on_driver:
                yield Task(key, _identity, self._run_on_driver(task, graph.inputs, address)), address
            else:
                yield task, address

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

    def _run_on_driver(self, task: Task, inputs: dict[Any, Future], address: str) -> Future:
        """Such a task's arguments are results of earlier graphs."""
        value = task(self.fetch({key: inputs[key] for key in task.dependencies}))
        with self._watching():
            while address not in self._pool.ready(set()):  # scattering to a paused one would time out
                if trouble := self._trouble():
                    raise WorkerLost(trouble)
                time.sleep(_POLL_SECONDS / 4)
            return self.client.scatter([value], workers=[address], hash=False)[0]


class WorkerPool:
    """The workers that run, with our code and enough memory, as the scheduler last reported them."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._threads: dict[str, int] = {}  # of those that run or have paused, at the last look
        self._pauses: dict[str, float] = {}  # since when
        self.limits: dict[str, float] = {}  # of memory
        self._checked: set[str] = set()
        self._refused: set[str] = set()
        self._stalls: Counter[str] = Counter()

    def look(self) -> None:
        """Ask the scheduler. `Client.nthreads` would count paused and retiring workers too."""
        scheduler, now = self._client.scheduler, time.monotonic()
        workers = self._client.sync(scheduler.identity)["workers"]  # type: ignore[union-attr]
        present = {
            address: each for address, each in sorted(workers.items()) if each["status"] in ("running", "paused")
        }
        self._threads = {address: each["nthreads"] for address, each in present.items()}
        self._pauses = {
            address: self._pauses.get(address, now) for address, each in present.items() if each["status"] == "paused"
        }
        self.limits |= {address: each["memory_limit"] or math.inf for address, each in present.items()}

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
        return time.monotonic() - self._pauses[address] > PAUSE_SECONDS

    def _shortage(self, address: str) -> str:
        limit = f" of {self.limits[address] / 1e9:,.1f} GB" if math.isfinite(self.limits[address]) else ""
        return f"{address} has paused near its memory limit{limit}"

    def _check_newcomers(self) -> None:
        """One that joins with other code gets no work, and does not stop the run."""
        if new := sorted(self._threads.keys() - self._checked):
            if not self._checked:
                check_versions(self._client)
            for address, problem in mismatches(self._client, new).items():
                logger.warning("The worker %s gets no work: %s.", address, problem)
                self._refused.add(address)
            self._checked.update(new)


def _reuse_freed_memory() -> None:
    """Dask's nanny has glibc map fresh pages for every array. These are the limits that it would reach itself."""
    if platform.libc_ver()[0] == "glibc":
        mallopt, trim_threshold, mmap_threshold = ctypes.CDLL(None).mallopt, -1, -3
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 64 << 20)


def _is_unreachable(error: Exception) -> bool:
    """Dask reports a peer that does not answer as a plain OSError."""
    return isinstance(error, OSError) and "Timed out" in str(error) and "://" in str(error)


def _result_of(results: dict[Any, Any], number: int) -> Any:
    return list(results.values())[number]


def _identity(value: Any) -> Any:
    return value
