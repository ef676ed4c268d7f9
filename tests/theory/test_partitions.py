"""Partition probabilities, predictive weights, urns and the number of clusters."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from dnrm.theory import NGG, PitmanYor, log_joint, log_likelihood_above, log_prior_above
from theory.support import assert_frequencies, assert_mean, partition_law, set_partitions

PRIORS = [NGG(0.3, 2), NGG(0.7, 0.5), NGG.dirichlet(1.5), NGG.stable(0.6), PitmanYor(0.4, 2), PitmanYor(0.5, -0.2)]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.just(0.0) | st.floats(0.01, 0.95), st.floats(-4, 3), st.integers(1, 5), st.none() | st.floats(0, 1e6))
def test_partition_probabilities_sum_to_one(a, log_concentration, n, u):
    ngg = NGG(a, concentration=10**log_concentration)
    assert sum(math.exp(ngg.log_eppf(np.bincount(labels), u=u)) for labels in set_partitions(n)) == pytest.approx(
        1, abs=1e-12
    )


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_counts_ties_and_predictions_match_enumeration(prior):
    law = partition_law(prior, 6)
    pmf = np.bincount([max(labels) for labels in law], list(law.values()))
    assert_allclose(prior.clusters_pmf(6), pmf, rtol=1e-12)
    assert_allclose(prior.expected_clusters([0, 1, 6]), [0, 1, pmf @ np.arange(1, 7)], rtol=1e-12)
    assert_allclose(prior.tie_probability(), math.exp(prior.log_eppf([2])), rtol=1e-12)
    grown = [prior.log_eppf(counts) for counts in ([4, 1], [3, 2], [3, 1, 1])]
    assert_allclose(prior.predictive([3, 1]), np.exp(np.array(grown) - prior.log_eppf([3, 1])), rtol=1e-12)
    assert prior.predictive([]).tolist() == [1]


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_the_urn_follows_the_partition_law(prior):
    rng = np.random.default_rng(0)
    assert_frequencies([tuple(prior.urn(4, seed=rng)) for _ in range(3000)], partition_law(prior, 4))
    further = [prior.urn(1, counts=[3, 1], seed=rng)[0] for _ in range(1500)]
    assert_frequencies(further, dict(enumerate(prior.predictive([3, 1]))))
    assert_mean([prior.urn(2000, seed=rng).max() + 1 for _ in range(300)], prior.expected_clusters(2000))


def test_values_published_by_others():
    assert NGG(0.8, 1.2).clusters_pmf(500)[9] == pytest.approx(8.984618037609e-11, rel=1e-10, abs=0)  # GibbsTypePriors
    assert NGG.stable(0.8).expected_clusters(100) == pytest.approx(42.70948, abs=5e-6)  # BNPdensity
    assert NGG(0.8, 1e-12).expected_clusters(100) == pytest.approx(42.70948, abs=5e-6)


@pytest.mark.parametrize("prior", [NGG(0.01, 0.01), NGG(0.95, 0.01), NGG(0.5, 1000), PitmanYor(1e-6, 30)], ids=repr)
def test_the_count_distribution_holds_for_a_million_draws(prior):
    n = 10**6
    pmf = prior.clusters_pmf(n)
    assert pmf.sum() == pytest.approx(1, abs=2e-8)  # the logs that cancel are about 1e7
    assert pmf @ np.arange(1, n + 1) == pytest.approx(prior.expected_clusters(n), rel=2e-8)


@pytest.mark.parametrize(("a", "b"), [(0.3, 1.0), (0.7, 2.5)])
@pytest.mark.parametrize("counts", [[2], [3, 2, 1], [1, 1, 1, 1]])
def test_a_gamma_prior_on_the_mass_gives_pitman_yor(a, b, counts):
    masses, weights = np.exp(np.arange(-12, 4.5, 0.2)), 0.2
    density = stats.gamma(b / a).pdf(masses) * masses * weights
    mixed = density @ np.exp([NGG(a, mass).log_eppf(counts) for mass in masses])
    textbook = np.prod(b + a * np.arange(len(counts))) / special.poch(b, sum(counts))
    textbook *= np.prod(special.poch(1 - a, np.array(counts) - 1))
    assert_allclose([mixed, math.exp(PitmanYor(a, b).log_eppf(counts))], textbook, rtol=1e-10)


@pytest.mark.parametrize("ngg", [NGG(0.3, 2), NGG.dirichlet(2)], ids=repr)
def test_conditionals_average_over_the_latent_mass(ngg):
    counts, u = [3, 1, 1], np.exp(np.arange(-9, 22, 0.25))

    def weights(n, k):
        return 0.25 * u * np.exp(ngg.latent_mass_logpdf(u, n, k))

    assert_allclose(weights(5, 3) @ [ngg.predictive(counts, u=each) for each in u], ngg.predictive(counts), rtol=1e-9)
    joint = np.exp([log_joint(ngg, counts, each) for each in u])
    assert_allclose(0.25 * u * joint, weights(5, 3) * math.exp(ngg.log_eppf(counts)), rtol=1e-11)
    grown = [[4, 1, 1], [3, 2, 1], [3, 1, 2], [3, 1, 1, 1]]
    assert_allclose(ngg.gibbs_weights(counts, 4), special.softmax([log_joint(ngg, each, 4) for each in grown]))
    assert_allclose(ngg.gibbs_weights(counts, 4), special.softmax([ngg.log_eppf(each, u=4) for each in grown]))


def test_the_joint_densities_integrate_to_each_other():
    ngg = NGG(0.5, 2)
    over_jump = integrate.quad(lambda jump: math.exp(log_joint(ngg, [3], 1.5, jumps=[jump])), 0, np.inf)[0]
    assert over_jump == pytest.approx(math.exp(log_joint(ngg, [3], 1.5)), rel=1e-7)
    one_above = integrate.quad(lambda jump: math.exp(log_prior_above(ngg, [jump], 0.1)), 0.1, np.inf)[0]
    assert one_above == pytest.approx(stats.poisson(ngg.tail_mass(0.1)).pmf(1), rel=1e-7)

    over_u = integrate.quad(lambda u: math.exp(log_likelihood_above(ngg, [2, 1], u, [1, 0.5], 0.1)), 0, np.inf)[0]
    rng = np.random.default_rng(0)
    measures = [ngg.draw(n_atoms=300, seed=rng) for _ in range(1500)]
    small = np.array([each.total - each.jumps[each.jumps > 0.1].sum() for each in measures])
    assert_mean(0.5 / (1.5 + small) ** 3, over_u)


@pytest.mark.parametrize(("a", "clusters"), [(0, 1.001), (0, 30), (0.3, 12), (0.8, 400), (0.5, 999.9)])
def test_the_mass_for_an_expected_count(a, clusters):
    ngg = NGG.from_expected_clusters(clusters, n=1000, discount=a)
    assert ngg.clusters_pmf(1000) @ np.arange(1, 1001) == pytest.approx(clusters, rel=1e-9)


@pytest.mark.parametrize("ngg", [NGG(0.6, 2), NGG(0.9, 0.01)], ids=repr)
def test_clusters_grow_as_a_power(ngg):
    assert ngg.expected_clusters(10**15) / 1e15**ngg.discount == pytest.approx(ngg.cluster_growth(), rel=1e-6)


def test_other_parameterisations():
    unscaled = NGG.from_unscaled(0.4, intensity=3, rate=5)
    exponent = integrate.quad(lambda t: -math.expm1(-10 * t) * 3 * t**-1.4 * math.exp(-5 * t), 0, np.inf)[0]
    assert unscaled.laplace_exponent(10 / 5) == pytest.approx(exponent, rel=1e-7)
    assert NGG(0.25, concentration=2) == NGG(0.25, 8)
    assert NGG(1e-9, concentration=2).log_eppf([3, 1]) == pytest.approx(PitmanYor(0, 2).log_eppf([3, 1]), rel=1e-8)
