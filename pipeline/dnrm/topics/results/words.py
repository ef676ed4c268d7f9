"""Describing topics by their words: the top words, their drift, their exclusivity and their coherence."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.core.checks import number_in, whole_number
from dnrm.data.languages import LANGUAGE
from dnrm.data.pieces import offsets_of
from dnrm.posterior.indexing import row_blocks
from dnrm.store.store import Store
from dnrm.topics.results.atoms import OWN_RELEVANCE, own_words
from dnrm.topics.stored import StoredCorpus

NOTABLE_DRIFT = 0.3  # a Hellinger distance; replacing a tenth of a topic's mass with new words gives about this

_EVEN_TOKENS = 5.0  # imagined for each word in all topics alike, since a rare word is exclusive by chance

_LEAST_IN_LANGUAGE = 0.5  # tokens; a topic that a language lacks has no words in it
_BLOCK_TOKENS = 1 << 22


def top_words(topic_word: xr.DataArray, shares: np.ndarray, n: int, relevance: float) -> xr.Dataset:
    """The best `word`s with their `probability` (epoch, topic, rank), given the mean `shares` (epoch, topic)."""
    n = min(whole_number("n", n, 1), topic_word.sizes["word"])
    relevance = number_in("relevance", relevance, "[0, 1]")
    best = np.zeros((*shares.shape, n), np.int64)
    probability = np.full(best.shape, np.nan)
    for epochs, block in row_blocks(topic_word):
        for epoch, topics in enumerate(block, epochs.start):
            alive = ~np.isnan(topics[:, 0])
            words = score = topics[alive]
            if relevance < 1:
                # Sievert and Shirley's λ log p + (1 − λ) log(p / overall), before taking the logarithm.
                score = words / np.maximum(shares[epoch, alive] @ words, 1e-300) ** (1 - relevance)
            chosen = np.sort(np.argpartition(-score, n - 1, axis=1)[:, :n], axis=1)
            order = np.argsort(-np.take_along_axis(score, chosen, axis=1), axis=1, kind="stable")
            best[epoch, alive] = np.take_along_axis(chosen, order, axis=1)
            probability[epoch, alive] = np.take_along_axis(words, best[epoch, alive], axis=1)
    dimensions = ("epoch", "topic", "rank")
    word = np.where(np.isnan(probability), "", topic_word["word"].values.astype(object)[best])
    return xr.Dataset(
        {"word": (dimensions, word), "probability": (dimensions, probability)},
        {"epoch": topic_word["epoch"], "topic": topic_word["topic"], "rank": np.arange(1, n + 1)},
        {"relevance": relevance},
    )


def top_words_by_language(
    topic_word: xr.DataArray, parts: dict[str, np.ndarray], shares: np.ndarray, n: int, relevance: float
) -> xr.Dataset:
    """`top_words` for each language of the `language_parts`."""
    own = (topic_word * part for part in parts.values())
    lists = [top_words(words / words.sum("word"), shares, n, relevance) for words in own]
    ranked = xr.concat(lists, pd.Index(list(parts), object, name=LANGUAGE))
    return ranked.assign(word=ranked["word"].where(ranked["probability"] > 0, ""))


def in_language(counts: sparse.csr_array, part: np.ndarray) -> sparse.csr_array:
    """A word that languages share, such as a name, counts in each by the `part` of its tokens that lies there."""
    counts = counts @ sparse.diags_array(part)
    return counts * (counts >= _LEAST_IN_LANGUAGE)


def word_lists(
    probabilities: np.ndarray | sparse.csr_array,
    totals: np.ndarray,
    vocabulary: np.ndarray,
    n: int,
    relevance: float = OWN_RELEVANCE,
) -> list[str]:
    """Each topic's `own_words`, separated by commas."""
    return [", ".join(vocabulary[best]) for best in own_words(sparse.csr_array(probabilities), totals, n, relevance)]


def word_summary(
    probabilities: np.ndarray, totals: np.ndarray, ids: np.ndarray, vocabulary: np.ndarray
) -> dict[str, xr.DataArray]:
    """The topics' words over all epochs, for those who read a store with xarray alone."""
    best, about = np.array(word_lists(probabilities, totals, vocabulary, 10), object), "description"
    return {
        "top_words": xr.DataArray(best, {"topic": ids}, attrs={about: "the ten words that are most its own"}),
        "word_probability": xr.DataArray(
            probabilities, {"topic": ids, "word": vocabulary}, attrs={about: "the word's share of the topic's tokens"}
        ),
    }


def word_drift(topic_word: xr.DataArray, birth: np.ndarray, death: np.ndarray) -> xr.Dataset:
    """Hellinger distances between a topic's words in the epochs from `birth` to `death`, given as positions."""
    step, since_birth = np.full((2, *topic_word.shape[:2]), np.nan)
    first, previous = np.full((2, *topic_word.shape[1:]), np.nan)
    for epochs, block in row_blocks(topic_word):
        for epoch, topics in enumerate(block, epochs.start):
            roots = np.sqrt(topics)
            roots[(epoch < birth) | (epoch > death)] = np.nan
            first[birth == epoch] = roots[birth == epoch]
            step[epoch], since_birth[epoch] = _hellinger(roots, previous), _hellinger(roots, first)
            previous = roots
    variables = {
        "step": (("epoch", "topic"), step, {"description": "distance from the epoch before"}),
        "since_birth": (("epoch", "topic"), since_birth, {"description": "distance from the topic's first epoch"}),
        "total": ("topic", since_birth[death, np.arange(len(death))], {"description": "from first to last epoch"}),
    }
    return xr.Dataset(variables, {"epoch": topic_word["epoch"], "topic": topic_word["topic"]})


def word_turnover(
    was: np.ndarray, now: np.ndarray, totals: np.ndarray, ids: np.ndarray, vocabulary: np.ndarray
) -> pd.DataFrame:
    """The topics whose words (topic, word) moved notably, with those that `entered` and `left` their own ten."""
    drift, rows = _hellinger(np.sqrt(now), np.sqrt(was)), {}
    for topic in np.flatnonzero(drift >= NOTABLE_DRIFT):
        best = own_words(sparse.csr_array(np.stack([was[topic], now[topic]])), totals, 10)
        old, new = (vocabulary[words].tolist() for words in best)
        if entered := [word for word in new if word not in old]:
            rows[ids[topic]] = drift[topic], entered, [word for word in old if word not in new]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), int, name="topic"), ["drift", "entered", "left"])


def _hellinger(roots: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.linalg.norm(roots - others, axis=1) / np.sqrt(2)


def frex_table(
    counts: sparse.csr_array, ids: np.ndarray, vocabulary: np.ndarray, n: int, weight: float
) -> pd.DataFrame:
    """Each topic's best words, from its tokens (topic, word), by FREX (Bischof and Airoldi, 2012)."""
    n, weight = whole_number("n", n, 1), number_in("weight", weight, "[0, 1]")
    sizes, totals = np.maximum(counts.sum(axis=1), 1e-300), counts.sum(axis=0)
    overall, trust, tables = np.maximum((1 / sizes) @ counts, 1e-300), totals / (totals + _EVEN_TOKENS), []
    for topic, size in enumerate(sizes):
        probability = counts[[topic]].toarray()[0] / size
        exclusivity = trust * probability / overall + (1 - trust) / len(ids)
        score = 1 / (weight / _rank(exclusivity) + (1 - weight) / _rank(probability))
        best = np.lexsort((-probability, -score * (probability > 0)))[: min(n, np.count_nonzero(probability))]
        columns = {"word": vocabulary, "frex": score, "probability": probability, "exclusivity": exclusivity}
        tables.append(pd.DataFrame({name: values[best] for name, values in columns.items()}, range(1, len(best) + 1)))
    return pd.concat(tables, keys=ids, names=["topic", "rank"])


def _rank(values: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(values), values, "right") / len(values)


def npmi(top: list[np.ndarray], store: Store, corpus: StoredCorpus) -> np.ndarray:
    """For each list of word ids, the mean NPMI of its pairs over the documents; NaN without a pair."""
    wanted = np.unique(np.concatenate(top))
    columns = [np.searchsorted(wanted, words) for words in top]
    together, n_documents = [np.zeros((len(words), len(words))) for words in top], 0
    for rows in _blocks(corpus):
        counts = document_words(store, corpus, rows)
        holds = (counts[:, wanted] > 0).astype(np.int32).tocsc()
        n_documents += int(np.count_nonzero(np.diff(counts.indptr)))
        for total, words in zip(together, columns, strict=True):
            total += (holds[:, words].T @ holds[:, words]).toarray()
    return np.array([_mean_npmi(total / n_documents) for total in together])


def language_parts(store: Store, corpus: StoredCorpus) -> dict[str, np.ndarray]:
    """For each of several languages, the part of each word's tokens that lies in its documents."""
    codes = corpus.reading.languages
    if not codes or LANGUAGE not in corpus.metadata:
        return {}
    is_own = np.array([corpus.metadata[LANGUAGE].isin([code]) for code in codes], float)
    tokens = np.sum([is_own[:, rows] @ document_words(store, corpus, rows) for rows in _blocks(corpus)], axis=0)
    return {code: own / np.maximum(tokens.sum(axis=0), 1) for code, own in zip(codes, tokens, strict=True) if own.any()}


def _blocks(corpus: StoredCorpus) -> list[np.ndarray]:
    block = (corpus.lengths.cumsum() - corpus.lengths) // _BLOCK_TOKENS
    return np.split(np.arange(len(block)), np.flatnonzero(np.diff(block)) + 1)


def diversity(top: list[np.ndarray]) -> np.ndarray:
    """For each list, the mean of 1 / (lists that hold the word). Its own mean is the share of distinct words."""
    holders = np.bincount(np.concatenate(top))
    return np.array([np.mean(1 / holders[words]) if len(words) else np.nan for words in top])


def _mean_npmi(joint: np.ndarray) -> float:
    first, second = np.triu_indices(len(joint), 1)
    both, chance = joint[first, second], joint[first, first] * joint[second, second]
    scores, inside = np.where(both > 0, 1.0, -1.0), (both > 0) & (both < 1)  # the limits: always and never together
    scores[inside] = np.log(both[inside] / chance[inside]) / -np.log(both[inside])
    return float(scores.mean()) if len(scores) else np.nan


def document_words(store: Store, corpus: StoredCorpus, rows: np.ndarray) -> sparse.csr_array:
    """(document, word) for these rows of the corpus, with an entry of 1 for each token."""
    words, offsets = corpus.tokens_of(rows), offsets_of(corpus.lengths[rows])
    with store.reading("the corpus"):
        counts = sparse.csr_array((np.ones(len(words), np.int32), words, offsets), (len(rows), corpus.n_words))
        counts.check_format()
    return counts
