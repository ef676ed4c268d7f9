"""Draw the jumps of a generalised gamma process: the largest few, or all above a threshold."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from dnrm.errors import InputError
from nrm_kernels.process.empty import draw_empty
from nrm_kernels.process.records import Atoms, Parameters

from ._checks import Floats, real, whole
from ._integrals import exponent, inverse_exponent

DEFAULT_ATOMS = 1000
MAX_ATOMS = 50_000_000


@dataclass(frozen=True)
class Truncation:
    """Which jumps are listed: the `n_atoms` largest, or else all above `threshold`."""

    n_atoms: int = 0
    threshold: float = 0.0

    @classmethod
    def of(cls, n_atoms: int | None, threshold: float | None) -> "Truncation":
        if threshold is None:
            return cls(n_atoms=whole("n_atoms", DEFAULT_ATOMS if n_atoms is None else n_atoms, 1, MAX_ATOMS))
        if n_atoms is not None:
            raise InputError("give n_atoms or threshold, not both")
        return cls(threshold=real("threshold", threshold, "[1e-300, inf)"))


@dataclass(frozen=True)
class Jumps:
    """The listed jumps in decreasing order, and the mean and variance of the sum of the rest. All in logs."""

    listed: Floats
    log_mean: float
    log_variance: float


def log_gamma_draws(shape: Floats | float, rng: np.random.Generator) -> Floats:
    """Logs of Gamma(shape, 1) draws, which themselves underflow for a small shape."""
    return np.log(rng.standard_gamma(np.add(shape, 1))) - rng.standard_exponential(np.shape(shape)) / shape


def draw_jumps(
    a: float, log_concentration: float, truncation: Truncation, rng: np.random.Generator, log_rate: float = 0.0
) -> Jumps:
    """Jumps with Lévy density θ·t^(−1−a)·e^(−rate·t)/Γ(1−a): those for θ·rate^a and rate 1, over the rate."""
    log_concentration += a * log_rate
    if truncation.n_atoms:
        listed = _largest(a, log_concentration, truncation.n_atoms, rng)
        log_level = listed[-1]
    else:
        log_level = math.log(truncation.threshold) + log_rate
        listed = -np.sort(-log_jumps_above(a, log_concentration, log_level, rng))
    log_mean = log_concentration + _log_gammainc(1 - a, log_level)
    log_variance = log_concentration + math.log1p(-a) + _log_gammainc(2 - a, log_level)
    return Jumps(listed - log_rate, log_mean - log_rate, log_variance - 2 * log_rate)


def draw_stable_jumps(a: float, truncation: Truncation, rng: np.random.Generator) -> Jumps:
    """Jumps with Lévy density a·t^(−1−a)/Γ(1−a), whose total has the Laplace exponent v^a."""
    log_scale = -math.lgamma(1 - a)
    if truncation.n_atoms:
        listed = (log_scale - np.log(rng.standard_exponential(truncation.n_atoms).cumsum())) / a
        log_level = listed[-1]
    else:
        log_level = math.log(truncation.threshold)
        count = rng.poisson(_affordable(math.exp(log_scale - a * log_level)))
        listed = log_level - np.sort(-rng.standard_exponential(count)) / a
    return Jumps(listed, *(log_scale + math.log(a / (power - a)) + (power - a) * log_level for power in (1, 2)))


def _log_gammainc(shape: float, log_x: float) -> float:
    if log_x < -40:
        return shape * log_x - math.lgamma(shape + 1)
    return math.log(special.gammainc(shape, math.exp(min(log_x, 700))))


def _affordable(expected: float) -> float:
    if not expected <= MAX_ATOMS:
        raise InputError(
            f"up to {expected:.2g} jumps are expected above the threshold; raise it to list at most {MAX_ATOMS:,}"
        )
    return expected


def _largest(a: float, log_concentration: float, count: int, rng: np.random.Generator) -> Floats:
    """Ferguson–Klass without root finding: invert the tail of a larger density, and thin.

    The larger density has e^(−t) in place of t^(−1−a)·e^(−t) above 1, and t^(−1−a) below.
    """
    blocks, found, arrival = [], 0, 0.0
    while found < count:
        arrivals = arrival + rng.standard_exponential(count - found + 32).cumsum()
        arrival = arrivals[-1]
        log_tail = np.log(arrivals) + math.lgamma(1 - a) - log_concentration
        large = log_tail <= -1
        log_t = np.empty(len(arrivals))
        log_t[large] = np.log(-log_tail[large])
        log_t[~large] = -inverse_exponent(a, log_tail[~large] + np.log(-np.expm1(-1 - log_tail[~large])))
        blocks.append(log_t[rng.standard_exponential(len(log_t)) > np.where(large, (1 + a) * log_t, np.exp(log_t))])
        found += len(blocks[-1])
    return np.concatenate(blocks)[:count]


def log_jumps_above(a: float, log_concentration: float, log_level: float, rng: np.random.Generator) -> Floats:
    """Logs of all the jumps above a level, in no order: the samplers' process, with one epoch and no data."""
    level, concentration = math.exp(min(log_level, 700)), math.exp(log_concentration)
    _affordable(concentration * (math.exp(-max(level, 1)) + float(exponent(a, max(-log_level, 0)))) / math.gamma(1 - a))
    nothing = Atoms(np.zeros(2, np.int64), np.zeros(0, np.int16), np.zeros(0, np.int16), np.zeros(0))
    listed, _ = draw_empty(
        key=rng.integers(2**64, dtype=np.uint64),
        ids=np.zeros(1, np.int64),
        occupied=nothing,
        latent=np.zeros((1, 1)),
        parameters=Parameters(a, concentration, 1.0),
        floors=np.array([level]),
        windows=np.zeros((1, 2), np.int64),
        tolerance=np.inf,
    )
    return np.log(listed.jump)
