"""Chosen words' probabilities in chosen topics, draw by draw."""

import numpy as np
import xarray as xr

from dnrm.posterior.selection import Ids, Words, select
from dnrm.topics.results.posterior import TopicPosterior


def word_draws(posterior: TopicPosterior, topics: Ids | None, words: Words | None) -> xr.DataArray:
    """A lazy array (chain, draw, epoch, topic, word). None chooses all."""
    ids, vocabulary = posterior.ids, posterior.corpus.vocabulary
    rows, columns = select("topic", ids, topics), select("word", vocabulary, words)
    labels = {"epoch": posterior.epochs.labels, "topic": ids[rows], "word": vocabulary[columns]}
    draws = posterior.topic_words.lazy_draws(rows, columns)
    return xr.DataArray(draws, posterior.sample_labels | labels, name="topic_word")


def word_path(posterior: TopicPosterior, word: Words, topic: Ids | None, interval: float) -> xr.Dataset:
    """The band of `word_draws`, without the dimension of a single word or topic."""
    path = posterior.band(word_draws(posterior, topic, word), interval)
    return path.squeeze([name for name, given in (("word", word), ("topic", topic)) if np.isscalar(given)])
