"""The second stage of reading a corpus: pieces agree on epochs, phrases and a vocabulary.

Every decision rests on summaries (rows, pair counts, document counts), and every step that touches tokens takes one
piece, so the same steps can run where the pieces are.
"""

from dataclasses import replace
from typing import TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.building.catalogue import Catalogue, make_catalogue
from dnrm.data.building.piece_lists import LocalPieces, PieceList
from dnrm.data.building.request import Request
from dnrm.data.epochs import Epochs
from dnrm.data.limits import check_document_length
from dnrm.data.pieces import Piece, offsets_of
from dnrm.data.reading import Reading
from dnrm.data.text.phrases import add_pairs, count_pairs, join_phrases, learn_phrases
from dnrm.data.text.stop_words import likely_language
from dnrm.data.text.unicode import fold
from dnrm.data.text.vocabulary import add_counts, choose_vocabulary
from dnrm.errors import InputError


class CorpusFields(TypedDict):
    """The arguments of `Corpus`, whose own constructors stand on this module."""

    tokens: NDArray[np.int32]
    offsets: NDArray[np.int64]
    vocabulary: NDArray[np.object_]
    epochs: Epochs
    documents: pd.DataFrame
    metadata: pd.DataFrame
    has_ids: bool
    reading: Reading
    rare_words: pd.Series
    utc_offsets: NDArray[np.int32] | None


def assemble(
    pieces: list[Piece] | PieceList,
    reading: Reading,
    earlier: Epochs | None = None,
    *,
    keep_word_order: bool = False,
) -> CorpusFields:
    """Join pieces into a corpus. With ``earlier`` epochs they are new documents, and nothing is learned from them."""
    held = LocalPieces(pieces) if isinstance(pieces, list) else pieces
    tables = held.collect(_tables)
    catalogue = make_catalogue([rows for rows, _ in tables], [metadata for _, metadata in tables], reading, earlier)
    reading = catalogue.reading
    held.change(_usable, each=np.split(catalogue.usable, np.cumsum([len(rows) for rows, _ in tables])[:-1]))
    del tables
    unfiltered = np.concatenate(held.collect(_lengths))

    if reading.phrases and earlier is None:
        reading = replace(reading, learned_phrases=held.total(count_pairs, add_pairs, learn_phrases))
    if reading.learned_phrases:
        held.change(join_phrases, reading.learned_phrases)

    counts = held.total(Piece.document_counts, add_counts, pd.Series)
    counts = counts if keep_word_order else counts.sort_index()
    if reading.pretokenized and reading.stop_words:
        counts = counts[~counts.index.map(fold).isin(reading.stop_words)]
    if earlier is None:
        vocabulary, rare_words, reading = choose_vocabulary(counts, int(np.count_nonzero(unfiltered)), reading)
    else:
        vocabulary, rare_words = counts.index[~counts.index.isin(reading.common_words)], counts[:0]
    held.change(Piece.recode, vocabulary)
    if not reading.keep_text and earlier is None:  # an update does the same for what it stores
        held.change(Piece.without_order)
        reading = replace(reading, learned_phrases=tuple(filter(vocabulary.__contains__, reading.learned_phrases)))

    lengths = np.concatenate(held.collect(_lengths))
    check_document_length(lengths.max())
    if earlier is None and not lengths.any():
        _refuse_wordless(catalogue)
    # Someone who hands over an empty list of tokens knows that it is empty.
    _report_empty(catalogue, (lengths == 0) & (unfiltered > 0 if reading.pretokenized else True), unfiltered > 0)
    if earlier is None and not reading.pretokenized:
        _check_language(counts, reading)
    return CorpusFields(
        tokens=held.tokens(),
        offsets=offsets_of(lengths),
        vocabulary=vocabulary.to_numpy(object),
        epochs=catalogue.epochs,
        documents=catalogue.documents,
        metadata=catalogue.metadata,
        has_ids=catalogue.has_ids,
        reading=reading,
        rare_words=rare_words,
        utc_offsets=catalogue.utc_offsets,
    )


def assemble_first(
    pieces: list[Piece] | PieceList, reading: Reading, asked: Request, *, is_counts: bool = False
) -> CorpusFields:
    """Assemble a corpus for a first fit, and point out what a user would not expect of it."""
    corpus = assemble(pieces, asked.for_tokens(reading) if reading.pretokenized else reading, keep_word_order=is_counts)
    if reading.dated and not corpus["reading"].dated:
        remedy = "dates= (--dates)" if is_counts else "time= (--time)"
        note(f"Found no dates, so all documents share one epoch. If there are any, name them with {remedy}.")
    if len(corpus["documents"]) == 1:
        note(
            "There is only one document, and topics are learned from how documents differ. Split it with "
            "paragraphs=True (--paragraphs), or a text file with input_format='lines' (--input-format)."
        )
    return corpus


def _tables(piece: Piece) -> tuple[pd.DataFrame, pd.DataFrame]:
    return piece.rows, piece.metadata


def _lengths(piece: Piece) -> np.ndarray:
    return np.diff(piece.offsets).astype(np.int32)


def _usable(piece: Piece, mask: np.ndarray) -> Piece:
    """Keep these documents' tokens. The catalogue has the rest of their rows."""
    piece = replace(piece, rows=piece.rows[[]], metadata=piece.rows[[]])
    return piece if mask.all() else piece.select(np.flatnonzero(mask))


def _refuse_wordless(catalogue: Catalogue) -> None:
    reading = catalogue.reading
    where = f" in column {some(reading.text)}" if reading.text else ""
    if reading.pretokenized or catalogue.blank.all():
        raise InputError(f"Every document{where} is empty.")
    raise InputError(
        f"The text{where} has only stop words, numbers and single letters. Check text= (--text), or see stop_words= "
        "(--stop-words), keep_numbers= (--keep-numbers) and min_length= (--min-length)."
    )


def _report_empty(catalogue: Catalogue, empty: np.ndarray, had_words: np.ndarray) -> None:
    if not empty.any():
        return
    causes = {
        "with empty or missing text": catalogue.blank,
        "with only stop words, numbers or symbols": ~catalogue.blank & ~had_words,
        "with only words outside the frequency limits": had_words,
    }
    tally = ", ".join(f"{count:,} {cause}" for cause, mask in causes.items() if (count := (empty & mask).sum()))
    note(
        f"No words are left in {counted(int(empty.sum()), 'document')} of {len(empty):,}: {tally} "
        f"(id {some(catalogue.documents['id'][empty])}). They keep their place in the results."
    )


def _check_language(counts: pd.Series, reading: Reading) -> None:
    likely = likely_language(counts.nlargest(12).index) if reading.language and reading.stop_words else None
    if likely and likely != reading.language:
        note(
            f"The text was read as language={reading.language!r}, but its commonest words are stop words of "
            f"{likely!r}. Set language= (--language), or they will fill every topic."
        )
