"""A column of times, read as a whole: one cell often settles how the others are meant."""

import re
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.cells import MISSING_MARKS, cell_text
from dnrm.data.dates import DateReader, are_year_spans, day_and_month
from dnrm.data.epochs import ONE_EPOCH, Epochs, choose_epochs, parse_step, show_time
from dnrm.data.reading import NUMERIC_TIME_FORMATS, TableReading
from dnrm.errors import InputError

# Placing rows in epochs, for documents and observations alike.

R = TypeVar("R", bound=TableReading)


@dataclass(frozen=True, eq=False)
class Timeline(Generic[R]):
    """Which input rows have a time, and their times and epochs; ``reading`` records how dates were written."""

    usable: NDArray[np.bool_]
    times: NDArray[Any]
    epoch: NDArray[np.int32]
    epochs: Epochs
    reading: R
    utc_offsets: NDArray[np.int32] | None = None  # in seconds, where any time was written with one


def under_rule_of(reading: TableReading, times: NDArray[Any], utc_offsets: NDArray[np.int32] | None) -> NDArray[Any]:
    """Local times as they are, or in UTC for a store that was made under that rule."""
    return times if reading.local_times or utc_offsets is None else times - utc_offsets.astype("timedelta64[s]")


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

    times, utc_offsets, reading = parse_times(raw, reading, None if earlier is None else earlier.is_calendar)
    times = under_rule_of(reading, times, utc_offsets)
    usable = np.isfinite(times)
    if not usable.all():
        _report_unusable(raw, usable)
        times = times[usable]
    if times.dtype.kind == "f" and (times % 1 == 0).all() and abs(times).max() < 2**53:
        times = times.astype(np.int64)
    if earlier is None:
        epochs = choose_epochs(times, reading.epoch, allow_gaps=reading.allow_gaps)
    else:
        epochs = earlier.resized(max(len(earlier), earlier.locate([times.max()])[0] + 1))
    positions = epochs.locate(times)
    epoch = positions.clip(min=-(2**31), out=positions).astype(np.int32)
    utc_offsets = utc_offsets[usable] if utc_offsets is not None and reading.local_times else None
    return Timeline(usable, times, epoch, epochs, reading, utc_offsets)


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


_NO_DATE = np.datetime64("NaT", "s")
_DAY = 86_400
_UNIX_TICKS = {"unix": 1, "unix-ms": 10**3, "unix-us": 10**6, "unix-ns": 10**9}
_EXCEL_1970 = 25_569
_DIGIT_PATTERNS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SLICE_ROWS = 500_000
_ISO = re.compile(
    r"(?P<clock>\d{4}-\d\d-\d\d(?P<time>[T ]\d\d:\d\d(?P<seconds>:\d\d)?)?)(?(seconds)(\.\d+)?)"
    r"(?(time)(?P<zone>Z|[-+]([01]\d|2[0-3])(:?[0-5]\d)?)?)",
    re.ASCII,
)
_DATE_NAME = re.compile("date|datum|fecha|day|created|published|timestamp", re.IGNORECASE)


def parse_times(
    raw: pd.Series, reading: R, want_dates: bool | None = None
) -> tuple[NDArray[Any], NDArray[np.int32] | None, R]:
    """Turn a column into ``datetime64[s]`` by the local clock or into numbers, with NaT or NaN where that fails.

    ``want_dates`` says whether numbers stand for dates; by default the epoch or else their size decides.
    With the times come their offsets from UTC in seconds, if any has one, and the reading with the order of day and
    month, if the column showed it.
    """
    if want_dates is None and (step := parse_step(reading.epoch)):
        want_dates = step[0] != "number"
    if raw.dtype.kind in "iuf":
        return _from_numbers(_as_written(raw), reading, want_dates), None, reading
    if raw.dtype.kind == "M":
        stamps = (
            pd.Series(pa.array(raw).to_pandas(date_as_object=False)) if isinstance(raw.dtype, pd.ArrowDtype) else raw
        )
        times = _to_seconds(stamps)
        offsets = _seconds_between(_to_seconds(pd.to_datetime(stamps, utc=True)), times)
    else:
        times, offsets = np.full(len(raw), _NO_DATE), np.zeros(len(raw), np.int32)
        for start in range(0, 0 if reading.date_format else len(raw), _SLICE_ROWS):
            rows = slice(start, start + _SLICE_ROWS)
            times[rows], offsets[rows] = _from_iso(raw.iloc[rows])
        if (pending := np.isnat(times)).all():
            times, offsets, reading = _from_cells(raw, reading, want_dates, among_dates=False)
        elif pending.any():
            times[pending], offsets[pending], reading = _from_cells(raw[pending], reading, want_dates, among_dates=True)
    return times, offsets if offsets.any() else None, reading


def _as_written(raw: pd.Series) -> NDArray[Any]:
    numbers = raw.to_numpy(float, na_value=np.nan) if raw.hasnans else np.asarray(raw)
    if numbers.dtype == np.float32:  # so that 0.7 does not fall short of 0.7
        codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
        numbers = distinct.astype(str).astype(float)[codes]
    return numbers.astype(np.int64, copy=False) if numbers.dtype.kind in "iu" else numbers


def _distinct_texts(raw: pd.Series) -> tuple[NDArray[np.intp], pd.Series]:
    codes, distinct = pd.factorize(raw.map(cell_text) if raw.dtype == object else raw, use_na_sentinel=False)
    return codes, pd.Series([cell_text(value) for value in distinct.tolist()], dtype=object)


def _to_seconds(dates: pd.Series) -> NDArray[Any]:
    return dates.dt.tz_localize(None).to_numpy().astype("datetime64[s]")


def _seconds_between(utc: NDArray[Any], local: NDArray[Any]) -> NDArray[np.int32]:
    return np.where(np.isnat(utc) | np.isnat(local), 0, (local - utc).astype(np.int64)).astype(np.int32)


def _from_iso(raw: pd.Series) -> tuple[NDArray[Any], NDArray[np.int32]]:
    """pandas is quick with ISO dates. What it cannot hold is left to be read one by one."""
    codes, texts = _distinct_texts(raw)
    matches = [_ISO.fullmatch(text) for text in texts]
    clocks = pd.Series([match and match["clock"] for match in matches], dtype=object)
    times = _to_seconds(pd.to_datetime(clocks, format="ISO8601", errors="coerce"))
    zones = [match and match["zone"] for match in matches]
    seconds = {zone: _zone_seconds(zone) for zone in set(zones)}
    return times[codes], np.array([seconds[zone] for zone in zones], np.int32)[codes]


def _zone_seconds(zone: str | None) -> int:
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    return (-60 if zone and zone[0] == "-" else 60) * (60 * int(digits[:2]) + int(digits[2:]))


def _from_cells(
    raw: pd.Series, reading: R, want_dates: bool | None, among_dates: bool
) -> tuple[NDArray[Any], NDArray[np.int32], R]:
    codes, texts = _distinct_texts(raw)
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    is_number, offsets = np.isfinite(numbers), np.zeros(len(texts), np.int32)
    if reading.date_format in NUMERIC_TIME_FORMATS:
        return _from_numbers(numbers[codes], reading, want_dates), offsets[codes], reading
    times = np.full(len(texts), _NO_DATE)
    is_text = ~texts.str.lower().isin(MISSING_MARKS).to_numpy() & (~is_number | bool(reading.date_format))
    times[is_text], offsets[is_text], reading = _from_texts(texts[is_text].tolist(), reading)
    if is_number.any() and not reading.date_format:
        if not among_dates and np.isnat(times).all():
            return _from_numbers(numbers[codes], reading, want_dates), offsets[codes], reading
        digits = np.floor(np.log10(np.maximum(numbers, 1)))
        for alike in (digits == count for count in np.unique(digits[is_number])):  # such as years among full dates
            if _numeric_kind(numbers[alike], reading, want_dates=True):
                times[alike] = _from_numbers(numbers[alike], reading, want_dates=True)
    return times[codes], offsets[codes], reading


def _from_texts(texts: list[str], reading: R) -> tuple[NDArray[Any], NDArray[np.int32], R]:
    if not reading.date_format:
        reading = replace(reading, day_first=_settle_day_first(texts, reading.day_first))
    reader = DateReader(reading.day_first, reading.date_format, are_year_spans(texts))
    moments = [reader.read(text) for text in texts]
    times = np.array([moment and moment.replace(tzinfo=None) for moment in moments], "datetime64[s]")
    offsets = [offset.total_seconds() if moment and (offset := moment.utcoffset()) else 0 for moment in moments]
    if reader.completed_years:
        text, time = next(((t, d) for t, d in zip(texts, times, strict=True) if d == d), (texts[0], "nothing"))
        note(
            f"Two-digit years were taken to lie between 1969 and 2068, and {text!r} was read as {show_time(time)}. "
            "If that is wrong, write the years in full or set date_format= (--date-format)."
        )
    if reader.inexact:
        note(f"Ranges and uncertain dates, such as {some(reader.inexact, 2)}, were read as the first date they name.")
    if reader.unknown_zones and not reading.local_times:
        note(f"Times in the unknown zones {some(sorted(reader.unknown_zones))} were taken as UTC.")
    return times, np.array(offsets, np.int32), reading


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


def _from_numbers(numbers: NDArray[Any], reading: TableReading, want_dates: bool | None) -> NDArray[Any]:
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
    times = _numbers_to_dates(numbers, kind)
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


def _numbers_to_dates(numbers: NDArray[Any], kind: str) -> NDArray[Any]:
    if "%" in kind:
        distinct, codes = np.unique(numbers, return_inverse=True)
        reader = DateReader(None, kind)
        return np.array([reader.read(cell_text(number)) for number in distinct.tolist()], "datetime64[s]")[codes]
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
