"""Turning an older store into the current format. Nothing outside this folder knows that formats differ.

Each step reads the `old` store and writes to a `new` one, which is an overlay on it. For a reader the overlay is in
memory, and a step runs when its folder is first read. A writer runs all steps into a folder inside the store, commits
by replacing the manifest, and then moves the files into place. So a kill leaves either the old store or the new one.
"""

import json
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

from dnrm.errors import StoreError
from dnrm.store.arrays import write_cover, write_group
from dnrm.store.files import Files, MemoryFiles
from dnrm.store.layout import CONTROL, NEXT_RUN, ROOT, STAGED, is_draft, is_ours
from dnrm.store.lease import Lease
from dnrm.store.manifest import FORMAT_VERSION, Manifest, checksum
from dnrm.store.store import Store, files_at
from dnrm.store.upgrade import checkpoint_1, format_1, format_2
from dnrm.store.view import consolidate

_MOVING = "dnrm_upgrade"  # the root's attribute while staged files are moved into place: the keys to delete afterwards


def show_upgraded(store: Store, attributes: dict[str, Any]) -> None:
    """Let a store whose root has these attributes be read in the current format, without writing to it."""
    if (_is_old(attributes) or _MOVING in attributes) and not isinstance(store.files, _Upgraded):
        assert store.location is not None
        store.files = _Upgraded(store.location)


def as_stored(files: Files) -> Files:
    """Undo `show_upgraded`."""
    return files.lower if isinstance(files, _Upgraded) else files


def old_next_run(store: Store) -> Store:
    """Where an earlier release kept the run that was to replace this one."""
    return store.nested(format_2.NEXT_RUN)


def upgrade(store: Store) -> None:
    """Bring the store itself to the current format. The caller holds the lock."""
    attributes = store.root_attributes() or {}
    if _is_old(attributes) or (attributes == {"dnrm": {}} and store.files.names(format_2.NEXT_RUN)):
        with Lease(store.files, format_2.LEASE, str(store)) as lease:  # the one that earlier releases go by
            if lease.was_abandoned:
                store.files.fence()
            write_cover(store.files, CONTROL)
            _move_replacement(store)
            if _is_old(attributes := store.root_attributes() or {}):
                attributes = _stage_and_commit(store, attributes["dnrm"])
    if _MOVING in attributes:
        _move_into_place(store, attributes)


def _is_old(attributes: dict[str, Any]) -> bool:
    entries = attributes.get("dnrm")
    return isinstance(entries, dict) and entries.get("format_version") in (1, 2) and "checksum" not in entries


def _signed(entries: dict[str, Any]) -> dict[str, Any]:
    return entries | {"checksum": checksum(entries)}


class _Overlay(Files):
    """Writes go to `upper`, and deletions are only noted."""

    def __init__(self, lower: Files, upper: Files) -> None:
        self.lower, self.upper = lower, upper
        self.removed: set[str] = set()

    def get(self, key: str) -> bytes | None:
        payload = self.upper.get(key)
        return self.lower.get(key) if payload is None else payload

    def put(self, key: str, payload: bytes) -> None:
        self.upper.put(key, payload)
        self.removed.discard(key)

    def create(self, key: str, payload: bytes) -> None:
        self.upper.create(key, payload)

    def remove(self, keys: Sequence[str]) -> None:
        self.removed.update(keys)

    def names(self, folder: str) -> list[str]:
        return sorted({*self.lower.names(folder), *self.upper.names(folder)})

    def walk(self, folder: str) -> list[str]:
        return sorted({*self.lower.walk(folder), *self.upper.walk(folder)})


class _OldStore(Store):
    """An older store under its converted manifest, which is all that the steps need to read its arrays."""

    def __init__(self, location: str | None, files: Files, manifest: Manifest) -> None:
        super().__init__(location)
        self.files, self.manifest = files, manifest

    def read_manifest(self) -> Manifest:
        return self.manifest


class _Conversion:
    """The steps for one older store, whose manifest has these entries."""

    def __init__(self, location: str | None, overlay: _Overlay, entries: dict[str, Any]) -> None:
        store = Store(location)
        with store.reading(f"{format_2.EDITS}, which you can delete to undo all edits"):
            edits = format_2.read_edits(overlay.lower, entries.get("identity"))
        with store.reading("the manifest"):
            self._stored = format_1.as_format_2(entries) if entries["format_version"] == 1 else entries
            converted = format_2.as_format_3(format_1.with_derived_columns(self._stored), edits)
            self.entries = _signed(converted | {"format_version": FORMAT_VERSION})
        self._has_sums_in_checkpoint, manifest = entries["format_version"] == 1, store.decode_manifest(self.entries)
        self._old, self._new = (_OldStore(location, files, manifest) for files in (overlay.lower, overlay))

    def for_reading(self) -> dict[str, Callable[[], None]]:
        """The steps that results need, by the folder that they write to."""
        steps: dict[str, Callable[[], None]] = {"data/": partial(format_2.convert_attributes, self._old, self._new)}
        for number, stored in enumerate(self._stored["generations"]):
            if stored["first_format"] == 1 and not stored["forgotten"]:
                steps[f"draws/{number}/"] = partial(self._convert_draws, number)
        return steps

    def run_all(self) -> dict[str, Any]:
        """Returns the manifest to commit."""
        old, new, generations = self._old, self._new, self._stored["generations"]
        for step in self.for_reading().values():
            step()
        for generation, stored in zip(old.manifest.generations, generations, strict=True):
            if stored["schema"] == 1 and generation.checkpoint:
                checkpoint_1.convert(old, new, generation)
        format_1.remove_leftovers(new)
        format_2.remove_traces_of_text(old, new)
        format_2.move_users_files(old, new)
        is_view_outdated = generations[old.manifest.current.number]["first_format"] == 1
        return _signed(self.entries | {"published": []}) if is_view_outdated else self.entries

    def _convert_draws(self, number: int) -> None:
        old, new, generation = self._old, self._new, self._old.manifest.generations[number]
        if self._has_sums_in_checkpoint and generation.sums:
            format_1.copy_sums(old, new, generation)
        if "atom/word" in self._stored["generations"][number]["columns"]:
            format_1.pack_atoms(old, new, generation)
            format_1.derive_epoch_counts(new, generation)
        if generation.draws:
            format_1.keep_ids(new, generation)


class _Upgraded(_Overlay):
    """An older store as a reader sees it. It follows the root, which another process may upgrade or commit to."""

    is_pickled = True

    def __init__(self, location: str) -> None:
        super().__init__(files_at(location), MemoryFiles())
        self._location, self._lock = location, threading.RLock()
        self._due: dict[str, Callable[[], None]] = {}
        self._stored_root: bytes | None = None
        self._shown_root: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Upgraded, (self._location,)

    def get(self, key: str) -> bytes | None:
        with self._lock:
            if key == ROOT or self._stored_root is None or self._folders_due(key):
                self._follow_root()
            for folder in self._folders_due(key):
                self._due[folder]()
                del self._due[folder]
        return self._shown_root if key == ROOT else super().get(key)

    def put(self, key: str, payload: bytes) -> NoReturn:
        raise PermissionError("An older store is written to only under its lock, which upgrades it.")

    def _folders_due(self, key: str) -> list[str]:
        return [folder for folder in self._due if key.startswith(folder)]

    def _follow_root(self) -> None:
        if (payload := self.lower.get(ROOT)) == self._stored_root:
            return
        root, shown, due = json.loads(payload or b"{}"), payload, {}
        attributes = root.get("attributes", {})
        upper = files_at(f"{self._location}/{STAGED}" if _MOVING in attributes else None)
        if _is_old(attributes):
            conversion = _Conversion(self._location, _Overlay(self.lower, upper), attributes["dnrm"])
            shown = json.dumps(root | {"attributes": {"dnrm": conversion.entries}}).encode()
            due = conversion.for_reading()
        self.upper, self._due, self._stored_root, self._shown_root = upper, due, payload, shown


def _stage_and_commit(store: Store, entries: dict[str, Any]) -> dict[str, Any]:
    store.delete(STAGED)  # what an earlier try has left
    overlay = _Overlay(store.files, store.nested(STAGED).files)
    try:
        converted = _Conversion(store.location, overlay, entries).run_all()
    except BaseException:
        with suppress(OSError, StoreError):  # on a full disk, give the space back
            store.delete(STAGED)
        raise
    store.files.settle(STAGED)
    attributes = {"dnrm": converted, _MOVING: sorted({*overlay.removed, format_2.LEASE})}
    write_group(store.files, "", attributes)
    store.files.settle(ROOT)
    return attributes


def _move_into_place(store: Store, attributes: dict[str, Any]) -> None:
    """It can be repeated from any point, and meanwhile readers look for each file among the staged ones first."""
    keys = [key.removeprefix(f"{STAGED}/") for key in store.files.walk(STAGED) if is_ours(key) and not is_draft(key)]
    for key in keys:
        store.files.copy(f"{STAGED}/{key}", key)
    for folder in {key.partition("/")[0] for key in keys}:
        store.files.settle(folder)
    # The list comes from a file, so it is not trusted to name only what is ours.
    store.files.remove([key for key in attributes[_MOVING] if is_ours(key) or format_2.is_leftover(key)])
    store.delete(STAGED)
    upgraded = store.nested("")
    upgraded.manifest = upgraded.decode_manifest(attributes["dnrm"])
    upgraded.write_manifest(upgraded.manifest)
    if upgraded.generation.finished:
        consolidate(upgraded)


def _move_replacement(store: Store) -> None:
    """Its root is copied last and removed first, so that no part of a run is taken for a whole one."""
    inner = old_next_run(store)
    if inner.holds_run():
        upgrade(inner)
        for key in sorted(filter(is_ours, inner.files.walk("")), key=lambda key: key == ROOT):
            if key == ROOT:
                store.files.settle(NEXT_RUN)
            store.files.copy(f"{format_2.NEXT_RUN}/{key}", f"{NEXT_RUN}/{key}")
        store.files.settle(NEXT_RUN)
    keys = [f"{format_2.NEXT_RUN}/{key}" for key in (ROOT, *filter(is_ours, inner.files.walk("")))]
    store.files.remove(keys)
