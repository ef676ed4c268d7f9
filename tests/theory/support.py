"""Independent references and the comparison that the simulation tests share."""

from collections import Counter

import numpy as np
from scipy import stats


def set_partitions(n):
    """Every partition of n items, as labels in order of appearance."""
    partitions = [()]
    for _ in range(n):
        partitions = [(*labels, new) for labels in partitions for new in range(max(labels, default=-1) + 2)]
    return partitions


def canonical(labels):
    names = {}
    return tuple(names.setdefault(label, len(names)) for label in labels)


def assert_mean(values, expected, errors=4):
    """The column means of independent draws are within a few standard errors of `expected`."""
    values = np.asarray(values, float)
    z = (values.mean(axis=0) - expected) / stats.sem(values, axis=0)
    assert np.all(np.abs(z) < errors), f"off by {z} standard errors"


def assert_same_mean(first, second):
    z = (np.mean(first, axis=0) - np.mean(second, axis=0)) / np.hypot(stats.sem(first), stats.sem(second))
    assert np.all(np.abs(z) < 4), f"off by {z} standard errors"


def assert_frequencies(draws, probabilities):
    seen = Counter(draws)
    expected = len(draws) * np.array(list(probabilities.values()))
    assert stats.chisquare([seen[outcome] for outcome in probabilities], expected).pvalue > 1e-4


def partition_law(prior, n):
    return {labels: np.exp(prior.log_eppf(np.bincount(labels))) for labels in set_partitions(n)}


def tie(first, second):
    """The chance that a draw from each of two drawn measures hits the same listed jump."""
    _, i, j = np.intersect1d(first.ids, second.ids, return_indices=True)
    return first.normalize().weights[i] @ second.normalize().weights[j]


def rotate(locations, rng):
    """A move that leaves Uniform(0, 1) invariant."""
    return (locations + rng.uniform(0, 0.4, len(locations))) % 1
