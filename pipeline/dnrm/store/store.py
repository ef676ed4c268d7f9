"""Opening, creating and committing to a store."""

import copy
import io
import json
import os
import time
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr

from dnrm.errors import InputError, NewerStore, StoreError, redacted
from dnrm.store.arrays import ZarrReader, write_cover, write_group
from dnrm.store.files import Files, LocalFiles, MemoryFiles, temporary_at
from dnrm.store.layout import (
    CHECKPOINTS,
    CONTROL,
    FOLDERS,
    LEASE,
    NEXT_RUN,
    PUBLISHED,
    ROOT,
    UNFINISHED,
    is_draft,
    is_ours,
)
from dnrm.store.manifest import Generation, Manifest, novelty
from dnrm.store.remote import remote_files

Location = str | os.PathLike[str]
Arrays = dict[str, np.ndarray]

HELD_OUT = "held_out"  # the part of the data that no generation sees
_COVERS = [f"{folder}/{ROOT}" for folder in ("checkpoint", CHECKPOINTS, "control", CONTROL)]
_TRUST_SECONDS = 1.0  # for how long a remote store is taken to be the one that was opened
# What Zarr, its codecs, NumPy and json raise on bytes that are not what was written.
_DAMAGE = (
    *(FileNotFoundError, EOFError, LookupError, AttributeError),
    *(RuntimeError, TypeError, ValueError, zipfile.BadZipFile, zlib.error),
)


def resolve(location: Location) -> str:
    """A URL as it is, and a path made absolute so that workers find it too."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"store must be a path or a URL, not {location!r}.")
    text = os.fspath(location).removeprefix("file://").removeprefix("local://")
    return text.rstrip("/") if "://" in text else str(Path(text).expanduser().absolute())


def files_at(location: str | None) -> Files:
    if location is None:
        return MemoryFiles()
    return remote_files(location) if "://" in location else LocalFiles(location)


def _finds(location: str, key: str) -> bool:
    try:
        return files_at(location).get(key) is not None
    except (StoreError, OSError):
        return False


class Store:
    """A Zarr hierarchy whose root attribute `dnrm` is the manifest. No location means memory."""

    manifest: Manifest

    def __init__(self, location: str | None) -> None:
        self.location, self.files = location, files_at(location)
        self.temporary = temporary_at(location)
        self._seen: object = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker opens the location itself, with its own credentials."""
        names = "manifest", *["files"] * self.files.is_pickled
        state = {name: value for name, value in vars(self).items() if name in names}
        return Store, (self.location,), state

    def __str__(self) -> str:
        """For people. Unlike `location`, it holds none of a URL's secrets."""
        return redacted(self.location or "memory")

    def __fspath__(self) -> str:
        """So that a store that is not in memory can be given wherever a location can."""
        assert self.location is not None
        return self.location

    @classmethod
    def open(cls, location: Location) -> Self:
        store = cls(resolve(location))
        store.manifest = store.read_manifest()
        return store

    @property
    def generation(self) -> Generation:
        """The newest generation."""
        return self.manifest.generations[-1]

    def nested(self, folder: str) -> "Store":
        """A store in a folder of this one, which is written under the same lock."""
        inner = Store(f"{self.location}/{folder}".rstrip("/"))
        inner.files.guard = self.files.guard
        return inner

    def as_it_is_now(self) -> Self:
        """With what others have committed since this one was opened, and under the same lock."""
        self._refuse_another_run()
        now = copy.copy(self)
        now.files, now.manifest = self.files, self.read_manifest()
        return now

    def read_manifest(self) -> Manifest:
        fields = self.root_attributes()
        if fields is None and self.is_vacant():
            raise StoreError(f"There is no store at {self}, or nothing was saved to it yet.")
        if fields and PUBLISHED in fields:
            raise StoreError(f"{self} is a published model, which has no documents or draws to go on from.")
        if fields is None or "dnrm" not in fields:
            raise StoreError(f"{self} is not a dnrm store.")
        if not fields["dnrm"]:
            raise StoreError(f"Nothing was saved to {self} yet: its fit stopped while starting. Run the fit again.")
        return self.decode_manifest(fields["dnrm"])

    def decode_manifest(self, entries: dict[str, Any]) -> Manifest:
        with self._decoding("the manifest"):
            if new := novelty(entries):
                raise NewerStore(str(self), new)
            return Manifest.from_dict(entries)

    def is_shared_with(self, client: Any, workers: list[str] | None = None) -> bool:
        """Whether these workers of a cluster see what this process writes, rather than a copy or nothing."""
        if self.location is None:
            return False
        key = f"{CONTROL}/{uuid.uuid4().hex}{UNFINISHED}"
        self.files.put(key, b"")
        try:
            return all(client.run(_finds, self.location, key, workers=workers).values())
        finally:
            self.files.remove([key])

    def is_vacant(self) -> bool:
        """Whether nothing is at the location, apart from a lock and what an unfinished write of ours leaves."""
        if isinstance(self.files, LocalFiles) and self.files.root.is_file():
            return False
        allowed = {"": "control", "control": CONTROL, CONTROL: LEASE}
        for folder, child in allowed.items():
            if any(f"{folder}/{name}".lstrip("/") != child and not is_draft(name) for name in self.files.names(folder)):
                return False
        return True

    def is_marked(self) -> bool:
        """Whether a fit has begun here."""
        return "dnrm" in (self.root_attributes() or {})

    def published_record(self) -> dict[str, Any] | None:
        """What `publish` recorded, if it wrote this folder."""
        return (self.root_attributes() or {}).get(PUBLISHED)

    def holds_run(self) -> bool:
        """Whether a fit has got as far as its first manifest."""
        return bool((self.root_attributes() or {}).get("dnrm"))

    def identity(self) -> str | None:
        """That of the run which is stored now, even if its manifest cannot be used."""
        manifest = (self.root_attributes() or {}).get("dnrm")
        return manifest.get("identity") if isinstance(manifest, dict) else None

    def begin(self) -> None:
        """Mark the location as ours and remove an earlier run. It holds none until the first `write_manifest`."""
        self._write_root({})
        self.__dict__.pop("manifest", None)
        keys = [key for folder in FOLDERS for key in self.files.walk(folder) if not key.startswith(f"{NEXT_RUN}/")]
        self.files.remove([key for key in keys if is_ours(key) and not is_draft(key) and key not in _COVERS])
        for folder in CHECKPOINTS, CONTROL:
            write_cover(self.files, folder)

    def write_manifest(self, manifest: Manifest) -> None:
        known = len(self.manifest.generations) if hasattr(self, "manifest") else 0
        for generation in manifest.generations[known:]:
            self.files.settle(f"data/{generation.number}" if known else "data")
        self._write_root(manifest.to_dict())
        self.manifest = manifest

    def commit(self, generation: Generation) -> None:
        """Add `generation`, or put it in the place of the one with its number. Then drop what that outdates."""
        number, generations = generation.number, self.manifest.generations
        if generation.checkpoint and generation.checkpoint not in (old.checkpoint for old in generations):
            self.files.settle(f"{CHECKPOINTS}/{generation.checkpoint}")
            self.files.settle(f"draws/{number}")
        if 0 < number == len(generations):  # a kill may have left the one before with an outdated checkpoint
            self.drop_other_checkpoints(number - 1)
        generations = (*generations[:number], generation, *generations[number + 1 :])
        self.write_manifest(replace(self.manifest, generations=generations))
        self.drop_other_checkpoints(number)

    def place_for_sums(self, checkpoint: str) -> str:
        """The folder for the sums over draws that are committed together with a checkpoint."""
        number, name = checkpoint.split("/")
        write_cover(self.files, f"draws/{number}/sums")
        return f"draws/{number}/sums/{name}"

    def drop_other_checkpoints(self, number: int) -> None:
        """Remove a generation's checkpoints and sums that are outdated or were never committed."""
        folders = f"{CHECKPOINTS}/{number}", f"draws/{number}/sums"
        found = [(folder, name) for folder in folders for name in self.files.names(folder) if name != ROOT]
        generation = self.read_manifest().generations[number]  # an interrupt may have left ours behind
        for folder, name in found:
            if f"{number}/{name}" != generation.checkpoint:
                self.delete(f"{folder}/{name}")

    def drop_earlier_checkpoints(self) -> None:
        """Only the newest generation can be resumed."""
        for name in self.files.names(CHECKPOINTS):
            if name.isdigit() and int(name) < self.manifest.current.number:
                self.delete(f"{CHECKPOINTS}/{name}")

    def forget(self, numbers: list[int]) -> bool:
        """Delete these generations' draws and checkpoints, once the manifest no longer offers them.

        Draws stay while they are a layer of another. What an earlier call was stopped from deleting goes too.
        Returns whether anything did.
        """
        marked = tuple(
            replace(old, forgotten=old.forgotten or old.number in numbers) for old in self.manifest.generations
        )
        if marked != self.manifest.generations:
            self.write_manifest(replace(self.manifest, generations=marked))
        needed = {layer.number for each in marked if not each.forgotten for layer, _ in self.manifest.layers(each)}
        forgotten = {str(generation.number) for generation in marked if generation.number not in needed}
        folders = ("draws", CHECKPOINTS) if forgotten else ()
        left = [f"{folder}/{name}" for folder in folders for name in forgotten.intersection(self.files.names(folder))]
        for folder in left:
            self.delete(folder)
        return bool(left)

    def array(self, path: str) -> Any:
        """Open an array for reading. Index it within `reading`."""
        with self.reading(path):
            return zarr.open_array(ZarrReader(self.files), path=path, mode="r", zarr_format=3)

    def delete(self, folder: str) -> None:
        """Remove dnrm's files below a folder, and no others."""
        self.files.remove([key for key in self.files.walk(folder) if is_ours(key)])
        self.files.prune(folder)

    @contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Report a failure to decode `what` as damage to the store, unless a writer has since removed it."""
        self._check_identity()
        with self._decoding(what):
            try:
                yield
            except _DAMAGE:
                self._check_kept(what)
                raise

    def _check_kept(self, path: str) -> None:
        for generation in self.read_manifest().generations if path.startswith("draws/") else ():
            if generation.forgotten and path.startswith(f"draws/{generation.number}/"):
                raise StoreError(
                    f"The draws of generation {generation.number} were deleted from {self} by keep= (--keep) since it "
                    "was opened. Open it again."
                ) from None

    @contextmanager
    def _decoding(self, what: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except _DAMAGE as error:
            raise StoreError(f"{self} is damaged: cannot read {what} ({error}).") from error

    def _check_identity(self) -> None:
        if self.files.guard is not None or self.location is None or not hasattr(self, "manifest"):
            return
        now: object = time.monotonic() // _TRUST_SECONDS
        if isinstance(self.files, LocalFiles):
            root = self.files.root / ROOT
            now = root.is_file() and (root.stat().st_ino, root.stat().st_mtime_ns)
        if now != self._seen:
            self._refuse_another_run()
        self._seen = now

    def _refuse_another_run(self) -> None:
        if self.identity() != self.manifest.identity:
            raise StoreError(f"Another run has replaced the one in {self} since it was opened. Open it again.")

    def root_attributes(self) -> dict[str, Any] | None:
        try:
            payload = self.files.get(ROOT)
        except ConnectionError:
            raise
        except OSError as error:
            raise StoreError(f"Cannot read {self}: {error}") from error
        with self._decoding(ROOT):
            return None if payload is None else dict(dict(json.loads(payload)).get("attributes", {}))

    def _write_root(self, manifest: dict[str, Any]) -> None:
        # Written whole, which also drops consolidated metadata that further writes would outdate.
        write_group(self.files, "", {"dnrm": manifest})
        self.files.settle(ROOT)


def write_arrays(store: Store, path: str, arrays: Arrays, compressed: bool = False) -> None:
    """Write named arrays in NumPy's npz format, which has a checksum, and here never holds a pickle."""
    buffer = io.BytesIO()
    (np.savez_compressed if compressed else np.savez)(buffer, allow_pickle=False, **arrays)
    store.files.put(f"{path}.npz", buffer.getvalue())


def read_arrays(store: Store, path: str) -> Arrays:
    with store.reading(f"{path}.npz"):
        payload = store.files.require(f"{path}.npz")
        with np.lib.npyio.NpzFile(io.BytesIO(payload), allow_pickle=False) as arrays:
            return dict(arrays)


def read_sums(store: Store, generation: Generation, chain: int, name: str, block: int) -> Arrays:
    """One block's sums over a chain's committed draws. A run that goes on replaces them at each commit."""
    return read_arrays(store, f"{generation.sums}/{chain}/{name}-{block}")
