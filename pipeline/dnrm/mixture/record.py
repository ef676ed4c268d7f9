"""Turning a chain's state into a stored draw, in standard units."""

import numpy as np

from dnrm.chain import add_empty, alive
from dnrm.engine.sampler import Draw
from dnrm.engine.streams import Streams
from dnrm.mixture.naming import Profiles, Register, name_clusters
from dnrm.mixture.state import State
from nrm_kernels.chain.records import Atoms
from nrm_kernels.mixture.records import Base, Moments

# The largest standard deviation, relative to a total Z, of the small jumps that their mean stands in for.
_TOLERANCE = 0.005


def make_draw(state: State, register: Register) -> tuple[Draw, Register]:
    """The occupied atoms by id. Their shares need the totals Z, which the sampler does without."""
    measure, base = state.measure, state.measure.base
    used = np.flatnonzero(state.moments.size.any(axis=1))
    moments = Moments(*(column[used] for column in state.moments))
    birth, death, jump, size = measure.birth[used], measure.death[used], measure.jump[used], moments.size.sum(axis=1)
    atoms, streams = Atoms(np.array([0, len(used)]), birth, death, jump), Streams(state.seed, 0, 0, 0)
    _, totals = add_empty(streams, atoms, measure.latent, measure.parameters, measure.floor, _TOLERANCE)
    is_alive = alive(birth, death, len(totals)).T
    ids, register = name_clusters(register, _profiles(base, moments))
    statistics = {
        "n_clusters": len(used),
        **measure.parameters._asdict(),
        "latent_mass": measure.latent,
        "persistence": base.persistence,
        "kappa": base.kappa,
        "base_scale": base.scale.diagonal(),
        "pinned_share": size[jump <= measure.floor].sum() / size.sum(),
        "log_likelihood": _log_likelihood(moments, measure.gaussians.mean[used], measure.gaussians.root[used]),
    }
    clusters = {
        "id": ids,
        "size": size,
        "jump": jump,
        "birth": birth,
        "death": death,
        "share": np.divide(jump[:, np.newaxis], totals, out=np.zeros(is_alive.shape), where=is_alive),
        "epoch_size": moments.size,
        "mean": np.where(is_alive[..., np.newaxis], measure.gaussians.mean[used], np.nan),
        "root": measure.gaussians.root[used],
    }
    row = {name: np.asarray(value)[np.newaxis] for name, value in statistics.items()}
    return {"draw": row, "cluster": clusters}, register


def _symmetric(lower: np.ndarray) -> np.ndarray:
    return lower + np.tril(lower, -1).swapaxes(1, 2)


def _profiles(base: Base, moments: Moments) -> Profiles:
    """From the rows, not from the drawn Gaussians, which for a small cluster vary widely."""
    freedom = base.dof + moments.size.sum(axis=1) - np.count_nonzero(moments.size, axis=1)
    covariance = (base.scale + _symmetric(moments.scatter)) / freedom[:, np.newaxis, np.newaxis]
    return Profiles(moments.size.astype(float), moments.mean, covariance)


def _log_likelihood(moments: Moments, mean: np.ndarray, root: np.ndarray) -> float:
    shifts = (moments.mean - mean) @ root.swapaxes(1, 2)
    distance = (root @ _symmetric(moments.scatter) * root).sum() + (moments.size * (shifts**2).sum(axis=2)).sum()
    log_peaks = np.log(root.diagonal(axis1=1, axis2=2) / np.sqrt(2 * np.pi)).sum(axis=1)
    return float((moments.size.sum(axis=1) * log_peaks).sum() - 0.5 * distance)
