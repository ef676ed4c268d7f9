"""Workbooks of Excel and LibreOffice."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import python_calamine

from dnrm.core.notes import note, some
from dnrm.data.cells import name_key
from dnrm.data.files.content import Content
from dnrm.data.files.unpacking import DAMAGE, ZIP_MARK
from dnrm.data.formats.columns import Wanted
from dnrm.data.formats.grid import HEADER_ROWS, Grid, names_a_column
from dnrm.data.formats.sheet_extents import without_gaps
from dnrm.errors import InputError


def read_workbook(content: Content, sheet: str | None, wanted: Wanted) -> Iterator[pd.DataFrame]:
    file = content.label
    try:
        with content.seekable() as raw:
            book = python_calamine.CalamineWorkbook.from_filelike(
                without_gaps(raw, file) if content.head.startswith(ZIP_MARK) else raw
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
