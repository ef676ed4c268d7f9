"""Choosing the documents that a report quotes: typical ones, spread over time and over each topic's words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dnrm.data.epochs import show_time
from dnrm.posterior.blocks import row_blocks
from dnrm.posterior.topics.atoms import READABLE_RELEVANCE
from dnrm.posterior.topics.coherence import stored_documents
from dnrm.posterior.topics.stored import TopicPosterior

_PASSAGES, _PER_TOPIC = 3600, (8, 120)  # in a page, and the least and most for a topic
_LEAST_SHARE = 0.05  # of a document
_CANDIDATES = 12  # for each topic and period
_TYPICAL = 4
_MOST_OVERLAP = 0.5  # of the shorter text's runs of characters
_RUN = 12
_REASONS = 12
_METADATA_COLUMNS, _METADATA_LENGTH = 3, 60
_WHOLE_BYTES = 3_000_000  # that whole texts may add to a page


def choose_passages(posterior: TopicPosterior, top_words: list[np.ndarray]) -> pd.DataFrame:
    """Each topic's passages, the most typical first: `topic` (a position), `row`, `share` and the words `why`."""
    corpus, counts = posterior.corpus, posterior.word_counts
    quota = int(np.clip(_PASSAGES // len(posterior.ids), *_PER_TOPIC))
    candidates = _candidates(posterior, quota)
    rows = np.unique(candidates["row"])
    words = _words_of(posterior, rows)
    excerpts = corpus.column("excerpt") if corpus.has_excerpts else None
    totals, chosen = np.maximum(counts.sum(axis=0), 1e-9), []
    for topic, own in candidates.groupby("topic"):
        held, tokens = words[rows.searchsorted(own["row"])], counts[[topic]].toarray()[0]
        # A word tells of a topic if the topic holds more of it than of words in general.
        telling = np.where(
            tokens / totals >= tokens.sum() / totals.sum(), tokens / totals ** (1 - READABLE_RELEVANCE), 0
        )
        has_word = held[:, top_words[topic]].toarray().T > 0
        texts = None if excerpts is None else excerpts[own["row"]]
        for place in _spread(own["period"].to_numpy(), has_word, texts, quota):
            used = held.indices[held.indptr[place] : held.indptr[place + 1]]
            why = used[np.argsort(-telling[used], kind="stable")[:_REASONS]]
            chosen.append((topic, own["row"].iat[place], own["share"].iat[place], why[telling[why] > 0]))
    return pd.DataFrame(chosen, columns=["topic", "row", "share", "why"]).astype({"row": int})


def _candidates(posterior: TopicPosterior, quota: int) -> pd.DataFrame:
    """The best documents of each topic in each period, by falling share. A period is an epoch, if there is room."""
    corpus, found = posterior.corpus, []
    used, epoch = np.unique(corpus.document_epochs, return_inverse=True)
    n_periods = min(len(used), 3 * quota // 4)
    keys = pd.DataFrame({"hash": corpus.column("hash"), "period": epoch * n_periods // len(used)})
    eligible, most = (corpus.lengths > 0) & ~keys.duplicated().to_numpy(), max(_CANDIDATES, 4 * quota // n_periods)
    for block, values in row_blocks(posterior.document_shares):
        values = values * eligible[block, np.newaxis]
        row, topic = np.nonzero((values >= np.minimum(_LEAST_SHARE, values.max(axis=0) / 2)) & (values > 0))
        found.append(keys.iloc[row + block.start].assign(row=row + block.start, topic=topic, share=values[row, topic]))
        ranked = pd.concat(found).sort_values("share", ascending=False, kind="stable")
        found = [ranked.groupby(["topic", "period"]).head(most)]
    return found[0].drop_duplicates(["topic", "hash"])


def _words_of(posterior: TopicPosterior, rows: np.ndarray) -> sparse.csr_array:
    """(row, word) for rows in ascending order."""
    parts, start = [], 0
    for block in stored_documents(posterior.store, posterior.generation.number, posterior.corpus.n_words):
        parts.append(block[rows[(start <= rows) & (rows < start + block.shape[0])] - start])
        start += block.shape[0]
    return sparse.vstack(parts, "csr")


def _spread(period: np.ndarray, has_word: np.ndarray, texts: np.ndarray | None, quota: int) -> list[int]:
    """Places among one topic's ranked candidates: the best, each period's best, each word's best, and so on down."""
    depth = pd.Series(period).groupby(period).cumcount().to_numpy()
    by_word = has_word.argmax(axis=1) if has_word.size else []
    order = [
        *range(min(_TYPICAL, len(period))),
        *np.flatnonzero(depth == 0),
        *by_word,
        *np.argsort(depth, kind="stable"),
    ]
    kept: dict[int, set[str]] = {}
    for place in dict.fromkeys(order):
        text = "" if texts is None else texts[place].casefold()
        runs = {text[start : start + _RUN] for start in range(len(text) - _RUN + 1)}
        if all(len(runs & other) <= _MOST_OVERLAP * min(len(runs), len(other)) for other in kept.values()):
            kept[place] = runs
        if len(kept) == quota:
            break
    return sorted(kept)


def quoted_documents(
    posterior: TopicPosterior, rows: np.ndarray, whole_texts: Mapping[int, str]
) -> list[dict[str, Any]]:
    """What the page says of these documents. The earlier ones are the first to get their whole text, by its hash."""
    corpus, documents, room = posterior.corpus, [], _WHOLE_BYTES
    ids, times, hashes = (corpus.column(name)[rows] for name in ("id", "time", "hash"))
    excerpts = corpus.column("excerpt")[rows] if corpus.has_excerpts else [None] * len(rows)
    metadata = corpus.metadata.iloc[rows, :_METADATA_COLUMNS].astype(object).to_numpy()
    is_dated = len(posterior.epochs) > 1 or posterior.epochs.is_calendar
    for place, excerpt in enumerate(excerpts):
        about = [show_time(times[place]).replace("T", " ")] if is_dated else []
        about += [str(value)[:_METADATA_LENGTH] for value in metadata[place] if pd.notna(value)]
        document = {"id": str(ids[place]), "about": about, "epoch": int(corpus.document_epochs[rows[place]])}
        whole = whole_texts.get(int(hashes[place]))
        if whole is not None and (cost := _bytes(whole) - _bytes(excerpt or "")) <= room:
            room, document["text"] = room - cost, whole
        else:
            document |= {"text": excerpt} | ({"isCut": True} if (excerpt or "…").endswith("…") else {})
        documents.append(document)
    return documents


def _bytes(text: str) -> int:
    return len(text.encode(errors="replace"))
