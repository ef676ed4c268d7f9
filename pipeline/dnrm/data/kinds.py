"""The kinds of columns that a mixture takes, their cells as numbers, and what is odd about those.

In a *table* of numbers, a category is its level's position, and NaN is a cell whose value is not known. After the
columns come two more for each censored one, with its bounds. They are equal where the value is known.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dnrm.core.checks import one_of
from dnrm.core.notes import counted, note, some
from dnrm.data.cells import MISSING_MARKS, as_texts, name_key, parse_numbers
from dnrm.data.reading import ObservationReading
from dnrm.errors import InputError
from nrm_kernels.mixture.likelihoods.kinds import KINDS, ColumnKind

MOST_LEVELS = 1000
_NO_LEVEL = set(MISSING_MARKS) - {"none"}  # which is an answer
ANSWERS = dict.fromkeys(["no", "n", "false", "f", "0"], "no") | dict.fromkeys(["yes", "y", "true", "t", "1"], "yes")
_WILD_RANGES = 20.0  # how many times the range of a column's central 90% a wild value lies from its median
WILD_DEVIATIONS = 66.0  # which is this many standard deviations of a Gaussian
_LEAST_ROWS, _SAMPLE_ROWS = 10, 100_000


def checked_kinds(kinds: Mapping[str, str] | None) -> dict[str, str]:
    if not isinstance(kinds, Mapping | None):
        raise InputError(f"kinds= (--kinds) must be a dict such as {{'visits': 'count'}}, not {kinds!r}.")
    return {str(name): one_of(f"The kind of {name!r}", kind, ("real", *KINDS)) for name, kind in (kinds or {}).items()}


def checked_censoring(censored: Mapping[str, Sequence[str]] | None) -> dict[str, list[str]]:
    pairs = censored.values() if isinstance(censored, Mapping) else () if censored is None else [censored, None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 and all(map(np.isscalar, pair)) for pair in pairs):
        raise InputError(
            "censored= (--censored) must name the two columns of each column's bounds, "
            f"as in {{'dose': ('dose_low', 'dose_high')}}, not {str(censored)[:100]}."
        )
    return {str(name): [str(column) for column in pair] for name, pair in (censored or {}).items()}


def value_columns(available: Iterable[str], reading: ObservationReading) -> tuple[str, ...]:
    """The columns that have no other use. A censored one takes the place of its bounds."""
    used = {name_key(name) for name in (reading.time, reading.id, *reading.metadata) if name}
    used -= set(map(name_key, reading.kinds))
    owners = {name_key(column): name for name, pair in reading.censored.items() for column in (name, *pair)}
    return tuple(dict.fromkeys(owners.get(name_key(name), name) for name in available if name_key(name) not in used))


def with_columns(reading: ObservationReading, columns: tuple[str, ...]) -> ObservationReading:
    """The reading of these columns, with `kinds` and `censored` spelling their names as they do."""

    def spelt(name: str, option: str) -> str:
        found = [column for column in columns if column == name or name_key(column) in (name_key(name), f"x{name}")]
        if not found:
            raise InputError(f"{option}= (--{option}) names {name!r}, but the columns are {some(columns, 30)}.")
        return name if name in found else found[0]

    kinds = {spelt(name, "kinds"): kind for name, kind in reading.kinds.items()}
    censored = {spelt(name, "censored"): pair for name, pair in reading.censored.items()}
    if others := [name for name in censored if kinds.get(name, "real") != "real"]:
        raise InputError(f"Only real columns can be censored, and {others[0]!r} is a {kinds[others[0]]} column.")
    return replace(reading, columns=columns, kinds=kinds, censored=censored)


def to_table(cells: Mapping[str, pd.Series], reading: ObservationReading) -> tuple[np.ndarray, ObservationReading]:
    """The table of numbers, and the reading with its levels. A censored column, or its bounds, may be absent."""
    n_rows, levels = len(next(iter(cells.values()))), dict(reading.levels)
    names = [name for name in reading.columns if not reading.has_levels(name)] + list(reading.bound_columns)
    numeric = {name: cells[name] for name in names if name in cells}
    parsed = parse_numbers(numeric, reading.decimal) if numeric else np.empty((n_rows, 0))
    if tuple(numeric) == reading.columns and not reading.censored:
        table = parsed
    else:
        numbers, blank = dict(zip(numeric, parsed.T, strict=True)), np.full(n_rows, np.nan)
        table = np.column_stack([numbers.get(name, blank) for name in (*reading.columns, *reading.bound_columns)])
    for at, name in enumerate(reading.columns):
        if reading.has_levels(name):
            table[:, at], levels[name] = _positions(cells[name], name, reading.kind(name), levels.get(name))
        elif reading.kind(name) != "real":
            _check_numbers(table[:, at], name, KINDS[reading.kind(name)])
    for name, bounds in zip(reading.censored, bound_pairs(table, reading), strict=True):
        _settle_bounds(table[:, reading.columns.index(name)], bounds, name)
    return table, replace(reading, levels=levels)


def to_frame(table: np.ndarray, reading: ObservationReading) -> pd.DataFrame:
    """Undo `to_table`."""
    columns: dict[str, object] = dict(zip((*reading.columns, *reading.bound_columns), table.T, strict=True))
    for name, levels in reading.levels.items():
        codes = np.nan_to_num(table[:, reading.columns.index(name)], nan=-1).astype(int)
        columns[name] = pd.Categorical.from_codes(codes, pd.Index(levels))
    return pd.DataFrame(columns)


def bound_pairs(table: np.ndarray, reading: ObservationReading) -> list[np.ndarray]:
    """For each censored column, a view (row, 2) of its bounds."""
    return [table[:, at : at + 2] for at in range(len(reading.columns), table.shape[1], 2)]


def stand_ins(table: np.ndarray, reading: ObservationReading, position: int) -> np.ndarray:
    """A column with each censored cell at the middle of its finite bounds. Only missing cells are not finite."""
    name = reading.columns[position]
    if name not in reading.censored:
        return table[:, position]
    bounds = bound_pairs(table, reading)[list(reading.censored).index(name)]
    low, high = np.where(np.isfinite(bounds), bounds, bounds[:, ::-1]).T
    return np.where(np.isfinite(low), low / 2 + np.where(np.isfinite(low), high, 0) / 2, np.nan)


def _check_numbers(column: np.ndarray, name: str, kind: ColumnKind) -> None:
    known = np.flatnonzero(np.isfinite(column))
    if kind.accepts and len(rows := known[~kind.accepts(column[known])]):
        raise InputError(
            f"Column {name!r} is to hold {kind.values}, but has {some(column[rows])} (in rows {some(rows)}, counting "
            "from 0). Correct them, or fit it as 'real'."
        )


def _positions(column: pd.Series, name: str, kind: str, levels: list[str] | None) -> tuple[np.ndarray, list[str]]:
    """Each cell's position among the levels, which are found here unless an earlier fit has fixed them.

    A level that it has not seen is infinite, which `usable_rows` takes as missing without leaving the row out.
    """
    codes, distinct = pd.factorize(pd.Series(as_texts(column)) if column.dtype == object else column)
    texts = [None if is_missing(text, kind) else text for text in as_texts(pd.Series(distinct))]
    if kind == "binary":
        if others := [text for text in texts if text and text.lower() not in ANSWERS]:
            raise InputError(
                f"Column {name!r} is to hold yes or no, true or false, or 1 or 0, but has {some(others)}. "
                "Correct them, or fit it as 'category'."
            )
        texts, levels = [text and ANSWERS[text.lower()] for text in texts], ["no", "yes"]
    elif levels is None:
        levels = _ordered({text for text in texts if text}, column, name)
    places = {level: at for at, level in enumerate(levels)}
    if unknown := [at for at, text in enumerate(texts) if text and text not in places]:
        note(
            f"Column {name!r} has levels that the fit has not seen: {some(texts[at] for at in unknown)}. They count as "
            f"missing, in {counted(int(np.isin(codes, unknown).sum()), 'row')}. Only a new fit can include them."
        )
    return np.array([places.get(text, np.inf) if text else np.nan for text in (*texts, None)], float)[codes], levels


def is_missing(text: str, kind: str = "category") -> bool:
    """The readers have removed R's NA, so one that is left among categories is a code."""
    return text.lower() in _NO_LEVEL and (text != "NA" or kind == "binary")


def _ordered(found: set[str], column: pd.Series, name: str) -> list[str]:
    if isinstance(column.dtype, pd.CategoricalDtype):  # its unused levels may come with an update
        levels = [text for text in dict.fromkeys(as_texts(column.cat.categories.to_series())) if not is_missing(text)]
    else:
        levels = sorted(found)
        numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
        levels = [levels[at] for at in np.argsort(numbers.to_numpy(float), kind="stable")]
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"Column {name!r} has {len(levels):,} levels, and a category may have {MOST_LEVELS:,}. "
            "Join the rare ones, or keep it beside the rows with id= or metadata=."
        )
    return levels


def _settle_bounds(values: np.ndarray, bounds: np.ndarray, name: str) -> None:
    """A blank bound is no bound. Where both are blank, the column's own value serves, if there is one."""
    is_exact = np.isnan(bounds).all(axis=1) & np.isfinite(values)
    bounds[is_exact] = values[is_exact, np.newaxis]
    bounds[:] = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds)
    low, high = bounds.T
    if len(rows := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))):
        raise InputError(
            f"No value of {name!r} lies between its bounds in {counted(len(rows), 'row')} (counting from 0: "
            f"{some(rows)}), such as from {low[rows[0]]:g} to {high[rows[0]]:g}. The lower bound comes first."
        )
    values[:] = np.where(low == high, low, np.nan)


# What a user should be told about a table of numbers before it is fitted.


def usable_rows(table: np.ndarray, reading: ObservationReading, is_first: bool) -> np.ndarray:
    """Which rows have every value. If missing ones are to be kept, all do, and infinite values become missing."""
    complete, faulty = np.ones(len(table), bool), []
    for at, name in enumerate(reading.columns):
        is_known = np.isfinite(stand_ins(table, reading, at))
        if reading.has_levels(name):
            is_known = ~np.isnan(table[:, at])
            table[np.isinf(table[:, at]), at] = np.nan
        if not is_known.any() and (is_first or reading.missing == "drop"):
            raise InputError(f"Column {name!r} has no finite value. Leave it out with columns= (--columns).")
        if reading.missing == "keep" and len(rows := np.flatnonzero(np.isinf(table[:, at]))):
            note(f"Took the infinite values of {name!r} as missing (rows {some(rows)}, counting from 0).")
            table[rows, at] = np.nan
        if reading.missing == "drop" and not is_known.all():
            complete &= is_known
            faulty.append(name)
    if faulty:
        rows = np.flatnonzero(~complete)
        note(
            f"Left out {counted(len(rows), 'row')} with a missing or infinite value in {some(faulty, 8)} "
            f"(counting from 0: {some(rows)}). To fit such rows too, use missing='keep' (--missing keep)."
        )
    return complete


def inspect_columns(table: np.ndarray, reading: ObservationReading, rows: np.ndarray, ids: np.ndarray | None) -> None:
    """Refuse constant columns, and point out wild values."""
    wild = {}
    for at, name in enumerate(reading.columns):
        if reading.has_levels(name):
            continue
        column = stand_ins(table, reading, at)
        known = column[np.isfinite(column)]
        if reading.kind(name) == "real" and name not in reading.censored and len(known) and (known == known[0]).all():
            raise InputError(
                f"Column {name!r} is constant (always {known[0]:g}), so it has no density. "
                "Leave it out by naming the others with columns= (--columns)."
            )
        wild[name] = np.flatnonzero(wild_cells(column))
    note_wild(wild, rows, ids)


def wild_cells(column: np.ndarray) -> np.ndarray:
    """Which values lie so far from the bulk that they would set the column's scale on their own."""
    sample = column[:: len(column) // _SAMPLE_ROWS + 1]
    sample = sample[np.isfinite(sample)]
    if len(sample) >= _LEAST_ROWS:
        for values in sample, np.unique(sample):  # the second for a column that is nearly all one value
            low, high = np.quantile(values, 0.05, method="higher"), np.quantile(values, 0.95, method="lower")
            if low < high:
                middle, reach = np.median(values), _WILD_RANGES * (float(high) - float(low))
                return (column < float(middle) - reach) | (column > float(middle) + reach)
    return np.zeros(len(column), bool)


def note_wild(wild: dict[str, np.ndarray], rows: np.ndarray, ids: Sequence[object] | np.ndarray | None) -> None:
    """`wild` has positions for each column, `rows` their numbers in the input, and `ids` those numbers' ids."""
    if names := [name for name, positions in wild.items() if len(positions)]:
        found = rows[np.unique(np.concatenate([wild[name] for name in names]))]
        named = "" if ids is None else f"; by id: {some((ids[row] for row in found), 8)}"
        note(
            f"Found {counted(len(found), 'row')} far outside all the others in {some(names, 8)} (counting from 0: "
            f"{some(found, 8)}{named}). Such a row is fitted, usually as a cluster of its own, but does not set the "
            "scale. Check for a typing error or a code for missing data, or take logarithms of a very skewed column."
        )
