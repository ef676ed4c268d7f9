"""Every format of input. To add one, write its reader in this folder and give it a row here.

Functions are named as "module:function" and imported on first use, so that ``dnrm --help`` can list the formats, and
a CSV is read without loading the library of any other.
"""

import functools
import pkgutil
from collections.abc import Callable
from typing import Any, Literal, NamedTuple


class Format(NamedTuple):
    """A format, and how to know a file of it.

    Attributes
    ----------
    suffixes
        They tell the format, unless the file starts with another's `magic`.
    reader
        A function of a file's `Content` and of what is `Wanted`, which yields a table in batches of rows. For word
        counts, a function of the content alone, which returns them.
    sign
        A function that tells the format from the first lines of a file whose suffix says nothing.
    in_folders
        When a folder's files with these suffixes are read: always, if they are alone in being data, or never.
    """

    suffixes: tuple[str, ...]
    reader: str = ""
    magic: tuple[bytes, ...] = ()
    sign: str = ""
    holds: Literal["table", "text", "counts"] = "table"
    in_folders: Literal["always", "alone", "never"] = "always"


FORMATS = {
    "csv": Format((".csv", ".tsv", ".tab", ".psv"), "delimited:read_delimited"),
    "excel": Format(
        (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "workbook:read_workbook", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    ),
    "parquet": Format((".parquet", ".pq"), "parquet:read_parquet", (b"PAR1",)),
    "json": Format((".json", ".jsonl", ".ndjson"), "json_records:read_json", sign="json_records:opens_like_json"),
    "text": Format((".txt", ".text", ".md"), holds="text"),
    "lines": Format((), holds="text"),
    "references": Format(
        (".ris", ".bib", ".nbib", ".enw", ".ciw"),
        "references:read_references",
        sign="references:opens_like_references",
        in_folders="alone",
    ),
    "news": Format((), "news:read_news", sign="news:opens_like_news"),
    "uci": Format((".uci",), "counts:read_uci", sign="counts:opens_like_uci", holds="counts", in_folders="never"),
    "ldac": Format(
        (".ldac", ".lda-c"), "counts:read_ldac", sign="counts:opens_like_ldac", holds="counts", in_folders="never"
    ),
    "mm": Format((".mm", ".mtx"), "counts:read_mm", sign="counts:opens_like_mm", holds="counts", in_folders="never"),
}
FORMAT_OF_SUFFIX = {suffix: name for name, known in FORMATS.items() for suffix in known.suffixes}


@functools.cache
def imported(function: str) -> Callable[..., Any]:
    """A format's `reader` or `sign`."""
    return pkgutil.resolve_name(f"{__package__}.{function}")
