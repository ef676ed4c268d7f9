"""A column of times, read as a whole and placed in epochs. One cell often settles how the others are meant."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil.relativedelta import relativedelta
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.cells import MISSING_MARKS, cell_text, distinct_texts, name_key
from dnrm.data.dates import WrittenDate, are_year_spans, day_and_month, read_by_pattern, read_date
from dnrm.data.epochs import ONE_EPOCH, Epochs, EpochSetting, choose_epochs, epochs_from, parse_step, show_time
from dnrm.data.reading import NUMERIC_TIME_FORMATS, TableReading
from dnrm.errors import InputError

R = TypeVar("R", bound=TableReading)

_MONTH_COLUMNS = ("month", "mon", "monat", "maand", "mois", "mes", "mês", "mese", "månad", "måned")
_DAY_COLUMNS = ("day", "dayofmonth", "tag", "dag", "jour", "día", "dia", "giorno")
DATE_PARTS = frozenset({*_MONTH_COLUMNS, *_DAY_COLUMNS, "quarter"})  # by `name_key`

_NO_DATE = np.datetime64("NaT", "s")
_DAY = 86_400
_UNIX_TICKS = {"unix": 1, "unix-ms": 10**3, "unix-us": 10**6, "unix-ns": 10**9}
_EXCEL_1970 = 25_569
_DIGIT_PATTERNS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SLICE_ROWS = 500_000
_ISO = re.compile(r"(\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d(:\d\d)?)?)(?(3)(\.\d+)?)(?(2)(Z|[-+]\d\d(:?\d\d)?)?)", re.ASCII)
_NUMBER = re.compile(r"-?\d*\.?\d+")
_DATE_NAME = re.compile("date|datum|fecha|day|created|published|timestamp", re.IGNORECASE)
_USUAL_YEARS = range(1969, 2026)  # as %y means them everywhere; the century of any other turns on today's date
_NEAR_YEARS = 10  # two-digit years that lie so close are of one century
_CENTURY_ADVICE = "write the years in full, or name their century in date_format= (--date-format), as in '%d/%m/19%y'"


@dataclass(frozen=True, eq=False)
class Timeline(Generic[R]):
    """Which input rows have a time, and their times and epochs; ``reading`` records how dates were written."""

    usable: NDArray[np.bool_]
    times: NDArray[Any]
    epoch: NDArray[np.int32]
    epochs: Epochs
    reading: R


def place(raw: pd.Series | None, n_rows: int, reading: R, earlier: Epochs | None = None) -> Timeline[R]:
    """Parse the times and lay epochs over them.

    With ``earlier`` epochs their boundaries are kept, more are added at the end as needed, and a row from before
    the first gets a negative position.
    """
    if raw is None:
        if earlier is not None and reading.dated:
            raise InputError("The earlier data had times, but these have none. Name them with time= (--time).")
        if earlier is None and reading.epoch not in ("auto", 1):
            raise InputError(
                f"epoch={reading.epoch!r} (--epoch) needs times, and none were found. Name them with time= (--time)."
            )
        zeros = np.zeros(n_rows, np.int64), np.zeros(n_rows, np.int32)
        return Timeline(np.ones(n_rows, bool), *zeros, ONE_EPOCH, replace(reading, dated=False))

    times, reading = _parse_times(raw, reading, None if earlier is None else earlier.is_calendar, _latest_year(earlier))
    usable = np.isfinite(times)
    if not usable.all():
        _report_unusable(raw, usable)
        times = times[usable]
    if times.dtype.kind == "f" and (times % 1 == 0).all() and abs(times).max() < 2**53:
        times = times.astype(np.int64)
    if earlier is None:
        if isinstance(reading.epoch, tuple):
            epochs = epochs_from(_boundaries(reading.epoch, times, reading), times)
        else:
            epochs = choose_epochs(times, reading.epoch, allow_gaps=reading.allow_gaps)
        if _divides_years(reading.epoch) and len(epochs) > 1 and _are_years(raw):
            note("The times are whole years, so all fall on 1 January. Use epoch='year' (--epoch), or give full dates.")
    else:
        epochs = earlier.resized(max(len(earlier), earlier.locate([times.max()])[0] + 1))
    positions = epochs.locate(times)
    epoch = positions.clip(min=-(2**31), out=positions).astype(np.int32)
    return Timeline(usable, times, epoch, epochs, reading)


def _boundaries(written: tuple[str, ...], times: NDArray[Any], reading: TableReading) -> NDArray[Any]:
    """Read them as the `times` were read. A year or an ISO date is understood under any `date_format`."""
    cells, are_dates = pd.Series(written, dtype=object), times.dtype.kind == "M"
    if are_dates:
        found, is_plain = np.full(len(cells), _NO_DATE), cells.str.fullmatch(rf"\d{{4}}|{_ISO.pattern}").to_numpy(bool)
        latest = max(date.today().year, int(times.max().astype("datetime64[Y]").astype(int)) + 1970)
        try:
            for some_cells, own in (is_plain, replace(reading, date_format=None)), (~is_plain, reading):
                found[some_cells] = _parse_times(cells[some_cells], own, True, latest)[0]
        except InputError as error:
            raise InputError(f"Cannot read epoch= (--epoch), so write its dates as in 1998-10-26. {error}") from None
    else:
        found = pd.to_numeric(cells, errors="coerce").to_numpy()
    if not (is_read := np.isfinite(found)).all():
        kind = "dates, such as 1998-10-26" if are_dates else "numbers, as the times are"
        raise InputError(f"The boundaries of epoch= (--epoch) must be {kind}. Not understood: {some(cells[~is_read])}.")
    return found


def date_parts(table: pd.DataFrame, years: pd.Series, epoch: EpochSetting) -> list[pd.Series]:
    """The columns of months and days, or of quarters, that a column of years needs for epochs shorter than a year."""
    columns = {name_key(name): column for name, column in table.items() if name_key(name) in DATE_PARTS}
    if not columns or not _divides_years(epoch) or not _are_years(years):
        return []
    month, day = ([columns[key] for key in keys if key in columns][:1] for keys in (_MONTH_COLUMNS, _DAY_COLUMNS))
    if not month:
        return [columns["quarter"]] if "quarter" in columns else []
    # A column called "day" may hold weekdays, and one called "tag" anything.
    return month + [column for column in day if _part_texts(column)[1].str.fullmatch(r"\d{0,2}").all()]


def joined_dates(years: pd.Series, parts: Sequence[pd.Series]) -> pd.Series:
    """The years with their `date_parts`, as in "2020-5-3", "2020-May" and "2020-Q2". A date ends at a missing part."""
    if not parts:
        return years
    codes, texts = _part_texts(years)
    dates = texts.to_numpy()[codes]
    is_whole = dates != ""
    for part in parts:
        codes, texts = _part_texts(part)
        is_whole &= (texts != "").to_numpy()[codes]
        texts = texts.str.replace(r"^(?=\d$)", "Q", regex=True) if name_key(part.name) == "quarter" else texts
        dates[is_whole] += ("-" + texts).to_numpy()[codes[is_whole]]
    return pd.Series(dates, years.index, dtype=object)


def _part_texts(column: pd.Series) -> tuple[NDArray[np.intp], pd.Series]:
    codes, texts = distinct_texts(column)
    return codes, texts.str.removesuffix(".0").mask(texts.str.lower().isin(MISSING_MARKS), "")


def _are_years(column: pd.Series) -> bool:
    """The first rows spare most columns of dates from being gone through."""
    return all(_part_texts(cells)[1].str.fullmatch(r"(\d{4})?").all() for cells in (column.iloc[:100], column))


def _divides_years(epoch: EpochSetting) -> bool:
    if isinstance(epoch, tuple):
        return not all(_NUMBER.fullmatch(boundary.removesuffix("-01-01")) for boundary in epoch)
    unit, width = parse_step(epoch) or ("number", 1)
    return unit != "number" and (unit != "M" or width % 12 != 0)


def _report_unusable(raw: pd.Series, usable: NDArray[np.bool_]) -> None:
    rows = np.flatnonzero(~usable)
    written = raw.iloc[rows].dropna().astype(str).str.strip()
    unreadable = written[written != ""]
    examples = f" Not understood: {some(unreadable.unique())}." if len(unreadable) else ""
    if not usable.any() or len(unreadable) > usable.sum():
        raise InputError(
            f"{len(rows):,} of {counted(len(raw), 'row')} have no usable time.{examples} Choose the column with "
            "time= (--time), or give the pattern with date_format= (--date-format), such as '%d.%m.%Y'."
        )
    note(f"Left out {counted(len(rows), 'row')} without a usable time (counting from 0: {some(rows)}).{examples}")


def _latest_year(earlier: Epochs | None) -> int:
    """The last of the hundred years in which two-digit years lie. For new data, these start near the earlier ones."""
    now = date.today().year
    if earlier is None or not earlier.is_calendar:
        return now
    first, last = (np.asarray(earlier.labels)[[0, -1]].astype("datetime64[Y]").astype(int) + 1970).tolist()
    latest = first - _NEAR_YEARS + 99
    latest = latest if latest > last else last + 50
    return min(latest, now) if last <= now else latest


def _parse_times(raw: pd.Series, reading: R, want_dates: bool | None, latest: int) -> tuple[NDArray[Any], R]:
    """Turn a column into ``datetime64[s]`` by the local clock or into numbers, with NaT or NaN where that fails.

    ``want_dates`` says whether numbers stand for dates; by default the epoch or else their size decides.
    Two-digit years end at ``latest``. The reading comes back with the order of day and month, if the column showed it.
    """
    if want_dates is None and (step := parse_step(reading.epoch)):
        want_dates = step[0] != "number"
    elif want_dates is None and isinstance(reading.epoch, tuple):
        want_dates = any(read_date(text, True, False) for text in reading.epoch if not _NUMBER.fullmatch(text)) or None
    if raw.dtype.kind in "iuf":
        return _from_numbers(_as_written(raw), reading, want_dates, latest), reading
    if raw.dtype.kind == "M":
        if isinstance(raw.dtype, pd.ArrowDtype):
            raw = pd.Series(pa.array(raw).to_pandas(date_as_object=False))
        return _to_seconds(raw), reading
    times = np.full(len(raw), _NO_DATE)
    for start in range(0, 0 if reading.date_format else len(raw), _SLICE_ROWS):
        times[start : start + _SLICE_ROWS] = _from_iso(raw.iloc[start : start + _SLICE_ROWS])
    if (pending := np.isnat(times)).all():
        return _from_cells(raw, reading, want_dates, latest, among_dates=False)
    if pending.any():
        times[pending], reading = _from_cells(raw[pending], reading, want_dates, latest, among_dates=True)
    return times, reading


def _as_written(raw: pd.Series) -> NDArray[Any]:
    numbers = raw.to_numpy(float, na_value=np.nan) if raw.hasnans else np.asarray(raw)
    if numbers.dtype == np.float32:  # so that 0.7 does not fall short of 0.7
        codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
        numbers = distinct.astype(str).astype(float)[codes]
    return numbers.astype(np.int64, copy=False) if numbers.dtype.kind in "iu" else numbers


def _to_seconds(dates: pd.Series) -> NDArray[Any]:
    return dates.dt.tz_localize(None).to_numpy().astype("datetime64[s]")


def _from_iso(raw: pd.Series) -> NDArray[Any]:
    """pandas is quick with ISO dates, once they lack their zones. What it cannot hold is read one by one."""
    codes, texts = distinct_texts(raw)
    clocks = pd.Series([match and match[1] for match in map(_ISO.fullmatch, texts)], dtype=object)
    return _to_seconds(pd.to_datetime(clocks, format="ISO8601", errors="coerce"))[codes]


def _from_cells(
    raw: pd.Series, reading: R, want_dates: bool | None, latest: int, among_dates: bool
) -> tuple[NDArray[Any], R]:
    codes, texts = distinct_texts(raw)
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    if reading.date_format in NUMERIC_TIME_FORMATS:
        return _from_numbers(numbers[codes], reading, want_dates, latest), reading
    times, is_number = np.full(len(texts), _NO_DATE), np.isfinite(numbers) & (not reading.date_format)
    is_text = ~texts.str.lower().isin(MISSING_MARKS).to_numpy() & ~is_number
    times[is_text], reading = _from_texts(texts[is_text].tolist(), reading, latest)
    if is_number.any():
        if not among_dates and np.isnat(times).all():
            return _from_numbers(numbers[codes], reading, want_dates, latest), reading
        digits = np.floor(np.log10(np.maximum(numbers, 1)))
        for alike in (digits == count for count in np.unique(digits[is_number])):  # such as years among full dates
            if _numeric_kind(numbers[alike], reading, want_dates=True):
                times[alike] = _from_numbers(numbers[alike], reading, want_dates=True, latest=latest)
    return times[codes], reading


def _from_texts(texts: list[str], reading: R, latest: int) -> tuple[NDArray[Any], R]:
    if reading.date_format:
        return _by_pattern(texts, reading.date_format, latest), reading
    day_first, year_spans = _settle_day_first(texts, reading.day_first), are_year_spans(texts)
    times = _starts(texts, [read_date(text, day_first, year_spans) for text in texts], latest, is_guess=True)
    return times, replace(reading, day_first=day_first)


def _by_pattern(texts: list[str], pattern: str, latest: int) -> NDArray[Any]:
    return _starts(texts, [read_by_pattern(text, pattern) for text in texts], latest, is_guess=False)


def _starts(texts: list[str], dates: list[WrittenDate | None], latest: int, is_guess: bool) -> NDArray[Any]:
    """When each text's date starts, with notes on what had to be assumed. A pattern's usual years need none."""
    known = {text: written for text, written in zip(texts, dates, strict=True) if written}
    starts = {text: written.start for text, written in known.items()}
    if inexact := [text for text, written in known.items() if written.is_inexact]:
        note(f"Ranges and uncertain dates, such as {some(inexact, 2)}, were read as the first date they name.")
    if short := [text for text, written in known.items() if written.lacks_century]:
        years = _full_years({starts[text].year % 100: text for text in short}, latest)
        starts |= {text: starts[text] + relativedelta(year=years[starts[text].year % 100]) for text in short}
        if told := [text for text in short if is_guess or starts[text].year not in _USUAL_YEARS]:
            note(
                f"Two-digit years were taken to lie from {latest - 99} to {latest}, and {told[0]!r} was read as "
                f"{show_time(starts[told[0]].isoformat())}. If that is wrong, {_CENTURY_ADVICE}."
            )
    return np.array([starts.get(text) for text in texts], "datetime64[s]")


def _full_years(examples: dict[int, str], end: int) -> dict[int, int]:
    """The latest year up to `end` with each pair of last digits."""
    years = {short: end - (end - short) % 100 for short in examples}
    earliest, latest = min(years.values()), max(years.values())
    if earliest + 100 - latest <= _NEAR_YEARS:
        raise InputError(
            f"The two-digit years leave the century open: {examples[latest % 100]!r} could be in {latest}, but "
            f"{examples[earliest % 100]!r} would then be after {end}. To settle it, {_CENTURY_ADVICE}."
        )
    return years


def _settle_day_first(texts: list[str], given: bool | None) -> bool | None:
    pairs = {text: pair for text in texts if (pair := day_and_month(text))}
    day_first = next((text for text, (first, second) in pairs.items() if second <= 12 < first <= 31), None)
    month_first = next((text for text, (first, second) in pairs.items() if first <= 12 < second <= 31), None)
    if day_first and month_first:
        raise InputError(
            f"The dates mix day first ({day_first!r}) with month first ({month_first!r}). Write them all one way, "
            "or name the pattern with date_format= (--date-format) to leave out those that do not fit it."
        )
    if given is not None and (contrary := month_first if given else day_first):
        flag = "--day-first" if given else "--month-first"
        raise InputError(f"The date {contrary!r} contradicts day_first={given} ({flag}).")
    if given is not None or day_first or month_first:
        return bool(given or day_first)
    if doubtful := next((text for text, pair in pairs.items() if pair[0] != pair[1] and max(pair) <= 12), None):
        raise InputError(
            f"The dates are ambiguous: {doubtful!r} could have the day or the month first. "
            "Say which with day_first=True (--day-first) or day_first=False (--month-first)."
        )
    return None


def _from_numbers(numbers: NDArray[Any], reading: TableReading, want_dates: bool | None, latest: int) -> NDArray[Any]:
    if reading.date_format == "number" or (want_dates is False and not reading.date_format):
        return numbers
    finite = numbers[np.isfinite(numbers)]
    if not len(finite):
        return numbers
    kind = reading.date_format or _numeric_kind(finite, reading, want_dates)
    if kind is None and want_dates:
        raise InputError(
            f"The times are numbers such as {show_time(finite[0])}, which are not plainly dates. Give a number as "
            "epoch= (--epoch), or say what they are with date_format= (--date-format): year, excel, unix or unix-ms."
        )
    if kind is None:
        return numbers
    times = _numbers_to_dates(numbers, kind, latest)
    if not reading.date_format and (kind == "excel" or kind in _UNIX_TICKS):
        example = _numbers_to_dates(finite[:1], kind)[0]
        note(
            f"Read the times with date_format={kind!r} (--date-format), so {show_time(finite[0])} is "
            f"{show_time(example)}. Use date_format='number' for plain numbers."
        )
    return times


def _numeric_kind(numbers: NDArray[Any], reading: TableReading, want_dates: bool | None) -> str | None:
    """What dates these numbers stand for, if any."""
    sample = numbers[:: max(1, len(numbers) // 1000)].astype(float)
    typical = float(np.median(abs(sample).clip(max=1e30)))  # or the mean of the middle two could overflow
    if (pattern := _DIGIT_PATTERNS.get(len(str(int(typical))))) and str(typical)[:2] in map(str, range(14, 22)):
        is_date = ~np.isnat(_numbers_to_dates(sample, pattern))
        if is_date.mean() >= 0.9 or (len(sample) < 10 and (~is_date).sum() == 1 < is_date.sum()):
            return pattern
    for kind, ticks in _UNIX_TICKS.items():
        if 1e8 <= typical / ticks < 2e10:
            return kind
    if 3000 < typical < 80_000 and (want_dates or _DATE_NAME.search(reading.time or "")):
        return "excel"
    return "year" if want_dates and 100 <= typical <= 3000 else None


def _numbers_to_dates(numbers: NDArray[Any], kind: str, latest: int = 0) -> NDArray[Any]:
    if "%" in kind:
        distinct, codes = np.unique(numbers, return_inverse=True)
        return _by_pattern(list(map(cell_text, distinct.tolist())), kind, latest)[codes]
    numbers = np.where(abs(numbers) < (1e6 if kind == "year" else 1e19), numbers, np.nan)
    if kind == "year":
        years = np.floor(numbers)
        starts = (years - 1970).astype("datetime64[Y]").astype("datetime64[s]")
        return starts + ((numbers - years) * 365 * _DAY).astype("timedelta64[s]")
    if kind == "excel":  # Excel counts a 29 February 1900 that never was
        seconds = np.round((numbers + (numbers < 60) - _EXCEL_1970) * _DAY)
    else:
        seconds = np.floor(numbers / _UNIX_TICKS[kind])
    return np.where(abs(seconds) < 1e15, seconds, np.nan).astype("datetime64[s]")
