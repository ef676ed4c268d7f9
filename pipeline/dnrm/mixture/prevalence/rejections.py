"""The proposals that were turned down, by occupied atoms and by atoms that hold no row."""

from typing import NamedTuple

import numpy as np

from dnrm.mixture.prevalence.strata import Prevalence, Strata, acceptance, tilts
from dnrm.process.update import alive
from nrm_kernels.mixture.records import Clusters, Measure


class Refusers(NamedTuple):
    """Atoms that were proposed, and accepted no row."""

    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray
    effects: np.ndarray
    rejections: np.ndarray  # (atom, stratum)


def draw_exposure(
    random: np.random.Generator, strata: Strata, measure: Measure, clusters: Clusters, state: Prevalence
) -> tuple[np.ndarray, np.ndarray]:
    """The clusters' jumps, and how many proposals (cluster, stratum) each expects, given U and the effects.

    Without the epoch layer J ~ Gamma(n − a, 1 + V). With it, J is given and γ ~ Gamma(c·J + n, 1 + W·mean λ).
    """
    accepted = strata.by_epoch(acceptance(strata.covariates.predictor(state.effects)) * state.fraction)
    is_alive, sizes = alive(clusters.birth, clusters.death, strata.n_epochs).T, clusters.moments.size
    if (layer := measure.epoch_concentration) == np.inf:
        rate = 1.0 + (tilts(measure, accepted) * is_alive).sum(axis=1)
        jump = np.maximum(random.gamma(sizes.sum(axis=1) - measure.parameters.discount) / rate, 1e-300)
        proposals = jump[:, np.newaxis] * measure.latent
    else:
        jump, reach = clusters.jump, -np.expm1(-measure.latent / layer)  # W / (1 + W), as W may overflow
        proposals = random.gamma(layer * jump[:, np.newaxis] + sizes) * reach / (1.0 - reach * (1.0 - accepted))
    return jump, (proposals * is_alive)[:, strata.epoch] * state.fraction


def draw_refusers(random: np.random.Generator, strata: Strata, measure: Measure, state: Prevalence) -> Refusers:
    """The empty atoms with at least one rejection, which are a finite Poisson process.

    Over its life, such an atom has the prior's intensity times e^(−J·V) − e^(−J·U), the integral of J·e^(−J·s)
    from V to U. So draw s between 0 and U with J integrated out, and keep the atom if s exceeds its V.
    Its first rejection is at s, and the others follow at the rate J up to U.
    """
    birth, death, first = _draw_candidates(random, measure)
    effects = random.normal(size=(len(birth), len(strata.column))) * state.scale[strata.column]
    chance, is_alive = acceptance(strata.covariates.predictor(effects)), alive(birth, death, strata.n_epochs).T
    accepted, refused = strata.by_epoch(chance * state.fraction), (1.0 - chance) * state.fraction
    spare = (measure.latent - tilts(measure, accepted)).clip(0.0) * is_alive
    left = is_alive @ measure.latent - first
    kept = np.flatnonzero(left < spare.sum(axis=1))
    jump = np.maximum(random.gamma(1.0 - measure.parameters.discount, size=len(kept)) / (1.0 + first[kept]), 1e-300)
    rejections, layer = np.zeros((len(kept), len(strata.size)), np.int64), measure.epoch_concentration
    for at, atom in enumerate(kept):
        hits = random.multinomial(1 + random.poisson(jump[at] * max(left[atom], 0.0)), spare[atom] / spare[atom].sum())
        for epoch in np.flatnonzero(hits):
            own, count = slice(*np.searchsorted(strata.epoch, [epoch, epoch + 1])), hits[epoch]
            if layer < np.inf:  # a hit is a table, whose size is logarithmic
                count = random.logseries(-np.expm1(-spare[atom, epoch] / layer), count).sum()
            rejections[at, own] = random.multinomial(count, refused[atom, own] / refused[atom, own].sum())
    return Refusers(birth[kept].astype(np.int16), death[kept].astype(np.int16), jump, effects[kept], rejections)


def _draw_candidates(random: np.random.Generator, measure: Measure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Births, deaths and s, with the intensity θ·w(b, d)·(1 + s)^(a − 1) for s under the life's U."""
    (discount, concentration, survival), n_epochs = measure.parameters, len(measure.latent)
    birth, death = np.triu_indices(n_epochs)
    lives = (1.0 - survival) ** ((birth > 0) * 1 + (death < n_epochs - 1)) * survival ** (death - birth)
    reach = np.log1p(np.triu(np.broadcast_to(measure.latent, (n_epochs, n_epochs))).cumsum(axis=1)[birth, death])
    exponent = np.expm1(discount * reach) / discount if discount else reach
    chosen = np.repeat(np.arange(len(birth)), random.poisson(concentration * lives * exponent))
    part = random.random(len(chosen)) * exponent[chosen]
    return birth[chosen], death[chosen], np.expm1(np.log1p(discount * part) / discount if discount else part)
