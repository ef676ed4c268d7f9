"""Either model's data in the store: one write-once part for the first fit, and one for each update.

Each part is a folder of its own, since the types and the columns of its ids and metadata need not be those of the
others. Compaction joins the updates' small folders, so that a store that is updated every night keeps few files.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from dnrm.data.arrivals import NO_WITHDRAWAL, Withdrawal
from dnrm.data.epochs import Epochs
from dnrm.errors import StoreError
from dnrm.store.arrays import ensure_parents, write_group
from dnrm.store.columns import read_column, write_column
from dnrm.store.manifest import Generation, Manifest
from dnrm.store.store import Store

T = TypeVar("T")

_GROWING = ("vocabulary",)  # each part's is the start of the next one's
_SUPERSEDED = ("rare_words", "rare_word_documents")  # of the updates, only the newest one's are ever read
_BULK = {"topics": "tokens", "mixture": "values"}  # with any `further_values`, this column makes a part's size
_MOST_VALUES = 1 << 23  # a joined part is written in one piece, and a larger one would be read no faster


_KEPT: dict[Store, dict[str, Any]] = {}


@contextmanager
def reading_once(store: Store) -> Iterator[None]:
    """Meanwhile, keep what is read of the updates' parts. An update looks at them in half a dozen places."""
    _KEPT[store] = {}
    try:
        yield
    finally:
        _KEPT.pop(store, None)


class Stretch(NamedTuple):
    path: str
    start: int = 0
    stop: int | None = None


def write_part(
    store: Store,
    part: int | str,
    attributes: dict[str, Any],
    columns: Mapping[str, Mapping[str, Any]],
    metadata: tuple[str, pd.DataFrame],
    withdrawal: Withdrawal = NO_WITHDRAWAL,
) -> str:
    """Write the `columns` of each dimension, and the user's own along theirs. Returns the part's folder."""
    folder, (dimension, frame) = f"data/{part}", metadata
    # Users' column names may not be valid paths.
    numbered = {f"metadata_{position}": values for position, (_, values) in enumerate(frame.items())}
    for name, values in ("withdrawn", withdrawal.rows), ("outdated", withdrawal.outdated):
        if len(values):
            attributes, columns = attributes | {name: len(values)}, {**columns, f"{name}_row": {name: values}}
    # With `content`, a block has further records, which cannot be joined.
    joins_blocks = isinstance(part, int) and part > 0 and not store.manifest.model.get("content")
    attributes = attributes | {"metadata_columns": [str(name) for name in frame.columns], "joins_blocks": joins_blocks}
    _write_folder(store, folder, attributes, {**columns, dimension: {**columns.get(dimension, {}), **numbered}})
    return folder


def _write_folder(
    store: Store, folder: str, attributes: dict[str, Any], columns: Mapping[str, Mapping[str, Any]]
) -> None:
    store.delete(folder)  # one that was never committed
    ensure_parents(store.files, folder)
    write_group(store.files, folder, attributes)
    for dimension, own in columns.items():
        for name, values in own.items():
            write_column(store, f"{folder}/{name}", values, dimension)


def read_metadata(store: Store, folder: str, size: int) -> pd.DataFrame:
    """The user's own columns of a part that is never joined, such as the held-out one."""
    with store.reading(folder):
        names = part_attributes(store, folder)["metadata_columns"]
    columns = {name: read_column(store, f"{folder}/metadata_{position}") for position, name in enumerate(names)}
    return pd.DataFrame(columns, pd.RangeIndex(size))


def part_folders(manifest: Manifest, last: int | None = None) -> dict[str, range]:
    """The folders that hold any of the parts up to `last`, in order, with the parts in each."""
    last = len(manifest.generations) - 1 if last is None else last
    joined = [range(first, end + 1) for first, end in manifest.joined if first <= last]
    alone = {*range(last + 1)}.difference(*joined)
    runs = sorted([*joined, *(range(part, part + 1) for part in alone)], key=min)
    return {_folder(parts): parts for parts in runs}


def _folder(parts: range) -> str:
    return f"data/{parts[0]}" if len(parts) == 1 else f"data/{parts[0]}_{parts[-1]}"


def part_attributes(store: Store, folder: str) -> dict[str, Any]:
    """Zarr takes many times as long over those of a year's parts."""
    return dict(json.loads(store.files.require(f"{folder}/zarr.json"))["attributes"])


class StoredData:
    """The parts that one generation has seen, read as they are needed. Reading follows a compaction in between."""

    what = "the data"  # in messages

    def __init__(self, store: Store, generation: Generation) -> None:
        self.store, self.generation, self._manifest = store, generation, store.manifest
        self._found: list[tuple[str, dict[str, Any]]] = []

    def following(self, read: Callable[[], T]) -> T:
        while True:
            try:
                return read()
            except StoreError:
                manifest = self.store.read_manifest()
                if manifest.joined == self._manifest.joined or manifest.identity != self._manifest.identity:
                    raise
                self._manifest, self._found = manifest, []

    @cached_property
    def epochs(self) -> Epochs:
        return Epochs.from_dict(self.generation.epochs)

    @cached_property
    def attributes(self) -> list[dict[str, Any]]:
        """Those of each part."""
        return [attributes for _, attributes in self.following(self._located)]

    def listed(self, name: str, dtype: type = np.int64, last: int | None = None) -> np.ndarray:
        """A column whose length is a part's attribute of that name, over the parts up to `last` that have it."""
        parts = [part for part, own in enumerate(self.attributes) if own.get(name) and (last is None or part <= last)]
        return np.concatenate([np.zeros(0, dtype), *self.parts_of(name, parts)])

    def staying(self, size: int, last: int | None = None) -> np.ndarray:
        """Which of so many rows no part up to `last` withdrew. A part is written once, so a later one lists them."""
        stays, rows = np.ones(size, bool), self.listed("withdrawn", last=last)
        with self.store.reading(self.what):
            stays[rows[rows >= 0]] = False
        return stays

    def metadata_of_parts(self, sizes: Iterable[int]) -> list[pd.DataFrame]:
        """The user's own columns of each part, whose rows are so many."""
        names = [attributes["metadata_columns"] for attributes in self.attributes]
        columns: list[dict[str, np.ndarray]] = [{} for _ in names]
        for position in range(max(map(len, names))):
            parts = [part for part, own in enumerate(names) if position < len(own)]
            for part, values in zip(parts, self.parts_of(f"metadata_{position}", parts), strict=True):
                columns[part][names[part][position]] = values
        return [pd.DataFrame(own, pd.RangeIndex(size)) for own, size in zip(columns, sizes, strict=True)]

    def place(self, part: int, name: str) -> Stretch:
        """Use it within `following`."""
        folder, attributes = self._located()[part]
        if "places" not in attributes:
            return Stretch(f"{folder}/{name}")
        array, start, stop = attributes["places"][name]
        return Stretch(f"{folder}/{array}", start, stop)

    def parts_of(self, name: str, parts: Iterable[int] | None = None) -> list[np.ndarray]:
        """A column of these parts, by default of all. Do not write to it."""
        numbers = list(range(self.generation.number + 1) if parts is None else parts)

        def read() -> list[np.ndarray]:
            places = [self.place(part, name) for part in numbers]
            arrays = {path: self._once(path, read_column) for path in {place.path for place in places}}
            return [arrays[path][start:stop] for path, start, stop in places]

        return self.following(read)

    def grouped_blocks(self, parts: Sequence[int], sizes: np.ndarray, most: np.ndarray, newest: int) -> list[slice]:
        """Which blocks the generation `newest` samples as one: the earlier updates', while their sizes fit in `most`.

        Blocks keep their order, and each group of one generation lies whole within a group of the next.
        """
        groups: list[slice] = []
        total, joins = 0 * most, self.attributes[newest]["joins_blocks"]
        for block, (part, size) in enumerate(zip(parts, sizes, strict=True)):
            if joins and groups and parts[groups[-1].start] > 0 and part < newest and np.all(total + size <= most):
                groups[-1], total = slice(groups[-1].start, block + 1), total + size
            else:
                groups.append(slice(block, block + 1))
                total = size
        return groups

    def _once(self, path: str, read: Callable[[Store, str], T]) -> T:
        """The first fit's part is not kept, since it may be large."""
        kept = {} if path.startswith("data/0") else _KEPT.get(self.store, {})
        if path not in kept:
            kept[path] = read(self.store, path)
        return kept[path]

    def _located(self) -> list[tuple[str, dict[str, Any]]]:
        if not self._found:
            found = []
            for folder in part_folders(self._manifest, self.generation.number):
                with self.store.reading(self.what):
                    stored: dict[str, Any] = self._once(folder, part_attributes)
                    for own in stored.get("parts", [stored]):
                        reading = stored["readings"][own["reading"]] if "parts" in stored else own["reading"]
                        found.append((folder, own | {"reading": reading}))
            self._found = found[: self.generation.number + 1]
        return self._found


def loose_parts(store: Store) -> int:
    """How many updates' parts have come since the last that was joined."""
    return store.generation.number - max((last for _, last in store.manifest.joined), default=0)


def join_parts(store: Store) -> int:
    """Join the updates' small parts, and return how many folders fewer there are. The caller holds the lock.

    It copies, commits, and only then deletes, so a kill loses nothing.
    """
    data, (_, *before) = StoredData(store, store.generation), part_folders(store.manifest).values()
    runs: list[range] = []
    room = 0
    for parts in before:
        size = math.prod(store.array(data.place(parts[0], _BULK[store.manifest.family]).path).shape)
        size += sum(data.attributes[part].get("further_values", 0) for part in parts)
        if size < room:
            runs[-1], room = range(runs[-1].start, parts.stop), room - size
        else:
            runs, room = [*runs, parts], _MOST_VALUES - size
    for parts in runs:
        if parts not in before:
            _write_joined(data, parts)
    if runs != before:
        store.write_manifest(replace(store.manifest, joined=tuple((run[0], run[-1]) for run in runs if len(run) > 1)))
    folders = part_folders(store.manifest)
    for name in store.files.names("data"):
        if name[:1].isdigit() and f"data/{name}" not in folders:
            store.delete(f"data/{name}")
    return len(before) - len(runs)


def _write_joined(data: StoredData, parts: range) -> None:
    """Columns of one name and type go end to end, and each part's attributes say which stretch is its own."""
    attributes, readings = {part: dict(data.attributes[part]) for part in parts}, []
    names = {part: _column_names(data.store, part, own) for part, own in attributes.items()}
    for own in attributes.values():
        readings += [own["reading"]] * (own["reading"] not in readings)
        own |= {"reading": readings.index(own["reading"]), "places": {}}
    arrays: dict[str, list[np.ndarray]] = {}
    for name in sorted({name for own in names.values() for name in own}):
        holders = [part for part in (parts[-1:] if name in _SUPERSEDED else parts) if name in names[part]]
        for part, values in zip(holders, data.parts_of(name, holders), strict=True):
            array = name if name in (*_BULK.values(), *_GROWING) else f"{name}_{values.dtype.name}".partition("[")[0]
            pieces = arrays[array] = [] if name in _GROWING else arrays.get(array, [])
            start = sum(map(len, pieces))
            attributes[part]["places"][name] = array, start, start + len(values)
            pieces.append(values)
    columns = {f"{array}_row": {array: np.concatenate(pieces)} for array, pieces in arrays.items()}
    _write_folder(data.store, _folder(parts), {"parts": list(attributes.values()), "readings": readings}, columns)
    data.store.files.settle(_folder(parts))


def _column_names(store: Store, part: int, attributes: dict[str, Any]) -> list[str]:
    if "places" in attributes:
        return list(attributes["places"])
    names = (
        name for name in store.files.names(f"data/{part}") if name.isidentifier() and not name.endswith("_missing")
    )
    return [name for name in names if store.files.get(f"data/{part}/{name}/zarr.json")]
