"""The entries of a BibTeX file, with TeX's accents and braces undone."""

import re
from collections.abc import Iterable, Iterator

from dnrm.errors import InputError

_ENTRY = re.compile(r"\s*@([A-Za-z]+) ?\{")
_FIELD = re.compile(r"[\s,]*([\w:-]+)\s*=\s*")
_DELIMITER = re.compile(r'\\.|[{}",]', re.DOTALL)
_ACCENTS = dict(
    zip("`'^\"~=.uvHcrk", "\u0300\u0301\u0302\u0308\u0303\u0304\u0307\u0306\u030c\u030b\u0327\u030a\u0328", strict=True)
)
_ACCENTED = re.compile(r"""\\([`'^"~=.]|[uvHcrk](?=[ {]))[ {]?\\?([A-Za-z])""")
_LETTERS = {
    "ss": "ß",
    "o": "ø",
    "O": "Ø",
    "l": "ł",
    "L": "Ł",
    "ae": "æ",
    "AE": "Æ",
    "oe": "œ",
    "aa": "å",
    "AA": "Å",
    "i": "i",
}
_COMMAND = re.compile(r"\\([A-Za-z]+) ?|\\(.)|[{}]")


def bibtex_entries(lines: Iterable[str], label: str) -> Iterator[dict[str, list[str]]]:
    held: list[str] = []
    start = 0
    for number, line in enumerate(lines, 1):
        if opening := _ENTRY.match(line):
            if held:
                yield _fields("\n".join(held), start, label)
            held, start = [] if opening[1].lower() in ("comment", "string", "preamble") else [line], number
        elif held and not line.lstrip().startswith("%"):
            held.append(line)
    if held:
        yield _fields("\n".join(held), start, label)


def _fields(entry: str, line: int, label: str) -> dict[str, list[str]]:
    fields, at = {}, entry.find(",") + 1
    while at and (name := _FIELD.match(entry, at)):
        if not (at := _end_of_value(entry, name.end())):
            raise InputError(f"{label} has an unbalanced brace or quote in the entry that starts on line {line:,}.")
        value = entry[name.end() : at].strip()
        text = _plain(value[1:-1] if value[:1] == value[-1:] == '"' else value)
        fields[name[1].lower()] = text.split(" and ") if name[1].lower() == "author" else [text]
    return fields


def _end_of_value(entry: str, start: int) -> int:
    """Where the comma or brace after a value is, or 0 if there is none."""
    depth, is_quoted = 0, False
    for mark in _DELIMITER.finditer(entry, start):
        if depth == 0 and not is_quoted and mark[0] in ",}":
            return mark.start()
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
        is_quoted ^= depth == 0 and mark[0] == '"'
    return 0


def _plain(tex: str) -> str:
    text = _ACCENTED.sub(lambda match: match[2] + _ACCENTS[match[1]], tex)
    text = _COMMAND.sub(lambda match: _LETTERS.get(match[1], "") if match[1] else match[2] or "", text)
    return " ".join(text.replace("~", " ").split())
