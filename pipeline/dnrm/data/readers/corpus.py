"""Reading documents: for a first fit, or in the manner of an earlier one."""

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
import scipy.sparse

from dnrm.core.notes import note
from dnrm.core.options import takes
from dnrm.core.workers import check_versions
from dnrm.data.assembly import assemble, assemble_first
from dnrm.data.corpus import Corpus, with_vectors
from dnrm.data.counts import as_counts, piece_from_counts
from dnrm.data.epochs import Epochs
from dnrm.data.options import CorpusOptions, NewDocumentOptions
from dnrm.data.pieces import Piece, PieceKeeper
from dnrm.data.readers.keywords import checked_options, note_unused, note_unused_by, time_like
from dnrm.data.readers.parts import PartReader
from dnrm.data.readers.remote import RemotePieces, suits_workers
from dnrm.data.readers.sources import Source, find_parts
from dnrm.data.reading import Reading, column_names, load_tokenizer, request
from dnrm.data.times import place
from dnrm.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_COLUMN_OPTIONS = frozenset({"text", "time", "id", "metadata"})


@takes(CorpusOptions)
def read_corpus(source: Source, *, client: "Client | None" = None, **options: Unpack[CorpusOptions]) -> Corpus:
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
        The corpus is the same, and can be fitted for as long as the client is open.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"date": ["2023-05-01", "2024-02-11"], "text": ["Tax cuts", "The cuts to schools"]})
    >>> read_corpus(frame, epoch="year")
    <Corpus: 2 documents, 4 tokens, 3 words; 2 epochs of 1 year, starting 2023-01-01 to 2024-01-01>
    """
    asked, vocabulary, dates = request(options), options["vocabulary"], options["dates"]
    pieces, reading = _read_pieces(source, PartReader(asked.reading, asked.tokenizer, vocabulary, dates), client)
    is_counts = reading.pretokenized and not reading.text
    return with_vectors(Corpus(**assemble_first(pieces, reading, asked, is_counts=is_counts)))


def read_corpus_like(
    source: Source | Corpus, reading: Reading, epochs: Epochs, **options: Unpack[NewDocumentOptions]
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
    **options
        Those of `read_corpus` that describe the files. A tokenizer of the user's own must be given again, since only
        its name is remembered.
    """
    layout = checked_options(options, NewDocumentOptions, "documents")
    if isinstance(source, Corpus):
        note_unused(layout.keys() - {"allow_gaps", "tokenizer"}, "a Corpus, which is read already")
        return _placed(source, reading, epochs)
    function, name = load_tokenizer(layout.pop("tokenizer", None))
    embeddings = layout.pop("embeddings", None)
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
    reader = PartReader(replace(reading, pretokenized=False, **layout), function, vocabulary, dates, remembered)
    pieces, settled = _read_pieces(source, reader)
    if reading.pretokenized and not settled.pretokenized and not function:
        note("The earlier documents came as tokens or counts. The built-in tokenizer may split these differently.")
    return with_vectors(Corpus(**assemble(pieces, settled, epochs, embeddings=embeddings)))


def _read_pieces(
    source: Source, reader: PartReader, client: "Client | None" = None
) -> tuple[list[Piece] | RemotePieces, Reading]:
    pieces: list[Piece] | RemotePieces
    if client is not None:
        check_versions(client)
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


def _placed(corpus: Corpus, reading: Reading, epochs: Epochs) -> Corpus:
    times = corpus.documents["time"] if reading.dated and corpus.reading.dated else None
    timeline = place(times, corpus.n_documents, replace(reading, date_format=None), epochs)
    corpus = corpus.select(timeline.usable)
    documents = corpus.documents.assign(time=timeline.times, epoch=timeline.epoch)
    return replace(corpus, epochs=timeline.epochs, documents=documents)
