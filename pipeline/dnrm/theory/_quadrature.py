"""Prior moments of the NGG, as integrals with positive integrands.

Each is a mean over Y ~ Exp(1), taken by the trapezoid rule in log Y, which converges geometrically.
`a` is the discount, and masses are given as concentrations so that a = 0 is included.
"""

import math

import numpy as np
from scipy import special

from ._checks import Floats
from ._levy import exponent, inverse_exponent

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
