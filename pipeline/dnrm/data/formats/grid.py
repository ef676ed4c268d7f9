"""Finding the table among the rows of a sheet or a delimited file: past titles, empty rows and totals."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, zip_longest
from typing import Any

import pandas as pd

from dnrm.core.notes import counted, note, some
from dnrm.data.cells import MISSING_MARKS, cell_text, looks_like_number, name_key
from dnrm.data.dates import looks_like_date
from dnrm.data.formats.columns import TEXT_NAMES, TIME_NAMES, Wanted
from dnrm.data.limits import check_cells, check_columns
from dnrm.errors import InputError

SAMPLE_ROWS = 200
HEADER_ROWS = 50  # how far down a header is looked for
_TITLE_ROWS, _NAME_WORDS = 7, 3
_BLANK = " \t\n\x1a\xa0\ufeff"
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal|totale|average|mean):?", re.IGNORECASE)
# Tools for surveys write further rows of header, of which the last holds this.
_END_OF_HEADER = re.compile(r'\{"ImportId":.*|Open-Ended Response')
_COUNTRY_CODE = re.compile("[A-Z]{2}")

Row = Sequence[Any]


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so hardly a column's name."""
    return looks_like_number(cell) or looks_like_date(cell)


def names_a_column(row: Row, wanted: frozenset[str]) -> bool:
    """Whether a cell is a wanted column's name, or a usual name for text or time."""
    names = wanted | TEXT_NAMES | TIME_NAMES
    return any(len(cell) < 200 and name_key(cell) in names for cell in map(cell_text, row))


def find_header(sample: Sequence[Row], wanted: frozenset[str]) -> tuple[int, bool]:
    """The row where the table starts, and whether it is a header rather than data."""
    rows = [[cell_text(cell) for cell in row] for row in sample]
    filled = [{position for position, cell in enumerate(row) if cell} for row in rows]
    used = [positions for positions in filled if positions]
    tail = used[len(used) // 2 :]
    body = {position for position, count in Counter(chain(*tail)).items() if count >= len(tail) / 2} or set(
        chain(*tail)
    )
    coverage = [len(positions & body) / len(body) for positions in filled[:HEADER_ROWS]]
    has_values = [any(map(is_value, row)) for row in rows[: HEADER_ROWS + 1]] + [False]
    first_data = next((i for i, share in enumerate(coverage) if share > 0.5 and has_values[i]), len(rows))

    ranks = {}
    for i, share in enumerate(coverage):
        keys = {name_key(cell[:1000]) for cell in rows[i] if cell}
        has_wanted = bool(wanted) and wanted <= keys
        is_names = share >= 0.5 and not has_values[i] and not keys <= set(MISSING_MARKS)
        is_known = is_names and names_a_column(rows[i], wanted)
        is_after_title = i > 0 and (not filled[i - 1] or rows[i - 1][0].startswith("#"))
        starts_block = is_after_title and has_values[i + 1]
        if has_wanted or is_known or (is_names and (i < first_data or (starts_block and first_data < i <= 10))):
            ranks[i] = has_wanted, is_known, share, starts_block, -i
    if ranks:
        best = max(ranks, key=ranks.__getitem__)
        if len(body) == 1 and not any(ranks[best][:2]):
            best = _name_below_title([" ".join(filter(None, row)) for row in rows], best)
        return best, True
    start = min(first_data, next((i for i, positions in enumerate(filled) if len(positions & body) > len(body) / 2), 0))
    numbered = [cell for cell in rows[start] if cell]
    return start, len(numbered) > 1 and numbered == [str(number) for number in range(len(numbered))]  # as pandas does


def _name_below_title(cells: list[str], top: int) -> int:
    """A title is as wide as a single column, so its name must stand out: short above prose, or last above numbers."""
    n_words = [len(cell.split()) for cell in cells]
    end = max(at for at, cell in enumerate(cells) if cell) + 1
    for at in range(top + 1, min(top + _TITLE_ROWS, end - 1)):
        below = [cell[:200] for cell in cells[at + 1 : end]]
        if is_value(cells[at]):
            break
        if cells[at].lower() in MISSING_MARKS or cells[at].startswith("# "):
            continue
        if is_value(below[0]) and n_words[at] < n_words[top] and sum(map(is_value, below)) > len(below) / 2:
            return at
        is_prose = sum(len(cell.split()) > _NAME_WORDS for cell in below) > len(below) / 2
        is_name = cells[at].endswith("?") or (n_words[at] <= _NAME_WORDS and cells[at][-1] not in ".!")
        is_set_apart = not cells[at - 1] or cells[at - 1].startswith("# ")
        if is_name and is_prose and is_set_apart and all(below):  # an empty cell is otherwise a missing answer
            return at
    return top


class Grid:
    """Makes tables of a file's rows, which come in batches. The first batch shows the header."""

    def __init__(self, wanted: Wanted, label: str, is_text: bool, rows_before: int = 0) -> None:
        self._wanted, self._label, self._is_text = wanted, label, is_text
        self._rows_before, self._n_kept = rows_before, rows_before
        self._header: list[str] = []
        self._columns: list[tuple[int, str]] = []
        self._short: list[int] = []
        self._n_empty = self._n_empty_inside = 0

    @property
    def last_column(self) -> str:
        return self._header[-1] or f"column{len(self._header)}"

    def tables(self, batches: Iterable[tuple[Sequence[Row], bool]]) -> Iterator[pd.DataFrame]:
        for rows, is_last in batches:
            rows = self._data_rows(rows if self._header else self._below_header(rows))
            if is_last and rows and self._n_kept > 1 and self._is_total(rows[-1]):
                rows.pop()
            table = self._table(rows) if rows else None
            del rows
            if table is not None:
                yield table
        label = self._label
        if not self._header:
            raise InputError(f"{label} is empty.")
        if short := self._short:
            note(f"{label} has {counted(len(short), 'row')} with fewer fields than the header (row {some(short)}).")
        if self._n_empty_inside:  # those at the end shift no row's number
            note(f"Skipped {counted(self._n_empty, 'empty row')} in {label}, which the row numbers do not count.")

    def _below_header(self, rows: Sequence[Row]) -> Sequence[Row]:
        first = next((at for at, row in enumerate(rows) if any(map(cell_text, row))), len(rows))
        self._rows_before += first
        if not (sample := rows[first : first + SAMPLE_ROWS + 1]):
            return []
        check_columns(max(map(len, sample)), self._label)
        start, is_header = find_header(sample, self._wanted.keys)
        if above := [text for row in sample[:start] if (text := " ".join(filter(None, map(cell_text, row))))]:
            note(f"Skipped {counted(len(above), 'row')} above the table in {self._label}: {some(above, 2)}.")
        self._header = [cell_text(cell) for cell in sample[start]] if is_header else [""] * len(sample[start])
        if not is_header:
            note(f"{self._label} has no header, so its columns are called column1, column2 and so on.")
        end = start + is_header
        marks = [any(_END_OF_HEADER.fullmatch(cell_text(cell)) for cell in row) for row in sample[end : end + 20]]
        if any(marks[:2]) and sum(marks) == 1:
            end += (n_further := marks.index(True) + 1)
            note(f"Skipped {counted(n_further, 'row')} of a survey's questions below the header of {self._label}.")
        self._rows_before += end
        return rows[first + end :]

    def _data_rows(self, rows: Sequence[Row]) -> list[Row]:
        """Drop empty rows and repeats of the header, and refuse a row that is too wide."""
        header, kept = self._header, []
        width, suspect = len(header), ("", *header[:1])
        for number, row in enumerate(rows, self._rows_before + 1):
            if len(row) != width or not row or str(row[0]).strip(_BLANK) in suspect:  # few are, so most need no more
                if row.count("") == len(row) or not any(str(cell).strip(_BLANK) for cell in row):
                    self._n_empty += len(row) == width
                    continue
                if all(cell_text(cell) == name for cell, name in zip_longest(row, header, fillvalue="")):
                    continue
                self._check_width(row, number)
            self._n_empty_inside = self._n_empty
            kept.append(row)
        self._rows_before += len(rows)
        self._n_kept += len(kept)
        return kept

    def _check_width(self, row: Row, number: int) -> None:
        width = len(self._header)
        if any(map(cell_text, row[width:])):
            raise InputError(
                f"Row {number:,} of {self._label} has {len(row)} fields where the header has {width}: {some(row, 8)}. "
                "Put quotes around any field that holds the separator, or check separator= (--separator)."
            )
        if len(row) < width:
            self._short.append(number)

    def _is_total(self, row: Row) -> bool:
        cells = [text for cell in row if (text := cell_text(cell))]
        words = [cell for cell in cells if not looks_like_number(cell)]
        if is_total := len(self._header) > 1 and len(words) == 1 and bool(_TOTAL.fullmatch(cells[0])):
            note(f"Left out the last row of {self._label}, which is marked {cells[0]!r}.")
        return is_total

    def _table(self, rows: list[Row]) -> pd.DataFrame:
        is_first = not self._columns
        names = [name or f"column{position}" for position, name in enumerate(self._header, 1)]
        chosen = self._columns or [(position, names[position]) for position in self._wanted.among(names)]
        check_cells(len(rows) * len(chosen), sum(map(len, rows)), self._label)
        cells = {position: [row[position] if position < len(row) else "" for row in rows] for position, _ in chosen}
        if is_first:  # a column with no name and no cells is only a margin
            self._columns = [
                (position, name)
                for position, name in chosen
                if self._header[position] or name in self._wanted.keys or cells[position].count("") < len(rows)
            ]
        columns = {position: self._column(cells.pop(position), name) for position, name in self._columns}
        return pd.DataFrame(columns, range(len(rows)), copy=False).set_axis([name for _, name in self._columns], axis=1)

    def _column(self, cells: list[Any], name: str) -> pd.Series:
        if "NA" in cells:  # as R writes a missing value
            others = [str(cell) for cell in cells[:100] if cell != "NA"]
            are_codes = sum(bool(_COUNTRY_CODE.fullmatch(cell)) for cell in others) > len(others) / 2
            if self._is_text or not are_codes:  # a sheet has no quotes by which to tell Namibia
                cells = ["" if cell == "NA" else cell for cell in cells]
            if self._is_text and are_codes:
                note(f'Took NA in the column {name!r} of {self._label} as missing. If it is a code, write it as "NA".')
        if not self._is_text:
            return pd.Series(cells, dtype=object)
        # Short texts take less room in Arrow. Long ones are about to be split into words, and are not copied.
        is_short = sum(map(len, cells[:100])) < 50 * len(cells[:100])
        return pd.Series(cells, dtype="string[pyarrow]" if is_short else object)
