"""The words and documents in a topic model's report."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.core.notes import collected_notes
from dnrm.data.epochs import show_time
from dnrm.data.languages import LANGUAGE
from dnrm.errors import InputError
from dnrm.output.components import component_data
from dnrm.output.display import rounded
from dnrm.output.groups import MOST_LEVELS, group_content, voices
from dnrm.output.options import ThemeCount, opening_themes
from dnrm.output.view import ReportContent
from dnrm.posterior.indexing import row_blocks
from dnrm.process.options import column_name
from dnrm.topics.results.atoms import OWN_RELEVANCE, own_words
from dnrm.topics.results.effects import correlations
from dnrm.topics.results.groups import level_use
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.results.themes import themes
from dnrm.topics.results.topic_words import TopicWords
from dnrm.topics.results.words import document_words, top_words

_WORDS = 12
_EPOCH_WORDS = 8
_MOST_DRAWS = 100  # enough to rank words
_NEIGHBOURS = 5
_CONTRASTED = 10  # words for each side
_MARKED_RATIO = 1.25  # between the sides' uses of a word
_GROUP_CELLS = 30_000  # shares by group, epoch and topic in a page
_SEARCH_DEPTH = 50  # a topic is found by this many of its top words,
_SEARCH_PART = 0.1  # and by any word of which it holds this much, or more than any other topic does
_SEARCH_ENTRIES = 100_000

_PASSAGES, _PER_TOPIC = 3600, (8, 120)  # in a page, and the least and most for a topic
_LEAST_SHARE = 0.05  # of a document
_CANDIDATES = 12  # for each topic and period
_TYPICAL = 4
_MOST_OVERLAP = 0.5  # of the shorter text's runs of characters
_RUN = 12
_REASONS = 12
_METADATA_COLUMNS, _METADATA_LENGTH = 3, 60
_WHOLE_BYTES = 3_000_000  # that whole texts may add to a page


def topic_content(posterior: TopicPosterior) -> ReportContent:
    """What the page says of the topics, with nothing about any document or group."""
    corpus, counts = posterior.corpus, posterior.word_counts
    vocabulary, n_epochs = corpus.vocabulary, len(posterior.epochs)
    top = own_words(counts, posterior.word_totals, _WORDS)
    by_epoch, searchable = _words_by_epoch(posterior), _search_index(counts)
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
    for component, naming in zip(components, _naming(posterior), strict=True):
        component |= naming
    with collected_notes(), suppress(InputError):  # a correlation needs three documents
        for component, neighbours in zip(components, _neighbours(posterior), strict=True):
            component["neighbours"] = neighbours
    facts = [(len(corpus.lengths), "document"), (int(corpus.lengths.sum()), "modelled word")]
    if 2 * (n_texts := len(np.unique(posterior.sources))) <= len(corpus.lengths):
        facts.insert(1, (n_texts, "source text"))
    sizes = np.bincount(corpus.document_epochs[corpus.lengths > 0], minlength=n_epochs)
    own = {"vocabulary": vocabulary[used].tolist(), "groups": [], "documents": []}
    return ReportContent(facts, "words", "documents", sizes, components, own)


def _naming(posterior: TopicPosterior) -> list[dict[str, Any]]:
    """Whether the user has named each topic and, if it is a theme that the store lacks, the `parts` that make it."""
    named, ids = posterior.user_changes()["named"], posterior.ids.tolist()
    held = posterior.holdings(posterior.divided) if posterior.divided else [[own] for own in ids]
    return [
        {"isNamed": own in named, "parts": list(dict.fromkeys([own, *parts])) if len(parts) > 1 else None}
        for own, parts in zip(ids, held, strict=True)
    ]


def theme_content(posterior: TopicPosterior, count: ThemeCount) -> list[dict[str, Any]]:
    if (n := opening_themes(count, len(posterior.ids))) is None:
        return []
    joined = themes(posterior, n)
    columns = zip(
        component_data(joined), joined.names(), joined.own_words(_WORDS), joined.holdings(posterior), strict=True
    )
    return [shared | {"name": name, "words": words, "holds": held} for shared, name, words, held in columns]


def with_documents(
    content: ReportContent,
    posterior: TopicPosterior,
    whole_texts: Mapping[int, str],
    effects: Callable[..., pd.DataFrame],
    shares: Callable[..., xr.Dataset],
) -> ReportContent:
    """Add the passages and the groups. `whole_texts` are by the documents' hashes."""
    passages = choose_passages(posterior, own_words(posterior.word_counts, posterior.word_totals, _WORDS))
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
    own: dict[str, Any] = {"vocabulary": list(listed), "groups": _groups(posterior, effects, shares)}
    own["voices"] = voices(posterior)
    own |= {"documents": quoted_documents(posterior, rows.to_numpy(), whole_texts), "hasTexts": bool(whole_texts)}
    return content.adding(components, own)


def _neighbours(posterior: TopicPosterior) -> list[list[list[Any]]]:
    """For each topic, the ids and bands of those that are most clearly correlated with it."""
    bands = correlations(posterior, posterior.rule.cluster, 0.9)[["mean", "lower", "upper"]].to_dataarray().values
    np.fill_diagonal(bands[1], 0.0)
    best = np.argsort(-np.where(bands[1] > 0, bands[0], -1.0), axis=1, kind="stable")[:, :_NEIGHBOURS]
    return [
        [[int(posterior.ids[other]), *rounded(bands[:, own, other])] for other in others if bands[1, own, other] > 0]
        for own, others in enumerate(best)
    ]


def _groups(
    posterior: TopicPosterior, effects: Callable[..., pd.DataFrame], shares_of: Callable[..., xr.Dataset]
) -> list[dict[str, Any]]:
    """Each column's effects and, where there is room, its groups' shares (level, topic) and wordings."""
    groups, room = group_content(posterior, effects), _GROUP_CELLS
    for group in groups:
        n_levels = posterior.corpus.metadata[group["column"]].nunique()
        if n_levels <= MOST_LEVELS and (cells := n_levels * len(posterior.epochs) * len(posterior.ids)) <= room:
            shares, room = shares_of(by=group["column"], **posterior.rule._asdict()), room - cells
            bands = {str(name): rounded(values.values.swapaxes(1, 2).round(5), 5) for name, values in shares.items()}
            group["paths"] = {
                str(name): [
                    {end: band[level][topic] for end, band in bands.items()} for topic in range(len(posterior.ids))
                ]
                for level, name in enumerate(shares[shares["mean"].dims[0]].values)
            }
        if group["column"] == column_name(posterior.model.content or ""):
            group["contrasts"] = _contrasts(posterior, group["column"], group.get("reference"))
        if group["column"] == LANGUAGE:
            group["languages"] = {code: posterior.own_words(_WORDS, language=code) for code in posterior.language_parts}
    return groups


def _contrasts(posterior: TopicPosterior, column: str, reference: str | None) -> list[dict[str, Any]]:
    """Each level against the reference: by topic, the words of the two sides as `wording_contrast` ranks them."""
    # The levels go by their values in the metadata, as in a table of effects.
    values = posterior.corpus.metadata[column].groupby(posterior.labels.wording).first().dropna()
    names = [str(values.get(level, name)) for level, name in enumerate(posterior.labelling.wordings)]
    base = names.index(reference) if reference in names else 0
    theirs, vocabulary, contrasts = level_use(posterior, base), posterior.corpus.vocabulary, []

    def ahead(own: np.ndarray, other: np.ndarray) -> list[tuple[Any, ...]]:
        """Each word with the difference, the two uses, and whether it is marked."""
        best = np.argsort(other - own, kind="stable")[: min(_CONTRASTED, np.count_nonzero(own > other))]
        sizes, is_marked = rounded([(own - other)[best], own[best], other[best]]), own >= _MARKED_RATIO * other
        return list(zip(vocabulary[best].tolist(), *sizes, is_marked[best].tolist(), strict=True))

    for level in np.delete(np.arange(len(names)), base).tolist():
        pairs = zip(level_use(posterior, level), theirs, strict=True)
        words = [[ahead(own, other), ahead(other, own)] for own, other in pairs]
        contrasts.append({"sides": [names[level], names[base]], "words": words})
    return contrasts


def _words_by_epoch(posterior: TopicPosterior) -> np.ndarray:
    """Word ids (epoch, topic, rank), −1 outside a topic's lifetime."""
    corpus = posterior.corpus
    words = TopicWords.of(posterior.components, corpus.n_words, posterior.model.background, _MOST_DRAWS)
    best = top_words(posterior.labelled(words), posterior.mean_shares, _EPOCH_WORDS, OWN_RELEVANCE)
    ids = pd.Index(corpus.vocabulary).get_indexer(best["word"].values.ravel()).reshape(best["word"].shape)
    (birth, death), epoch = posterior.lifespans, np.arange(len(ids))[:, np.newaxis]
    ids[(epoch < birth) | (epoch > death)] = -1
    return ids


def _search_index(counts: sparse.csr_array) -> sparse.csr_array:
    """The part of `counts` (topic, word) that a search looks through."""
    entries = counts.tocoo()
    topic, word, tokens = entries.row, entries.col, entries.data
    rank = pd.Series(tokens).groupby(topic).rank(method="first", ascending=False).to_numpy()
    is_largest = tokens == counts.max(axis=0).toarray().ravel()[word]
    wanted = np.flatnonzero((rank <= _SEARCH_DEPTH) | is_largest | (tokens >= _SEARCH_PART * counts.sum(axis=0)[word]))
    # If there are too many, top words come first, then each word's largest topic.
    kept = wanted[np.lexsort((-tokens[wanted], ~is_largest[wanted], rank[wanted] > _SEARCH_DEPTH))[:_SEARCH_ENTRIES]]
    return sparse.csr_array((tokens[kept], (topic[kept], word[kept])), counts.shape)


def choose_passages(posterior: TopicPosterior, top_words: list[np.ndarray]) -> pd.DataFrame:
    """Each topic's passages, the most typical first: `topic` (a position), `row`, `share` and the words `why`.

    They are spread over time and over the topic's words.
    """
    corpus, counts = posterior.corpus, posterior.word_counts
    quota = int(np.clip(_PASSAGES // len(posterior.ids), *_PER_TOPIC))
    candidates = _candidates(posterior, quota)
    rows = np.unique(candidates["row"])
    words = document_words(posterior.store, corpus, rows)
    excerpts = corpus.column("excerpt") if corpus.has_excerpts else None
    totals, chosen = np.maximum(counts.sum(axis=0), 1e-9), []
    for topic, own in candidates.groupby("topic"):
        held, tokens = words[rows.searchsorted(own["row"])], counts[[topic]].toarray()[0]
        # A word tells of a topic if the topic holds more of it than of words in general.
        telling = np.where(tokens / totals >= tokens.sum() / totals.sum(), tokens / totals ** (1 - OWN_RELEVANCE), 0)
        has_word = held[:, top_words[topic]].toarray().T > 0
        texts = None if excerpts is None else excerpts[own["row"]]
        for place in _spread(own["period"].to_numpy(), has_word, texts, quota):
            used = np.unique(held.indices[held.indptr[place] : held.indptr[place + 1]])
            why = used[np.argsort(-telling[used], kind="stable")[:_REASONS]]
            chosen.append((topic, own["row"].iat[place], own["share"].iat[place], why[telling[why] > 0]))
    return pd.DataFrame(chosen, columns=["topic", "row", "share", "why"]).astype({"row": int})


def _candidates(posterior: TopicPosterior, quota: int) -> pd.DataFrame:
    """The best documents of each topic in each period, by falling share. A period is an epoch, if there is room."""
    corpus, found = posterior.corpus, []
    used, epoch = np.unique(corpus.document_epochs, return_inverse=True)
    n_periods = min(len(used), 3 * quota // 4)
    keys = pd.DataFrame(
        {"hash": corpus.column("hash") * (corpus.lengths > 0), "period": epoch * n_periods // len(used)}
    )
    eligible, most = (corpus.lengths > 0) & ~keys.duplicated().to_numpy(), max(_CANDIDATES, 4 * quota // n_periods)
    for block, values in row_blocks(posterior.document_shares):
        values = values * eligible[block, np.newaxis]
        row, topic = np.nonzero((values >= np.minimum(_LEAST_SHARE, values.max(axis=0) / 2)) & (values > 0))
        found.append(keys.iloc[row + block.start].assign(row=row + block.start, topic=topic, share=values[row, topic]))
        ranked = pd.concat(found).sort_values("share", ascending=False, kind="stable")
        found = [ranked.groupby(["topic", "period"]).head(most)]
    return found[0].drop_duplicates(["topic", "hash"])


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
            if excerpt is not None:  # a later report may keep it, unless the run is to hold no text
                document["hash"] = str(hashes[place])
        else:
            document |= {"text": excerpt} | ({"isCut": True} if (excerpt or "…").endswith("…") else {})
        documents.append(document)
    return documents


def _bytes(text: str) -> int:
    return len(text.encode(errors="replace"))
