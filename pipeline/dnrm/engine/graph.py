"""The tasks of one chain's next steps. A model says what to map, exchange and reduce, and the graph places the tasks.

The data are cut into blocks, and a model's large records into shards. Both are held in parts: a list of refs, each to a
dict from the number of a block or shard to its record. How many parts there are is no concern of the model's.
"""

import itertools
import operator
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numcodecs
import numpy as np
from dask.task_spec import Task, TaskRef

# A task's result: a reference into the graph being built, or the future that an executor returned for an earlier one.
# Either may be an argument of a task.
Ref = Any
Function = Callable[..., Any]
Team = tuple[str, ...]  # the threads that share a chain, each named by its process
Columns = Sequence[Sequence[Ref] | None]  # each has a ref for every part; None stands for None in every part
Vectors = TypeVar("Vectors", bound=Iterable[np.ndarray])  # a record whose fields are all contiguous vectors

_FAN_IN = 4
# A scheduler keeps statistics on each name for ever, so all graphs share their names and differ in the number.
_TOKEN, _SERIAL = uuid.uuid4().hex[:24], itertools.count()
# Sorting bytes by significance leaves long runs in small integers, which LZ4 packs faster than a network sends them.
_CODEC = numcodecs.Blosc("lz4", 1, numcodecs.Blosc.SHUFFLE)


class Placement(NamedTuple):
    """How a chain is divided. Each worker holds consecutive partitions of the data, and one part of the shards."""

    partitions: list[range]  # the blocks of each
    team: Team = ("",)

    @property
    def workers(self) -> int:
        return len(self.team)

    def deal(self, count: int) -> list[range]:
        """For each worker, its part of so many things."""
        return [_dealt_to(worker, self.workers, count) for worker in range(self.workers)]

    def worker_of(self, number: int, count: int) -> int:
        return number * self.workers // count

    def process_of(self, worker: int) -> str:
        return self.team[worker]


class _Call(NamedTuple):
    worker: int
    function: Function
    args: tuple[Any, ...]
    sources: list[Any]  # the keys of the refs among them


class Graph:
    """Tasks must not change their arguments, because a lost one is run again.

    Only arguments that are themselves refs are replaced by results. A task on one part runs where that part is, and
    all others run on the worker `home`, which the chains take in turn.
    """

    def __init__(self, placement: Placement, home: int = 0) -> None:
        self.placement, self.home = placement, home
        self.store_keys: list[Any] = []
        self.inputs: dict[Any, Ref] = {}  # the results of earlier graphs that it uses
        self._calls: dict[Any, _Call] = {}
        self._token = f"{_TOKEN}{os.getpid():08x}"

    # What a model says.

    def add(self, function: Function, *args: Any) -> Ref:
        """Add `function(*args)`."""
        return self._add_at(self.home % self.placement.workers, function, *args)

    def add_on_store(self, function: Function, *args: Any) -> Ref:
        """Add a task that uses the store. The driver runs it where the workers cannot reach the store."""
        return self._using_store([self.add(function, *args)])[0]

    def add_split(self, count: int, function: Function, *args: Any) -> list[Ref]:
        """Add a task that returns a tuple, and take that apart."""
        return [item for (item,) in self.unzip(count, [self.add(function, *args)])]

    def unzip(self, count: int, refs: Sequence[Ref]) -> list[list[Ref]]:
        """Take results that are tuples apart, so that each item travels only where it is needed."""
        return [[self._add_beside(ref, operator.getitem, ref, item) for ref in refs] for item in range(count)]

    def map(self, function: Function, *shared: Any, over: Columns) -> list[Ref]:
        """Add `function(*shared, *own)` for every part of the data, or of the shards."""
        rows = _rows(over)
        return [
            self._add_at(self.placement.worker_of(number, len(rows)), function, *shared, *own)
            for number, own in enumerate(rows)
        ]

    def map_on_store(self, function: Function, *shared: Any, over: Columns) -> list[Ref]:
        return self._using_store(self.map(function, *shared, over=over))

    def combine(self, function: Function, *shared: Any, over: Columns) -> list[Ref]:
        """Add `function(*shared, rows)` for the rows that lie together, where each would give a large result."""
        rows = _rows(over)
        return [
            self._add_at(worker, _combine, function, len(shared), len(over), *shared, *itertools.chain(*own))
            for worker, own in enumerate(self._dealt(rows))
        ]

    def accumulate(self, function: Function, *shared: Any, over: Columns) -> tuple[list[Ref], list[Ref]]:
        """Add `function(*shared, *own, earlier)`, which returns the part's result and a sum, for every part.

        The sum passes along the parts that lie together, starting from None. Returns the results and the last sums.
        """
        results, sums = [], []
        for worker, rows in enumerate(self._dealt(_rows(over))):
            total = None
            for own in rows:
                (result,), (total,) = self.unzip(2, [self._add_at(worker, function, *shared, *own, total)])
                results.append(result)
            sums.append(total)
        return results, sums

    def reduce(self, function: Function, refs: Sequence[Ref]) -> Ref:
        """Merge results as a tree, in order. The grouping must not affect the value: add integers."""
        if 1 < self.placement.workers < len(refs):  # first where they are, so that each worker sends one result
            refs = [self._tree(function, own) for own in self._dealt(refs)]
        return self._tree(function, refs)

    def scatter(self, shards: Ref) -> list[Ref]:
        """Divide a sequence of all shards into parts."""
        workers = self.placement.workers
        return [self._add_beside(shards, _take_shards, worker, workers, False, shards) for worker in range(workers)]

    def exchange(self, sent: Sequence[Ref]) -> list[list[Ref]]:
        """Bring each shard its `Vectors` from every sender. `sent` are lists that have a list of them for each shard.

        Returns columns to map over with the shards: one for each sender, whose results are indexed by shard.
        """
        workers = self.placement.workers
        if len(set(self.placement.team)) == 1:
            return [[ref] * workers for ref in sent]
        return [
            [self._add_at(sender, _take_shards, to, workers, self._travels(sender, to), ref) for to in range(workers)]
            for sender, ref in enumerate(sent)
        ]

    def broadcast(self, select: Function, join: Function, *shared: Any, shards: Sequence[Ref]) -> list[Ref]:
        """Bring every part of the data what it needs of all shards. The threads of a process share theirs.

        `select(*shared, blocks, own)` yields the `Vectors` that a range of blocks needs of one part of the shards,
        and `join` gets those of every part.
        """
        placement, joined = self.placement, []
        held = self._dealt(placement.partitions)
        for _, group in itertools.groupby(range(placement.workers), placement.process_of):
            workers = list(group)
            partitions = [blocks for worker in workers for blocks in held[worker]]
            blocks = range(partitions[0].start, partitions[-1].stop)
            selected = [
                self._add_at(sender, _select, select, self._travels(sender, workers[0]), *shared, blocks, own)
                for sender, own in enumerate(shards)
            ]
            joined += [self._add_at(workers[0], join, *selected)] * len(partitions)
        return joined

    # What the engine says.

    def keys_among(self, keys: Iterable[Any]) -> list[Any]:
        return [key for key in dict.fromkeys(keys) if key in self._calls]

    def workers(self) -> dict[Any, int]:
        """Where each task should run."""
        return {key: call.worker for key, call in self._calls.items()}

    def tasks(self) -> dict[Any, Task]:
        return {key: Task(key, call.function, *call.args) for key, call in self._calls.items()}

    def fused(self, keys: list[Any]) -> Task:
        """The whole graph as one task, which returns the results of `keys` as a dict."""
        return Task(
            self._new_key("sweeps"), _run_in_order, self._calls, keys, list(self.inputs), *map(TaskRef, self.inputs)
        )

    def _new_key(self, name: str) -> tuple[str, int]:
        return f"{name}-{self._token}", next(_SERIAL)

    def _add_at(self, worker: int, function: Function, *args: Any) -> Ref:
        key, sources = self._new_key(function.__name__), [arg.key for arg in args if isinstance(arg, TaskRef)]
        if not all(map(self._calls.__contains__, sources)):
            self.inputs |= {arg.key: arg for arg in args if isinstance(arg, TaskRef) and arg.key not in self._calls}
            args = tuple(map(_plain, args))  # a future cannot be pickled out of Dask's sight
        self._calls[key] = _Call(worker, function, args, sources)
        return TaskRef(key)

    def _add_beside(self, ref: Ref, function: Function, *args: Any) -> Ref:
        if isinstance(ref, TaskRef) and ref.key in self._calls:
            return self._add_at(self._calls[ref.key].worker, function, *args)
        return self.add(function, *args)

    def _using_store(self, refs: list[Ref]) -> list[Ref]:
        self.store_keys += [ref.key for ref in refs if isinstance(ref, TaskRef)]
        return refs

    def _tree(self, function: Function, refs: Sequence[Ref]) -> Ref:
        while len(refs) > 1:
            groups = [refs[at : at + _FAN_IN] for at in range(0, len(refs), _FAN_IN)]
            refs = [self._add_beside(group[0], function, *group) if len(group) > 1 else group[0] for group in groups]
        return refs[0]

    def _dealt(self, items: Sequence[Any]) -> list[Sequence[Any]]:
        return [items[own.start : own.stop] for own in self.placement.deal(len(items))]

    def _travels(self, sender: int, receiver: int) -> bool:
        return self.placement.process_of(sender) != self.placement.process_of(receiver)


class Compressed(Generic[Vectors]):
    """Records on their way to another process. Iterating unpacks them."""

    def __init__(self, records: Iterable[Vectors]) -> None:
        self._records = [(type(record), [self._pack(field) for field in record]) for record in records]

    def __iter__(self) -> Iterator[Vectors]:
        return (kind(*(self._unpack(*field) for field in fields)) for kind, fields in self._records)

    def __sizeof__(self) -> int:
        """Dask counts memory and traffic by this."""
        return sum(field[0].nbytes for _, fields in self._records for field in fields)

    @staticmethod
    def _pack(values: np.ndarray) -> tuple[np.ndarray, str, int]:
        return np.frombuffer(_CODEC.encode(values), np.uint8), values.dtype.str, len(values)

    @staticmethod
    def _unpack(packed: np.ndarray, dtype: str, size: int) -> np.ndarray:
        return _CODEC.decode(packed, out=np.empty(size, dtype)) if size else np.empty(0, dtype)


def spread(items: Sequence[Any], count: int) -> list[Any]:
    """So many of the items, evenly apart."""
    return [items[number * len(items) // count] for number in range(count)]


def _dealt_to(worker: int, workers: int, count: int) -> range:
    return range(-(-worker * count // workers), -(-(worker + 1) * count // workers))


def _rows(columns: Columns) -> list[tuple[Ref, ...]]:
    absent = [None] * max(len(column or ()) for column in columns)
    return list(zip(*(column or absent for column in columns), strict=True))


def _plain(arg: Any) -> Any:
    return TaskRef(arg.key) if isinstance(arg, TaskRef) else arg


def _combine(function: Function, n_shared: int, width: int, *args: Any) -> Any:
    """The rows are made here: as results of their own, Dask would count their memory twice."""
    return function(*args[:n_shared], [args[start : start + width] for start in range(n_shared, len(args), width)])


def _take_shards(worker: int, workers: int, travels: bool, shards: Sequence[Any]) -> dict[int, Any]:
    numbers = _dealt_to(worker, workers, len(shards))
    return {number: Compressed(shards[number]) if travels else shards[number] for number in numbers}


def _select(select: Function, travels: bool, *args: Any) -> Iterable[Any]:
    return Compressed(select(*args)) if travels else list(select(*args))


def _run_in_order(calls: dict[Any, _Call], keys: list[Any], inputs: list[Any], *given: Any) -> dict[Any, Any]:
    """Make the calls that lead to `keys` as they were added, and drop each result after its last use."""
    last_user = dict.fromkeys(keys)
    for key, call in reversed(calls.items()):
        for source in call.sources if key in last_user else ():
            last_user.setdefault(source, key)
    values = dict(zip(inputs, given, strict=True))
    for key, call in calls.items():
        if key in last_user:
            values[key] = call.function(*(values[arg.key] if isinstance(arg, TaskRef) else arg for arg in call.args))
            for source in call.sources:
                if last_user[source] == key:
                    values.pop(source, None)
    return {key: values[key] for key in keys}
