"""Word counts from other tools: UCI bag of words, LDA-C, Matrix Market and sparse matrices."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from dnrm.core.notes import note
from dnrm.data.counts import Counts, FileOrList, piece_from_counts
from dnrm.data.files.input_file import Content, InputFile
from dnrm.data.files.text import windows
from dnrm.data.limits import check_document_length, check_tokens_of_entries
from dnrm.data.pieces import Piece
from dnrm.data.reading import Reading
from dnrm.errors import InputError

_OPENINGS = {
    "mm": re.compile(rb"%%MatrixMarket", re.IGNORECASE),
    "uci": re.compile(rb"(\s*+\d++ *+\r?\n){3}\s*+\d+[ \t]+\d+[ \t]+\S+ *(\r?\n|$)"),
    "ldac": re.compile(rb"(0 *\r?\n)*\d+([ \t]+\d+:[-\d.]+)+ *(\r?\n|$)"),
}
_SUFFIXES = {".mm": "mm", ".mtx": "mm", ".ldac": "ldac", ".lda-c": "ldac", ".uci": "uci"}


def count_format(content: Content) -> str | None:
    """The count format that the content or else the name shows."""
    file, head = content.file, content.head.removeprefix(b"\xef\xbb\xbf")
    by_name = "uci" if file.name.lower().startswith("docword.") else _SUFFIXES.get(file.suffix)
    return next((kind for kind, opening in _OPENINGS.items() if opening.match(head)), by_name)


def piece_from_count_file(
    content: Content, kind: str, reading: Reading, vocabulary: FileOrList | InputFile, dates: FileOrList
) -> Piece:
    """Read a file of counts, with the vocabulary and time slices that lie beside it unless others are given."""
    file, runs = content.file, (window for window, _ in windows(content, reading.encoding))
    counts = _read_ldac(runs, file.label) if kind == "ldac" else _read_coordinates(runs, kind, file.label)
    if np.isfinite(counts.counts).all():  # otherwise they are refused as no counts at all
        check_document_length(counts.counts.max(initial=0))
        check_tokens_of_entries(counts.counts.sum(), len(counts.counts), file.label)
    stem = re.sub(r"(-mult)?\.[^.]*$", "", file.name)
    if vocabulary is None:
        names = [file.name + ".vocab", stem + ".vocab", stem + ".tokens", file.name.replace("docword", "vocab")]
        vocabulary = file.sibling(name for name in names if name != file.name)
        if vocabulary is None:
            note(f"Found no vocabulary for {file}, so its words are numbers. Give one with vocabulary= (--vocabulary).")
    slices = file.sibling([stem + "-seq.dat"]) if reading.dated else None
    return piece_from_counts(counts, reading, vocabulary, dates, file.label, slices)


def _read_coordinates(runs: Iterator[bytes], kind: str, label: str) -> Counts:
    data, is_pattern = next(runs), False
    if kind == "mm":
        banner = data[:200].split(b"\n")[0].lower().split()
        if banner[1:3] != [b"matrix", b"coordinate"] or banner[4:] != [b"general"] or banner[3] == b"complex":
            raise InputError(f"{label} must begin with '%%MatrixMarket matrix coordinate real general'.")
        is_pattern = banner[3] == b"pattern"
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
    return Counts(entries[:, 0] - 1, entries[:, 1] - 1, counts, n_documents, n_words)


def _read_ldac(runs: Iterable[bytes], label: str) -> Counts:
    rows = []
    for number, line in enumerate(chain.from_iterable(map(bytes.splitlines, runs)), 1):
        if not (fields := line.replace(b":", b" ").split()):
            continue
        try:
            row = np.array(fields, float)
        except ValueError:
            row = np.array([np.nan])
        if not row[0] == line.count(b":") == (len(row) - 1) / 2:
            raise InputError(
                f"Line {number:,} of {label} must be a number N and then N pairs 'word:count', "
                f"but is {line[:60].decode(errors='replace')!r}."
            )
        rows.append(row[1:])
    if not rows:
        raise InputError(f"{label} is empty.")
    pairs = np.concatenate(rows)
    documents = np.repeat(np.arange(len(rows)), [len(row) // 2 for row in rows])
    return Counts(documents, pairs[::2], pairs[1::2], len(rows), None)
