"""Top words and drift, from the topics' mean word distributions."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.core.checks import number_in, whole_number
from dnrm.posterior.blocks import row_blocks
from dnrm.topics.results.atoms import most_used

NOTABLE_DRIFT = 0.3  # a Hellinger distance; replacing a tenth of a topic's mass with new words gives about this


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


def most_probable(probabilities: np.ndarray, vocabulary: np.ndarray, n: int) -> list[str]:
    """Each topic's `n` best words, separated by commas."""
    return [", ".join(vocabulary[best]) for best in most_used(sparse.csr_array(probabilities), n)]


def word_summary(probabilities: np.ndarray, ids: np.ndarray, vocabulary: np.ndarray) -> dict[str, xr.DataArray]:
    """The topics' words over all epochs, for those who read a store with xarray alone."""
    best, about = np.array(most_probable(probabilities, vocabulary, 10), object), "description"
    return {
        "top_words": xr.DataArray(best, {"topic": ids}, attrs={about: "its ten most used words"}),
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


def word_turnover(was: np.ndarray, now: np.ndarray, ids: np.ndarray, vocabulary: np.ndarray) -> pd.DataFrame:
    """The topics whose words (topic, word) moved notably, with those that `entered` and `left` their top ten."""
    drift, rows = _hellinger(np.sqrt(now), np.sqrt(was)), {}
    for topic in np.flatnonzero(drift >= NOTABLE_DRIFT):
        old, new = (vocabulary[np.argsort(-words[topic], kind="stable")[:10]].tolist() for words in (was, now))
        if entered := [word for word in new if word not in old]:
            rows[ids[topic]] = drift[topic], entered, [word for word in old if word not in new]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), int, name="topic"), ["drift", "entered", "left"])


def _hellinger(roots: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.linalg.norm(roots - others, axis=1) / np.sqrt(2)
