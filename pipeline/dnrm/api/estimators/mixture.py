"""The mixture as a scikit-learn estimator."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dnrm.api.estimators.base import BaseEstimator, ClusterMixin, Tags, check_is_fitted, plan_of, validate_data
from dnrm.api.fitting import fit
from dnrm.data.observations import Observations
from dnrm.data.options import Kind
from dnrm.mixture.model import MixtureModel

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
        self.run_ = fit(model, data, **plan_of(self))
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


def _log_density_around(value: Any, cells: pd.Series) -> np.ndarray:
    """A label other than `value` is at distance one from it, and a gap says nothing."""
    distance = (cells.astype(float) - value if isinstance(value, Real) else cells != value).astype(float)
    logs = -(distance**2 / _CONSTANT_VARIANCE + np.log(2 * np.pi * _CONSTANT_VARIANCE)) / 2
    return logs.where(cells.notna(), 0.0).to_numpy()


def _name(column: str | int, frame: pd.DataFrame) -> str:
    return str(
        frame.columns[column] if isinstance(column, int | np.integer) and 0 <= column < frame.shape[1] else column
    )
