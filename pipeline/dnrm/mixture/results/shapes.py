"""The lasting clusters' centres, paths and covariances."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.mixture.encoding import Encoding
from dnrm.mixture.results.pooled_shapes import Shape
from dnrm.mixture.results.predictive import (
    Predictive,
    cluster_shapes,
    covariance_from,
    read_clusters,
    values_per_cluster,
)
from dnrm.mixture.state import Settings
from dnrm.posterior.components import Components
from dnrm.posterior.consensus.rows import Rows, positions_in
from dnrm.posterior.format_1 import bounds_of
from nrm_kernels.mixture.profiles import Profiles
from nrm_kernels.mixture.triangles import diagonal_entries

_BATCH_VALUES = 1 << 22


def centres(
    components: Components, predictive: Predictive, settings: Settings, encoding: Encoding, ids: np.ndarray
) -> pd.DataFrame:
    """By id, the centre `mean_<column>` of each cluster's rows and their spread `sd_<column>` around its path.

    A column with levels has the cluster's commonest one as `mode_<column>`, and its share as `share_<column>`.
    """
    with np.errstate(invalid="ignore"):  # with very few draws, a group of rows may have an id that no draw has
        size, path, covariance, _ = mean_profiles(components.rows, settings, 0, ids)
        centre = encoding.units.original((size[..., np.newaxis] * path).sum(axis=1) / size.sum(axis=1, keepdims=True))
        mean, variance = _mean_features(components, predictive, settings, encoding, ids)
    return _centre_table(encoding, ids, centre, covariance, mean, variance)


def pooled_centres(shapes: list[Shape], encoding: Encoding, ids: np.ndarray) -> pd.DataFrame:
    """`centres` for consensus clusters."""
    with np.errstate(invalid="ignore"):  # the draws that fit in memory may lack a cluster
        real, features = np.split(np.array([shape.centre for shape in shapes]), [len(encoding.real)], axis=1)
    covariance, variance = (
        np.array([shape.covariance for shape in shapes]),
        np.array([shape.variance for shape in shapes]),
    )
    return _centre_table(encoding, ids, encoding.units.original(real), covariance, features, variance)


def _centre_table(
    encoding: Encoding,
    ids: np.ndarray,
    centre: np.ndarray,
    covariance: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> pd.DataFrame:
    means = dict(zip(encoding.real_names, centre.T, strict=True))
    spreads = dict(
        zip(encoding.real_names, (encoding.units.spread * np.sqrt(diagonal_entries(covariance))).T, strict=True)
    )
    modes: dict[str, np.ndarray] = {}
    for name, features in itertools.groupby(enumerate(encoding.features), lambda feature: feature[1][0]):
        at = [position for position, _ in features]
        if levels := encoding.reading.levels.get(name):
            modes |= {
                f"mode_{name}": np.array(levels, object)[mean[:, at].argmax(axis=1)],
                f"share_{name}": mean[:, at].max(axis=1),
            }
        else:
            means[name], spreads[name] = mean[:, at[0]], np.sqrt(variance[:, at[0]])
    numeric = [name for name in encoding.reading.columns if name in means]
    columns = {
        f"{kind}_{name}": values[name] for kind, values in (("mean", means), ("sd", spreads)) for name in numeric
    }
    return pd.DataFrame(columns | modes, pd.Index(ids, name="cluster"))


def paths(
    components: Components,
    predictive: Predictive,
    encoding: Encoding,
    epochs: np.ndarray,
    interval: float,
    pooled: list[Shape] | None,
) -> xr.Dataset:
    """The band of each cluster's mean in the epochs with these labels, and its mean covariance.

    The real columns come first. Then come the counts, and the chance of each level as "column=level".
    """
    units, n_dims, position = encoding.units, len(encoding.real), components.row_position[predictive.row]
    names = encoding.real_names + [name if level is None else f"{name}={level}" for name, level in encoding.features]
    bands = np.full((3, len(epochs), len(components.ids), len(names)), np.nan)
    covariance = np.full((len(components.ids), len(names), len(names)), np.nan)
    for cluster in np.unique(position[position >= 0]):
        _, means, real, variance = pooled[cluster] if pooled else _own_shape(predictive, encoding, position == cluster)
        if not len(lived := np.flatnonzero(~np.isnan(means).all(axis=(0, 2)))):
            continue
        bands[0, lived, cluster] = np.nanmean(means[:, lived], axis=0)
        bands[1:, lived, cluster] = bounds_of("paths", components.draws.generation)(means[:, lived], interval)
        covariance[cluster] = np.diag(np.concatenate([np.zeros(n_dims), variance]))
        covariance[cluster, :n_dims, :n_dims] = (
            real * (np.eye(n_dims) if real.shape[1] == 1 else 1) * np.outer(units.spread, units.spread)
        )
    bands[..., :n_dims] = units.original(bands[..., :n_dims])
    variables = {
        name: (("epoch", "cluster", "column"), band)
        for name, band in zip(("mean", "lower", "upper"), bands, strict=True)
    }
    variables["covariance"] = ("cluster", "column", "other_column"), covariance
    return xr.Dataset(variables, {"epoch": epochs, "cluster": components.ids, "column": names, "other_column": names})


def _own_shape(predictive: Predictive, encoding: Encoding, atoms: np.ndarray) -> Shape:
    """Of a cluster that is one atom in each draw. Its shares stand in for its sizes."""
    share, (mean, variance) = predictive.share[atoms], encoding.describe(predictive.point[atoms])
    means = np.concatenate([predictive.mean[atoms], mean], axis=2)
    means[share == 0] = np.nan
    real = covariance_from(predictive.root[atoms]).mean(axis=0)
    return Shape(share, means, real, np.tensordot(share, variance) / share.sum())


def _mean_features(
    components: Components, predictive: Predictive, settings: Settings, encoding: Encoding, ids: np.ndarray
) -> np.ndarray:
    """The mean and variance (2, cluster, feature) in the first chain, over the epochs in proportion to the rows."""
    position = np.where(
        components.rows.chain[predictive.row] == 0, positions_in(ids, components.rows.id[predictive.row]), -1
    )
    out = np.zeros((2, len(ids), len(encoding.features)))
    for cluster in range(len(ids) if encoding.features else 0):
        weight = predictive.share[position == cluster] * settings.epoch_rows
        out[:, cluster] = (
            np.einsum("ae,saef->sf", weight, encoding.describe(predictive.point[position == cluster])) / weight.sum()
        )
    return out


def mean_profiles(frame: Rows, settings: Settings, chain: int, ids: np.ndarray) -> Profiles:
    """Some clusters of one chain, averaged over the draws that have them, in standard units."""
    draws, shapes, names = frame.draws, cluster_shapes(settings), ("epoch_size", "mean", "root", "tally")
    size, mean, covariance, tally = (np.zeros((len(ids), *shapes[name])) for name in names)
    present = np.zeros(len(ids))
    for samples in draws.batches("cluster", _BATCH_VALUES // values_per_cluster(settings)):
        rows = frame.of(samples)
        position = np.where(frame.chain[rows] == chain, positions_in(ids, frame.id[rows]), -1)
        sizes, means, roots, tallies = (read_clusters(draws, settings, name, samples)[position >= 0] for name in names)
        position = position[position >= 0]
        np.add.at(present, position, 1)
        np.add.at(size, position, sizes)
        np.add.at(mean, position, sizes[..., np.newaxis] * np.nan_to_num(means))
        np.add.at(covariance, position, covariance_from(roots))
        np.add.at(tally, position, tallies)
    mean /= np.maximum(size, 1)[..., np.newaxis]
    tally /= size.sum(axis=1, keepdims=True)
    return Profiles(size / present[:, np.newaxis], mean, covariance / present[:, np.newaxis, np.newaxis], tally)
