"""One date as people write it. A time counts by its own clock, so any zone is ignored."""

import functools
import re
import unicodedata
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import dateutil.parser

_LANGUAGES = ("en", "da", "de", "es", "fr", "it", "nb", "nl", "pt", "sv")
_MONTH_NAMES = "january february march april may june july august september october november december"
_WEEKDAY_NAMES = "monday tuesday wednesday thursday friday saturday sunday"
_MONTHS = [name[:3] for name in _MONTH_NAMES.split()]
_LONGEST_DATE = 80
_WORD = re.compile(r"[^\W\d_]{2,}")

_MONTH, _DAY = f"(?:{'|'.join(_MONTHS)})", r"\d\d?(?:st|nd|rd|th|er|\.)?"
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
    (re.compile(r"(?<=[\dZ])\[[\w/+-]+\]$| \(.*\)$"), ""),  # the zone's name, as Java and JavaScript add it
    (re.compile(r"(?<=[T ])(23:59:60|24:00(?::00)?(?![:\d]))"), "23:59:59"),  # both belong to the day that they end
    (re.compile(r"^(\d{4})(\.0)?$"), r"\1-1"),
    (re.compile(r"^(\d\d?)[-/.](\d{4})$"), r"\2-\1"),
    (re.compile(r"^(Q[1-4])[-/ ]?(\d{4})$", re.IGNORECASE), r"\2\1"),
)
_CLOCK = r"(?P<clock>[T_, ]+\d\d?[:.]\d\d.*|[T_, ]+\d\d? ?[AaPp][Mm])?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/._ 年년] ?(\d\d?)(?:[-/._ 月월] ?(\d\d?))?[.月월日일]?" + _CLOCK)
_YEAR_LAST = re.compile(r"(\d\d?)[-/._ ] ?(\d\d?)[-/._ ] ?(\d{4}|\d\d)\.?" + _CLOCK)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)


class WrittenDate(NamedTuple):
    """A date, and what its text left open. Without a century, only the last two digits of the year count."""

    start: datetime
    is_inexact: bool = False
    lacks_century: bool = False


def read_date(text: str, day_first: bool | None, year_spans: bool = False, wary: bool = False) -> WrittenDate | None:
    """The date, or None if the text is not one. With `year_spans`, "2011-12" is no December.

    Be `wary` to find out whether cells are dates at all: no unknown word is then a month, and no range of numbers,
    which could be one of pages, is one of years.
    """
    if len(text) > _LONGEST_DATE:
        return None
    text = unicodedata.normalize("NFKC", text)
    first = _start_of_span(text, year_spans, wary)
    text = first or text
    with suppress(ValueError):
        return WrittenDate(datetime.fromisoformat(text).replace(tzinfo=None), bool(first))
    for pattern, usual in _RESPELLINGS:
        text = pattern.sub(usual, text)
    try:
        date = _in_figures(text, day_first) or _in_words(text, wary)
    except (ValueError, ArithmeticError):
        return None
    return date._replace(is_inexact=True) if date and first else date


def read_by_pattern(text: str, pattern: str) -> WrittenDate | None:
    """As `strptime` reads it, except that "18%y" also names the century of a year that is written with two digits."""
    with suppress(ValueError, re.error):
        lacks_century = re.search(r"(?<!\d\d)%y|%x", pattern) is not None
        return WrittenDate(datetime.strptime(text, pattern).replace(tzinfo=None), lacks_century=lacks_century)
    with suppress(ValueError, re.error):
        if century := re.search(r"(\d\d)%y", pattern):
            start = datetime.strptime(text, pattern.replace(century[0], "%y"))
            return WrittenDate(start.replace(year=100 * int(century[1]) + start.year % 100, tzinfo=None))
    return None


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
    if len(text) > _LONGEST_DATE or not re.search(r"\d\d", text):
        return False
    if re.fullmatch(r"[-+]?[\d.,]*", text) and text.count(".") != 2:
        return False
    return any(read_date(text, day_first, wary=True) for day_first in (True, False))


def date_in_name(path: str) -> str:
    """The part of a file's path that gives its date, or nothing. The name counts before its folders."""
    year, month, day = r"(?:1\d|2[01])\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
    month_name = _MONTH + "(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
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


def _start_of_span(text: str, year_spans: bool, wary: bool) -> str | None:
    if match := _ISO_SPAN.fullmatch(text):
        return match[1]
    if wary or text.isdigit():
        return None
    if match := _YEAR_SPAN.fullmatch(text):
        return match[1] if year_spans or (len(match[2]) == 4 and match[2] > match[1]) else None
    match = _UNCERTAIN_YEAR.fullmatch(text) or _VAGUE_YEAR.fullmatch(text)
    return "".join(match.groups("")) if match else None


def _in_figures(text: str, day_first: bool | None) -> WrittenDate | None:
    """Not left to dateutil, which swaps day and month where the order that it was given fails."""
    if match := _QUARTER.fullmatch(text):
        return WrittenDate(datetime(int(match[1]), 3 * int(match[2]) - 2, 1))
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match[1], match[2], match[3] or "1"
    elif match := _YEAR_LAST.fullmatch(text):
        year, month, day = match.group(3, 2, 1) if day_first else match.group(3, 1, 2)
    else:
        return None
    start = datetime(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    if match["clock"]:
        clock = re.sub(r"^(\d+)\.", r"\1:", match["clock"].lstrip("T_, "))
        start = dateutil.parser.parse(clock, default=start, ignoretz=True)
    return WrittenDate(start, lacks_century=len(year) == 2)


def _in_words(text: str, wary: bool) -> WrittenDate | None:
    if not _WORD.search(text):
        return None
    month_of, fillers = _date_words()
    text = re.sub(" del? ", " ", text)
    whole = _WORD.sub(lambda word: month_of.get(word[0].lower(), word[0]), text)
    if not wary and not _months_in(whole) and len(re.findall(r"\d+", text)) > 1:
        # Between a day and a year, as in "4 Martii 1605", a word that starts like a month is one.
        whole = _WORD.sub(lambda word: month_of.get(word[0][:3].lower(), word[0]), text)
    if not (months := _months_in(whole)):
        return None
    first = whole
    for pattern in _RANGE_ENDS:
        first = pattern.sub(r"\g<first>", first, count=1)
    is_range, years = first != whole, re.findall(r"\b\d{4}\b", first)
    if is_range and len(years) == 2:
        first = first[: first.index(years[0]) + 4]
    if len(_months_in(first)) != 1:
        return None
    first = _WORD.sub(lambda word: " " if word[0].lower() in fillers else word[0], first)
    start = dateutil.parser.parse(re.sub(r"(?<=\d)\. ", " ", first), default=datetime(4, 1, 1), ignoretz=True)
    if start.year == 4:  # the text gave no year
        return None
    lacks_century = str(start.year) not in first
    if len(years) == 1 and months[0] > months[-1]:  # the one year of "30 December - 2 January 2016" is its end's
        start = start.replace(year=start.year - 1)
    return WrittenDate(start, is_range, lacks_century)


def _months_in(text: str) -> list[int]:
    return [_MONTHS.index(word) for word in _WORD.findall(text) if word in _MONTHS]


@functools.cache
def _date_words() -> tuple[dict[str, str], frozenset[str]]:
    """The month that each name or start of a name stands for, and the weekdays and other words that say nothing.

    Only dateparser's words are used. Its parser takes ten times as long as dateutil's, finds a date in "A 12 2020",
    and takes the September of "3 set 2020" for a time zone.
    """
    from dateparser.languages.loader import default_loader

    tables = [locale.info for locale in default_loader.get_locales(languages=list(_LANGUAGES))]

    def spellings(key: str) -> set[str]:
        words = {word.lower() for table in tables for word in table.get(key, ())}
        unaccented = {unicodedata.normalize("NFD", word).encode("ascii", "ignore").decode() for word in words}
        return words | unaccented | {word.replace("ä", "ae") for word in words}

    meanings = defaultdict(set)
    for month in _MONTH_NAMES.split():
        for name in spellings(month):
            for length in range(3, len(name) + 1):
                meanings[name[:length]].add(month[:3])
    fillers = {word for key in ("skip", *_WEEKDAY_NAMES.split()) for word in spellings(key)} - meanings.keys()
    return {name: months.pop() for name, months in meanings.items() if len(months) == 1}, frozenset(fillers)
