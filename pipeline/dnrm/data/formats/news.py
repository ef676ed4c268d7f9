"""Plain-text exports of news archives, with many articles to a file: Nexis, Factiva and ProQuest."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import pandas as pd

from dnrm.data.dates import looks_like_date
from dnrm.data.files.input_file import Content
from dnrm.data.formats.columns import Wanted
from dnrm.data.formats.json_records import Record, record_tables
from dnrm.data.formats.references import as_exported, exported_text
from dnrm.errors import InputError

_HEAD_PARAGRAPHS = 12  # an article's date is among its first
_NEXIS_FIELDS = """BYLINE SECTION LENGTH DATELINE HIGHLIGHT LOAD-DATE LANGUAGE GRAPHIC PUBLICATION-TYPE DOCUMENT-TYPE
    TYPE URL JOURNAL-CODE SUBJECT PERSON COMPANY TICKER ORGANIZATION INDUSTRY GEOGRAPHIC COUNTRY STATE CITY DISTRIBUTION
    AUTOR RUBRIK LÄNGE SPRACHE GRAFIK PUBLIKATIONSTYP DOKUMENTTYP ZEITUNGS-CODE
    AUTEUR RUBRIQUE LONGUEUR LANGUE ENCART GRAPHIQUE ORIGINE-DEPECHE TYPE-PUBLICATION CODE-REVUE"""
_NEXIS_FIELD = re.compile(f"({'|'.join(_NEXIS_FIELDS.split())}) ?:", re.IGNORECASE)
# The day on which Nexis loaded an article. In German that is UPDATE, with which a paragraph of news may also start.
_NEXIS_END = re.compile(r"(LOAD-DATE|DATE-CHARGEMENT) ?:|UPDATE: \S+ \S+ \d{4}$")
_COPYRIGHT = re.compile(
    r"(Copyright|©|\(c\)) ?(\(c\)|©|\d{4})|All Rights Reserved|Alle Rechte vorbehalten|Tous droits réservés",
    re.IGNORECASE,
)
_DATE = re.compile(r"(?<![^\W\d_])[^\W\d_]{3,10}\.? \d\d?, \d{4}|\b\d\d?(\.|er)? [^\W\d_]{3,10}\.? \d{4}")
_WORD_COUNT = re.compile(r"[\d,.]{1,9} (words|Wörter|mots|palabras)")
_PROQUEST_FIELD = re.compile(r"([A-Z][\w /-]{2,30}): ?(.*)", re.DOTALL)


def _record(title: str, body: Iterable[str], date: str, source: str) -> Record:
    text = "\n\n".join(filter(None, [title, *body]))
    return {"text": text, "date": date, "title": title, "source": source}


def _paragraphs(lines: list[str]) -> list[str]:
    return [
        " ".join(block.split()) for block in "\n".join(line.strip() for line in lines).split("\n\n") if block.strip()
    ]


def _find_date(parts: list[str]) -> tuple[int, str]:
    """The position of the first part that starts with a date, and that date."""
    for at, part in enumerate(parts[:_HEAD_PARAGRAPHS]):
        match = _DATE.search(part[:40])
        if match and len(part) < 200 and part[: match.start()].count(" ") < 2 and looks_like_date(match[0]):
            return at, match[0]
        if looks_like_date(part):  # such as the month of a magazine
            return at, part
    return -1, ""


def _nexis(lines: list[str]) -> Record:
    """The source, the date, the headline, some fields, the body, and further fields from LOAD-DATE on."""
    parts = _paragraphs(lines)
    at, date = _find_date(parts)
    rest = parts[at + 1 :]
    end = next((position for position, part in enumerate(rest) if _NEXIS_END.match(part)), len(rest))
    body = [
        part
        for part in rest[:end]
        if not (part[:4].isupper() and _NEXIS_FIELD.match(part)) and not _COPYRIGHT.match(part)
    ]
    return _record(body[0] if body else "", body[1:], date, parts[at - 1] if at > 0 else "")


def _nexis_uni(lines: list[str]) -> Record:
    """The headline, the source, the date, some fields, and the body under the heading Body."""
    parts = [part for line in lines if (part := line.strip())]
    start = parts.index("Body") if "Body" in parts else 0
    head = parts[max(start - _HEAD_PARAGRAPHS, 0) : start] or parts
    at, date = _find_date(head)
    ends = (n for n in range(start, len(parts)) if parts[n] == "Classification" or parts[n].startswith("Load-Date:"))
    body = parts[start + ("Body" in parts) : next(ends, len(parts))]
    return _record(head[at - 2] if at > 1 else "", body, date, head[at - 1] if at > 0 else "")


def _factiva(lines: list[str]) -> Record:
    """The headline, perhaps the author, the count of words, the date, the source, a copyright line and the body."""
    parts = [part for line in lines if (part := line.strip())]
    count = next((at for at, part in enumerate(parts) if _WORD_COUNT.fullmatch(part)), -1)
    head = parts[count + 1 :][:_HEAD_PARAGRAPHS]
    at, date = _find_date(head)
    source = next((part for part in head[at + 1 :] if not re.match(r"\d\d?:\d\d", part)), "")
    start = next((n for n, part in enumerate(head) if re.search(r"Copyright|©|\(c\)", part)), at + 1)
    titles = [part for part in parts[: max(count, 0)] if not part.startswith("By ")]
    return _record(max(titles, key=len, default=""), parts[count + start + 2 :], date, source)


def _proquest(lines: list[str]) -> Record:
    """The headline, and then fields such as "Full text:", each of which starts a paragraph."""
    parts, name = _paragraphs(lines), ""
    fields: dict[str, list[str]] = {}
    for part in parts:
        match = _PROQUEST_FIELD.match(part)
        if match and (name != "Full text" or match[1] in _AFTER_FULL_TEXT):
            name, part = match[1], match[2]
        fields.setdefault(name, []).append(part)
    if not fields.keys() & {"Publication date", "Publication year", "Full text"}:
        return {}
    title, date, source = (
        next((fields[name][0] for name in names if name in fields), "")
        for names in (["Title", ""], ["Publication date", "Publication year"], ["Publication title"])
    )
    body = [part for part in fields.get("Full text", []) if part != "Not available."] or fields.get("Abstract", [])
    return _record(title, body, date, source)


_AFTER_FULL_TEXT = ("Subject", "Business indexing term", "Location", "People", "Company / organization", "Title",
                    "Publication title", "Publication year", "Publication date", "Credit", "Author")  # fmt: skip


class _Archive(NamedTuple):
    sign: str  # by which a file's opening is recognised
    divider: str  # the line that parts the articles
    article: Callable[[list[str]], Record]
    divider_opens: bool = False


_NEXIS_DIVIDER = r"(\d+ of \d+ DOCUMENTS?|Dokument \d+ von \d+|Document \d+ (de|of) \d+)"
_FACTIVA_DIVIDER = r"Do[ck]ument [A-Za-z\d]{8}\d{8}[a-z\d]{5,9}"
_ARCHIVES = (
    _Archive(
        r"^_{60} *\n(.*\n){0,60}?(ProQuest document link|Publication info:|Full text:)", r"_{60}", _proquest, True
    ),
    _Archive(r"^ *(\d+ of \d+ DOCUMENTS?|Dokument \d+ von \d+|Document \d+ de \d+) *$", _NEXIS_DIVIDER, _nexis, True),
    _Archive(
        r"^Length:\s\d+ words *\n(.*\n){0,20}?Body *$|^Load-Date:.*\n\s*End of Document", "End of Document", _nexis_uni
    ),
    _Archive(rf"^{_FACTIVA_DIVIDER} *$|^[\d,]+ words *\n\d\d? \w+ \d{{4}} *$", _FACTIVA_DIVIDER, _factiva),
)


def opens_like_news(opening: str) -> bool:
    return _archive_of(as_exported(opening)) is not None


def read_news(content: Content, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """A row for each article. Its text is its headline and body, without the archive's own fields."""
    opening, lines = exported_text(content)
    if (archive := _archive_of(opening)) is None:
        raise InputError(f"{content.label} is not a plain-text export of Nexis, Factiva or ProQuest.")
    return record_tables(_articles(lines, archive))


def _articles(lines: Iterable[str], archive: _Archive) -> Iterator[Record]:
    divider, held, is_article = re.compile(archive.divider), list[str](), not archive.divider_opens
    for line in lines:
        if not divider.fullmatch(line.strip()):
            held.append(line)
            continue
        if is_article and (record := archive.article(held)):
            yield record
        held, is_article = [], True
    # What follows the last closing line is a summary of the search, unless the file was cut short.
    if is_article and (record := archive.article(held)) and (archive.divider_opens or record["date"]):
        yield record


def _archive_of(opening: str) -> _Archive | None:
    # Each has one of these marks, which spares most plain documents the search.
    if not any(mark in opening for mark in ("DOCUMENT", "ument ", "____", " words", "Load-Date")):
        return None
    return next((archive for archive in _ARCHIVES if re.search(archive.sign, opening, re.MULTILINE)), None)
