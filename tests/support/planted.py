"""Corpora with planted topics."""

from functools import partial
from typing import NamedTuple

import numpy as np

import dnrm
from dnrm.topics.search.annealing import Search
from dnrm.topics.search.profile import Goal
from dnrm.topics.search.start import add_first_search, add_start
from dnrm.topics.sweep.keywords import count_keyword_topics


class Planted(NamedTuple):
    corpus: dnrm.Corpus
    topics: np.ndarray  # (epoch, topic, word)
    words: list[str]

    def found_as(self, run, topic, epoch):
        """The id of the fitted topic that is nearest to a planted one."""
        fitted = run.topic_word().isel(epoch=epoch).reindex(word=self.words, fill_value=0.0).fillna(0.0).compute()
        return int(fitted["topic"][np.argmax(np.sqrt(fitted.values) @ np.sqrt(self.topics[epoch, topic]))])


def planted(n_topics, *, n_documents=1500, length=50, n_words=600, n_epochs=8, lives=None, swap_at=None, seed=0):
    """Sparse random topics. `lives` maps a topic to its first and last epoch.

    From epoch `swap_at`, topic 0 uses the last two words of the vocabulary in place of its two commonest.
    """
    rng = np.random.default_rng(seed)
    topics = np.pad(rng.dirichlet(np.full(n_words - 2, 0.05), n_topics), ((0, 0), (0, 2)))
    topics = np.repeat(topics[np.newaxis], n_epochs, axis=0)
    if swap_at is not None:
        old = np.argsort(-topics[0, 0])[:2]
        topics[swap_at:, 0, -2:], topics[swap_at:, 0, old] = topics[0, 0, old], 0.0
    weights = np.tile(rng.uniform(0.5, 1.5, n_topics), (n_epochs, 1))
    for topic, (first, last) in (lives or {}).items():
        weights[:first, topic] = weights[last + 1 :, topic] = 0.0
    return _written(rng, topics, weights, n_documents, length)


def changing(is_abrupt, seed, turnover=0.1):
    """Four topics over eight epochs. The first changes all its words midway, or `turnover` of them in each epoch."""
    rng = np.random.default_rng(seed)
    topics = np.repeat(rng.dirichlet(np.full(600, 0.05), 4)[np.newaxis], 8, axis=0)
    for epoch in range(1, 8):
        weights, is_new = topics[epoch - 1, 0].copy(), rng.random(600) < ((epoch == 4) if is_abrupt else turnover)
        weights[is_new] = rng.gamma(0.05, size=is_new.sum()) / 30
        topics[epoch, 0] = weights / weights.sum()
    return _written(rng, topics, np.ones((8, 4)), 1200, 50)


def _written(rng, topics, weights, n_documents, length):
    n_epochs, _, n_words = topics.shape
    words, epochs, documents = [f"w{word}" for word in range(n_words)], np.arange(n_documents) % n_epochs, []
    for epoch in epochs:
        shares = rng.gamma(weights[epoch] / weights[epoch].sum()) + 1e-300 * weights[epoch]
        drawn = rng.choice(n_words, length, p=shares / shares.sum() @ topics[epoch])
        documents.append([words[word] for word in drawn])
    return Planted(dnrm.Corpus.from_tokens(documents, epochs, epoch=1), topics, words)


def add_random_start(step, n_topics):
    """A chain's start with next to no search."""
    goal = Goal(n_topics, step.settings.n_tokens, False, count_keyword_topics(step.settings))
    return add_start(step, goal, partial(add_first_search, Search(goal, n_topics, sweeps=0)))
