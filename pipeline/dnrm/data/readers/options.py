"""Every option of reading, declared once. The flags and the keys of a workflow's [input] are made from these.

A function that passes options on takes ``**options: Unpack[...]`` of one of these classes. Nothing heavy is imported
here, which keeps ``dnrm --help`` quick.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Literal, TypedDict, get_type_hints

from dnrm.core.flag_options import Option

_Names = str | Sequence[str]
_FileOrList = str | os.PathLike[str] | Iterable[object] | None
_Words = str | os.PathLike[str] | Iterable[str] | None


def _switch(help: str, opposite: tuple[str, str] | None = None) -> Option:
    return Option.switch(help, opposite)


def _names(help: str) -> Option:
    return Option(help, "A,B", (str, list), "commas")


class FileOptions(TypedDict, total=False):
    """How a file is laid out and its times are written."""

    time: Annotated[
        str | Literal[False] | None,
        Option("column of dates or numbers (default: detected; 'none' for one epoch)", "COL", (str, bool)),
    ]
    date_format: Annotated[
        str | None, Option("a pattern such as %d.%m.%y, or year, unix, unix-ms, excel or number", "F")
    ]
    day_first: Annotated[
        bool | None, _switch("read 01/02/2024 as 1 February", ("--month-first", "read 01/02/2024 as January 2"))
    ]
    allow_gaps: Annotated[bool, _switch("accept a few times that lie far from all the others")]
    input_format: Annotated[
        str | None, Option("csv, excel, parquet, json, text, lines, references, news, uci, ldac or mm", "F")
    ]
    encoding: Annotated[str | None, Option("text encoding, such as cp1251 (default: detected)", "NAME")]
    separator: Annotated[str | None, Option("what parts the columns, such as ';' or tab (default: detected)", "CHAR")]
    sheet: Annotated[str | None, Option("the worksheet to read", "NAME")]


class _NameOptions(FileOptions, total=False):
    id: Annotated[str | None, Option("column that names each document or row (default: its number)", "COL")]
    metadata: Annotated[_Names, _names("columns to keep, to compare groups")]


class NewDocumentOptions(_NameOptions, total=False):
    """For documents given to a fitted run, as in ``transform`` and ``score``. `read_corpus` describes them."""

    text: Annotated[
        _Names | None, Option("column of text (default: detected); repeat to join more", "COL", (str, list), "repeated")
    ]
    tokenizer: Annotated[
        Callable[[str], Iterable[str]] | str | None,
        Option("your own function from a text to its tokens", "FILE.py:NAME"),
    ]
    vocabulary: Annotated[_FileOrList, Option("for word counts: the words, one per line", "FILE")]
    dates: Annotated[
        _FileOrList, Option("for word counts: one time per document or per slice, or a -seq.dat file", "FILE")
    ]


class NewRowOptions(_NameOptions, total=False):
    """For rows given to a fitted mixture, as in ``clusters`` and ``score``. `read_observations` describes them."""

    columns: Annotated[_Names | None, _names("the columns to fit (default: all)")]
    decimal: Annotated[str | None, Option("the decimal mark, . or , (default: detected)", "CHAR")]
    missing: Annotated[Literal["drop", "keep"], Option("drop (the default) or keep the rows that lack a value", "HOW")]


class NewDataOptions(NewDocumentOptions, NewRowOptions, total=False):
    """For new data of either kind, as in ``update``."""


class _EpochOption(TypedDict, total=False):
    epoch: Annotated[
        str | float,
        Option("auto, day, week, month, quarter, year, a multiple such as 10y, or a number", "E", (str, float)),
    ]


class ObservationOptions(_EpochOption, NewRowOptions, total=False):
    """The keywords of `read_observations`."""

    kinds: Annotated[
        Mapping[str, Literal["real", "count", "category", "binary"]] | None,
        Option("columns that are not real: count, category or binary", "COL=KIND,...", (dict,), "pairs"),
    ]
    censored: Annotated[
        Mapping[str, Sequence[str]] | None,
        Option("a column that is known only between the bounds in two others", "COL=LOW:HIGH,...", (dict,), "pairs"),
    ]


class CorpusOptions(_EpochOption, NewDocumentOptions, total=False):
    """The keywords of `read_corpus`. Those that `NewDocumentOptions` lacks are settled by the first fit."""

    language: Annotated[str | None, Option("language of the text, such as en (the default), de or zh; or none", "L")]
    stop_words: Annotated[
        _Words, Option("words to leave out, in place of the language's list; or none", "FILE", (str, list))
    ]
    extra_stop_words: Annotated[_Words, Option("more words to leave out", "FILE", (str, list))]
    min_length: Annotated[int, Option("leave out shorter words (default: 2)", "N", (int,))]
    keep_numbers: Annotated[bool, _switch("keep words that start with a digit")]
    keep_handles: Annotated[bool, _switch("keep the names of accounts, such as @nytimes")]
    min_documents: Annotated[int | None, Option("leave out words in fewer documents (default: 1 to 5)", "N", (int,))]
    max_share: Annotated[float, Option("leave out words in more than this share of the documents", "P", (float,))]
    max_words: Annotated[int | None, Option("keep only this many of the most widespread words", "N", (int,))]
    phrases: Annotated[bool, _switch("treat pairs such as 'social security' as one word")]
    paragraphs: Annotated[bool, _switch("make each paragraph a document")]
    keep_text: Annotated[
        bool,
        _switch(
            "keep each document's opening (the default)",
            ("--no-keep-text", "keep each document's id, time, metadata and counts of vocabulary words, and no text"),
        ),
    ]


def declared(options: type) -> dict[str, Option]:
    """The options of one of these classes, by keyword."""
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(options, include_extras=True).items()}


def workflow_keys(options: type) -> dict[str, tuple[type, ...]]:
    """The keys that these options have in a workflow file, with the types that each takes."""
    return {name: option.types for name, option in declared(options).items()}


# How words and epochs are treated is settled by the first fit. The other options describe the files.
SETTLED = frozenset((declared(CorpusOptions) | declared(ObservationOptions)).keys() - declared(NewDataOptions).keys())
