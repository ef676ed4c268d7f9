"""Updating the effects and their scales by Metropolis-Hastings, and estimating effects for warm-up's search."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaincc, gammainccinv

from dnrm.mixture.prevalence.strata import Prevalence, Strata, acceptance
from dnrm.process.options import Pair
from dnrm.process.update import FIXED

# A wider spread adds nothing but saturation: every chance is near an end of its range, and the chain sticks.
_LARGEST_SCALE = 4.0
_SCORING_STEPS, _LONGEST_STEP = 8, 1.5


class Evidence(NamedTuple):
    """By (atom, stratum). An occupied atom's rejections are summed out, which leaves its exposure."""

    accepted: np.ndarray
    rejected: np.ndarray
    exposure: np.ndarray

    def log_likelihood(self, predictor: np.ndarray) -> np.ndarray:
        chance = acceptance(predictor)
        log_refusal = -np.logaddexp(0.0, predictor)  # up to a constant
        return self.accepted * np.log(chance) - self.exposure * chance + self.rejected * log_refusal


def draw_effects(
    random: np.random.Generator, strata: Strata, evidence: Evidence, state: Prevalence, prior: Pair
) -> Prevalence:
    """Column by column: all its effects at once, then τ with the effects held, and τ with their ratios to it held.

    `prior` is a Gamma on 1/τ², which is cut off at the largest τ.
    """
    effects, scale = state.effects.copy(), state.scale.copy()
    predictor = strata.covariates.predictor(effects)
    present = evidence.log_likelihood(predictor)
    for column in range(len(scale)):
        own, (where, value) = strata.column == column, (field[:, column] for field in strata.covariates)
        information = strata.by_effect((evidence.accepted + evidence.rejected) * value**2, column)
        # A cluster that accepts nearly all of a level, or none, allows far longer steps than its count suggests.
        width = 2.4 / np.sqrt(0.25 * information * random.random() ** 3 + scale[column] ** -2)
        step = random.normal(size=effects.shape) * width * own
        shift = strata.covariates.term(step, column)
        proposed = evidence.log_likelihood(predictor + shift)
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
        proposed = evidence.log_likelihood(stretched)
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
