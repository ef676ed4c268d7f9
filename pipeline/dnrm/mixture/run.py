"""A fitted mixture."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Unpack

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dnrm.data.observations import Observations
from dnrm.data.options import NewRowOptions
from dnrm.data.readers.sources import Source
from dnrm.errors import InputError
from dnrm.mixture.model import MixtureModel
from dnrm.mixture.report import cluster_content, with_rows
from dnrm.mixture.results import densities, rows
from dnrm.mixture.results.methods import methods
from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.mixture.results.rows import NewRows
from dnrm.output.view import ReportContent
from dnrm.posterior.outcomes import Outcomes
from dnrm.run import Run, Tables, common_tables
from dnrm.store.manifest import Generation
from dnrm.store.store import Store


class MixtureRun(Run):
    """The posterior of a `MixtureModel`. Get one from `dnrm.fit` or `dnrm.open`.

    Examples
    --------
    The examples of the methods go on from this one, whose fit is far shorter than a real one should be.

    >>> import dnrm, numpy as np, pandas as pd
    >>> heights = np.random.default_rng(0).normal([120, 170] * 30, 5)
    >>> people = pd.DataFrame({"height": heights, "year": [2000, 2001, 2002] * 20})
    >>> people["desk"] = ["coast", "inland"] * 30
    >>> data = dnrm.read_observations(people, columns=["height"], time="year", epoch=1, metadata=["desk"])
    >>> run = dnrm.fit(dnrm.MixtureModel(), data, warmup=30, draws=10, holdout=0.2)
    """

    _posterior: MixturePosterior

    def __init__(self, store: Store, generation: Generation, chain: int | None = None) -> None:
        self._posterior = MixturePosterior(store, generation, chain)

    def __reduce__(self) -> tuple[type, tuple[Store, Generation, int | None]]:
        """A copy leaves behind what was worked out from the draws, which is large and can be worked out again."""
        return type(self), (self._posterior.store, self._posterior.generation, self._posterior.chain)

    @property
    def model(self) -> MixtureModel:
        """The model that was fitted."""
        return self._posterior.model

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the fitted columns."""
        return self._posterior.data.columns

    def observations(self) -> xr.DataArray:
        """The fitted values (row, column) in input order, with each row's `time` and its epoch's `position`.

        Ids and metadata come along. A category is its level's position in `attrs["levels"]`, and a gap is NaN.

        Examples
        --------
        >>> list(run.observations().to_pandas())
        ['height']
        """
        return rows.fitted_values(self._posterior)

    def cluster_count(self) -> pd.Series:
        """The posterior probability of each number of clusters that hold any row.

        Examples
        --------
        >>> likeliest = run.cluster_count().idxmax()
        """
        return rows.cluster_count(self._posterior)

    def cluster_table(self) -> pd.DataFrame:
        """List the clusters by id. They are those of every other result, and each has members.

        Returns
        -------
        pandas.DataFrame
            `rows`, how many rows `clusters` gives it, and their `share` of all;
            `birth` and `death`, the labels of the first and last epoch alive (posterior
            medians; no death for a cluster alive in the last epoch); and for each column `mean_<column>`,
            the centre of the cluster's rows, and `sd_<column>`, their spread around the moving mean.
            A category has its commonest level as `mode_<column>`, and that level's `share_<column>`.
            Then come `stability`, how closely each chain found it (NaN with one chain), and whether it is `stable`.

        Examples
        --------
        >>> shortest_first = run.cluster_table().sort_values("mean_height")
        """
        return rows.cluster_table(self._posterior)

    def paths(self, *, interval: float = 0.9) -> xr.Dataset:
        """Where each cluster is in each epoch.

        Parameters
        ----------
        interval
            The probability between the bounds.

        Returns
        -------
        xarray.Dataset
            `mean`, `lower` and `upper` (epoch, cluster, column): the posterior mean and central interval of the
            cluster's mean, over the draws in which it is alive, and NaN where it never is.
            `covariance` (cluster, column, other_column): the posterior mean. After the real columns come the counts,
            and the chance of each level of a category as "column=level".

        Examples
        --------
        >>> run.paths()["mean"].sel(column="height").dims
        ('epoch', 'cluster')
        """
        return self._posterior.paths(interval)

    def density(self, points: ArrayLike | pd.DataFrame) -> xr.DataArray:
        """The posterior mean density (epoch, point), which is the predictive density of a new row.

        Parameters
        ----------
        points
            An array (point, dimension), a vector for data in one dimension, or a frame with the fitted columns.

        Examples
        --------
        >>> run.density(np.linspace(100, 190, 50)).shape
        (3, 50)
        """
        return densities.density(self._posterior, points)

    def density_bands(self, points: ArrayLike | pd.DataFrame, *, interval: float = 0.9) -> xr.Dataset:
        """`density` as `mean`, with the `lower` and `upper` ends of its central interval at each point.

        Parameters
        ----------
        points
            As for `density`.
        interval
            The probability between the bounds.

        Examples
        --------
        >>> run.density_bands([120, 170], interval=0.5)["upper"].shape
        (3, 2)
        """
        return densities.density_bands(self._posterior, points, interval)

    def log_density(self, data: NewRows, **reading: Unpack[NewRowOptions]) -> xr.DataArray:
        """The log predictive density of each new row at its own time; NaN for a row that was left out.

        Parameters
        ----------
        data
            `Observations`, a frame or file like the fitted one, or an array if the fit had no times.
        **reading
            Options of `read_observations` for a file that is laid out differently.

        Examples
        --------
        >>> unseen = pd.DataFrame({"height": [170.0, 260.0], "year": 2002})
        >>> int(run.log_density(unseen).to_series().idxmin())  # the most surprising row
        1
        """
        return rows.log_density(self._posterior, rows.new_rows(self._posterior, data, **reading))

    def score(self, data: NewRows, **reading: Unpack[NewRowOptions]) -> float:
        """The mean of `log_density` over unseen rows. Higher is better.

        Parameters
        ----------
        data, **reading
            As for `log_density`.

        Examples
        --------
        >>> score = run.score(pd.DataFrame({"height": [118.0, 171.0], "year": 2002}))
        """
        return float(self.log_density(data, **reading).mean())

    def holdout_score(self) -> float:
        """`score` for the rows that `fit(holdout=...)` set aside.

        Examples
        --------
        >>> score = run.holdout_score()
        """
        return self.score(rows.held_out_rows(self._posterior))

    def clusters(self, data: NewRows | None = None, **reading: Unpack[NewRowOptions]) -> xr.DataArray:
        """One cluster id per input row, and −1 for a row that was left out.

        Each row is in the cluster for which `probabilities` is highest. After updates, the rows of each input follow
        those of the one before. Ids and metadata come along as coordinates.

        Parameters
        ----------
        data, **reading
            New rows to label instead, as for `log_density`. Each joins one of the fitted clusters.

        Examples
        --------
        >>> people["cluster"] = run.clusters()
        """
        return rows.labels(self._posterior, self._new_rows(data, reading))

    def probabilities(self, data: NewRows | None = None, **reading: Unpack[NewRowOptions]) -> xr.DataArray:
        """The chance (row, cluster) that each input row belongs to each cluster of `cluster_table`.

        A row's chances sum to one, or are NaN if it was left out.

        Parameters
        ----------
        data, **reading
            New rows to judge instead, as for `log_density`.

        Examples
        --------
        >>> people["certainty"] = run.probabilities().max("cluster", skipna=False)
        """
        return rows.probabilities(self._posterior, self._new_rows(data, reading))

    def members(self, cluster: int, n: int | None = 10) -> pd.DataFrame:
        """The rows that `clusters` gives to one cluster, the most certain first.

        Parameters
        ----------
        cluster
            Its id.
        n
            How many rows to list; None lists all.

        Returns
        -------
        pandas.DataFrame
            By the row's number in the input: its `id`, `time` and `probability`, its values and its metadata.

        Examples
        --------
        >>> list(run.members(run.cluster_table()["rows"].idxmax(), 3))
        ['id', 'time', 'probability', 'height', 'desk']
        """
        return rows.members(self._posterior, cluster, n)

    def moves(self) -> pd.DataFrame:
        """Each time that an id is in another cluster than in its row before.

        Returns
        -------
        pandas.DataFrame
            By the later row's number: `id`, `time`, `previous_time`, `from_cluster`, `to_cluster`, and as
            `probability` the product of the two rows' chances of being where they are listed.

        Examples
        --------
        >>> children = dnrm.Observations(heights, [2000] * 30 + [2010] * 30, 10, ids=[*range(30), *range(29, -1, -1)])
        >>> changes = dnrm.fit(dnrm.MixtureModel(), children, warmup=30, draws=10).moves()
        """
        return rows.moves(self._posterior)

    def impute(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Estimate each missing or censored cell of the fitted rows from the rest of its row.

        Parameters
        ----------
        interval
            The probability between the bounds.

        Returns
        -------
        pandas.DataFrame
            By row and column: `id` and `time`; for a number its `mean`, `lower` and `upper`; and for a category its
            likeliest `level` and that level's `probability`.

        Examples
        --------
        >>> len(run.impute())  # only rows read with missing="keep" or censored= have gaps
        0
        """
        return densities.impute(self._posterior, interval)

    def _methods(self, effects: pd.DataFrame | None) -> str:
        return methods(self._posterior, effects)

    @cached_property
    def _outcomes(self) -> Outcomes:
        return rows.outcomes(self._posterior)

    def _new_rows(self, data: NewRows | None, reading: NewRowOptions) -> Observations | None:
        if data is None and reading:
            raise InputError(f"{next(iter(reading))}= describes new rows, and none were given.")
        return None if data is None else rows.new_rows(self._posterior, data, **reading)

    @classmethod
    def _general_tables(cls) -> Tables:
        return common_tables(MixturePosterior.measures) | {
            "clusters": cls.cluster_table,
            "cluster_count": lambda run: run.cluster_count().to_frame(),
            "paths": lambda run: run.paths()[["mean", "lower", "upper"]],
        }

    @classmethod
    def _particular_tables(cls, model: MixtureModel) -> Tables:
        return {"labels": cls.clusters, "probabilities": cls.probabilities, "moves": cls.moves, "imputed": cls.impute}

    def _has_table(self, name: str) -> bool:
        data = self._posterior.data
        if name == "moves":
            return data.input_ids is not None and len(data.epochs) > 1
        if name == "imputed":
            return data.reading.missing == "keep" or data.has_gaps
        return super()._has_table(name)

    def _general_content(self) -> ReportContent:
        return cluster_content(self._posterior)

    def _particular_content(
        self, texts: Source | None, kept: Mapping[int, str]
    ) -> Callable[[ReportContent], ReportContent]:
        if texts is not None:
            raise InputError("texts= (--texts) is for topic models. A mixture has no texts.")
        return partial(with_rows, posterior=self._posterior, effects=self.effects)
