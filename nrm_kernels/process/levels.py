"""The parameters of Dirichlet, Pitman–Yor and NGG restaurants that draw from a process, such as documents."""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import helper, inline, kernel
from nrm_kernels.core.random import Key, gamma, open_stream
from nrm_kernels.core.slicing import slice_sampler
from nrm_kernels.core.special import softplus
from nrm_kernels.process.parameters import log_beta_prior, logistic, logit


class Histogram(NamedTuple):
    value: np.ndarray  # int64, distinct and positive
    frequency: np.ndarray  # int64


class Level(NamedTuple):
    """A level's parameters and their Gamma and Beta priors; a pair of zeros fixes one."""

    concentration: float
    discount: float
    concentration_prior: tuple[float, float]
    discount_prior: tuple[float, float]


class RestaurantCounts(NamedTuple):
    customers: Histogram  # per restaurant
    tables: Histogram  # per restaurant
    sizes: Histogram  # customers per table


@helper
def _log_rising(base: float, step: float, lengths: Histogram) -> float:
    """Σ log Π_{i=1}^{n−1} (base + i · step) over the lengths n."""
    total = 0.0
    for cell in range(len(lengths.value)):
        n = lengths.value[cell] - 1
        if step < 1e-7 * base:  # the log-gammas would cancel; two terms of the series suffice
            total += lengths.frequency[cell] * n * (math.log(base) + 0.5 * (n + 1) * step / base)
        else:
            ratio = 1.0 + base / step
            total += lengths.frequency[cell] * (n * math.log(step) + math.lgamma(ratio + n) - math.lgamma(ratio))
    return total


@helper
def _log_pitman_yor(x: float, target: tuple[bool, Level, RestaurantCounts]) -> float:
    of_discount, level, seen = target
    concentration, discount = level.concentration, level.discount
    if of_discount:
        discount, total = logistic(x), log_beta_prior(x, level.discount_prior)
        if total == -np.inf:
            return total
        total += _log_sizes(discount, seen.sizes)
    else:
        concentration = math.exp(x)
        total = level.concentration_prior[0] * x - level.concentration_prior[1] * concentration
    return total + _log_rising(concentration, discount, seen.tables) - _log_rising(concentration, 1.0, seen.customers)


@helper
def _log_sizes(discount: float, sizes: Histogram) -> float:
    """Σ log (1 − a)_{n−1} over the tables."""
    total, first = 0.0, math.lgamma(1.0 - discount)
    for cell in range(len(sizes.value)):
        total += sizes.frequency[cell] * (math.lgamma(sizes.value[cell] - discount) - first)
    return total


_slice_pitman_yor = slice_sampler(_log_pitman_yor)


@kernel
def draw_pitman_yor(key: Key, level: Level, seen: RestaurantCounts) -> tuple[float, float]:
    """Update the concentration and discount of Pitman–Yor restaurants; discount 0 is the Dirichlet process."""
    stream = open_stream(key)
    concentration, discount, concentration_prior, discount_prior = level
    if concentration_prior[0] > 0.0:
        concentration = math.exp(_slice_pitman_yor(stream, math.log(concentration), 3.0, (False, level, seen)))
    if discount_prior[0] > 0.0:
        level = Level(concentration, discount, concentration_prior, discount_prior)
        discount = logistic(_slice_pitman_yor(stream, logit(discount), 3.0, (True, level, seen)))
    return concentration, discount


@inline
def _psi(log_tilt: float, discount: float) -> float:
    """((1 + u)^a − 1)/a from log(1 + u)."""
    return math.expm1(discount * log_tilt) / discount if discount > 0.0 else log_tilt


@helper
def _log_latent(log_latent: float, target: tuple[int, int, float, float]) -> float:
    customers, tables, concentration, discount = target
    log_tilt = softplus(log_latent)
    return (
        customers * log_latent + (tables * discount - customers) * log_tilt - concentration * _psi(log_tilt, discount)
    )


@helper
def _log_ngg(x: float, target: tuple[Level, np.ndarray, float, int, Histogram]) -> float:
    level, log_tilts, tilted_tables, n_tables, sizes = target
    discount, total = logistic(x), log_beta_prior(x, level.discount_prior)
    if total == -np.inf:
        return total
    psi = 0.0
    for log_tilt in log_tilts:
        psi += _psi(log_tilt, discount)
    total += discount * tilted_tables + _log_sizes(discount, sizes)
    shape, rate = level.concentration_prior
    return total - ((shape + n_tables) * math.log(rate + psi) if shape > 0.0 else level.concentration * psi)


_slice_latent, _slice_ngg = slice_sampler(_log_latent), slice_sampler(_log_ngg)


@kernel
def draw_ngg(
    key: Key, level: Level, customers: np.ndarray, tables: np.ndarray, sizes: Histogram, log_latent: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """Update log U of each NGG restaurant, then their discount and concentration.

    Given U, a new table has weight concentration · (1 + U)^discount.
    """
    stream = open_stream(key)
    concentration, discount = level.concentration, level.discount
    fresh, log_tilts, tilted_tables = np.empty(len(customers)), np.empty(len(customers)), 0.0
    for place in range(len(customers)):
        target = (np.int64(customers[place]), np.int64(tables[place]), concentration, discount)
        fresh[place] = _slice_latent(stream, log_latent[place], 3.0, target)
        log_tilts[place] = softplus(fresh[place])
        tilted_tables += tables[place] * log_tilts[place]
    n_tables = np.int64(tables.sum())
    if level.discount_prior[0] > 0.0:
        width = min(3.0, 30.0 / math.sqrt(n_tables))
        discount = logistic(
            _slice_ngg(stream, logit(discount), width, (level, log_tilts, tilted_tables, n_tables, sizes))
        )
    shape, rate = level.concentration_prior
    if shape > 0.0:
        for log_tilt in log_tilts:
            rate += _psi(log_tilt, discount)
        concentration = gamma(stream, shape + n_tables) / rate
    return concentration, discount, fresh
