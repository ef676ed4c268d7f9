"""A mixture's stored posterior. Its draws are in standard units, and its results in the data's own."""

from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.data.kinds import to_frame
from dnrm.mixture.model import MixtureModel
from dnrm.mixture.results.identity import keep_partition, read_partition, with_ids
from dnrm.mixture.results.partition import (
    Membership,
    Partition,
    as_components,
    count_members,
    describing_atoms,
    find_partition,
)
from dnrm.mixture.results.predictive import Predictive
from dnrm.mixture.results.shapes import Shape, centres, cluster_names, paths, shapes_of
from dnrm.mixture.state import MixtureSettings
from dnrm.mixture.stored import StoredObservations
from dnrm.posterior.components import Components
from dnrm.posterior.examples import Items
from dnrm.posterior.stored import PROCESS_VARIABLES, WEIGHT, Posterior, Variable, with_metadata

_NOTABLE_DRIFT = 0.5  # a Mahalanobis distance: half of the cluster's spread


class MixturePosterior(Posterior):
    noun, item_noun = "cluster", "row"
    mixes_slowly = False
    measures: ClassVar[dict[str, str]] = {"rows": "epoch_size"}
    variables: ClassVar[dict[str, Variable]] = {
        "n_clusters": Variable("how many clusters hold any row, passing ones included"),
        **PROCESS_VARIABLES,
        "persistence": Variable("the correlation of a cluster's mean between neighbouring epochs"),
        "epoch_concentration": Variable("c, how closely each epoch's weights follow the jumps"),
        "prevalence_concentration": Variable("the precision of a column's effects", dimensions=("covariate",)),
        "kappa": Variable("the base's kappa: a mean has its cluster's covariance over this"),
        "base_scale": Variable("the diagonal of the base's scale", dimensions=("column",)),
        "pinned_share": Variable("share of the rows on atoms under the floor", "sample_stats"),
        "log_likelihood": Variable("log-density of the rows given their clusters", "sample_stats"),
    }

    @property
    def model(self) -> MixtureModel:
        return MixtureModel(**self.store.manifest.model)

    @cached_property
    def data(self) -> StoredObservations:
        return StoredObservations(self.store, self.generation)

    @property
    def epoch_sizes(self) -> np.ndarray:
        return self.data.epoch_rows

    @cached_property
    def settings(self) -> MixtureSettings:
        return MixtureSettings.for_stored(self.model, self.data, 0)

    @cached_property
    def predictive(self) -> Predictive:
        self.require_draws()
        return Predictive.read(self.draws, self.settings, self.data.design, self.draws.n_chains)

    @cached_property
    def partition(self) -> Partition:
        if self._kept and len(self._kept.roles.holder) == self.draws.n_samples:
            return self._kept
        read = partial(Predictive.read, self.draws, self.settings, self.data.design)
        found, earlier = find_partition(self.data, self.sampled, self.predictive, read), None
        if self.generation.number and self.chain is None:
            before = self.store.manifest.generations[self.generation.number - 1]
            earlier = self._kept if before.forgotten else read_partition(self.store, before)
            if earlier and not before.forgotten:
                earlier = earlier._replace(position=earlier.position[self.data.staying_since(before.number)])
        return with_ids(found, self.sampled, earlier)

    @cached_property
    def _kept(self) -> Partition | None:
        return read_partition(self.store, self.generation) if self.chain is None else None

    def keep_consensus(self) -> None:
        if self.generation.finished and self.partition is not self._kept:
            keep_partition(self.store, self.generation, self.partition)

    @cached_property
    def components(self) -> Components:
        return as_components(self.partition, self.sampled, self.epoch_members)

    @cached_property
    def labels(self) -> np.ndarray:
        """Each stored row's cluster."""
        return self.partition.ids[self.partition.position]

    @cached_property
    def epoch_members(self) -> np.ndarray:
        """How many rows (epoch, cluster) are members."""
        return count_members(self.data, self.partition.position)

    def membership(self, n_rows: int = 0) -> Membership:
        """For the fitted rows, or for so many new ones."""
        return Membership(self.predictive, self.partition.roles, max(n_rows, len(self.labels)))

    def shares_of(self, measure: str) -> xr.DataArray:
        """A share of the rows varies as in the draws, around that of the members, and stays between 0 and 1."""
        drawn = super().shares_of(measure)
        if measure == WEIGHT:
            return drawn
        mean, own = self._drawn_rows, self.epoch_members / np.maximum(self.epoch_sizes, 1)[:, np.newaxis]
        slope = np.where(own <= mean, own / np.maximum(mean, 1e-300), (1 - own) / np.maximum(1 - mean, 1e-300))
        return (own + slope * (drawn - mean)).clip(0.0, 1.0)

    @cached_property
    def _drawn_rows(self) -> np.ndarray:
        return super().shares_of(self.measure).mean(("chain", "draw"), skipna=False).compute(scheduler="threads").values

    def overview(self) -> pd.DataFrame:
        return super().overview().assign(share=self.partition.sizes / len(self.labels))

    @cached_property
    def centres(self) -> pd.DataFrame:
        encoding, position = self.data.encoding, self.partition.position
        totals = np.zeros((len(self.ids), len(encoding.real) + len(encoding.features)))
        for rows in map(self.data.read_block, range(len(self.data.blocks))):
            np.add.at(totals, position[rows.start :][: len(rows.epoch)], encoding.observed(rows))
        return centres(self._shapes, totals / self.partition.sizes[:, np.newaxis], encoding, self.ids)

    @cached_property
    def _shapes(self) -> list[Shape]:
        atoms = describing_atoms(self.partition, self.sampled, self.predictive)
        return shapes_of(self.components, self.predictive, self.data.encoding, atoms)

    def paths(self, interval: float) -> xr.Dataset:
        return paths(self._shapes, self.data.encoding, self.ids, self.epochs.labels, interval)

    def statistic(self, name: str) -> np.ndarray:
        values, units = super().statistic(name), self.data.units
        if name == "log_likelihood":
            values -= self.data.epoch_rows.sum() * units.log_volume
        elif name == "base_scale":
            values *= units.spread**2
        return values

    def axis_labels(self) -> dict[str, np.ndarray]:
        labels = super().axis_labels() | {"column": np.array(self.data.encoding.real_names, str)}
        names = [column.name for column in self.data.design.columns]
        return labels | {"covariate": np.array(names)} if names else labels

    def names(self) -> list[str]:
        return cluster_names(self.centres, self.data.encoding)

    def portraits(self) -> pd.DataFrame:
        return self.centres.filter(regex="^(mean|mode)_")

    def drifting(self, before: int, after: int) -> pd.DataFrame:
        found = self.paths(0.9)
        step = found["mean"].values[after] - found["mean"].values[before]
        covariance = np.nan_to_num(found["covariance"].values)
        spread = np.sqrt(covariance.diagonal(axis1=1, axis2=2)).clip(1e-150)
        correlation = covariance / spread[:, :, np.newaxis] / spread[:, np.newaxis]
        drift = np.sqrt(
            np.einsum("ki,kij,kj->k", step / spread, np.linalg.pinv(correlation, hermitian=True), step / spread)
        )
        moved = [dict(zip(found["column"].values.tolist(), row, strict=True)) for row in step.tolist()]
        table = pd.DataFrame({"drift": drift, "moved": moved}, pd.Index(self.ids, name="cluster"))
        return table[drift >= _NOTABLE_DRIFT]

    @cached_property
    def items(self) -> Items:
        data, rows, times = self.data, self.data.input_rows(), self.data.times()
        names = rows if data.input_ids is None else data.input_ids[rows]
        return Items(names, times, self.epochs.locate(times), rows, np.ones(len(rows)), rows)

    @property
    def id_column(self) -> str | None:
        return None if self.data.input_ids is None else self.data.reading.id or "id"

    @cached_property
    def item_metadata(self) -> pd.DataFrame:
        return self.data.input_metadata.reindex(self.data.input_rows()).reset_index(drop=True)

    @cached_property
    def sources(self) -> np.ndarray:
        ids = pd.factorize(self.items.id)[0]
        return np.where(ids < 0, len(ids) + np.arange(len(ids)), ids)

    def item_shares(self, rows: np.ndarray, ids: list[int]) -> np.ndarray:
        return (self.labels[rows, np.newaxis] == ids).astype(float)

    def excerpts(self, rows: np.ndarray) -> list[str | None]:
        records = to_frame(self.data.table()[rows], self.data.encoding.reading).to_dict("records")
        return [
            ", ".join(f"{name} {value:{'.4g' if isinstance(value, float) else ''}}" for name, value in row.items())
            for row in records
        ]

    def constant_data(self) -> xr.Dataset:
        units = self.data.units
        variables: dict[str, Any] = {
            "epoch_rows": ("epoch", self.data.epoch_rows),
            "location": ("column", units.location, {"description": "the first fit's mean"}),
            "spread": ("column", units.spread, {"description": "the first fit's standard deviation"}),
        }
        items, metadata = self.items, self.data.input_metadata.iloc[self.data.input_rows()]
        variables |= {"row_id": ("row", items.id), "row_time": ("row", items.time)}
        return with_metadata(xr.Dataset(variables, self.axis_labels()), metadata, "row")
