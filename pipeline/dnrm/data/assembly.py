"""The second stage of reading a corpus: pieces agree on epochs, phrases and a vocabulary.

Every decision rests on summaries (rows, pair counts, document counts), and every step that touches tokens takes one
piece, so the same steps can run where the pieces are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dnrm.data.catalogue import Catalogue, make_catalogue
from dnrm.data.corpus import Corpus
from dnrm.data.epochs import Epochs
from dnrm.data.limits import check_document_length
from dnrm.data.notes import counted, note, some
from dnrm.data.phrases import count_pairs, join_phrases, learn_phrases
from dnrm.data.pieces import Piece, offsets_of
from dnrm.data.reading import Reading
from dnrm.data.stop_words import fold, likely_language
from dnrm.data.vocabulary import add_counts, choose_vocabulary
from dnrm.errors import InputError


def assemble(
    pieces: Sequence[Piece], reading: Reading, earlier: Epochs | None = None, *, keep_word_order: bool = False
) -> Corpus:
    """Join pieces into a corpus. With ``earlier`` epochs they are new documents, and nothing is learned from them."""
    catalogue = make_catalogue([piece.rows for piece in pieces], [piece.metadata for piece in pieces], reading, earlier)
    reading = catalogue.reading
    masks = np.split(catalogue.usable, np.cumsum([len(piece.rows) for piece in pieces])[:-1])
    pieces = [p if mask.all() else p.select(np.flatnonzero(mask)) for p, mask in zip(pieces, masks, strict=True)]
    unfiltered = np.concatenate([np.diff(piece.offsets) for piece in pieces])

    if reading.phrases and earlier is None:
        reading = replace(reading, learned_phrases=learn_phrases([count_pairs(piece) for piece in pieces]))
    pieces = [join_phrases(piece, reading.learned_phrases) for piece in pieces]

    counts = add_counts([piece.document_counts() for piece in pieces])
    counts = counts if keep_word_order else counts.sort_index()
    if reading.pretokenized and reading.stop_words:
        counts = counts[~counts.index.map(fold).isin(reading.stop_words)]
    if earlier is None:
        vocabulary, rare_words, reading = choose_vocabulary(counts, int(np.count_nonzero(unfiltered)), reading)
    else:
        vocabulary, rare_words = counts.index[~counts.index.isin(reading.common_words)], counts[:0]
    pieces = [piece.recode(vocabulary) for piece in pieces]

    lengths = np.concatenate([np.diff(piece.offsets) for piece in pieces])
    check_document_length(lengths.max())
    if earlier is None and not lengths.any():
        _refuse_wordless(catalogue)
    # Someone who hands over an empty list of tokens knows that it is empty.
    _report_empty(catalogue, (lengths == 0) & (unfiltered > 0 if reading.pretokenized else True), unfiltered > 0)
    if earlier is None and not reading.pretokenized:
        _check_language(counts, reading)
    return Corpus(
        tokens=np.concatenate([piece.tokens for piece in pieces]),
        offsets=offsets_of(lengths),
        vocabulary=vocabulary.to_numpy(object),
        epochs=catalogue.epochs,
        documents=catalogue.documents,
        metadata=catalogue.metadata,
        has_ids=catalogue.has_ids,
        reading=reading,
        rare_words=rare_words,
    )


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
