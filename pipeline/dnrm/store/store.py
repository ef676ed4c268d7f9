"""Opening, creating and committing to a store."""

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import zarr
import zarr.storage
from zarr.abc.store import Store as Backend
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from dnrm.errors import StoreError
from dnrm.store.manifest import FORMAT_VERSION, Generation, Manifest

Location = str | os.PathLike[str]

# Checkpoint files lie inside the folder of an empty array, where Zarr readers do not look for children.
_FILES = "checkpoint/files"
HELD_OUT = "held_out"  # the part of the data that no generation sees


def resolve(location: Location) -> str:
    """A URL as it is, and a path made absolute so that workers find it too."""
    text = os.fspath(location).removeprefix("file://")
    return text.rstrip("/") if "://" in text else str(Path(text).expanduser().absolute())


class Store:
    """A Zarr hierarchy whose root attribute `dnrm` is the manifest. No location means memory."""

    manifest: Manifest

    def __init__(self, location: str | None) -> None:
        self.location = location
        self.backend: Backend
        if location is None:
            self.backend = zarr.storage.MemoryStore()
        elif "://" in location:
            self.backend = zarr.storage.FsspecStore.from_url(location)
        else:
            self.backend = zarr.storage.LocalStore(location)

    def __str__(self) -> str:
        return self.location or "memory"

    @classmethod
    def open(cls, location: Location) -> Self:
        store = cls(resolve(location))
        store.manifest = store.read_manifest()
        return store

    @property
    def is_local(self) -> bool:
        return self.location is not None and "://" not in self.location

    @property
    def generation(self) -> Generation:
        """The newest generation."""
        return self.manifest.generations[-1]

    def read_manifest(self) -> Manifest:
        fields = self._root_attributes()
        if fields is None and self.is_vacant():
            raise StoreError(f"There is no store at {self}, or nothing was saved to it yet.")
        if fields is None or "dnrm" not in fields:
            raise StoreError(f"{self} is not a dnrm store.")
        if not fields["dnrm"]:
            raise StoreError(f"Nothing was saved to {self} yet: its fit stopped while starting. Run the fit again.")
        with self.reading("the manifest"):
            if fields["dnrm"]["format_version"] > FORMAT_VERSION:
                raise StoreError(
                    f"{self} has format version {fields['dnrm']['format_version']}, and this dnrm reads up to "
                    f"{FORMAT_VERSION}. Upgrade dnrm."
                )
            return Manifest.from_dict(fields["dnrm"])

    def is_reachable(self) -> bool:
        """Whether this process sees the same store at the location."""
        try:
            return self.read_manifest().identity == self.manifest.identity
        except (StoreError, OSError):
            return False

    def is_vacant(self) -> bool:
        """Whether nothing is at the location, apart from what an unfinished write leaves."""
        if self.is_local and not Path(str(self)).is_dir():
            return not Path(str(self)).exists()
        return all(name.endswith(".partial") for name in self._list(""))

    def holds_run(self) -> bool:
        """Whether a fit has got as far as its first manifest."""
        return bool((self._root_attributes() or {}).get("dnrm"))

    def check_replaceable(self, overwrite: bool) -> None:
        """Refuse to replace a run without `overwrite`, and to replace anything else at all."""
        fields = self._root_attributes()
        if fields is None and self.is_vacant():
            return
        if fields is None or "dnrm" not in fields:
            raise StoreError(f"{self} exists and is not a dnrm store, so it will not be replaced. Choose another path.")
        if fields["dnrm"] and not overwrite:
            raise StoreError(
                f"{self} already holds a run. Continue it with `dnrm resume`, or replace it with "
                "overwrite=True (--overwrite)."
            )

    def begin(self) -> None:
        """Mark the location as ours and empty it. It holds no run until the first `write_manifest`."""
        self._write_root({})
        for name in self._list(""):
            if name != "zarr.json":
                self.delete(name)
        zarr.create_array(self.backend, name=_FILES, shape=(0,), chunks=(1,), dtype="uint8", dimension_names=["unused"])

    def write_manifest(self, manifest: Manifest) -> None:
        self._write_root(manifest.to_dict())
        self.manifest = manifest

    def commit(self, generation: Generation) -> None:
        """Make `generation` the newest, then drop its checkpoints that nothing points to."""
        earlier = self.manifest.generations[: generation.number]
        self.write_manifest(replace(self.manifest, generations=(*earlier, generation)))
        for name in self._list(f"{_FILES}/{generation.number}"):
            if f"{generation.number}/{name}" != generation.checkpoint:
                self.delete(f"{_FILES}/{generation.number}/{name}")

    def forget(self, numbers: list[int]) -> None:
        """Delete these generations' draws and checkpoints, once the manifest no longer offers them."""
        marked = (replace(old, forgotten=old.forgotten or old.number in numbers) for old in self.manifest.generations)
        self.write_manifest(replace(self.manifest, generations=tuple(marked)))
        for folder in ("draws", _FILES):
            for name in self._list(folder):
                if name.isdigit() and self.manifest.generations[int(name)].forgotten:
                    self.delete(f"{folder}/{name}")

    def group(self, path: str) -> zarr.Group:
        """Open a group for reading."""
        return zarr.open_group(self.backend, path=path, mode="r", zarr_format=3, use_consolidated=False)

    def array(self, path: str) -> Any:
        """Open an array for reading."""
        with self.reading(path):
            return zarr.open_array(self.backend, path=path, mode="r", zarr_format=3)

    def write_file(self, name: str, payload: bytes) -> None:
        self._set(f"{_FILES}/{name}", payload)

    def read_file(self, name: str) -> bytes:
        payload = self._get(f"{_FILES}/{name}")
        if payload is None:
            raise FileNotFoundError("it is missing")
        return payload

    def delete(self, path: str) -> None:
        if self.is_local and Path(str(self), path).is_file():
            sync(self.backend.delete(path))
        else:
            sync(self.backend.delete_dir(path))

    @contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Report a failure to decode `what` as damage to the store."""
        try:
            yield
        except StoreError:
            raise
        except (
            FileNotFoundError,
            EOFError,
            KeyError,
            RuntimeError,
            TypeError,
            ValueError,
            zipfile.BadZipFile,
        ) as error:
            raise StoreError(f"{self} is damaged: cannot read {what} ({error}).") from error

    def _root_attributes(self) -> dict[str, Any] | None:
        if self.is_local and not Path(str(self)).is_dir():
            return None
        payload = self._get("zarr.json")
        with self.reading("zarr.json"):
            return None if payload is None else dict(dict(json.loads(payload)).get("attributes", {}))

    def _write_root(self, manifest: dict[str, Any]) -> None:
        # Written whole, which also drops consolidated metadata that further writes would outdate.
        root = {"zarr_format": 3, "node_type": "group", "attributes": {"dnrm": manifest}}
        self._set("zarr.json", json.dumps(root, indent=2).encode())

    def _get(self, key: str) -> bytes | None:
        buffer = sync(self.backend.get(key, default_buffer_prototype()))
        return None if buffer is None else buffer.to_bytes()

    def _set(self, key: str, payload: bytes) -> None:
        sync(self.backend.set(key, default_buffer_prototype().buffer.from_bytes(payload)))

    def _list(self, prefix: str) -> list[str]:
        async def names() -> list[str]:
            return [name async for name in self.backend.list_dir(prefix)]

        return sync(names())
