"""From paths, URLs, patterns and folders to the files that they stand for."""

import fnmatch
import io
import os
import posixpath
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import fsspec
from fsspec.core import OpenFile
from fsspec.implementations.zip import ZipFileSystem
from fsspec.utils import glob_translate

from dnrm.core.urls import bare, filesystem_at, is_web, stable_name
from dnrm.data.files.input_file import (
    HIDDEN,
    InputFile,
    check_archive,
    is_office_file,
    look_up,
    member_names,
    patiently,
    speaks,
)
from dnrm.errors import EmptyInput, InputError, redacted

# From the files in a folder or an archive, and its name, to those that are to be read.
Chooser = Callable[[list[InputFile], str], list[InputFile]]

_OBJECT_STORES = ("s3", "gs", "abfs")  # these list a whole tree in one go


class MissingFolder(InputError):
    """The place in which a pattern was to be matched is not there."""


def list_files(sources: Iterable[str | os.PathLike[str]], choose: Chooser) -> list[InputFile]:
    """Each file once, in a fixed order, under a label that no other has."""
    found = (file for source in sources for file in _expand(os.fspath(source), choose))
    files = list({(file.archive, file.path): file for file in found}.values())
    if _are_distinct(file.label for file in files):
        return files
    for name in bare, stable_name:
        places = [posixpath.join(name(file.archive), name(file.path)) for file in files]
        if _are_distinct(places):
            break
    root = posixpath.commonprefix([posixpath.join(bare(file.archive), bare(file.path)) for file in files])
    labels = [place[len(root.rpartition("/")[0]) :].lstrip("/") for place in places]
    seen: Counter[str] = Counter()
    for at, label in enumerate(labels):
        seen[label] += 1
        files[at] = replace(files[at], label=label if seen[label] == 1 else f"again-{seen[label]}/{label}")
    return files


def _are_distinct(names: Iterable[str]) -> bool:
    return max(Counter(names).values(), default=1) == 1


def one_file(source: str | os.PathLike[str]) -> InputFile:
    """Find a file that an option names."""
    files = list_files([source], lambda files, folder: files)
    if len(files) > 1:
        raise InputError(f"{os.fspath(source)} must be one file, but stands for {len(files):,}.")
    return files[0]


def _expand(source: str, choose: Chooser) -> list[InputFile]:
    if not source.strip():
        raise InputError("The name of the input is empty.")
    shown = source if len(source) <= 200 else redacted(source)[:200]
    try:
        return _listed(source, shown, choose)
    except FileNotFoundError as error:
        raise MissingFolder(f"Cannot read {shown}: its folder, bucket or archive does not exist.") from error


def _listed(source: str, shown: str, choose: Chooser) -> list[InputFile]:
    filesystem, path = patiently(lambda: filesystem_at(source), shown)
    filesystem.invalidate_cache()  # or a process that lives long would miss new files
    archive = source.partition("::")[2] if speaks(filesystem, "zip", "tar") else ""
    if speaks(filesystem, "zip"):
        check_archive(filesystem.zip, archive)
    wildcard = re.search(r"[*?\[]", path.partition("?")[0] if is_web(path) else path)
    try:  # first, because a real name may hold brackets
        details = look_up(filesystem, path, shown)
    except InputError:
        if not wildcard:
            raise
        details = None
    is_index_page = details and is_web(path) and path.endswith("/") and "html" in details.get("mimetype", "")
    if details and details["type"] == "file" and not is_index_page:
        return [InputFile(filesystem, path, posixpath.basename(bare(path)), archive)]
    is_folder = details is not None and details["type"] != "other"
    if not is_folder and not wildcard:
        raise InputError(f"No such file: {shown}")
    root = path.rstrip("/") if is_folder or not wildcard else path[: wildcard.start()].rpartition("/")[0]
    pattern = "**" if is_folder else path[len(root) :].lstrip("/")
    matches = re.compile(glob_translate(pattern)).match
    below = {
        name: bare(name)[len(bare(root)) :].lstrip("/") for name in _walk(filesystem, root, pattern.split("/"), shown)
    }
    files = [
        InputFile(filesystem, name, label, archive)
        for name, label in sorted(below.items())
        if matches(label) and not HIDDEN.search(label)
    ]
    if is_folder:
        return choose(files, source)
    if not files:
        raise EmptyInput(f"No such file: {shown}")
    return files


def _walk(filesystem: fsspec.AbstractFileSystem, folder: str, steps: list[str], shown: str) -> Iterator[str]:
    """The files that the pattern's `steps` might reach. fsspec's own walk passes over a folder that it cannot list."""
    is_deep = "**" in steps[0]
    entries: list[dict[str, Any]] = patiently(
        lambda: filesystem.ls(folder or filesystem.root_marker, detail=True), shown
    )
    if is_deep and speaks(filesystem, *_OBJECT_STORES):
        yield from (name for name in patiently(lambda: filesystem.find(folder), shown) if not name.endswith("/"))
        return
    for entry in entries:
        name = entry["name"].rstrip("/")
        own = name[len(folder) :].lstrip("/")
        if not own or HIDDEN.search(own):
            continue
        if entry["type"] == "file" or (entry.get("islink") and not filesystem.isdir(name)):
            yield name
        elif entry["type"] == "directory" and (is_deep or (len(steps) > 1 and fnmatch.fnmatchcase(own, steps[0]))):
            yield from _walk(filesystem, name, steps if is_deep else steps[1:], shown)


def with_archives_opened(files: list[InputFile], choose: Chooser) -> list[InputFile]:
    """The files, with each zip file's members in its place."""
    members = [member for file in files for member in _members(file, choose)]
    return [replace(member, n_files=len(members)) for member in members]


def _members(file: InputFile, choose: Chooser) -> list[InputFile]:
    if file.archive or not file.label.lower().endswith(".zip"):
        return [file]
    file.details()
    filesystem = patiently(lambda: _mounted(file), file.label)
    check_archive(filesystem.zip, file.label)
    names = sorted(member_names(filesystem.zip))
    if is_office_file(filesystem.zip):
        return [file]
    if len(names) == 1:
        return [file if file.suffix else replace(file, inner_name=names[0])]
    return choose([InputFile(filesystem, name, f"{file.label}/{name}", file.path) for name in names], file.label)


def _mounted(file: InputFile) -> ZipFileSystem:
    if speaks(file.filesystem, "http"):  # not every web server sends parts of a file
        return ZipFileSystem(io.BytesIO(file.filesystem.cat_file(file.path)))
    return ZipFileSystem(OpenFile(file.filesystem, file.path))
