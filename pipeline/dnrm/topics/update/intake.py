"""Turning new documents into the next part of a stored corpus."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from dnrm.core.notes import collected_notes, counted, note, some
from dnrm.data.arrivals import reaching
from dnrm.data.assembly import NothingNew
from dnrm.data.cells import fold
from dnrm.data.copies import note_copies
from dnrm.data.corpus import Corpus
from dnrm.data.epochs import Epochs
from dnrm.data.files.origins import arriving
from dnrm.data.limits import check_vocabulary_size
from dnrm.data.metadata import typed_like
from dnrm.data.pieces import Piece
from dnrm.data.readers.corpus import read_corpus_like
from dnrm.data.readers.sources import Source, as_texts_frame
from dnrm.data.reading import Reading
from dnrm.data.versions import Door
from dnrm.data.vocabulary import add_counts, default_minimum
from dnrm.errors import InputError
from dnrm.store.columns import read_column
from dnrm.store.manifest import Generation
from dnrm.store.store import Store
from dnrm.topics.blocks import Uses
from dnrm.topics.groups import Labelling
from dnrm.topics.model import TopicModel
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.update.door import DocumentDoor
from dnrm.topics.writing import Arrivals, write_corpus


class Fitted(Protocol):
    """What reading further documents needs to know of those that a model was fitted to."""

    @property
    def reading(self) -> Reading: ...
    @property
    def epochs(self) -> Epochs: ...
    @property
    def vocabulary(self) -> np.ndarray: ...
    @property
    def metadata_parts(self) -> list[pd.DataFrame]: ...


class FittedFacts(NamedTuple):
    reading: Reading
    epochs: Epochs
    vocabulary: np.ndarray
    metadata_parts: list[pd.DataFrame]


def new_documents(
    store: Store, source: Source | Corpus | None, skip_present: bool, options: Mapping[str, Any]
) -> Corpus:
    """The documents of `source` that the store lacks or has in another version, in its vocabulary as they extend it."""
    stored = StoredCorpus(store, store.generation)
    door = DocumentDoor(stored, skip_present, options.get("allow_gaps", stored.reading.allow_gaps), source)
    try:
        with arriving():
            corpus = None if source is None else _read(stored, source, options, door)
    except NothingNew:
        corpus = None
    if corpus is None:
        return _no_documents(stored, door.known)
    Labelling(TopicModel(**store.manifest.model), stored.metadata_parts).check_new(corpus.metadata, is_update=True)
    documents = corpus.documents if stored.has_excerpts else corpus.documents.drop(columns="excerpt", errors="ignore")
    if not stored.has_ids:
        if corpus.has_ids:
            note("The earlier documents had no ids, so those of the new ones are replaced by row numbers.")
        documents = documents.assign(id=door.numbers)
    note_copies(documents, corpus.metadata, corpus.n_tokens)
    corpus = replace(corpus, documents=documents, has_ids=stored.has_ids, epochs=reaching(stored.epochs, corpus.epoch))
    return door.with_heirs(_in_grown_vocabulary(store, stored, corpus, door.corrects))


def write_new_documents(store: Store, generation: Generation, new: Corpus) -> None:
    new, wanted = _with_first_uses(store, new, generation.first_read), store.manifest.generations[0].wanted
    write_corpus(store, generation.number, new, wanted, renew=generation.is_whole)


def _with_first_uses(store: Store, new: Corpus, first_read: int) -> Corpus:
    """Bring back the early uses of the words of `new`, in the epochs that the chains will see."""
    stored = StoredCorpus(store, store.generation)
    is_open = stored.document_epochs >= first_read
    if not isinstance(new, Arrivals) or not is_open.any():
        return new
    early, size = stored.early_uses(int(is_open.argmax())), len(new.vocabulary)
    document = early["document"].to_numpy()
    word = pd.Index(new.vocabulary, dtype=object).get_indexer(pd.Index(early["word"], dtype=object))
    rows = stored.stored_rows[document]
    is_back = np.isin(rows * size + word, stored.returned.document * size + stored.returned.word)
    returns = is_open[document] & np.isin(word, np.asarray(new.tokens)) & ~is_back
    return replace(new, returning=Uses(rows[returns], word[returns].astype(np.int32)))


def read_documents(stored: Fitted, source: Source | Corpus, options: Mapping[str, Any]) -> Corpus:
    """Read `source` as the stored documents were read, with a vocabulary of its own. It may be a list of texts."""
    texts = as_texts_frame(source, stored.reading.text[0] if len(stored.reading.text) == 1 else "text")
    return _read(stored, source if texts is None else texts, options)


def read_words(stored: Fitted, source: Source | Corpus, options: Mapping[str, Any]) -> Corpus:
    """`read_documents`, where no vectors are needed. Any that are given are still checked."""
    if options.get("embeddings") is None and not (isinstance(source, Corpus) and source.vectors is not None):
        stored = FittedFacts(
            replace(stored.reading, embedding=None), stored.epochs, stored.vocabulary, stored.metadata_parts
        )
    return read_documents(stored, source, options)


def _read(stored: Fitted, source: Source | Corpus, options: Mapping[str, Any], door: Door | None = None) -> Corpus:
    corpus = read_corpus_like(source, stored.reading, stored.epochs, door, **options)
    if len(corpus.rare_words) and len(lost := corpus.rare_words.index.intersection(pd.Index(stored.vocabulary))):
        note(
            f"This corpus was read without {counted(len(lost), 'word')} of the run's vocabulary, as too rare in it "
            f"({some(lost)}). To keep them, pass the files or frame themselves, or read them with min_documents=1."
        )
    return replace(corpus, metadata=typed_like(corpus.metadata, stored.metadata_parts))


def as_piece(corpus: Corpus) -> Piece:
    return Piece(np.asarray(corpus.tokens), corpus.offsets, corpus.vocabulary, corpus.documents, corpus.metadata)


def _no_documents(stored: StoredCorpus, known: pd.DataFrame) -> Corpus:
    documents = known[["id", "time", "hash"]][:0].assign(epoch=np.zeros(0, np.int32), excerpt=pd.Series(dtype=str))
    tokens, offsets, metadata = np.zeros(0, np.int32), np.zeros(1, np.int64), pd.DataFrame()
    facts = stored.has_ids, stored.reading, stored.rare_words
    return Corpus(tokens, offsets, stored.vocabulary, stored.epochs, documents, metadata, *facts)


def _in_grown_vocabulary(store: Store, stored: StoredCorpus, corpus: Corpus, corrects: np.ndarray) -> Arrivals:
    """Add the words that are now widespread enough, counting the documents that had them while they were rare."""
    piece, reading, vocabulary = as_piece(corpus), stored.reading, pd.Index(stored.vocabulary, dtype=object)
    used = piece.document_counts()
    # A rare word of a document that `corrects` another has most likely been counted for that one.
    rare, again = stored.rare_words, piece.select(np.flatnonzero(corrects)).document_counts()
    rare = (rare - again.reindex(rare.index, fill_value=0)).clip(lower=0)
    counts = add_counts([rare, used, corpus.rare_words]).astype(np.int64)
    unwanted = counts.index.isin(reading.common_words) | (
        counts.index.map(fold).isin(reading.stop_words) & ~counts.index.isin(reading.acronyms)
    )
    is_known, least = counts.index.isin(vocabulary), reading.min_documents or 1
    counts, kept = counts[~is_known & ~unwanted], int(counts[is_known].sum())
    if reading.minimum_grows:  # or a run that began small would take in every stray word for ever
        earlier = stored.lengths if stored.has_excerpts else stored.lengths[:0]  # whose rare words were counted
        least = max(least, default_minimum(counts, len(earlier) + corpus.n_documents, kept + int(earlier.sum())))
    if reading.max_words:  # a word must beat all that the cap left out of the first fit
        least = max(least, read_column(store, "data/0/rare_word_documents").max(initial=0) + 1)
    joins = (counts >= least).to_numpy() & counts.index.isin(used.index)
    waiting = np.flatnonzero(pd.Index(piece.words, dtype=object).isin(counts.index[~joins])[piece.tokens])
    early = {"document": piece.offsets.searchsorted(waiting, "right") - 1, "word": piece.words[piece.tokens[waiting]]}
    piece = piece.recode(vocabulary.append(counts.index[joins]))
    piece = piece if "excerpt" in corpus.documents else piece.without_order()
    check_vocabulary_size(len(piece.words))
    grown = {"tokens": piece.tokens, "offsets": piece.offsets, "vocabulary": piece.words, "rare_words": counts[~joins]}
    return Arrivals(**vars(replace(corpus, repeats=None)) | grown | {"early_uses": pd.DataFrame(early)})


# Reading the input again for its whole texts, of which the store keeps only the openings.


def whole_texts(stored: StoredCorpus, source: Source) -> dict[int, str]:
    """The run's documents in `source`, by the hash of their content. So order and ids do not matter."""
    if isinstance(source, Corpus):
        raise InputError("A Corpus keeps only the opening of each text. Give texts= the files or the frame themselves.")
    with collected_notes(), arriving():  # the fit has said them all
        reading = replace(stored.reading, keep_text="whole", tokenizer=None, embedding=None)
        found = read_corpus_like(source, reading, stored.epochs).documents
    found = found[np.isin(found["hash"], stored.column("hash"), kind="sort")]
    if found.empty:
        raise InputError("None of the run's documents is in texts= (--texts). Give the files that it was fitted to.")
    return dict(zip(found["hash"].tolist(), found["excerpt"].tolist(), strict=True))
