"""What a model's checkpoint holds.

On disk a record is a set of named arrays; "documents.discount" is a field of a nested record. The model declares
these names, so a change to a kernel's NamedTuple cannot change the files unnoticed. To change them, edit the
declaration and add a step to `dnrm.store.upgrade`.
"""

import functools
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dnrm.store.store import Arrays


class Record(NamedTuple):
    """One file of a checkpoint."""

    kind: type  # the NamedTuple that the sampler works with
    fields: str  # the names of the stored arrays, separated by spaces


@dataclass(frozen=True)
class Schema:
    shared: Mapping[str, Record]
    local: Mapping[str, Record]  # one file for each block of the data
    sharded: Mapping[str, Record] = field(default_factory=dict)  # one file for each shard of the model
    sums: tuple[str, ...] = ()  # local records that are sums over the draws, and are kept beside those for the results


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
