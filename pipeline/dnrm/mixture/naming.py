"""Giving clusters ids that last.

The sampler's atoms have no identity: with few rows, it replaces an atom by a like one within a few
iterations. So each draw's clusters are matched to running means of those seen before. Names have no
effect on the sampling.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dnrm.results.components import MATCH
from nrm_kernels.mixture.summaries import overlaps

_PATIENCE = 20  # an id is retired once it has been missing for this many draws more than it was ever present
_SENIORITY = 0.25  # the edge of the most frequent id over a new one, so that twins do not take turns


class Profiles(NamedTuple):
    """What clusters look like, in standard units."""

    size: np.ndarray  # float64 (cluster, epoch): rows
    mean: np.ndarray  # (cluster, epoch, dimension); ignored where there are no rows
    covariance: np.ndarray


class Register(NamedTuple):
    """The ids in use, with their clusters' mean profiles."""

    id: np.ndarray
    profiles: Profiles
    present: np.ndarray  # in how many draws
    missing: np.ndarray  # for how many draws in a row
    latest: np.ndarray  # the ids of the last draw's clusters
    next_id: int
    is_stale: bool  # whether data were added since the last draw


def empty_register(n_epochs: int, n_dims: int) -> Register:
    profiles = Profiles(np.zeros((0, n_epochs)), np.zeros((0, n_epochs, n_dims)), np.zeros((0, n_dims, n_dims)))
    none = np.zeros(0, np.int64)
    return Register(none, profiles, none, none, none, 0, False)


def after_update(register: Register) -> Register:
    return register._replace(is_stale=True)


def similarity(ours: Profiles, theirs: Profiles, by_size: bool = True) -> np.ndarray:
    """From 0 to 1: the overlap of two clusters' distributions over epochs and space, less if their sizes differ."""
    ours, theirs = (Profiles(*map(np.ascontiguousarray, profiles)) for profiles in (ours, theirs))
    sizes, their_sizes = ours.size.sum(axis=1)[:, np.newaxis], theirs.size.sum(axis=1)
    geometric, arithmetic = np.sqrt(sizes * their_sizes), (sizes + their_sizes) / 2
    norm = np.sqrt(geometric * arithmetic) if by_size else geometric
    return np.divide(overlaps(*ours, *theirs), norm, out=np.zeros_like(norm), where=norm > 0)


def name_clusters(register: Register, clusters: Profiles) -> Register:
    """Add one draw's clusters to the register, and list their ids as its `latest`."""
    known, found = _match(register, clusters)
    if register.is_stale:
        register = _extended(register, known, clusters.size.shape[1])
    born = np.delete(np.arange(len(clusters.size)), found)
    ids = np.empty(len(clusters.size), np.int64)
    ids[found], ids[born] = register.id[known], register.next_id + np.arange(len(born))

    size, mean, covariance = (
        np.concatenate([old, new[born]]) for old, new in zip(register.profiles, clusters, strict=True)
    )
    present = np.concatenate([register.present, np.ones(len(born), np.int64)])
    missing = np.concatenate([register.missing + 1, np.zeros(len(born), np.int64)])
    present[known] += 1
    missing[known] = 0
    step = 1.0 / present[known, np.newaxis]
    size[known] += step * (clusters.size[found] - size[known])
    pull = step * clusters.size[found] / np.maximum(size[known], np.finfo(float).tiny)
    mean[known] += pull[..., np.newaxis] * (clusters.mean[found] - mean[known])
    covariance[known] += step[..., np.newaxis] * (clusters.covariance[found] - covariance[known])

    kept = missing <= present + _PATIENCE
    profiles, all_ids = Profiles(size[kept], mean[kept], covariance[kept]), np.concatenate([register.id, ids[born]])
    return Register(all_ids[kept], profiles, present[kept], missing[kept], ids, register.next_id + len(born), False)


def _match(register: Register, clusters: Profiles) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of positions in the register and among the clusters, compared in the epochs that both know."""
    n_epochs = register.profiles.size.shape[1]
    clusters = Profiles(clusters.size[:, :n_epochs], clusters.mean[:, :n_epochs], clusters.covariance)
    scores = similarity(register.profiles, clusters)
    # New rows may have made any cluster larger, so just after an update size only breaks ties.
    is_alike = (similarity(register.profiles, clusters, by_size=False) if register.is_stale else scores) >= MATCH
    edge = 1.0 + _SENIORITY * register.present / register.present.max(initial=1)
    known, found = linear_sum_assignment(is_alike * (scores * edge[:, np.newaxis]) ** 4, maximize=True)
    return known[is_alike[known, found]], found[is_alike[known, found]]


def _extended(register: Register, known: np.ndarray, n_epochs: int) -> Register:
    """Add the new epochs, and let the matched clusters' means start again."""
    size, mean, covariance = register.profiles
    added, present = (0, n_epochs - size.shape[1]), np.minimum(register.present, 1)
    present[known] = 0
    profiles = Profiles(np.pad(size, ((0, 0), added)), np.pad(mean, ((0, 0), added, (0, 0))), covariance)
    return register._replace(profiles=profiles, present=present, missing=np.zeros_like(present))
