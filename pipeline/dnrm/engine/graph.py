"""The tasks of one step, collected before they run."""

import itertools
import operator
import os
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from dask.task_spec import Task, TaskRef

# A task's result: a reference into the graph being built, or what an executor returned for an earlier
# one (the value itself on threads, a future on a cluster). Any of these may be an argument of a task.
Ref = Any

_FAN_IN = 4
# A scheduler keeps statistics on each name for ever, so all graphs share their names and differ in the number.
_TOKEN, _SERIAL = uuid.uuid4().hex[:24], itertools.count()


def new_key(name: str) -> tuple[str, int]:
    return f"{name}-{_TOKEN}{os.getpid():08x}", next(_SERIAL)


class Graph:
    """A Dask graph. Tasks must not change their arguments: a lost one is run again."""

    def __init__(self, partitions: list[range], workers: int, processes: int = 1) -> None:
        self.partitions = partitions  # the blocks of each
        self.workers, self.processes = workers, processes  # the workers are threads, in this many processes
        self.tasks: dict[Any, Task] = {}
        self.store_keys: list[Any] = []
        self._partitions: dict[Any, int] = {}
        self._workers: dict[Any, int] = {}

    def add(self, function: Callable[..., Any], *args: Any) -> Ref:
        """Add `function(*args)`. Only arguments that are themselves refs are replaced by results."""
        key = new_key(function.__name__)
        self.tasks[key] = Task(key, function, *args)
        return TaskRef(key)

    def add_on_store(self, function: Callable[..., Any], *args: Any) -> Ref:
        """Add a task that uses the store. The driver runs it where the workers cannot reach the store."""
        ref = self.add(function, *args)
        self.store_keys.append(ref.key)
        return ref

    def add_split(self, parts: int, function: Callable[..., Any], *args: Any) -> list[Ref]:
        """Add a task that returns a tuple, so that each part travels only where it is needed."""
        return [part for (part,) in self.unzip(parts, [self.add(function, *args)])]

    def reduce(self, function: Callable[..., Any], refs: Sequence[Ref]) -> Ref:
        """Combine results as a tree, in order. The grouping must not affect the value: add integers."""
        if 1 < self.workers < len(refs):  # first where they are, so that each worker sends one result
            shares = itertools.groupby(enumerate(refs), lambda item: item[0] * self.workers // len(refs))
            refs = [self._tree(function, [ref for _, ref in share]) for _, share in shares]
        return self._tree(function, refs)

    def add_along(
        self, function: Callable[..., Any], shared: Sequence[Any], *each: Sequence[Ref]
    ) -> tuple[list[Ref], list[Ref]]:
        """Add `function(*shared, *own, earlier)` for every partition. It returns the partition's result and a sum.

        A worker passes its sum from partition to partition, starting from None, so that it never holds many.
        Returns the partitions' results and the workers' sums.
        """
        results, sums = [], dict[int, Ref]()
        for number, own in enumerate(zip(*each, strict=True)):
            worker = number * self.workers // len(each[0])
            result, sums[worker] = self.add_split(2, function, *shared, *own, sums.get(worker))
            results.append(result)
        return results, list(sums.values())

    def _tree(self, function: Callable[..., Any], refs: Sequence[Ref]) -> Ref:
        while len(refs) > 1:
            groups = [refs[at : at + _FAN_IN] for at in range(0, len(refs), _FAN_IN)]
            refs = [self.add(function, *group) if len(group) > 1 else group[0] for group in groups]
        return refs[0]

    def add_at(self, worker: int, function: Callable[..., Any], *args: Any) -> Ref:
        """Add a task that runs on one worker, such as the one that holds its shards."""
        ref = self.add(function, *args)
        if isinstance(ref, TaskRef):
            self._workers[ref.key] = worker
        return ref

    def place(self, refs: list[Ref]) -> list[Ref]:
        """Run these tasks, one for each worker, on those workers."""
        self._workers |= {ref.key: worker for worker, ref in enumerate(refs) if isinstance(ref, TaskRef)}
        return refs

    def deal(self, count: int) -> list[range]:
        """For each worker, its part of `count` shards or partitions."""
        edges = [-(-worker * count // self.workers) for worker in range(self.workers + 1)]
        return [range(start, stop) for start, stop in itertools.pairwise(edges)]

    def add_each(self, function: Callable[..., Any], shared: Sequence[Any], *each: Sequence[Ref]) -> list[Ref]:
        """Add `function(*shared, *own)` on every worker."""
        return [self.add_at(worker, function, *shared, *own) for worker, own in enumerate(zip(*each, strict=True))]

    def add_sending(self, receiver: int, function: Callable[..., Any], wanted: Any, held: Sequence[Ref]) -> list[Ref]:
        """Add `function(wanted, travels, own)` on every worker. Its result travels if the receiver is elsewhere."""
        there = self.process_of(receiver)
        return [self.add_at(n, function, wanted, self.process_of(n) != there, own) for n, own in enumerate(held)]

    def process_of(self, worker: int) -> int:
        return worker * self.processes // self.workers

    def unzip(self, parts: int, refs: Sequence[Ref]) -> list[list[Ref]]:
        """Take results that are tuples apart, so that each part travels only where it is needed."""
        return [[self.add(operator.getitem, ref, part) for ref in refs] for part in range(parts)]

    def mark_partitions(self, refs: Sequence[Ref]) -> None:
        """Say that these results, one for each partition, are too large to travel."""
        self._partitions |= {ref.key: number for number, ref in enumerate(refs) if isinstance(ref, TaskRef)}

    def places(self, n_partitions: int, n_places: int) -> dict[Any, int]:
        """Where each task should run, from 0 to `n_places` − 1.

        A task goes where it was placed. Otherwise one that needs a partition goes to it, one that merges several
        goes to the first, and the calls of any other function are dealt out in turn.
        """
        partitions, places, calls = dict(self._partitions), dict[Any, int](), Counter[Any]()
        for key, task in self.tasks.items():
            inputs = [arg.key for arg in task.args if isinstance(arg, TaskRef)]
            needed = [partitions[source] for source in (key, *inputs) if source in partitions]
            if key in self._workers:
                places[key] = self._workers[key] * n_places // self.workers
            elif needed:
                places[key] = needed[0] * n_places // n_partitions
                if all(number * n_places // n_partitions == places[key] for number in needed):
                    partitions[key] = needed[0]
            elif inputs and inputs[0] in places and (task.func is operator.getitem or self._merges(task, inputs)):
                places[key] = places[inputs[0]]
            else:
                places[key] = calls[task.func] % n_places
                calls[task.func] += 1
        return places

    def _merges(self, task: Task, inputs: list[Any]) -> bool:
        return self.tasks[inputs[0]].func is task.func


def connected_parts(tasks: dict[Any, Task], wanted: list[Any]) -> list[tuple[dict[Any, Task], list[Any]]]:
    """The parts of a graph that share no task, such as the chains' sweeps: each one's tasks in order, and its keys."""
    group: dict[Any, list[Any]] = {}
    for key, task in tasks.items():
        group[key] = [key]
        for source in filter(group.__contains__, task.dependencies):
            smaller, larger = sorted((group[source], group[key]), key=len)
            if smaller is not larger:
                larger += smaller
                group |= dict.fromkeys(smaller, larger)
    parts: dict[int, tuple[dict[Any, Task], list[Any]]] = {}
    for key in wanted:
        parts.setdefault(id(group[key]), ({}, []))[1].append(key)
    for key, task in tasks.items():
        if id(group[key]) in parts:
            parts[id(group[key])][0][key] = task
    return list(parts.values())
