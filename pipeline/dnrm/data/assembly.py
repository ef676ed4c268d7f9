"""The second stage of reading a corpus: pieces agree on epochs, phrases and a vocabulary.

Every decision rests on summaries (rows, pair counts, document counts), and every step that touches tokens takes one
piece, so the same steps can run where the pieces are.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypedDict, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.cells import fold
from dnrm.data.copies import NO_EARLIER, count_once, note_copies
from dnrm.data.embeddings import with_given_vectors
from dnrm.data.epochs import Epochs
from dnrm.data.files.origins import is_arriving
from dnrm.data.limits import check_document_length
from dnrm.data.metadata import typed_ids, typed_metadata
from dnrm.data.pieces import LocalPieces, Piece, PieceList, Written, joined_excerpts, offsets_of
from dnrm.data.reading import Reading
from dnrm.data.request import Request
from dnrm.data.stop_words import likely_language
from dnrm.data.times import place
from dnrm.data.vectors import PENDING
from dnrm.data.versions import Documents, Door, each_once
from dnrm.data.vocabulary import add_counts, add_pairs, choose_vocabulary, count_pairs, join_phrases, learn_phrases
from dnrm.errors import EmptyInput, InputError

_MOST_UNSEGMENTED = 0.1


@dataclass(frozen=True, eq=False)
class _DocumentTable:
    """Which of the pieces' rows become documents, and what is known of those."""

    usable: NDArray[np.bool_]
    documents: pd.DataFrame
    metadata: pd.DataFrame
    blank: NDArray[np.bool_]
    has_ids: bool
    epochs: Epochs
    reading: Reading
    origins: NDArray[np.int64]

    def keeping(self, mask: NDArray[np.bool_]) -> "_DocumentTable":
        documents, metadata = _chosen(self.documents, mask), _chosen(self.metadata, mask)
        return replace(self, documents=documents, metadata=metadata, blank=self.blank[mask], origins=self.origins[mask])


class NothingNew(Exception):
    """The door has let no document in."""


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
    repeats: NDArray[np.int32] | None
    written: Written | None
    origins: NDArray[np.int64] | None


def assemble(
    pieces: list[Piece] | PieceList,
    reading: Reading,
    earlier: Epochs | None = None,
    *,
    keep_word_order: bool = False,
    embeddings: Any = None,
    door: Door | None = None,
) -> CorpusFields:
    """Join pieces into a corpus. With ``earlier`` epochs they are new documents, and nothing is learned from them."""
    held = LocalPieces(pieces) if isinstance(pieces, list) else pieces
    tables = held.collect(_tables)
    table = _document_table([rows for rows, _ in tables], [own for _, own in tables], reading, earlier, embeddings)
    reading, counted_before = table.reading, NO_EARLIER
    held.change(_usable, each=np.split(table.usable, np.cumsum([len(rows) for rows, _ in tables])[:-1]))
    del tables
    if door:
        sizes = held.collect(_lengths)
        arrived = Documents(table.documents, table.metadata, table.origins, table.has_ids, np.concatenate(sizes))
        is_wanted, counted_before = door(arrived)
        if not is_wanted.any():
            raise NothingNew
        table = table.keeping(is_wanted)
        held.change(_usable, each=np.split(is_wanted, np.cumsum(list(map(len, sizes)))[:-1]))
    documents, repeats, written = table.documents, None, None
    if reading.duplicates == "once" and not reading.pretokenized:
        documents["copy_of"], repeats, written = count_once(held, documents, table.metadata, reading, counted_before)
    both = [held, repeats] if repeats else [held]  # what is repeated has no say in phrases and vocabulary
    unfiltered = np.concatenate(held.collect(_lengths))

    if reading.phrases and earlier is None:
        reading = replace(reading, learned_phrases=held.total(count_pairs, add_pairs, learn_phrases))
    for each in both if reading.learned_phrases else ():
        each.change(join_phrases, reading.learned_phrases)

    counts = held.total(Piece.document_counts, add_counts, pd.Series)
    counts = counts if keep_word_order else counts.sort_index()
    if reading.pretokenized and reading.stop_words:
        counts = counts[~counts.index.map(fold).isin(reading.stop_words)]
    if earlier is None:
        vocabulary, rare_words, reading = choose_vocabulary(counts, int(np.count_nonzero(unfiltered)), reading)
    else:
        vocabulary, rare_words = counts.index[~counts.index.isin(reading.common_words)], counts[:0]
    for each in both:
        each.change(Piece.recode, vocabulary)
    if not reading.keep_text and earlier is None:  # an update does the same for what it stores
        for each in both:
            each.change(Piece.without_order)
        written = None
        reading = replace(reading, learned_phrases=tuple(filter(vocabulary.__contains__, reading.learned_phrases)))

    lengths = np.concatenate(held.collect(_lengths))
    check_document_length(lengths.max())
    if earlier is None and not lengths.any():
        _refuse_wordless(table)
    # Someone who hands over an empty list of tokens knows that it is empty.
    is_empty = (lengths == 0) & (unfiltered > 0 if reading.pretokenized else True)
    if "copy_of" in documents:
        documents["repeated"] = np.concatenate(repeats.collect(_lengths)) if repeats else np.zeros_like(lengths)
        is_empty &= (documents["copy_of"].to_numpy() == 0) & (documents["repeated"].to_numpy() == 0)
    _report_empty(table, is_empty, unfiltered > 0)
    if earlier is None and not reading.pretokenized:
        _check_language(counts, reading)
    return CorpusFields(
        tokens=held.tokens(),
        offsets=offsets_of(lengths),
        vocabulary=vocabulary.to_numpy(object),
        epochs=table.epochs,
        documents=table.documents,
        metadata=table.metadata,
        has_ids=table.has_ids,
        reading=reading,
        rare_words=rare_words,
        repeats=repeats.tokens() if repeats else None,
        written=written,
        origins=table.origins if table.origins.any() else None,
    )


def assemble_first(
    pieces: list[Piece] | PieceList, reading: Reading, asked: Request, *, is_counts: bool = False
) -> CorpusFields:
    """Assemble a corpus for a first fit, and point out what a user would not expect of it."""
    settled = asked.for_tokens(reading) if reading.pretokenized else reading
    door = partial(each_once, is_split=settled.splits_texts) if is_arriving() else None
    corpus = assemble(pieces, settled, keep_word_order=is_counts, embeddings=asked.embeddings, door=door)
    note_copies(corpus["documents"], corpus["metadata"], len(corpus["tokens"]))
    if reading.dated and not corpus["reading"].dated:
        remedy = "dates= (--dates)" if is_counts else "time= (--time)"
        note(f"Found no dates, so all documents share one epoch. If there are any, name them with {remedy}.")
    if len(corpus["documents"]) == 1:
        note(
            "There is only one document, and topics are learned from how documents differ. Split it with "
            "paragraphs=True (--paragraphs) or passages=200 (--passages), or a text file with input_format='lines' "
            "(--input-format)."
        )
    return corpus


def _tables(piece: Piece) -> tuple[pd.DataFrame, pd.DataFrame]:
    return piece.rows, piece.metadata


def _lengths(piece: Piece) -> np.ndarray:
    return np.diff(piece.offsets).astype(np.int32)


def _usable(piece: Piece, mask: np.ndarray) -> Piece:
    """Keep these documents' tokens. The table of documents has the rest of their rows."""
    piece = replace(piece, rows=piece.rows[[]], metadata=piece.rows[[]])
    return piece if mask.all() else piece.select(np.flatnonzero(mask))


def _refuse_wordless(table: _DocumentTable) -> None:
    reading = table.reading
    where = f" in column {some(reading.text)}" if reading.text else ""
    if reading.pretokenized or table.blank.all():
        raise InputError(f"Every document{where} is empty.")
    raise InputError(
        f"The text{where} has only stop words, numbers and single letters. Check text= (--text), or see stop_words= "
        "(--stop-words), keep_numbers= (--keep-numbers) and min_length= (--min-length)."
    )


def _report_empty(table: _DocumentTable, empty: np.ndarray, had_words: np.ndarray) -> None:
    if not empty.any():
        return
    causes = {
        "with empty or missing text": table.blank,
        "with only stop words, numbers or symbols": ~table.blank & ~had_words,
        "with only words outside the frequency limits": had_words,
    }
    tally = ", ".join(f"{count:,} {cause}" for cause, mask in causes.items() if (count := (empty & mask).sum()))
    note(
        f"No words are left in {counted(int(empty.sum()), 'document')} of {len(empty):,}: {tally} "
        f"(id {some(table.documents['id'][empty])}). They keep their place in the results."
    )


def _check_language(counts: pd.Series, reading: Reading) -> None:
    likely = likely_language(counts.nlargest(12).index) if reading.language and reading.stop_words else None
    if likely and likely != reading.language:
        note(
            f"The text was read as language={reading.language!r}, but its commonest words are stop words of "
            f"{likely!r}. Set language= (--language), or they will fill every topic."
        )


# The table of documents: their ids, times and metadata, settled over all pieces at once.


def _document_table(
    row_tables: Sequence[pd.DataFrame],
    metadata_tables: Sequence[pd.DataFrame],
    reading: Reading,
    earlier: Epochs | None,
    embeddings: Any,
) -> _DocumentTable:
    """Settle ids, times and epochs from the pieces' ``rows`` and ``metadata``; their tokens are not needed."""
    if not sum(map(len, row_tables)):
        raise EmptyInput("The input has no documents.")
    rows = _end_to_end([table.drop(columns="excerpt", errors="ignore") for table in row_tables], ["time"])
    _check_segmentation(rows)
    if "garbled" in rows and (count := int(rows["garbled"].eq(True).sum())):
        note(f"Mended {counted(count, 'text')} whose UTF-8 had been garbled, as when ü is written Ã¼.")
    # Ids and times belong to input rows, of which a paragraph is only a part.
    opens_row = rows["paragraph"].fillna(1).to_numpy() == 1 if "paragraph" in rows else np.ones(len(rows), bool)
    rows = with_given_vectors(rows, opens_row, reading, embeddings)
    inputs = _chosen(rows.filter(["id", "time", "time_in_name"]), opens_row)
    timeline = place(_times(inputs, reading), len(inputs), reading, earlier)
    usable, position = timeline.usable, cast(Any, slice(None))
    if "paragraph" in rows:
        input_row = np.cumsum(opens_row) - 1
        usable = timeline.usable[input_row]
        position = (np.cumsum(timeline.usable) - 1)[input_row[usable]]

    has_ids, reading = "id" in rows, timeline.reading
    if has_ids:
        ids = typed_ids(inputs["id"][timeline.usable], reading.numeric_ids, earlier is not None or is_arriving())
        reading = replace(reading, numeric_ids=ids.dtype.kind == "i")
    else:
        ids = pd.Series(np.flatnonzero(timeline.usable), copy=False)
    rows = _chosen(rows.filter(["hash", "paragraph", "blank", "origin", PENDING]), usable)
    columns = {"id": ids.array[position], "time": timeline.times[position], "epoch": timeline.epoch[position]}
    documents = pd.DataFrame(columns | {"hash": rows["hash"]}, copy=False)
    if PENDING in rows:
        documents[PENDING] = rows[PENDING]
    if "excerpt" in row_tables[0]:
        masks = np.split(usable, np.cumsum([len(table) for table in row_tables])[:-1])
        documents["excerpt"] = joined_excerpts([table["excerpt"] for table in row_tables], masks)
    if "paragraph" in rows:
        documents["id"] = documents["id"].astype(str) + "#" + rows["paragraph"].fillna(1).astype(int).astype(str)
    metadata = typed_metadata(
        _chosen(_end_to_end(metadata_tables, metadata_tables[0].columns), usable), earlier is None
    )
    blank = rows["blank"].eq(True).to_numpy() if "blank" in rows else np.zeros(len(rows), bool)
    origins = rows["origin"].fillna(0).to_numpy(np.int64) if "origin" in rows else np.zeros(len(rows), np.int64)
    return _DocumentTable(usable, documents, metadata, blank, has_ids, timeline.epochs, reading, origins)


def _end_to_end(tables: Sequence[pd.DataFrame], users_columns: Iterable[str]) -> pd.DataFrame:
    """A user's column whose type differs between the tables becomes one of objects, so that no cell is converted."""
    for name in users_columns:
        if len({str(table[name].dtype) if name in table else None for table in tables}) > 1:
            tables = [table.astype({name: object}) if name in table else table for table in tables]
    return pd.concat(tables, ignore_index=True)


def _chosen(table: pd.DataFrame, mask: NDArray[np.bool_]) -> pd.DataFrame:
    return table if mask.all() else table[mask].reset_index(drop=True)


def mixed_input(text_file: str) -> InputError:
    return InputError(
        f"The input mixes tables with plain text files such as {text_file}. "
        "Name one kind, with a pattern such as 'folder/*.csv' or 'folder/*.txt'."
    )


def _times(inputs: pd.DataFrame, reading: Reading) -> pd.Series | None:
    """A table's column, or the dates in the names of plain text files."""
    if "time_in_name" not in inputs:
        return inputs.get("time")
    named = inputs["time_in_name"].rename("time")
    if named.isna().any():
        raise mixed_input(inputs["id"][named.notna()].iloc[0])
    return named if reading.dated and (named != "").mean() >= 0.5 else None  # a few serial numbers look like years


def _check_segmentation(rows: pd.DataFrame) -> None:
    if "unsegmented" not in rows or not (count := int(rows["unsegmented"].eq(True).sum())):
        return
    finding = (
        f"{count:,} of {counted(len(rows), 'document')} are in a script that puts no spaces between words. "
        "For Chinese or Japanese, set language='zh' or 'ja' (--language), which needs pip install rjieba janome. "
        "For others, such as Thai, give a tokenizer= (--tokenizer)."
    )
    if count > max(_MOST_UNSEGMENTED * len(rows), 1) or count == len(rows):
        raise InputError(finding)
    note(finding + " As it is, each of their clauses counts as one word.")
