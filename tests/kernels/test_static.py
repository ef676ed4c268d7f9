"""The search's sampler of static topics, against enumeration."""

import itertools

import numpy as np
from scipy.special import gammaln

from dnrm.topics.search.static import StaticTopics, Texts


def test_one_document_follows_the_collapsed_posterior():
    """It has no others abreast. A heavy smoothing makes it matter little that the topics' totals are read once."""
    word, smoothing, prior = np.array([0, 0, 1], np.int32), np.array([[0.5], [0.25], [199.25]]), np.zeros((1, 18))
    prior[0, [0, 1, 17]] = 0.3, 1.0, 0.6  # the last is in the second vector
    states, logs = list(itertools.product([0, 1, 17], repeat=3)), []
    for state in states:
        by_word = np.zeros((3, 18))
        np.add.at(by_word, (word, list(state)), 1)
        sizes = by_word.sum(axis=0)
        logs.append(
            gammaln(by_word + smoothing).sum() + (gammaln(sizes + prior[0] + 1e-30) - gammaln(sizes + 200)).sum()
        )
    exact = np.exp(logs - np.max(logs))
    model = StaticTopics(Texts(word, np.array([3], np.int32), np.zeros(1, np.int32)), 3, 1, np.random.default_rng(0))
    model.assign(np.full(3, 18), 18)
    seen = np.zeros(len(states))
    for _ in range(6000):
        model.sweep(3, smoothing.ravel(), {}, prior)
        seen[states.index(tuple(model.topic))] += 1
    assert abs(seen / seen.sum() - exact / exact.sum()).sum() / 2 < 0.035
