"""The topics as plain word counts, which is all that the search looks at, and what it aims for."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from dnrm.process.options import SIZEABLE
from nrm_kernels.topics.search import log_rising_sums, root_products

# With topics="auto", a topic stays only if it raises the log-evidence by this much per token of the
# corpus: it must be worth 0.05% of the perplexity.
WORTH = 0.0005
# The evidence is estimated from below, and far too low where documents are too short to settle their tokens' topics.
# So a topic may also earn its place by predicting left-out tokens, which counts for less the longer the documents are.
_PREDICTIVE_CHANCE = 1.5  # times √n is taken off the gain of n tokens, so that shuffled words end in one topic
_UNUSED = 1e-3  # a word's weight in the background, if the documents at hand lack it. Topics should not pay for it
_SMOOTHING_GRID = 2.0 ** np.arange(-2, 22)


class Goal(NamedTuple):
    wanted: int | None  # how many sizeable topics; None leaves it to the evidence
    n_tokens: int
    drift: bool
    protected: int = 0  # so many of the first topics are never merged away or deleted
    strictness: float = 1.0  # multiplies what a topic must be worth
    length: float = np.inf  # the documents' mean

    @property
    def worth(self) -> float:
        """The log-evidence that a topic must earn."""
        return self.strictness * WORTH * self.n_tokens

    @property
    def least_size(self) -> float:
        """The tokens from which a topic counts towards `wanted`."""
        return self.n_tokens * min(SIZEABLE, 0.5 / (self.wanted or 1))


class Profile(NamedTuple):
    """The occupied topics."""

    counts: sparse.csc_array  # tokens (topic, word)
    sizes: np.ndarray  # tokens by topic
    smoothing: np.ndarray  # by word: the Dirichlet prior that best explains the counts


def describe(counts: sparse.csc_array, sizes: np.ndarray) -> Profile:
    spread = np.diff(counts.indptr)
    background = np.where(spread > 0, spread + 0.5, _UNUSED)
    whole = background.sum()
    # Most entries are alike in their tokens and in their word's background, so each kind is weighed once.
    kinds, repeats = np.unique((counts.data.astype(np.int64) << 16) + np.repeat(spread, spread), return_counts=True)
    weight = _best_weight(kinds >> 16, ((kinds & 0xFFFF) + 0.5) / whole, repeats, sizes)
    return Profile(counts, sizes, weight * background / whole)


def _best_weight(tokens: np.ndarray, background: np.ndarray, repeats: np.ndarray, sizes: np.ndarray) -> float:
    """The weight on the grid with the highest Dirichlet-multinomial likelihood, which has one peak."""

    def likelihood(weight: float) -> float:
        return (repeats * log_rising(weight * background, tokens)).sum() - log_rising(weight, sizes).sum()

    low, high = 0, len(_SMOOTHING_GRID) - 1
    while low < high:
        middle = (low + high) // 2
        is_rising = likelihood(_SMOOTHING_GRID[middle + 1]) > likelihood(_SMOOTHING_GRID[middle])
        low, high = (middle + 1, high) if is_rising else (low, middle)
    return float(_SMOOTHING_GRID[low])


def log_rising(base: np.ndarray | float, count: np.ndarray | float) -> np.ndarray:
    return gammaln(base + count) - gammaln(base)


def log_scores(counts: sparse.csr_array, smoothing: np.ndarray) -> np.ndarray:
    """(score, row): the Dirichlet-multinomial log-marginal of its tokens, and their leave-one-out log-predictive."""
    marginal = log_rising_sums(counts.indptr.astype(np.int64), counts.indices.astype(np.int32), counts.data, smoothing)
    logs = np.log(smoothing[counts.indices] + (counts.data - 1))
    predictive = sparse.csr_array((counts.data * logs, counts.indices, counts.indptr), counts.shape).sum(axis=1)
    return np.array([marginal, predictive]) - log_totals(counts.sum(axis=1), smoothing)


def log_totals(sizes: np.ndarray, smoothing: np.ndarray) -> np.ndarray:
    """The denominators of those scores."""
    return np.array([log_rising(smoothing.sum(), sizes), sizes * np.log(smoothing.sum() + np.maximum(sizes - 1, 0))])


def merit(goal: Goal, evidence: np.ndarray, predictive: np.ndarray, tokens: np.ndarray) -> np.ndarray:
    """What a topic earns towards `goal.worth`, from its gains in log-evidence and in log-predictive probability."""
    gain = (predictive - _PREDICTIVE_CHANCE * np.sqrt(tokens)) / goal.length
    return np.where((gain >= goal.worth) & (goal.wanted is None), np.maximum(evidence, gain), evidence)


def similarities(profile: Profile) -> np.ndarray:
    """Bhattacharyya similarities between the topics' words; −1 with itself."""
    counts, sizes = profile.counts, profile.sizes
    products = root_products(counts.indptr.astype(np.int64), counts.indices.astype(np.int32), counts.data, len(sizes))
    similarity = (products + products.T) / np.sqrt(np.outer(sizes, sizes))
    np.fill_diagonal(similarity, -1.0)
    return similarity
