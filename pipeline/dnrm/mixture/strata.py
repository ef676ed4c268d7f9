"""The rows that share an epoch and covariates, and each atom's chance of accepting them."""

from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from dnrm.process.covariates import GRID, UNKNOWN, Design
from nrm_kernels.mixture.records import MixingMeasure

LEAST_CHANCE = 1e-3  # of acceptance, which bounds the number of rejections
MEAN_CHANCE = (1.0 + LEAST_CHANCE) / 2  # under the prior


class Covariates(NamedTuple):
    """For each (row, column), which effect applies and what it is multiplied by."""

    effect: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, design: Design, codes: np.ndarray) -> Self:
        """A level has an effect, and a numeric column a slope. A level that the design lacks has none."""
        codes, is_numeric = codes.astype(np.int64), np.array([column.is_numeric for column in design.columns])
        first = np.searchsorted(effect_columns(design), np.arange(len(is_numeric)))
        value = np.where(is_numeric, GRID[codes * is_numeric], codes != UNKNOWN)
        return cls(first + codes.clip(0) * ~is_numeric, value)

    def predictor(self, effects: np.ndarray) -> np.ndarray:
        """η · x (atom, row)."""
        return reduce(np.add, (self.term(effects, column) for column in range(self.effect.shape[1])))

    def term(self, effects: np.ndarray, column: int) -> np.ndarray:
        return effects[:, self.effect[:, column]] * self.value[:, column]


class Prevalence(NamedTuple):
    """A chain's state beside its measure."""

    effects: np.ndarray  # η (atom, effect)
    scale: np.ndarray  # τ (column), the standard deviation of its effects
    fraction: np.ndarray  # (stratum): its part of its epoch's latent mass


NO_PREVALENCE = Prevalence(np.zeros((0, 0)), np.zeros(0), np.zeros(0))


class Strata(NamedTuple):
    """They are in the order of their epochs."""

    of_row: np.ndarray
    size: np.ndarray
    epoch: np.ndarray
    covariates: Covariates
    column: np.ndarray  # (effect): the column that it belongs to
    n_epochs: int

    @classmethod
    def of(cls, design: Design, codes: np.ndarray, epoch: np.ndarray, n_epochs: int) -> Self:
        keys, of_row = np.unique(np.column_stack([epoch, codes]).astype(np.int64), return_inverse=True, axis=0)
        of_row, covariates = of_row.ravel(), Covariates.of(design, keys[:, 1:])
        return cls(of_row, np.bincount(of_row), keys[:, 0], covariates, effect_columns(design), n_epochs)

    def tally(self, labels: np.ndarray, n_atoms: int) -> np.ndarray:
        """How many rows (atom, stratum) have each label. Negative labels count nowhere."""
        n_strata = len(self.size)
        cells = (np.maximum(labels, -1) + np.int64(1)) * n_strata + self.of_row
        return np.bincount(cells, minlength=(n_atoms + 1) * n_strata)[n_strata:].reshape(n_atoms, n_strata)

    def by_epoch(self, values: np.ndarray) -> np.ndarray:
        """(atom, stratum) summed to (atom, epoch)."""
        return _sum_by(values, self.epoch, self.n_epochs)

    def by_effect(self, values: np.ndarray, column: int) -> np.ndarray:
        """(atom, stratum) summed to (atom, effect), which is zero outside the column."""
        return _sum_by(values, self.covariates.effect[:, column], len(self.column))

    def within_epoch(self, weights: np.ndarray) -> np.ndarray:
        """Weights (stratum) scaled to sum to one in each epoch."""
        return weights / np.bincount(self.epoch, weights)[self.epoch]


def effect_columns(design: Design) -> np.ndarray:
    return np.repeat(np.arange(len(design.columns)), [1 if each.is_numeric else len(each) for each in design.columns])


def _sum_by(values: np.ndarray, group: np.ndarray, n_groups: int) -> np.ndarray:
    cells = np.arange(len(values))[:, np.newaxis] * n_groups + group
    return np.bincount(cells.ravel(), values.ravel(), len(values) * n_groups).reshape(len(values), n_groups)


def acceptance(predictor: np.ndarray) -> np.ndarray:
    return LEAST_CHANCE + (1.0 - LEAST_CHANCE) * expit(predictor)


def tilts(measure: MixingMeasure, accepted: np.ndarray) -> np.ndarray:
    """What takes the place of U (atom, epoch) for atoms that accept these parts of the epochs' latent masses."""
    latent, layer = measure.latent, measure.epoch_concentration
    if layer == np.inf:
        return latent * accepted
    return latent + layer * np.log1p((1.0 - accepted) * np.expm1(-latent / layer))
