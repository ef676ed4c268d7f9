"""The parts of the data, one for each generation, wherever compaction has put their columns."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from dnrm.errors import StoreError
from dnrm.store.columns import begin_part, read_column, write_column
from dnrm.store.store import Store

T = TypeVar("T")

_GROWING = ("vocabulary",)  # each part's is the start of the next one's
_SUPERSEDED = ("rare_words", "rare_word_documents")  # of the updates, only the newest one's are ever read
_BULK = {"topics": "tokens", "mixture": "values"}  # the column that decides a part's size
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


class Place(NamedTuple):
    path: str
    start: int = 0
    stop: int | None = None


def _runs(joined: tuple[tuple[int, int], ...], last: int) -> list[tuple[int, int]]:
    """The first and last part of each folder that holds any up to `last`."""
    inside = {part for first, end in joined for part in range(first, end + 1)}
    alone = [(part, part) for part in range(last + 1) if part not in inside]
    return sorted([*alone, *(run for run in joined if run[0] <= last)])


def _folder(first: int, last: int) -> str:
    return f"data/{first}" if first == last else f"data/{first}_{last}"


def _attributes(store: Store, folder: str) -> dict[str, Any]:
    """Zarr takes many times as long over those of a year's parts."""
    return dict(json.loads(store.files.require(f"{folder}/zarr.json"))["attributes"])


class Parts:
    """The parts up to `last`. If another process joins them meanwhile, reading follows them."""

    def __init__(self, store: Store, last: int, what: str = "the corpus") -> None:
        self.store, self._last, self._joined, self._what = store, last, store.manifest.joined, what
        self._found: list[tuple[str, dict[str, Any]]] = []

    def following(self, read: Callable[[], T]) -> T:
        while True:
            try:
                return read()
            except StoreError:
                manifest = self.store.read_manifest()
                if manifest.joined == self._joined or manifest.identity != self.store.manifest.identity:
                    raise
                self._joined, self._found = manifest.joined, []

    @property
    def attributes(self) -> list[dict[str, Any]]:
        return [attributes for _, attributes in self.following(self._homes)]

    def place(self, part: int, name: str) -> Place:
        """Use it within `following`."""
        folder, attributes = self._homes()[part]
        if "places" not in attributes:
            return Place(f"{folder}/{name}")
        array, start, stop = attributes["places"][name]
        return Place(f"{folder}/{array}", start, stop)

    def column(self, name: str, parts: list[int] | None = None) -> list[np.ndarray]:
        """A column of these parts, by default of all. Do not write to it."""

        def read() -> list[np.ndarray]:
            places = [self.place(part, name) for part in (range(self._last + 1) if parts is None else parts)]
            arrays = {path: self._once(path, read_column) for path in {place.path for place in places}}
            return [arrays[path][start:stop] for path, start, stop in places]

        return self.following(read)

    def metadata(self, sizes: Iterable[int]) -> list[pd.DataFrame]:
        """The user's own columns of each part, whose rows are so many."""
        names = [attributes.get("metadata_columns", ()) for attributes in self.attributes]
        columns: list[dict[str, np.ndarray]] = [{} for _ in names]
        for position in range(max(map(len, names))):
            parts = [part for part, own in enumerate(names) if position < len(own)]
            for part, values in zip(parts, self.column(f"metadata_{position}", parts), strict=True):
                columns[part][names[part][position]] = values
        return [pd.DataFrame(own, pd.RangeIndex(size)) for own, size in zip(columns, sizes, strict=True)]

    def _once(self, path: str, read: Callable[[Store, str], T]) -> T:
        """The first fit's part is not kept, since it may be large."""
        kept = {} if path.startswith("data/0") else _KEPT.get(self.store, {})
        if path not in kept:
            kept[path] = read(self.store, path)
        return kept[path]

    def _homes(self) -> list[tuple[str, dict[str, Any]]]:
        if not self._found:
            found = []
            for folder in (_folder(*run) for run in _runs(self._joined, self._last)):
                with self.store.reading(self._what):
                    stored: dict[str, Any] = self._once(folder, _attributes)
                    for own in stored.get("parts", [stored]):
                        reading = stored["readings"][own["reading"]] if "parts" in stored else own["reading"]
                        found.append((folder, own | {"reading": reading}))
            self._found = found[: self._last + 1]
        return self._found


def loose_parts(store: Store) -> int:
    """How many updates' parts have come since the last that was joined."""
    return store.generation.number - max((last for _, last in store.manifest.joined), default=0)


def join_parts(store: Store) -> int:
    """Join the updates' small parts, and return how many folders fewer there are. The caller holds the lock.

    It copies, commits, and only then deletes, so a kill loses nothing.
    """
    parts, before = (
        Parts(store, store.generation.number, "the data"),
        _runs(store.manifest.joined, store.generation.number)[1:],
    )
    runs, room = [(0, 0)], 0
    for first, last in before:
        size = math.prod(store.array(parts.place(first, _BULK[store.manifest.family]).path).shape)
        if size < room:
            runs[-1], room = (runs[-1][0], last), room - size
        else:
            runs, room = [*runs, (first, last)], _MOST_VALUES - size
    for run in (run for run in runs[1:] if run not in before):
        _write_joined(parts, *run)
    if runs[1:] != before:
        store.write_manifest(replace(store.manifest, joined=tuple(run for run in runs if run[0] < run[1])))
    for name in store.files.names("data"):
        if name[:1].isdigit() and f"data/{name}" not in {_folder(*run) for run in runs}:
            store.delete(f"data/{name}")
    return len(before) + 1 - len(runs)


def _write_joined(parts: Parts, first: int, last: int) -> None:
    """Columns of one name and type go end to end, and each part's attributes say which stretch is its own."""
    store, folder, members = parts.store, _folder(first, last), range(first, last + 1)
    attributes, readings = [dict(own) for own in parts.attributes[first : last + 1]], []
    names = {part: _column_names(store, part, own) for part, own in zip(members, attributes, strict=True)}
    for own in attributes:
        readings += [own["reading"]] * (own["reading"] not in readings)
        own |= {"reading": readings.index(own["reading"]), "places": {}}
    arrays: dict[str, list[np.ndarray]] = {}
    for name in sorted({name for own in names.values() for name in own}):
        holders = [last] if name in _SUPERSEDED else [part for part in members if name in names[part]]
        for part, values in zip(holders, parts.column(name, holders), strict=True):
            array = name if name in (*_BULK.values(), *_GROWING) else f"{name}_{values.dtype.name}".partition("[")[0]
            pieces = arrays[array] = [] if name in _GROWING else arrays.get(array, [])
            start = sum(map(len, pieces))
            attributes[part - first]["places"][name] = array, start, start + len(values)
            pieces.append(values)
    begin_part(store, folder, {"parts": attributes, "readings": readings})
    for array, pieces in arrays.items():
        write_column(store, f"{folder}/{array}", np.concatenate(pieces), f"{array}_row")
    store.files.settle(folder)


def _column_names(store: Store, part: int, attributes: dict[str, Any]) -> list[str]:
    if "places" in attributes:
        return list(attributes["places"])
    names = (
        name for name in store.files.names(f"data/{part}") if name.isidentifier() and not name.endswith("_missing")
    )
    return [name for name in names if store.files.get(f"data/{part}/{name}/zarr.json")]
