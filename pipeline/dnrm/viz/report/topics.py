"""The words and documents in a topic model's report."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dnrm.core.notes import collected_notes
from dnrm.errors import InputError
from dnrm.models.groups.options import column_name
from dnrm.posterior.blocks import row_blocks
from dnrm.posterior.effects.outcomes import Outcomes
from dnrm.posterior.topics.atoms import READABLE_RELEVANCE, most_used
from dnrm.posterior.topics.correlations import correlations
from dnrm.posterior.topics.groups import shares_by_column
from dnrm.posterior.topics.outcomes import documents
from dnrm.posterior.topics.stored import TopicPosterior
from dnrm.posterior.topics.topic_words import TopicWords
from dnrm.posterior.topics.words import top_words
from dnrm.viz.report.content import rounded
from dnrm.viz.report.groups import MOST_LEVELS, group_content
from dnrm.viz.report.passages import choose_passages, quoted_documents
from dnrm.viz.view import Content

_WORDS = 12
_EPOCH_WORDS = 8
_MOST_DRAWS = 100  # enough to rank words
_NEIGHBOURS = 5
_GROUP_CELLS = 30_000  # shares by group, epoch and topic in a page
_SEARCH_DEPTH = 50  # a topic is found by this many of its top words,
_SEARCH_PART = 0.1  # and by any word of which it holds this much, or more than any other topic does
_SEARCH_ENTRIES = 100_000


def topic_content(posterior: TopicPosterior) -> Content:
    """What the page says of the topics, with nothing about any document or group."""
    corpus, counts = posterior.corpus, posterior.word_counts
    vocabulary, n_epochs = corpus.vocabulary, len(posterior.epochs)
    top, by_epoch, searchable = most_used(counts, _WORDS), _words_by_epoch(posterior), _search_index(counts)
    # The page lists each word that it uses once, and refers to it by its place in that list.
    used = np.unique(np.concatenate([*top, by_epoch[by_epoch >= 0], searchable.indices]))
    components: list[dict[str, Any]] = []
    for position, name in enumerate(posterior.names()):
        found = slice(*searchable.indptr[position : position + 2])
        components.append(
            {
                "name": name or "(no words)",
                "words": used.searchsorted(top[position]).tolist(),
                "epochWords": [used.searchsorted(words[words >= 0]).tolist() for words in by_epoch[:, position]],
                "searchWords": used.searchsorted(searchable.indices[found]).tolist(),
                "searchTokens": np.ceil(searchable.data[found]).astype(int).tolist(),
            }
        )
    with collected_notes(), suppress(InputError):  # a correlation needs three documents
        for component, neighbours in zip(components, _neighbours(posterior), strict=True):
            component["neighbours"] = neighbours
    facts = [(len(corpus.lengths), "document"), (int(corpus.lengths.sum()), "word")]
    sizes = np.bincount(corpus.document_epochs[corpus.lengths > 0], minlength=n_epochs)
    own = {"vocabulary": vocabulary[used].tolist(), "groups": [], "documents": []}
    return Content(facts, "words", "documents", sizes, components, own)


def with_documents(
    content: Content, posterior: TopicPosterior, whole_texts: Mapping[int, str], outcomes: Callable[[], Outcomes]
) -> Content:
    """Add the passages and the groups. `whole_texts` are by the documents' hashes."""
    passages = choose_passages(posterior, most_used(posterior.word_counts, _WORDS))
    reasons = [posterior.corpus.vocabulary[words].tolist() for words in passages["why"]]
    listed = dict.fromkeys(chain(content.data["vocabulary"], *reasons))
    places = {word: place for place, word in enumerate(listed)}
    by_rank = np.argsort(passages.groupby("topic").cumcount().to_numpy(), kind="stable")
    rows = pd.Index(passages["row"].iloc[by_rank].unique())
    passages = passages.assign(document=rows.get_indexer(passages["row"]), share=rounded(passages["share"], 3))
    passages["why"] = [[places[word] for word in words] for words in reasons]
    components = [
        {"passages": passages.loc[passages["topic"] == position, ["document", "share", "why"]].to_dict("records")}
        for position in range(len(posterior.ids))
    ]
    own: dict[str, Any] = {"vocabulary": list(listed), "groups": _groups(posterior, outcomes)}
    own |= {"documents": quoted_documents(posterior, rows.to_numpy(), whole_texts), "hasTexts": bool(whole_texts)}
    return content.adding(components, own)


def _neighbours(posterior: TopicPosterior) -> list[list[list[Any]]]:
    """For each topic, the ids and bands of those that are most clearly correlated with it."""
    bands = correlations(posterior, None, 0.9)[["mean", "lower", "upper"]].to_dataarray().values
    np.fill_diagonal(bands[1], 0.0)
    best = np.argsort(-np.where(bands[1] > 0, bands[0], -1.0), axis=1, kind="stable")[:, :_NEIGHBOURS]
    return [
        [[int(posterior.ids[other]), *rounded(bands[:, own, other])] for other in others if bands[1, own, other] > 0]
        for own, others in enumerate(best)
    ]


def _groups(posterior: TopicPosterior, outcomes: Callable[[], Outcomes]) -> list[dict[str, Any]]:
    """Each column's effects and, where there is room, its groups' shares (level, topic) and wordings."""
    groups, room = group_content(documents(posterior), outcomes), _GROUP_CELLS
    for group in groups:
        n_levels = posterior.corpus.metadata[group["column"]].nunique()
        if n_levels <= MOST_LEVELS and (cells := n_levels * len(posterior.epochs) * len(posterior.ids)) <= room:
            shares, room = shares_by_column(posterior, group["column"], "words", 0.9), room - cells
            bands = {str(name): rounded(values.values.swapaxes(1, 2).round(5), 5) for name, values in shares.items()}
            group["levels"] = [str(level) for level in shares[shares["mean"].dims[0]].values]
            group["paths"] = [
                [{name: band[level][topic] for name, band in bands.items()} for topic in range(len(posterior.ids))]
                for level in range(n_levels)
            ]
        if group["column"] == column_name(posterior.model.content or ""):
            levels = enumerate(posterior.labelling.wordings)
            group["wordings"] = [{"level": str(name), "words": _wording(posterior, level)} for level, name in levels]
    return groups


def _wording(posterior: TopicPosterior, level: int) -> list[list[str]]:
    """Each topic's most probable words in one level, over its epochs in proportion to its size in them."""
    total = np.zeros((len(posterior.ids), posterior.corpus.n_words))
    sizes = posterior.mean_shares * posterior.epoch_sizes[:, np.newaxis]
    for epochs, block in row_blocks(posterior.labelled(posterior.level_words(level))):
        total += np.einsum("etw,et->tw", np.nan_to_num(block), sizes[epochs])
    return posterior.corpus.vocabulary[np.argsort(-total, axis=1, kind="stable")[:, :_WORDS]].tolist()


def _words_by_epoch(posterior: TopicPosterior) -> np.ndarray:
    """Word ids (epoch, topic, rank), −1 outside a topic's lifetime."""
    corpus = posterior.corpus
    words = TopicWords(
        posterior.components, len(posterior.epochs), corpus.n_words, posterior.model.background, _MOST_DRAWS
    )
    best = top_words(posterior.labelled(words), posterior.mean_shares, _EPOCH_WORDS, READABLE_RELEVANCE)
    ids = pd.Index(corpus.vocabulary).get_indexer(best["word"].values.ravel()).reshape(best["word"].shape)
    (birth, death), epoch = posterior.lifespans, np.arange(len(ids))[:, np.newaxis]
    ids[(epoch < birth) | (epoch > death)] = -1
    return ids


def _search_index(counts: sparse.csr_array) -> sparse.csr_array:
    """The part of `counts` (topic, word) that a search looks through."""
    entries = counts.tocoo()
    topic, word, tokens = entries.row, entries.col, entries.data
    rank = pd.Series(tokens).groupby(topic).rank(method="first", ascending=False).to_numpy()
    is_home = tokens == counts.max(axis=0).toarray().ravel()[word]
    wanted = np.flatnonzero((rank <= _SEARCH_DEPTH) | is_home | (tokens >= _SEARCH_PART * counts.sum(axis=0)[word]))
    # If there are too many, top words come first, then each word's own topic.
    kept = wanted[np.lexsort((-tokens[wanted], ~is_home[wanted], rank[wanted] > _SEARCH_DEPTH))[:_SEARCH_ENTRIES]]
    return sparse.csr_array((tokens[kept], (topic[kept], word[kept])), counts.shape)
