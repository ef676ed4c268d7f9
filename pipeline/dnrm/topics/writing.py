"""Writing documents to the store, as one part."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dnrm.core.notes import note
from dnrm.data.arrivals import NO_WITHDRAWAL, Withdrawal
from dnrm.data.copies import text_numbers
from dnrm.data.corpus import Corpus
from dnrm.data.metadata import joined_ids
from dnrm.data.pieces import Written, offsets_of
from dnrm.data.readers.remote import RemoteTokens
from dnrm.data.vectors import OPTION
from dnrm.store.arrays import Array
from dnrm.store.columns import chunk_length, write_column
from dnrm.store.parts import write_part
from dnrm.store.store import Store
from dnrm.topics.blocks import NO_USES, Uses, cut_blocks
from dnrm.topics.landmarks import find_landmarks, quantised, tokens_per_document
from dnrm.topics.stored import StoredCorpus

Columns = dict[str, dict[str, Any]]  # by dimension


@dataclass(frozen=True, eq=False, repr=False)
class Arrivals(Corpus):
    """An update's documents. `early_uses` has the `document` and `word` of each token too rare to be in `tokens`."""

    early_uses: pd.DataFrame = field(kw_only=True)
    returning: Uses = field(kw_only=True, default=NO_USES)  # the earlier updates' early uses that now become tokens
    withdrawal: Withdrawal = field(kw_only=True, default=NO_WITHDRAWAL)  # by stored row, and −1 − n if held out


def write_corpus(store: Store, part: int | str, corpus: Corpus, topics: int | None = None, renew: bool = False) -> None:
    """Write new documents with the whole vocabulary so far, which only ever grows at its end.

    Of documents without their text, no word outside the vocabulary is written. The wanted number of `topics`
    bounds the reach of landmarks, which an update may `renew`.
    """
    has_text = "excerpt" in corpus.documents
    early, returning = (
        (corpus.early_uses, corpus.returning) if isinstance(corpus, Arrivals) else (pd.DataFrame(), NO_USES)
    )
    early, rare = (early, corpus.rare_words) if has_text else (early[:0], corpus.rare_words[:0])
    counts = rare if has_text else corpus.rare_words.nlargest(1)  # what a word must beat under max_words
    written = corpus.written if has_text and corpus.written else Written.blank(0)
    about, near = _landmark_columns(store, part, corpus, topics, renew) if isinstance(part, int) else ({}, {})
    offsets = corpus.offsets + (near["landmark_edge"]["landmark_offsets"][-len(corpus.offsets) :] if near else 0)
    documents = corpus.documents if corpus.origins is None else corpus.documents.assign(origin=corpus.origins)
    attributes = about | {
        "reading": corpus.reading.to_dict(),
        "block_cuts": cut_blocks(offsets, corpus.epoch, len(corpus.vocabulary)),
        "has_ids": corpus.has_ids,
        "document_columns": list(documents.columns),
        "has_early_uses": bool(len(early)),
        "written": len(written.words),
        "returning": len(returning.word),
    }
    columns: Columns = {
        "document": {str(name): values for name, values in documents.items()},
        "document_edge": {"offsets": corpus.offsets},
        "word": {"vocabulary": corpus.vocabulary},
        "rare_word": {"rare_words": rare.index.to_numpy(object)},
        "rare_count": {"rare_word_documents": counts.to_numpy(np.int64)},
        "early_use": {f"early_{name}": values for name, values in early.items() if len(values)},
        "returning_use": {f"returning_{name}": values for name, values in returning._asdict().items() if len(values)},
    }
    columns |= {dimension: columns.get(dimension, {}) | own for dimension, own in near.items()}
    if len(written.words):
        columns["written_word"] = {"written": written.words}
        columns["document"]["written_lengths"] = written.lengths
    folder = write_part(store, part, attributes, columns, ("document", corpus.metadata), _withdrawal(corpus))
    if isinstance(corpus.tokens, np.ndarray):
        write_column(store, f"{folder}/tokens", corpus.tokens, "token")
    else:
        _write_remote_tokens(store, f"{folder}/tokens", corpus.tokens)


def _landmark_columns(
    store: Store, part: int, corpus: Corpus, topics: int | None, renew: bool
) -> tuple[dict[str, Any], Columns]:
    """The attributes and columns that stand for the documents' vectors.

    Those themselves are kept only with the text, of which they give much away. Landmarks that are found anew from them
    come with the tokens of all documents so far.
    """
    stored = StoredCorpus(store, store.generation) if part else None
    earlier, known = (stored.landmarks, stored.vectors if renew else None) if stored else (None, None)
    if (own := _own_vectors(corpus, known)) is None:
        return {}, {}
    n_tokens, ids = earlier.tokens if earlier else tokens_per_document(corpus), corpus.documents["id"].to_numpy()
    vectors = candidates = own
    if stored and known is not None:
        vectors, ids, earlier = np.concatenate([known, own]), joined_ids([*stored.parts_of("id"), ids]), None
        gone = np.append(stored.listed("withdrawn"), _withdrawal(corpus).rows)
        candidates = vectors * ~np.isin(np.arange(len(vectors)), gone)[:, np.newaxis] if len(gone) else vectors
    sources = text_numbers(ids, corpus.reading.splits_texts)
    landmarks, member = find_landmarks(candidates, sources, n_tokens, topics, earlier)
    if not part and len(landmarks.centres) < 2:
        note(f"Too few documents have distinct vectors from {OPTION} to find landmarks, so topics go by words alone.")
    (tokens, lengths), has_text = landmarks.tokens_for(vectors), "excerpt" in corpus.documents
    about = {
        "n_landmarks": len(landmarks.centres),
        "landmark_tokens": landmarks.tokens,
        "landmark_reach": landmarks.reach,
        "new_landmarks": earlier is None,
        "has_vectors": has_text,
        "further_values": len(tokens) + own.size * has_text // 2,
    }
    return about, {
        "document": {"vectors": own} if has_text else {},
        "landmark_document": {"landmark_member": member},
        "landmark_edge": {"landmark_offsets": offsets_of(lengths)},
        "landmark_token": {"landmarks": tokens},
        "landmark": {"landmark_centres": landmarks.centres[len(earlier.centres) if earlier else 0 :]},
        "column": {} if earlier else {"landmark_origin": landmarks.origin},
    }


def _own_vectors(corpus: Corpus, known: np.ndarray | None) -> np.ndarray | None:
    """A copy's are zeros. A refresh has no documents, but may renew the landmarks of the `known` vectors."""
    if corpus.vectors is None:
        return None if known is None else known[:0]
    vectors = quantised(corpus.vectors)
    if "copy_of" in corpus.documents:
        vectors[corpus.documents["copy_of"].to_numpy() != 0] = 0
    return vectors


def _withdrawal(corpus: Corpus) -> Withdrawal:
    return corpus.withdrawal if isinstance(corpus, Arrivals) else NO_WITHDRAWAL


def _write_remote_tokens(store: Store, path: str, tokens: RemoteTokens) -> None:
    """The workers write the chunks. If they cannot reach the store, the chunks pass through here one by one."""
    array = Array(path, (len(tokens),), tokens.dtype, ["token"], chunk_length(len(tokens)))
    client, chunks = tokens.client, tokens.chunks(array.chunk_length)
    starts = range(0, len(tokens), array.chunk_length)
    if store.is_shared_with(client):
        client.gather(client.map(partial(_write_chunk, store, array), chunks, starts, pure=False))
    else:
        for chunk, start in zip(chunks, starts, strict=True):
            _write_chunk(store, array, chunk.result(), start)
    array.describe(store.files)


def _write_chunk(store: Store, array: Array, tokens: np.ndarray, start: int) -> None:
    array.write(store.files, tokens, start)
