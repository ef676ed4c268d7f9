"""A zip file of several files, read like a folder."""

import io
from dataclasses import replace

from fsspec.core import OpenFile
from fsspec.implementations.zip import ZipFileSystem

from dnrm.data.files.input_file import InputFile, patiently, speaks
from dnrm.data.files.listing import data_files
from dnrm.data.files.unpacking import check_archive, is_office_file, member_names


def with_archives_opened(files: list[InputFile]) -> list[InputFile]:
    """The files, with each zip file's members in its place."""
    members = [member for file in files for member in _members(file)]
    return [replace(member, n_files=len(members)) for member in members]


def _members(file: InputFile) -> list[InputFile]:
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
    return data_files([InputFile(filesystem, name, f"{file.label}/{name}", file.path) for name in names], file.label)


def _mounted(file: InputFile) -> ZipFileSystem:
    if speaks(file.filesystem, "http"):  # not every web server sends parts of a file
        return ZipFileSystem(io.BytesIO(file.filesystem.cat_file(file.path)))
    return ZipFileSystem(OpenFile(file.filesystem, file.path))
