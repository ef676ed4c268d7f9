"""Learning the base measure from the occupied atoms."""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.chain.parameters import log_beta_prior, logistic, logit
from nrm_kernels.jit import helper
from nrm_kernels.mixture.gaussians import Filter, run_filter
from nrm_kernels.mixture.records import Base, BasePrior, Clusters, as_int
from nrm_kernels.random import Stream
from nrm_kernels.slicing import slice_sampler

_LEAST_LOG_KAPPA = -60.0


class _PathTarget(NamedTuple):
    is_kappa: bool  # otherwise the persistence varies
    base: Base
    prior: BasePrior
    clusters: Clusters
    work: Filter


@helper
def _path_density(x: float, target: _PathTarget) -> float:
    old, clusters = target.base, target.clusters
    if target.is_kappa:
        base = Base(old.mean, math.exp(x), old.dof, old.scale, old.persistence)
        total = _gamma_density(x, (target.prior.kappa[0], target.prior.kappa[1], _LEAST_LOG_KAPPA))
    else:
        base = Base(old.mean, old.kappa, old.dof, old.scale, logistic(x))
        total = log_beta_prior(x, target.prior.persistence)
    for atom in range(len(clusters.birth)):
        birth, death = as_int(clusters.birth[atom]), as_int(clusters.death[atom])
        total += run_filter(target.work, base, clusters.moments, atom, birth, death)[1]
    return total


@helper
def _gamma_density(x: float, law: tuple[float, float, float]) -> float:
    """The log-density of x when e^x is Gamma (shape, rate), cut off below a least x."""
    shape, rate, least = law
    return shape * x - rate * math.exp(x) if x >= least else -np.inf


_slice_path, _slice_gamma = slice_sampler(_path_density), slice_sampler(_gamma_density)


@helper
def draw_path_law(stream: Stream, work: Filter, base: Base, prior: BasePrior, clusters: Clusters) -> Base:
    """Update κ and the persistence, with every covariance and path integrated out."""
    if prior.kappa[0] > 0.0:
        kappa = math.exp(_slice_path(stream, math.log(base.kappa), 4.0, _PathTarget(True, base, prior, clusters, work)))
        base = Base(base.mean, kappa, base.dof, base.scale, base.persistence)
    if prior.persistence[0] > 0.0:
        odds = _slice_path(stream, logit(base.persistence), 6.0, _PathTarget(False, base, prior, clusters, work))
        base = Base(base.mean, base.kappa, base.dof, base.scale, logistic(odds))
    return base


@helper
def draw_scale(stream: Stream, base: Base, prior: BasePrior, roots: np.ndarray) -> Base:
    """Update each entry of a diagonal scale given the occupied atoms' precisions; its law is a cut-off Gamma."""
    if prior.scale[0] == 0.0:
        return base
    scale = base.scale.copy()
    shape = prior.scale[0] + 0.5 * base.dof * len(roots)
    for j in range(len(scale)):
        rate = prior.scale[1]
        for atom in range(len(roots)):
            for i in range(j, len(scale)):
                rate += 0.5 * roots[atom, i, j] * roots[atom, i, j]
        law = shape, rate, math.log(prior.least_scale[j])
        scale[j, j] = math.exp(_slice_gamma(stream, math.log(scale[j, j]), 8.0 / math.sqrt(shape), law))
    return Base(base.mean, base.kappa, base.dof, scale, base.persistence)
