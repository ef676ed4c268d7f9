"""One date as people write it."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from dateutil import parser, tz

# In English, German, Dutch, French, Spanish, Portuguese, Italian and the Scandinavian languages.
_MONTHS = {
    "jan": "january januar jänner januari janvier enero janeiro gennaio",
    "feb": "february februar feber februari février fevrier febrero fevereiro febbraio",
    "mar": "march märz maerz marz mrz maart mrt mars marts marzo março marco",
    "apr": "april avril abril aprile",
    "may": "may mai mei mayo maio maggio maj",
    "jun": "june juni juin junio junho giugno",
    "jul": "july juli juillet julio julho luglio",
    "aug": "august augustus augusti août aout agosto",
    "sep": "september septembre septiembre setiembre setembro settembre",
    "oct": "october oktober octobre octubre outubro ottobre",
    "nov": "november novembre noviembre novembro",
    "dec": "december dezember desember décembre decembre diciembre dezembro dicembre",
}
_MONTH_OF = {
    name[:length]: month for month, names in _MONTHS.items() for name in names.split() for length in range(3, 11)
}
del _MONTH_OF["jui"]  # juin or juillet
_WORD = re.compile(r"[^\W\d_]{3,}")
_MONTH, _DAY = f"(?:{'|'.join(_MONTHS)})", r"\d\d?(?:st|nd|rd|th|\.)?"
_UNTIL = r"(?: ?[-–—/&] ?| (?:to|and|bis|au|al?|tot) )"
# What makes a range of a date with a month's name, as in "3-5 May", "May 3-5, 2016" and "30 April - 2 May".
_RANGE_ENDS = (
    re.compile(rf"(?P<first>(?<![\d:./-]){_DAY}){_UNTIL}{_DAY}(?= ?{_MONTH})"),
    re.compile(rf"(?P<first>{_MONTH}\.? {_DAY}){_UNTIL}{_DAY}(?=,? \d{{4}})"),
    re.compile(rf"(?P<first>{_MONTH}\.?(?: {_DAY})?(?:,? \d{{4}})?){_UNTIL}(?:{_DAY} )?{_MONTH}\.?(?: {_DAY}(?!\d))?"),
)
_YEAR_SPAN = re.compile(r"(\d{4}) ?[-–—/] ?(\d\d|\d{4})")
_ISO_SPAN = re.compile(rf"(\d{{4}}-\d\d-\d\d){_UNTIL}\d{{4}}-\d\d-\d\d")
_UNCERTAIN_YEAR = re.compile(r"\[?(?:(?:circa|ca?\.?) ?)?(\d{4})\??\]?\??", re.IGNORECASE)
# Dates that name no day or month, for which the start of the year stands.
_VAGUE_YEAR = re.compile(r"FY ?(\d{4})|(\d{3}0)['’]?s|(\d{4})-00(?:-00)?", re.IGNORECASE)
# What programs write in their own way, and how others would.
_RESPELLINGS = (
    (re.compile(r"^(\d{4})M(\d\d?)$", re.IGNORECASE), r"\1-\2"),  # Stata and offices of statistics
    (re.compile(r"^(\d{4}-\d\d)-00$"), r"\1"),  # MySQL's unknown day
    (re.compile(r"^(\d\d[A-Za-z]{3}\d{4}):"), r"\1 "),  # SAS
    (re.compile(r"(?<=[\dZ])\[[\w/+-]+\]$"), ""),  # Java's name of the zone, after its offset
    (re.compile(r"(?<=[T ])(23:59:60|24:00(?::00)?(?![:\d]))"), "23:59:59"),  # both belong to the day that they end
)
_ZONE_HOURS = {
    "UTC": 0,
    "UT": 0,
    "GMT": 0,
    "Z": 0,
    "WET": 0,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
}
_CLOCK = r"(?P<clock>[T_, ]+\d\d?[:.]\d\d.*|[T_, ]+\d\d? ?[AaPp][Mm])?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/._ 年년] ?(\d\d?)(?:[-/._ 月월] ?(\d\d?))?[.月월日일]?" + _CLOCK)
_YEAR_LAST = re.compile(r"(\d\d?)[-/._ ] ?(\d\d?)[-/._ ] ?(\d{4}|\d\d)\.?" + _CLOCK)
_MONTH_AND_YEAR = re.compile(r"(\d\d?)[-/.](\d{4})")
_QUARTER = re.compile(
    r"(?P<year>\d{4})[- ]?Q(?P<quarter>[1-4])|Q(?P<quarter_first>[1-4])[-/ ]?(?P<year_last>\d{4})", re.I
)
_LONGEST_DATE = 80
_FIRST_SHORT_YEAR = 1969  # as in POSIX


def day_and_month(text: str) -> tuple[int, int] | None:
    """The two leading numbers of a date such as 01/02/2024, whose order the text does not state."""
    match = _YEAR_LAST.fullmatch(text)
    return (int(match[1]), int(match[2])) if match else None


def are_year_spans(texts: list[str]) -> bool:
    """Whether a column's "2011-12" runs from one year into the next, as its "2012-13" does, or is a December."""
    pairs = [(int(m[1]), int(m[2])) for text in texts if (m := _YEAR_SPAN.fullmatch(text)) and len(m[2]) == 2]
    return all((year + 1) % 100 == end for year, end in pairs) and any(not 1 <= end <= 12 for _, end in pairs)


def looks_like_date(text: str) -> bool:
    """Whether this is a date in any form that is not also a plain number."""
    if (
        len(text) > _LONGEST_DATE
        or not any(map(str.isdigit, text))
        or (re.fullmatch(r"[-+]?[\d.,]*", text) and text.count(".") != 2)
    ):
        return False
    return any(DateReader(day_first, is_wary=True).read(text) for day_first in (True, False))


def date_in_name(path: str) -> str:
    """The part of a file's path that gives its date, or nothing. The name counts before its folders."""
    year, month, day = r"(?:1\d|2[01])\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
    month_name = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
    patterns = (
        rf"{year}[-_./ ]\d\d?[-_./ ]\d\d?",
        rf"{year}{month}{day}",
        rf"\d\d?[-_. ]\d\d?[-_. ]{year}",
        rf"(?:\d\d?[-_. ]*)?(?<![a-z]){month_name}[-_., ]*(?:\d\d?[-_., ]+)?{year}",
        rf"{year}[-_./ ]{month_name}(?![a-z])(?:[-_./ ]\d\d?)?",
        rf"{year}[-_/ ]?q[1-4]",
        rf"{year}[-_./]{month}",
        r"(?:1[4-9]|20)\d\d",
    )
    for place in (path.rpartition("/")[2], path.rpartition(".zip/")[2], path):
        for pattern in patterns:
            if match := re.search(rf"(?<!\d){pattern}(?!\d)", place, re.IGNORECASE):
                return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", re.sub("[_/]", "-", match[0]))
    return ""


def _months_in(text: str) -> list[int]:
    return [list(_MONTHS).index(word) for word in _WORD.findall(text) if word in _MONTHS]


class _FixedCentury(parser.parserinfo):
    """dateutil would otherwise complete a two-digit year from today's date."""

    def __init__(self, complete: Callable[[int], int]) -> None:
        super().__init__(dayfirst=False)
        self._complete = complete

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if century_specified or year > 99 else self._complete(year)


@dataclass
class DateReader:
    """Reads dates, with their zones where they have any, and remembers what it had to assume.

    A wary reader is for finding out whether cells are dates at all. It takes no word for a month's name that it does
    not know, and no ranges of years, which could be those of pages.
    """

    day_first: bool | None
    pattern: str | None = None
    year_spans: bool = False
    is_wary: bool = False
    completed_years: bool = False
    unknown_zones: set[str] = field(default_factory=set)
    inexact: list[str] = field(default_factory=list)

    @cached_property
    def _parser(self) -> parser.parser:
        return parser.parser(_FixedCentury(self._complete_year))

    def read(self, text: str) -> datetime | None:
        """The date, or None if the text is not one."""
        try:
            moment = datetime.strptime(text, self.pattern) if self.pattern else self._read(text)
            moment.utcoffset()  # raises for an offset of a day or more
        except (ValueError, ArithmeticError, re.error):
            return None
        return moment

    def _read(self, text: str) -> datetime:
        if len(text) > _LONGEST_DATE:
            raise ValueError(text)
        text = unicodedata.normalize("NFKC", text)
        if start := self._start_of_span(text):
            self.inexact.append(text)
            text = start
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        for pattern, usual in _RESPELLINGS:
            text = pattern.sub(usual, text)
        if match := re.fullmatch(r"(\d{4})(\.0)?", text):
            return datetime(int(match[1]), 1, 1)
        if match := _YEAR_FIRST.fullmatch(text):
            return self._at(datetime(int(match[1]), int(match[2]), int(match[3] or 1)), match["clock"])
        if match := _YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[2]) if self.day_first else (match[2], match[1])
            year = int(match[3]) if len(match[3]) == 4 else self._complete_year(int(match[3]))
            return self._at(datetime(year, int(month), int(day)), match["clock"])
        if match := _MONTH_AND_YEAR.fullmatch(text):
            return datetime(int(match[2]), int(match[1]), 1)
        if match := _QUARTER.fullmatch(text):
            quarter = int(match["quarter"] or match["quarter_first"])
            return datetime(int(match["year"] or match["year_last"]), 3 * quarter - 2, 1)
        return self._with_month_name(text)

    def _start_of_span(self, text: str) -> str | None:
        if match := _ISO_SPAN.fullmatch(text):
            return match[1]
        if self.is_wary or text.isdigit():
            return None
        if match := _YEAR_SPAN.fullmatch(text):
            return match[1] if self.year_spans or (len(match[2]) == 4 and match[2] > match[1]) else None
        match = _UNCERTAIN_YEAR.fullmatch(text) or _VAGUE_YEAR.fullmatch(text)
        return "".join(match.groups("")) if match else None

    def _with_month_name(self, written: str) -> datetime:
        text = re.sub(r" del? |(?<=\d)er\b", " ", written)
        named = _WORD.sub(lambda word: _MONTH_OF.get(word[0].lower(), word[0]), text)
        if not self.is_wary and not _months_in(named) and len(re.findall(r"\d+", text)) > 1:
            # Between a day and a year, as in "4 Martii 1605", a word that starts like a month is one.
            named = _WORD.sub(lambda word: _MONTH_OF.get(word[0][:3].lower(), word[0]), text)
        months, text = _months_in(named), named
        for pattern in _RANGE_ENDS:
            text = pattern.sub(r"\g<first>", text, count=1)
        is_range, years = text != named, re.findall(r"\b\d{4}\b", text)
        if is_range and len(years) == 2:
            text = text[: text.index(years[0]) + 4]
        if len(_months_in(text)) != 1:
            raise ValueError(written)
        moment = self._parse(re.sub(r"(?<=\d)\. ", " ", text), datetime(4, 1, 1))
        if moment.year == 4:  # the text gave no year
            raise ValueError(written)
        if is_range:
            self.inexact.append(written)
        # The one year of "30 December - 2 January 2016" is that of its end.
        return moment.replace(year=moment.year - 1) if len(years) == 1 and months[0] > months[-1] else moment

    def _at(self, day: datetime, clock: str | None) -> datetime:
        return self._parse(re.sub(r"^(\d+)\.", r"\1:", clock.lstrip("T_, ")), day) if clock else day

    def _parse(self, text: str, default: datetime) -> datetime:
        text = re.sub(r"(GMT|UTC)(?=[-+])| \(.*\)$", "", text)  # dateutil reads GMT+1 as an hour behind
        return self._parser.parse(text, default=default, tzinfos=self._zone)

    def _zone(self, name: str | None, offset: int | None) -> tz.tzoffset:
        if offset is None and name and name not in _ZONE_HOURS:
            self.unknown_zones.add(name)
        return tz.tzoffset(name, 3600 * _ZONE_HOURS.get(name or "", 0) if offset is None else offset)

    def _complete_year(self, year: int) -> int:
        self.completed_years = True
        return _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
