"""Cells as text or numbers, and columns of them, whatever type a file or a Python container gave them."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping, Set
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import regex
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.errors import InputError

MISSING_MARKS = ("", "na", "n/a", "nan", "nat", "null", "none", "<na>", "-", "–", "—", "?", ".", "..")
_SPREADSHEET_ERROR = r"#(n/a|nv|div/0!|value!|ref!|name\?|num!|null!)"
_LONGEST_NUMBER = 400
_SURROGATE = re.compile("[\ud800-\udfff]")


def _number_pattern(decimal: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    return rf"[-+]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?|inf|infinity)"


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()), re.IGNORECASE)


def name_key(name: object) -> str:
    """A column's name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\ufeff]+", "", normalized("NFKC", str(name)).casefold())


def looks_like_number(text: str) -> bool:
    """Whether this is a number with either decimal mark."""
    return _ANY_NUMBER.fullmatch(text.replace("−", "-")) is not None


def cell_text(value: object) -> str:
    """Write a cell as text in one canonical way; a missing one is empty."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        if "\r" in value:
            value = value.replace("\r\n", "\n").replace("\r", "\n")
        if not value.isascii():
            value = normalized("NFC", _SURROGATE.sub("\ufffd", value)).replace("\xa0", " ")
        return value.strip(" \t\n\0\ufeff")
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)


def as_texts(column: pd.Series) -> list[str]:
    """Write every cell as text."""
    return [cell_text(value) for value in column.tolist()]


def distinct_texts(column: pd.Series) -> tuple[NDArray[np.intp], pd.Series]:
    """Each cell's position among the column's distinct values, and those as text."""
    codes, distinct = pd.factorize(column.map(cell_text) if column.dtype == object else column, use_na_sentinel=False)
    return codes, pd.Series(as_texts(pd.Series(distinct)), dtype=object)


def holds_lists(column: pd.Series) -> bool:
    return column.dtype == object and isinstance(next(iter(column.dropna()), ""), list | tuple | np.ndarray)


def as_ids(column: pd.Series) -> pd.Series:
    """Write every cell as text. Bytes that spell no text, as in a binary key, are written in hexadecimal."""
    cells = (cell.hex() if isinstance(cell, bytes) and not _is_text(cell) else cell for cell in column.tolist())
    return pd.Series(list(map(cell_text, cells)), column.index, dtype=str)


def _is_text(cell: bytes) -> bool:
    return cell.decode(errors="surrogateescape").isprintable()


def parse_numbers(columns: dict[str, pd.Series], decimal: str | None) -> NDArray[np.float64]:
    """Read columns as a matrix, with NaN for missing cells."""
    matrix = np.empty((len(next(iter(columns.values()))), len(columns)))
    written, marks = {}, {}
    for position, (name, column) in enumerate(columns.items()):
        matrix[:, position], rows, texts = _split_typed(column)
        if len(texts):
            written[name] = position, rows, texts
            marks[name] = _decimal_mark(texts, name, decimal, bool(np.isfinite(matrix[:, position]).any()))
    shown = set(marks.values()) - {None}
    table_mark = shown.pop() if len(shown) == 1 else None
    for name, (position, rows, texts) in written.items():
        mark = marks[name] or table_mark
        if mark is None and len(doubtful := texts.filter(pc.match_substring(texts, ","))):
            raise InputError(
                f"In column {name!r}, the comma in {doubtful[0].as_py()!r} could mark decimals or thousands. "
                "Say which with decimal=',' or decimal='.' (--decimal)."
            )
        digits = pc.replace_substring_regex(texts, "[. '’]" if mark == "," else "[, '’]", "")
        matrix[rows, position] = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
    return matrix


def shows_decimal_point(text: str) -> bool:
    """Whether some number in a text has a point that cannot mark thousands."""
    return re.search(r"\.(?!\d{3}(?![\deE]))|(?<![1-9])(?<![1-9]\d)(?<![1-9]\d\d)\.|\d{4}\.", text) is not None


def check_decimal_points(columns: dict[str, pd.Series]) -> None:
    """Refuse a table from a file with semicolons whose only marks are points that could mark thousands."""
    doubtful = []
    for rows in slice(1000), slice(None):  # the first few nearly always tell
        for name, column in columns.items():
            numbers, _, texts = _split_typed(column.iloc[rows])
            marked = texts.filter(pc.match_substring_regex(texts, "[.,]"))
            is_doubtful = _matches(marked, r"[-+]?[1-9]\d{0,2}\.\d{3}")
            if (numbers[np.isfinite(numbers)] % 1).any() or not pc.all(is_doubtful, min_count=0).as_py():
                return
            doubtful += [(name, cell) for cell in marked[:1].to_pylist()]
    if doubtful:
        name, cell = doubtful[0]
        raise InputError(
            f"In column {name!r}, the point in {cell!r} could mark decimals or, as is usual in a file with "
            "semicolons, thousands. Say which with decimal='.' or decimal=',' (--decimal)."
        )


def _split_typed(column: pd.Series) -> tuple[NDArray[np.float64], NDArray[np.int64], pa.Array]:
    """The cells that are numbers already, then the rows and tidied text of those still to be read."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(np.float64, na_value=np.nan), np.empty(0, np.int64), pa.array([], pa.string())
    numbers = np.full(len(column), np.nan)
    if not isinstance(column.dtype, pd.StringDtype):
        cells = column.astype(object).to_numpy()
        typed = np.array([isinstance(cell, int | float | np.integer | np.floating) for cell in cells], bool)
        numbers[typed] = cells[typed]
        column = pd.Series(["" if known else cell_text(cell) for cell, known in zip(cells, typed, strict=True)])
    texts = pa.chunked_array(pa.array(column, pa.large_string())).combine_chunks().fill_null("")
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.replace_substring(
            pc.utf8_normalize(pc.utf8_slice_codeunits(texts, 0, _LONGEST_NUMBER), "NFKC"), "−", "-"
        )
    texts = pc.ascii_trim(texts, " \t\n\r\0")
    missing = _matches(texts, "|".join([*map(re.escape, MISSING_MARKS), _SPREADSHEET_ERROR]))
    rows = np.flatnonzero(~missing.to_numpy(zero_copy_only=False))
    return numbers, rows, texts.take(rows)


def _matches(texts: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(texts, f"^({pattern})$", ignore_case=True)


def _decimal_mark(texts: pa.Array, name: str, given: str | None, has_numbers: bool) -> str | None:
    """The one mark under which every cell is a number, or None if both would do."""
    fits = {mark: _matches(texts, _NUMBER[mark]).to_numpy(zero_copy_only=False) for mark in given or ".,"}
    possible = [mark for mark, fit in fits.items() if fit.all()]
    if possible:
        return possible[0] if len(possible) == 1 else None
    mark = max(fits, key=lambda mark: fits[mark].sum())
    others = texts.filter(pa.array(~fits[mark]))
    examples = some(others[:1000].unique().to_pylist(), 2)
    if not has_numbers and len(others) > len(texts) / 2 and not looks_like_number(others[0].as_py()):
        raise InputError(
            f"Column {name!r} holds text, such as {examples}, not numbers. "
            "Leave it out by naming the others with columns= (--columns), keep it beside the rows with id= or "
            f"metadata=, or fit it with kinds={{{name!r}: 'category'}} (--kinds)."
        )
    raise InputError(
        f"Column {name!r} holds values that are not plain numbers with {mark!r} as the decimal mark: {examples}. "
        "Correct them, check decimal= (--decimal), or name other columns with columns= (--columns)."
    )


# Normal forms of text, in a time that follows its length.

_MARK = r"[\p{M}\uff9e\uff9f]"
_STRIDE = 64
_TWO_MARKS = regex.compile(_MARK * 2)
_LONG_RUN = regex.compile(rf"({_MARK}{{{2 * _STRIDE}}}){_MARK}+")


def normalized(form: Literal["NFC", "NFKC"], text: str) -> str:
    """Normalising sorts each run of combining marks in quadratic time, so runs that no script needs are cut short."""
    if len(text) > 2 * _STRIDE and _TWO_MARKS.search(text[::_STRIDE]):
        text = _LONG_RUN.sub(r"\1", text)
    return unicodedata.normalize(form, text)


def fold(text: str, language: str | None = None) -> str:
    """Bring text to the one form in which words are compared."""
    if text.isascii() and language != "tr":
        return text.lower()
    text = normalized("NFKC", text).replace("İ", "i").replace("’", "'")
    return normalized("NFKC", (text.replace("I", "ı") if language == "tr" else text).casefold())


# Columns of values from the containers that Python users hold them in.

Column: TypeAlias = Iterable[object]
Columns: TypeAlias = pd.DataFrame | Mapping[str, Column]


def as_frame(source: object) -> pd.DataFrame | None:
    """A pandas frame, or one made of an Arrow table, a Polars frame or their like. None for anything else."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, np.ndarray) and source.dtype.names:
        return pd.DataFrame(source)
    if hasattr(source, "__arrow_c_stream__") and (hasattr(source, "columns") or hasattr(source, "schema")):
        return pa.table(source).to_pandas(integer_object_nulls=True)
    return None


def flattened(values: Column, name: str) -> pd.Series | list[object]:
    """The entries of a list, an array or a frame of one column."""
    if (frame := as_frame(values)) is not None:
        if frame.shape[1] != 1:
            raise InputError(f"{name} must be one column, not a frame of {frame.shape[1]}. Try read_corpus.")
        return frame.iloc[:, 0]
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values.to_pandas(integer_object_nulls=True)
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0]
    if isinstance(values, str | bytes | Mapping | set | frozenset) or not np.iterable(values):
        raise InputError(f"{name} must be a list with one entry per document or row, not {str(values)[:40]!r}.")
    if getattr(values, "ndim", 1) != 1:
        raise InputError(f"{name} must be a list with one entry per document or row, not a matrix.")
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        values = values.astype("datetime64[s]", copy=False)
    return pd.Series(values, copy=False) if isinstance(values, np.ndarray | pd.Series | pd.Index) else list(values)


def as_column(values: Column, n_rows: int, name: str, keys: Set[object] | None = None) -> pd.Series:
    """Check that there is one of `values` per row. Where the rows came with `keys`, a mapping is looked up by them."""
    if isinstance(values, Mapping) and keys is not None:
        if absent := [key for key in keys if key not in values]:
            raise InputError(f"The {name} lack the keys {some(absent)}.")
        values = [values[key] for key in keys]
    column = pd.Series(flattened(values, name), copy=False)
    if len(column) != n_rows:
        raise InputError(f"There are {counted(n_rows, 'row')} but {len(column):,} {name}. Give one for each row.")
    return column.reset_index(drop=True)


def note_other_order(rows: object, *columns: object) -> None:
    """Pandas would pair these by label. That is wrong after a `reset_index`, so the choice is left to the user."""
    if not isinstance(rows, pd.Series | pd.DataFrame):
        return
    for column in columns:
        if isinstance(column, Mapping):
            note_other_order(rows, *column.values())
        elif (
            isinstance(column, pd.Series | pd.DataFrame)
            and not column.index.equals(rows.index)
            and set(column.index) == set(rows.index)
        ):
            return note(
                "The columns that were given have the same index in different orders, and were paired by position. "
                "To pair them by label, put them in one frame first."
            )


def row_frame(n_rows: int, times: Column | None, ids: Column | None, keys: Set[object] | None = None) -> pd.DataFrame:
    """The columns "time" and "id", as far as they are given."""
    given = {"time": times, "id": keys if ids is None else ids}
    columns = {name: as_column(own, n_rows, name + "s", keys) for name, own in given.items() if own is not None}
    return pd.DataFrame(columns | ({"id": as_ids(columns["id"])} if "id" in columns else {}), range(n_rows))


def metadata_frame(n_rows: int, metadata: Columns | None, keys: Set[object] | None = None) -> pd.DataFrame:
    if isinstance(metadata, pd.Series):
        metadata = metadata.to_frame()
    columns = frame if (frame := as_frame(metadata)) is not None else {} if metadata is None else metadata
    if not hasattr(columns, "items"):
        raise InputError("metadata must be a frame, or a mapping from names to one value per document.")
    named = {str(name): as_column(values, n_rows, f"values of {name!r}", keys) for name, values in columns.items()}
    return pd.DataFrame(named, range(n_rows), pd.Index(list(named), dtype=str))
