"""Exports of reference managers and bibliographic databases: RIS, Web of Science, PubMed, EndNote and BibTeX."""

import functools
import logging
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd
import rispy

from dnrm.core.notes import some
from dnrm.data.files.input_file import Content
from dnrm.data.files.text import opening_of, text_lines
from dnrm.data.formats.columns import Wanted
from dnrm.data.formats.json_records import Record, record_tables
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
    r"\n *@[A-Za-z]+ *[{(][^,\n]*,\s*[\w-]+\s*=", "", "", "title", "abstract", "year date", "author",
    "journal journaltitle booktitle", "keywords", "doi",
)  # fmt: skip
_STYLES = (
    _Style(  # RIS
        r"\nTY {1,2}- .*\n+[A-Z][A-Z\d] {1,2}-", r"([A-Z][A-Z\d]) {1,2}[-–—](?: |$)(.*)", "TY",
        "TI T1", "AB N2", "PY Y1 DA", "AU A1", "JO JF T2 JA", "KW", "DO",
    ),
    _Style(  # PubMed
        r"\nPMID- \d+", r"(?=.{4}[-–—])([A-Z]{2,4}) *[-–—](?: |$)(.*)", "PMID",
        "TI", "AB", "DP", "FAU AU", "JT TA", "MH OT", "AID LID",
    ),
    _Style(  # Web of Science
        r"\A\n(FN .*\nVR .*\n|PT [A-Z] *\n[A-Z][A-Z\d] )", r"([A-Z][A-Z\d])(?: |$)(.*)", "PT",
        "TI", "AB", "PY EA", "AU", "SO", "DE ID", "DI",
    ),
    _Style(r"\n%0 [A-Z].*\n%\S ", r"(%\S)(?: |$)(.*)", "%0", "%T", "%X", "%D", "%A", "%J %B", "%K", "%R"),  # EndNote
    _BIBTEX,
)  # fmt: skip
_COLUMNS = _Style._fields[3:]
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
MAX_ENTRY_CHARACTERS = 500_000  # of BibTeX, whose libraries take microseconds for each
_TEX = re.compile(r"[\\{}~]")

for _library in "bibtexparser", "pylatexenc":  # what matters of their complaints is in our own messages
    logging.getLogger(_library).addHandler(logging.NullHandler())


def opens_like_references(opening: str) -> bool:
    return _style_of(as_exported(opening[:1000])) is not None


def read_references(content: Content, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """A row for each work. Its text is its title and abstract."""
    label, (opening, lines) = content.label, exported_text(content)
    if (style := _style_of(opening)) is None:
        raise InputError(f"{label} is not an export in the RIS, Web of Science, PubMed, EndNote or BibTeX format.")
    entries = _bibtex_entries(lines, label) if style is _BIBTEX else _TaggedParser(style).entries(lines)
    return record_tables(_record(fields, style) for fields in entries)


def exported_text(content: Content) -> tuple[str, Iterator[str]]:
    """The opening of an export, and all its lines."""
    return as_exported(opening_of(content)), map(as_exported, text_lines(content))


def as_exported(text: str) -> str:
    """Undo what copying from a page or a terminal does to the tags of an export."""
    return (_COLOUR_CODE.sub("", text) if "\x1b" in text else text).replace("\xa0", " ")


def _style_of(opening: str) -> _Style | None:
    return next((style for style in _STYLES if re.search(style.opening, "\n" + opening)), None)


def _record(fields: Fields, style: _Style) -> Record:
    record = {column: _first(fields, getattr(style, column), column) for column in _COLUMNS}
    year = re.search(r"\d{4}", record["year"])
    doi = next((word for word in record["doi"].split() if "10." in word and "/" in word), "")  # PubMed adds other ids
    text = "\n\n".join(filter(None, [record["title"], record["abstract"]]))
    return {"text": text, **record, "year": year[0] if year else record["year"], "doi": doi}


def _first(fields: Fields, tags: str, column: str) -> str:
    """The value under the first of these tags that has one."""
    joint = "; " if column in ("authors", "keywords") else " "
    return next((value for tag in tags.split() if (value := joint.join(filter(None, fields.get(tag, []))))), "")


def _tags(style: _Style) -> list[str]:
    return [tag for column in _COLUMNS for tag in getattr(style, column).split()]


class _TaggedParser(rispy.RisParser):
    """rispy, for any of the formats in which a tag starts each field. Each tag gives the list of its lines."""

    def __init__(self, style: _Style) -> None:
        self.START_TAG, self._field, tags = style.first_tag, re.compile(style.field), _tags(style)
        super().__init__(mapping={tag: tag for tag in [style.first_tag, *tags]}, list_tags=tags, skip_unknown_tags=True)

    def parse_line(self, line: str) -> tuple[Any, str]:
        if line == self.END_TAG:
            return line, ""
        return (match[1], match[2].strip()) if (match := self._field.match(line)) else (None, line.strip())

    def entries(self, lines: Iterable[str]) -> Iterator[Fields]:
        """rispy drops an entry that lacks its closing tag, so each is given one."""
        held: list[str] = []
        for line in lines:
            if line.startswith(self.START_TAG) and self.parse_line(line)[0] == self.START_TAG:
                yield from self.parse_lines(chain(held, [self.END_TAG]))
                held = [line]
            elif held:
                held.append(line)
        yield from self.parse_lines(chain(held, [self.END_TAG]))


def _bibtex_entries(lines: Iterable[str], label: str) -> Iterator[Fields]:
    import bibtexparser
    from bibtexparser import model

    tags = _tags(_BIBTEX)
    text = "\n".join("" if line.lstrip().startswith("%") else line for line in lines)
    if max(map(len, text.split("@"))) > MAX_ENTRY_CHARACTERS:
        raise InputError(f"{label} has an entry beyond the limit of {MAX_ENTRY_CHARACTERS:,} characters. Shorten it.")
    for block in bibtexparser.parse_string(text).blocks:
        # A key or a field that is used twice does no harm here.
        entry = block.ignore_error_block if isinstance(block, model.ParsingFailedBlock) else block
        if entry is None:
            raise InputError(
                f"{label} has an unbalanced brace or quote, or lacks a comma, in the entry that starts on line "
                f"{(block.start_line or 0) + 1:,}."
            )
        if isinstance(entry, model.Entry):
            values = {field.key.lower(): str(field.value) for field in entry.fields}
            texts = {tag: _without_tex(values[tag], label) for tag in tags if tag in values}
            yield {tag: text.split(" and ") if tag == "author" else [text] for tag, text in texts.items()}


def _without_tex(value: str, label: str) -> str:
    value = value[1:-1] if value[:1] == value[-1:] == '"' else value
    if _TEX.search(value):
        try:  # in an abstract, a bare % or & is meant as it stands
            value = _tex_reader().latex_to_text(re.sub(r"(?<!\\)[%&]", r"\\\g<0>", value))
        except Exception as error:  # a command that lacks its arguments can raise anything
            raise InputError(f"{label} has TeX that cannot be read, in the field {some([value])}.") from error
    return " ".join(value.split())


@functools.cache
def _tex_reader() -> Any:
    from pylatexenc.latex2text import LatexNodes2Text, MacroTextSpec, get_default_latex_context_db

    commands = get_default_latex_context_db()
    kept = [MacroTextSpec(name, discard=False) for name in ("url", "mbox", "texttt", "textsf")]  # not so by default
    commands.add_context_category("kept", kept, prepend=True)
    return LatexNodes2Text(commands)
