"""What a mixture says about rows, fitted or new: their clusters and their densities."""

import os
from dataclasses import replace
from typing import TypeAlias, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dnrm.data.kinds import to_frame
from dnrm.data.observations import Observations
from dnrm.data.readers.observations import read_observations_like
from dnrm.data.readers.options import NewRowOptions
from dnrm.data.readers.sources import Source
from dnrm.errors import InputError
from dnrm.mixture.blocks import select_rows
from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.mixture.results.predictive import by_epoch
from dnrm.mixture.stored import StoredObservations, read_held_out

NewRows: TypeAlias = Observations | Source | ArrayLike
_OUR_NAMES = {"row", "id", "time", "position", "cluster", "column", "probability", "log_density", "observations"}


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
    times, table, rows = read_held_out(posterior.store)
    reading = replace(posterior.data.encoding.reading, date_format=None)
    metadata = posterior.data.input_metadata.iloc[rows].reset_index(drop=True) if posterior.model.prevalence else None
    return Observations.from_reading(
        to_frame(table, reading), times if reading.dated else None, reading, posterior.epochs, None, metadata
    )


def cluster_count(posterior: MixturePosterior) -> pd.Series:
    """The probability of each number of clusters that hold any row."""
    counts = np.bincount(posterior.rows.sample)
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
    placed = posterior.partition.place(posterior.data.encode(rows), len(rows))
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
