"""How far documents' posterior shares shrink towards their prior, by collapsed Gibbs sampling with fixed topics."""

import numpy as np

from nrm_kernels.core.jit import helper, kernel

BURN_IN, KEPT_SWEEPS = 15, 15


@kernel
def share_shrinkage(
    rng: np.random.Generator, chances: np.ndarray, offsets: np.ndarray, priors: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The derivative (topic, topic) of a document's posterior mean shares by the logarithms of its prior weights.

    `chances` (token, topic) are the words' probabilities, `priors` (document, topic) Dirichlet weights, whose sum
    stays the same, and `starts` shares to begin from. The result is a mean over documents. The derivative is the
    posterior covariance of the prior's score with the shares. It is taken from the gaps between two chains, which
    their slowness cannot shrink.
    """
    n_documents, n_topics = priors.shape
    shrinkage, counts = np.zeros((n_topics, n_topics)), np.zeros((2, n_topics))
    topics, weights = np.zeros((2, len(chances)), np.int64), np.zeros(n_topics)
    for document in range(n_documents):
        first, last = offsets[document], offsets[document + 1]
        counts[:] = 0.0
        for sweep in range(BURN_IN + KEPT_SWEEPS):
            for chain in range(2):
                for token in range(first, last):
                    if sweep:
                        counts[chain, topics[chain, token]] -= 1.0
                    total = 0.0
                    for topic in range(n_topics):
                        share = counts[chain, topic] + priors[document, topic] if sweep else starts[document, topic]
                        total += share * chances[token, topic]
                        weights[topic] = total
                    topics[chain, token] = _first_above(weights, rng.random() * total)
                    counts[chain, topics[chain, token]] += 1.0
            if sweep >= BURN_IN:
                _add_gaps(shrinkage, counts, priors[document], weights)
    return shrinkage / (2 * KEPT_SWEEPS * n_documents)


@helper
def _add_gaps(shrinkage: np.ndarray, counts: np.ndarray, prior: np.ndarray, score: np.ndarray) -> None:
    """A weight's score is its topic's expected tables, less its part of all tables. `score` is scratch space."""
    length, tables, weight = 0.0, 0.0, 0.0
    for topic in range(len(prior)):
        ours, theirs, score[topic] = int(counts[0, topic]), int(counts[1, topic]), 0.0
        for seated in range(min(ours, theirs), max(ours, theirs)):
            score[topic] += (prior[topic] / (prior[topic] + seated) if seated else 1.0) * (1 if ours > theirs else -1)
        length, tables, weight = length + ours, tables + score[topic], weight + prior[topic]
    for topic in range(len(prior)):
        gap = (counts[0, topic] - counts[1, topic]) / length
        for other in range(len(prior) if gap != 0.0 else 0):
            shrinkage[topic, other] += gap * (score[other] - tables * prior[other] / max(weight, 1e-300))


@helper
def _first_above(sums: np.ndarray, value: float) -> int:
    position = 0
    while position < len(sums) - 1 and sums[position] <= value:
        position += 1
    return position
