"""The posterior of log U_N: its normalizer, its density and exact draws."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from nrm_kernels.theory.latent_mass import log_density, log_integrals, mode

from ._checks import Floats
from ._levy import exponent


def log_normalizer(a: float, concentration: float, n: ArrayLike, k: ArrayLike) -> Floats:
    """log ∫ u^(n−1)·(1+u)^(ka−n)·e^(−ψ(u)) du."""
    n, k = np.broadcast_arrays(n, k)
    return log_integrals(n.astype(float).ravel(), k.astype(float).ravel(), a, concentration).reshape(n.shape)


def log_integrand(a: float, concentration: float, u: Floats, n: ArrayLike, k: ArrayLike) -> Floats:
    """The log of that integrand."""
    n, growth = np.asarray(n), np.log1p(u)
    with np.errstate(divide="ignore", over="ignore"):
        log_odds = np.where(n > 1, np.logaddexp(0, -np.log(u)), 0)
        return -(n - 1) * log_odds + (np.asarray(k) * a - 1) * growth - concentration * exponent(a, growth)


def draw_log(a: float, concentration: float, n: int, k: int, size: int, rng: np.random.Generator) -> Floats:
    """Draw log U_N by rejection.

    The log-density is concave, so it lies below its peak and, past the two points where it has
    fallen by 1, below the lines from the peak through them. At least 46% of proposals are kept.
    """
    arguments = float(n), float(k), a, concentration
    peak = mode(*arguments)
    top = log_density(peak, *arguments)

    def fall(offset: float) -> float:
        return min(top - log_density(peak + offset, *arguments), 1e300)

    def reach(offset: float) -> float:
        while fall(offset) < 1:
            offset *= 2
        return optimize.brentq(lambda x: fall(x) - 1, 0, offset)

    left, right = reach(-1 / math.sqrt(n)), reach(1 / math.sqrt(n))
    draws = np.empty(size)
    for i in range(size):
        while True:
            side = left if rng.random() * (right - left) < -left else right
            distance = rng.random() * (1 + 1 / math.e)
            bound = 0.0
            if distance > 1:
                distance = bound = 1 + rng.standard_exponential()
            if rng.standard_exponential() > fall(side * distance) - bound:
                break
        draws[i] = peak + side * distance
    return draws
