"""The encoded documents that a topic model is fitted to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, Unpack

import numpy as np
import pandas as pd
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from dnrm.core.display import box, sparkline, table
from dnrm.core.notes import counted
from dnrm.core.options import takes
from dnrm.data.assembly import assemble, assemble_first
from dnrm.data.cells import Column, Columns, as_frame, flattened, metadata_frame, note_other_order, row_frame
from dnrm.data.copies import Earlier, find_copies, original_rows, text_numbers
from dnrm.data.counts import FileOrList, as_counts, in_vocabulary_order, piece_from_counts
from dnrm.data.embeddings import embedded
from dnrm.data.encoders import encoding_on
from dnrm.data.epochs import Epochs
from dnrm.data.options import CountOptions, TextOptions, TokenOptions
from dnrm.data.pieces import LocalPieces, Written, gather, offsets_of, piece_from_tokens
from dnrm.data.reading import Embedding, Reading
from dnrm.data.request import Request, request
from dnrm.data.shingles import RUN
from dnrm.data.texts import described, holds_tokens, pieces_from_columns
from dnrm.data.vectors import PENDING, Vectors
from dnrm.data.versions import Documents
from dnrm.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False, repr=False)
class Corpus:
    """Documents in input order, as word numbers, each placed in an epoch.

    Make one with `read_corpus`, `from_texts`, `from_tokens` or `from_counts`. A document without words stays, so that
    results line up with the input; a row without a usable time is left out and reported.

    Attributes
    ----------
    tokens, offsets, vocabulary
        Document ``d`` is ``vocabulary[tokens[offsets[d]:offsets[d + 1]]]``. After a read on a cluster the
        tokens are on its workers, and ``numpy.asarray`` fetches them.
    epochs
        The epochs, empty ones included.
    documents
        A row per document: ``id``, ``time``, ``epoch`` (a position), ``hash`` (of the content before any filter)
        and, unless ``keep_text=False``, ``excerpt``. Where copies count once, ``copy_of`` is the ``hash`` of a copy's
        original or else 0, and ``repeated`` says how many tokens were left out for repeating earlier text.
    metadata
        The columns that were asked for, in the same rows.
    has_ids
        Whether ``id`` comes from the user or from file names, rather than from row numbers.
    reading
        The settings, with what was detected or learned.
    rare_words
        For each word left out as too rare, the number of documents that hold it.
    vectors
        With ``embeddings=``, an array (document, dimension) of float32, and otherwise None. A row of zeros stands for
        a document without a vector, such as one without text.
    repeats, written
        The tokens that were left out as repeated, and what an update needs to find copies of these documents.
    origins
        For documents from files, a hash of each one's file, by which an update knows that file again.

    Examples
    --------
    >>> corpus = Corpus.from_texts(["Tax cuts", "The cuts to schools"], [2023, 2024], epoch="year")
    >>> corpus.n_documents, corpus.n_tokens, corpus.epoch.tolist()
    (2, 4, [0, 1])
    """

    tokens: NDArray[np.int32]
    offsets: NDArray[np.int64]
    vocabulary: NDArray[np.object_]
    epochs: Epochs
    documents: pd.DataFrame
    metadata: pd.DataFrame
    has_ids: bool
    reading: Reading
    rare_words: pd.Series
    vectors: Vectors | None = field(default=None, kw_only=True)
    repeats: NDArray[np.int32] | None = field(default=None, kw_only=True)
    written: Written | None = field(default=None, kw_only=True)
    origins: NDArray[np.int64] | None = field(default=None, kw_only=True)

    @property
    def n_documents(self) -> int:
        """How many documents there are, empty ones included."""
        return len(self.offsets) - 1

    @property
    def n_tokens(self) -> int:
        """How many tokens there are in all."""
        return len(self.tokens)

    @property
    def epoch(self) -> NDArray[np.int32]:
        """Each document's position in `epochs`."""
        return self.documents["epoch"].to_numpy()

    def __repr__(self) -> str:
        sizes = (self.n_documents, "document"), (self.n_tokens, "token"), (len(self.vocabulary), "word")
        return f"<Corpus: {', '.join(counted(*size) for size in sizes)}; {self.epochs}>"

    def _repr_html_(self) -> str:
        sizes = np.bincount(self.epoch[self.epoch >= 0], minlength=len(self.epochs))
        lengths = np.diff(self.offsets)
        facts = [("tokens in a document", f"median {np.median(lengths):,.0f}" if len(lengths) else "none")]
        if len(sizes) > 1:
            facts.append((f"documents in an epoch, {sizes.min():,} to {sizes.max():,}", sparkline(sizes.tolist())))
        if isinstance(self.tokens, np.ndarray):  # those on a cluster are not fetched for this
            counts = np.bincount(self.tokens, minlength=len(self.vocabulary))
            facts.append(("commonest words", ", ".join(self.vocabulary[np.argsort(-counts, kind="stable")[:15]])))
        first = pd.concat([self.documents[:5].filter(["id", "time", "excerpt"]), self.metadata[:5]], axis=1)
        return box(repr(self)[1:-1], table([], facts), table(list(first), first.itertuples(index=False)))

    def copies(self) -> pd.DataFrame:
        """The documents that repeat earlier text.

        Returns
        -------
        pandas.DataFrame
            By id: the id of the `original` if the whole document is a copy, how many tokens are `repeated`, and how
            many are its `own`.

        Examples
        --------
        >>> import warnings
        >>> story = "The mayor opens a glass bridge across the northern canal today"
        >>> with warnings.catch_warnings(action="ignore"):
        ...     corpus = Corpus.from_texts([story, "Tax cuts", f"Update: {story}"], [1, 1, 2], epoch=1)
        >>> corpus.copies()["original"].to_dict()
        {2: 0}
        """
        ids, original = self.documents["id"], originals_of(self)
        repeated, is_copy = _repeated(self), original != np.arange(len(ids))
        columns = {"original": np.where(is_copy, ids.to_numpy(object)[original], None), "repeated": repeated}
        return pd.DataFrame(columns | {"own": np.diff(self.offsets)}, pd.Index(ids))[is_copy | (repeated > 0)]

    def select(self, rows: ArrayLike | slice) -> Self:
        """Keep some documents. The vocabulary and epochs stay. The earliest copy of one that goes takes its place.

        Parameters
        ----------
        rows
            Positions, a mask or a slice.

        Examples
        --------
        >>> corpus = Corpus.from_tokens([["tax"], ["war"], ["tax", "cut"]], metadata={"party": ["Red", "Blue", "Red"]})
        >>> corpus.select(corpus.metadata["party"] == "Red").documents["id"].tolist()
        [0, 2]
        """
        index: Any = rows if isinstance(rows, slice) else np.atleast_1d(rows) if np.size(rows) else slice(0)
        chosen = np.arange(self.n_documents)[index]
        tokens, offsets = _selected(self.tokens, self.offsets, chosen)
        repeats = None if self.repeats is None else _selected(self.repeats, offsets_of(_repeated(self)), chosen)[0]
        documents, metadata = (frame.iloc[chosen].reset_index(drop=True) for frame in (self.documents, self.metadata))
        vectors = None if self.vectors is None else self.vectors[chosen]
        part = replace(self, tokens=tokens, offsets=offsets, documents=documents, metadata=metadata, vectors=vectors)
        origins = None if self.origins is None else self.origins[chosen]
        part = replace(part, repeats=repeats, written=self.written and self.written.select(chosen), origins=origins)
        original = originals_of(self)
        is_orphan = (original[chosen] != chosen) & (originals_of(part) == np.arange(len(chosen)))
        return _with_heirs(part, is_orphan) if is_orphan.any() else part

    @classmethod
    @takes(TextOptions)
    def from_texts(
        cls,
        texts: Iterable[str | None] | Mapping[Any, str | None],
        times: Column | None = None,
        *,
        ids: Column | None = None,
        metadata: Columns | None = None,
        time: Literal[False, "none"] | None = None,
        client: "Client | None" = None,
        workers: int | None = None,
        progress: bool | None = None,
        **options: Unpack[TextOptions],
    ) -> Self:
        """Split texts into words.

        Parameters
        ----------
        texts
            One text per document, or a mapping from ids to texts.
        times, ids
            One entry per document. Without times all share one epoch, and without ids they are numbered from 0.
        metadata
            A frame, or a mapping from names to one value per document.
        time
            "none" puts every document in one epoch.
        client, workers, progress
            Where to encode the texts for `embeddings`, and whether to show how far that is, as in `fit`.
        **options
            How the times are read and grouped, and what counts as a word: see `TextOptions`.

        Examples
        --------
        >>> Corpus.from_texts(["Tax cuts", "The cuts to schools"], [2023, 2024], epoch="year").vocabulary
        array(['cuts', 'schools', 'tax'], dtype=object)
        """
        asked = _request(options, time)
        note_other_order(texts, times, ids, metadata, asked.embeddings)
        keys = texts.keys() if isinstance(texts, Mapping) else None
        cells = text_cells(texts.values() if isinstance(texts, Mapping) else texts)
        times = times if asked.reading.dated else None
        rows, others = row_frame(len(cells), times, ids, keys), metadata_frame(len(cells), metadata, keys)
        reading = replace(
            asked.reading, metadata=tuple(others), dated=times is not None, pretokenized=holds_tokens(cells)
        )
        pieces = list(pieces_from_columns([cells], rows, others, reading, asked.tokenizer))
        with encoding_on(client, workers, progress):
            return with_vectors(cls(**assemble_first(pieces, reading, asked)), asked.embeddings)

    @classmethod
    @takes(TokenOptions)
    def from_tokens(
        cls,
        documents: Iterable[Sequence[str]] | Mapping[Any, Sequence[str]],
        times: Column | None = None,
        *,
        ids: Column | None = None,
        metadata: Columns | None = None,
        **options: Unpack[TokenOptions],
    ) -> Self:
        """Take each document's tokens as given, with no filter unless one is asked for.

        Parameters
        ----------
        documents
            A list of tokens for each document, or a mapping from ids to such lists.
        times, ids, metadata
            As in `from_texts`.
        **options
            How the times are read and grouped, and which words are kept: see `TokenOptions`.

        Examples
        --------
        >>> Corpus.from_tokens([["tax", "cut"], ["cut"]], [0, 2])
        <Corpus: 2 documents, 3 tokens, 2 words; 3 epochs of width 1, starting 0 to 2>
        """
        asked = request(options)
        note_other_order(documents, times, ids, metadata, asked.embeddings)
        keys = documents.keys() if isinstance(documents, Mapping) else None
        lists: Any = documents.values() if isinstance(documents, Mapping) else documents
        if not (isinstance(lists, np.ndarray) and lists.ndim == 2):
            lists = flattened(lists, "documents")
        piece = piece_from_tokens(list(lists), asked.reading.keep_text)
        rows, others = row_frame(len(piece.rows), times, ids, keys), metadata_frame(len(piece.rows), metadata, keys)
        reading = replace(asked.reading, pretokenized=True, metadata=tuple(others))
        return with_vectors(cls(**assemble([described(piece, rows, others)], reading, embeddings=asked.embeddings)))

    @classmethod
    @takes(CountOptions)
    def from_counts(
        cls,
        counts: ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix | Iterable[Iterable[tuple[int, float]]],
        vocabulary: FileOrList = None,
        times: FileOrList = None,
        *,
        ids: Column | None = None,
        metadata: Columns | None = None,
        time: Literal[False, "none"] | None = None,
        **options: Unpack[CountOptions],
    ) -> Self:
        """Take a documents × words matrix of counts, with no filter unless one is asked for.

        `language`, `min_length` and `keep_numbers` say how to read any text that a run of these counts is given later.

        Parameters
        ----------
        counts
            A SciPy sparse matrix, a NumPy array, a frame, or a gensim corpus: (word number, count) pairs for each
            document. A frame's column names are the words, and its row names are the ids, or the times if they are
            dates.
        vocabulary
            The words in column order, scikit-learn's ``vocabulary_``, gensim's ``Dictionary``, or a file.
        times, ids, metadata
            As in `from_texts`. The times may also be in a file.
        time
            "none" puts every document in one epoch.
        **options
            How the times are read and grouped, and which words are kept: see `CountOptions`.

        Examples
        --------
        >>> Corpus.from_counts([[2, 0], [1, 1]], ["tax", "cut"], [2023, 2024], epoch=1).tokens
        array([0, 0, 0, 1], dtype=int32)
        """
        asked = _request(options, time)
        note_other_order(counts, times, ids, metadata, asked.embeddings)
        if (frame := as_frame(counts)) is not None:
            counts, vocabulary = in_vocabulary_order(frame, vocabulary)
            labels = frame.index
            if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
                times = labels if times is None else times
            elif ids is None and labels.nlevels == 1 and labels.is_unique and (labels.name or labels.dtype.kind != "i"):
                ids = labels
        piece = piece_from_counts(as_counts(counts), asked.reading, vocabulary, times)
        rows, others = row_frame(len(piece.rows), None, ids), metadata_frame(len(piece.rows), metadata)
        reading = replace(asked.reading, pretokenized=True, metadata=tuple(others))
        return with_vectors(cls(**assemble_first([described(piece, rows, others)], reading, asked, is_counts=True)))


SomeCorpus = TypeVar("SomeCorpus", bound=Corpus)


def _selected(tokens: Any, offsets: NDArray[np.int64], rows: NDArray[np.int64]) -> tuple[Any, NDArray[np.int64]]:
    if isinstance(tokens, np.ndarray):
        return gather(tokens, offsets, rows)
    return tokens.select(offsets, rows), offsets_of(np.diff(offsets)[rows])


def originals_of(corpus: Corpus) -> NDArray[np.intp]:
    """The row of each copy's original, and every other document's own."""
    hashes = corpus.documents["hash"].to_numpy()
    return original_rows(hashes, np.asarray(corpus.documents.get("copy_of", 0 * hashes)))


def as_arrived(corpus: Corpus) -> Documents:
    origins = np.zeros(corpus.n_documents, np.int64) if corpus.origins is None else corpus.origins
    lengths = np.diff(corpus.offsets) + _repeated(corpus)
    return Documents(corpus.documents, corpus.metadata, origins, corpus.has_ids, lengths)


def _repeated(corpus: Corpus) -> NDArray[np.int32]:
    return np.asarray(corpus.documents.get("repeated", np.zeros(corpus.n_documents, np.int32)))


def with_repeats(corpus: SomeCorpus, is_chosen: NDArray[np.bool_] | bool = True) -> SomeCorpus:
    """Give documents back the tokens that they repeat."""
    if "copy_of" not in corpus.documents:
        return corpus
    repeated, stays = _repeated(corpus), np.logical_not(is_chosen)
    documents = corpus.documents.assign(copy_of=corpus.documents["copy_of"] * stays, repeated=repeated * stays)
    if corpus.repeats is None:
        return replace(corpus, documents=documents)
    returning, repeats = repeated * is_chosen, np.asarray(corpus.repeats)
    returns = np.repeat(returning > 0, repeated)
    tokens = np.insert(np.asarray(corpus.tokens), np.repeat(corpus.offsets[1:], returning), repeats[returns])
    offsets = corpus.offsets + offsets_of(returning)
    return replace(corpus, tokens=tokens, offsets=offsets, documents=documents, repeats=repeats[~returns])


def _with_heirs(corpus: SomeCorpus, is_orphan: NDArray[np.bool_]) -> SomeCorpus:
    """Of the copies that have lost their original, the earliest becomes the others' original."""
    orphans = corpus.documents[is_orphan].sort_values("time", kind="stable")
    copy_of, is_heir = corpus.documents["copy_of"].to_numpy().copy(), np.zeros(len(is_orphan), bool)
    copy_of[orphans.index] = orphans.groupby("copy_of")["hash"].transform("first")
    is_heir[orphans.drop_duplicates("copy_of").index] = True
    return with_repeats(replace(corpus, documents=corpus.documents.assign(copy_of=copy_of)), is_heir)


def without_copies_of(corpus: SomeCorpus, earlier: Earlier) -> SomeCorpus:
    """For a corpus that was read alone. Its tokens are no longer tied to its words, so only whole copies go."""
    lengths, written = np.diff(corpus.offsets), corpus.written or Written.blank(corpus.n_documents)
    text = text_numbers(corpus.documents["id"], corpus.reading.splits_texts)
    original, repeated = originals_of(corpus), _repeated(corpus)
    rows = np.flatnonzero(original == np.arange(len(original)))
    tables, texts = (corpus.documents.iloc[rows], corpus.metadata.iloc[rows]), LocalPieces([written.select(rows)])
    copy_of, hashes = np.zeros(len(text), np.uint64), corpus.documents["hash"].to_numpy()
    copy_of[rows] = find_copies(texts, *tables, text[rows], earlier, (lengths + repeated)[rows].clip(max=RUN)).copy_of
    copy_of = np.where(copy_of[original], copy_of[original], hashes[original] * (original != np.arange(len(text))))
    kept, tokens = lengths * (copy_of == 0), np.asarray(corpus.tokens)[np.repeat(copy_of == 0, lengths)]
    documents = corpus.documents.assign(copy_of=copy_of, repeated=(repeated + lengths - kept).astype(np.int32))
    return replace(corpus, tokens=tokens, offsets=offsets_of(kept), documents=documents, repeats=None)


def with_vectors(corpus: SomeCorpus, encoder: object = None, earlier: Embedding | None = None) -> SomeCorpus:
    """The last step of reading. New documents keep the `earlier` record of where vectors come from."""
    if (source := corpus.reading.embedding) is None:
        return corpus
    vectors, source = embedded(corpus.documents, np.diff(corpus.offsets) > 0, source, encoder, earlier)
    documents, reading = corpus.documents.drop(columns=PENDING), replace(corpus.reading, embedding=earlier or source)
    return replace(corpus, documents=documents, reading=reading, vectors=vectors)


def _request(options: Mapping[str, Any], time: object) -> Request:
    asked = request({**options, "time": time})
    if asked.reading.time:
        raise InputError("There is no column for time= to name. Give one time per document as times=.")
    return asked


def text_cells(texts: Column) -> pd.Series:
    cells = list(flattened(texts, "texts"))
    if any(isinstance(cell, Mapping) for cell in cells):
        raise InputError("texts must be a list of texts. For a list of records, use read_corpus.")
    if any(isinstance(cell, PurePath) for cell in cells):
        raise InputError("texts must be a list of texts. For a list of files, use read_corpus.")
    only = [cell[0] for cell in cells if isinstance(cell, list | tuple) and len(cell) == 1]
    is_wrapped = len(only) == len(cells) and any(" " in str(cell) for cell in only)  # the rows of one column
    return pd.Series(only if is_wrapped else cells, dtype=object)
