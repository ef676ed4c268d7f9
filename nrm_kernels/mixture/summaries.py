"""Summaries of draws, none of which affects the sampling.

Clusters are compared between draws and with running means of those seen before, so that they keep their ids. The
log-likelihood and the point partition come last.
"""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import borrower, helper, inline, kernel
from nrm_kernels.mixture.columns import columns_evidence, own
from nrm_kernels.mixture.likelihoods.registry import log_evidence
from nrm_kernels.mixture.moments import new_scratch
from nrm_kernels.mixture.records import Columns, Extras, RowMoments, cholesky, diagonal

_PATIENCE = 20  # an id is retired once it has been missing for this many draws more than it was ever present
_COMPARED_ROWS = 100.0  # enough to outweigh a column's base


class Profiles(NamedTuple):
    """What clusters look like, in standard units."""

    size: np.ndarray  # float64 (cluster, epoch): rows
    mean: np.ndarray  # (cluster, epoch, dimension); ignored where there are no rows
    covariance: np.ndarray  # (cluster, matrix)
    tally: np.ndarray  # (cluster, statistic): the columns', per row


class Register(NamedTuple):
    """The ids in use, with their clusters' mean profiles."""

    id: np.ndarray
    profiles: Profiles
    present: np.ndarray  # in how many draws
    missing: np.ndarray  # for how many draws in a row
    latest: np.ndarray  # the ids of the last draw's clusters
    next_id: int
    is_stale: bool  # whether data were added since the last draw


@kernel
def occupied_profiles(moments: RowMoments, dof: float, scale: np.ndarray) -> Profiles:
    """The occupied atoms as their rows show them: the drawn Gaussians of a small cluster vary too widely."""
    n_atoms, n_epochs, n_dims = moments.mean.shape
    size, mean = np.zeros((n_atoms, n_epochs)), np.zeros((n_atoms, n_epochs, n_dims))
    covariance, tally, at = np.zeros(moments.scatter.shape), np.zeros((n_atoms, moments.tally.shape[2])), 0
    for atom in range(n_atoms):
        n_rows, freedom = 0, dof
        for epoch in range(n_epochs):
            rows = moments.size[atom, epoch]
            size[at, epoch], n_rows, freedom = rows, n_rows + rows, freedom + max(rows - 1, 0)
            for i in range(n_dims):
                mean[at, epoch, i] = moments.mean[atom, epoch, i]
        for i in range(n_dims):
            for j in range(diagonal(i, scale.shape[1]) + 1):
                covariance[at, i, j] = (scale[i, j] + moments.scatter[atom, i, j]) / freedom
        for epoch in range(n_epochs if n_rows else 0):
            for statistic in range(tally.shape[1]):
                tally[at, statistic] += moments.tally[atom, epoch, statistic] / n_rows
        at += n_rows > 0
    return Profiles(size[:at], mean[:at], covariance[:at], tally[:at])


@kernel
def likeness(ours: Profiles, theirs: Profiles, by_size: bool) -> np.ndarray:
    """For each pair, the Bhattacharyya coefficient of their distributions over space and the epochs of `ours`.

    With `by_size` it is less where their sizes differ.
    """
    (n_ours, n_epochs, n_dims), width = ours.mean.shape, ours.covariance.shape[2]
    out, factor, z = np.zeros((n_ours, len(theirs.size))), np.empty((n_dims, width)), np.empty(n_dims)
    spread = np.empty(n_ours)
    for one in range(n_ours):
        spread[one] = _factor_mean(ours.covariance[one], ours.covariance[one], factor)
    for other in range(len(theirs.size)):
        their_spread = _factor_mean(theirs.covariance[other], theirs.covariance[other], factor)
        for one in range(n_ours):
            log_shape = 0.5 * (their_spread + spread[one])
            log_shape -= _factor_mean(ours.covariance[one], theirs.covariance[other], factor)
            overlap = size = their_size = 0.0
            for epoch in range(n_epochs):
                size, their_size = size + ours.size[one, epoch], their_size + theirs.size[other, epoch]
                weight, distance = ours.size[one, epoch] * theirs.size[other, epoch], 0.0
                if weight > 0.0:
                    for i in range(n_dims):
                        rest = ours.mean[one, epoch, i] - theirs.mean[other, epoch, i]
                        for j in range(diagonal(i, width)):
                            rest -= factor[i, j] * z[j]
                        z[i] = rest / factor[i, diagonal(i, width)]
                        distance += z[i] * z[i]
                    overlap += math.sqrt(weight) * math.exp(log_shape - 0.125 * distance)
            if overlap > 0.0:
                geometric, arithmetic = math.sqrt(size * their_size), (size + their_size) / 2
                out[one, other] = overlap / (math.sqrt(geometric * arithmetic) if by_size else geometric)
    return out


@kernel
def columns_likeness(columns: Columns, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """From 0 to 1 for each pair of tallies, by what a column's evidence loses when the two are pooled.

    Per cell that loss is a Jensen-Shannon divergence, which runs from 0 to log 2.
    """
    out, work = np.ones((len(ours), len(theirs))), np.empty((2, ours.shape[1]))
    for column, kind in enumerate(columns.kind):
        base, at = columns.base[own(columns.base_at, column)], columns.tally_at
        for one in range(len(ours)):
            for other in range(len(theirs)):
                first, second, loss = ours[one][own(at, column)], theirs[other][own(at, column)], 0.0
                for share, sign in ((1.0, 0.5), (0.0, 0.5), (0.5, -1.0)):
                    for i in range(len(first)):
                        work[0, i] = _COMPARED_ROWS * (share * first[i] + (1.0 - share) * second[i])
                    loss += sign * log_evidence(kind, base, work[0, : len(first)], work[1]) / _COMPARED_ROWS
                out[one, other] *= min(max(2.0 * math.exp(-loss) - 1.0, 0.0), 1.0)
    return out


@helper
def _factor_mean(first: np.ndarray, second: np.ndarray, factor: np.ndarray) -> float:
    for i in range(len(factor)):
        for j in range(diagonal(i, factor.shape[1]) + 1):
            factor[i, j] = 0.5 * (first[i, j] + second[i, j])
    return cholesky(factor)


@kernel
def remember(old: Register, clusters: Profiles, known: np.ndarray, found: np.ndarray) -> Register:
    """Add one draw's clusters. Those at `found` are the register's at `known`, and the others get new ids."""
    (n_clusters, n_epochs, n_dims), n_old = clusters.mean.shape, len(old.id)
    most = n_old + n_clusters - len(found)
    size, mean = np.zeros((most, n_epochs)), np.zeros((most, n_epochs, n_dims))
    covariance, tally = (
        np.zeros((most, n_dims, clusters.covariance.shape[2])),
        np.zeros((most, clusters.tally.shape[1])),
    )
    means = Profiles(size, mean, covariance, tally)
    ids, present, missing = np.zeros(most, np.int64), np.zeros(most, np.int64), np.zeros(most, np.int64)
    match, latest = np.full(n_old, -1, np.int64), np.full(n_clusters, -1, np.int64)
    for pair in range(len(known)):
        match[known[pair]] = found[pair]
    at, next_id = 0, old.next_id
    for entry in range(n_old):
        if match[entry] >= 0 or old.missing[entry] < old.present[entry] + _PATIENCE:
            ids[at], present[at], missing[at] = old.id[entry], old.present[entry], old.missing[entry] + 1
            _blend(means, at, old.profiles, entry, 1.0)
            if match[entry] >= 0:
                latest[match[entry]], present[at], missing[at] = ids[at], present[at] + 1, 0
                _blend(means, at, clusters, match[entry], 1.0 / present[at])
            at += 1
    for cluster in range(n_clusters):
        if latest[cluster] < 0:
            latest[cluster], ids[at], present[at], missing[at] = next_id, next_id, 1, 0
            _blend(means, at, clusters, cluster, 1.0)
            at, next_id = at + 1, next_id + 1
    kept = Profiles(size[:at], mean[:at], covariance[:at], tally[:at])
    return Register(ids[:at], kept, present[:at], missing[:at], latest, next_id, False)


@borrower
def _blend(means: Profiles, at: int, clusters: Profiles, cluster: int, step: float) -> None:
    """Move a running mean by `step` of the way to a cluster. Each epoch's mean is weighted by its rows."""
    _, n_epochs, n_dims = means.mean.shape
    for epoch in range(n_epochs):
        rows = clusters.size[cluster, epoch]
        means.size[at, epoch] += step * (rows - means.size[at, epoch])
        for i in range(n_dims if rows > 0.0 else 0):
            gap = clusters.mean[cluster, epoch, i] - means.mean[at, epoch, i]
            means.mean[at, epoch, i] += step * rows / means.size[at, epoch] * gap
    for i in range(n_dims):
        for j in range(means.covariance.shape[2]):
            means.covariance[at, i, j] += step * (clusters.covariance[cluster, i, j] - means.covariance[at, i, j])
    for statistic in range(means.tally.shape[1]):
        means.tally[at, statistic] += step * (clusters.tally[cluster, statistic] - means.tally[at, statistic])


@kernel
def log_likelihood(
    moments: RowMoments, mean: np.ndarray, root: np.ndarray, persistence: float, extras: Extras | None
) -> float:
    """The log-density of the real values given their atoms' Gaussians, and of the other cells given the partition."""
    (n_atoms, n_dims, width), total = root.shape, 0.0
    for atom in range(n_atoms):
        for i in range(n_dims):
            last = diagonal(i, width)
            for j in range(last + 1):
                for k in range(j + 1):
                    scatter = moments.scatter[atom, i - last + j, k]
                    total -= (0.5 if j == k else 1.0) * root[atom, i, j] * root[atom, i, k] * scatter
            log_peak = math.log(root[atom, i, last] / math.sqrt(2.0 * math.pi))
            for epoch in range(mean.shape[1]):
                z = 0.0
                for j in range(i - last, i + 1):
                    z += root[atom, i, j - i + last] * (moments.mean[atom, epoch, j] - mean[atom, epoch, j])
                total += moments.size[atom, epoch] * (log_peak - 0.5 * z * z)
    if extras is not None:
        work = new_scratch(moments).renewals
        for atom in range(n_atoms):
            total += columns_evidence(work, extras.columns, persistence, moments, atom)
    return total


@inline
def _growth(size: float, added: float) -> float:
    """How much n log n grows."""
    return (size + added) * math.log(size + added) - (size * math.log(size) if size > 0.0 else 0.0)


@kernel
def regroup(drawn: np.ndarray, weight: np.ndarray, groups: np.ndarray, table: np.ndarray, sizes: np.ndarray) -> int:
    """Move each row in turn to the group that most lowers the mean variation of information from the draws.

    `drawn` (row, draw) holds cluster numbers that no two draws share, and −1 for a row on its own. `table`
    (cluster, group) and `sizes` (group) add up the rows' whole-number weights. Those two and `groups`
    are updated. Returns how many rows moved.
    """
    n_draws, moved, shared = drawn.shape[1], 0, np.empty(len(sizes))
    for row in range(len(groups)):
        old, added = groups[row], weight[row]
        alone = _growth(0.0, added)
        sizes[old] -= added
        for group in range(len(sizes)):
            shared[group] = 0.0
        for cluster in drawn[row]:
            if cluster >= 0:
                table[cluster, old] -= added
                for group in range(len(sizes)):
                    if table[cluster, group] > 0.0:
                        shared[group] += _growth(table[cluster, group], added) - alone
        best, least = old, np.inf
        for group in range(len(sizes)):
            cost = _growth(sizes[group], added) - 2.0 * shared[group] / n_draws - (1e-9 if group == old else 0.0)
            if cost < least:
                best, least = group, cost
        sizes[best] += added
        for cluster in drawn[row]:
            if cluster >= 0:
                table[cluster, best] += added
        groups[row], moved = best, moved + (best != old)
    return moved
