"""What a mixture says about rows, fitted or new: their clusters, their chances of each, and their densities."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from dnrm.core.checks import whole_number
from dnrm.core.notes import some
from dnrm.data.kinds import to_frame
from dnrm.data.observations import Observations
from dnrm.data.options import NewRowOptions
from dnrm.data.readers.observations import read_observations_like
from dnrm.data.readers.sources import Source
from dnrm.errors import InputError
from dnrm.mixture.encoding import select_rows
from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.mixture.results.predictive import by_epoch
from dnrm.mixture.stored import StoredObservations
from dnrm.posterior.outcomes import Blocks, Outcomes, corrected, correction, relative_variance

NewRows: TypeAlias = Observations | Source | ArrayLike
_OUR_NAMES = {"row", "id", "time", "position", "cluster", "column", "probability", "log_density", "observations"}
_LEAST_GROUP, _ERRORS, _SLACK = 30, 2.0, 0.01  # a group's rows, and how far chance takes its share below zero
_LEAST_OVERLAP = 0.005  # of two clusters' rows, below which they hardly take part in each other's correction


def fitted_values(posterior: MixturePosterior) -> xr.DataArray:
    """The values (row, column) in input order, with each row's `time`, its epoch's `position` and its names."""
    data = posterior.data
    rows = data.input_rows()
    order = np.argsort(rows)
    times = data.times()[order]
    coordinates = {"row": rows[order], "column": list(data.columns), "time": ("row", times)}
    position = {"position": ("row", posterior.epochs.locate(times))}
    names = {
        name: ("row", column[rows[order]]) for name, column in row_names(data.input_ids, data.input_metadata).items()
    }
    values, levels = data.table()[order, : len(data.columns)], data.encoding.reading.levels
    return xr.DataArray(
        values, coordinates | position | names, ("row", "column"), "observations", {"levels": levels} if levels else {}
    )


def new_rows(posterior: MixturePosterior, data: NewRows, **options: Unpack[NewRowOptions]) -> Observations:
    """Files, a frame or an array as rows with the fitted columns, on the fitted grid of epochs."""
    reading = posterior.data.reading
    is_path = isinstance(data, str | os.PathLike)
    are_paths = isinstance(data, list | tuple) and all(isinstance(item, str | os.PathLike) for item in data)
    if is_path or are_paths or isinstance(data, Observations) or hasattr(data, "columns"):
        return read_observations_like(cast(Observations | Source, data), reading, posterior.epochs, **options)
    if options:
        raise InputError(f"{next(iter(options))}= describes a file or a frame, and these rows are an array.")
    return Observations.from_reading(cast(ArrayLike, data), None, reading, posterior.epochs)


def held_out_rows(posterior: MixturePosterior) -> Observations:
    """The rows that the first fit set aside."""
    posterior.require_held_out()
    times, table, rows = posterior.data.held_out()
    reading = replace(posterior.data.encoding.reading, date_format=None)
    metadata = posterior.data.input_metadata.iloc[rows].reset_index(drop=True) if posterior.model.prevalence else None
    return Observations.from_reading(
        to_frame(table, reading), times if reading.dated else None, reading, posterior.epochs, None, metadata
    )


def cluster_count(posterior: MixturePosterior) -> pd.Series:
    """The probability of each number of clusters that hold any row."""
    counts = np.bincount(posterior.sampled.sample)
    values, frequency = np.unique(counts, return_counts=True)
    return pd.Series(frequency / len(counts), pd.Index(values, name="n_clusters"), name="probability")


def log_density(posterior: MixturePosterior, rows: Observations) -> xr.DataArray:
    """Each input row's log predictive density at its own time; NaN for a row that was left out."""
    encoding, logs = posterior.data.encoding, np.empty(len(rows))
    encoded = posterior.data.encode(rows)
    for epoch, members in by_epoch(rows.epoch):
        logs[members] = posterior.predictive.log_mean_density(select_rows(encoded, members), epoch)
    return by_input_row(logs - encoding.log_volumes(rows.table), rows, np.nan, "log_density")


def labels(posterior: MixturePosterior, rows: Observations | None) -> xr.DataArray:
    """The cluster of each input row, or the one that each new row joins; −1 for a row that was left out."""
    if rows is None:
        return by_input_row(posterior.labels, posterior.data, -1, "cluster")
    chances = posterior.membership(len(rows)).probabilities(posterior.data.encode(rows))
    placed = np.where(np.isnan(chances[:, 0]), -1, posterior.ids[chances.argmax(axis=1)])
    return by_input_row(placed, rows, -1, "cluster")


def by_input_row(values: np.ndarray, data: Observations | StoredObservations, fill: float, name: str) -> xr.DataArray:
    """Values (row) or (row, cluster) in input order. Rows that have ids or metadata carry those and their times."""
    rows = data.rows if isinstance(data, Observations) else data.input_rows()
    spread = np.full((data.n_input_rows, *values.shape[1:]), fill, values.dtype)
    spread[rows] = values
    names = row_names(data.input_ids, data.input_metadata)
    if names and data.reading.dated:
        times = pd.Series(data.times if isinstance(data, Observations) else data.times(), rows)
        names["time"] = times.reindex(range(len(spread))).to_numpy()
    return xr.DataArray(
        spread, {key: ("row", column) for key, column in names.items()}, ("row", "cluster")[: values.ndim], name
    )


def row_names(ids: np.ndarray | None, metadata: pd.DataFrame) -> dict[str, np.ndarray]:
    """The ids and metadata by name."""
    columns = {unclashing(str(name)): column.to_numpy() for name, column in metadata.items()}
    return columns if ids is None else {"id": ids} | columns


def unclashing(name: str) -> str:
    """A user's column gains an underscore if results use its name for something else."""
    return f"{name}_" if name.rstrip("_") in _OUR_NAMES else name


def cluster_table(posterior: MixturePosterior) -> pd.DataFrame:
    table = posterior.overview().join(posterior.centres).assign(rows=posterior.partition.sizes)
    return table.join(posterior.components.trust()[["stability", "stable"]])


def probabilities(posterior: MixturePosterior, rows: Observations | None) -> xr.DataArray:
    if rows is None:
        chances = _fitted_probabilities(posterior, np.ones(len(posterior.labels), bool))
    else:
        chances = posterior.membership(len(rows)).probabilities(posterior.data.encode(rows))
    found = by_input_row(chances, posterior.data if rows is None else rows, np.nan, "probability")
    return found.assign_coords(cluster=posterior.ids)


def members(posterior: MixturePosterior, cluster: int, n: int | None) -> pd.DataFrame:
    if isinstance(cluster, bool) or not np.isscalar(cluster) or cluster not in posterior.ids.tolist():
        raise InputError(f"There is no cluster {cluster!r}. The clusters are {some(posterior.ids, 30)}.")
    most, chosen = None if n is None else whole_number("n", n, 1), posterior.labels == cluster
    data, table = posterior.data, _own_clusters(posterior, chosen).drop(columns="cluster")
    values = to_frame(data.table()[chosen], data.encoding.reading).set_axis(table.index).rename(columns=unclashing)
    metadata = {
        name: column[table.index] for name, column in row_names(None, data.input_metadata).items() if name not in values
    }
    table = pd.concat([table, values, pd.DataFrame(metadata, table.index)], axis=1)
    return table.sort_index().sort_values("probability", ascending=False, kind="stable")[:most]


def moves(posterior: MixturePosterior) -> pd.DataFrame:
    if posterior.data.input_ids is None:
        raise InputError("These rows have no ids, so nothing can be followed over time. Read them with id= (--id).")
    rows = (
        _own_clusters(posterior, np.ones(len(posterior.labels), bool))
        .dropna(subset="id")
        .sort_values(["id", "time", "row"])
    )
    before, after = rows[:-1], rows[1:]
    table = after[["id", "time"]].assign(
        previous_time=before["time"].array,
        from_cluster=before["cluster"].array,
        to_cluster=after["cluster"].array,
        probability=before["probability"].to_numpy() * after["probability"].to_numpy(),
    )
    is_move = (table["from_cluster"] != table["to_cluster"]) & (table["previous_time"] < table["time"])
    return table[is_move & (before["id"].to_numpy() == after["id"].to_numpy())]


def identities(posterior: MixturePosterior, chosen: np.ndarray) -> pd.DataFrame:
    """The `id` and `time` of some stored rows, by their numbers in the input, which stand in for absent ids."""
    data = posterior.data
    rows = data.input_rows()[chosen]
    ids = rows if data.input_ids is None else data.input_ids[rows]
    return pd.DataFrame({"id": ids, "time": data.times()[chosen]}, pd.Index(rows, name="row"))


def _own_clusters(posterior: MixturePosterior, chosen: np.ndarray) -> pd.DataFrame:
    own = _fitted_probabilities(posterior, chosen).max(axis=1)
    return identities(posterior, chosen).assign(cluster=posterior.labels[chosen], probability=own)


def _fitted_probabilities(posterior: MixturePosterior, chosen: np.ndarray, is_prior: bool = False) -> np.ndarray:
    parts, membership = [np.zeros((0, len(posterior.ids)))], posterior.membership()
    for number, (_, rows, _) in enumerate(posterior.data.blocks):
        if (own := chosen[rows.start : rows.stop]).any():
            parts.append(membership.probabilities(select_rows(posterior.data.read_block(number), own), is_prior))
    return np.concatenate(parts)


def outcomes(posterior: MixturePosterior) -> Outcomes:
    ids, every = posterior.ids, np.ones(len(posterior.labels), bool)
    chances, prior = (_fitted_probabilities(posterior, every, is_prior) for is_prior in (False, True))
    shrinkage = np.diag(chances.mean(axis=0)) - chances.T @ chances / len(chances)
    shares = corrected(chances, prior, correction(chances, prior, shrinkage))
    # What one cluster is given too much, those that it overlaps are given too little.
    scale = np.sqrt(chances.mean(axis=0))
    family = connected_components(-shrinkage > _LEAST_OVERLAP * np.outer(scale, scale))[1]

    def suited(units: np.ndarray, columns: Sequence[pd.Series]) -> Blocks:
        failed = [family[_overshoots(shares[units], column)] for column in columns]
        return _whole(np.where(np.isin(family, np.concatenate([family[:0], *failed])), chances, shares))

    # The chances mix all chains' draws, so those are taken as one.
    sizes = posterior.components.dense("size", 0).reshape(1, -1, len(posterior.ids)).astype(float)
    return Outcomes(pd.Index(ids, name="cluster"), _whole(shares), [], relative_variance(sizes), suited)


def _whole(shares: np.ndarray) -> Blocks:
    return lambda: [(slice(0, len(shares)), shares)]


def _overshoots(shares: np.ndarray, groups: pd.Series) -> np.ndarray:
    """For each cluster, whether some group's corrected share is clearly negative.

    The correction takes a cluster's rows to be alike in all groups. Where they are not, it overshoots.
    """
    code = pd.factorize(groups)[0]
    is_large = (code >= 0) & (np.bincount(code + 1)[code + 1] >= _LEAST_GROUP)
    grouped = pd.DataFrame(shares[is_large]).groupby(code[is_large])
    return (grouped.mean() + _ERRORS * grouped.sem() < -_SLACK).to_numpy().any(axis=0)
