"""Judging splits and merges when each atom has its own effects, and so its own tilt."""

import numpy as np

from dnrm.mixture.prevalence.effects import estimate_effects
from dnrm.mixture.prevalence.strata import Prevalence, Strata, acceptance, tilts
from nrm_kernels.mixture.evidence import weigh_union
from nrm_kernels.mixture.records import Clusters, Extras, Measure, Moments, Moves
from nrm_kernels.mixture.split_merge import decide


def decide_with_effects(
    random: np.random.Generator,
    strata: Strata,
    measure: Measure,
    moments: Moments,
    state: Prevalence,
    moves: Moves,
    outcome: tuple[Moments, np.ndarray, np.ndarray],
    searching: bool,
    extras: Extras,
) -> tuple[Clusters, np.ndarray]:
    """The clusters and their effects. `outcome` is the sides' moments, their counts by stratum, and the log-chances.

    The larger side has the effects of the whole, and the smaller one's come from the prior, which cancels.
    Warm-up's search, which is not exact, judges all three at their likeliest effects instead.
    """
    (halves, side_counts, log_chance), margin, made = outcome, np.full(len(moves.atoms), -np.inf), []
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
            weight, *life = weigh_union(new_key(random), tilted, *part, is_new, extras)
            weights[at] += weight
            lives.append(life)
        gain = float(weights[0]) + float(weights[1]) - float(weights[2]) - float(log_chance[move])
        if (gain if is_split else -gain) + random.exponential() > 0.0:
            margin[move] = np.inf
            made += [(first, at % 2, lives[at], effects[at]) for at in ((0, 1) if is_split else (2,))]
    clusters = decide(new_key(random), measure, moments, moves._replace(margin=margin), halves, log_chance, extras)
    kept, effects = clusters.moved_to[:, 0] >= 0, np.empty((len(clusters.birth), len(strata.column)))
    effects[clusters.moved_to[kept, 0]] = state.effects[kept]
    for atom, side, life, own in made:
        cluster = clusters.moved_to[atom, side]
        (clusters.birth[cluster], clusters.death[cluster], clusters.jump[cluster]), effects[cluster] = life, own
    return clusters, effects


def new_key(random: np.random.Generator) -> np.uint64:
    return random.integers(2**64, dtype=np.uint64)
