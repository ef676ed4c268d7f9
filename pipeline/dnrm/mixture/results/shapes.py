"""Where each cluster is, from every chain that has it as one cluster or as several: its centre, path and name."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.mixture.encoding import Encoding
from dnrm.mixture.results.predictive import (
    Predictive,
    covariance_from,
)
from dnrm.posterior.bands import bounds
from dnrm.posterior.components import Components
from nrm_kernels.mixture.records import diagonal_entries

_BATCH_VALUES = 1 << 22


class Shape(NamedTuple):
    """One cluster in the draws that have it, in standard units. The features follow the real dimensions."""

    size: np.ndarray  # (draw, epoch): rows
    mean: np.ndarray  # (draw, epoch, dimension and feature); NaN outside of its life
    covariance: np.ndarray  # of the dimensions, around the path; one column if it is diagonal
    variance: np.ndarray  # of the features

    @property
    def centre(self) -> np.ndarray:
        return np.tensordot(self.size, np.nan_to_num(self.mean)) / self.size.sum()


def shapes_of(
    components: Components, predictive: Predictive, encoding: Encoding, groups: list[np.ndarray]
) -> list[Shape]:
    """The shape of each group of atoms."""
    draws, is_held = components.draws, np.isin(np.arange(len(components.sampled.id)), predictive.row)
    batches = draws.batches("cluster", _BATCH_VALUES // predictive.share.shape[1])
    size = np.concatenate(
        [draws.read("cluster", "epoch_size", at)[is_held[components.sampled.of(at)]] for at in batches]
    )
    share = predictive.share * (components.epoch_weight[:, 0] > 0)[components.row_member[predictive.row]]
    return [_joined(predictive, encoding, atoms, share[atoms], size[atoms] * (share[atoms] > 0)) for atoms in groups]


def _joined(
    predictive: Predictive, encoding: Encoding, atoms: np.ndarray, share: np.ndarray, size: np.ndarray
) -> Shape:
    """The mean and spread of the mixture of each draw's atoms."""
    samples, sample = np.unique(predictive.sample[atoms], return_inverse=True)
    adding = sparse.csr_array(
        (np.ones(len(atoms)), (sample, np.arange(len(atoms)))), (len(samples), len(atoms)), dtype=float
    )
    features, variance = encoding.describe(predictive.point[atoms])
    is_alive, (_, n_dims, width) = share[..., np.newaxis] > 0, predictive.root.shape
    own = np.where(is_alive, np.concatenate([predictive.mean[atoms], features], axis=2), 0.0)
    total = adding @ share
    with np.errstate(invalid="ignore"):
        weighted = (share[..., np.newaxis] * own).reshape(len(atoms), np.prod(own.shape[1:]))
        mean = (adding @ weighted).reshape(len(samples), *own.shape[1:]) / total[..., np.newaxis]
    weight, gap = size / max(size.sum(), 1), np.where(is_alive, own - mean[sample], 0.0)
    between, real = np.tensordot(weight, gap**2), gap[..., :n_dims]
    covariance = np.tensordot(weight.sum(axis=1), covariance_from(predictive.root[atoms]), 1)
    if width == n_dims:
        covariance += np.tensordot(weight[..., np.newaxis] * real, real, ((0, 1), (0, 1)))
    else:
        covariance += between[:n_dims, np.newaxis]
    variance = np.tensordot(weight, np.where(is_alive, variance, 0.0)) + between[n_dims:]
    return Shape(adding @ size, mean, covariance, variance)


def centres(shapes: list[Shape], observed: np.ndarray, encoding: Encoding, ids: np.ndarray) -> pd.DataFrame:
    """By id, the centre `mean_<column>` of each cluster's rows and their spread `sd_<column>` around its path.

    A column with levels has the cluster's commonest one as `mode_<column>`, and its share as `share_<column>`.
    These are the `observed` means of its members, or the draws' where some of their cells are not known.
    """
    with np.errstate(invalid="ignore"):  # the draws that fit in memory may lack a cluster
        drawn = np.array([shape.centre for shape in shapes])
    centre, mean = np.split(np.where(np.isnan(observed), drawn, observed), [len(encoding.real)], axis=1)
    deviation = np.sqrt(diagonal_entries(np.array([shape.covariance for shape in shapes])))
    variance = np.array([shape.variance for shape in shapes])
    means = dict(zip(encoding.real_names, encoding.units.original(centre).T, strict=True))
    spreads = dict(zip(encoding.real_names, (encoding.units.spread * deviation).T, strict=True))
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


def paths(shapes: list[Shape], encoding: Encoding, ids: np.ndarray, epochs: np.ndarray, interval: float) -> xr.Dataset:
    """The band of each cluster's mean in the epochs with these labels, and its mean covariance.

    The real columns come first. Then come the counts, and the chance of each level as "column=level".
    """
    units, n_dims = encoding.units, len(encoding.real)
    names = encoding.real_names + [name if level is None else f"{name}={level}" for name, level in encoding.features]
    bands = np.full((3, len(epochs), len(ids), len(names)), np.nan)
    covariance = np.full((len(ids), len(names), len(names)), np.nan)
    for cluster, (_, means, real, variance) in enumerate(shapes):
        if not len(lived := np.flatnonzero(~np.isnan(means).all(axis=(0, 2)))):
            continue
        bands[0, lived, cluster] = np.nanmean(means[:, lived], axis=0)
        bands[1:, lived, cluster] = bounds(means[:, lived], interval)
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
    return xr.Dataset(variables, {"epoch": epochs, "cluster": ids, "column": names, "other_column": names})


def cluster_names(table: pd.DataFrame, encoding: Encoding) -> list[str]:
    """Each cluster's centre, along the two columns in which it is most unusual."""
    words, unusual = [], []
    for name in encoding.reading.columns:
        if name in encoding.reading.levels:
            mode, share = table[f"mode_{name}"], table[f"share_{name}"].to_numpy()
            words.append(
                [
                    f"{name} {'=' if part >= 0.9 else 'mostly' if part > 0.5 else 'often'} {level}"
                    for level, part in zip(mode, share, strict=True)
                ]
            )
            unusual.append(2 * share * (1 - mode.map(mode.value_counts(normalize=True)).to_numpy()))
            continue
        centre, spread = table[f"mean_{name}"].to_numpy(), table[f"sd_{name}"].to_numpy()
        words.append([f"{name} ≈ {_written(*each)}" for each in zip(centre, map(decimals, spread), strict=True)])
        if name in encoding.real_names:
            at = encoding.real_names.index(name)
            unusual.append(np.abs(centre - encoding.units.location[at]) / encoding.units.spread[at])
        else:
            unusual.append(np.abs(centre - centre.mean()) / np.sqrt(centre.var() + np.mean(spread**2)))
    chosen = np.sort(np.argsort(-np.array(unusual), axis=0, kind="stable")[:2], axis=0)
    return [", ".join(words[column][cluster] for column in columns) for cluster, columns in enumerate(chosen.T)]


def decimals(spread: float) -> int:
    """How many places show two digits of a spread; negative for tens, hundreds and so on."""
    return 1 - int(np.floor(np.log10(spread))) if spread > 0 else 0


def _written(value: float, places: int) -> str:
    return f"{round(value, places):,.15g}"
