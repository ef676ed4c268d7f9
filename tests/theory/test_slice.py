"""The slice sampler against an enumerated posterior."""

import numpy as np
import pytest
from scipy import special, stats

from dnrm.theory import NGG, slice_sample
from theory.support import assert_mean, canonical, set_partitions

DATA = np.array([0, 0, 1, 5])  # successes in five trials, with a uniform base


def log_likelihood(data, chances):
    return np.outer(data, np.log(chances)) + np.outer(5 - data, np.log1p(-chances))


def draw_chance(members, rng):
    return rng.beta(1 + members.sum(), 1 + (5 - members).sum())


@pytest.mark.parametrize("mass_prior", [None, (3, 2)])
def test_the_slice_sampler_matches_enumeration(mass_prior):
    partitions = set_partitions(4)
    masses = np.exp(np.arange(-6, 3, 0.3)) if mass_prior else np.array([2.0])
    posterior = np.exp([[NGG(0.3, mass).log_eppf(np.bincount(each)) for mass in masses] for each in partitions])
    posterior *= stats.gamma(3, scale=1 / 2).pdf(masses) * masses
    for row, labels in zip(posterior, partitions, strict=True):
        row *= special.beta(1 + np.bincount(labels, DATA), 1 + np.bincount(labels, 5 - DATA)).prod()
    posterior /= posterior.sum()

    def summary(labels):
        return [max(labels) + 1, labels[0] == labels[1], labels[0] == labels[2]]

    options = {"log_likelihood": log_likelihood, "draw_parameter": draw_chance, "mass_prior": mass_prior}
    draws = list(slice_sample(NGG(0.3, 2), DATA, sweeps=4100, seed=0, **options))[100:]
    batches = np.reshape([[*summary(canonical(draw.labels)), draw.ngg.mass] for draw in draws], (40, -1, 4)).mean(
        axis=1
    )
    assert_mean(batches[:, :3], posterior.sum(axis=1) @ [summary(each) for each in partitions])
    if mass_prior:
        assert_mean(batches[:, 3], posterior.sum(axis=0) @ masses)
