"""Files of word counts from other tools: UCI bag of words, LDA-C and Matrix Market."""

import io
import re
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnrm.data.files.input_file import Content
from dnrm.data.files.text import opening_of, text_lines, windows
from dnrm.errors import InputError


@dataclass(frozen=True, eq=False)
class DocumentTermMatrix:
    """Entries (document, word, count), numbered from 0. ``n_words`` is None where the format does not state it."""

    documents: NDArray[Any]
    words: NDArray[Any]
    counts: NDArray[Any]
    n_documents: int
    n_words: int | None


def opens_like_uci(opening: str) -> bool:
    return re.match(r"(\s*+\d++ *+\n){3}\s*+\d+[ \t]+\d+[ \t]+\S+ *(\n|$)", opening) is not None


def opens_like_ldac(opening: str) -> bool:
    return re.match(r"(0 *\n)*\d+([ \t]+\d+:[-\d.]+)+( *\n| *[\d:]*$)", opening) is not None


def opens_like_mm(opening: str) -> bool:
    return opening.lower().startswith("%%matrixmarket")


def read_uci(content: Content) -> DocumentTermMatrix:
    return _read_coordinates(content, is_pattern=False)


def read_mm(content: Content) -> DocumentTermMatrix:
    banner = opening_of(content).partition("\n")[0].lower().split()
    if banner[1:3] != ["matrix", "coordinate"] or banner[4:] != ["general"] or banner[3] == "complex":
        raise InputError(f"{content.label} must begin with '%%MatrixMarket matrix coordinate real general'.")
    return _read_coordinates(content, is_pattern=banner[3] == "pattern")


def _read_coordinates(content: Content, is_pattern: bool) -> DocumentTermMatrix:
    label, runs = content.label, (window.encode() for window in windows(content))
    data = next(runs)
    header = re.match(rb"(?:\s*+%.*+\n)*+\s*+(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})[ \t]*(\n|$)", data)
    if header is None:
        raise InputError(f"{label} must begin with three numbers: of documents, of words and of entries.")
    n_documents, n_words, n_entries = map(int, header.groups()[:3])
    width = 2 if is_pattern else 3
    try:
        bodies = (body for body in chain([data[header.end() :]], runs) if body.decode().strip())
        entries = np.concatenate(
            [np.loadtxt(io.BytesIO(body), comments=None, ndmin=2, encoding="utf-8") for body in bodies]
            or [np.empty((0, width))]
        )
    except InputError:
        raise
    except ValueError as error:
        cause = str(error).partition(";")[0]
        raise InputError(f"Each entry of {label} must be a line 'document word count': {cause}") from error
    if entries.shape != (n_entries, width):
        raise InputError(
            f"The header of {label} promises {n_entries:,} entries of {width} numbers, but there are "
            f"{len(entries):,} of {entries.shape[1]}. The file may be cut short."
        )
    counts = np.ones(n_entries) if is_pattern else entries[:, 2]
    return DocumentTermMatrix(entries[:, 0] - 1, entries[:, 1] - 1, counts, n_documents, n_words)


def read_ldac(content: Content) -> DocumentTermMatrix:
    label, rows = content.label, []
    for number, line in enumerate(text_lines(content), 1):
        if not (fields := line.replace(":", " ").split()):
            continue
        try:
            row = np.array(fields, float)
        except ValueError:
            row = np.array([np.nan])
        if not row[0] == line.count(":") == (len(row) - 1) / 2:
            raise InputError(
                f"Line {number:,} of {label} must be a number N and then N pairs 'word:count', but is {line[:60]!r}."
            )
        rows.append(row[1:])
    if not rows:
        raise InputError(f"{label} is empty.")
    pairs = np.concatenate(rows)
    documents = np.repeat(np.arange(len(rows)), [len(row) // 2 for row in rows])
    return DocumentTermMatrix(documents, pairs[::2], pairs[1::2], len(rows), None)
