"""p(each component's weights for the levels of a design | its draws at each level, and its exposure there).

A categorical level has the weight λ ~ Gamma(s, s), and a standardized number x the weight e^(βx) with
β ~ Normal(0, 1/s). Each column has its own concentration s. A cell is a set of data with the same levels, and draws
component k with a chance in proportion to its strength times the product of its weights. Given a latent
v ~ Gamma(the cell's draws, the sum of those products), the likelihood of a weight with n draws is λ^n e^(−λ·exposure).
These are the mixed normalized measures of Chen, Rao, Buntine and Teh (2013).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from dnrm.process.covariates import GRID, Layout
from dnrm.process.options import Pair

_LEAST_WEIGHT = 1e-30
_STEEPEST = 15.0  # slopes are cut off here, where the weights span e^120
_SLOPE_STEPS = 4
_BATCH_VALUES = 1 << 18


class Weights(NamedTuple):
    level: np.ndarray  # (level, component); those of a numeric column are e^(β · GRID)
    concentration: np.ndarray  # s (column)

    def take(self, components: np.ndarray | slice) -> "Weights":
        return self._replace(level=self.level[:, components])


def products(level: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The weights (cell, component) of cells (cell, column), whose levels are numbered as in `Layout`."""
    product = level[cells[:, 0]] if cells.shape[1] else np.ones((len(cells), level.shape[1]))
    for levels in cells.T[1:]:
        product *= level[levels]
    return product


def batches(n_cells: int, n_components: int) -> list[slice]:
    """There may be a cell for every document, so arrays (cell, component) are made a few rows at a time."""
    step = max(1, _BATCH_VALUES // max(n_components, 1))
    return [slice(start, start + step) for start in range(0, n_cells, step)]


def summing(groups: np.ndarray, n_groups: int, weights: np.ndarray | None = None) -> sparse.csc_array:
    """The matrix that adds up rows by group. Unlike BLAS, it does so in one order on every machine."""
    values = np.ones(len(groups)) if weights is None else weights
    return sparse.csc_array((values, groups, np.arange(len(groups) + 1)), (n_groups, len(groups)))


def slopes(level: np.ndarray, layout: Layout, column: int) -> np.ndarray:
    """β (component) of a numeric column."""
    return np.log(level[layout.levels(column)][-1]) / GRID[-1]


def log_weights(level: np.ndarray, layout: Layout) -> np.ndarray:
    """The weights as they are stored: a row for each categorical level, and one with β for each numeric column."""
    rows = (
        slopes(level, layout, column)[np.newaxis] if is_numeric else np.log(level[layout.levels(column)])
        for column, is_numeric in enumerate(layout.is_numeric)
    )
    return np.concatenate(list(rows))


def draw_prior_weights(rng: np.random.Generator, layout: Layout, concentration: np.ndarray, count: int) -> np.ndarray:
    """The weights (level, component) of `count` components that hold no data."""
    level = np.empty((layout.offsets[-1], count))
    for column, s in enumerate(concentration):
        own = level[layout.levels(column)]
        if layout.is_numeric[column]:
            own[:] = np.exp(np.outer(GRID, (rng.standard_normal(count) / math.sqrt(s)).clip(-_STEEPEST, _STEEPEST)))
        else:
            own[:] = np.maximum(rng.standard_gamma(s, own.shape) / s, _LEAST_WEIGHT)
    return level


def draw_weights(
    rng: np.random.Generator,
    layout: Layout,
    old: Weights,
    prior: Pair,
    cells: np.ndarray,
    exposure: np.ndarray | Callable[[slice], np.ndarray],
    draws: np.ndarray,
) -> Weights:
    """Update the columns in turn, each with its concentration unless `prior` is a pair of zeros.

    `exposure` (cell, component) is v times the component's strength, without any weight; or a function that gives
    some of its rows. `draws` is (level, component). Components without data belong among these too.
    """
    level, concentration = old.level.copy(), old.concentration.copy()
    for column in range(len(concentration)):
        own = layout.levels(column)
        exposed = np.zeros_like(level[own])
        for some in batches(len(cells), level.shape[1]):
            others = exposure(some) if callable(exposure) else exposure[some]
            if cells.shape[1] > 1:
                others = others * products(level, np.delete(cells[some], column, axis=1))
            exposed += summing(cells[some, column] - own.start, len(exposed)) @ others
        if layout.is_numeric[column]:
            slope = _draw_slopes(rng, slopes(level, layout, column), concentration[column], draws[own], exposed)
            level[own] = np.exp(np.outer(GRID, slope))
            if prior[0] > 0:
                concentration[column] = rng.gamma(prior[0] + len(slope) / 2) / (prior[1] + (slope**2).sum() / 2)
        else:
            if prior[0] > 0:
                concentration[column] = _draw_concentration(rng, concentration[column], prior, draws[own], exposed)
            s = concentration[column]
            level[own] = np.maximum(rng.standard_gamma(s + draws[own]) / (s + exposed), _LEAST_WEIGHT)
    return Weights(level, concentration)


def _draw_concentration(
    rng: np.random.Generator, old: float, prior: Pair, draws: np.ndarray, exposed: np.ndarray
) -> float:
    """With the weights integrated out, the draws are negative binomial."""
    used = draws > 0
    (counts, frequency), held, held_exposed = np.unique(draws[used], return_counts=True), draws[used], exposed[used]

    def log_density(x: float) -> float:
        s = math.exp(x)
        total = (frequency * special.gammaln(s + counts)).sum() - len(held) * math.lgamma(s)
        total -= s * np.log1p(exposed / s).sum() + (held * np.log(s + held_exposed)).sum()
        return float(total + prior[0] * x - prior[1] * s)

    return math.exp(slice_step(rng, log_density, math.log(old), 2.0))


def _draw_slopes(
    rng: np.random.Generator, slope: np.ndarray, s: float, draws: np.ndarray, exposed: np.ndarray
) -> np.ndarray:
    """Metropolis steps for all components at once, as long as the curvature that their draws imply."""
    used = np.flatnonzero(exposed.any(axis=1) | draws.any(axis=1))
    x, draws, exposed = GRID[used, np.newaxis], draws[used], exposed[used]
    pull, step = (x * draws).sum(axis=0), 2.4 / np.sqrt(s + (x * x * draws).sum(axis=0))

    def log_density(value: np.ndarray) -> np.ndarray:
        inside = value.clip(-_STEEPEST, _STEEPEST)
        total = inside * (pull - s * inside / 2) - (exposed * np.exp(x * inside)).sum(axis=0)
        return np.where(inside == value, total, -np.inf)

    return _metropolis(rng, log_density, slope.clip(-_STEEPEST, _STEEPEST), step, _SLOPE_STEPS)


def rescale_levels(
    rng: np.random.Generator, layout: Layout, weights: Weights, shape: np.ndarray, size: np.ndarray
) -> tuple[Weights, np.ndarray]:
    """Pass a factor between nested levels, and between the outermost and the strengths. No product changes.

    The data hold each product tightly, so single weights can only creep along these ridges. A component's strengths
    have Gamma priors whose shapes sum to `shape`, and whose exponents sum to −`size`. Returns the weights, and
    what the strengths must be divided by.
    """
    level, divisor = weights.level.copy(), np.ones(len(size))
    for column in np.flatnonzero(~layout.is_numeric).tolist():
        own, s, parent = layout.levels(column), weights.concentration[column], layout.parent[column]
        if parent < 0:
            factor = _draw_factor(rng, s * (own.stop - own.start), s * level[own].sum(axis=0), shape, size / divisor)
            level[own], divisor = level[own] * factor, divisor * factor
        else:
            outer, outer_s = layout.levels(parent), weights.concentration[parent]
            holder, n_holders = layout.parent_level[own] - outer.start, outer.stop - outer.start
            inner = (
                s * np.bincount(holder, minlength=n_holders)[:, np.newaxis],
                s * (summing(holder, n_holders) @ level[own]),
            )
            factor = _draw_factor(rng, *inner, outer_s, outer_s * level[outer])
            level[own], level[outer] = level[own] * factor[holder], level[outer] / factor
    return weights._replace(level=level), divisor


def _draw_factor(
    rng: np.random.Generator,
    shape: np.ndarray | float,
    size: np.ndarray,
    other_shape: np.ndarray | float,
    other_size: np.ndarray,
) -> np.ndarray:
    """A factor ρ that multiplies some Gamma variables and divides others (Liu and Sabatti, 2000)."""

    def log_density(x: np.ndarray) -> np.ndarray:
        return (shape - other_shape) * x - size * np.exp(x) - other_size * np.exp(-x)

    step = 2.4 / np.sqrt(1.0 + shape + np.abs(other_shape))
    return np.exp(_metropolis(rng, log_density, np.zeros(size.shape), step, 2))


def _metropolis(
    rng: np.random.Generator, log_density: Callable[[np.ndarray], np.ndarray], x: np.ndarray, step: np.ndarray, n: int
) -> np.ndarray:
    """Each entry of `x` has a density of its own."""
    height = log_density(x)
    for _ in range(n):
        proposal = x + step * rng.standard_normal(x.shape)
        proposed = log_density(proposal)
        is_taken = proposed + rng.standard_exponential(x.shape) > height
        x, height = np.where(is_taken, proposal, x), np.where(is_taken, proposed, height)
    return x


def slice_step(rng: np.random.Generator, log_density: Callable[[float], float], x: float, width: float) -> float:
    """One step of slice sampling (Neal, 2003), which shrinks a window placed at random around `x`."""
    height, low = log_density(x) - rng.standard_exponential(), x - width * rng.random()
    high = low + width
    while high - low > 1e-13 * width:
        proposal = low + (high - low) * rng.random()
        if log_density(proposal) > height:
            return proposal
        low, high = (proposal, high) if proposal < x else (low, proposal)
    return x
