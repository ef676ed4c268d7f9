"""The two models as scikit-learn estimators."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
import regex
import scipy.sparse
from numpy.typing import ArrayLike

from dnrm.api.fitting import fit
from dnrm.core.notes import collected_notes
from dnrm.data.cells import as_frame
from dnrm.data.corpus import Corpus, text_cells
from dnrm.data.observations import Observations
from dnrm.data.options import Embeddings, Kind, Names, WordList
from dnrm.errors import InputError
from dnrm.mixture.model import MixtureModel
from dnrm.run import posterior_of
from dnrm.topics.model import KeywordLists, TopicModel

try:
    from sklearn.base import BaseEstimator, ClusterMixin, TransformerMixin
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    if not TYPE_CHECKING:  # `from dnrm import *` must work without scikit-learn

        class BaseEstimator:
            def __new__(cls, *args, **kwargs):
                raise ImportError(f"{cls.__name__} needs scikit-learn 1.6 or later: pip install 'dnrm[sklearn]'.")

        ClusterMixin = TransformerMixin = type("Mixin", (), {})
        Tags = object

Documents: TypeAlias = Iterable[Any] | ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix

_CONSTANT_VARIANCE = 1e-6  # what scikit-learn's GaussianMixture gives a column that does not vary


class MixtureEstimator(ClusterMixin, BaseEstimator):
    """Clustering and density estimation that learn the number of clusters, with scikit-learn's interface.

    It fits a `MixtureModel` without times. NaN is a missing cell, and its row is fitted by its other cells.

    Parameters
    ----------
    kinds
        As in `read_observations`, by the columns' names or positions.
    covariance, discount, concentration
        As in `MixtureModel`.
    warmup, draws, chains
        As in `fit`.
    random_state
        A seed or a `numpy.random.RandomState`.

    Attributes
    ----------
    labels_ : int array (row,)
        Each fitted row's likeliest cluster. They are numbered from 0, the largest first.
    n_clusters_ : int
    weights_ : array (cluster,)
        The clusters' shares of the fitted rows.
    cluster_ids_ : int array (cluster,)
        Their ids in `run_`.
    run_ : MixtureRun
        The whole posterior. Constant columns, which say nothing, are left out of it.

    Examples
    --------
    >>> import dnrm, numpy as np
    >>> heights = np.random.default_rng(0).normal([120, 170, 170] * 30, 5)[:, np.newaxis]
    >>> estimator = dnrm.MixtureEstimator(warmup=30, draws=30, random_state=0).fit(heights)
    >>> estimator.predict([[168.0], [121.0]])
    array([0, 1])
    """

    def __init__(
        self,
        *,
        kinds: Mapping[str, Kind] | Mapping[int, Kind] | None = None,
        covariance: Literal["full", "diagonal"] = "full",
        discount: float | None = None,
        concentration: float | None = None,
        warmup: int = 200,
        draws: int = 200,
        chains: int = 1,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.kinds, self.covariance, self.discount, self.concentration = kinds, covariance, discount, concentration
        self.warmup, self.draws, self.chains, self.random_state = warmup, draws, chains, random_state

    def fit(self, X: ArrayLike | pd.DataFrame, y: object = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X
            An array or a frame, with a row for each observation.
        y
            Ignored.

        Examples
        --------
        >>> estimator.fit(heights).n_clusters_
        2
        """
        frame = self._frame(X, is_first=True)
        model = MixtureModel(covariance=self.covariance, discount=self.discount, concentration=self.concentration)
        kinds = {_name(key, frame): kind for key, kind in (self.kinds or {}).items()}
        columns = [name for name in frame if name in kinds or frame[name].nunique() > 1]
        if not columns:
            raise ValueError(f"No column varies over the {len(frame)} sample(s), so there is nothing to cluster.")
        left_out = frame.drop(columns=columns).dropna(axis=1, how="all")
        self._constants = {name: cells.dropna().iloc[0] for name, cells in left_out.items()}
        data = Observations(frame[columns], kinds=kinds, missing="keep")
        self.run_ = fit(model, data, **_plan(self))
        chances = self.run_.probabilities()
        ids, positions, sizes = np.unique(
            chances.idxmax("cluster").values.astype(int), return_inverse=True, return_counts=True
        )
        order = np.argsort(-sizes, kind="stable")
        self.cluster_ids_, self.weights_, self.n_clusters_ = ids[order], sizes[order] / sizes.sum(), len(ids)
        self.labels_ = np.argsort(order)[positions]
        return self

    def predict_proba(self, X: ArrayLike | pd.DataFrame) -> np.ndarray:
        """The chance (row, cluster) that each row belongs to each cluster.

        Parameters
        ----------
        X
            Rows with the fitted columns.

        Examples
        --------
        >>> estimator.predict_proba([[170.0]]).round(1)
        array([[1., 0.]])
        """
        rows = self._frame(X, is_first=False)
        chances = self.run_.probabilities(rows).sel(cluster=self.cluster_ids_).values + np.finfo(float).tiny
        return chances / chances.sum(axis=1, keepdims=True)

    def predict(self, X: ArrayLike | pd.DataFrame) -> np.ndarray:
        """Each row's likeliest cluster.

        Parameters
        ----------
        X
            Rows with the fitted columns.

        Examples
        --------
        >>> labels = estimator.predict(heights)
        """
        return self.predict_proba(X).argmax(axis=1)

    def score_samples(self, X: ArrayLike | pd.DataFrame) -> np.ndarray:
        """Each row's log predictive density.

        A column that was constant in the fit counts as normal around that value, with the variance 1e-6.

        Parameters
        ----------
        X
            Rows with the fitted columns.

        Examples
        --------
        >>> int(estimator.score_samples([[170.0], [260.0]]).argmin())
        1
        """
        rows = self._frame(X, is_first=False)
        constants = sum(_log_density_around(value, rows[name]) for name, value in self._constants.items())
        return self.run_.log_density(rows).values + constants

    def score(self, X: ArrayLike | pd.DataFrame, y: object = None) -> float:
        """The mean of `score_samples`, by which scikit-learn's searches compare settings.

        Parameters
        ----------
        X
            Rows with the fitted columns.
        y
            Ignored.

        Examples
        --------
        >>> score = estimator.score(heights)
        """
        return float(self.score_samples(X).mean())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _frame(self, given: ArrayLike | pd.DataFrame, is_first: bool) -> pd.DataFrame:
        if not is_first:
            check_is_fitted(self)
        values = validate_data(
            self,
            given,
            reset=is_first,
            dtype=None if self.kinds else np.float64,
            ensure_all_finite=not self.kinds and "allow-nan",
        )
        names = getattr(self, "feature_names_in_", [f"x{position}" for position in range(values.shape[1])])
        frame = given if isinstance(given, pd.DataFrame) and self.kinds else pd.DataFrame(values)
        return frame.set_axis(list(names), axis=1).reset_index(drop=True)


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
        self.run_ = fit(model, corpus, **_plan(self))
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


def _plan(estimator: MixtureEstimator | TopicEstimator) -> dict[str, Any]:
    seed = int(check_random_state(estimator.random_state).randint(2**31))
    return {name: getattr(estimator, name) for name in ("warmup", "draws", "chains")} | {
        "seed": seed,
        "progress": False,
    }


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


def _log_density_around(value: Any, cells: pd.Series) -> np.ndarray:
    """A label other than `value` is at distance one from it, and a gap says nothing."""
    distance = (cells.astype(float) - value if isinstance(value, Real) else cells != value).astype(float)
    logs = -(distance**2 / _CONSTANT_VARIANCE + np.log(2 * np.pi * _CONSTANT_VARIANCE)) / 2
    return logs.where(cells.notna(), 0.0).to_numpy()


def _name(column: str | int, frame: pd.DataFrame) -> str:
    return str(
        frame.columns[column] if isinstance(column, int | np.integer) and 0 <= column < frame.shape[1] else column
    )
