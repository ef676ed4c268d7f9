"""Compressing results that are bound for another worker."""

from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

import numcodecs
import numpy as np

# Sorting bytes by significance leaves long runs in small integers, which LZ4 packs faster than a network sends them.
_CODEC = numcodecs.Blosc("lz4", 1, numcodecs.Blosc.SHUFFLE)

Record = TypeVar("Record", bound=Iterable[np.ndarray])


class Parcel(Generic[Record]):
    """Records whose fields are all contiguous vectors. Going through the parcel unpacks them."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._records = [(type(record), [_pack(field) for field in record]) for record in records]

    def __iter__(self) -> Iterator[Record]:
        return (kind(*(_unpack(*field) for field in fields)) for kind, fields in self._records)

    def __sizeof__(self) -> int:
        """Dask counts memory and traffic by this."""
        return sum(field[0].nbytes for _, fields in self._records for field in fields)


def _pack(values: np.ndarray) -> tuple[np.ndarray, str, int]:
    return np.frombuffer(_CODEC.encode(values), np.uint8), values.dtype.str, len(values)


def _unpack(packed: np.ndarray, dtype: str, size: int) -> np.ndarray:
    return _CODEC.decode(packed, out=np.empty(size, dtype)) if size else np.empty(0, dtype)
