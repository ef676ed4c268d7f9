"""The topic model as a scikit-learn transformer."""

from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
import regex
import scipy.sparse
from numpy.typing import ArrayLike

from dnrm.api.estimators.base import BaseEstimator, Tags, TransformerMixin, check_is_fitted, plan_of, validate_data
from dnrm.api.fitting import fit
from dnrm.core.notes import collected_notes
from dnrm.data.cells import as_frame
from dnrm.data.corpus import Corpus, text_cells
from dnrm.data.options import Embeddings, Names, WordList
from dnrm.errors import InputError
from dnrm.run import posterior_of
from dnrm.topics.model import KeywordLists, TopicModel

Documents: TypeAlias = Iterable[Any] | ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix


class TopicEstimator(TransformerMixin, BaseEstimator):
    """A scikit-learn transformer from texts or word counts to topic shares.

    It fits a `TopicModel` without times.

    Parameters
    ----------
    topics, keywords
        As in `TopicModel`.
    language, stop_words, lemmas, phrases, embeddings
        How texts are read, as in `read_corpus`. `embeddings` must be a model or a function, and needs texts.
    min_documents, max_share
        Which words are kept, as in `read_corpus`.
    warmup, draws, chains
        As in `fit`. By default they follow the size of the corpus.
    random_state
        A seed or a `numpy.random.RandomState`.

    Attributes
    ----------
    components_ : array (topic, word)
        Each word's share of each topic's tokens.
    vocabulary_ : array (word,)
        For counts, all their columns.
    topic_ids_ : int array (topic,)
        The topics' ids in `run_`.
    run_ : TopicRun
        The whole posterior.

    Examples
    --------
    >>> import dnrm
    >>> texts = ["ship sail harbour fleet", "farm wheat plough harvest"] * 30
    >>> estimator = dnrm.TopicEstimator(topics=2, warmup=30, draws=10, chains=1, random_state=0).fit(texts)
    >>> estimator.transform(["The fleet sails", "A poor harvest"]).shape
    (2, 2)
    """

    def __init__(
        self,
        topics: int | Literal["auto"] = "auto",
        *,
        keywords: KeywordLists | None = None,
        language: Names | None = "en",
        stop_words: WordList | None = None,
        lemmas: bool = False,
        phrases: bool = False,
        embeddings: Embeddings = None,
        min_documents: int | None = None,
        max_share: float = 1.0,
        warmup: int | None = None,
        draws: int | None = None,
        chains: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.topics, self.keywords, self.language, self.stop_words = topics, keywords, language, stop_words
        self.lemmas, self.phrases, self.embeddings = lemmas, phrases, embeddings
        self.min_documents, self.max_share = min_documents, max_share
        self.warmup, self.draws, self.chains, self.random_state = warmup, draws, chains, random_state

    def fit(self, X: Documents, y: object = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X
            Texts, lists of tokens, or a documents × words matrix or frame of counts.
        y
            Ignored.

        Examples
        --------
        >>> estimator.fit(texts).components_.shape
        (2, 8)
        """
        self._fit(X)
        return self

    def fit_transform(self, X: Documents, y: object = None) -> np.ndarray:
        """`fit` and then `transform`, with the documents read only once.

        Parameters
        ----------
        X, y
            As for `fit`.

        Examples
        --------
        >>> estimator.fit_transform(texts).shape
        (60, 2)
        """
        corpus = self._fit(X)
        with collected_notes():
            return _rows(self.run_.transform(corpus))

    def transform(self, X: Documents) -> np.ndarray:
        """The shares (document, topic), which sum to one. Words that the fit did not have are passed over.

        Parameters
        ----------
        X
            Documents of the kind that was fitted.

        Examples
        --------
        >>> estimator.transform(["ship and plough"]).sum().round(6).item()
        1.0
        """
        return _rows(self._applied("transform", X))

    def score(self, X: Documents, y: object = None) -> float:
        """The mean log probability of a word, by which searches compare settings that keep the same vocabulary.

        Parameters
        ----------
        X
            Documents of the kind that was fitted.
        y
            Ignored.

        Examples
        --------
        >>> estimator.score(["ship sail harbour fleet"]) > estimator.score(["ship farm sail wheat"])
        True
        """
        return -float(np.log(self._applied("score", X).perplexity))

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """A name for each column of the shares, such as "topic3_ship_sail_fleet".

        Parameters
        ----------
        input_features
            Ignored.

        Examples
        --------
        >>> len(estimator.get_feature_names_out())
        2
        """
        check_is_fitted(self)
        names = zip(self.topic_ids_, posterior_of(self.run_).names(), strict=True)
        return np.array([regex.sub(r"\W+", "_", f"topic{topic} {name}".strip()) for topic, name in names], object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags

    def _fit(self, given: Documents) -> Corpus:
        model = TopicModel(topics=self.topics, keywords=self.keywords)
        names = "language", "stop_words", "embeddings", "min_documents", "max_share"
        options = {name: getattr(self, name) for name in names}
        for name in "n_features_in_", "feature_names_in_":
            self.__dict__.pop(name, None)
        if (texts := _texts(given := _listed(given))) is not None:
            corpus = Corpus.from_texts(texts, lemmas=self.lemmas, phrases=self.phrases, **options)
            self.vocabulary_ = corpus.vocabulary
        elif self.lemmas or self.phrases:
            raise InputError("lemmas and phrases need texts, but X holds counts.")
        else:
            counts = validate_data(self, given, accept_sparse=True, ensure_non_negative=True)
            columns = getattr(self, "feature_names_in_", [f"x{position}" for position in range(counts.shape[1])])
            self.vocabulary_ = np.array(columns, object)
            corpus = Corpus.from_counts(counts, self.vocabulary_, time="none", **options)
        if corpus.vectors is not None and not corpus.reading.encodes_texts:
            raise InputError("embeddings must be a model or a function here, since new texts need vectors too.")
        self.run_ = fit(model, corpus, **plan_of(self))
        words = self.run_.topic_word().isel(epoch=0).reindex(word=self.vocabulary_, fill_value=0.0)
        self.components_, self.topic_ids_ = words.values, words["topic"].values
        return corpus

    def _applied(self, method: str, given: Documents) -> Any:
        """Unknown words and empty documents are the usual thing in a pipeline, and get no warning."""
        check_is_fitted(self)
        texts, had_counts = _texts(given := _listed(given)), hasattr(self, "n_features_in_")
        if had_counts == (texts is not None):
            raise InputError(f"X must hold {'counts' if had_counts else 'texts'}, as it did in the fit.")
        with collected_notes():
            if texts is not None:
                embeddings = self.embeddings if method == "transform" else None  # a score is of the words alone
                return getattr(self.run_, method)(texts.to_frame("text"), text="text", embeddings=embeddings)
            counts = validate_data(self, given, reset=False, accept_sparse=True, ensure_non_negative=True)
            return getattr(self.run_, method)(counts, vocabulary=self.vocabulary_)


def _rows(shares: ArrayLike) -> np.ndarray:
    values = np.asarray(shares, float)
    return values / values.sum(axis=1, keepdims=True)


def _listed(given: Documents) -> Documents:
    return list(given) if isinstance(given, Iterator) else given


def _texts(given: Any) -> pd.Series | None:
    """None if these are counts."""
    if scipy.sparse.issparse(given):
        return None
    rows = given if (frame := as_frame(given)) is None else frame
    if isinstance(rows, pd.DataFrame | np.ndarray | list | tuple):
        first = np.asarray(rows[:100], object)
        if first.ndim == 2 and first.size and all(isinstance(cell, Real) for cell in first.flat):
            return None
    return text_cells(given)
