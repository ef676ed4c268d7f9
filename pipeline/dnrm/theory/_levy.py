"""Integrals of the Lévy density t^(−1−a)·e^(−t)/Γ(1−a).

Everything is per unit of concentration θ = M·a, so that a = 0 is the gamma process.
"""

import numpy as np
from scipy import special

from ._checks import Floats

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
