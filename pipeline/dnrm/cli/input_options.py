"""The flags that say how to read input. Each is a keyword of `read_corpus` or `read_observations`."""

import argparse
from typing import Any

_Flags = dict[str, dict[str, Any]]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


_TABLE_FLAGS: _Flags = {
    "time": {"metavar": "COL", "help": "column of dates or numbers (default: detected; 'none' for one epoch)"},
    "epoch": {"metavar": "E", "help": "auto, day, week, month, quarter, year, a multiple such as 10y, or a number"},
    "date_format": {"metavar": "F", "help": "a pattern such as %%d.%%m.%%y, or year, unix, unix-ms, excel or number"},
    "allow_gaps": {"action": "store_true", "help": "accept a few times that lie far from all the others"},
    "input_format": {"metavar": "F", "help": "csv, excel, parquet, json, text, lines, uci, ldac or mm"},
    "encoding": {"metavar": "NAME", "help": "text encoding, such as cp1251 (default: detected)"},
    "separator": {"metavar": "CHAR", "help": "what parts the columns, such as ';' or tab (default: detected)"},
    "sheet": {"metavar": "NAME", "help": "the worksheet to read"},
}
_CORPUS_FLAGS: _Flags = {
    "text": {"metavar": "COL", "action": "append", "help": "column of text (default: detected); repeat to join more"},
    "id": {"metavar": "COL", "help": "column that names each document (default: the row number)"},
    **_TABLE_FLAGS,
    "metadata": {"metavar": "A,B", "type": _names, "action": "extend", "help": "columns to keep, to compare groups"},
    "language": {"metavar": "L", "help": "language of the text, such as en (the default), de or zh; or none"},
    "stop_words": {"metavar": "FILE", "help": "words to leave out, in place of the language's list; or none"},
    "extra_stop_words": {"metavar": "FILE", "help": "more words to leave out"},
    "min_length": {"metavar": "N", "type": int, "help": "leave out shorter words (default: 2)"},
    "keep_numbers": {"action": "store_true", "help": "keep words that start with a digit"},
    "min_documents": {"metavar": "N", "type": int, "help": "leave out words in fewer documents (default: 1 to 5)"},
    "max_share": {"metavar": "P", "type": float, "help": "leave out words in more than this share of the documents"},
    "max_words": {"metavar": "N", "type": int, "help": "keep only this many of the most widespread words"},
    "phrases": {"action": "store_true", "help": "treat pairs such as 'social security' as one word"},
    "paragraphs": {"action": "store_true", "help": "make each paragraph a document"},
    "tokenizer": {"metavar": "FILE.py:NAME", "help": "your own function from a text to its tokens"},
    "keep_text": {"action": argparse.BooleanOptionalAction, "help": "keep each document's opening (default: yes)"},
    "vocabulary": {"metavar": "FILE", "help": "for word counts: the words, one per line"},
    "dates": {"metavar": "FILE", "help": "for word counts: one time per document or per slice, or a -seq.dat file"},
}
_OBSERVATION_FLAGS: _Flags = {
    "columns": {"metavar": "A,B", "type": _names, "action": "extend", "help": "numeric columns (default: all)"},
    **_TABLE_FLAGS,
    "decimal": {"metavar": "CHAR", "choices": [".", ","], "help": "the decimal mark, . or , (default: detected)"},
}
_LAYOUT_NAMES = {"text", "id", "metadata", "tokenizer", "vocabulary", "dates", *_OBSERVATION_FLAGS} - {"epoch"}
_LAYOUT_FLAGS = {name: flag for name, flag in (_CORPUS_FLAGS | _OBSERVATION_FLAGS).items() if name in _LAYOUT_NAMES}


def add_corpus_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags for reading documents."""
    _add_flags(parser, "reading documents", _CORPUS_FLAGS)


def corpus_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_corpus` that were given."""
    return _given(args, _CORPUS_FLAGS)


def add_observation_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags for reading numeric tables."""
    _add_flags(parser, "reading observations", _OBSERVATION_FLAGS)


def observation_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_observations` that were given."""
    return _given(args, _OBSERVATION_FLAGS)


def add_layout_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that describe new files for a stored run. Words and epochs are treated as in its first fit."""
    _add_flags(parser, "reading the input, where it differs from the first fit's", _LAYOUT_FLAGS)


def layout_options(args: argparse.Namespace) -> dict[str, Any]:
    """The reading keywords for `update`, `transform` and `score` that were given."""
    return _given(args, _LAYOUT_FLAGS)


def _add_flags(parser: argparse.ArgumentParser, title: str, flags: _Flags) -> None:
    group = parser.add_argument_group(title)
    for name, settings in flags.items():
        group.add_argument("--" + name.replace("_", "-"), default=None, **settings)
        if name == "date_format":
            for flag, value, reading in ("--day-first", True, "1 February"), ("--month-first", False, "January 2"):
                group.add_argument(
                    flag, dest="day_first", action="store_const", const=value, help=f"read 01/02/2024 as {reading}"
                )


def _given(args: argparse.Namespace, flags: _Flags) -> dict[str, Any]:
    return {name: value for name in (*flags, "day_first") if (value := getattr(args, name, None)) is not None}
