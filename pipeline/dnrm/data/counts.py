"""Word counts, from a matrix or a file, as a piece of a corpus."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from numpy.typing import NDArray

from dnrm.core.memory import check_memory
from dnrm.core.notes import counted, some
from dnrm.data.cells import as_column
from dnrm.data.files.input_file import InputFile
from dnrm.data.files.listing import one_file
from dnrm.data.files.text import read_text
from dnrm.data.formats.counts import DocumentTermMatrix
from dnrm.data.limits import check_document_length
from dnrm.data.options import FileOrList
from dnrm.data.pieces import Piece, describe, offsets_of
from dnrm.data.reading import Reading
from dnrm.errors import InputError

_MOST_EMPTY_DOCUMENTS = 100_000  # beyond the number of entries; more can only be a faulty header
_BYTES_PER_TOKEN = 40  # at the peak of reading


def as_counts(source: Any) -> DocumentTermMatrix:
    """A documents × words matrix, sparse or dense, or a list of (word number, count) pairs for each document."""
    try:
        if isinstance(source, pd.DataFrame) and all(isinstance(dtype, pd.SparseDtype) for dtype in source.dtypes):
            source = source.sparse.to_coo()
        if not hasattr(source, "shape"):
            source = list(source)
            if any(np.ndim(document) == 2 for document in source):
                return _from_pairs(source)
        entries = scipy.sparse.coo_array(source if scipy.sparse.issparse(source) else np.atleast_2d(source))
        (n_documents, n_words), counts = entries.shape, entries.data.astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(
            "The counts must be a matrix of numbers with a row per document, or a list of (word number, count) "
            f"pairs for each document: {error}"
        ) from error
    return DocumentTermMatrix(entries.row, entries.col, counts, n_documents, n_words)


def in_vocabulary_order(counts: pd.DataFrame, vocabulary: FileOrList) -> tuple[pd.DataFrame, list[str]]:
    """A frame's columns are found by their names if those are words of the vocabulary, and otherwise by position."""
    own = [str(name) for name in counts.columns]
    if vocabulary is None:
        return counts, own
    words = _word_names(np.arange(len(own)), len(own), vocabulary, "the frame").tolist()
    position = {word: at for at, word in enumerate(words)}
    if all(name.isdigit() for name in own) or all(position.get(name, at) == at for at, name in enumerate(own)):
        return counts, words
    if unknown := [name for name in own if name not in position]:
        raise InputError(f"The frame's columns are words, but the vocabulary lacks {some(unknown)}. Leave it out.")
    return counts.iloc[:, np.argsort([position[name] for name in own])], sorted(own, key=position.__getitem__)


def _from_pairs(documents: list[Any]) -> DocumentTermMatrix:
    pairs = [np.array(document, float).reshape(len(document), 2) for document in documents]
    words, counts = np.concatenate(pairs).T
    return DocumentTermMatrix(np.repeat(np.arange(len(pairs)), list(map(len, pairs))), words, counts, len(pairs), None)


def _check(table: DocumentTermMatrix, label: str) -> None:
    """Refuse impossible entries, and sizes that are only claimed, before anything of that size is made."""
    counts = table.counts
    if not (valid := np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))).all():
        raise InputError(
            f"Counts must be whole and not negative, but {label} has {counts[~valid][0]:g}. "
            "Negative or fractional weights, such as tf-idf, cannot be used: give the raw counts."
        )
    for noun, ids, size in ("document", table.documents, table.n_documents), ("word", table.words, table.n_words):
        if not (valid := (ids >= 0) & (ids < (2**53 if size is None else size)) & (ids == np.floor(ids))).all():
            stated = "" if size is None else f" among the {size:,} that its header states"
            raise InputError(f"Entry {np.argmin(valid) + 1:,} of {label} names no {noun}{stated}.")
    if table.n_documents > len(counts) + _MOST_EMPTY_DOCUMENTS:
        raise InputError(
            f"There are said to be {table.n_documents:,} documents in {label}, but it has only "
            f"{len(counts):,} entries. Correct its header, or remove the empty documents."
        )
    check_document_length(np.bincount(table.documents.astype(np.int64), counts).max(initial=0))
    check_memory(
        counts.sum() * _BYTES_PER_TOKEN,
        f"Reading the {counts.sum():,.0f} tokens of {label}",
        "Use fewer documents or a larger machine.",
    )


def piece_from_counts(
    table: DocumentTermMatrix,
    reading: Reading,
    vocabulary: FileOrList | InputFile,
    dates: FileOrList,
    label: str = "the matrix",
    slices: InputFile | None = None,
) -> Piece:
    """Spell counts out as tokens. `slices` is Blei's file of how many documents each epoch has."""
    _check(table, label)
    documents, counts = table.documents.astype(np.int64), table.counts.astype(np.int64)
    used, word_codes = np.unique(table.words.astype(np.int64), return_inverse=True)
    merged, words = pd.factorize(_word_names(used, table.n_words, vocabulary, label))
    matrix = scipy.sparse.csr_array((counts, (documents, merged[word_codes])), (table.n_documents, len(words)))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()

    def content(start: int, stop: int) -> str:  # most frequent first, whatever the words' numbers are
        entries = sorted(zip((-matrix.data[start:stop]).tolist(), words[matrix.indices[start:stop]], strict=True))
        return ", ".join(word if count == -1 else f"{word} ×{-count}" for count, word in entries)

    rows = describe((content(*span) for span in pairwise(matrix.indptr)), reading.keep_text)
    tokens = np.repeat(matrix.indices.astype(np.int32), matrix.data)
    piece = Piece(tokens, offsets_of(matrix.data)[matrix.indptr], words, rows, rows[[]])
    times = _times(table.n_documents, dates, slices) if reading.dated else None
    return piece if times is None else replace(piece, rows=rows.assign(time=times))


def _word_names(
    used: NDArray[np.int64], n_words: int | None, vocabulary: FileOrList | InputFile, label: str
) -> NDArray[np.object_]:
    if vocabulary is None:
        return used.astype(str).astype(object)
    if isinstance(vocabulary, str | os.PathLike | InputFile):
        lines = _lines(vocabulary)
        numbered = [line.split("\t") for line in lines[bool(lines) and lines[0].isdigit() :]]
        if numbered and all(len(fields) == 3 and fields[0].isdigit() for fields in numbered):  # gensim's dictionary
            vocabulary = {int(fields[0]): fields[1] for fields in numbered}
        else:
            vocabulary = lines
    if not isinstance(vocabulary, Mapping):
        if isinstance(vocabulary, set | frozenset):
            raise InputError("The vocabulary must list the words in the order of the columns, which a set does not.")
        names = dict(enumerate(vocabulary))
        if n_words is not None and len(names) != n_words:
            raise InputError(
                f"The vocabulary has {counted(len(names), 'word')}, but there are {n_words:,} in {label}. "
                "It must list each, in order, with no header; a matrix must have a row per document."
            )
    elif all(isinstance(key, str) for key in vocabulary):  # scikit-learn's word -> column
        names = {column: word for word, column in vocabulary.items()}
    else:
        names = dict(vocabulary)
    if unnamed := [word for word in used.tolist() if word not in names]:
        raise InputError(f"The vocabulary of {len(names):,} words lacks word {unnamed[-1]:,} (from 0) of {label}.")
    return np.array([str(names[word]) for word in used.tolist()], object)


def _lines(source: str | os.PathLike[str] | InputFile) -> list[str]:
    file = source if isinstance(source, InputFile) else one_file(source)
    return [line.strip() for line in read_text(file).rstrip().split("\n")]


def _times(n_documents: int, dates: Any, slices: InputFile | None) -> pd.Series | None:
    """A time per document, from a list or file of dates, from Blei's slice sizes, or from a date per slice."""
    if isinstance(dates, str | os.PathLike):
        file = one_file(dates)
        dates, slices = (None, file) if file.name.endswith("seq.dat") else (_lines(file), slices)
        if dates and not re.search(r"\d", dates[0]) and len(dates) != n_documents:
            dates = dates[1:]  # a header
    if slices is None or (dates is not None and len(dates) == n_documents):
        return None if dates is None else as_column(dates, n_documents, "dates")
    fields = " ".join(_lines(slices)).split()
    if not all(re.fullmatch(r"\d{1,12}", field) for field in fields) or fields[:1] != [str(len(fields) - 1)]:
        raise InputError(f"{slices} must hold the number of slices and then the number of documents in each.")
    sizes = list(map(int, fields[1:]))
    if sum(sizes) != n_documents:
        raise InputError(f"The slices in {slices} add up to {sum(sizes):,} documents, but there are {n_documents:,}.")
    if dates is not None and len(dates) != len(sizes):
        raise InputError(f"There are {len(dates):,} dates for {n_documents:,} documents in {len(sizes):,} slices.")
    return pd.Series(range(len(sizes)) if dates is None else list(dates)).repeat(sizes).reset_index(drop=True)
