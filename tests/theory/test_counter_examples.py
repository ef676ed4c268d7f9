"""The figures in docs/theory.md: what the paper's printed formula gives, and what the library does."""

import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate

from dnrm.theory import NGG, Chain, acceptance_rates, log_joint, log_likelihood_above
from theory.support import set_partitions

PAGE = (Path(__file__).parents[2] / "docs" / "theory.md").read_text(encoding="utf-8").replace("−", "-")
ngg, half = NGG(0.3, 2), NGG(0.5, 2)


def t(n, k):
    return math.exp(ngg.log_t(n, k))


def over_u(function):
    return integrate.quad(function, 0, np.inf)[0]


def second_series():
    terms = [(-(2 ** (1 / 0.3))) ** i * mp.rf(1 - i / 0.3, 2) * mp.gammainc(1 - i / 0.3, 2) for i in (0, 1)]
    return float(sum(terms)), t(2, 3)


def sampling_posterior():
    ours = over_u(lambda u: math.exp(log_likelihood_above(half, [2, 1], u, [1, 0.5], 0.1)))
    return ours * math.gamma(3) * math.exp(-1.5), ours


def reduced_posterior():
    u = np.exp(np.arange(-6, 12, 0.5))
    ours = sum(0.5 * u @ np.exp([log_joint(ngg, np.bincount(each), x) for x in u]) for each in set_partitions(5))
    return ours * math.gamma(5), ours


def printed_covariance(part, whole, p):
    """At a = 1/2, where x = √(1+v) is the natural variable."""

    def gamma(x):
        return integrate.quad(lambda y: (p * part / y + 1 / y**2) / 2 * math.exp(-part * (y - 1)), 1, x)[0]

    outer = over_u(lambda x: 2 * (1 + x) * gamma(1 + min(x, 100)) * math.exp(-(whole - part) * x))
    return p * part * outer + p**2 * (2 * part / whole - 1)


def largest_jump():
    weak, strong, mixed = (math.exp(-NGG(0.5, mass).tail_mass(0.5)) for mass in (1, 9, 5))
    return (weak + strong) / 2, mixed


def independent_indicators():
    shared = 2 * 0.5 * 0.25 + 2 * 0.5
    printed = 4 * NGG(0.5, shared).cov_overlap(3 - shared, 3.5 - shared, 0.5)
    return printed, Chain([half] * 3, survival=0.5).tie_probability(1, 2)


CASES = {
    "Ferguson–Klass": largest_jump,
    "Dirichlet limit": lambda: (NGG(1e-4, 2).tie_probability(), NGG(1e-4, concentration=2).tie_probability()),
    "Series for T": second_series,
    "Recursion for T": lambda: (2 * t(6, 2) + 4 / 0.3 * (t(5, 2) - t(5, 3)), t(5, 4)),
    "Predictive given U": lambda: (ngg.gibbs_weights([3, 1, 1], 4)[-1], ngg.predictive([3, 1, 1], u=4)[-1]),
    "Posterior measure": lambda: (NGG(0.3, 2 / 5).tie_probability(), ngg.tilted(4).tie_probability()),
    "Sampling posterior": sampling_posterior,
    "Reduced posterior": reduced_posterior,
    "Variance for large M": lambda: (0.99 / (100 * 0.01), NGG(0.01, 100).tie_probability()),
    "Superposition": lambda: (printed_covariance(1, 3, 0.3), NGG(0.5, 1).cov_superposition(2, 0.3)),
    "Subsampling": lambda: (printed_covariance(0.5, 2, 0.3), half.cov_subsampling(0.25, 0.3)),
    "Point transition": lambda: (None, NGG(0.5, 1).cov_transition(0.3, 0.2, 0)),
    "Equivalence theorem": lambda: (None, Chain([half] * 2, survival=0.25).tie_probability(1, 1)),
    "Acceptance rate": lambda: (0.5 / (0.5 + 27 / 28), acceptance_rates(0.5, [1, 2], [3, 0])[1]),
    "Acceptance by epoch": independent_indicators,
}


@pytest.mark.parametrize("result", CASES)
def test_the_page_shows_the_computed_figures(result):
    row = [line for line in PAGE.splitlines() if line.startswith(f"| {result} |")][-1]
    for cell, value in zip(row.split("|")[-3:-1], CASES[result](), strict=True):
        if value is not None:
            assert float(cell) == pytest.approx(value, abs=0.51 * 10.0 ** -len(cell.strip().partition(".")[2]))
