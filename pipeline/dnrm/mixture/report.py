"""The densities and paths in a mixture's report."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.mixture.results.densities import grid_over, histogram, marginal_bands, real_values
from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.mixture.results.rows import cluster_count, cluster_table, identities, members, moves
from dnrm.mixture.results.shapes import decimals
from dnrm.output.display import rounded
from dnrm.output.groups import group_content, voices
from dnrm.output.view import ReportContent

_COLUMNS, _FEATURES = 12, 60
_MEMBERS, _MOVES = 30_000, 5_000  # in a page
_SNAPSHOTS = 24  # epochs whose densities are drawn
_DENSITY_DRAWS = 400
_POINTS, _EPOCH_POINTS = 12_000, 2_000


def cluster_content(posterior: MixturePosterior) -> ReportContent:
    """What the page says of the clusters, with nothing about any row or group."""
    data, paths, table = posterior.data, posterior.paths(0.9), cluster_table(posterior)
    real, features = data.encoding.real_names, paths["column"].values.tolist()
    shown = range(min(len(real), _COLUMNS))
    # Enough places for the tightest cluster, however far from 0 it lies.
    places = [decimals(table[f"sd_{real[column]}"].min()) for column in shown]

    def placed(values: Any, column: int) -> Any:
        return _placed(values, places[column])

    components = []
    for position, name in enumerate(posterior.names()):
        path, row = paths.isel(cluster=position), table.iloc[position]
        columns = [
            {name: placed(path[name].values[:, column], column) for name in ("mean", "lower", "upper")}
            | {name: placed(row[f"{of}_{real[column]}"], column) for name, of in (("centre", "mean"), ("sd", "sd"))}
            for column in shown
        ]
        covariance = rounded(path["covariance"].values[: len(shown), : len(shown)])
        # The other columns' means, over the epochs in proportion to the cluster's rows.
        weights = posterior.mean_shares[:, position] * data.epoch_rows + 1e-300
        others = path["mean"][:, len(real) :].weighted(xr.DataArray(weights, dims="epoch")).mean("epoch")
        more = {"share": rounded(row["share"]), "rows": int(row["rows"]), "others": rounded(others[:_FEATURES], 3)}
        more["life"] = [int(ends[position]) for ends in posterior.lifespans]
        components.append({"name": name, "columns": columns, "covariance": covariance} | more)

    values, ends = real_values(posterior), np.flatnonzero(data.epoch_rows)
    epoch_of_row, predictive = posterior.epochs.locate(data.times()), posterior.predictive.thinned(_DENSITY_DRAWS)
    grids = [grid_over(values[:, column]) for column in shown]
    epochs = ends[np.unique(np.linspace(0, len(ends) - 1, _SNAPSHOTS).round().astype(int))].tolist()
    snapshots = []
    for epoch in epochs:
        rows, densities = values[epoch_of_row == epoch, : len(shown)], []
        for column, grid in enumerate(grids):
            bands = marginal_bands(predictive, data.units, column, grid, epoch, 0.9)
            density = {name: rounded(bands[name], 3) for name in bands}
            densities.append(density | {"histogram": rounded(histogram(rows[:, column], grid)[0], 3)})
        no_rows: dict[str, Any] = {"points": [[] for _ in shown], "names": [], "labels": []}
        snapshots.append({"epoch": epoch, "densities": densities} | no_rows)
    columns = [{"name": real[c], "places": places[c], "grid": placed(grids[c], c)} for c in shown]
    facts = [(int(data.epoch_rows.sum()), "row"), (len(data.columns), "column")]
    counts = cluster_count(posterior)
    own = {"columns": columns, "allColumns": len(real), "snapshots": snapshots, "groups": []}
    own["others"] = [
        {"name": name, "isLevel": level is not None}
        for name, (_, level) in zip(features[len(real) :], data.encoding.features, strict=True)
    ][:_FEATURES]
    own |= {"counts": {"values": counts.index.tolist(), "probabilities": rounded(counts, 3)}}
    return ReportContent(facts, "rows", "rows", data.epoch_rows, components, own)


def with_rows(
    content: ReportContent, posterior: MixturePosterior, effects: Callable[..., pd.DataFrame]
) -> ReportContent:
    """Add the members and their moves, a sample of the rows in each snapshot, and the groups."""
    values, epoch_of_row = real_values(posterior), posterior.epochs.locate(posterior.data.times())
    ids, rng = identities(posterior, np.ones(len(values), bool))["id"], np.random.default_rng(0)
    columns, snapshots = content.data["columns"], []
    most = min(_EPOCH_POINTS, _POINTS // len(content.data["snapshots"])) if len(columns) > 1 else 0
    for snapshot in content.data["snapshots"]:
        rows = np.flatnonzero(epoch_of_row == snapshot["epoch"])
        sample = rng.choice(rows, min(len(rows), most), replace=False)
        points = [_placed(values[sample, at], column["places"]) for at, column in enumerate(columns)]
        names, labels = _names(posterior, ids.iloc[sample]), posterior.labels[sample].tolist()
        snapshots.append(snapshot | {"points": points, "names": names, "labels": labels})
    own: dict[str, Any] = {"snapshots": snapshots, "groups": group_content(posterior, effects)}
    own["voices"] = voices(posterior)
    if posterior.data.input_ids is not None and len(posterior.epochs) > 1:
        own |= _moves(posterior)
    return content.adding([{"members": rows} for rows in _members(posterior)], own)


def _placed(values: Any, places: int) -> Any:
    return rounded(np.round(values, places + 2), 15)


def _members(posterior: MixturePosterior) -> list[list[tuple[str, int, float]]]:
    """By cluster, each row's name, epoch and probability. If there are too many, the surest of each epoch."""
    parts = [members(posterior, cluster, None)[["id", "time", "probability"]] for cluster in posterior.ids]
    table = pd.concat([part.assign(cluster=position) for position, part in enumerate(parts)])
    table["epoch"] = posterior.epochs.locate(table["time"].to_numpy())
    table = table.iloc[
        np.sort(np.argsort(table.groupby(["cluster", "epoch"]).cumcount().to_numpy(), kind="stable")[:_MEMBERS])
    ]
    listed: list[list[tuple[str, int, float]]] = [[] for _ in parts]
    names, chances = _names(posterior, table["id"]), rounded(table["probability"])
    for position, name, epoch, chance in zip(table["cluster"], names, table["epoch"], chances, strict=True):
        listed[position].append((name, epoch, chance))
    return listed


def _moves(posterior: MixturePosterior) -> dict[str, Any]:
    """The surest first, each as a name, the later epoch, the two clusters and the probability."""
    every = moves(posterior).sort_values("probability", ascending=False, kind="stable")
    table = every[:_MOVES]
    names, epochs = _names(posterior, table["id"]), posterior.epochs.locate(table["time"].to_numpy()).tolist()
    rows = zip(names, epochs, table["from_cluster"], table["to_cluster"], rounded(table["probability"]), strict=True)
    return {"moves": list(rows), "allMoves": len(every)}


def _names(posterior: MixturePosterior, ids: pd.Series) -> list[str]:
    """A row without an id goes by its number in the input."""
    has_ids = posterior.data.input_ids is not None
    return [str(name) if has_ids and pd.notna(name) else f"row {row}" for row, name in ids.items()]
