"""Telling the columns of a table apart: measurements, counts, categories, and labels of the rows.

Whole numbers may be any of these. They stay measurements unless their name or their ties say otherwise, since a
Gaussian fits rounded values well, and fails only where few values hold many rows.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dnrm.core.notes import note, some
from dnrm.data.cells import distinct_texts, name_key, parse_numbers
from dnrm.data.kinds import ANSWERS, MOST_LEVELS, is_missing
from dnrm.data.reading import ObservationReading
from dnrm.errors import InputError

_LEAST_ROWS, _FIRST_ROWS = 30, 1000
_MOST_RATINGS, _MOST_CODES, _MOST_WORDS = 7, 20, 100  # levels of a category that only its cells show to be one
_ROWS_PER_LEVEL = 5
_TIED_SHARE = 0.05  # of the rows, on the commonest of some counts
_MISSED_TIES = 10  # that chance would have given, from which a column that has none is a label

_ROW_NUMBERS = {"index", "rownames", "unnamed:0"}
_ID = re.compile(r"^id\b|\bid$")
_CODE = re.compile(
    r"\b(code|type|category|group|class)$"
    r"|^(zip|zipcode|postcode|fips|region|district|state|county|country|province|site|ward|occupation|party|month)$"
)
_COUNT = re.compile(r"^(n|num|number of)\b|\b(counts?|visits)$")
_MEASURE = re.compile(r"\b(age|years?|time|waiting|duration|minutes|seconds|hours|height|weight|length|temperature)\b")
_QUANTITY = re.compile(r"\W{0,3}\d[\d.,]*(e[-+]?\d+)?\s*\D{0,6}", re.IGNORECASE)  # as in "$5", "12 kg" or "4+"
_NOUNS = {"count": "counts", "category": "categories", "binary": "yes or no"}


class _Tally(NamedTuple):
    """A column of words or whole numbers, without its missing cells."""

    levels: pd.Index  # in order
    frequency: np.ndarray
    code: np.ndarray  # (row): a position in `levels`, or −1

    @property
    def is_text(self) -> bool:
        return self.levels.dtype.kind != "f"

    @property
    def has_repeats(self) -> bool:
        return self.frequency.mean() >= _ROWS_PER_LEVEL


def with_roles(
    reading: ObservationReading, cells: Mapping[str, pd.Series], times: pd.Series | None, is_open: bool, has_id: bool
) -> ObservationReading:
    """Give a kind to each column that was given none. If the choice of columns `is_open`, set labels of rows aside."""
    free = [name for name in reading.columns if name not in reading.kinds and name not in reading.censored]
    tallies = {name: _tally(cells[name], reading.decimal) for name in free}
    if is_open and len(reading.columns) > 1:
        reading = _without_labels(reading, cells, tallies, times, has_id)
    found = {
        name: _kind(name, cells[name], tally) for name, tally in tallies.items() if tally and name in reading.columns
    }
    if kinds := {name: kind for name, kind in found.items() if kind != "real"}:
        named = {noun: [name for name in kinds if kinds[name] == kind] for kind, noun in _NOUNS.items()}
        first = next(iter(kinds))
        note(
            f"Took {' and '.join(f'{some(names, 8)} as {noun}' for noun, names in named.items() if names)}. "
            f"To choose otherwise, give kinds=, as in kinds={ {first: 'real'} } (--kinds {first}=real)."
        )
    return replace(reading, kinds=reading.kinds | kinds)


def _tally(column: pd.Series, decimal: str | None) -> _Tally | None:
    """None for fractions, for too few cells to judge by, and for faulty numbers, which reading will point out."""
    try:
        for rows in slice(_FIRST_ROWS), slice(None):  # the first few nearly always show a fraction
            values = parse_numbers({"": column.iloc[rows]}, decimal)[:, 0]
            if (values[np.isfinite(values)] % 1).any():
                return None
        cells = pd.Series(values).where(np.isfinite(values))
    except InputError:
        code, texts = distinct_texts(column)
        cells = texts.mask(texts.map(is_missing)).iloc[code]
        if cells.dropna()[:_FIRST_ROWS].str.fullmatch(_QUANTITY).mean() >= 0.5:
            return None
    code, levels = pd.factorize(cells, sort=True)
    is_telling = (code >= 0).sum() >= _LEAST_ROWS and len(levels) > 1
    return _Tally(pd.Index(levels), np.bincount(code[code >= 0]), code) if is_telling else None


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _without_labels(
    reading: ObservationReading,
    cells: Mapping[str, pd.Series],
    tallies: dict[str, _Tally | None],
    times: pd.Series | None,
    has_id: bool,
) -> ObservationReading:
    """The likeliest label without gaps becomes the id, unless there is one already."""
    time, labels = None if times is None else pd.factorize(times)[0], []
    ids: list[str] = []
    for name, tally in sorted(tallies.items(), key=lambda item: not (item[1] and item[1].is_text)):
        is_unique, is_named = bool(tally and tally.frequency.max() == 1), bool(_ID.search(_words(name)))
        # A country's area is as constant as its name, so numbers are taken for a panel's id only for want of another.
        is_panel = bool(
            tally and (tally.is_text or is_named or not (has_id or ids)) and _is_once_each_time(tally, time)
        )
        if name_key(name) == "id" or is_panel or (tally and is_unique and (is_named or tally.is_text)):
            ids.append(name)
        elif is_named or _is_row_number(name, cells) or (tally and _is_label(name, tally)):
            labels.append(name)
    if len(labels + ids) == len(reading.columns):  # then whole numbers are the values after all
        labels = [name for name in labels if _is_row_number(name, cells) or _ID.search(_words(name))]
    whole = [name for name in ids if not (has_id or distinct_texts(cells[name])[1].map(is_missing).any())]
    if whole:
        reading = replace(reading, id=min(whole, key=lambda name: name_key(name) != "id"))
        note(
            f"Took the column {reading.id!r} as the id. Name another with id= (--id), or fit it with kinds= (--kinds)."
        )
    if left_out := [name for name in labels + ids if name != reading.id]:
        note(
            f"Left out the column {some(left_out, 8)}, which labels the rows. Choose columns with columns= (--columns)."
        )
    if not (columns := tuple(name for name in reading.columns if name not in labels + ids)):
        raise InputError(f"There are no columns of values, only {some(reading.columns, 30)}.")
    return replace(reading, columns=columns)


def _is_row_number(name: str, cells: Mapping[str, pd.Series]) -> bool:
    if name != "column1" or "column2" in cells:  # pandas and R leave the name of only their row numbers blank
        return name_key(name) in _ROW_NUMBERS
    return bool(distinct_texts(cells[name][:_FIRST_ROWS])[1].str.isdigit().all())


def _is_label(name: str, tally: _Tally) -> bool:
    """Whether it has too many words or codes for a category, or numbers too close together to lack ties by chance."""
    size = len(tally.levels)
    if tally.is_text:
        return size > _MOST_WORDS or (size > _MOST_CODES and not tally.has_repeats)
    if _CODE.search(_words(name)):
        return size > MOST_LEVELS or (size > _MOST_CODES and not tally.has_repeats)
    is_dense = size**2 / 2 >= _MISSED_TIES * (tally.levels[-1] - tally.levels[0])
    is_serial = np.diff(tally.levels).min() == 1  # wider steps are a design's, such as doses or depths
    return bool(tally.frequency.max() == 1 and is_dense and is_serial and not _MEASURE.search(_words(name)))


def _is_once_each_time(tally: _Tally, time: np.ndarray | None) -> bool:
    """Whether its values recur, but never at one time, where chance would have had many do so."""
    if time is None:
        return False
    is_known = (tally.code >= 0) & (time >= 0)
    code, time, size = tally.code[is_known], time[is_known], tally.frequency.sum()
    pairs, ties = ((counts * (counts - 1.0)).sum() for counts in (np.bincount(time), tally.frequency))
    is_telling = pairs * ties / (2 * size * (size - 1.0)) >= _MISSED_TIES
    return bool(is_telling and pd.Index(code * (time.max() + 1) + time).is_unique)


def _kind(name: str, column: pd.Series, tally: _Tally) -> str:
    size = len(tally.levels)
    if tally.is_text:
        is_answer = all(level.lower() in ANSWERS for level in tally.levels)
        return "binary" if is_answer else "category" if size <= _MOST_CODES or tally.frequency.mean() >= 2 else "real"
    if isinstance(column.dtype, pd.CategoricalDtype) or (_CODE.search(_words(name)) and size <= MOST_LEVELS):
        return "category"
    values, frequency = tally.levels.to_numpy(), tally.frequency
    is_countable = values[0] >= 0 and values[-1] <= 1e15
    if is_countable and _COUNT.search(_words(name)):
        return "count"
    if size == 2:  # a bare array may be two points
        return "real" if re.fullmatch(r"x?\d+", name) else "binary" if values.tolist() == [0, 1] else "category"
    if _MEASURE.search(_words(name)) and values[frequency.argmax()] != 0:
        return "real"
    if _are_codes(values, frequency) and tally.has_repeats:
        return "category"
    mean = np.average(values, weights=frequency)
    is_spread = (
        np.average((values - mean) ** 2, weights=frequency) >= 0.7 * mean
    )  # counts vary at least as Poisson's do
    is_small = is_countable and values[0] <= (3 if is_spread else 1)
    return "count" if is_small and frequency.max() > max(_TIED_SHARE * frequency.sum(), 3) else "real"


def _are_codes(values: np.ndarray, frequency: np.ndarray) -> bool:
    """Counts and measurements lie on a grid, and thin out towards their ends."""
    gaps, is_common = np.diff(values), frequency >= max(frequency.mean() / 2, _ROWS_PER_LEVEL)
    if np.mean(gaps == gaps.min()) < 0.5 and np.median(frequency) >= _ROWS_PER_LEVEL:
        return len(values) <= _MOST_WORDS
    if values[0] in (0, 1):
        is_rating = values[0] == 1 and values[-1] <= _MOST_RATINGS
        return bool(is_rating or (len(values) <= _MOST_CODES and is_common[-1]))
    are_years = values[0] >= 1500 and values[-1] <= 2100
    return bool(len(values) <= _MOST_RATINGS and is_common[0] and is_common[-1] and not are_years)
