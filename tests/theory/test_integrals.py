"""The Lévy integrals, T(N, K), Stirling numbers and U_N against multiple precision and identities."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from dnrm.theory import NGG, log_stirling
from nrm_kernels.theory.stirling import log_stirling_by_contour, log_stirling_table


@pytest.mark.parametrize("a", [0, 1e-6, 0.01, 0.5, 0.95])
def test_levy_integrals_match_multiple_precision(a):
    ngg = NGG(a, concentration=1.5)
    with mp.workdps(80):

        def tail(level, v):
            return 1.5 * (1 + v) ** a * mp.gammainc(-mp.mpf(a), level * (1 + v)) / mp.gamma(1 - mp.mpf(a))

        for level, v in itertools.product([1e-15, 1e-3, 0.999, 1.0, 3.0, 40.0], [1e-10, 0.4, 0.6, 10.0]):
            exact_v = mp.mpf(v)
            exponent = 1.5 * (((1 + exact_v) ** a - 1) / a if a else mp.log1p(exact_v))
            truncated = exponent + tail(level, exact_v) - tail(mp.mpf(level), mp.mpf(0))
            assert_allclose(ngg.laplace_exponent(v), float(exponent), rtol=1e-13)
            assert_allclose(ngg.tail_mass(level, tilt=v), float(tail(level, exact_v)), rtol=1e-12)
            assert_allclose(ngg.truncated_laplace_exponent(level, v), float(truncated), rtol=1e-12)


@pytest.mark.parametrize(("n", "k"), [(1, 4), (2, 3), (5, 3), (12, 1), (12, 12)])
@pytest.mark.parametrize(("a", "mass"), [(0.07, 0.01), (0.3, 2), (0.95, 0.01), (0.7, 40)])
def test_t_matches_its_alternating_series(n, k, a, mass):
    with mp.workdps(80):
        power = 1 / mp.mpf(a)
        terms = [mp.binomial(n - 1, i) * (-(mass**power)) ** i * mp.gammainc(k - i * power, mass) for i in range(n)]
        assert_allclose(NGG(a, mass).log_t(n, k), float(mp.log(mp.fsum(terms))), rtol=1e-11, atol=1e-13)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.floats(0.01, 0.95), st.floats(-2, 3), st.floats(0, 6), st.floats(0, 1))
def test_t_obeys_its_recursion_bound_and_order(a, log_mass, log_n, power):
    ngg, n = NGG(a, 10**log_mass), round(10**log_n)
    k = round(n**power)
    here, below, diagonal = ngg.log_t([n, n + 1, n + 1], [k, k, k + 1])
    recursion = np.logaddexp(math.log1p(-k * a / n) + below, math.log(a / n) + diagonal)
    slack = 1e-12 * (abs(here) + 10)
    assert here == pytest.approx(recursion, abs=slack)
    assert below <= here + slack <= special.gammaln(k) + 2 * slack


@pytest.mark.parametrize(("n", "k"), [(1, None), (60, None), (300, 7)])
def test_the_table_of_t_matches_single_values(n, k):
    ngg = NGG(0.3, 2)
    table = ngg.log_t_table(n, k)
    rows, columns = np.indices(table.shape)
    filled = (columns >= 1) & (columns <= rows)
    assert table.shape == (n + 1, (k or n) + 1)
    assert_allclose(table[filled], ngg.log_t(rows[filled], columns[filled]), rtol=1e-11, atol=1e-12)
    assert np.isnan(table[~filled]).all()


@pytest.mark.parametrize("a", [0, 0.25, 0.9])
def test_stirling_numbers_expand_the_rising_factorial(a):
    # (x)_n = Σ_k S(n, k) · x(x + a)…(x + (k−1)a)
    n, x = 30, 1.7
    terms = log_stirling(n, np.arange(1, n + 1), a) + np.log(x + a * np.arange(n)).cumsum()
    assert special.logsumexp(terms) == pytest.approx(math.lgamma(x + n) - math.lgamma(x), rel=1e-13)
    assert log_stirling([0, 3, 3, 3], [0, 0, 3, 4], a).tolist() == [0, -np.inf, 0, -np.inf]


@pytest.mark.parametrize("a", [0.0, 1e-9, 0.01, 0.5, 0.95, 0.9999])
def test_the_contour_integral_matches_the_recursion(a):
    n, k = 500, np.r_[1:20, 20:490:23, 490:501]
    found = log_stirling_by_contour(np.full(len(k), float(n)), k.astype(float), a)
    assert_allclose(found, log_stirling_table(n, n, a)[n, k], rtol=0, atol=1e-10)
    n = 10**6
    ends = [math.lgamma(n - a) - math.lgamma(1 - a), math.log(n * (n - 1) / 2 * (1 - a))]
    assert_allclose(log_stirling(n, [1, n - 1], a), ends, rtol=1e-9)


@pytest.mark.parametrize(("a", "mass"), list(itertools.product([0.01, 0.95], [0.01, 1000])))
def test_nothing_overflows_at_the_corners(a, mass):
    ngg, n = NGG(a, mass), 10**6
    for k in (1, 1000, n):
        counts = np.r_[n - k + 1, np.ones(k - 1)]
        values = [ngg.log_t(n, k), ngg.log_eppf(counts), log_stirling(n, k, a), ngg.latent_mass_logpdf(1e100, n, k)]
        assert np.isfinite([*values, ngg.draw_latent_mass(n, k, log=True, seed=0)]).all()
        assert (ngg.predictive(counts) > 0).all()
    assert ngg.draw_posterior([n - 9, 9], [0.1, 0.2], seed=0).normalize().weights.max() <= 1
    assert np.isfinite(ngg.draw(seed=0).log_normalizer)


def test_the_dirichlet_latent_mass_is_beta_prime():
    u = np.array([0.01, 1, 50, 1e9])
    for n, concentration in [(1, 0.001), (7, 2), (10**4, 500)]:
        found = NGG.dirichlet(concentration).latent_mass_logpdf(u, n, 1)
        assert_allclose(found, stats.betaprime(n, concentration).logpdf(u), rtol=1e-10)


@pytest.mark.parametrize(("a", "mass", "n", "k"), [(0.3, 2, 5, 3), (0.9, 100, 1, 1), (0.05, 0.5, 1000, 2)])
def test_draws_of_the_latent_mass_follow_its_density(a, mass, n, k):
    ngg = NGG(a, mass)
    draws = ngg.draw_latent_mass(n, k, size=20_000, log=True, seed=1)
    grid = np.linspace(draws.min() - 10, draws.max() + 20, 40_001)
    cdf = integrate.cumulative_trapezoid(np.exp(ngg.latent_mass_logpdf(np.exp(grid), n, k) + grid), grid, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-7)
    assert stats.kstest(draws, lambda w: np.interp(w, grid, cdf)).pvalue > 1e-3
