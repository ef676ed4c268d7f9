"""The shares of single documents or rows, as a regression needs them."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

Blocks = Callable[[], Iterable[tuple[slice, np.ndarray]]]  # some units, and their values (unit, component)

_LEAST_RELIABILITY = 0.2  # below this, a correction would mostly magnify the error in its own estimate


class Outcomes(NamedTuple):
    """Each unit's shares, freed of their shrinkage towards the prior."""

    index: pd.Index  # of the components
    shares: Blocks  # corrected, from all chains
    by_chain: Sequence[Blocks]
    size_variance: np.ndarray  # of each component's overall share from draw to draw, relative to its square
    # For a correction that may not suit all groups: (some units, their columns) → the shares that compare those
    suited: Callable[[np.ndarray, Sequence[pd.Series]], Blocks] | None = None

    def comparing(self, units: np.ndarray, columns: Sequence[pd.Series]) -> "Outcomes":
        return self._replace(shares=self.suited(units, columns)) if self.suited else self


def correction(shares: np.ndarray, prior: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    """The matrix G for which `shares + (shares − prior) @ G` follows the true shares one for one.

    `shares` and `prior` (unit, component) are posterior and prior means. When a group's log weights differ a little
    from the prior's, its true shares move by T times that, where T is the covariance of one token's or row's
    component. Its posterior means move by only T − `shrinkage`, since they take that much from the prior. G undoes the
    ratio, which makes a regression one step of Newton's method towards the fit that knows the groups. Where the data
    leave no doubt, G is zero.
    """
    deviations, shrinkage = shares - prior, (shrinkage + shrinkage.T) / 2
    total = np.diag(shares.mean(axis=0)) + (deviations.T @ deviations - shares.T @ shares) / len(shares)
    scale = np.sqrt(np.maximum(total.diagonal(), 1e-12))
    # The ridge keeps a few units from making some direction look unreliable by chance.
    ridge = (1e-6 + 1 / len(deviations)) * np.eye(len(scale))
    sizes, axes = np.linalg.eigh(total / np.outer(scale, scale) + ridge)
    whiten, restore = axes / np.sqrt(sizes) / scale[:, np.newaxis], (axes * np.sqrt(sizes)).T * scale
    lost, axes = np.linalg.eigh(whiten.T @ shrinkage @ whiten)
    gain = 1 / np.clip(1 - lost, _LEAST_RELIABILITY, 1.0) - 1
    return whiten @ (axes * gain) @ axes.T @ restore


def corrected(shares: np.ndarray, prior: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """A component that the prior rules out, such as one not yet born, is known to be absent."""
    return shares + (shares - prior) @ matrix * (prior > 0)


def relative_variance(sizes: np.ndarray) -> np.ndarray:
    """Of sizes (chain, draw, component) within chains."""
    return sizes.var(axis=1).mean(axis=0) / np.maximum(sizes.mean(axis=(0, 1)), 1e-100) ** 2
