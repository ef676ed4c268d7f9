"""Writing Zarr 3 groups and arrays, a chunk at a time, and letting Zarr read them.

Zarr's own writer takes 2.4 times the processor time over a commit's 32 columns: 110 ms against 46, through the same
`Files`. Sweeps wait for a commit.
"""

import asyncio
import json
import math
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn, Self

import numcodecs
import numpy as np
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store

from dnrm.store.files import Files
from dnrm.store.layout import CHECKPOINTS, CONTROL

_BLOSC = numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE)
_ZSTD = numcodecs.Zstd(1)
_CHECKSUM = numcodecs.CRC32C(location="end")


def write_group(files: Files, path: str, attributes: dict[str, Any]) -> None:
    _write_node(files, path, {"node_type": "group", "attributes": attributes})


def ensure_parents(files: Files, path: str) -> None:
    """Create the groups above `path`, unless an array hides it from Zarr."""
    parent = path.rpartition("/")[0]
    is_covered = f"{parent}/".startswith((f"{CHECKPOINTS}/", f"{CONTROL}/"))
    if parent and not is_covered and files.get(f"{parent}/zarr.json") is None:
        ensure_parents(files, parent)
        write_group(files, parent, {})


def write_cover(files: Files, path: str) -> None:
    """Make a folder look like an empty array, so that Zarr's readers pass over the files inside it."""
    if files.get(f"{path}/zarr.json") is None:
        ensure_parents(files, path)
        Array(path, (0,), np.dtype("uint8"), ["unused"], 1).describe(files)


def list_in_root(files: Files, keys: Iterable[str]) -> None:
    """Repeat the metadata of these nodes in the root, so that a reader needs one request and no listing."""
    nodes = {}
    for key in sorted(keys, key=lambda key: (key.count("/"), key)):  # Zarr wants siblings side by side
        node = json.loads(files.require(key))
        nodes[key.removesuffix("/zarr.json")] = node | (_inline({}) if node["node_type"] == "group" else {})
    _write_node(files, "", json.loads(files.require("zarr.json")) | _inline(nodes))


def _inline(nodes: dict[str, Any]) -> dict[str, Any]:
    return {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes}}


def _write_node(files: Files, path: str, fields: dict[str, Any]) -> None:
    # Indenting takes several times as long, and the root lists every generation.
    files.put(f"{path}/zarr.json".lstrip("/"), json.dumps({"zarr_format": 3} | fields).encode())


@dataclass(frozen=True)
class Array:
    """An array that is cut into chunks along one axis. Text has the type `object`."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    dimensions: Sequence[str]
    chunk_length: int
    axis: int = 0
    attributes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, files: Files, path: str) -> Self:
        """An array of numbers, chunked along its first axis, as it was described."""
        fields = json.loads(files.require(f"{path}/zarr.json"))
        chunk_length = fields["chunk_grid"]["configuration"]["chunk_shape"][0]
        return cls(path, tuple(fields["shape"]), np.dtype(fields["data_type"]), fields["dimension_names"], chunk_length)

    def describe(self, files: Files) -> None:
        """Write the metadata. Do it after the chunks, so that no reader meets an unwritten one."""
        if self.dtype.kind == "O":
            codecs = [_named("vlen-utf8"), _named("zstd", level=1, checksum=False)]
        else:
            blosc = _named(
                "blosc", typesize=self.dtype.itemsize, cname="zstd", clevel=1, shuffle="shuffle", blocksize=0
            )
            codecs = [_named("bytes", endian="little"), blosc]
        fields = {
            "node_type": "array",
            "shape": [int(size) for size in self.shape],
            "data_type": "string" if self.dtype.kind == "O" else self.dtype.name,
            "chunk_grid": _named("regular", chunk_shape=self._chunk_shape),
            "chunk_key_encoding": _named("default", separator="/"),
            "fill_value": "NaN" if self.dtype.kind == "f" else self._fill,
            "codecs": [*codecs, {"name": "crc32c"}],
            "dimension_names": list(self.dimensions),
            "attributes": self.attributes,
        }
        _write_node(files, self.path, fields)

    def write(self, files: Files, values: np.ndarray, start: int = 0) -> None:
        """Write from `start` on, and clear the rest of the last chunk. What is before stays."""
        values = np.moveaxis(values, self.axis, 0)
        stop, length = start + len(values), self.chunk_length
        for number in range(start // length, math.ceil(stop / length)) if values.size else ():
            first = number * length
            key = "/".join([self.path, "c", *(str(number * (axis == self.axis)) for axis in range(values.ndim))])
            chunk = np.full(self._chunk_shape, self._fill, self.dtype.newbyteorder("<"))
            rows = np.moveaxis(chunk, self.axis, 0)
            if first < start:
                _BLOSC.decode(_CHECKSUM.decode(files.require(key)), out=chunk)
                rows[start - first :] = self._fill
            low, high = max(first, start), min(first + length, stop)
            rows[low - first : high - first] = values[low - start : high - start]
            encoded = (
                _ZSTD.encode(numcodecs.VLenUTF8().encode(chunk)) if chunk.dtype == object else _BLOSC.encode(chunk)
            )
            files.put(key, _CHECKSUM.encode(encoded).tobytes())

    @property
    def _chunk_shape(self) -> list[int]:
        return [int(self.chunk_length if axis == self.axis else max(size, 1)) for axis, size in enumerate(self.shape)]

    @property
    def _fill(self) -> Any:
        return {"O": "", "b": False, "f": np.nan}.get(self.dtype.kind, 0)


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


class ZarrReader(Store):
    """A store's files as Zarr reads them."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, files: Files) -> None:
        super().__init__(read_only=True)
        self.files = files

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrReader) and other.files is self.files

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if byte_range is not None:
            raise ValueError(f"{key} is sharded, which dnrm's arrays are not")
        # Zarr would read a missing chunk as zeros. dnrm writes them all, so a missing one is damage.
        payload = await asyncio.to_thread(self.files.require if "/c/" in key else self.files.get, key)
        return None if payload is None else prototype.buffer.from_bytes(payload)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.files.get, key) is not None

    async def set(self, key: str, value: Buffer) -> NoReturn:
        raise PermissionError("This view of the store is for reading.")

    async def delete(self, key: str) -> NoReturn:
        raise PermissionError("This view of the store is for reading.")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self.files.names, prefix.rstrip("/")):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.to_thread(self.files.walk, prefix.rstrip("/")):
            yield key

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
