"""Reading documents: for a first fit, or in the manner of an earlier one."""

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
import scipy.sparse

from dnrm.core.notes import note
from dnrm.core.options import takes
from dnrm.data.assembly import NothingNew, assemble, assemble_first
from dnrm.data.cells import note_other_order
from dnrm.data.corpus import Corpus, as_arrived, with_repeats, with_vectors, without_copies_of
from dnrm.data.counts import as_counts, piece_from_counts
from dnrm.data.embeddings import check_alike, embedding_like, missing_vectors, with_given_vectors
from dnrm.data.encoders import encoding_on
from dnrm.data.epochs import Epochs
from dnrm.data.languages import LANGUAGE
from dnrm.data.options import CorpusOptions, Embeddings, NewDocumentOptions
from dnrm.data.pieces import Piece, PieceKeeper
from dnrm.data.readers.keywords import checked_options, note_unused, note_unused_by, time_like
from dnrm.data.readers.parts import PartReader
from dnrm.data.readers.remote import RemotePieces, suits_workers
from dnrm.data.readers.sources import Source, find_parts
from dnrm.data.reading import Reading, column_names
from dnrm.data.request import load_embeddings, load_tokenizer, request
from dnrm.data.times import place
from dnrm.data.vectors import OPTION
from dnrm.data.versions import Door
from dnrm.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_COLUMN_OPTIONS = frozenset({"text", "time", "id", "metadata"})


@takes(CorpusOptions)
def read_corpus(
    source: Source,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Unpack[CorpusOptions],
) -> Corpus:
    """Read dated documents.

    What is left out or assumed is reported as a `DataWarning`; what is ambiguous raises `InputError`.

    Parameters
    ----------
    source
        A path, pattern, fsspec URL or folder, a list of those, a pandas, Polars, Arrow or Dask frame, a list of
        records, or a sparse matrix of counts.
    **options
        Which columns to read, how to read their times, and what counts as a word: see `CorpusOptions`.
    client
        A `distributed.Client` whose workers read the files or Dask partitions in parallel and keep the tokens.
        The corpus is the same, and can be fitted for as long as the client is open. They also encode the texts.
    workers, progress
        On how many threads to encode the texts for `embeddings`, and whether to show how far that is, as in `fit`.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"date": ["2023-05-01", "2024-02-11"], "text": ["Tax cuts", "The cuts to schools"]})
    >>> read_corpus(frame, epoch="year")
    <Corpus: 2 documents, 4 tokens, 3 words; 2 epochs of 1 year, starting 2023-01-01 to 2024-01-01>
    """
    asked, vocabulary, dates = request(options), options["vocabulary"], options["dates"]
    note_other_order(source, asked.embeddings)
    with encoding_on(client, workers, progress):
        pieces, reading = _read_pieces(source, PartReader(asked.reading, asked.tokenizer, vocabulary, dates), client)
        is_counts = reading.pretokenized and not reading.text
        return with_vectors(Corpus(**assemble_first(pieces, reading, asked, is_counts=is_counts)), asked.embeddings)


def read_corpus_like(
    source: Source | Corpus,
    reading: Reading,
    epochs: Epochs,
    door: Door | None = None,
    /,
    **options: Unpack[NewDocumentOptions],
) -> Corpus:
    """Read new documents as those of an earlier corpus were read.

    The result has its own vocabulary: every word but the earlier stop words and too common ones, however rare.
    Its epochs are the earlier ones, extended to reach the latest document; a document from before the first has a
    negative epoch. Stray dates, repeated ids and documents without words are all accepted.

    Parameters
    ----------
    source
        As for `read_corpus`, or a `Corpus`, which is only placed in the epochs.
    reading, epochs
        Those of the earlier corpus.
    door
        Leaves out the documents that are not wanted, before any is encoded, and says whose copies are to count no
        more. Without it, each document has all its words. If it lets none in, `NothingNew` is raised.
    **options
        Those of `read_corpus` that describe the files. A tokenizer of the user's own must be given again, since only
        its name is remembered.
    """
    layout = checked_options(options, NewDocumentOptions, "documents")
    embeddings = layout.pop("embeddings", None)
    counts_once = door is not None and reading.duplicates == "once"
    if isinstance(source, Corpus):
        note_unused(layout.keys() - {"allow_gaps", "tokenizer"}, "a Corpus, which is read already")
        corpus = _with_vectors_like(source if counts_once else with_repeats(source), reading, embeddings)
        corpus = _placed(corpus, reading, epochs)
        if door is None:
            return corpus
        corpus = replace(corpus, reading=reading)
        is_wanted, counted = door(as_arrived(corpus))
        if not is_wanted.any():
            raise NothingNew
        if not is_wanted.all():  # the counts of the words that its reader dropped cannot be split among its documents
            corpus = replace(corpus.select(is_wanted), rare_words=corpus.rare_words[:0])
        return without_copies_of(corpus, counted) if counts_once and not source.reading.pretokenized else corpus
    embedding, given = embedding_like(reading, embeddings)
    note_other_order(source, given)
    function, name = load_tokenizer(layout.pop("tokenizer", None))
    vocabulary, dates = layout.pop("vocabulary", None), layout.pop("dates", None)
    if reading.tokenizer and not function:
        raise InputError(
            f"The earlier documents were split by the tokenizer {reading.tokenizer!r}. "
            "Give it again as tokenizer= (--tokenizer): a store holds no code."
        )
    if function and not reading.pretokenized and name != reading.tokenizer:
        note(f"The tokenizer {name!r} is not the earlier one ({reading.tokenizer or 'built in'}), so words may differ.")
    remembered = _COLUMN_OPTIONS - layout.keys()
    layout |= {option: column_names(layout[option]) for option in layout.keys() & {"text", "metadata"}}
    layout |= time_like(layout, reading)
    layout |= {"embedding": embedding, "duplicates": "once" if counts_once else "keep"}
    reader = PartReader(replace(reading, pretokenized=False, **layout), function, vocabulary, dates, remembered)
    pieces, settled = _read_pieces(source, reader)
    if reading.pretokenized and not settled.pretokenized and not function:
        note("The earlier documents came as tokens or counts. The built-in tokenizer may split these differently.")
    corpus = Corpus(**assemble(pieces, settled, epochs, embeddings=given, door=door))
    return with_vectors(corpus, given, reading.embedding)


def _read_pieces(
    source: Source, reader: PartReader, client: "Client | None" = None
) -> tuple[list[Piece] | RemotePieces, Reading]:
    pieces: list[Piece] | RemotePieces
    if scipy.sparse.issparse(source) or (
        isinstance(source, np.ndarray) and source.ndim == 2 and source.dtype.kind in "biuf"
    ):
        piece = piece_from_counts(as_counts(source), reader.reading, reader.vocabulary, reader.dates)
        pieces, reading = [piece], replace(reader.reading, pretokenized=True)
    else:
        parts = find_parts(source)
        if not reader.remembered:
            note_unused_by(parts, reader.reading)
        if client is not None and suits_workers(client, parts):
            pieces = RemotePieces(client, reader, parts)
            reading = pieces.reading
        else:
            pieces, reading = reader.read(parts, PieceKeeper())
    if reading.pretokenized and pieces and not reading.text:
        for option in sorted(_COLUMN_OPTIONS - reader.remembered):
            if getattr(reading, option):
                raise InputError(
                    f"Word counts have no column for {option}= (--{option}). Times go in dates= (--dates)."
                )
    return pieces, reading


def _with_vectors_like(corpus: Corpus, reading: Reading, embeddings: Embeddings) -> Corpus:
    """A `Corpus` brings its own vectors, or takes an array. It has no whole texts to encode."""
    source, given = load_embeddings(embeddings, ())
    if source and source.kind == "array":
        own = replace(corpus.reading, embedding=embedding_like(reading, given)[0])
        documents = with_given_vectors(corpus.documents, np.ones(corpus.n_documents, bool), own, given)
        return with_vectors(replace(corpus, documents=documents, reading=own), None, reading.embedding)
    if source:
        raise InputError(f"A Corpus keeps no whole texts, so {OPTION} belongs in the call that reads it.")
    if reading.embedding is None:
        if corpus.vectors is not None:
            note("The earlier documents had no vectors, so those of the new ones are not used.")
        return replace(corpus, vectors=None)
    if corpus.vectors is None or corpus.reading.embedding is None:
        raise missing_vectors(reading.embedding)
    check_alike(corpus.reading.embedding, reading.embedding)
    return corpus


def _placed(corpus: Corpus, reading: Reading, epochs: Epochs) -> Corpus:
    times = corpus.documents["time"] if reading.dated and corpus.reading.dated else None
    timeline = place(times, corpus.n_documents, replace(reading, date_format=None), epochs)
    corpus = corpus.select(timeline.usable)
    documents = corpus.documents.assign(time=timeline.times, epoch=timeline.epoch)
    if corpus.reading.language in reading.languages and LANGUAGE not in corpus.metadata:
        corpus = replace(corpus, metadata=corpus.metadata.assign(**{LANGUAGE: corpus.reading.language}))
    return replace(corpus, epochs=timeline.epochs, documents=documents)
