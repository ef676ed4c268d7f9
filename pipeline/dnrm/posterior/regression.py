"""Least squares with CR2 errors and their degrees of freedom (Bell and McCaffrey, 2002; Imbens and Kolesár, 2016).

Units that share a row of the design, a weight and a cluster make one cell, so that only their sums are needed. Weights
are a survey's: they say how many people a unit stands for, and nothing about its precision.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

ALONE = -1  # in place of a cluster, for a cell whose units are each their own
_TINY = 1e-9
_NEGLIGIBLE = 1e-4  # of the average cluster's part in a variance


class CellSums(NamedTuple):
    """Of the outcomes (cell, component), and of their squares."""

    plain: np.ndarray
    squares: np.ndarray

    def of(self, cells: np.ndarray) -> "CellSums":
        return CellSums(self.plain[cells], self.squares[cells])

    def adding(self, membership: sparse.csc_array, values: np.ndarray) -> "CellSums":
        """With further units' `values`, by their `membership` (cell, unit)."""
        values = values.astype(float)
        return CellSums(self.plain + membership @ values, self.squares + membership @ values**2)


class Regression:
    """The coefficients at the positions `targets` of a `design` (cell, term). The other arguments are by cell.

    `influence` (cell, target) is what one unit's outcome is multiplied by in each estimate. `freedom` has each
    target's degrees of freedom, or NaN where one cluster alone decides it.
    """

    def __init__(
        self, design: np.ndarray, targets: np.ndarray, sizes: np.ndarray, weights: np.ndarray, cluster: np.ndarray
    ) -> None:
        self.sizes, self._weights = sizes.astype(float), (weights / weights.mean())[:, np.newaxis]
        root = np.sqrt(self.sizes[:, np.newaxis] * self._weights)
        scale = np.linalg.norm(design * root, axis=0)
        scale[scale == 0] = 1.0  # a level that these cells lack
        left, singular, right = np.linalg.svd(design / scale * root, full_matrices=False)
        rank = np.count_nonzero(singular > _TINY * singular[0])
        self.is_estimable = (right[:rank, targets] ** 2).sum(axis=0) > 1 - 1e-7
        self._basis = left[:, :rank] / root  # orthonormal over the weighted units
        self._contrasts = right[:rank, targets] / singular[:rank, np.newaxis] / scale[targets]
        self.influence = self._weights * (self._basis @ self._contrasts)
        # A cell of lone units is one cluster of one unit, repeated.
        self._is_alone = cluster == ALONE
        self._cluster = np.unique(np.where(self._is_alone, -1 - np.arange(len(sizes)), cluster), return_inverse=True)[1]
        self._together = np.where(self._is_alone, 1.0, self.sizes)
        self._repeats = np.ones(self._cluster.max() + 1)
        self._repeats[self._cluster] = self.sizes / self._together
        self._adjusted, unseen = self._adjusted_influence()
        self.freedom, self._bias = np.full((2, len(targets)), np.nan)
        weighted = self._basis * self._weights
        partner = weighted - self._basis @ ((weighted.T * self.sizes) @ weighted) / 2
        for target in np.flatnonzero(self.is_estimable & (unseen < 0.01 * (self._contrasts**2).sum(axis=0))):
            expected, self.freedom[target] = self._moments(self._adjusted[:, target], partner)
            self._bias[target] = expected / (self.sizes @ self.influence[:, target] ** 2)  # one, with equal weights

    def estimates(self, sums: np.ndarray) -> np.ndarray:
        """(target, component); NaN for a target that the design does not determine."""
        return np.where(self.is_estimable[:, np.newaxis], self.influence.T @ sums, np.nan)

    def variances(self, sums: CellSums) -> np.ndarray:
        """Those of the estimates. NaN where there is no `freedom`."""
        fitted, alone = self._basis @ (self._basis.T @ (self._weights * sums.plain)), self._is_alone
        residuals = sums.plain - self.sizes[:, np.newaxis] * fitted
        squares = np.maximum(sums.squares - fitted * (sums.plain + residuals), 0.0)
        variance = (self._adjusted[alone] ** 2).T @ squares[alone]
        for target, own in enumerate(() if alone.all() else self._adjusted.T):
            variance[target] += ((self._by_cluster(own * ~alone) @ residuals) ** 2).sum(axis=0)
        return variance / self._bias[:, np.newaxis]

    def _adjusted_influence(self) -> tuple[np.ndarray, np.ndarray]:
        """The influence times (I − H)^(−1/2) within each cluster, and how much of its square no residual can show."""
        adjusted, unseen = self._basis @ self._contrasts, np.zeros(self._contrasts.shape[1])
        order, counts = np.argsort(self._cluster, kind="stable"), np.bincount(self._cluster)
        for count in np.unique(counts):  # clusters with equally many cells go together
            cells = order[(counts.cumsum() - counts)[counts == count, np.newaxis] + np.arange(count)]
            root = np.sqrt(self._together[cells, np.newaxis] * self._weights[cells])
            block = self._basis[cells] * root
            if count == 1:
                left, singular = np.ones_like(root), np.linalg.norm(block, axis=2)
            else:
                left, singular, _ = np.linalg.svd(block, full_matrices=False)
            along, rest = left.swapaxes(1, 2) @ (adjusted[cells] * root), 1 - singular[..., np.newaxis] ** 2
            unseen += (along**2 * (rest < _TINY)).sum(axis=(0, 1))
            adjusted[cells] = left @ (along * (rest >= _TINY) / np.sqrt(np.maximum(rest, _TINY))) / root
        return adjusted * self._weights, unseen

    def _moments(self, adjusted: np.ndarray, partner: np.ndarray) -> tuple[float, float]:
        """With independent errors of variance one: the estimated variance's mean, and Satterthwaite's freedom.

        The clusters' scores then have the covariance diag(own) − first secondᵀ − second firstᵀ.
        """
        adding, repeats = self._by_cluster(adjusted * self._together), self._repeats
        own, first, second = adding @ adjusted, adding @ self._basis, adding @ partner
        lost = 2 * (first * second).sum(axis=1)
        mean, used = repeats @ (own - lost), own > _NEGLIGIBLE * np.average(own, weights=repeats)
        first, second = (each[used] * np.sqrt(repeats[used, np.newaxis]) for each in (first, second))
        crossed = first.T @ second
        spread = (repeats * own * (own - 2 * lost))[used].sum()
        spread += 2 * ((first.T @ first) * (second.T @ second) + crossed * crossed.T).sum()
        return mean, mean**2 / spread

    def _by_cluster(self, values: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((values, self._cluster, np.arange(len(values) + 1)))
