"""Drawn measures, the operators on them, and posterior measures."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from dnrm.theory import (
    NGG,
    PitmanYor,
    Source,
    acceptance_rates,
    death_probabilities,
    draw_superposed_posterior,
    source_probabilities,
)
from theory.support import assert_frequencies, assert_mean, canonical, partition_law, rotate, tie

TRUNCATIONS = [{"n_atoms": 150}, {"threshold": 1e-4}]


@pytest.mark.parametrize("truncation", TRUNCATIONS, ids=str)
@pytest.mark.parametrize(
    ("prior", "total"),
    [
        (NGG.dirichlet(20), stats.gamma(20)),
        (NGG.inverse_gaussian(3), stats.invgauss(1 / 3, scale=4.5)),
        (NGG.stable(0.5), stats.levy(scale=0.5)),
        (PitmanYor(0.4, 2), stats.gamma(2)),
    ],
    ids=["dirichlet", "inverse-gaussian", "stable", "pitman-yor"],
)
def test_totals_have_their_known_laws(prior, total, truncation):
    rng = np.random.default_rng(1)
    assert stats.kstest([prior.draw(seed=rng, **truncation).total for _ in range(1000)], total.cdf).pvalue > 1e-3


@pytest.mark.parametrize("ngg", [NGG(0.01, 1), NGG(0.8, 3), NGG(0.6, 300), NGG.dirichlet(500)], ids=repr)
def test_ordered_jumps_are_poisson_arrivals_in_the_tail_mass(ngg):
    rng = np.random.default_rng(2)
    log_jumps = np.array([ngg.draw(n_atoms=3, seed=rng).log_jumps for _ in range(1000)])
    gaps = np.diff(ngg.tail_mass(np.exp(log_jumps)), prepend=0)
    assert stats.kstest(gaps.ravel(), stats.expon.cdf).pvalue > 1e-3


@pytest.mark.parametrize("prior", [NGG(0.75, 2), PitmanYor(0.5, -0.2), NGG.stable(0.3)], ids=repr)
def test_samples_of_a_measure_follow_the_partition_law(prior):
    rng = np.random.default_rng(3)
    draws = [canonical(prior.draw(n_atoms=100, seed=rng).sample(4, seed=rng)) for _ in range(2000)]
    assert_frequencies(draws, partition_law(prior, 4))


@pytest.mark.parametrize("prior", [NGG(0.6, 2), NGG.stable(0.6)], ids=repr)
def test_the_remainder_and_its_error_describe_the_jumps_left_out(prior):
    rng = np.random.default_rng(4)
    coarse = prior.draw(threshold=0.05, seed=rng)
    fine = [prior.draw(threshold=1e-4, seed=rng) for _ in range(1000)]
    small = np.array([each.remainder + each.jumps[each.jumps <= 0.05].sum() for each in fine])
    assert_mean(np.c_[small, (small - coarse.remainder) ** 2], [coarse.remainder, coarse.remainder_sd**2])
    assert (np.diff(fine[0].jumps) < 0).all()
    for measure in (coarse, coarse.normalize()):
        assert measure.weights.sum() + measure.remainder == pytest.approx(measure.total)


@pytest.mark.parametrize(
    ("base", "shape"),
    [
        (stats.norm(), ()),
        (stats.poisson(3), ()),
        (stats.gaussian_kde([1.0, 2, 4]), ()),
        (stats.random_correlation([0.5, 1.5]), (2, 2)),
        (stats.multivariate_normal([0, 1]), (2,)),
        (stats.dirichlet([1, 2, 3]), (3,)),
        (stats.invwishart(4, np.eye(2)), (2, 2)),
        (lambda n, rng: rng.choice(["a", "b"], n), ()),
        *([(stats.Normal(), ())] if hasattr(stats, "Normal") else []),
    ],
)
def test_any_base(base, shape):
    for truncation, listed in [({"n_atoms": 1}, 1), ({"n_atoms": 5}, 5), ({"threshold": 500}, 0)]:
        measure = NGG(0.5, 2).draw(base, seed=5, **truncation)
        assert measure.locations.shape == (listed, *shape)
        assert_array_equal(measure.sample(3, seed=1), NGG(0.5, 2).draw(base, seed=5, **truncation).sample(3, seed=1))
        assert [measure.sample(n, seed=0).shape for n in (0, 1, 9)] == [(n, *shape) for n in (0, 1, 9)]


def test_blocks_refine_one_measure():
    ngg, levels, rng = NGG(0.5, 3), [1, 0.1, 0.01], np.random.default_rng(5)
    draws = [list(ngg.draw_blocks(levels, seed=rng)) for _ in range(400)]
    assert_mean([[len(measure) for measure in each] for each in draws], ngg.tail_mass(levels))
    assert_mean([[measure.total for measure in each] for each in draws], ngg.concentration)
    for _, coarse, fine in draws[:20]:
        assert_array_equal(fine.locations[fine.jumps > 0.1], coarse.locations)


def test_operators_on_normalized_measures_weigh_by_the_totals():
    first, second = NGG(0.5, 2).draw(seed=1), NGG(0.3, 5).draw(seed=2)
    mixed = first.normalize().subsample(0.5, seed=3).transition(rotate, seed=4) + second.normalize()
    kept = first.subsample(0.5, seed=3)
    assert mixed.total == 1
    assert_allclose(mixed.weights, np.r_[kept.jumps, second.jumps] / (kept.total + second.total))
    assert_array_equal(mixed.ids, np.r_[kept.ids, second.ids])


def test_the_remainder_goes_through_the_operators():
    unlisted = NGG(0.5, 2).draw(threshold=500, seed=0)
    thinned = unlisted.subsample(lambda x: x, seed=1).transition(lambda x, rng: x + 1)
    assert abs(thinned.total - unlisted.total / 2) < 0.02
    assert stats.kstest(thinned.sample(3000, seed=2), stats.beta(2, 1, loc=1).cdf).pvalue > 1e-3
    assert (thinned + unlisted).normalize().mass_of((1, 2)) == pytest.approx(1 / 3, abs=0.03)
    for step in range(8):
        unlisted = unlisted.subsample(lambda x: x / 2, seed=step)
    assert unlisted.sample(3000, seed=3).mean() == pytest.approx(0.9, abs=0.01)  # Beta(9, 1)


def test_each_jump_has_its_own_coin_and_a_move_leaves_its_operand_alone():
    measure = NGG(0.5, 2).draw(stats.randint(0, 2), seed=0)
    assert 430 < len(measure.subsample(0.5, seed=1)) < 570
    assert set(measure.subsample(lambda x: x, seed=1).locations) == {1}
    measure.transition(lambda x, rng: np.add(x, 5, out=x))
    assert measure.locations.max() == 1


def test_an_intensity_that_varies_by_location():
    rng = np.random.default_rng(6)
    measures = [NGG(0.5, 9).draw(n_atoms=40, seed=rng) for _ in range(800)]
    largest = [each.subsample(lambda x: np.where(x < 0.5, 1 / 9, 1), seed=rng).jumps[0] for each in measures]
    assert_mean(np.less_equal(largest, 0.5), math.exp(-NGG(0.5, 5).tail_mass(0.5)))


@pytest.mark.parametrize("truncation", TRUNCATIONS, ids=str)
def test_the_posterior_measure_predicts_as_the_urn_does(truncation):
    ngg, counts, rng = NGG(0.3, 2), [3, 1, 1], np.random.default_rng(7)
    for u in (None, 4):
        measures = [ngg.draw_posterior(counts, [7, 8, 9], u=u, seed=rng, **truncation) for _ in range(1000)]
        assert_mean([each.normalize().weights[:3] for each in measures], ngg.predictive(counts, u=u)[:3])
    rests = [each.subsample(lambda x: x < 1, seed=rng) for each in measures]
    assert_mean([[tie(each, each), each.total] for each in rests], [ngg.tilted(4).tie_probability(), 0.6 * 5**-0.7])


def test_the_superposed_posterior_matches_the_reweighted_prior():
    # Weigh every prior jump by the likelihood that two draws hit it at location 1 and that U_N = u.
    sources = [Source(NGG(0.2, 3), stats.bernoulli(0.8)), Source(NGG(0.6, 2), stats.bernoulli(0.3))]
    rng, u, rows = np.random.default_rng(8), 0.7, []
    for _ in range(2500):
        first, second = (source.draw(n_atoms=40, seed=rng) for source in sources)
        both = first + second
        weights = both.jumps**2 * (both.locations == 1) * math.exp(-u * both.total)
        rows.append([weights.sum(), weights[:40].sum(), weights @ both.jumps, weights.sum() * both.total])
    rows = np.array(rows)
    chance = source_probabilities(sources, [2], [1], u=u)[0]
    jump = chance @ [1.8, 1.4] / (1 + u)
    total = jump + 0.6 * (1 + u) ** -0.8 + 1.2 * (1 + u) ** -0.4
    assert_mean(rows[:, 1:] - rows[:, :1] * [chance[0], jump, total], 0)
    measures = [draw_superposed_posterior(sources, [2], [1], u=u, n_atoms=40, seed=rng) for _ in range(700)]
    assert_mean([[each.jumps[0], each.total] for each in measures], [jump, total])


def test_source_probabilities_are_moments_of_the_tilted_levy_densities():
    def moment(a, mass):
        return integrate.quad(lambda t: t**3 * math.exp(-9 * t) * mass * a * t ** (-1 - a) / math.gamma(1 - a), 0, 9)[0]

    moments = np.array([moment(0.2, 3), moment(0.6, 2)])
    found = source_probabilities([Source(NGG(0.2, 3)), Source(NGG(0.6, 2))], [3], [0.5], u=8)
    assert_allclose(found[0], moments / moments.sum(), rtol=1e-5)


def test_sources_of_one_discount_add_up_to_an_ngg():
    sources, rng = [Source(NGG(0.4, 1), stats.norm()), Source(NGG(0.4, 3))], np.random.default_rng(9)
    density = stats.norm.pdf(0.5)
    assert_allclose(source_probabilities(sources, [3, 1], [0.5, 2])[:, 0], [density / (density + 3), 1])
    measures = [draw_superposed_posterior(sources, [3, 1], [0.5, 2], n_atoms=40, seed=rng) for _ in range(500)]
    assert_mean([each.normalize().weights[:2] for each in measures], NGG(0.4, 4).predictive([3, 1])[:2])


@pytest.mark.parametrize("u", [None, 0.8])
def test_acceptance_rates_match_the_joint_law_of_the_coins(u):
    q, jumps, counts = np.array([0.5, 0.3, 0.8]), np.array([1, 2, 0.5]), [3, 0, 0]

    def joint(coins):
        total = coins @ jumps + 0.2
        return np.prod(np.where(coins, q, 1 - q)) * coins[0] * (total**-3 if u is None else math.exp(-u * total))

    for others in itertools.product([0, 1], repeat=2):
        coins = np.array([1, *others])
        on, off = (np.array([joint(np.where(np.arange(3) == k, z, coins)) for k in range(3)]) for z in (1, 0))
        given = {"kept": coins, "remainder": 0.2} if u is None else {"u": u}
        assert_allclose(acceptance_rates(q, jumps, counts, **given), on / (on + off))


def test_death_probabilities_match_enumerated_coins():
    latent, jump, q = np.array([1, 0.5, 2, 0, 0.3]), 0.6, 0.7
    exact = np.zeros(5)
    for coins in itertools.product([0, 1], repeat=3):
        alive = np.r_[0, 1, np.cumprod(coins)]
        exact[alive.sum()] += alive[2] * stats.bernoulli.pmf(coins, q).prod() * math.exp(-jump * latent @ alive)
    assert_allclose(death_probabilities(jump, latent, survival=q, birth=1, last_used=2), exact / exact.sum())
    assert death_probabilities([1, 2], latent, survival=1)[:, -1].tolist() == [1, 1]
    assert death_probabilities(1, latent, survival=0, birth=3)[3] == 1
    assert math.log(death_probabilities(1e3, [0, 0.1], survival=0.5)[1]) == pytest.approx(-100)
