"""A store's files by key: on a disk or a mounted file system, or in memory. `remote` has those behind a URL."""

import os
import shutil
import sys
import tempfile
import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dnrm.core.disk import flush_drive, rename
from dnrm.store.layout import FOLDERS, LEASE, ROOT, UNFINISHED, is_draft

Guard = Callable[[], None]  # raises if the writer has lost its right to write


class Files(ABC):
    """Files by key, such as "data/0/zarr.json"."""

    guard: Guard | None = None  # set while this process holds the lock, and asked before each change
    is_pickled = False  # whether a copy goes to workers, since the location alone would not give them these files
    is_patient = True  # whether a request that may succeed later is repeated

    @abstractmethod
    def get(self, key: str) -> bytes | None:
        """A file's content, or None if there is none."""

    @abstractmethod
    def put(self, key: str, payload: bytes) -> None:
        """Write or replace a file in one step."""

    @abstractmethod
    def create(self, key: str, payload: bytes) -> None:
        """Write a file unless there is one. Read it back to learn who came first."""

    @abstractmethod
    def remove(self, keys: Sequence[str]) -> None:
        """Delete those of the files that exist."""

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """The files and folders directly in a folder."""

    @abstractmethod
    def walk(self, folder: str) -> list[str]:
        """The keys of all files below a folder."""

    def require(self, key: str) -> bytes:
        payload = self.get(key)
        if payload is None:
            raise FileNotFoundError(f"{key} is missing")
        return payload

    def copy(self, source: str, target: str) -> None:
        self.put(target, self.require(source))

    def check_guard(self) -> None:
        if self.guard is not None:
            self.guard()

    def prune(self, folder: str) -> None:  # noqa: B027
        """Remove the empty folders in and below a folder."""

    def settle(self, folder: str) -> None:  # noqa: B027
        """Make the names below a folder outlast a power cut."""

    def fence(self) -> None:  # noqa: B027
        """Make the writes fail that an earlier holder of the lock has begun and not finished."""


class MemoryFiles(Files):
    is_pickled = True

    def __init__(self) -> None:
        self._payloads: dict[str, bytes] = {}

    def get(self, key: str) -> bytes | None:
        return self._payloads.get(key)

    def put(self, key: str, payload: bytes) -> None:
        self._payloads[key] = payload

    def create(self, key: str, payload: bytes) -> None:
        self._payloads.setdefault(key, payload)

    def remove(self, keys: Sequence[str]) -> None:
        for key in keys:
            self._payloads.pop(key, None)

    def names(self, folder: str) -> list[str]:
        return sorted({key.removeprefix(f"{folder}/").partition("/")[0] for key in self.walk(folder)})

    def walk(self, folder: str) -> list[str]:
        return [key for key in list(self._payloads) if not folder or key.startswith(f"{folder}/")]


class LocalFiles(Files):
    """Each file is written as a draft, which reaches the device before it gets its name."""

    def __init__(self, root: str) -> None:
        self.root = Path(root)

    def get(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def put(self, key: str, payload: bytes) -> None:
        with self._drafting(key) as draft, draft.open("wb") as file:
            file.write(payload)
            file.flush()
            if key != LEASE:  # which means nothing after a power cut
                os.fsync(file.fileno())
            if key == ROOT:
                flush_drive(file.fileno())

    def create(self, key: str, payload: bytes) -> None:
        path = self.root / key
        with _naming(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            # O_EXCL is decided by the server on NFS, SMB and the cluster file systems, as `flock` is not.
            with suppress(FileExistsError), path.open("xb", buffering=0) as file:
                try:
                    file.write(payload)
                except OSError:
                    file.close()
                    path.unlink()
                    raise

    def copy(self, source: str, target: str) -> None:
        """A second name will do, since no file is ever changed in place."""
        try:
            with self._drafting(target) as draft:
                draft.hardlink_to(self.root / source)
        except OSError:
            super().copy(source, target)

    def move(self, source: str, target: str) -> None:
        """Rename a folder, if it is there."""
        self.check_guard()
        if (self.root / source).exists():
            rename(self.root / source, self.root / target)

    def remove(self, keys: Sequence[str]) -> None:
        """Folders that this leaves empty go too."""
        self.check_guard()
        for key in keys:
            # On Windows a reader may have it open, and a later commit tries again.
            with suppress(FileNotFoundError, PermissionError):
                (self.root / key).unlink()
        folders = {folder for key in keys for folder in Path(key).parents[:-1]}
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                (self.root / folder).rmdir()

    def prune(self, folder: str) -> None:
        for path, _, _ in os.walk(self.root / folder, topdown=False):
            with suppress(OSError):
                Path(path).rmdir()

    def names(self, folder: str) -> list[str]:
        path = self.root / folder
        return [child.name for child in path.iterdir()] if path.is_dir() else []

    def walk(self, folder: str) -> list[str]:
        found = ((Path(path).relative_to(self.root), names) for path, _, names in os.walk(self.root / folder))
        return [(path / name).as_posix() for path, names in found for name in names]

    def settle(self, folder: str) -> None:
        if sys.platform == "win32":  # which cannot open a folder
            return
        below = [Path(path) for path, _, _ in os.walk(self.root / folder)]
        for path in *below, *(self.root / parent for parent in Path(folder).parents[:-1]):
            _sync_folder(path, os.fsync)
        _sync_folder(self.root, os.fsync, flush_drive)

    def fence(self) -> None:
        """A writer asks its guard once its draft exists, so with the drafts gone it can rename none."""
        keys = self.names("") + [key for folder in FOLDERS for key in self.walk(folder)]
        self.remove([key for key in keys if is_draft(key)])

    @contextmanager
    def _drafting(self, key: str) -> Iterator[Path]:
        path = self.root / key
        draft = path.with_name(uuid.uuid4().hex + UNFINISHED)
        try:
            with _naming(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                yield draft
                self.check_guard()
                rename(draft, path)
        except FileNotFoundError:
            self.check_guard()  # which knows if another writer has removed the draft
            raise
        finally:
            with suppress(OSError):  # a rename leaves it too, if both names are links to one file
                draft.unlink()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """A failed `write` or `fsync` does not say which file it was."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def _sync_folder(path: Path, *steps: Callable[[int], None]) -> None:
    with suppress(OSError):  # some network file systems refuse to sync a folder
        descriptor = os.open(path, os.O_RDONLY)
        try:
            for step in steps:
                step(descriptor)
        finally:
            os.close(descriptor)


_in_use: "weakref.WeakValueDictionary[str, TemporaryPlace]" = weakref.WeakValueDictionary()


class TemporaryPlace:
    """A location that stands in for memory. Every `Store` there holds this, and the folder goes with the last one."""

    def __init__(self) -> None:
        folder = Path(tempfile.mkdtemp(prefix="dnrm-")).absolute()
        self.location = str(folder / "run.zarr")
        self.remove = weakref.finalize(self, _remove, folder, os.getpid())
        _in_use[self.location] = self


def temporary_at(location: str | None) -> TemporaryPlace | None:
    return _in_use.get(location or "")


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked copy of it
        shutil.rmtree(folder, ignore_errors=True)
