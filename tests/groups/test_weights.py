"""The weights' conditionals, in a model small enough for Geweke's test: Poisson draws at known exposures."""

import numpy as np
import pandas as pd
import pytest

from dnrm.process import weights as module
from dnrm.process.covariates import Design
from dnrm.process.weights import Weights, draw_prior_weights, draw_weights, products, rescale_levels, summing

FRAME = pd.DataFrame({"side": list("llrrr"), "blog": list("abccd"), "age": [1, 5, 2, 3, 9]})
DESIGN = Design.of("prevalence", list(FRAME), [FRAME])
LAYOUT = DESIGN.layout(DESIGN.codes(FRAME))
CELLS = DESIGN.codes(FRAME) + LAYOUT.offsets[:-1]
PRIOR, SHAPE, N = (8.0, 2.0), 2.0, 3


def from_prior(rng):
    concentration = rng.gamma(PRIOR[0], 1 / PRIOR[1], 3)
    return Weights(draw_prior_weights(rng, LAYOUT, concentration, N), concentration), rng.gamma(SHAPE, size=N)


def z_scores(repeats=500):
    """One update, given data drawn from the prior, must lead to the prior again."""
    rng, differences = np.random.default_rng(0), []
    for _ in range(repeats):
        weights, strength = from_prior(rng)
        counts = rng.poisson(strength * products(weights.level, CELLS))
        draws = sum(summing(levels, LAYOUT.offsets[-1]) @ counts for levels in CELLS.T)
        fresh = draw_weights(rng, LAYOUT, weights, PRIOR, CELLS, np.tile(strength, (len(CELLS), 1)), draws)
        moved, divisor = rescale_levels(rng, LAYOUT, fresh, np.full(N, SHAPE), strength)
        np.testing.assert_allclose(products(moved.level, CELLS) / divisor, products(fresh.level, CELLS))
        rows = []
        for state, size in (weights, strength), (moved, strength / divisor):
            logs = np.log(state.level[[0, 2, -1]])
            fit = (np.log(products(state.level, CELLS)) * np.sqrt(counts)).mean()
            rows.append([*state.concentration, *logs.mean(axis=1), *abs(logs).mean(axis=1), np.log(size).mean(), fit])
        differences.append(np.subtract(*rows))
    return np.mean(differences, axis=0) / np.std(differences, axis=0) * np.sqrt(repeats)


def test_the_conditionals_leave_the_joint_distribution_invariant():
    assert (abs(z_scores()) < 4).all()


@pytest.mark.parametrize(("name", "position"), [("_draw_slopes", 3), ("_draw_concentration", 4), ("_draw_factor", 1)])
def test_a_broken_conditional_is_caught(name, position, monkeypatch):
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a: original(*a[:position], 3 * a[position], *a[position + 1 :]))
    assert (abs(z_scores(200)) > 4).any()
