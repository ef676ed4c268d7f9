"""How topics share documents, and which of them are filler: spread thinly over documents of every kind."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dnrm.posterior.outcomes import Blocks

_PERIODS = 10
_MOST_CHOOSINESS, _MOST_BURSTINESS = 0.6, 0.35  # of the upper quartile among the topics
_LEAST_DOCUMENTS, _LEAST_PERIODS = 0.15, 0.4  # the effective part of each that filler is spread over
_LEAST_TOKENS = 0.5  # in a document. With fewer, it can only be the model's doubt that is spread over most
_MOST_SHARE = 0.5


class CoOccurrence(NamedTuple):
    """(topic, topic): the chance that a random token is of the one, and a second token of the other."""

    documents: np.ndarray  # the second is from the same document
    periods: np.ndarray  # or only from the same tenth of the corpus, by time
    length: float  # of the first token's document, on average


def co_occurrence(shares: Blocks, lengths: np.ndarray, epochs: np.ndarray) -> CoOccurrence:
    weights = lengths / lengths.sum()
    by_epoch = np.bincount(epochs, weights)
    period = np.minimum(_PERIODS * (by_epoch.cumsum() - by_epoch / 2), _PERIODS - 1).astype(int)[epochs]
    adding = sparse.csc_array((weights, (period, np.arange(len(period)))))
    together = sums = np.zeros(())
    for rows, values in shares():
        together, sums = together + (values * weights[rows, np.newaxis]).T @ values, sums + adding[:, rows] @ values
    return CoOccurrence(together, (sums.T / np.maximum(adding.sum(axis=1), 1e-300)) @ sums, weights @ lengths)


def find_filler(pairs: CoOccurrence, counts: sparse.csr_array, texts: Callable[[], sparse.csr_array]) -> np.ndarray:
    """By topic, given the tokens by (topic, word), and by (document, word) for a sample of `texts`.

    Choosiness is the same for all topics, large or small, if documents mix them by a Dirichlet. So it is compared
    between the topics, and neither long documents nor short ones make filler of a subject.
    """
    documents, periods = pairs.documents + 1e-15, pairs.periods + 1e-15
    share, expected = documents.sum(axis=1) / documents.sum(), periods * (1 - np.eye(len(periods)))
    in_document, in_period = (each.diagonal() / each.sum(axis=1) for each in (documents, periods))
    is_wide = (share > _LEAST_DOCUMENTS * in_document) & (share > _LEAST_PERIODS * in_period)
    is_thin = (share * pairs.length > _LEAST_TOKENS) & (share < _MOST_SHARE)
    # How much less it meets the other topics of its time than it would by chance.
    choosiness = np.maximum(expected - documents, 0).sum(axis=1) / (expected.sum(axis=1) + 1e-15)
    is_filler = is_wide & is_thin & _is_low(choosiness, _MOST_CHOOSINESS)
    return is_filler & _is_low(_burstiness(counts, texts()), _MOST_BURSTINESS) if is_filler.any() else is_filler


def _is_low(values: np.ndarray, part: float) -> np.ndarray:
    return values < part * np.quantile(values, 0.75)


def _burstiness(counts: sparse.csr_array, texts: sparse.csr_array) -> np.ndarray:
    """The mean residual IDF of each topic's own words (Church and Gale, 1995): a text repeats what it is about."""
    (lengths, repeats), tokens = np.unique(texts.sum(axis=1), return_counts=True), texts.sum(axis=0)
    frequencies, kind = np.unique(tokens / tokens.sum(), return_inverse=True)
    by_chance = (repeats @ (1 - (1 - frequencies) ** lengths[:, np.newaxis]))[kind]
    residual = np.log(np.maximum(by_chance, 1) / np.maximum((texts > 0).sum(axis=0), 1))
    weights = counts.power(2).multiply(1 / np.maximum(counts.sum(axis=0), 1))
    return weights @ residual / np.maximum(weights.sum(axis=1), 1e-300)
