"""Finding columns by name, or by what they hold."""

import difflib
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dnrm.core.notes import note, some
from dnrm.data.cells import MISSING_MARKS, as_texts, cell_text, holds_lists, looks_like_number, name_key
from dnrm.data.dates import looks_like_date
from dnrm.errors import InputError

_TEXT_NAMES = """text texts fulltext body content abstract article document speech transcript message tweet comment
    review paragraph tokens texte texto testo tekst"""
_TIME_NAMES = """date dates time year yr timestamp datetime epoch period created createdat createdutc published
    publishedat pubdate publicationdate publicationyear pubyear datum jahr fecha año année"""
TEXT_NAMES, TIME_NAMES = frozenset(_TEXT_NAMES.split()), frozenset(_TIME_NAMES.split())
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1000
_YEAR_NAME = re.compile("year|jahr|jaar|año|année", re.IGNORECASE)
_PROSE_WORDS = 4
_CLOCK_ONLY = re.compile(r"\d\d?:\d\d[\d:.]* ?([ap]m)?", re.IGNORECASE)


class Wanted(NamedTuple):
    """What the options say of the table that is to be read.

    Attributes
    ----------
    keys
        The `name_key` of each column that they name, which helps a reader to find the header.
    is_all
        Those columns, and any of the `optional` ones, are all that is needed, so a reader may leave others out.
    as_numbers
        No column must stay as it is written, so a reader may take 007 for 7.
    id
        The `name_key` of the column of ids.
    """

    keys: frozenset[str] = frozenset()
    is_all: bool = False
    optional: frozenset[str] = frozenset()
    separator: str | None = None
    sheet: str | None = None
    as_numbers: bool = False
    id: str | None = None

    def among(self, names: Sequence[str]) -> list[int]:
        """The positions of the columns to read. If a wanted one is missing, all are, for the message's sake."""
        keys = list(map(name_key, names))
        is_enough = self.is_all and self.keys <= set(keys)
        return [position for position, key in enumerate(keys) if not is_enough or key in self.keys | self.optional]


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with texts as its column names, and with an index that means something turned into columns."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("index")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    return frame.set_axis([cell_text(name) for name in frame.columns], axis=1)


def has_column(table: pd.DataFrame, name: str) -> bool:
    """Whether some column goes by this name."""
    return name_key(name) in map(name_key, table.columns)


def get_column(table: pd.DataFrame, name: str, option: str, label: str) -> pd.Series:
    """The column that an option names."""
    names = list(table.columns)
    matches = [position for position, other in enumerate(names) if other == name] or [
        position for position, other in enumerate(names) if name_key(other) == name_key(name)
    ]
    if len(matches) == 1:
        return table.iloc[:, matches[0]]
    if matches:
        raise InputError(f"{label} has {len(matches)} columns named {name!r}. Rename all but one.")
    if fields := [other for other in names if name_key(other).startswith(name_key(name) + ".")]:
        raise InputError(
            f"In {label}, {name!r} is a nested object. Name one of its fields with {option}= (--{option}): "
            f"{some(fields, 8)}."
        )
    nearest = difflib.get_close_matches(name, [other[:200] for other in names], 1)
    raise InputError(
        f"{label} has no column {name!r} for {option}= (--{option}). "
        + (f"Did you mean {nearest[0]!r}? " if nearest else "")
        + f"Its columns are {some(names, 30)}."
    )


def detect_text(table: pd.DataFrame, taken: set[str], label: str) -> str:
    """The one column of prose, leaving aside those whose `name_key` is ``taken``."""
    samples = _samples(table, taken)
    if plain := [name for name in samples if name_key(name) == "text"]:
        return plain[0]
    worded = {
        name: cells
        for name, cells in samples.items()
        if cells and not _mostly(looks_like_number, cells) and not _mostly(looks_like_date, cells)
    }
    candidates = [name for name, cells in worded.items() if name_key(name) in TEXT_NAMES or _is_prose(cells)]
    lists = {name for name, column in table.items() if name in candidates and holds_lists(column)}
    candidates = [name for name in candidates if name not in lists or name_key(name) in TEXT_NAMES] or candidates
    if not candidates and len(worded) == 1 and any(" " in cell for cells in worded.values() for cell in cells):
        candidates = list(worded)
    if len(candidates) == 1:
        return candidates[0]
    found = f"several columns of text: {some(candidates, 30)}" if candidates else "no plain column of text"
    hint = "" if worded else " To cluster numbers, use read_observations (dnrm mixture)."
    raise InputError(
        f"{label} has {found}. Choose with text= (--text). Its columns are {some(table.columns, 30)}.{hint}"
    )


def detect_time(
    table: pd.DataFrame, taken: set[str], label: str, names: frozenset[str] = TIME_NAMES, find_years: bool = False
) -> str | None:
    """The one column that holds dates or has one of these ``names``, if there is any.

    Failing that, and with `find_years`, one such as "fiscal_year" serves.
    """
    samples = _samples(table, taken)
    named = [
        name for name, cells in samples.items() if _is_named_as_time(name, names) and not _mostly(_is_clock, cells)
    ]
    candidates = [name for name, cells in samples.items() if name in named or _mostly(looks_like_date, cells)]
    # A column that is mostly empty, such as the date of a withdrawal, would leave most rows out.
    sparse = [name for name in candidates if len(samples[name]) < len(_sampled_rows(table)) / 2]
    years = [name for name, cells in samples.items() if find_years and _holds_years(name, cells) and name not in sparse]
    if chosen := [name for name in candidates if name not in sparse] or years:
        if len(chosen) == 1 and candidates != chosen:
            note(f"Took the column {chosen[0]!r} of {label} as the time. Choose another with time= (--time).")
        candidates = chosen
    elif len(sparse) == 1 and not any(as_texts(get_column(table, sparse[0], "time", label))):
        raise InputError(
            f"The column {sparse[0]!r} of {label} is empty. Choose another with time= (--time), or use time='none' for "
            "one epoch."
        )
    elif len(sparse) == 1 and name_key(sparse[0]) not in names:
        raise InputError(
            f"The only dates in {label} are in {sparse[0]!r}, which is mostly empty. Choose it or another column with "
            "time= (--time), or use time='none' for one epoch."
        )
    if len(candidates) > 1:
        raise InputError(
            f"{label} has several columns of times: {some(candidates, 30)}. Choose with time= (--time), "
            "or use time='none' for one epoch."
        )
    return candidates[0] if candidates else None


def _samples(table: pd.DataFrame, taken: set[str]) -> dict[str, list[str]]:
    """Each free column's filled cells, from rows spread over the table."""
    return {
        name: [cell[:_SAMPLE_CHARACTERS] for cell in as_texts(column) if cell.lower() not in MISSING_MARKS]
        for name, column in _sampled_rows(table).items()
        if name_key(name) not in taken
    }


def _sampled_rows(table: pd.DataFrame) -> pd.DataFrame:
    """A fixed stride could fall in step with rows that take turns, so the rows are drawn."""
    if len(table) < 2 * _SAMPLE_ROWS:
        return table
    return table.iloc[np.sort(np.random.default_rng(0).choice(len(table), _SAMPLE_ROWS, replace=False))]


def _holds_years(name: str, cells: list[str]) -> bool:
    is_named = _YEAR_NAME.search(name) and not re.search("birth|born|death|geburt", name, re.IGNORECASE)
    return bool(is_named) and _mostly(lambda cell: bool(re.fullmatch(r"(1\d|20)\d\d", cell)), cells)


def _mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    return sum(map(test, cells)) > len(cells) / 2


def _is_clock(cell: str) -> bool:
    return _CLOCK_ONLY.fullmatch(cell) is not None


def _is_named_as_time(name: str, names: frozenset[str]) -> bool:
    return name_key(name) in names or not {"date", "timestamp"}.isdisjoint(re.split(r"[\W_]+", name.lower()))


def _is_prose(cells: list[str]) -> bool:
    # Chinese and Japanese have a word about every second character.
    n_words = sum(len(cell.split()) + len(re.findall("[\u3040-\u9fff]", cell)) / 2 for cell in cells)
    return n_words >= _PROSE_WORDS * len(cells)
