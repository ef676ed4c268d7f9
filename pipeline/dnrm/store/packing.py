"""Records as bytes: NumPy's npz format, which checks a CRC and here never holds a pickle."""

import functools
import io
import typing
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


def pack(record: Any) -> bytes:
    """Encode a NamedTuple of arrays, numbers and further NamedTuples."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **dict(_flatten(record, "")))
    return buffer.getvalue()


def unpack(kind: Any, payload: bytes) -> Any:
    """Decode a record of class `kind`, whose annotations give its structure."""
    with np.load(io.BytesIO(payload), allow_pickle=False) as arrays:
        return _rebuild(kind, arrays, "")


def _flatten(record: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in record._asdict().items():
        if hasattr(value, "_asdict"):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


_field_types = functools.cache(typing.get_type_hints)


def _rebuild(kind: Any, arrays: Mapping[str, np.ndarray], prefix: str) -> Any:
    values = []
    for name, field in _field_types(kind).items():
        if hasattr(field, "_asdict"):
            values.append(_rebuild(field, arrays, f"{prefix}{name}."))
        else:
            values.append(field(arrays[prefix + name]) if field in (int, float, bool) else arrays[prefix + name])
    return kind(*values)
