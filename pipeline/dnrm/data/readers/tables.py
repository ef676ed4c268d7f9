"""Telling a file's format, and reading any table, in a file or a frame, as pandas frames with plain column names."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from dnrm.data.cells import MISSING_MARKS, as_frame, as_texts, cell_text, looks_like_number, name_key, parse_numbers
from dnrm.data.epochs import EpochSetting
from dnrm.data.files.input_file import Content, InputFile, opened
from dnrm.data.files.origins import OPEN, OPEN_ID, OPEN_TIME, is_arriving, origin_of
from dnrm.data.files.text import check_is_text, opening_of
from dnrm.data.formats.columns import Wanted, get_column, plain_frame
from dnrm.data.formats.delimited import is_delimited
from dnrm.data.formats.registry import FORMAT_OF_SUFFIX, FORMATS, imported
from dnrm.data.readers.sources import Part, find_parts
from dnrm.data.reading import ObservationReading, TableReading
from dnrm.data.times import DATE_PARTS, date_parts, joined_dates
from dnrm.errors import InputError


def wanted_table(reading: TableReading, columns: Iterable[str | None], is_all: bool) -> Wanted:
    as_numbers = isinstance(reading, ObservationReading) and reading.decimal != "," and not reading.has_text
    keys, ids = frozenset(name_key(name) for name in columns if name), getattr(reading, "id", None)
    return Wanted(keys, is_all, DATE_PARTS, reading.separator, reading.sheet, as_numbers, ids and name_key(ids))


def format_of(content: Content, wanted: Wanted) -> str:
    """What the first bytes, the suffix or the first lines show. A file that shows nothing is refused."""
    if by_magic := [name for name, known in FORMATS.items() if content.head.startswith(known.magic)]:
        return by_magic[0]
    file, opening = content.file, opening_of(content)
    by_name = "uci" if file.name.lower().startswith("docword.") else FORMAT_OF_SUFFIX.get(file.suffix or ".txt")
    is_open = by_name in (None, "text") and file.suffix != ".md"  # which may well quote a reference
    for name in FORMATS if is_open else ["json"]:
        if FORMATS[name].sign and imported(FORMATS[name].sign)(opening):
            return name
    if by_name:
        return by_name
    check_is_text(content)
    if wanted.separator or is_delimited(opening, wanted):
        return "csv"
    raise InputError(
        f"{file} is not a table, nor in another format that dnrm knows. Save it as CSV or JSON, or name its format "
        f"with input_format= (--input-format): {', '.join(FORMATS)}."
    )


def read_batches(part: Part, reading: TableReading, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """The rows of a file or a frame, some at a time. No batch is empty."""
    if isinstance(part, InputFile):
        with opened(part, reading.encoding) as content:
            name = reading.input_format or format_of(content, wanted)
            yield from read_tables(content, name if FORMATS[name].holds == "table" else "csv", wanted)
    elif len(table := plain_frame(part if isinstance(part, pd.DataFrame) else part.compute())):
        yield table


def read_table(source: Any, option: str, id_column: str | None = None) -> pd.DataFrame:
    """A frame as it is, with its index, or a whole file, with numbers where a column holds nothing else.

    A file's ids stay as they are written.
    """
    if (table := as_frame(source.to_frame() if isinstance(source, pd.Series) else source)) is None:
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"{option} must be a data frame or the path of a table, not a {type(source).__name__}.")
        wanted = Wanted(frozenset([name_key(id_column)] if id_column else []))
        batches = [each for part in find_parts(source) for each in read_batches(part, TableReading(), wanted)]
        if not batches:
            raise InputError(f"{source} has no rows.")
        table = pd.concat(batches, ignore_index=True)
        table = table.apply(lambda own: own if name_key(own.name) in wanted.keys else _typed(own))
    table = table.rename(columns=cell_text)
    if len(twice := table.columns[table.columns.duplicated()]):
        raise InputError(f"{option} has several columns named {twice[0]!r}. Rename all but one.")
    return table


def _typed(column: pd.Series) -> pd.Series:
    """Codes such as 007, and numbers too long for a float, stay as they are written."""
    texts = pd.Series(as_texts(column), dtype=str)
    filled = texts[~texts.str.lower().isin(MISSING_MARKS)]
    if filled.empty or not all(map(looks_like_number, filled.unique())) or filled.str.match(r"0\d|\d{16}").any():
        return texts.mask(texts == "")
    return pd.Series(parse_numbers({str(column.name): texts}, None)[:, 0]).convert_dtypes()


def read_tables(content: Content, name: str, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """The same for an open file in this format."""
    if not content.head:
        if is_arriving():  # as a log is when it has just been begun
            return iter(())
        raise InputError(f"{content.label} is empty.")
    return filter(len, imported(FORMATS[name].reader)(content, wanted))


def origins_of(table: pd.DataFrame, part: Part, id_column: str | None, time: str | None) -> np.ndarray:
    """Those of a batch of a part's rows: see `dnrm.data.files.origins`."""
    origins = np.full(len(table), origin_of(part) if isinstance(part, InputFile) else 0)
    if isinstance(part, InputFile) and (column := table.attrs.get("open")):
        flags = {name_key(name): flag for name, flag in ((time, OPEN_TIME), (id_column, OPEN_ID)) if name}
        origins[-1] |= OPEN | flags.get(name_key(column), 0)
    return origins


def time_column(table: pd.DataFrame, name: str, epoch: EpochSetting, label: str) -> pd.Series:
    """The column of times. One of years is joined with those of months and days, if the epochs need them."""
    column = get_column(table, name, "time", label)
    return joined_dates(column, date_parts(table, column, epoch))
