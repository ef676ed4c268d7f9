"""Workbooks of Excel and LibreOffice, read by calamine.

It lays out every cell up to a sheet's farthest, so one stray cell could take gigabytes. Sheets are measured first.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import pandas as pd
import python_calamine

from dnrm.core.notes import note, some
from dnrm.data.cells import name_key
from dnrm.data.files.input_file import BLOCK_BYTES, DAMAGE, ZIP_MARK, Content
from dnrm.data.formats.columns import Wanted
from dnrm.data.formats.delimited import read_delimited
from dnrm.data.formats.grid import HEADER_ROWS, Grid, names_a_column
from dnrm.data.formats.registry import FORMATS
from dnrm.data.limits import check_cells, is_too_sparse
from dnrm.errors import InputError

_DOCUMENT_SUFFIXES = (".doc", ".docx", ".odt", ".ppt", ".pptx")  # which are packed as workbooks are
_ROW = re.compile(rb""" r=["'][A-Z]{0,7}(\d{1,10})""")
_COLUMN = re.compile(rb""" r=["']([A-Z]{1,7})""")
_REFERENCE = re.compile(rb"""( r=["'])([A-Z]{0,7})(\d{1,10})""")
_DIMENSION = re.compile(rb"<(\w+:)?dimension [^<>]*/>")
_BINARY_DIMENSION = re.compile(rb"\x94\x01\x10(.{16})", re.DOTALL)
_OPEN_DOCUMENT_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)")
_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,18})""")


def read_workbook(content: Content, wanted: Wanted) -> Iterator[pd.DataFrame]:
    file, sheet = content.label, wanted.sheet
    if content.file.suffix in _DOCUMENT_SUFFIXES:
        raise InputError(f"{file} is an office document, not a table. Save it as plain text.")
    if not content.head.startswith(FORMATS["excel"].magic):  # some exporters give a delimited file the suffix .xls
        return read_delimited(content, wanted)
    try:
        with content.seekable() as raw:
            book = python_calamine.CalamineWorkbook.from_filelike(
                _without_gaps(raw, file) if content.head.startswith(ZIP_MARK) else raw
            )
        names = [name for name in book.sheet_names if sheet is None or name_key(name) == name_key(sheet)]
        sheets = {
            name: rows for name in names if (rows := book.get_sheet_by_name(name, load_merged_cells=False).to_python())
        }
    except InputError:
        raise
    except BaseException as error:  # a panic of the reader's Rust is no Exception
        if (
            not isinstance(error, (python_calamine.CalamineError, OverflowError, *DAMAGE))
            and type(error).__name__ != "PanicException"
        ):
            raise
        raise InputError(f"{file} is damaged, has a password or is not a workbook: {error}") from error
    if not names:
        raise InputError(f"{file} has no sheet {sheet!r}. Its sheets are {some(book.sheet_names, 30)}.")
    chosen = _data_sheets(sheets, wanted.keys)
    if len(chosen) > 1:
        raise InputError(f"{file} has several sheets of data: {some(chosen, 30)}. Choose with sheet= (--sheet).")
    if len(sheets) > 1:
        note(f"Read the sheet {chosen[0]!r} of {file}. Choose another with sheet= (--sheet).")
    return Grid(wanted, file, is_text=False).tables([(sheets[chosen[0]] if chosen else [], True)])


def _data_sheets(sheets: dict[str, list[list[Any]]], wanted: frozenset[str]) -> list[str]:
    """The sheets that are most like a table of data, as opposed to notes."""

    def likeness(rows: list[list[Any]]) -> tuple[bool, bool, bool]:
        top = rows[:HEADER_ROWS]
        has_wanted = any(wanted <= set(map(name_key, row)) for row in top)
        n_numbers = sum(isinstance(cell, int | float) for row in top for cell in row)
        is_named = any(names_a_column(row, wanted) for row in top[:-1])
        return has_wanted, is_named or n_numbers > 2, len(rows[0]) > 1 or n_numbers > 2

    scores = {name: likeness(rows) for name, rows in sheets.items()}
    return [name for name, score in scores.items() if score == max(scores.values())]


def _without_gaps(raw: IO[bytes], label: str) -> IO[bytes]:
    """The workbook with its sheets' long runs of empty rows and columns closed up. If it cannot be, it is refused."""
    with zipfile.ZipFile(raw) as book:
        closed_up = {}
        for name in book.namelist():
            if name == "content.xml":
                _check_open_document(book, label)
            elif name.lower().endswith(".bin") and "sheet" in name.lower():
                _check_binary(book, name, label)
            elif name.lower().endswith(".xml") and "sheet" in name.lower() and (sheet := _closed_up(book, name, label)):
                closed_up[name] = sheet
        if not closed_up:
            raw.seek(0)
            return raw
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as smaller:
            for name in dict.fromkeys(book.namelist()):
                smaller.writestr(name, closed_up.get(name) or book.read(name))
    copy.seek(0)
    return copy


def _whole_tags(book: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    with book.open(name) as member:
        rest = b""
        while block := member.read(BLOCK_BYTES):
            whole, mark, last = block.rpartition(b"<")
            yield rest + whole
            rest = (mark + last)[:1000]
        yield rest


def _closed_up(book: zipfile.ZipFile, name: str, label: str) -> bytes | None:
    rows: set[bytes] = set()
    columns: set[bytes] = set()
    n_cells = 0
    for block in _whole_tags(book, name):
        rows.update(_ROW.findall(block))
        columns.update(found := _COLUMN.findall(block))
        n_cells += len(found) or block.count(b"</c>")
    row_numbers, column_numbers = {row: int(row) for row in rows}, {column: _number(column) for column in columns}
    if not is_too_sparse(max(row_numbers.values(), default=1) * max(column_numbers.values(), default=1), n_cells):
        return None
    new_rows, new_columns = _renumbered(row_numbers), _renumbered(column_numbers)
    check_cells(max(new_rows.values(), default=1) * max(new_columns.values(), default=1), n_cells, label)
    letters = {old: _letters(new) for old, new in new_columns.items()} | {b"": b""}
    sheet = _DIMENSION.sub(b"", book.read(name))
    return _REFERENCE.sub(lambda old: b"%s%s%d" % (old[1], letters.get(old[2], b"A"), new_rows.get(old[3], 1)), sheet)


def _renumbered(numbers: dict[bytes, int]) -> dict[bytes, int]:
    """Each gap shrinks to one row or column, which still parts a title from a table."""
    new, last, position = {}, 0, 0
    for name, number in sorted(numbers.items(), key=lambda item: item[1]):
        position += min(number - last, 2)
        new[name], last = position, number
    return new


def _number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _letters(number: int) -> bytes:
    return _letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""


def _check_binary(book: zipfile.ZipFile, name: str, label: str) -> None:
    with book.open(name) as member:
        if dimension := _BINARY_DIMENSION.search(member.read(1000)):
            top, bottom, left, right = struct.unpack("<4I", dimension[1])
            check_cells((bottom - top + 1) * (right - left + 1), book.getinfo(name).file_size // 10, label)


def _check_open_document(book: zipfile.ZipFile, label: str) -> None:
    row = column = height = width = n_cells = 0
    for block in _whole_tags(book, "content.xml"):
        for tag, attributes in _OPEN_DOCUMENT_TAG.findall(block):
            repeats = int(match[1]) if (match := _REPEATS.search(attributes)) else 1
            if tag == b"table":
                check_cells(height * width, n_cells, label)
                row = height = width = n_cells = 0
            elif tag == b"table-row":
                row, column = row + repeats, 0
            else:
                column += repeats
                if b"value" in attributes:
                    height, width, n_cells = row, max(width, column), n_cells + 1
    check_cells(height * width, n_cells, label)
