"""Giving clusters ids that last.

The sampler's atoms have no identity: with few rows, it replaces an atom by a like one within a few
iterations. So each draw's clusters are matched to running means of those seen before. Names have no
effect on the sampling.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from dnrm.mixture.state import Settings
from dnrm.process.options import MATCH
from nrm_kernels.mixture.profiles import Profiles, Register, columns_likeness, likeness, remember
from nrm_kernels.mixture.records import Columns

_SENIORITY = 0.25  # the edge of the most frequent id over a new one, so that twins do not take turns


def empty_register(settings: Settings) -> Register:
    n_epochs, matrix = len(settings.epoch_rows), settings.base.scale.shape
    shapes = (n_epochs,), (n_epochs, matrix[0]), matrix, (settings.columns.tally_at[-1],)
    profiles = Profiles(*(np.zeros((0, *shape)) for shape in shapes))
    none = np.zeros(0, np.int64)
    return Register(none, profiles, none, none, none, 0, False)


def after_update(register: Register) -> Register:
    return register._replace(is_stale=True)


def similarity(ours: Profiles, theirs: Profiles, columns: Columns, by_size: bool = True) -> np.ndarray:
    """From 0 to 1: the overlap of two clusters' distributions over epochs and space, less if their sizes differ."""
    scores = likeness(ours, theirs, by_size)
    return scores * columns_likeness(columns, ours.tally, theirs.tally) if len(columns.kind) else scores


def name_clusters(register: Register, clusters: Profiles, columns: Columns) -> Register:
    """Add one draw's clusters to the register, and list their ids as its `latest`."""
    known, found = _match(register, clusters, columns)
    if register.is_stale:
        register = _extended(register, known, clusters.size.shape[1])
    return remember(register, clusters, known, found)


def _match(register: Register, clusters: Profiles, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of positions in the register and among the clusters, compared in the epochs that both know."""
    scores = similarity(register.profiles, clusters, columns)
    # New rows may have made any cluster larger, so just after an update size only breaks ties.
    is_alike = (similarity(register.profiles, clusters, columns, False) if register.is_stale else scores) >= MATCH
    edge = 1.0 + _SENIORITY * register.present / register.present.max(initial=1)
    known, found = linear_sum_assignment(is_alike * (scores * edge[:, np.newaxis]) ** 4, maximize=True)
    is_kept = is_alike[known, found]
    return known[is_kept], found[is_kept]


def _extended(register: Register, known: np.ndarray, n_epochs: int) -> Register:
    """Add the new epochs, and let the matched clusters' means start again."""
    size, mean, covariance, tally = register.profiles
    added, present = (0, n_epochs - size.shape[1]), np.minimum(register.present, 1)
    present[known] = 0
    profiles = Profiles(np.pad(size, ((0, 0), added)), np.pad(mean, ((0, 0), added, (0, 0))), covariance, tally)
    return register._replace(profiles=profiles, present=present, missing=np.zeros_like(present))
