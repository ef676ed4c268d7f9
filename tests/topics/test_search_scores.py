"""What the search judges its merges and deletions by, against the plain formulas."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import gammaln

from dnrm.topics.search.merges import propose_merges
from dnrm.topics.search.profile import describe, log_scores, log_totals, similarities
from nrm_kernels.topics.search import fit_mixture, shared_word_gains

RNG = np.random.default_rng(0)
COUNTS = (RNG.geometric(0.1, (6, 40)) * (RNG.random((6, 40)) < 0.5)).astype(float)
PROFILE = describe(sparse.csc_array(COUNTS), COUNTS.sum(axis=1))


def scores(counts):
    prior, n = PROFILE.smoothing, counts.sum()
    orders = gammaln(n + 1) - gammaln(counts + 1).sum()
    left_out = (prior + counts - 1)[counts > 0] / (prior.sum() + n - 1)
    return np.array(
        [stats.dirichlet_multinomial.logpmf(counts, prior, n) - orders, counts[counts > 0] @ np.log(left_out)]
    )


def test_a_topics_scores():
    np.testing.assert_allclose(log_scores(sparse.csr_array(COUNTS), PROFILE.smoothing).T, list(map(scores, COUNTS)))


def test_the_shared_words_give_the_whole_gain_of_two_topics_over_one():
    pairs, words, partners, _ = propose_merges(1.0, PROFILE)
    apart = log_totals(PROFILE.sizes, PROFILE.smoothing)[:, pairs].sum(axis=2)
    gains = shared_word_gains(words, partners) - apart + log_totals(PROFILE.sizes[pairs].sum(axis=1), PROFILE.smoothing)
    np.testing.assert_allclose(gains.T, [scores(a) + scores(b) - scores(a + b) for a, b in COUNTS[pairs]])


def test_similarities_are_bhattacharyyas():
    roots = np.sqrt(COUNTS / COUNTS.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(similarities(PROFILE), roots @ roots.T - 2 * np.eye(6))


def test_a_mixture_of_topics_is_recovered():
    chances, weights = np.ascontiguousarray((COUNTS[:3] + 0.1).T / (COUNTS[:3] + 0.1).sum(axis=1)), [0.6, 0.3, 0.1]
    likelihood, found = fit_mixture(chances, tokens := 1000 * chances @ weights, 200)
    np.testing.assert_allclose(found, weights, atol=1e-6)
    assert likelihood == pytest.approx(tokens @ np.log(chances @ weights))
