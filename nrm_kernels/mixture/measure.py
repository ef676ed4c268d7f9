"""Drawing the whole measure, and the base measure of its points, given the clusters' sufficient statistics."""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import borrower, helper, kernel
from nrm_kernels.core.random import Key, Stream, open_stream, subkey
from nrm_kernels.core.slicing import slice_sampler
from nrm_kernels.mixture.columns import draw_columns
from nrm_kernels.mixture.likelihoods.gaussian import Filter, draw_gaussian, run_filter
from nrm_kernels.mixture.moments import Scratch, new_points, new_scratch
from nrm_kernels.mixture.records import (
    BaseMeasure,
    BasePrior,
    Clusters,
    Extras,
    MixingMeasure,
    Points,
    Priors,
    as_int,
    diagonal,
)
from nrm_kernels.process.collapsed import update_latent_mass, used_epochs
from nrm_kernels.process.empty import draw_empty
from nrm_kernels.process.epoch_layer import accept_scale, draw_concentration_and_tables, update_layered_latent
from nrm_kernels.process.occupied import draw_occupied
from nrm_kernels.process.parameters import draw_parameters, log_beta_prior, logistic, logit
from nrm_kernels.process.records import Atoms, Parameters, Prior, Usage

_OCCUPIED, _LATENT, _PARAMETERS, _EMPTY, _POINTS, _LAYER = range(6)
_LEAST_LOG_KAPPA = -60.0
_MOST_LATENT = 1e200  # log U has a tail like 1/θ, which a tiny concentration would follow to overflow


@kernel
def draw_measure(
    key: Key,
    old: MixingMeasure,
    clusters: Clusters,
    priors: Priors,
    floor_rows: float,
    extras: Extras | None,
) -> MixingMeasure:
    """The measure | the partition: lifetimes and jumps, U, the parameters, the empty atoms, the base and the points.

    Cluster k becomes atom k. The floor is the jump at which an atom expects about `floor_rows` rows.
    """
    (prior, base_prior), n_epochs = priors, len(old.latent)
    occupied, latent, parameters, epoch_concentration = _update_process(key, old, clusters, prior, extras)
    lifespan = 1.0 + (n_epochs - 1) * (1.0 - parameters.survival)  # all epochs, over those of a typical life
    floor = floor_rows / (1.0 + latent.sum() / lifespan)
    window = np.zeros((1, 2), np.int64)
    window[0, 1] = n_epochs - 1
    only = np.zeros(1, np.int64)
    empty, _ = draw_empty(subkey(key, _EMPTY), only, occupied, latent, parameters, np.full(1, floor), window, np.inf)
    birth, death = _joined(occupied.birth, empty.birth), _joined(occupied.death, empty.death)
    jump, points = _joined(occupied.jump, empty.jump), new_points(len(birth), old.points)
    stream, work = open_stream(subkey(key, _POINTS)), new_scratch(clusters.moments)
    base = BaseMeasure(old.base.mean, old.base.kappa, old.base.dof, old.base.scale.copy(), old.base.persistence)
    kappa, persistence = _draw_points(stream, work, base, base_prior, clusters, birth, death, points, extras)
    base = BaseMeasure(base.mean, kappa, base.dof, base.scale, persistence)
    return MixingMeasure(parameters, base, latent[0], birth, death, jump, floor, points, epoch_concentration)


@borrower
def _draw_points(
    stream: Stream,
    work: Scratch,
    base: BaseMeasure,
    prior: BasePrior,
    clusters: Clusters,
    birth: np.ndarray,
    death: np.ndarray,
    points: Points,
    extras: Extras | None,
) -> tuple[float, float]:
    """Draw `points` and the scale in place, and return κ and ρ. The base is drawn with the empty atoms left out."""
    moments, n_occupied = clusters.moments, len(clusters.birth)
    if extras is not None:
        steps = renewed = 0
        for atom in range(n_occupied):
            first, last, path = as_int(birth[atom]), as_int(death[atom]), points.columns[atom]
            renewed += draw_columns(
                stream, work.renewals, extras.columns, base.persistence, moments, atom, first, last, path
            )
            steps += (last - first) * len(extras.columns.kind)
        if prior.persistence[0] > 0.0:  # renewals are coins, to which ρ's prior is conjugate
            shapes = prior.persistence[0] + steps - renewed, prior.persistence[1] + renewed
            prior = BasePrior(prior.kappa, prior.scale, shapes, prior.least_scale)
    kappa, persistence = _draw_path_law(stream, work.filter, base, prior, clusters)
    base = BaseMeasure(base.mean, kappa, base.dof, base.scale, persistence)
    for atom in range(len(birth)):
        first, last = as_int(birth[atom]), as_int(death[atom])
        draw_gaussian(stream, work.filter, base, moments, atom, first, last, points)
        if atom == n_occupied - 1:
            _draw_scale(stream, base, prior, points.root[:n_occupied])
        if extras is not None and atom >= n_occupied:
            path = points.columns[atom]
            draw_columns(stream, work.renewals, extras.columns, base.persistence, moments, atom, first, last, path)
    return kappa, persistence


@helper
def _update_process(
    key: Key, old: MixingMeasure, clusters: Clusters, prior: Prior, extras: Extras | None
) -> tuple[Atoms, np.ndarray, Parameters, float]:
    """The occupied atoms, U (1, epoch), the parameters and the epoch concentration."""
    sizes, parameters, layer = clusters.moments.size, old.parameters, old.epoch_concentration
    n_atoms, n_epochs = sizes.shape
    if extras is not None and len(extras.rejections):
        sizes = sizes.copy()
        for atom in range(n_atoms):
            for epoch in range(n_epochs):
                sizes[atom, epoch] += extras.rejections[atom, epoch]
    stream, epoch_rows = open_stream(subkey(key, _LAYER)), _by_epoch(sizes)
    if extras is not None and layer < np.inf:
        layer, sizes = draw_concentration_and_tables(
            stream, layer, extras.layer_prior, sizes, clusters.jump, old.latent, epoch_rows
        )
    usage = Usage(np.empty(n_atoms, np.int32), np.empty(n_atoms, np.int16), np.empty(n_atoms, np.int16))
    for atom in range(n_atoms):
        usage.draws[atom], usage.first[atom], usage.last[atom] = used_epochs(sizes[atom])
    offsets, latent = np.zeros(2, np.int64), old.latent.copy().reshape(1, n_epochs)
    offsets[1] = n_atoms
    atoms = Atoms(offsets, clusters.birth, clusters.death, np.empty(0))
    atoms, sums = draw_occupied(subkey(key, _OCCUPIED), np.zeros(1, np.int64), atoms, usage, latent, parameters)
    if extras is not None and layer < np.inf:
        update_layered_latent(stream, epoch_rows, _by_epoch(sizes), layer, atoms, latent[0], parameters)
    else:
        update_latent_mass(subkey(key, _LATENT), epoch_rows, atoms, latent[0], parameters)
    parameters, scale = draw_parameters(subkey(key, _PARAMETERS), latent, sums[0], parameters, prior)
    if extras is not None and layer < np.inf:
        parameters, scale = accept_scale(stream, scale, layer, extras.layer_prior, latent, n_atoms, parameters, prior)
    scale = min(scale, _MOST_LATENT / latent.sum())
    for epoch in range(n_epochs):
        latent[0, epoch] *= scale
    for atom in range(n_atoms):
        atoms.jump[atom] /= scale
    return atoms, latent, parameters, layer * scale


@helper
def _by_epoch(sizes: np.ndarray) -> np.ndarray:
    totals = np.zeros(sizes.shape[1], np.int64)
    for atom in range(len(sizes)):
        for epoch in range(len(totals)):
            totals[epoch] += sizes[atom, epoch]
    return totals


@helper
def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`np.concatenate`, which takes seconds to compile."""
    joined = np.empty(len(first) + len(second), first.dtype)
    for at in range(len(joined)):
        joined[at] = first[at] if at < len(first) else second[at - len(first)]
    return joined


# Learning the base measure from the occupied atoms.


class _Line(NamedTuple):
    """A line through the present (log κ, logit ρ), along which both are updated."""

    kappa_slope: float
    persistence_slope: float
    base: BaseMeasure
    prior: BasePrior
    clusters: Clusters
    work: Filter


@borrower
def _path_density(x: float, line: _Line) -> float:
    old, prior, clusters, total = line.base, line.prior, line.clusters, 0.0
    kappa, persistence = old.kappa * math.exp(x * line.kappa_slope), old.persistence
    if line.kappa_slope:
        total += _gamma_density(math.log(kappa), (prior.kappa[0], prior.kappa[1], _LEAST_LOG_KAPPA))
    if line.persistence_slope:
        odds = logit(persistence) + x * line.persistence_slope
        total, persistence = total + log_beta_prior(odds, prior.persistence), logistic(odds)
    if line.kappa_slope or clusters.moments.size.shape[1] > 1:  # one epoch says nothing of the persistence
        base = BaseMeasure(old.mean, kappa, old.dof, old.scale, persistence)
        for atom in range(len(clusters.birth)):
            birth, death = as_int(clusters.birth[atom]), as_int(clusters.death[atom])
            total += run_filter(line.work, base, clusters.moments, atom, birth, death)[1]
    return total


@helper
def _gamma_density(x: float, law: tuple[float, float, float]) -> float:
    """The log-density of x when e^x is Gamma (shape, rate), cut off below a least x."""
    shape, rate, least = law
    return shape * x - rate * math.exp(x) if x >= least else -np.inf


_slice_path, _slice_gamma = slice_sampler(_path_density), slice_sampler(_gamma_density)


@borrower
def _draw_path_law(
    stream: Stream, work: Filter, old: BaseMeasure, prior: BasePrior, clusters: Clusters
) -> tuple[float, float]:
    """κ, ρ | rows by slice sampling, with every covariance and path integrated out."""
    kappa, persistence = old.kappa, old.persistence
    learns_kappa, learns_persistence = prior.kappa[0] > 0.0, prior.persistence[0] > 0.0
    # Paths show (1 − ρ)/κ far more precisely than either, so κ takes ρ along.
    along = -1.0 if learns_persistence and clusters.moments.size.shape[1] > 1 else 0.0
    for is_learned, kappa_slope, persistence_slope in ((learns_kappa, 1.0, along), (learns_persistence, 0.0, 1.5)):
        if is_learned:
            base = BaseMeasure(old.mean, kappa, old.dof, old.scale, persistence)
            x = _slice_path(stream, 0.0, 4.0, _Line(kappa_slope, persistence_slope, base, prior, clusters, work))
            kappa *= math.exp(x * kappa_slope)
            if persistence_slope:
                persistence = logistic(logit(persistence) + x * persistence_slope)
    return kappa, persistence


@borrower
def _draw_scale(stream: Stream, base: BaseMeasure, prior: BasePrior, roots: np.ndarray) -> None:
    """Each entry of a diagonal scale | the occupied atoms' precisions, which is a cut-off Gamma, in place."""
    if prior.scale[0] == 0.0:
        return
    scale, shape = base.scale, prior.scale[0] + 0.5 * base.dof * len(roots)
    for j in range(len(scale)):
        rate, cell = prior.scale[1], diagonal(j, scale.shape[1])
        for atom in range(len(roots)):
            for i in range(j, j + scale.shape[1] - cell):
                rate += 0.5 * roots[atom, i, cell] * roots[atom, i, cell]
        law = shape, rate, math.log(prior.least_scale[j])
        scale[j, cell] = math.exp(_slice_gamma(stream, math.log(scale[j, cell]), 8.0 / math.sqrt(shape), law))
