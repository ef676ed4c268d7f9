"""Epochs: equal steps of the calendar, equal bins of a numeric time, or the stretches between a user's boundaries."""

import datetime
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.cells import cell_text
from dnrm.data.limits import MAX_EPOCHS
from dnrm.errors import InputError

Unit = Literal["s", "h", "D", "M", "number"]
Step = tuple[Unit, float]
EpochSetting = str | float | tuple[str, ...]  # a width, or boundaries as they were written

_NAMED_STEPS: dict[str, Step] = {
    "decade": ("M", 120),
    "year": ("M", 12),
    "quarter": ("M", 3),
    "month": ("M", 1),
    "week": ("D", 7),
    "day": ("D", 1),
    "hour": ("h", 1),
}
_SHORT_NAMES = {"y": "year", "q": "quarter", "m": "month", "mo": "month", "w": "week", "d": "day", "h": "hour"}
_AUTO_STEPS = ("day", "week", "month", "quarter", "year", "2y", "5y", "10y", "20y", "50y", "100y", "500y")
_AUTO_MOST_EPOCHS = 60
_AUTO_ROWS_PER_EPOCH = 20
_FEW_EPOCHS = 30  # so few that empty ones do no harm
_YEAR_ZERO = -1970 * 12  # in months; decades and centuries count from here
_FIRST_MONDAY = 4  # in days
_DAY = 86_400  # seconds
_LISTED = re.compile(r"(?:[^,]*[^\W\d]\.? \d\d?[a-z]{0,2},)?[^,]*[^,\s]")  # the comma in "March 4, 1933" parts nothing
_BIN_TOLERANCE = 1e-9  # keeps 0.3 in the bin that starts at 3 × 0.1


@dataclass(frozen=True)
class Epochs:
    """Consecutive epochs. An empty one keeps its place.

    Attributes
    ----------
    unit
        Seconds (``"s"``), hours (``"h"``), days (``"D"``) or months (``"M"``) since 1970, or ``"number"``.
    start, width
        Where the first epoch starts and how long each lasts, in that unit.
    count
        How many epochs there are.
    boundaries
        If the user gave them, where each epoch starts, with those that are yet to come. The last has no end, and
        `width` only labels a forecast beyond it.
    """

    unit: Unit
    start: float
    width: float
    count: int
    boundaries: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.count > MAX_EPOCHS:
            raise InputError(
                f"The times span {self.count:,} epochs of {self.step}, and the limit is {MAX_EPOCHS:,}. "
                "Check the earliest and latest times, or choose a longer epoch= (--epoch)."
            )

    def __len__(self) -> int:
        return self.count

    def __str__(self) -> str:
        first, last = (show_time(label) for label in self.labels[[0, -1]])
        return f"{counted(self.count, 'epoch')} of {self.step}, starting {first}" + f" to {last}" * (self.count > 1)

    @property
    def is_calendar(self) -> bool:
        """Whether times are dates rather than numbers."""
        return self.unit != "number"

    @property
    def step(self) -> str:
        """The width in words, such as "10 years"."""
        if self.boundaries:
            return "chosen lengths"
        for name, (unit, width) in _NAMED_STEPS.items():
            if name != "decade" and unit == self.unit and self.width % width == 0:
                return counted(int(self.width // width), name)
        return f"width {self.width:g}"

    @property
    def labels(self) -> NDArray[Any]:
        """Each epoch's start: ``datetime64[s]``, or numbers (``int64`` where whole)."""
        *given, last = self.boundaries or (self.start,)
        starts = np.append(given, last + self.width * np.arange(self.count, dtype=float))[: self.count]
        if self.is_calendar:
            return starts.astype(np.int64).astype(f"datetime64[{self.unit}]").astype("datetime64[s]")
        if not np.any(np.mod([*given, last, self.width], 1)) and abs(starts).max() < 2**63:
            return starts.astype(np.int64)
        return starts if self.boundaries else np.round(starts, 9 - math.floor(math.log10(self.width)))

    def locate(self, times: ArrayLike) -> NDArray[np.int64]:
        """Give each time's position: negative before the first epoch, ``len(self)`` or more after the last."""
        times = np.asarray(times)
        if self.is_calendar == (times.dtype.kind in "iuf") and times.size:
            ours, theirs = ("dates", "numbers") if self.is_calendar else ("numbers", "dates")
            raise InputError(f"The epochs are {ours}, but these times are {theirs}. Give the times as {ours}.")
        if self.boundaries:
            return np.searchsorted(self.boundaries, _ticks(times), "right") - 1
        if self.is_calendar:
            ticks = times.astype("datetime64[s]").astype(f"datetime64[{self.unit}]").astype(np.int64)
            return (ticks - int(self.start)) // int(self.width)
        bins = np.subtract(times, self.start, dtype=np.float64)
        bins /= self.width
        bins += _BIN_TOLERANCE
        return np.floor(bins.clip(-(2.0**62), 2.0**62, out=bins), out=bins).astype(np.int64)

    def resized(self, count: int) -> Self:
        """Keep the boundaries, with ``count`` epochs."""
        return replace(self, count=int(count))

    def between(self, first: int, last: int) -> Self:
        """Only the epochs from one position to another."""
        start = self.boundaries[first] if self.boundaries else self.start + first * self.width
        return replace(self, start=start, count=last - first + 1, boundaries=self.boundaries[first:])

    def to_dict(self) -> dict[str, Any]:
        """Describe the epochs in plain JSON values."""
        fields = asdict(self) | {"boundaries": list(self.boundaries)}
        return {name: value for name, value in fields.items() if value != []}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """Undo `to_dict`."""
        return replace(cls(**fields), boundaries=tuple(fields.get("boundaries", ())))


ONE_EPOCH = Epochs("number", 0, 1, 1)


def show_time(time: Any) -> str:
    """Write a time without a needless midnight or decimal point."""
    return str(time).removesuffix("T00:00:00").removesuffix(".0")


def _ticks(times: NDArray[Any]) -> NDArray[Any]:
    return times.astype("datetime64[s]").view(np.int64) if times.dtype.kind == "M" else times


def epoch_setting(epoch: Any) -> EpochSetting:
    """The ``epoch`` option in plain values. One text may list boundaries, as a flag does."""
    if isinstance(epoch, str) and re.search(r"[,;]|\d[-/]\d|\d\.\d+\.\d|[^\W\d]{3}\.? \d{4}", epoch):
        epoch = [part for part in epoch.split(";") if part.strip()] if ";" in epoch else _LISTED.findall(epoch)
    elif isinstance(epoch, datetime.date | np.datetime64):
        epoch = [epoch]
    if isinstance(epoch, str | bytes | Mapping) or not isinstance(epoch, Iterable):
        step = parse_step(width := cast(str, epoch))
        return step[1] if step and step[0] == "number" else width  # NumPy's numbers are not JSON
    if not (boundaries := tuple(map(cell_text, epoch))):
        raise InputError("epoch= (--epoch) lists no dates. Give the date on which each epoch begins.")
    return boundaries


def parse_step(epoch: EpochSetting) -> Step | None:
    """The width that a setting asks for. None stands for "auto", or for boundaries."""
    if isinstance(epoch, tuple):
        return None
    if isinstance(epoch, str):
        name = epoch.strip().lower()
        if name == "auto":
            return None
        if match := re.fullmatch(r"([1-9]\d{0,5})? ?([a-z]+?)s?", name):
            step = _NAMED_STEPS.get(_SHORT_NAMES.get(match[2], match[2]))
            if step:
                return step[0], step[1] * int(match[1] or 1)
        elif re.fullmatch(r"\d*\.?\d+(e-?\d+)?", name):
            return parse_step(float(name))
    elif isinstance(epoch, Real) and not isinstance(epoch, bool) and 0 < epoch < math.inf:
        return "number", int(epoch) if epoch % 1 == 0 else float(epoch)
    raise InputError(
        f"epoch={epoch!r} (--epoch) is not understood. Use auto, hour, day, week, month, quarter, year, "
        "a multiple such as 10y, 6m, 2w or 3d, a positive number for numeric times, or a list of the dates on which "
        "epochs begin."
    )


def epochs_from(boundaries: NDArray[Any], times: NDArray[Any]) -> Epochs:
    """The epochs that begin on `boundaries`, from the first to the last that has any of the `times`."""
    starts, first, last = np.unique(boundaries), times.min(), times.max()
    if not np.array_equal(starts, boundaries):
        note(f"Put the boundaries of epoch= (--epoch) in order, each once: {some(map(show_time, starts), 6)}.")
    if last < starts[0]:
        raise InputError(
            f"Every time lies before {show_time(starts[0])}, the first boundary of epoch= (--epoch). "
            f"They run from {show_time(first)} to {show_time(last)}."
        )
    is_calendar = times.dtype.kind == "M"
    if n_early := int((times < starts[0]).sum()):
        opening = first.astype("datetime64[D]").astype(starts.dtype) if is_calendar else first
        note(
            f"Added an epoch from {show_time(opening)} for the {counted(n_early, 'row')} from before "
            f"{show_time(starts[0])}, the first boundary of epoch= (--epoch)."
        )
        starts = np.append(opening, starts)
    ticks, ends = _ticks(starts), _ticks(np.array([first, last]))
    width = np.median(np.diff(ticks)) if len(ticks) > 1 else ends[1] - ticks[0] + 1
    width = math.ceil(width / _DAY) * _DAY if is_calendar else float(width) if np.any(ticks % 1) else math.ceil(width)
    epochs = Epochs("s" if is_calendar else "number", 0, width, 1, tuple(ticks.tolist()))
    return epochs.between(*epochs.locate([first, last]).tolist())


def choose_epochs(times: NDArray[Any], epoch: str | float, *, allow_gaps: bool = False) -> Epochs:
    """Lay epochs over ``times``, which are dates or numbers with none missing."""
    step = parse_step(epoch)
    is_calendar = times.dtype.kind == "M"
    if step and is_calendar and step[0] == "number":
        raise InputError(f"epoch={epoch!r} (--epoch) needs a unit, because the times are dates: try year, 10y or 7d.")
    if not allow_gaps:
        _refuse_strays(times, step)
    if step:
        return _cover(times.min(), times.max(), step)
    epochs = _auto_epochs(np.unique(times), len(times))
    note(f"Chose {epochs}. Set epoch= (--epoch) to change that.")
    return epochs


def _span(first: Any, last: Any, step: Step) -> tuple[float, int]:
    """The start and number of the epochs that reach from ``first`` to ``last``."""
    unit, width = step
    if unit == "number":
        if (largest := max(abs(float(first)), abs(float(last)))) > 2**52 * width:
            raise InputError(f"Times as large as {largest:g} need a longer epoch= (--epoch) than {width:g}.")
        start = math.floor(float(first) / width + _BIN_TOLERANCE) * width
        return start, math.floor((float(last) - start) / width + _BIN_TOLERANCE) + 1
    low, high = (int(time.astype(f"datetime64[{unit}]").astype(np.int64)) for time in (first, last))
    if unit == "D":  # weeks start on Monday; other runs of days have no natural start
        start = low - (low - _FIRST_MONDAY) % 7 if width % 7 == 0 else low
    else:
        start = low - (low - _YEAR_ZERO * (unit == "M")) % int(width)
    return start, (high - start) // int(width) + 1


def _cover(first: Any, last: Any, step: Step) -> Epochs:
    start, count = _span(first, last, step)
    return Epochs(step[0], start, step[1], count)


def _auto_epochs(distinct: NDArray[Any], n_rows: int) -> Epochs:
    """The shortest usual step that is no finer than the times and leaves epochs few and well filled."""
    first, last = distinct[0], distinct[-1]
    most = min(max(n_rows // _AUTO_ROWS_PER_EPOCH, 12), _AUTO_MOST_EPOCHS)
    steps = _calendar_steps(distinct) if distinct.dtype.kind == "M" else _numeric_steps(distinct)
    return _cover(first, last, next((step for step in steps if _span(first, last, step)[1] <= most), steps[-1]))


def _calendar_steps(distinct: NDArray[Any]) -> list[Step]:
    steps = [step for name in _AUTO_STEPS if (step := parse_step(name))]
    days = distinct.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    day_gaps, month_gaps = np.diff(days).astype(np.int64), np.diff(months).astype(np.int64)
    if len(days) > 1 and day_gaps.min() >= 28 and month_gaps.min() > 0:  # a monthly, yearly or slower series
        period = np.gcd.reduce(month_gaps)
        fitting = [width for unit, width in steps if unit == "M" and period % width == 0]
        finest = max(*fitting, 12 if month_gaps.min() >= 12 else 1)
        return [step for step in steps if step[0] == "M" and step[1] >= finest]
    return steps[1:] if len(days) > 1 and day_gaps.min() >= 7 else steps


def _numeric_steps(distinct: NDArray[Any]) -> list[Step]:
    if len(distinct) == 1:
        return [("number", 1)]
    gaps = np.diff(distinct)
    if (distinct % 1 == 0).all() and gaps.max() < 2**62:
        finest: float = int(np.gcd.reduce(gaps.astype(np.int64)))
    else:
        finest = float(f"{max(gaps.min(), gaps.sum() / 1000):.3g}")
    power = math.floor(math.log10(finest))
    round_widths = [digit * 10**exponent for exponent in range(power, power + 20) for digit in (1, 2, 5)]
    is_regular = np.allclose(gaps / finest, np.round(gaps / finest))
    return [("number", width) for width in [finest] * is_regular + [w for w in round_widths if w > finest]]


def _refuse_strays(times: NDArray[Any], step: Step | None) -> None:
    """Refuse a few times so far from the rest that nearly every epoch would be empty."""
    if len(times) < 3 or (step and _span(times.min(), times.max(), step)[1] <= _FEW_EPOCHS):
        return
    ticks = times.view(np.int64) if times.dtype.kind == "M" else times
    few = max(1, len(times) // 100)
    if len(times) == 3:  # the stray, if any, is the end that lies farther from the middle
        first, middle, last = np.sort(ticks)
        low, high = (middle, last) if middle - first > last - middle else (first, middle)
    else:
        low, high = np.partition(ticks, [few, len(ticks) - 1 - few])[[few, -1 - few]]
    spread = float(high) - float(low)
    if times.dtype.kind == "M":
        year = 365.25 * 86400
        reach = max(3 * spread, 40 * year if len(times) >= 20 else 150 * year)
    else:
        reach = max(10 * spread, 100 * step[1] if step else 100)
    is_stray = (ticks < low - reach) | (ticks > high + reach)
    if is_stray.any():
        strays, bulk = times[is_stray], times[~is_stray]
        raise InputError(
            f"The times lie between {show_time(bulk.min())} and {show_time(bulk.max())}, apart from "
            f"{counted(len(strays), 'stray one')} far away: {some(map(show_time, np.unique(strays)))}. "
            "Nearly every epoch would be empty. Correct or remove the strays, "
            "or keep them with allow_gaps=True (--allow-gaps)."
        )
