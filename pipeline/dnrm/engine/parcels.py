"""Results that are compressed on their way between workers, and cost nothing where they stay."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numcodecs
import numpy as np

# Sorting bytes by significance leaves long runs in small integers, which LZ4 packs faster than a network sends them.
_CODEC = numcodecs.Blosc("lz4", 1, numcodecs.Blosc.SHUFFLE)

Record = TypeVar("Record", bound=Iterable[np.ndarray])
_Packed = tuple[type, list[tuple[np.ndarray, str, int]]]


class Parcel(list[Record]):
    """A list of records whose fields are all contiguous vectors."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _unpack, ([(type(record), [_pack(field) for field in record]) for record in self],)


def _pack(values: np.ndarray) -> tuple[np.ndarray, str, int]:
    return np.frombuffer(_CODEC.encode(values), np.uint8), values.dtype.str, len(values)


def _unpack(records: list[_Packed]) -> Parcel[Any]:
    return Parcel(kind(*(_vector(*field) for field in fields)) for kind, fields in records)


def _vector(packed: np.ndarray, dtype: str, size: int) -> np.ndarray:
    return _CODEC.decode(packed, out=np.empty(size, dtype)) if size else np.empty(0, dtype)
