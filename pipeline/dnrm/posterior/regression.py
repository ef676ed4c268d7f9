"""Least squares with CR2 errors and their degrees of freedom (Bell and McCaffrey, 2002; Imbens and Kolesár, 2016).

AnalysisUnits that share a row of the design and a cluster make one cell, so that only their sums are needed.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

_TINY = 1e-9


class CellSums(NamedTuple):
    """Of the outcomes (cell, component), and of their squares."""

    plain: np.ndarray
    squares: np.ndarray


class Regression:
    """The last `n_targets` coefficients of a `design` (cell, term). Without clusters, each unit is its own."""

    def __init__(self, design: np.ndarray, n_targets: int, sizes: np.ndarray, cluster: np.ndarray | None) -> None:
        self._sizes = sizes[:, np.newaxis].astype(float)
        scale = np.sqrt(sizes @ design**2)
        scale[scale == 0] = 1.0  # a level that these cells lack
        left, singular, right = np.linalg.svd(design / scale * np.sqrt(self._sizes), full_matrices=False)
        self.rank = int(np.count_nonzero(singular > 1e-7 * singular[0]))
        targets = right[: self.rank, -n_targets:]
        self.is_estimable = (targets**2).sum(axis=0) > 1 - 1e-7
        self._basis = left[:, : self.rank] / np.sqrt(self._sizes)  # orthonormal over units
        self._contrasts = targets / singular[: self.rank, np.newaxis] / scale[-n_targets:]
        self._cluster = None if cluster is None else np.unique(cluster, return_inverse=True)[1]

    def estimates(self, sums: np.ndarray) -> np.ndarray:
        """(target, component); NaN for a target that the design does not determine."""
        return np.where(self.is_estimable[:, np.newaxis], self._contrasts.T @ (self._basis.T @ sums), np.nan)

    def variances(self, sums: CellSums) -> tuple[np.ndarray, np.ndarray]:
        """The estimates' variances, and each target's degrees of freedom. NaN where one cluster alone decides it."""
        fitted, weights = self._basis @ (self._basis.T @ sums.plain), self._adjusted_weights()
        residuals = sums.plain - self._sizes * fitted
        if self._cluster is None:
            variance = (weights**2).T @ np.maximum(sums.squares - fitted * (sums.plain + residuals), 0.0)
        else:
            variance = np.array([((self._by_cluster(each) @ residuals) ** 2).sum(axis=0) for each in weights.T])
        expected, freedom = np.array([self._moments(each) for each in weights.T]).T
        is_unbiased = self.is_estimable & (expected > 0.99 * (self._contrasts**2).sum(axis=0))
        return np.where(is_unbiased[:, np.newaxis], variance, np.nan), np.where(is_unbiased, freedom, np.nan)

    def _adjusted_weights(self) -> np.ndarray:
        """Each unit's weight (cell, target) in the estimates, times (I − H)^(−1/2) within its cluster."""
        weights = self._basis @ self._contrasts
        leverage = (self._basis**2).sum(axis=1, keepdims=True)
        if self._cluster is None:
            return weights * _inverse_root(leverage)
        order, counts = np.argsort(self._cluster, kind="stable"), np.bincount(self._cluster)
        for count in np.unique(counts):  # clusters with equally many cells go together
            cells = order[(counts.cumsum() - counts)[counts == count, np.newaxis] + np.arange(count)]
            root = np.sqrt(self._sizes[cells])
            left, singular, _ = np.linalg.svd(self._basis[cells] * root, full_matrices=False)
            along = left.swapaxes(1, 2) @ (weights[cells] * root)
            weights[cells] = left @ (_inverse_root(singular**2)[..., np.newaxis] * along) / root
        return weights

    def _moments(self, weights: np.ndarray) -> tuple[float, float]:
        """With independent errors of variance one: the estimated variance's mean, and Satterthwaite's freedom."""
        if self._cluster is None:
            used = np.abs(weights) > _TINY * np.abs(weights).max()
            repeats, own = self._sizes[used, 0], weights[used] ** 2
            spent = self._basis[used] * weights[used, np.newaxis]
        else:
            adding = self._by_cluster(weights * self._sizes[:, 0])
            own, spent = adding @ weights, adding @ self._basis
            used = own > _TINY**2 * own.max()
            repeats, own, spent = np.ones(used.sum()), own[used], spent[used]
        lost = (spent**2).sum(axis=1)
        mean = repeats @ (own - lost)
        spread = repeats @ (own * (own - 2 * lost)) + (((spent.T * repeats) @ spent) ** 2).sum()
        return mean, mean**2 / spread if spread > 0 else np.nan

    def _by_cluster(self, weights: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((weights, self._cluster, np.arange(len(weights) + 1)))


def _inverse_root(leverage: np.ndarray) -> np.ndarray:
    return (leverage < 1 - _TINY) / np.sqrt(np.maximum(1 - leverage, _TINY))
