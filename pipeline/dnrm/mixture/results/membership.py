"""Which rows each cluster holds. The table of clusters, the labels and these lists all rest on one partition."""

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.core.checks import whole_number
from dnrm.core.notes import some
from dnrm.data.kinds import to_frame
from dnrm.data.observations import Observations
from dnrm.errors import InputError
from dnrm.mixture.blocks import select_rows
from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.mixture.results.rows import by_input_row, row_names, unclashing
from dnrm.posterior.consensus.rows import positions_in


def cluster_table(posterior: MixturePosterior) -> pd.DataFrame:
    data, ids, table = posterior.data, posterior.listed_ids, posterior.overview().join(posterior.centres)
    rows = pd.Series(np.bincount(positions_in(ids, posterior.labels), minlength=len(ids)), ids)
    if posterior.is_first_release:
        return table.assign(rows=rows)
    if len(passing := ids[len(table) :]):  # no draws agree on their lives, so their rows must tell
        epochs = pd.Series(posterior.epochs.locate(data.times())).groupby(posterior.labels)
        first, last, labels = epochs.min()[passing], epochs.max()[passing], pd.array(posterior.epochs.labels)
        others = posterior.passing_centres(passing)
        death = pd.Series(labels[last.to_numpy()]).mask(last.to_numpy() == len(labels) - 1).array
        table = pd.concat([table, others.assign(share=0.0, birth=posterior.epochs.labels[first], death=death)])
    table = table.assign(share=rows / rows.sum(), rows=rows)
    if not posterior.components.consensus.is_pooled:
        return table
    trust = posterior.components.trust()
    return table.assign(stability=trust["stability"], stable=trust["stable"].reindex(ids, fill_value=False))


def probabilities(posterior: MixturePosterior, rows: Observations | None) -> xr.DataArray:
    partition, ids = posterior.partition, posterior.listed_ids
    if rows is None:
        by_group = _fitted_probabilities(posterior, np.ones(len(posterior.labels), bool))
    else:
        by_group = partition.probabilities(posterior.data.encode(rows), len(rows))
    chances = np.zeros((len(by_group), len(ids))) * by_group[:, :1]  # which keeps NaN where no cluster is alive
    chances[:, positions_in(ids, partition.ids)] = by_group
    return by_input_row(chances, posterior.data if rows is None else rows, np.nan, "probability").assign_coords(
        cluster=ids
    )


def members(posterior: MixturePosterior, cluster: int, n: int | None) -> pd.DataFrame:
    if isinstance(cluster, bool) or not np.isscalar(cluster) or cluster not in posterior.listed_ids.tolist():
        raise InputError(f"There is no cluster {cluster!r}. The clusters are {some(posterior.listed_ids, 30)}.")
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
    labels = posterior.labels[chosen]
    own = _fitted_probabilities(posterior, chosen)[
        np.arange(len(labels)), positions_in(posterior.partition.ids, labels)
    ]
    return identities(posterior, chosen).assign(cluster=labels, probability=own)


def _fitted_probabilities(posterior: MixturePosterior, chosen: np.ndarray) -> np.ndarray:
    parts = [np.zeros((0, len(posterior.partition.ids)))]
    for number, (_, rows) in enumerate(posterior.data.blocks):
        if (own := chosen[rows.start : rows.stop]).any():
            parts.append(
                posterior.partition.probabilities(select_rows(posterior.data.read_block(number), own), len(chosen))
            )
    return np.concatenate(parts)
