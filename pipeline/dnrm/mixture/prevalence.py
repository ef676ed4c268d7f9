"""Cluster weights that depend on a row's metadata: a subsampled measure (Chen, Rao, Buntine and Teh, 2013).

A row proposes atoms in proportion to their weights until one accepts it, and atom k accepts a row with covariates x
with the chance λ_k(x) = logistic(η_k · x). The rejected proposals are drawn as latent data (Rao, Lin and Dunson,
2016). Given them, the process is updated exactly as it is without prevalence.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, gammaincc, gammainccinv

from dnrm.mixture.state import MixtureSettings, State
from dnrm.mixture.strata import Prevalence, Strata, acceptance, tilts
from dnrm.process.options import Pair
from dnrm.process.update import FIXED, alive
from nrm_kernels.mixture.iteration import ON_ONE_BLOCK, gather, make_iteration
from nrm_kernels.mixture.measure import draw_measure
from nrm_kernels.mixture.moments import centre
from nrm_kernels.mixture.records import (
    Assigned,
    Clusters,
    Division,
    Extras,
    MeasureDraw,
    MixingMeasure,
    Moves,
    MoveSchedule,
    Priors,
    RowMoments,
    Rows,
)
from nrm_kernels.mixture.restricted_gibbs import take_sides
from nrm_kernels.mixture.split_merge import decide, weigh_union
from nrm_kernels.process.epoch_layer import draw_log_weights

# A wider spread adds nothing but saturation: every chance is near an end of its range, and the chain sticks.
_LARGEST_SCALE = 4.0
_SCORING_STEPS, _LONGEST_STEP = 8, 1.5
_MOST_ITERATIONS = 4  # in a sweep; these run in NumPy, so more would save nothing


class ProposalCounts(NamedTuple):
    """By (atom, stratum). An occupied atom's rejections are summed out, which leaves its exposure."""

    accepted: np.ndarray
    rejected: np.ndarray
    exposure: np.ndarray

    def log_likelihood(self, predictor: np.ndarray) -> np.ndarray:
        chance = acceptance(predictor)
        log_rejection = -np.logaddexp(0.0, predictor)  # up to a constant
        return self.accepted * np.log(chance) - self.exposure * chance + self.rejected * log_rejection


class RejectedAtoms(NamedTuple):
    """Atoms that were proposed, but hold no row."""

    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray
    effects: np.ndarray
    rejections: np.ndarray  # (atom, stratum)


def iterate_with_prevalence(
    random: np.random.Generator,
    settings: MixtureSettings,
    rows: Rows,
    labels: np.ndarray,
    state: State,
    schedule: MoveSchedule,
) -> tuple[np.ndarray, Assigned, Prevalence]:
    """A sweep's iterations over all rows."""
    assert settings.strata is not None
    updates = _PrevalenceUpdates(random, settings.strata, settings.prevalence_prior, state.prevalence)
    schedule = schedule._replace(iterations=min(schedule.iterations, _MOST_ITERATIONS))
    labels, assigned = _iterations(updates, rows, labels, state.assigned, settings.priors, schedule, settings.extras)
    return labels, assigned, updates.prevalence


@dataclass
class _PrevalenceUpdates:
    """The updates that prevalence changes, with its part of the chain's state."""

    random: np.random.Generator
    strata: Strata
    prior: Pair
    prevalence: Prevalence

    def next_key(self) -> np.uint64:
        return _new_key(self.random)

    @staticmethod
    def take_sides(key: np.uint64, rows: Rows, labels: np.ndarray, *rest: Any) -> tuple[np.ndarray, Any]:
        """The rows must also be counted by stratum, so their labels and sides go on to the next update."""
        sides, division = take_sides(key, rows, labels, *rest)
        return sides, (division, labels, sides if len(sides) else 0)

    def update_measure(
        self, state: Assigned, moves: Moves, divided: Any, priors: Priors, schedule: MoveSchedule, extras: Extras
    ) -> MeasureDraw:
        """Decide the splits and merges; draw the effects and the rejections; and given those, the measure."""
        random, strata, measure, (division, labels, sides) = self.random, self.strata, state[0], divided
        side_counts = strata.tally(moves.side[labels] // 2 * 2 + sides, 2 * len(moves.atoms))
        clusters, effects = decide_with_effects(
            random, strata, state, self.prevalence, moves, division, side_counts, schedule.searching, extras
        )
        self.prevalence = self.prevalence._replace(effects=effects)
        counts = strata.tally(clusters.moved_to[labels, sides], len(effects))
        clusters, rejections = self._draw_rejections(measure, clusters, counts)

        extras = extras._replace(rejections=rejections)
        measure = draw_measure(self.next_key(), measure, clusters, priors, schedule.floor_rows, extras)
        effects, scale, _ = self.prevalence
        unproposed = random.normal(size=(len(measure.jump) - len(effects), len(strata.column))) * scale[strata.column]
        self.prevalence = self.prevalence._replace(effects=np.vstack([effects, unproposed]))
        weights = np.log(acceptance(strata.covariates.predictor(self.prevalence.effects)), order="C")
        if (layer := measure.epoch_concentration) < np.inf:
            proposals, atoms = clusters.moments.size + rejections, (measure.birth, measure.death, measure.jump)
            weights += draw_log_weights(self.next_key(), proposals, layer, *atoms)[:, strata.epoch]
        return MeasureDraw(measure, clusters.moved_to, weights)

    def _draw_rejections(
        self, measure: MixingMeasure, clusters: Clusters, counts: np.ndarray
    ) -> tuple[Clusters, np.ndarray]:
        """All the atoms that were proposed, and their rejections (atom, epoch). Their effects are drawn on the way."""
        random, strata, old = self.random, self.strata, self.prevalence
        jump, exposure = draw_exposure(random, strata, measure, clusters, old)
        rejected = draw_rejected_atoms(random, strata, measure, old)
        none, rejections = np.zeros(rejected.rejections.shape), np.vstack([np.zeros_like(counts), rejected.rejections])
        proposals = ProposalCounts(np.vstack([counts, none]), rejections, np.vstack([exposure, none]))
        old = old._replace(effects=np.vstack([old.effects, rejected.effects]))
        effects, scale, _ = draw_effects(random, strata, proposals, old, self.prior)
        rejections += random.poisson(proposals.exposure * (1.0 - acceptance(strata.covariates.predictor(effects))))
        fraction = strata.within_epoch(random.gamma(strata.size + rejections.sum(axis=0)))
        self.prevalence = Prevalence(effects, scale, fraction)
        return _joined(clusters._replace(jump=jump), rejected), strata.by_epoch(rejections).astype(np.int64)


_iterations = make_iteration(
    ON_ONE_BLOCK._replace(
        next_key=_PrevalenceUpdates.next_key,
        take_sides=_PrevalenceUpdates.take_sides,
        update_measure=_PrevalenceUpdates.update_measure,
        gather=gather,
    )
)


def _new_key(random: np.random.Generator) -> np.uint64:
    return random.integers(2**64, dtype=np.uint64)


def _joined(clusters: Clusters, rejected: RejectedAtoms) -> Clusters:
    """The rejected atoms follow as clusters without rows."""
    added = len(rejected.jump)
    moments = (np.concatenate([field, np.zeros((added, *field.shape[1:]), field.dtype)]) for field in clusters.moments)
    birth, death, jump = map(np.concatenate, zip(clusters[1:4], rejected[:3], strict=True))
    return Clusters(RowMoments(*moments), birth, death, jump, clusters.moved_to)


def draw_effects(
    random: np.random.Generator, strata: Strata, proposals: ProposalCounts, state: Prevalence, prior: Pair
) -> Prevalence:
    """Column by column: all its effects at once, then τ with the effects held, and τ with their ratios to it held.

    `prior` is a Gamma on 1/τ², which is cut off at the largest τ.
    """
    effects, scale = state.effects.copy(), state.scale.copy()
    predictor = strata.covariates.predictor(effects)
    present = proposals.log_likelihood(predictor)
    for column in range(len(scale)):
        own, (where, value) = strata.column == column, (field[:, column] for field in strata.covariates)
        information = strata.by_effect((proposals.accepted + proposals.rejected) * value**2, column)
        # A cluster that accepts nearly all of a level, or none, allows far longer steps than its count suggests.
        width = 2.4 / np.sqrt(0.25 * information * random.random() ** 3 + scale[column] ** -2)
        step = random.normal(size=effects.shape) * width * own
        shift = strata.covariates.term(step, column)
        proposed = proposals.log_likelihood(predictor + shift)
        gain = strata.by_effect(proposed - present, column) - step * (effects + 0.5 * step) / scale[column] ** 2
        is_taken = gain + random.exponential(size=gain.shape) > 0.0
        effects += step * is_taken
        predictor, present = predictor + shift * is_taken[:, where], np.where(is_taken[:, where], proposed, present)

        if prior == FIXED:
            continue
        shape, rate = prior[0] + 0.5 * effects[:, own].size, prior[1] + 0.5 * (effects[:, own] ** 2).sum()
        if (tail := gammaincc(shape, rate / _LARGEST_SCALE**2)) > 1e-250:
            scale[column] = np.sqrt(rate / gammainccinv(shape, tail * random.random()))
        stretch = np.exp(random.normal() * 10 ** random.uniform(-1.5, 0.0))
        stretched = predictor + (stretch - 1.0) * strata.covariates.term(effects, column)
        proposed = proposals.log_likelihood(stretched)
        prior_gain = -2.0 * prior[0] * np.log(stretch) - prior[1] * (stretch**-2 - 1.0) / scale[column] ** 2
        is_allowed = scale[column] * stretch <= _LARGEST_SCALE
        if is_allowed and (proposed - present).sum() + prior_gain + random.exponential() > 0.0:
            effects[:, own] *= stretch
            predictor, present, scale[column] = stretched, proposed, scale[column] * stretch
    return state._replace(effects=effects, scale=scale)


def estimate_effects(
    strata: Strata, counts: np.ndarray, state: Prevalence, latent: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Roughly the likeliest effects of atoms with these counts, by Fisher scoring, and their log Occam factors.

    An atom has one weight for all the epochs that it uses, or without `latent` one for each.
    """
    variance, sizes = state.scale[strata.column] ** 2, strata.by_epoch(counts)
    effects, information = np.zeros((2, len(counts), len(variance)))
    is_used = (sizes.cumsum(axis=1) > 0) & (sizes[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    for _ in range(_SCORING_STEPS):
        for column, value in enumerate(strata.covariates.value.T):
            predictor = strata.covariates.predictor(effects)
            weight, slope = state.fraction * acceptance(predictor), expit(-predictor) * value
            accepted = strata.by_epoch(weight).clip(1e-300)
            if latent is None:
                proposals = sizes / accepted
            else:
                reach = is_used * latent
                proposals = reach * (sizes.sum(axis=1) / (reach * accepted).sum(axis=1))[:, np.newaxis]
            expected, own = weight * proposals[:, strata.epoch], strata.column == column
            information[:, own] = strata.by_effect(expected * slope**2, column)[:, own]
            score = strata.by_effect((counts - expected) * slope, column) - effects / variance
            effects += own * (score / (information + 1.0 / variance)).clip(-_LONGEST_STEP, _LONGEST_STEP)
    return effects, -0.5 * (effects**2 / variance + np.log1p(information * variance)).sum(axis=1)


def draw_exposure(
    random: np.random.Generator, strata: Strata, measure: MixingMeasure, clusters: Clusters, state: Prevalence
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


def draw_rejected_atoms(
    random: np.random.Generator, strata: Strata, measure: MixingMeasure, state: Prevalence
) -> RejectedAtoms:
    """The empty atoms with at least one rejection, which are a finite Poisson process.

    Over its life, such an atom has the prior's intensity times e^(−J·V) − e^(−J·U), the integral of J·e^(−J·s)
    from V to U. So draw s between 0 and U with J integrated out, and keep the atom if s exceeds its V.
    Its first rejection is at s, and the others follow at the rate J up to U.
    """
    birth, death, first = _draw_candidates(random, measure)
    effects = random.normal(size=(len(birth), len(strata.column))) * state.scale[strata.column]
    chance, is_alive = acceptance(strata.covariates.predictor(effects)), alive(birth, death, strata.n_epochs).T
    accepted, rejected = strata.by_epoch(chance * state.fraction), (1.0 - chance) * state.fraction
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
            rejections[at, own] = random.multinomial(count, rejected[atom, own] / rejected[atom, own].sum())
    return RejectedAtoms(birth[kept].astype(np.int16), death[kept].astype(np.int16), jump, effects[kept], rejections)


def _draw_candidates(random: np.random.Generator, measure: MixingMeasure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Births, deaths and s, with the intensity θ·w(b, d)·(1 + s)^(a − 1) for s under the life's U."""
    (discount, concentration, survival), n_epochs = measure.parameters, len(measure.latent)
    birth, death = np.triu_indices(n_epochs)
    lives = (1.0 - survival) ** ((birth > 0) * 1 + (death < n_epochs - 1)) * survival ** (death - birth)
    reach = np.log1p(np.triu(np.broadcast_to(measure.latent, (n_epochs, n_epochs))).cumsum(axis=1)[birth, death])
    exponent = np.expm1(discount * reach) / discount if discount else reach
    chosen = np.repeat(np.arange(len(birth)), random.poisson(concentration * lives * exponent))
    part = random.random(len(chosen)) * exponent[chosen]
    return birth[chosen], death[chosen], np.expm1(np.log1p(discount * part) / discount if discount else part)


def decide_with_effects(
    random: np.random.Generator,
    strata: Strata,
    assigned: Assigned,
    state: Prevalence,
    moves: Moves,
    division: Division,
    side_counts: np.ndarray,
    searching: bool,
    extras: Extras,
) -> tuple[Clusters, np.ndarray]:
    """`decide`, when each atom has its own effects, and so its own tilt. Returns the clusters and their effects.

    `side_counts` is (side, stratum). The larger side has the effects of the whole, and the smaller one's come from the
    prior, which cancels. Warm-up's search, which is not exact, judges all three at their likeliest effects instead.
    """
    (measure, moments), margin, made = assigned, np.full(len(moves.atoms), -np.inf), []
    halves, log_chance = centre(division.sums, 0, moves.points), division.log_chance
    has_layer = measure.epoch_concentration < np.inf
    for move, (first, second) in enumerate(moves.atoms.tolist()):
        is_split, sides = first == second, side_counts[2 * move : 2 * move + 2]
        counts, larger = np.vstack([sides, sides.sum(axis=0)]), int(sides[1].sum() > sides[0].sum())
        effects, weights = state.effects[[first, second, (first, second)[larger]]], np.zeros(3)
        if searching:
            effects, weights = estimate_effects(strata, counts, state, None if has_layer else measure.latent)
        elif is_split:
            effects[1 - larger] = random.normal(size=len(strata.column)) * state.scale[strata.column]
        chance = acceptance(strata.covariates.predictor(effects))
        latent = tilts(measure, strata.by_epoch(chance * state.fraction))
        weights += (counts * np.log(chance)).sum(axis=1)
        weights -= (strata.by_epoch(counts) * latent).sum(axis=1) / measure.epoch_concentration
        parts = [(halves, side, side) for side in (2 * move, 2 * move + 1)] if is_split else None
        parts = [*(parts or [(moments, atom, atom) for atom in (first, second)]), (moments, first, second)]
        lives = []
        for at, part in enumerate(parts):
            tilted, is_new = measure._replace(latent=latent[at]), (at < 2) == is_split
            weight, *life = weigh_union(_new_key(random), tilted, *part, is_new, extras)
            weights[at] += weight
            lives.append(life)
        gain = float(weights[0]) + float(weights[1]) - float(weights[2]) - float(log_chance[move])
        if (gain if is_split else -gain) + random.exponential() > 0.0:
            margin[move] = np.inf
            made += [(first, at % 2, lives[at], effects[at]) for at in ((0, 1) if is_split else (2,))]
    clusters = decide(_new_key(random), assigned, moves._replace(margin=margin), division, extras)
    kept, effects = clusters.moved_to[:, 0] >= 0, np.empty((len(clusters.birth), len(strata.column)))
    effects[clusters.moved_to[kept, 0]] = state.effects[kept]
    for atom, side, life, own in made:
        cluster = clusters.moved_to[atom, side]
        (clusters.birth[cluster], clusters.death[cluster], clusters.jump[cluster]), effects[cluster] = life, own
    return clusters, effects
