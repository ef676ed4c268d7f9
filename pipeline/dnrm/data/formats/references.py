"""Exports of reference managers and bibliographic databases: RIS, Web of Science, PubMed, EndNote and BibTeX."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dnrm.data.formats.bibtex import bibtex_entries
from dnrm.data.formats.records import Record
from dnrm.errors import InputError

Fields = dict[str, list[str]]


class _Style(NamedTuple):
    """How a format is recognised, how it writes a field, which tag opens a record, and the tags of our columns."""

    opening: str
    field: str
    first_tag: str
    title: str
    abstract: str
    year: str
    authors: str
    source: str
    keywords: str
    doi: str


_BIBTEX = _Style(
    r"\n@[A-Za-z]+ ?\{[^\s,]*,\s*[\w-]+\s*=", "", "", "title", "abstract", "year date", "author", "journal booktitle",
    "keywords", "doi",
)  # fmt: skip
_STYLES = (
    _Style(  # RIS
        r"\nTY {1,2}- \w+ *\n+[A-Z][A-Z\d] {1,2}-", r"([A-Z][A-Z\d]) {1,2}[-–—](?: |$)(.*)", "TY",
        "TI T1", "AB N2", "PY Y1 DA", "AU A1", "JO JF T2 JA", "KW", "DO",
    ),
    _Style(  # PubMed
        r"\nPMID- \d+", r"(?=.{4}[-–—])([A-Z]{2,4}) *[-–—](?: |$)(.*)", "PMID",
        "TI", "AB", "DP", "FAU AU", "JT TA", "MH OT", "",
    ),
    _Style(  # Web of Science
        r"\A\n(FN .*\nVR .*\n|PT [A-Z] *\n[A-Z][A-Z\d] )", r"([A-Z][A-Z\d])(?: |$)(.*)", "PT",
        "TI", "AB", "PY EA", "AU", "SO", "DE ID", "DI",
    ),
    _Style(r"\n%0 [A-Z].*\n%\S ", r"(%\S)(?: |$)(.*)", "%0", "%T", "%X", "%D", "%A", "%J %B", "%K", "%R"),  # EndNote
    _BIBTEX,
)  # fmt: skip
_COLUMNS = _Style._fields[3:]
_TAGS_OF_LISTS = ("AU", "AF", "KW", "%K")  # in these, each line is an entry


def opens_like_references(opening: str) -> bool:
    return _style_of(opening[:1000]) is not None


def reference_records(opening: str, lines: Iterable[str], label: str) -> Iterator[Record]:
    """A record for each work. Its text is its title and abstract."""
    if (style := _style_of(opening)) is None:
        raise InputError(f"{label} is not an export in the RIS, Web of Science, PubMed, EndNote or BibTeX format.")
    for fields in bibtex_entries(lines, label) if style is _BIBTEX else _tagged_entries(lines, style):
        record = {column: _first(fields, getattr(style, column), column) for column in _COLUMNS}
        year = re.search(r"\d{4}", record["year"])
        text = "\n\n".join(filter(None, [record["title"], record["abstract"]]))
        yield {"text": text, **record, "year": year[0] if year else record["year"]}


def _style_of(opening: str) -> _Style | None:
    return next((style for style in _STYLES if re.search(style.opening, "\n" + opening)), None)


def _first(fields: Fields, tags: str, column: str) -> str:
    """The value under the first of these tags that has one."""
    joint = "; " if column in ("authors", "keywords") else " "
    return next((value for tag in tags.split() if (value := joint.join(filter(None, fields.get(tag, []))))), "")


def _tagged_entries(lines: Iterable[str], style: _Style) -> Iterator[Fields]:
    field = re.compile(style.field)
    entry: dict[str, list[list[str]]] | None = None
    tag = ""
    for line in lines:
        if match := field.match(line):
            tag = match[1]
            if tag in (style.first_tag, "ER") and entry is not None:
                yield _joined(entry)
                entry = None
            if tag == style.first_tag:
                entry = {}
            if entry is not None:
                entry.setdefault(tag, []).append([match[2].strip()])
        elif entry is not None and line.strip():  # the field goes on
            if tag in _TAGS_OF_LISTS:
                entry[tag].append([])
            entry[tag][-1].append(line.strip())
    if entry is not None:
        yield _joined(entry)


def _joined(entry: dict[str, list[list[str]]]) -> Fields:
    return {tag: [" ".join(lines).strip() for lines in values] for tag, values in entry.items()}
