"""CSV and its relatives, with the separator found from the content."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from dnrm.data.cells import cell_text, looks_like_number, name_key
from dnrm.data.formats.columns import TEXT_NAMES, Wanted
from dnrm.data.formats.grid import HEADER_ROWS, SAMPLE_ROWS, Grid, is_value, names_a_column
from dnrm.data.formats.quoting import ONE_COLUMN, RowSplitter, csv_rows, lines_of
from dnrm.data.limits import MAX_COLUMNS, check_columns
from dnrm.errors import InputError

Windows = Iterator[tuple[bytes, bool]]

_SEPARATORS = "\t;|, "  # on a tie the earlier wins, being the less likely inside a field
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE_BYTES = 4_000_000
_UTC_SECONDS = pa.timestamp("s", "UTC")
_PLAIN_TYPES = (pa.int64(), pa.float64(), pa.date32(), pa.timestamp("s"), _UTC_SECONDS)


def read_delimited(
    windows: Windows, separator: str | None, wanted: Wanted, label: str, may_be_plain: bool
) -> Iterator[pd.DataFrame]:
    """Read text as tables of strings or, where it `may_be_plain` and is, of numbers."""
    window, is_last = next(windows)
    if hint := re.match(rb'"?sep=([\t -~])"?[,;\t]*\n', window):  # a line for Excel
        window, separator = window[hint.end() :], separator or hint[1].decode()
    window = window.removeprefix(b"# ")  # as NumPy marks a header
    separator = _SEPARATOR_NAMES.get(separator, separator) if separator else _find_separator(window, wanted.keys)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"separator={separator!r} (--separator) must be one character, or 'tab'.")
    sample = _sample(window, separator)
    check_columns(max(map(len, sample), default=0), label)
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 1
    if separator in " \t" and _has_unnamed_row_numbers(sample):
        window = b'""' + separator.encode() + window

    header, rows_before = window[: window.find(b"\n") + 1], 0
    while may_be_plain and (numbers := _plain_numbers(window, separator)) is not None:
        yield numbers
        if is_last:
            return
        rows_before += len(numbers)
        window, is_last = next(windows)
        window = header + window
    batches = RowSplitter(separator, width, label, rows_before).batches(chain([(window, is_last)], windows))
    del window
    yield from Grid(wanted, label, is_text=True, rows_before=rows_before).tables(batches)


def has_text_header(opening: str) -> bool:
    """Whether a file of unknown kind opens like a table with a column of text."""
    cells = re.split(r"[\t;|,\n]", "\n".join(re.split(r"\n\s*", opening, maxsplit=6)[:6]))
    if not any(len(cell) < 30 and name_key(cell.strip('" ')) in TEXT_NAMES for cell in cells):  # as in most documents
        return False
    data = opening.encode()
    if (separator := _find_separator(data, frozenset())) == ONE_COLUMN:
        return False
    rows = _sample(data, separator)
    for at, row in enumerate(rows[:5]):
        are_names = len(row) > 1 and all(len(cell.split()) <= 3 and not is_value(cell) for cell in row)
        if are_names and not TEXT_NAMES.isdisjoint(map(name_key, row)):
            return sum(len(below) == 1 for below in rows[at:]) < len(rows[at:]) / 2
    return False


def _plain_numbers(data: bytes, separator: str) -> pd.DataFrame | None:
    """Read a tidy table of numbers and ISO dates in Arrow, which is many times faster. None if it is not one."""
    if separator not in (",", ";", "\t", ONE_COLUMN):
        return None
    header = [cell_text(cell) for cell in next(csv_rows(lines_of(data), separator), [])]
    if not all(header) or any(map(is_value, header)) or data.startswith(b"#"):
        return None
    layout = pyarrow.csv.ParseOptions(delimiter=separator)
    try:
        table = pyarrow.csv.read_csv(pa.BufferReader(data), parse_options=layout)
    except pa.ArrowInvalid:
        return None
    is_typed = all(column.type in _PLAIN_TYPES for column in table.columns)
    if not is_typed or table.num_columns != len(header) or table[0].null_count:  # nulls there may be empty rows
        return None
    zoned = {field.name: pa.string() for field in table.schema if field.type == _UTC_SECONDS}
    if zoned and re.search(rb":\d\d[-+]\d", data):  # Arrow would forget the offsets
        as_text = pyarrow.csv.ConvertOptions(column_types=zoned)
        table = pyarrow.csv.read_csv(pa.BufferReader(data), parse_options=layout, convert_options=as_text)
    return table.to_pandas(date_as_object=False, self_destruct=True, split_blocks=True).set_axis(header, axis=1)


def _sample(data: bytes, separator: str) -> list[list[str]]:
    rows = islice(csv_rows(lines_of(data[:_SAMPLE_BYTES]), separator), SAMPLE_ROWS)
    return [row for row in rows if "".join(row).strip()]


def _has_unnamed_row_numbers(rows: list[list[str]]) -> bool:
    """R's write.table numbers the rows, and leaves that column out of the header."""
    is_wider = len(rows) > 2 and all(len(row) == len(rows[0]) + 1 for row in rows[1:])
    return is_wider and all(row[0] == str(number) for number, row in enumerate(rows[1:], 1))


def _find_separator(data: bytes, wanted: frozenset[str]) -> str:
    """The separator that gives the most rows of equal width."""
    scores = {}
    for separator in _SEPARATORS:
        rows = _sample(data, separator)
        top = [row for row in rows[:HEADER_ROWS] if len(row) > 1]
        if not top or (separator == " " and not _is_spaced_table(rows)):
            continue
        width, count = Counter(len(row) for row in rows if len(row) > 1).most_common(1)[0]
        is_named = any(names_a_column(row[:MAX_COLUMNS], wanted) for row in top)
        if len(rows[0]) == 1 and not is_named and _is_one_column(rows[0], top, separator, wanted):
            continue
        scores[separator] = count / len(rows) + 0.5 * (is_named and len(top[0]) >= width) + 0.25 * is_named
    best = max(scores, key=scores.__getitem__, default=ONE_COLUMN)
    return best if scores.get(best, 0) >= 0.5 else ONE_COLUMN


def _is_spaced_table(rows: list[list[str]]) -> bool:
    """Spaces part columns if the rows are all numbers, or are alike in width and each has a number."""
    if all(looks_like_number(cell) for cell in rows[-1] if cell):
        return True
    widths = [len(row) - (row[-1] == "") for row in rows]
    is_even = (
        len(set(widths[1:])) == 1 and widths[0] > 1 and widths[1] - widths[0] in (0, _has_unnamed_row_numbers(rows))
    )
    has_no_other = not any(mark in cell for cell in rows[0] for mark in _SEPARATORS[:-1])
    return is_even and has_no_other and all(any(map(looks_like_number, row)) for row in rows[1:][:10])


def _is_one_column(first: list[str], split: list[list[str]], separator: str, wanted: frozenset[str]) -> bool:
    """Whether a lone first cell heads one column whose cells hold the separator, rather than being a title."""
    numbers = all(looks_like_number(separator.join(row)) for row in split) and any(map(is_value, split[0]))
    return names_a_column(first, wanted) or numbers
