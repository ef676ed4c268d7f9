"""Corpora drawn from the model with NumPy alone, and how often a run's bands hold their true weights.

Run it as a script for the figure in docs/benchmarks.md.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

import dnrm

TRUTH = {
    "discount": 0.05,
    "concentration": 1.5,
    "survival": 0.95,
    "epoch_concentration": 20.0,
    "document_concentration": 1.5,
    "word_discount": 0.1,
    "word_concentration": 8.0,
    "word_survival": 0.97,
}
SMALLEST_JUMP = 1e-6
SMALL = {"n_epochs": 16, "documents": 8, "length": 8, "n_words": 200}
LARGE = {"n_epochs": 20, "documents": 25, "length": 30, "n_words": 1000}


class Simulation(NamedTuple):
    corpus: dnrm.Corpus
    shares: np.ndarray  # (epoch, topic)
    counts: np.ndarray  # (topic, word)


def chain(rng, n_epochs, discount, concentration, survival):
    """Normalized weights (epoch, atom): each epoch keeps an atom with chance q and adds 1 − q of a new measure."""
    expected = concentration * SMALLEST_JUMP**-discount / (discount * math.gamma(1 - discount))
    columns = []
    for epoch in range(n_epochs):
        proposed = rng.poisson(expected * (1 - survival if epoch else 1))
        jumps = SMALLEST_JUMP * rng.random(proposed) ** (-1 / discount)
        for jump in jumps[rng.random(proposed) < np.exp(-jumps)]:
            columns.append(np.zeros(n_epochs))
            columns[-1][epoch : epoch + rng.geometric(1 - survival)] = jump
    weights = np.column_stack(columns)
    return weights / weights.sum(axis=1, keepdims=True)


def dirichlet(rng, weights):
    values = rng.gamma(weights)
    return values / values.sum()


def simulate(seed, n_epochs, documents, length, n_words):
    rng = np.random.default_rng(seed)
    measures = chain(rng, n_epochs, *(TRUTH[name] for name in ("discount", "concentration", "survival")))
    shares = np.array([dirichlet(rng, TRUTH["epoch_concentration"] * measure) for measure in measures])
    background, word_chains = dirichlet(rng, np.ones(n_words)), {}
    counts, texts = np.zeros((shares.shape[1], n_words)), []
    times = np.repeat(np.arange(n_epochs), documents)
    for epoch in times:
        sizes = rng.multinomial(length, dirichlet(rng, TRUTH["document_concentration"] * shares[epoch]))
        texts.append([])
        for topic in np.flatnonzero(sizes):
            if topic not in word_chains:
                weights = chain(rng, n_epochs, *(TRUTH[f"word_{n}"] for n in ("discount", "concentration", "survival")))
                word_chains[topic] = weights, rng.choice(n_words, weights.shape[1], p=background)
            weights, atom_words = word_chains[topic]
            words = rng.choice(atom_words, sizes[topic], p=weights[epoch])
            np.add.at(counts[topic], words, 1)
            texts[-1] += [str(word) for word in words]
    return Simulation(dnrm.Corpus.from_tokens(texts, times), shares, counts)


def true_shares(run, simulation):
    """The true shares (epoch, topic) of the run's topics, paired one to one by words; 0 without a partner."""
    words = run.topic_word()
    fitted = (words * run.shares(of="weight")["mean"]).sum("epoch").values
    true = simulation.counts[:, words["word"].values.astype(int)]
    roots = [np.sqrt(counts / counts.sum()) for counts in (fitted, true)]
    ours, theirs = linear_sum_assignment(roots[0] @ roots[1].T, maximize=True)
    shares = np.zeros((len(simulation.shares), len(fitted)))
    shares[:, ours] = simulation.shares[:, theirs]
    return shares


def covered(run, truth, interval):
    """Whether the band holds the truth, wherever the mean share is 1% or more.

    Elsewhere both are mostly 0, which would flatter. Choosing by the posterior keeps the nominal rate.
    """
    band = run.shares(interval, of="weight")
    return ((band["lower"].values <= truth) & (truth <= band["upper"].values))[band["mean"].values >= 0.01]


def coverage(model, size, n_corpora, **plan):
    """Whether the 50% and the 90% band hold the truth, in the cells of several corpora."""
    inner, outer = [], []
    for seed in range(n_corpora):
        simulation = simulate(seed, **size)
        run = dnrm.fit(model, simulation.corpus, seed=seed, **plan)
        truth = true_shares(run, simulation)
        inner.append(covered(run, truth, 0.5))
        outer.append(covered(run, truth, 0.9))
    return np.concatenate(inner), np.concatenate(outer)


if __name__ == "__main__":
    inner, outer = coverage(dnrm.TopicModel(), LARGE, 8, workers=1, progress=False)
    print(f"{inner.mean():.1%} and {outer.mean():.1%} of {len(outer)} shares")
