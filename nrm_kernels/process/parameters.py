"""The process's parameters and the common scale of U, with the empty atoms integrated out."""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import helper, inline, kernel
from nrm_kernels.core.random import Key, Stream, gamma, open_stream
from nrm_kernels.core.slicing import slice_sampler
from nrm_kernels.process.exponent import MAX_SCALE, JumpGrid, exponent, hit_rates, make_grid
from nrm_kernels.process.records import N_ATOMS, N_ENDS, N_SURVIVALS, SUM_JUMPS, SUM_LOG_JUMPS, Parameters, Prior

_DISCOUNT, _LOG_SCALE, _SURVIVAL = range(3)


class _Target(NamedTuple):
    free: int  # which entry of `point` varies
    point: np.ndarray
    concentration: float
    prior: Prior
    sums: np.ndarray
    grid: JumpGrid
    rates: np.ndarray  # G at the present survival


@inline
def logistic(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))


@inline
def logit(p: float) -> float:
    return math.log(p) - math.log1p(-p)


@inline
def log_beta_prior(x: float, shapes: tuple[float, float]) -> float:
    """The log-density of logit(p) when p is Beta, cut off where p would round to 0 or 1."""
    if abs(x) > 30.0:
        return -np.inf
    return -shapes[0] * math.log1p(math.exp(-x)) - shapes[1] * math.log1p(math.exp(x))


@helper
def _log_density(x: float, target: _Target) -> float:
    prior, sums = target.prior, target.sums
    discount, log_scale, rates = target.point[_DISCOUNT], target.point[_LOG_SCALE], target.rates
    if target.free == _DISCOUNT:
        discount, total = logistic(x), log_beta_prior(x, prior.discount)
    elif target.free == _LOG_SCALE:
        log_scale, total = x, 0.0
    else:
        rates = hit_rates(target.grid, logistic(x))
        total = log_beta_prior(x, (prior.survival[0] + sums[N_SURVIVALS], prior.survival[1] + sums[N_ENDS]))
    if total == -np.inf:
        return total
    # Scaling U by s and the jumps by 1/s leaves the likelihood alone and changes only the jumps' prior.
    total += sums[N_ATOMS] * (discount * log_scale - math.lgamma(1.0 - discount))
    total -= discount * sums[SUM_LOG_JUMPS] + sums[SUM_JUMPS] * math.exp(-log_scale)
    psi = exponent(target.grid.jumps, rates, discount, log_scale)
    shape, rate = prior.concentration
    if shape > 0.0:
        return total - (shape + sums[N_ATOMS]) * math.log(rate + psi)
    concentration = prior.mass * discount if prior.mass > 0.0 else target.concentration
    return total + sums[N_ATOMS] * math.log(concentration) - concentration * psi


@helper
def _log_joint_scale(x: float, targets: tuple[_Target, _Target]) -> float:
    return _log_density(x, targets[0]) + _log_density(x, targets[1])


_slice, _slice_joint_scale = slice_sampler(_log_density), slice_sampler(_log_joint_scale)


@kernel
def draw_parameters(
    key: Key, latent: np.ndarray, sums: np.ndarray, parameters: Parameters, prior: Prior
) -> tuple[Parameters, float]:
    """Update the free parameters given U (process, epoch) and the sums over all occupied atoms.

    The concentration is integrated out while survival, discount and scale move, and is drawn last.
    Returns the parameters and the scale s: the caller multiplies U by s and divides the jumps by it.
    """
    stream = open_stream(key)
    target, survival = _draw_law(stream, latent, sums, parameters, prior)
    log_scale = _slice(stream, 0.0, math.log(MAX_SCALE), target)
    return _with_concentration(stream, target, survival, log_scale), math.exp(log_scale)


@kernel
def draw_superposed_parameters(
    key: Key,
    one: tuple[np.ndarray, np.ndarray, Parameters, Prior],
    other: tuple[np.ndarray, np.ndarray, Parameters, Prior],
) -> tuple[Parameters, Parameters, float]:
    """`draw_parameters` for two batches whose measures are added before they are normalized, and so share a scale."""
    stream = open_stream(key)
    (first, first_survival), (second, second_survival) = _draw_law(stream, *one), _draw_law(stream, *other)
    log_scale = _slice_joint_scale(stream, 0.0, math.log(MAX_SCALE), (first, second))
    return (
        _with_concentration(stream, first, first_survival, log_scale),
        _with_concentration(stream, second, second_survival, log_scale),
        math.exp(log_scale),
    )


@helper
def _draw_law(
    stream: Stream, latent: np.ndarray, sums: np.ndarray, parameters: Parameters, prior: Prior
) -> tuple[_Target, float]:
    """Draw the survival and the discount. Returns the scale's target, with the discount, and the survival."""
    grid = make_grid(latent)
    discount, concentration, survival = parameters
    point = np.array([discount, 0.0])
    if prior.survival[0] > 0.0:
        target = _Target(_SURVIVAL, point, concentration, prior, sums, grid, grid.jumps)
        # Each evaluation passes over all epochs, so the window follows the precision, which this step holds fixed.
        width = min(8.0, 12.0 / math.sqrt(1.0 + min(sums[N_ENDS], sums[N_SURVIVALS])))
        survival = logistic(_slice(stream, logit(survival), width, target))
    rates = hit_rates(grid, survival)
    if prior.discount[0] > 0.0:
        target = _Target(_DISCOUNT, point, concentration, prior, sums, grid, rates)
        point[_DISCOUNT] = logistic(_slice(stream, logit(discount), 4.0, target))
    return _Target(_LOG_SCALE, point, concentration, prior, sums, grid, rates), survival


@helper
def _with_concentration(stream: Stream, target: _Target, survival: float, log_scale: float) -> Parameters:
    discount, concentration, (shape, rate) = target.point[_DISCOUNT], target.concentration, target.prior.concentration
    if shape > 0.0:
        psi = exponent(target.grid.jumps, target.rates, discount, log_scale)
        concentration = gamma(stream, shape + target.sums[N_ATOMS]) / (rate + psi)
    elif target.prior.mass > 0.0:
        concentration = target.prior.mass * discount
    return Parameters(discount, concentration, survival)
