"""Telling a file's format, and reading any table, in a file or a frame, as pandas frames with plain column names."""

import re
from collections.abc import Iterator
from itertools import islice

import pandas as pd

from dnrm.data.files.input_file import REFERENCE_SUFFIXES, TABLE_FORMATS, Content, InputFile, opened
from dnrm.data.files.text import preview, text_lines, windows
from dnrm.data.formats.columns import Wanted, plain_frame
from dnrm.data.formats.delimited import read_delimited
from dnrm.data.formats.json_records import read_json
from dnrm.data.formats.news import news_records, opens_like_news
from dnrm.data.formats.parquet import read_parquet
from dnrm.data.formats.records import records_frame
from dnrm.data.formats.references import opens_like_references, reference_records
from dnrm.data.formats.workbook import read_workbook
from dnrm.data.readers.sources import Part
from dnrm.data.reading import ObservationReading, TableReading
from dnrm.errors import InputError

_MAGIC = {b"PAR1": "parquet", b"PK\x03\x04": "excel", b"\xd0\xcf\x11\xe0": "excel"}
_DOCUMENT_SUFFIXES = (".doc", ".docx", ".odt", ".ppt", ".pptx")
_OPENS_LIKE_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{"])')
_OPENS_LIKE_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)
_EXPORTS = {"references": reference_records, "news": news_records}
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_EXPORT_RECORDS = 10_000


def table_format(content: Content, encoding: str | None) -> str | None:
    """The table format that the content or else the name shows."""
    if kind := _MAGIC.get(content.head[:4]):
        return kind
    opening, suffix = preview(content, encoding), content.file.suffix
    if _OPENS_LIKE_JSON.match(opening):
        return "json"
    if suffix in TABLE_FORMATS:
        return TABLE_FORMATS[suffix]
    opening = _as_exported(opening)
    if suffix in REFERENCE_SUFFIXES or (suffix != ".md" and opens_like_references(opening)):
        return "references"
    return "news" if opens_like_news(opening) else None


def read_batches(part: Part, reading: TableReading, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """The rows of a file or a frame, some at a time. No batch is empty."""
    if isinstance(part, InputFile):
        with opened(part) as content:
            kind = reading.input_format or table_format(content, reading.encoding)
            yield from read_tables(content, kind, reading, wanted)
    elif len(table := plain_frame(part if isinstance(part, pd.DataFrame) else part.compute())):
        yield table


def read_tables(content: Content, kind: str | None, reading: TableReading, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """The rows of an open file of this format, some at a time. No batch is empty."""
    if not content.head:
        raise InputError(f"{content.label} is empty.")
    if kind == "excel" and content.file.suffix in _DOCUMENT_SUFFIXES:  # which are packed as workbooks are
        raise InputError(f"{content.label} is an office document, not a table. Save it as plain text.")
    if kind == "parquet":
        tables = read_parquet(content, wanted)
    elif kind == "excel" and content.head[:4] in _MAGIC:  # some exporters give a delimited file the suffix .xls
        tables = read_workbook(content, reading.sheet, wanted)
    elif kind == "json":
        tables = read_json(content, reading.encoding, wanted)
    elif kind in _EXPORTS:
        lines = map(_as_exported, text_lines(content, reading.encoding))
        records = _EXPORTS[kind](_as_exported(preview(content, reading.encoding)), lines, content.label)
        tables = (
            records_frame(batch, list(batch[0])) for batch in iter(lambda: list(islice(records, _EXPORT_RECORDS)), [])
        )
    elif _OPENS_LIKE_MARKUP.match(preview(content, reading.encoding)):
        raise InputError(f"{content.label} is HTML or XML, which dnrm does not read. Save the table as CSV or .xlsx.")
    else:
        may_be_plain = isinstance(reading, ObservationReading) and reading.decimal != "," and not reading.has_text
        tables = read_delimited(
            windows(content, reading.encoding), reading.separator, wanted, content.label, may_be_plain
        )
    return filter(len, tables)


def _as_exported(text: str) -> str:
    """Undo what copying from a page or a terminal does to the tags of an export."""
    return (_COLOUR_CODE.sub("", text) if "\x1b" in text else text).replace("\xa0", " ")
