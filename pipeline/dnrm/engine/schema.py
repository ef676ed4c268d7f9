"""What a model's checkpoint holds, and the steps that lead there from its earlier versions.

On disk a record is a set of named arrays; "documents.discount" is a field of a nested record. The model declares
these names, so a change to a kernel's NamedTuple cannot change the files unnoticed. To change them, edit the
declaration and append a `Migration`, which raises the version by one.
"""

import functools
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.state import ChainState
from dnrm.engine.streams import Streams
from dnrm.store.store import Arrays


class Record(NamedTuple):
    """One file of a checkpoint."""

    kind: type  # the NamedTuple that the sampler works with
    fields: str  # the names of the stored arrays, separated by spaces


class Migration(NamedTuple):
    """The step from one version of a checkpoint to the next.

    `step(graph, streams, settings, data, chain)` adds tasks, as a sweep does, and returns the new chain. The
    settings and the partitions of the data are those of the generation that wrote the checkpoint. Both chains
    hold `Arrays` in place of NamedTuples, so a step stays valid when those change again.
    """

    step: Callable[[Graph, Streams, Any, list[Ref], ChainState], ChainState]
    # The names of the records before the step, if it changes them.
    shared: tuple[str, ...] | None = None
    local: tuple[str, ...] | None = None
    sharded: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Schema:
    shared: Mapping[str, Record]
    local: Mapping[str, Record]  # one file for each block of the data
    sharded: Mapping[str, Record] = field(default_factory=dict)  # one file for each shard of the model
    migrations: tuple[Migration, ...] = ()  # the first starts from version 1
    # Local records that are sums over the draws. Results need them, so they are kept beside the draws. They are
    # read there without migration, so their fields keep their meaning.
    sums: tuple[str, ...] = ()
    retired_columns: tuple[str, ...] = ()  # such as "draw/n_tables": what earlier versions' draws had, and ours lack

    @property
    def version(self) -> int:
        return 1 + len(self.migrations)

    def names(self, version: int) -> tuple[tuple[str, ...], ...]:
        """The shared, the local and the sharded records of that version."""
        shared, local, sharded = tuple(self.shared), tuple(self.local), tuple(self.sharded)
        for migration in reversed(self.migrations[version - 1 :]):
            shared = shared if migration.shared is None else migration.shared
            local = local if migration.local is None else migration.local
            sharded = sharded if migration.sharded is None else migration.sharded
        return shared, local, sharded


def adding(record: str, fields: Mapping[str, ArrayLike]) -> Migration:
    """The migration that gives one record further fields, with these values."""
    added = {name: np.asarray(value) for name, value in fields.items()}

    def step(graph: Graph, _streams: Streams, _settings: object, _data: list[Ref], chain: ChainState) -> ChainState:
        if record in chain.shared:
            return chain._replace(shared=chain.shared | {record: graph.add(_extended, chain.shared[record], added)})
        parts = graph.map(_each_extended, added, over=[chain.local[record]])
        return chain._replace(local=chain.local | {record: parts})

    return Migration(step)


def _extended(arrays: Arrays, added: Arrays) -> Arrays:
    return arrays | added


def _each_extended(added: Arrays, blocks: dict[int, Arrays]) -> dict[int, Arrays]:
    return {number: arrays | added for number, arrays in blocks.items()}


def to_arrays(record: Any) -> Arrays:
    """A NamedTuple of arrays, numbers and further NamedTuples, as it is stored."""
    return dict(_flatten(record, ""))


def _flatten(record: Any, prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in record._asdict().items():
        if hasattr(value, "_asdict"):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, np.asarray(value)


_field_types = functools.cache(typing.get_type_hints)


def from_arrays(kind: Any, arrays: Arrays, prefix: str = "") -> Any:
    """Undo `to_arrays`. The annotations of the NamedTuple `kind` give its structure."""
    values = []
    for name, part in _field_types(kind).items():
        if hasattr(part, "_asdict"):
            values.append(from_arrays(part, arrays, f"{prefix}{name}."))
        else:
            values.append(part(arrays[prefix + name]) if part in (int, float, bool) else arrays[prefix + name])
    return kind(*values)
