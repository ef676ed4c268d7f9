"""Splitting delimited text into rows with Python's csv module, under whichever rules of quoting it was written by."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from dnrm.core.notes import counted, note, some
from dnrm.data.files import text as text_files
from dnrm.errors import InputError

ONE_COLUMN = "\x1f"  # a separator that never occurs
_LONGEST_FIELD = 2**31 - 1
_LONGEST_REPAIR = 40  # lines

Dialect = dict[str, Any]
_BACKSLASHES: Dialect = {"escapechar": "\\"}
_LITERAL: Dialect = {"quoting": csv.QUOTE_NONE}


class _Parsed(NamedTuple):
    rows: list[list[str]]
    end: int  # the first line that is in none of the rows
    is_open: bool  # whether the lines ran out inside a quote


def lines_of(data: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="ignore", newline="\n")  # a sample may end mid-letter


def csv_rows(lines: Any, separator: str, **dialect: Any) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_FIELD))
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, **dialect)


class RowSplitter:
    """Turns windows of text into rows. `width` is how many fields most rows have."""

    def __init__(self, separator: str, width: int, label: str, lines_before: int) -> None:
        self._separator, self._width, self._label, self._lines_before = separator, width, label, lines_before
        self._usual: Dialect = {}
        self._repaired: list[int] = []
        mark = re.escape(separator)
        # A quote with no end of a field beside it is inside one. So, on a second try, is one before ", ".
        self._inner_quotes = [
            re.compile(rf'(^|{mark} ?)"|"(?={closing}|$)|(""(?!{closing}|$))|(?P<inner>")', re.MULTILINE)
            for closing in (mark, f"{mark}(?! )")
        ]

    def batches(self, windows: Iterator[tuple[bytes, bool]]) -> Iterator[tuple[list[list[str]], bool]]:
        unfinished = b""
        for window, is_last in windows:
            if self._separator == ONE_COLUMN:  # a lone "" is a missing cell; as NUL it cannot pass for a blank line
                window = re.sub(rb'(?m)^""$', b"\0", window)
            rows, unfinished = self._split(unfinished + window, is_last)
            del window
            yield rows, is_last
            del rows
        if self._repaired:
            note(
                f"{self._label} has {counted(len(self._repaired), 'row')} with a stray quote, which was taken as part "
                f"of the text (line {some(self._repaired)})."
            )

    def _split(self, data: bytes, is_last: bool) -> tuple[list[list[str]], bytes]:
        """The rows, and the start of one that goes on in the next window."""
        lines = lines_of(data).readlines()

        def is_sound(parsed: _Parsed) -> bool:
            may_go_on = parsed.is_open and not is_last
            rest = sum(map(len, lines[parsed.end :])) if may_go_on else 0
            return parsed.end == len(lines) or (may_go_on and rest <= text_files.MAX_RECORD_BYTES)

        # In a tab file where every line is a whole row, an open quote must not swallow the next.
        if self._separator == "\t" and self._is_rectangular(lines) and any(line.count('"') % 2 for line in lines):
            self._usual = {} if self._quotes_fields(lines) else _LITERAL
        parsed = self._parse(lines, 0, self._usual)
        if not is_sound(parsed) and b'\\"' in data and is_sound(escaped := self._parse(lines, 0, _BACKSLASHES)):
            parsed, self._usual = escaped, _BACKSLASHES
        is_line_per_row = parsed.end == len(parsed.rows)
        if not is_sound(parsed) and is_line_per_row and self._is_rectangular(lines) and not self._quotes_fields(lines):
            self._repaired.append(self._lines_before + parsed.end + 1)
            parsed = self._parse(lines, 0, _LITERAL)
        rows = parsed.rows
        while not is_sound(parsed):
            row, end = self._repair(lines, parsed.end)
            parsed = self._parse(lines, end, self._usual)
            rows += [row, *parsed.rows]
        self._lines_before += parsed.end
        return rows, "".join(lines[parsed.end :]).encode()

    def _parse(self, lines: list[str], start: int, dialect: Dialect) -> _Parsed:
        remaining = map(lines.__getitem__, range(start, len(lines))) if start else lines
        reader, rows, n_lines = csv_rows(remaining, self._separator, strict=True, **dialect), [], 0
        try:
            for row in reader:
                rows.append(row)
                n_lines = reader.line_num
        except csv.Error as error:
            return _Parsed(rows, start + n_lines, "end of data" in str(error))
        return _Parsed(rows, start + n_lines, False)

    def _repair(self, lines: list[str], start: int) -> tuple[list[str], int]:
        """Read a row that breaks the rules, if some reading of its quotes gives it the width of the others."""
        self._repaired.append(number := self._lines_before + start + 1)
        for row, n_lines in self._readings(lines[start : start + _LONGEST_REPAIR]):
            if len(row) == self._width:
                return row, start + n_lines
        raise InputError(
            f"{self._label} has an unbalanced quote in the row that starts on line {number:,}, or is cut short there. "
            'Inside a quoted field, a quote must be doubled ("").'
        )

    def _readings(self, lines: list[str]) -> Iterator[tuple[list[str], int]]:
        literal = next(csv_rows(lines, self._separator, **_LITERAL))
        yield from self._with_quotes_doubled(lines[:1])
        if lines[0].count('"') % 2 == 0:
            yield literal, 1
        yield from self._with_quotes_doubled(lines)
        yield [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in literal], 1

    def _with_quotes_doubled(self, lines: list[str]) -> Iterator[tuple[list[str], int]]:
        for pattern in self._inner_quotes:
            doubled = (pattern.sub(lambda match: '""' if match["inner"] else match[0], line) for line in lines)
            reader = csv_rows(doubled, self._separator, strict=True)
            with contextlib.suppress(csv.Error):
                yield next(reader), reader.line_num

    def _is_rectangular(self, lines: list[str]) -> bool:
        counts = (line.count(self._separator) for line in lines if not line.isspace())
        return all(count == self._width - 1 for count in counts)

    def _quotes_fields(self, lines: list[str]) -> bool:
        """Whether most lines have a field between quotes, which shows that quotes are not just part of the text."""
        fields = (line.rstrip("\n").split(self._separator) for line in lines[:1000])
        n_quoted = sum(any(len(cell) > 1 and cell[0] == cell[-1] == '"' for cell in row) for row in fields)
        return n_quoted > min(len(lines), 1000) / 2
