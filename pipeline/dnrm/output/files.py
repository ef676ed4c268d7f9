"""Writing users' files: whole or not at all, and unasked in the place of nothing but our own earlier output.

A file is ours only if the record in its folder lists its name and content. Each entry is appended before its file is
put in place, and none is ever removed. So a kill at any point leaves the old file or the new one on record, and
processes that write into one folder need no lock. An entry that is lost can only cause a refusal.
"""

import errno
import hashlib
import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path

from dnrm.core.disk import rename
from dnrm.core.notes import collected_notes
from dnrm.errors import InputError

RECORD = ".dnrm-outputs"
_ZARR_NODE = "zarr.json"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Output(StrEnum):
    """A kind of file. It replaces the kinds whose names begin with its own, since any table may hold a user's data."""

    REPORT = "report"
    FIGURE = "figure"
    SUMMARY = "summary"
    TABLE = "table"
    EXPORTED = "table of an export"
    EFFECTS = "table of effects"


def is_ours(path: Path, kind: Output) -> bool:
    """Whether dnrm wrote this file as it now is, under this name and as this kind."""
    path = path.resolve()
    with suppress(OSError):
        return path.is_file() and _is_listed(path, _entry(path, path, kind))
    return False


def claim(path: Path, kind: Output) -> None:
    """Put a file on record that is known by other means to be ours."""
    if path.is_file():
        _record(path.resolve(), path, kind)


def _entry(path: Path, content: Path, kind: Output) -> bytes:
    """The name is hashed too, because the record outlasts the files and may be passed on with its folder."""
    with content.open("rb") as file:
        digest = hashlib.file_digest(file, lambda: hashlib.sha256(os.fsencode(path.name) + b"\0"))
    return f"{digest.hexdigest()[:32]} {kind}".encode()


def _is_listed(path: Path, entry: bytes) -> bool:
    record = path.with_name(RECORD)
    return record.is_file() and entry in record.read_bytes()


def _record(path: Path, content: Path, kind: Output) -> None:
    entry = _entry(path, content, kind)
    with suppress(PermissionError):  # in a folder that several users share, the record may be another's
        if not _is_listed(path, entry):
            with path.with_name(RECORD).open("ab") as record:
                record.write(entry + b"\n")


def check_output(path: Path, kind: Output, overwrite: bool = False) -> None:
    """Refuse a path that cannot be written, or that holds anything but an earlier output of this kind."""
    check_place(path)
    with _as_refusal(path):
        if path.exists() and not path.is_file():  # a pipe or a device
            return
        folder = next(each for each in path.resolve().parents if each.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            code = errno.EACCES if folder.is_dir() else errno.ENOTDIR
            raise OSError(code, os.strerror(code))
        if path.exists() and path.stat().st_size and not (overwrite or is_ours(path, kind)):
            raise InputError(
                f"{path} exists and is not on record as a {kind} that dnrm wrote, or has changed since, so it is left "
                "as it is. Choose another path, or replace it with overwrite=True (--overwrite)."
            )


def check_place(path: Path) -> None:
    """Refuse a folder, and a path that belongs to a store."""
    with _as_refusal(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if store := _owning_store(path.resolve()):
            raise InputError(f"{path} would be part of the store {store}. Choose a path outside it.")


def check_no_input(path: Path, sources: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse an input, which may be named only by its folder, its archive or a pattern. Nothing overrides this."""
    from dnrm.data.readers.sources import find_files

    for given in sources if path.is_file() else ():
        source = os.fspath(given).rpartition("::")[2].removeprefix("file://")
        found = []
        with collected_notes(), suppress(InputError):  # reading it will say what is wrong
            found = [] if "://" in source else find_files([source])
        check_not_among(path, [Path(file.path) for file in found])


def check_not_among(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse any of these files, under whatever name. They need not exist."""
    for other in inputs if path.is_file() else ():
        is_same = False
        with suppress(OSError, ValueError):
            is_same = path.samefile(other)
        if is_same:
            raise InputError(f"{path} is an input. Choose another path for the output.")


@contextmanager
def _as_refusal(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def _owning_store(path: Path) -> Path | None:
    """Users may keep files at the top of a store and in folders of their own, but not among its arrays."""
    nodes = [folder for folder in path.parents if (folder / _ZARR_NODE).is_file()]
    return nodes[-1] if len(nodes) > 1 or (nodes and path.name == _ZARR_NODE) else None


@contextmanager
def replacing(path: Path, kind: Output = Output.TABLE, overwrite: bool = False) -> Iterator[Path]:
    """Yield a draft that becomes `path` only once it is whole. The file that it replaces hands on its mode."""
    check_output(path, kind, overwrite)
    if path.exists() and not path.is_file():  # a pipe or a device
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    with _as_refusal(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(0o600 if path.exists() else 0o666)  # a private file's next version is never open to others
    try:
        yield draft
        check_output(path, kind, overwrite)  # the work may have taken minutes
        _record(path, draft, kind)
        _hand_on_access(path, draft)
        rename(draft, path)
    except OSError as error:
        if error.errno in _NO_ROOM or error.filename == str(draft):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        draft.unlink(missing_ok=True)


def _hand_on_access(path: Path, draft: Path) -> None:
    if not path.exists():
        return
    old = path.stat()
    if hasattr(os, "chown"):
        for owner, group in (-1, old.st_gid), (old.st_uid, -1):
            with suppress(OSError):  # only a member may set the group, and only root the owner
                os.chown(draft, owner, group)
    with suppress(PermissionError):  # some file systems have no modes
        draft.chmod(stat.S_IMODE(old.st_mode))
