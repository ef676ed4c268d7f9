"""A sweep of the sampler with prevalence, over all rows."""

import numpy as np

from dnrm.mixture.prevalence.effects import Evidence, draw_effects
from dnrm.mixture.prevalence.rejections import Refusers, draw_exposure, draw_refusers
from dnrm.mixture.prevalence.split_merge import decide_with_effects, new_key
from dnrm.mixture.prevalence.strata import acceptance
from dnrm.mixture.state import Settings, State
from nrm_kernels.mixture.anchors import take_subsample
from nrm_kernels.mixture.epoch_layer import draw_weights
from nrm_kernels.mixture.iterate import MoveSchedule
from nrm_kernels.mixture.measure import draw_measure
from nrm_kernels.mixture.moments import centre
from nrm_kernels.mixture.records import Clusters, Moments, Rows
from nrm_kernels.mixture.restricted_gibbs import take_sides
from nrm_kernels.mixture.slices import assign
from nrm_kernels.mixture.split_merge import propose

_MOST_ITERATIONS = 4  # in a sweep; these run in NumPy, so more would save nothing


def sweep_with_prevalence(
    random: np.random.Generator,
    settings: Settings,
    rows: Rows,
    labels: np.ndarray,
    state: State,
    schedule: MoveSchedule,
) -> tuple[np.ndarray, State]:
    for iteration in range(min(schedule.iterations, _MOST_ITERATIONS)):
        own = schedule._replace(searching=schedule.searching and iteration == 0)
        labels, state = _iterate(random, settings, rows, labels, state, own)
    return labels, state


def _iterate(
    random: np.random.Generator,
    settings: Settings,
    rows: Rows,
    labels: np.ndarray,
    state: State,
    schedule: MoveSchedule,
) -> tuple[np.ndarray, State]:
    """Split and merge; draw the effects, the rejections and then the measure; and assign the rows."""
    (measure, moments, _, prevalence), strata, extras = state, settings.strata, settings.extras
    assert strata is not None and extras is not None
    sample = take_subsample(new_key(random), rows, labels, schedule.stride if schedule.n_pairs else len(labels))
    moves = propose(
        new_key(random), measure, moments, sample, schedule.n_pairs, schedule.n_scans, schedule.searching, extras
    )
    sides, sums, log_chance = take_sides(new_key(random), rows, labels, moves, False, extras)
    side_counts = strata.tally(moves.side[labels] // 2 * 2 + sides, 2 * len(moves.atoms))
    outcome = centre(sums, 0, moves.points), side_counts, log_chance
    clusters, effects = decide_with_effects(
        random, strata, measure, moments, prevalence, moves, outcome, schedule.searching, extras
    )

    counts, prevalence = (
        strata.tally(clusters.moved_to[labels, sides], len(effects)),
        prevalence._replace(effects=effects),
    )
    jump, exposure = draw_exposure(random, strata, measure, clusters, prevalence)
    refusers = draw_refusers(random, strata, measure, prevalence)
    none, clusters = np.zeros(refusers.rejections.shape), _joined(clusters._replace(jump=jump), refusers)
    rejections = np.vstack([np.zeros_like(counts), refusers.rejections])
    evidence = Evidence(np.vstack([counts, none]), rejections, np.vstack([exposure, none]))
    prevalence = prevalence._replace(effects=np.vstack([effects, refusers.effects]))
    effects, scale, _ = draw_effects(random, strata, evidence, prevalence, settings.prevalence_prior)
    rejections += random.poisson(evidence.exposure * (1.0 - acceptance(strata.covariates.predictor(effects))))
    fraction = strata.within_epoch(random.gamma(strata.size + rejections.sum(axis=0)))

    extras = extras._replace(rejections=strata.by_epoch(rejections).astype(np.int64))
    priors = settings.process.prior, settings.base_prior
    measure = draw_measure(new_key(random), measure, clusters, *priors, schedule.floor_rows, extras)
    unproposed = random.normal(size=(len(measure.jump) - len(effects), len(strata.column))) * scale[strata.column]
    effects = np.vstack([effects, unproposed])
    weights = np.log(acceptance(strata.covariates.predictor(effects)), order="C")
    if settings.has_layer:
        weights += draw_weights(new_key(random), measure, clusters.moments.size + extras.rejections)[:, strata.epoch]
    labels, sums = assign(new_key(random), rows, labels, sides, clusters.moved_to, measure, weights, extras)
    prevalence = prevalence._replace(effects=effects, scale=scale, fraction=fraction)
    return labels, State(measure, centre(sums, 0, measure.points), state.seed, prevalence)


def _joined(clusters: Clusters, refusers: Refusers) -> Clusters:
    """The refusers follow as clusters without rows."""
    added = len(refusers.jump)
    moments = (np.concatenate([field, np.zeros((added, *field.shape[1:]), field.dtype)]) for field in clusters.moments)
    birth, death, jump = map(np.concatenate, zip(clusters[1:4], refusers[:3], strict=True))
    return Clusters(Moments(*moments), birth, death, jump, clusters.moved_to)
