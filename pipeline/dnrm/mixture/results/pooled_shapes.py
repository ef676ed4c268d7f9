"""Where a consensus cluster is, from every chain that has it as one cluster or as several."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dnrm.mixture.encoding import Encoding
from dnrm.mixture.results.predictive import Predictive, covariance_from
from dnrm.posterior.components import Components

_LEAST_FIDELITY = 0.8  # of the best chain's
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


def describing_atoms(components: Components, predictive: Predictive) -> list[np.ndarray]:
    """For each component, the atoms that lie mostly in it, in the chains where together they come close to being it.

    A chain that joins it to a neighbour knows only the centre of the two, and so has no say.
    """
    consensus, homes, member = components.consensus, components.consensus.homes, components.row_member
    size = components.draws.read("cluster", "size")
    size = np.bincount(member[member >= 0], size[member >= 0], len(homes.member))
    parts = np.zeros((len(size), len(homes.ids)))
    np.add.at(parts, (np.arange(len(size))[:, np.newaxis], consensus.target), consensus.weight)
    found = []
    for position, part in enumerate(parts.T):
        is_inside = part > 0.5 if (part > 0.5).any() else homes.home == position
        shared, theirs, whole = (
            np.bincount(homes.chain, size * each) for each in (part * is_inside, is_inside * 1.0, part)
        )
        fidelity = shared**2 / np.maximum(theirs * whole, 1e-300)
        is_inside &= fidelity[homes.chain] >= _LEAST_FIDELITY * fidelity.max()
        found.append(np.flatnonzero(np.append(is_inside, False)[member[predictive.row]]))
    return found


def shapes(components: Components, predictive: Predictive, encoding: Encoding, groups: list[np.ndarray]) -> list[Shape]:
    """The shape of each group of atoms."""
    draws, is_held = components.draws, np.isin(np.arange(len(components.rows.id)), predictive.row)
    batches = draws.batches("cluster", _BATCH_VALUES // predictive.share.shape[1])
    size = np.concatenate([draws.read("cluster", "epoch_size", at)[is_held[components.rows.of(at)]] for at in batches])
    return [_joined(predictive, encoding, atoms, size[atoms]) for atoms in groups]


def _joined(predictive: Predictive, encoding: Encoding, atoms: np.ndarray, size: np.ndarray) -> Shape:
    """The mean and spread of the mixture of each draw's atoms."""
    samples, sample = np.unique(predictive.sample[atoms], return_inverse=True)
    adding = sparse.csr_array(
        (np.ones(len(atoms)), (sample, np.arange(len(atoms)))), (len(samples), len(atoms)), dtype=float
    )
    share, (features, variance) = predictive.share[atoms], encoding.describe(predictive.point[atoms])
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
