"""CSV and its relatives. CleverCSV finds the separator, and the csv module or, for tidy numbers, Arrow reads them."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from dnrm.core.notes import counted, note, some
from dnrm.data.cells import cell_text, looks_like_number, name_key, shows_decimal_point
from dnrm.data.files.input_file import Content
from dnrm.data.files.origins import is_arriving, note_unfinished
from dnrm.data.files.text import MAX_RECORD_BYTES, check_record_size, split_lines, windows
from dnrm.data.formats.columns import TEXT_NAMES, Wanted
from dnrm.data.formats.grid import HEADER_ROWS, SAMPLE_ROWS, Grid, Row, is_value, names_a_column
from dnrm.data.limits import MAX_COLUMNS, check_columns
from dnrm.errors import InputError

BATCH_BYTES = 24_000_000  # about what a batch of rows takes in memory
_ROW_BYTES, _CELL_BYTES, _LINE_BYTES = 80, 30, 20
_SEPARATORS = "\t;|,"
_ONE_COLUMN = "\x1f"  # a separator that never occurs
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE_CHARACTERS = 1_000_000
_OUTLINE_CHARACTERS = 20_000
_OPENS_LIKE_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)
_UTC_SECONDS = pa.timestamp("s", "UTC")
_PLAIN_TYPES = (pa.int64(), pa.float64(), pa.date32(), pa.timestamp("s"), _UTC_SECONDS)


class _Dialect(NamedTuple):
    separator: str
    escape: str | None = None

    def rows(self, lines: Iterable[str], **rules: Any) -> Iterator[list[str]]:
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_RECORD_BYTES))
        return csv.reader(lines, delimiter=self.separator, escapechar=self.escape, skipinitialspace=True, **rules)

    def fits(self, text: str) -> bool:
        """Whether a text, which may be cut short, keeps the rules of quoting."""
        try:
            deque(self.rows(io.StringIO(text), strict=True), 0)
        except csv.Error as error:
            return "end of data" in str(error) and len(text) >= _SAMPLE_CHARACTERS
        return True

    def sample(self, text: str) -> list[list[str]]:
        """The first rows, less the empty ones."""
        rows = islice(self.rows(io.StringIO(text[:_SAMPLE_CHARACTERS])), SAMPLE_ROWS)
        return [row for row in rows if "".join(row).strip()]


class _End:
    """How a file ends."""

    has_line_end = True
    is_open = False  # its last row has been read, and more of that may yet be written

    def watching(self, texts: Iterator[str]) -> Iterator[str]:
        for text in texts:
            self.has_line_end = text.endswith("\n")
            yield text


def read_delimited(content: Content, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """Tables of strings or, where they are wanted and tidy, of numbers.

    In `attrs`, each has its `separator`. If its last row may have been cut short, the file's last column is `open`.
    """
    label, end, separator = content.label, _End(), wanted.separator
    texts = end.watching(windows(content))
    window = next(texts)
    if _OPENS_LIKE_MARKUP.match(window):
        raise InputError(f"{label} is HTML or XML, which dnrm does not read. Save the table as CSV or .xlsx.")
    if hint := re.match(r'"?sep=([\t -~])"?[,;\t]*\n', window):  # a line for Excel
        window, separator = window[hint.end() :], separator or hint[1]
    window = window.removeprefix("# ")  # as NumPy marks a header
    separator = _SEPARATOR_NAMES.get(separator, separator) if separator else None
    if separator and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"separator={separator!r} (--separator) must be one character, or 'tab'.")
    dialect = _dialect_of(window[:_SAMPLE_CHARACTERS], separator, wanted.keys)
    sample = dialect.sample(window)
    check_columns(max(map(len, sample), default=0), label)
    if dialect.separator in " \t" and _has_unnamed_row_numbers(sample):
        window = '""' + dialect.separator + window

    header, rows_before = window[: window.find("\n") + 1], 0
    while wanted.as_numbers and (numbers := _tidy_numbers(window, dialect)) is not None:
        numbers.attrs["open"] = None if window.endswith("\n") else numbers.columns[-1]
        yield numbers
        rows_before += len(numbers)
        if (following := next(texts, None)) is None:
            return
        window = header + following
    lines = chain.from_iterable(split_lines(_marked(text, dialect.separator)) for text in chain([window], texts))
    del window
    batches = _batches(lines, dialect, _usual_width(sample), label, rows_before, end)
    grid = Grid(wanted, label, is_text=True, rows_before=rows_before)
    for table in grid.tables(batches):
        ends_in_id = end.is_open and is_arriving() and name_key(grid.last_column) == wanted.id
        if ends_in_id and not table.iloc[-1, -1]:
            note(f"{label} breaks off before the id of its last row. That row is left out until it is whole.")
            table, end.is_open = table[:-1], False
        table.attrs |= {"separator": dialect.separator, "open": grid.last_column if end.is_open else None}
        yield table


def opens_with_header(opening: str) -> bool:
    """Whether a file that could be a document is a table: with a column named like text, or with several even ones."""
    top = re.split(r"\n\s*", opening.lstrip(), maxsplit=5)[:5]
    for at, line in enumerate(top):
        for dialect in (_Dialect(mark) for mark in _SEPARATORS if mark in line and len(line) < 2000):
            if not _are_names(header := next(dialect.rows([line]))):
                continue
            has_text = not TEXT_NAMES.isdisjoint(map(name_key, header))
            if not has_text and (len(header) < 3 or f"{dialect.separator} " in line):  # as in verse
                continue
            widths = [len(row) for row in dialect.sample(opening)[at + 1 :]]
            if has_text:
                return widths.count(1) <= len(widths) / 2
            if len(widths) > 2 and all(0 <= width - len(header) <= 1 for width in widths[:-1]):
                return True
    return False


def is_delimited(opening: str, wanted: Wanted) -> bool:
    """Whether a file of an unknown suffix has columns, or else one column of numbers or with a known name."""
    dialect = _dialect_of(opening, None, wanted.keys)
    rows = [[cell for cell in row if cell.strip()] for row in dialect.sample(opening)]
    if not rows or _OPENS_LIKE_MARKUP.match(opening):  # the reader says what is wrong with these
        return True
    has_columns = sum(len(row) > 1 for row in rows) > 0.75 * len(rows)
    return has_columns or names_a_column(rows[0], wanted.keys) or all(map(is_value, rows[len(rows) // 2]))


def _dialect_of(text: str, separator: str | None, wanted: frozenset[str]) -> _Dialect:
    dialect = _Dialect(separator or _separator_of(_below_title(text, wanted), wanted))
    if '\\"' in text and not dialect.fits(text) and (escaping := dialect._replace(escape="\\")).fits(text):
        return escaping
    return dialect


def _below_title(text: str, wanted: frozenset[str]) -> str:
    """From the first line that names a known column, or else from below a few lines that an empty one sets apart."""
    lines = text.split("\n", HEADER_ROWS)
    for at, line in enumerate(lines[:HEADER_ROWS]):
        cells = [cell.strip('" ') for cell in re.split(f"[{_SEPARATORS}]", line, maxsplit=MAX_COLUMNS)]
        if len(cells) > 1 and names_a_column(cells, wanted) and not any(map(is_value, cells)):
            return "\n".join(lines[at:])
    if names_a_column(lines[:1], wanted) and any(lines[1:2]):  # the one column's
        return text
    return re.sub(r'\A\s*+((?=.*[^\W\d])[^\n"]+\n){1,5}\n+(?=.+\n.)', "", text)


def _separator_of(table: str, wanted: frozenset[str]) -> str:
    """The one that the first line has, or else CleverCSV's choice. Spaces and single columns are told by the cells."""
    if _is_spaced_table(_Dialect(" ").sample(table)):
        return " "
    marks = [mark for mark in _SEPARATORS if mark in table.lstrip().partition("\n")[0]]
    separator = next(iter(marks), _ONE_COLUMN)
    if len(marks) != 1:
        import clevercsv

        found = clevercsv.Detector().detect(_outline(table), delimiters=marks or _SEPARATORS)
        separator = (found and found.delimiter) or separator
    return _ONE_COLUMN if _is_one_column(_Dialect(separator).sample(table), separator, wanted) else separator


def _outline(text: str) -> str:
    """The first rows with a letter for each stretch of prose, and a digit for each number.

    This keeps apostrophes and decimal commas from being taken for part of a dialect, and bounds the search's time.
    """
    text = re.sub(r"(?<=[\t;|])-?[\d.]++,\d++(?=[\t;|\n])", "1", text)
    text = re.sub(r'[^\t;|,"\n]++', lambda run: "1" if looks_like_number(run[0][:30]) else "a", text)
    return text if len(text) <= _OUTLINE_CHARACTERS else text[: text.rfind("\n", 0, _OUTLINE_CHARACTERS) + 1]


def _are_names(row: list[str]) -> bool:
    return len(row) > 1 and all(len(cell.split()) <= 3 for cell in row) and not any(map(is_value, row))


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0] if rows else 1


def _is_one_column(rows: list[list[str]], separator: str, wanted: frozenset[str]) -> bool:
    """Whether the separator is only part of some cells: of few, of numbers, or of those below a lone name."""
    parted = [separator.join(row) for row in rows if len(row) > 1]
    if len(parted) < len(rows) / 2 and 1 in (len(rows[0]), len(rows[-1])):
        return True
    return bool(rows) and len(rows[0]) == 1 and (names_a_column(rows[0], wanted) or all(map(looks_like_number, parted)))


def _is_spaced_table(rows: list[list[str]]) -> bool:
    """Spaces part columns if the rows are all numbers, or are alike in width and each has a number."""
    rows = [row[:-1] if row[-1] == "" else row for row in rows]
    if not rows or len(rows[-1]) < 2 or any(mark in cell for cell in rows[0] for mark in "\t;|"):
        return False
    if all(looks_like_number(cell) and not cell.endswith(",") for cell in rows[-1]):
        return len(rows[0]) > 1 or "," not in rows[0][0]
    is_even = len(set(map(len, rows))) == 1 or _has_unnamed_row_numbers(rows)
    has_numbers = len(rows) > 1 and all(any(map(looks_like_number, row)) for row in rows[1:11])
    return is_even and has_numbers and not any("," in cell for cell in rows[0])


def _has_unnamed_row_numbers(rows: list[list[str]]) -> bool:
    """R's write.table numbers the rows, and leaves that column out of the header."""
    is_wider = len(rows) > 2 and all(len(row) == len(rows[0]) + 1 for row in rows[1:])
    return is_wider and all(row[0] == str(number) for number, row in enumerate(rows[1:], 1))


def _marked(text: str, separator: str) -> str:
    """Keep what quotes say, which the csv module forgets: a lone "" is no blank line, and "NA" is no missing value."""
    if separator == _ONE_COLUMN:
        text = re.sub(r'(?m)^""$', "\0", text)
    edge = re.escape(separator) + r"\n"
    return re.sub(rf'"NA"(?<![^{edge} ]"NA")(?![^{edge}])', '"NA "', text)


def _batches(
    lines: Iterator[str], dialect: _Dialect, width: int, label: str, n_lines: int, end: _End
) -> Iterator[tuple[list[Row], bool]]:
    """The rows, some at a time, and whether they are the last. `width` is how many fields most rows have."""
    held: list[str] = []  # the lines of the row that is being read
    size = row_start = 0

    def remembered() -> Iterator[str]:
        nonlocal size
        for line in lines:
            size += len(line) + _LINE_BYTES
            if held:
                check_record_size(size - row_start, label)
            held.append(line)
            yield line + "\n"

    reader, batch, stray = dialect.rows(remembered(), strict=True), list[Row](), list[int]()
    is_in_quotes, n_short = False, 0
    while True:
        try:
            for row in reader:
                # In a tab file, quotes that reach over lines which are each a whole row belong to the text.
                if len(held) > 1 and dialect.separator == "\t" and all(line.count("\t") == width - 1 for line in held):
                    raise csv.Error
                if len(row) != width:
                    check_columns(len(row), label)
                    n_short += 1 < len(row) < width
                if size > BATCH_BYTES and batch:
                    yield batch, False
                    batch, size = [], 0
                batch.append(tuple(row))  # which the garbage collector, unlike a list, visits only once
                row_start = size = size + _ROW_BYTES + _CELL_BYTES * len(row)
                n_lines += len(held)
                held.clear()
            # Where other rows lack their last fields too, a short one shows no cut.
            is_cut = bool(batch) and len(batch[-1]) < width and n_short == (len(batch[-1]) > 1)
            end.is_open = is_in_quotes or not end.has_line_end
            if is_cut and is_arriving() and not end.has_line_end:
                note_unfinished(label, n_lines)
                batch, end.is_open = batch[:-1], False
            break
        except csv.Error as error:
            is_in_quotes = "end of data" in str(error)
            are_rows = len(held) > 1 and width > 1 and all(own.count(dialect.separator) == width - 1 for own in held)
            if is_in_quotes and is_arriving() and not end.has_line_end and not are_rows:
                note_unfinished(label, n_lines + 1)
                break
            stray.append(n_lines + 1)
            batch += _with_quotes_as_text(held, dialect.separator, width, label, stray[-1])
            row_start, n_lines = size, n_lines + len(held)
            held.clear()
    yield batch, True
    if stray:
        note(
            f"{label} has {counted(len(stray), 'row')} with a stray quote, which was taken as part of the text "
            f"(line {some(stray)})."
        )


def _with_quotes_as_text(lines: list[str], separator: str, width: int, label: str, line: int) -> list[list[str]]:
    """Lines that break the rules of quoting, as a row each, if that gives them the width of the others."""
    rows = list(_Dialect(separator).rows(lines, quoting=csv.QUOTE_NONE))
    if any(len(row) not in (0, width) for row in rows):
        raise InputError(
            f"{label} has an unbalanced quote in the row that starts on line {line:,}, or is cut short there. "
            'Inside a quoted field, a quote must be doubled ("").'
        )
    return [[cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in row] for row in rows]


def _tidy_numbers(text: str, dialect: _Dialect) -> pd.DataFrame | None:
    """Read a tidy table of numbers and ISO dates in Arrow, which is many times faster. None if it is not one."""
    first_line, _, body = text[:_SAMPLE_CHARACTERS].partition("\n")
    header = [cell_text(cell) for cell in next(dialect.rows([first_line]), [])]
    if dialect.separator not in (",", ";", "\t", _ONE_COLUMN) or text.startswith("#"):
        return None
    if not all(header) or any(map(is_value, header)):
        return None
    if dialect.separator == ";" and text.find(".", len(first_line)) >= 0 and not shows_decimal_point(body):
        return None
    data, layout = text.encode(), pyarrow.csv.ParseOptions(delimiter=dialect.separator)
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
