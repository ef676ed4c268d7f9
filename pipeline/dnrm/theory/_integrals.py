"""The NGG's integrals: those of its Lévy density, its prior moments, and the posterior of its latent mass."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from nrm_kernels.theory.latent_mass import log_density, log_integrals, mode

from ._checks import Floats

# Integrals of the Lévy density t^(−1−a)·e^(−t)/Γ(1−a).
#
# Everything is per unit of concentration θ = M·a, so that a = 0 is the gamma process.

_TERMS = np.arange(1, 31)
_FACTORIALS = special.factorial(_TERMS)


def exponent(a: float, growth: Floats | float) -> Floats:
    """((1+v)^a − 1)/a, given `growth` = log(1+v)."""
    return np.expm1(a * np.asarray(growth)) / a if a else np.asarray(growth)


def inverse_exponent(a: float, log_value: Floats) -> Floats:
    """The log(1+v) at which `exponent` reaches exp(`log_value`)."""
    return np.logaddexp(0, np.log(a) + log_value) / a if a else np.exp(np.minimum(log_value, 700))


def _log_gamma_slope(a: float) -> float:
    """log Γ(1−a) / a, whose digits are lost if 1 − a is formed for small a."""
    if a > 0.1:
        return special.gammaln(1 - a) / a
    return np.euler_gamma + np.sum(special.zeta(_TERMS + 1) * a**_TERMS / (_TERMS + 1))


def tail(a: float, level: Floats, tilt: Floats | float = 0.0) -> Floats:
    """The integral over (level, ∞) of the density times e^(−tilt·t)."""
    with np.errstate(over="ignore"):
        z = np.minimum(level * (1 + tilt), 1e300)
    near, far = np.minimum(z, 1), np.maximum(z, 1)

    series = np.polynomial.polynomial.polyval(-near, np.r_[0, 1 / (_FACTORIALS * (_TERMS - a))])
    below_one = exponent(a, -np.log(near) - _log_gamma_slope(a)) - near**-a * special.rgamma(1 - a) * series

    fraction = np.zeros_like(far)
    for i in range(120, 0, -1):
        fraction = i * (i + a) / (far + 2 * i + 1 + a - fraction)
    above_one = far**-a * np.exp(-far) * special.rgamma(1 - a) / (far + 1 + a - fraction)
    return (1 + tilt) ** a * np.where(z < 1, below_one, above_one)


def truncated_exponent(a: float, level: Floats, v: Floats) -> Floats:
    """The integral over (0, level) of the density times 1 − e^(−vt), for arrays of one shape."""
    values = np.empty(level.shape)
    low_level = level <= 2 / (1 + v)
    low_v = ~low_level & (v <= 0.5)
    # The closed form cancels when either argument is small; each has its own series.
    for where, method in ((low_level, _level_series), (low_v, _v_series), (~low_level & ~low_v, _closed_form)):
        if where.any():
            values[where] = method(a, level[where], v[where])
    return values


def _level_series(a: float, level: Floats, v: Floats) -> Floats:
    terms = (-level * (1 + v))[:, None] ** _TERMS * np.expm1(-np.log1p(v)[:, None] * _TERMS)
    return level**-a * special.rgamma(1 - a) * (terms / (_FACTORIALS * (_TERMS - a))).sum(axis=1)


def _v_series(a: float, level: Floats, v: Floats) -> Floats:
    n = np.arange(1, 56)
    binomials = np.cumprod(np.r_[1, (a - n[:-1]) / n[1:]])  # binom(a, n)/a
    return (binomials * v[:, None] ** n * special.gammainc(n - a, level[:, None])).sum(axis=1)


def _closed_form(a: float, level: Floats, v: Floats) -> Floats:
    return exponent(a, np.log1p(v)) + tail(a, level, v) - tail(a, level)


# Prior moments. Each is a mean over Y ~ Exp(1), taken by the trapezoid rule in log Y, which converges geometrically.
# `a` is the discount, and masses are given as concentrations so that a = 0 is included.

_STEP = 0.2
_DEPTH = 38.0  # e^(−38) is below rounding


def _exponential_rule(log_scale: float, step: float = _STEP) -> tuple[Floats, Floats]:
    """Nodes log y and weights for E f(Y), where f is flat below y = exp(`log_scale`)."""
    log_y = 4.0 - step * np.arange(math.ceil((4.0 + _DEPTH - min(log_scale, 0.0)) / step))
    return log_y, step * np.exp(log_y - np.exp(log_y))


def nested_tie(a: float, part: float, whole: float) -> float:
    """The chance that a draw from a part and a draw from the whole hit the same jump."""
    log_y, weights = _exponential_rule(math.log(part))
    integrand = np.exp(-inverse_exponent(a, log_y - math.log(part))) / (whole + a * np.exp(log_y))
    return (1 - a) * float(weights @ integrand)


def overlapping_tie(a: float, shared: float, first_only: float, second_only: float) -> float:
    """The same chance for two measures that each add a part of their own to a shared one."""
    if shared == 0:
        return 0.0
    if first_only == 0 or second_only == 0:
        return nested_tie(a, shared, shared + first_only + second_only)
    # The double integral over (v, w), with r = v + w as a function of y and v/r = expit(split).
    log_y, weights = _exponential_rule(math.log(shared) - math.log1p(first_only + second_only) + _DEPTH / 2, 0.1)
    growth = inverse_exponent(a, log_y - math.log(shared))
    fraction = -np.expm1(-growth)
    split = 0.25 * np.arange(-152, 153)
    log_share = special.log_expit(split)
    with np.errstate(over="ignore"):
        own = exponent(a, np.logaddexp(0, (growth + np.log(fraction))[:, None] + log_share))
        inner = np.exp(log_share + log_share[::-1] - first_only * own - second_only * own[:, ::-1])
    return (1 - a) * 0.25 * float((weights * fraction) @ inner.sum(axis=1))


def expected_clusters(a: float, concentration: float, n: int) -> float:
    """E[(1 − (1−W)^n)/W], where W = x(Y)·B is the weight of the first cluster and B ~ Beta(1−a, a)."""
    if n <= 1:
        return float(n)

    def clusters(weight: Floats) -> Floats:
        weight = np.clip(weight, 1e-300, 1 - 1e-16)
        return -np.expm1(n * np.log1p(-weight)) / weight

    log_y, weights = _exponential_rule(-math.log(n))
    x = -np.expm1(-inverse_exponent(a, log_y - math.log(concentration)))
    at_one = clusters(x)
    # Subtracting the value at B = 1 removes the slow right tail in logit B. The left tail is geometric.
    logit = np.arange(-math.ceil((_DEPTH + math.log(n)) / _STEP), _DEPTH / _STEP) * _STEP
    density = np.exp((1 - a) * special.log_expit(logit) + a * special.log_expit(-logit))
    density[0] /= -math.expm1(-(1 - a) * _STEP)
    excess = (clusters(x[:, None] * special.expit(logit)) - at_one[:, None]) @ density
    return float(weights @ (at_one + excess * _STEP * math.sin(math.pi * a) / math.pi))


def cluster_growth(a: float, concentration: float) -> float:
    """The mean of lim K_n/n^a, which is E[x(Y)^(a−1)]/Γ(1+a), for a > 0."""
    log_y, weights = _exponential_rule(math.log(concentration))
    terms = weights * (-np.expm1(-inverse_exponent(a, log_y - math.log(concentration)))) ** (a - 1)
    terms[-1] /= -math.expm1(-a * _STEP)  # the geometric tail towards y = 0
    return float(terms.sum()) / math.gamma(1 + a)


def race(a: float, log_new_rate: float, old_rate: float) -> tuple[float, float]:
    """Given U_N, the chances that the next draw joins an old cluster and that it opens a new one."""
    log_y, weights = _exponential_rule(log_new_rate - math.log1p(old_rate))
    hazard = old_rate * inverse_exponent(a, np.minimum(log_y - log_new_rate, np.inf if a else 600))
    return float(weights @ -np.expm1(-hazard)), float(weights @ np.exp(-hazard))


# The posterior of log U_N: its normalizer, its density and exact draws.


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
