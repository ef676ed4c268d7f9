"""The tasks of one step, collected before they run."""

import itertools
import operator
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from dask.task_spec import Task, TaskRef

# A task's result: a reference into the graph being built, or what an executor returned for an earlier
# one (the value itself on threads, a future on a cluster). Any of these may be an argument of a task.
Ref = Any

_FAN_IN = 4


class Graph:
    """A Dask graph. Tasks must not change their arguments: a lost one is run again."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.tasks: dict[Any, Task] = {}
        self.store_keys: list[Any] = []
        self._token, self._serial = uuid.uuid4().hex, itertools.count()

    def add(self, function: Callable[..., Any], *args: Any) -> Ref:
        """Add `function(*args)`. Only arguments that are themselves refs are replaced by results."""
        key = (f"{function.__name__}-{self._token}", next(self._serial))
        self.tasks[key] = Task(key, function, *args)
        return TaskRef(key)

    def add_on_store(self, function: Callable[..., Any], *args: Any) -> Ref:
        """Add a task that uses the store. The driver runs it where the workers cannot reach the store."""
        ref = self.add(function, *args)
        self.store_keys.append(ref.key)
        return ref

    def add_split(self, parts: int, function: Callable[..., Any], *args: Any) -> list[Ref]:
        """Add a task that returns a tuple, so that each part travels only where it is needed."""
        whole = self.add(function, *args)
        return [self.add(operator.getitem, whole, part) for part in range(parts)]

    def reduce(self, function: Callable[..., Any], refs: Sequence[Ref]) -> Ref:
        """Combine results as a tree, in order. The grouping must not affect the value: add integers."""
        while len(refs) > 1:
            groups = [refs[at : at + _FAN_IN] for at in range(0, len(refs), _FAN_IN)]
            refs = [self.add(function, *group) if len(group) > 1 else group[0] for group in groups]
        return refs[0]
