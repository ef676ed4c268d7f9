"""The extended gamma process, against integrals of its Lévy measure."""

import numpy as np
import pytest
from scipy import integrate, stats

from dnrm import InputError
from dnrm.theory import NGG, ExtendedGamma, Network, Source
from theory.support import assert_mean

BASE, CONCENTRATION = stats.beta(2, 1), 3


def tilt(x):
    return 0.5 + 8 * x**2


def base(n, rng):
    """BASE, but quicker and without quantiles."""
    return np.sqrt(rng.random(n))


PROCESS = ExtendedGamma(CONCENTRATION, tilt)
FUNCTIONS = [lambda x: np.ones_like(x), lambda x: 6 * x**3, lambda x: 2.0 * (x < 0.5)]


def levy_khintchine(function, kept=lambda x: 1):
    """The Laplace functional, by integrating over jumps and locations."""

    def integrand(t, x):
        return -np.expm1(-t * function(x)) * CONCENTRATION * np.exp(-tilt(x) * t) / t * 2 * x * kept(x)

    halves = [integrate.dblquad(integrand, low, low + 0.5, 0, np.inf, epsabs=1e-7)[0] for low in (0, 0.5)]
    return np.exp(-sum(halves))


@pytest.fixture(scope="module")
def expected():
    return [levy_khintchine(function) for function in FUNCTIONS]


def transforms(measure):
    return [np.exp(-measure.weights @ function(measure.locations)) for function in FUNCTIONS]


def test_the_laplace_functional(expected):
    assert [PROCESS.laplace_functional(each, BASE) for each in FUNCTIONS] == pytest.approx(expected, rel=1e-4)
    assert [PROCESS.laplace_functional(each, base, seed=0) for each in FUNCTIONS] == pytest.approx(expected, rel=0.02)


def test_the_laplace_functional_on_a_discrete_base_is_that_of_independent_gammas():
    rates = np.array([1.0, 4.0])
    found = ExtendedGamma(4, lambda x: rates[x]).laplace_functional(lambda x: 2, stats.bernoulli(0.25))
    assert found == pytest.approx((1 / 3) ** 3 * (4 / 6))


@pytest.mark.parametrize("truncation", [{}, {"threshold": 1e-6}])
def test_draws_have_that_laplace_functional(truncation, expected):
    rng = np.random.default_rng(0)
    assert_mean([transforms(PROCESS.draw(base, seed=rng, **truncation)) for _ in range(1500)], expected)


def test_a_source_is_subsampled_as_its_levy_measure_says():
    node, rng = Source(PROCESS, base).subsample(0.4), np.random.default_rng(1)
    drawn = [transforms(node.draw(n_atoms=60, seed=rng)) for _ in range(1000)]
    assert_mean(drawn, [levy_khintchine(function, lambda x: 0.4) for function in FUNCTIONS])


def test_the_remainder_has_the_mass_spread_and_locations_of_the_unlisted_jumps():
    def moment(power, high=1):
        def integrand(t, x):
            return CONCENTRATION * t ** (power - 1) * np.exp(-tilt(x) * t) * 2 * x

        return integrate.dblquad(integrand, 0, high, 0, lambda x: 0.5 / tilt(x))[0]

    measure = PROCESS.draw(BASE, threshold=0.5, seed=2)
    listed = measure.weights @ (measure.locations <= 0.5)
    assert (measure.jumps * tilt(measure.locations) > 0.5).all()
    assert measure.remainder == pytest.approx(moment(1), rel=0.05)
    assert measure.remainder_sd == pytest.approx(moment(2) ** 0.5, rel=0.06)
    assert measure.mass_of((0, 0.5)) - listed == pytest.approx(moment(1, 0.5), rel=0.08)


@pytest.mark.parametrize("constant", [1e-200, 7, 1e200])
def test_a_constant_tilt_normalizes_to_the_dirichlet_process(constant):
    measure = ExtendedGamma(50, lambda x: constant).draw(n_atoms=40, seed=3).normalize()
    dirichlet = NGG.dirichlet(50).draw(n_atoms=40, seed=3).normalize()
    assert measure.weights == pytest.approx(dirichlet.weights)
    assert measure.remainder_sd == pytest.approx(dirichlet.remainder_sd)


def test_jumps_decrease_and_may_be_none():
    assert (np.diff(PROCESS.draw(seed=4).log_jumps) < 0).all()
    assert PROCESS.draw(threshold=100, seed=4).normalize().sample(3, seed=5).shape == (3,)


@pytest.mark.parametrize("bad", [0, -1, np.inf, np.nan])
def test_a_tilt_must_be_positive_and_finite(bad):
    process = ExtendedGamma(1, lambda x: np.where(x < 0.01, bad, 1))
    for use in (lambda: process.draw(n_atoms=1, seed=0), lambda: process.laplace_functional(np.sqrt)):
        with pytest.raises(InputError, match=r"tilt must be in \(0, inf\)"):
            use()


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: ExtendedGamma(0, tilt), "concentration must be in"),
        (lambda: ExtendedGamma(1, 2.0), "tilt must be a function"),
        (lambda: ExtendedGamma(1, lambda x: [1, 2]).draw(seed=0), "tilt must give one number per location"),
        (lambda: PROCESS.laplace_functional(np.negative), "function must be in"),
        (lambda: Source(PROCESS).marginal(), "closed form only"),
        (lambda: Network([Source(PROCESS, name="tilted")]).to_dict(), "ExtendedGamma"),
    ],
)
def test_what_is_refused(use, message):
    with pytest.raises(InputError, match=message):
        use()
