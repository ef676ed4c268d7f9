"""A fitted topic model."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, sparse, special

from dnrm.options import whole_number
from dnrm.results.run import CHAIN_VARIABLES, Run, Variable
from dnrm.topics.document_shares import document_shares
from dnrm.topics.model import TopicModel
from dnrm.topics.stored_corpus import StoredCorpus
from dnrm.topics.topic_words import TopicWords, root_shares, word_counts


class TopicRun(Run):
    """The posterior of a `TopicModel`. Get one from `dnrm.fit` or `dnrm.open`."""

    _component = "topic"
    _model_type = TopicModel
    _variables: ClassVar[dict[str, Variable]] = {
        "n_topics": Variable("how many topics hold any token, passing ones included"),
        "n_sizeable_topics": Variable("how many topics hold at least 0.1% of the tokens"),
        **CHAIN_VARIABLES,
        "epoch_concentration": Variable("concentration of an epoch's shares around the chain's"),
        "document_concentration": Variable("concentration of a document's shares around its epoch's"),
        "document_discount": Variable("discount of a document's shares"),
        "word_discount": Variable("discount of the word chains"),
        "word_concentration": Variable("concentration of the word chains"),
        "word_survival": Variable("the chance that a word atom lives on to the next epoch"),
        "n_tables": Variable("tables in all documents", "sample_stats"),
        "pinned_share": Variable("share of the tokens that stayed put under a floor", "sample_stats"),
        "word_log_likelihood": Variable("log-probability of the tokens' atoms given their topics", "sample_stats"),
    }

    def topics(self, *, words: int = 10) -> pd.DataFrame:
        """List the lasting topics by id.

        Returns
        -------
        pandas.DataFrame
            `share` of all tokens; `birth` and `death`, the labels of the first and last epoch alive
            (posterior medians; no death for a topic alive in the last epoch); and `top_words`, the
            `words` most used over the topic's life, separated by commas.
        """
        words, counts, vocabulary = whole_number("words", words, 1), self._word_counts, self._corpus.vocabulary
        top = []
        for start, stop in zip(counts.indptr, counts.indptr[1:], strict=False):
            best = np.argsort(-counts.data[start:stop], kind="stable")[:words]
            top.append(", ".join(vocabulary[counts.indices[start:stop][best]]))
        return self._lifetimes().assign(top_words=top)

    def topic_word(self) -> xr.DataArray:
        """The posterior mean of each topic's words, as a lazy array (epoch, topic, word).

        It averages over the draws in which the topic is alive and spreads the mass of unoccupied atoms
        by the background, so rows sum to one. Rows are NaN where a topic is never alive.
        """
        coordinates = {"epoch": self._epochs.labels, "topic": self._components.ids, "word": self._corpus.vocabulary}
        return xr.DataArray(self._topic_words.lazy(), coordinates, name="topic_word")

    def document_prior(self) -> xr.DataArray:
        """The posterior mean of a new document's Dirichlet weights (epoch, topic).

        Under a Pitman–Yor or NGG prior, these are the weights of the Dirichlet that fills as many tables.
        """
        weight = self._posterior["document_concentration"]
        if self.model.document_prior != "dirichlet":
            tables = self._draws.read("draw", "n_tables").mean()
            weight = xr.full_like(weight, _matching_concentration(self._corpus.length_counts, tables))
        prior = (self._posterior["share"] * weight).mean(("chain", "draw"))
        return prior.compute(scheduler="threads").drop_attrs().rename("document_prior")

    def document_topics(self) -> xr.DataArray:
        """Each document's posterior mean shares (document, topic), keyed by the input's ids."""
        return self._document_shares.assign_coords(document=self._corpus.column("id")).rename("document_topics")

    @cached_property
    def _corpus(self) -> StoredCorpus:
        return StoredCorpus(self._store, self._generation)

    @cached_property
    def _word_counts(self) -> sparse.csr_array:
        return word_counts(self._draws, 0, self._components.ids, self._corpus.n_words)

    @cached_property
    def _topic_words(self) -> TopicWords:
        return TopicWords(self._components, len(self._epochs), self._corpus.n_words, self.model.background)

    @cached_property
    def _document_shares(self) -> xr.DataArray:
        epoch_shares = self._posterior["share"].mean(("chain", "draw")).compute(scheduler="threads").values
        shares = document_shares(self._store, self._corpus, self._components, epoch_shares)
        attributes = {"description": "each document's mean shares, in the order of constant_data's documents"}
        return xr.DataArray(shares, {"topic": self._components.ids}, ("document", "topic"), attrs=attributes)

    def _similarity(self, chain: int, reference_ids: np.ndarray, ids: np.ndarray) -> np.ndarray:
        theirs = word_counts(self._draws, chain, ids, self._corpus.n_words)
        return (root_shares(self._word_counts) @ root_shares(theirs).T).toarray()

    def _summary(self) -> dict[str, xr.DataArray]:
        return {"document_share": self._document_shares}

    def _constant_data(self) -> xr.Dataset:
        corpus = self._corpus
        variables: dict[str, Any] = {
            "document_time": ("document", corpus.column("time")),
            "document_epoch": ("document", corpus.document_epochs, {"description": "position of its epoch"}),
            "document_tokens": ("document", corpus.lengths),
            "epoch_tokens": ("epoch", corpus.epoch_tokens),
        }
        return xr.Dataset(
            variables, {"document": corpus.column("id"), "epoch": self._epochs.labels, "word": corpus.vocabulary}
        )


def _matching_concentration(length_counts: np.ndarray, tables: float) -> float:
    """The Dirichlet concentration that expects this many tables in documents of these lengths."""
    lengths = np.flatnonzero(length_counts)

    def excess(log_weight: float) -> float:
        weight = np.exp(log_weight)
        return (
            length_counts[lengths] @ (weight * (special.digamma(weight + lengths) - special.digamma(weight))) - tables
        )

    low, high = -10.0, 10.0
    if excess(low) >= 0 or excess(high) <= 0:
        return float(np.exp(low if excess(low) >= 0 else high))
    return float(np.exp(optimize.brentq(excess, low, high)))
