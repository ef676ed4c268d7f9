"""The joint densities that keep the jumps, and the slice sampler built on them.

Every density leaves out the base density of the locations.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from dnrm.errors import InputError

from . import _integrals
from ._bases import Base, Locations, check_base, draw_locations, join
from ._checks import Floats, Integers, Seed, generator, real, reals, sizes, whole
from ._jumps import log_jumps_above
from ._ngg import NGG
from ._partitions import log_size_weights


def _jumps_above(jumps: ArrayLike, threshold: float, counts: Integers | None = None) -> Floats:
    jumps = reals("jumps", jumps, f"({threshold}, inf)")
    if jumps.ndim != 1 or (counts is not None and jumps.shape != counts.shape):
        raise InputError(f"jumps must be a list, with one entry for each of any counts; got shape {jumps.shape}")
    return jumps


def _log_levy(ngg: NGG, jumps: Floats) -> float:
    log_scale = math.log(ngg.concentration) - math.lgamma(1 - ngg.discount)
    return float(np.sum(log_scale - (1 + ngg.discount) * np.log(jumps) - jumps))


def _log_draws(counts: Integers, u: float, jumps: Floats) -> float:
    n = whole("the sum of counts", counts.sum(), 1)
    return float(special.xlogy(n - 1, u) - math.lgamma(n) + counts @ np.log(jumps) - u * jumps.sum())


def log_joint(ngg: NGG, counts: ArrayLike, u: float, *, jumps: ArrayLike | None = None) -> float:
    """log p(partition, U_N = u) or, with `jumps`, log p(partition, U_N = u, the clusters' jumps).

    Parameters
    ----------
    ngg
        The prior.
    counts
        The sizes of the clusters.
    u
        The latent mass U_N.
    jumps
        One for each cluster. By default they are integrated out.

    Examples
    --------
    >>> round(log_joint(NGG(discount=0.3, mass=2), counts=[3, 1], u=2), 3)
    -5.076
    """
    counts, u = sizes(counts), real("u", u, "[0, inf)")
    if jumps is not None:
        jumps = _jumps_above(jumps, 0, counts)
        return _log_draws(counts, u, jumps) + _log_levy(ngg, jumps) - float(ngg.laplace_exponent(u))
    n, k = whole("the sum of counts", counts.sum(), 1), len(counts)
    log_integrand = float(_integrals.log_integrand(ngg.discount, ngg.concentration, np.asarray(u), n, k))
    return log_integrand + k * math.log(ngg.concentration) - math.lgamma(n) + log_size_weights(ngg.discount, counts)


def log_prior_above(ngg: NGG, jumps: ArrayLike, threshold: float) -> float:
    """The log-density that `jumps`, listed in random order, are all the jumps above `threshold`.

    Parameters
    ----------
    ngg
        The prior.
    jumps
        The sizes of the jumps.
    threshold
        The level above which jumps are listed.

    Examples
    --------
    >>> round(log_prior_above(NGG(discount=0.3, mass=2), jumps=[0.5, 0.2], threshold=0.1), 3)
    -1.147
    """
    threshold = real("threshold", threshold, "(0, inf)")
    jumps = _jumps_above(jumps, threshold)
    return _log_levy(ngg, jumps) - float(ngg.tail_mass(threshold)) - math.lgamma(len(jumps) + 1)


def log_likelihood_above(ngg: NGG, counts: ArrayLike, u: float, jumps: ArrayLike, threshold: float) -> float:
    """log p(draws, U_N = u | all the jumps above `threshold`), where `counts` is 0 for a jump with no draws.

    Parameters
    ----------
    ngg
        The prior.
    counts
        How many draws hit each jump.
    u
        The latent mass U_N.
    jumps, threshold
        As in `log_prior_above`.

    Examples
    --------
    >>> round(log_likelihood_above(NGG(discount=0.3, mass=2), [3, 0], u=2, jumps=[0.5, 0.2], threshold=0.1), 3)
    -3.03
    """
    counts, u, threshold = sizes(counts, 0), real("u", u, "[0, inf)"), real("threshold", threshold, "(0, inf)")
    log_unlisted = -float(ngg.truncated_laplace_exponent(threshold, u))
    return _log_draws(counts, u, _jumps_above(jumps, threshold, counts)) + log_unlisted


class SliceDraw(NamedTuple):
    """The state after a sweep: each item's cluster, each cluster's parameter, the NGG and log U_N.

    Examples
    --------
    >>> flat = {"log_likelihood": lambda x, means: np.zeros((len(x), len(means)))}
    >>> flat["draw_parameter"] = lambda members, rng: rng.random()
    >>> (state,) = slice_sample(NGG.dirichlet(1), [0.1, 0.9], **flat, sweeps=1, seed=0)
    >>> len(state.parameters) == len(set(state.labels))
    True
    """

    labels: Integers
    parameters: Locations
    ngg: NGG
    log_latent_mass: float


def slice_sample(
    ngg: NGG,
    data: ArrayLike,
    *,
    log_likelihood: Callable[[NDArray[Any], Locations], ArrayLike],
    draw_parameter: Callable[[NDArray[Any], np.random.Generator], ArrayLike],
    base: Base = None,
    sweeps: int = 1000,
    mass_prior: tuple[float, float] | None = None,
    seed: Seed = None,
) -> Iterator[SliceDraw]:
    """The exact slice sampler for an NGG mixture with any likelihood. Yields the state after each sweep.

    Parameters
    ----------
    ngg : NGG
        The prior. Its discount must be below 1/2, beyond which the expected work of a sweep is infinite.
    data : array_like
        One row per item.
    log_likelihood : callable
        `log_likelihood(data, parameters)` returns an array (item, parameter).
    draw_parameter : callable
        `draw_parameter(members, rng)` draws a cluster's parameter from its posterior under `base`.
    base : SciPy distribution or callable, optional
    sweeps : int
    mass_prior : (shape, rate), optional
        Learn the mass, or a Dirichlet process's concentration, under this Gamma prior.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> states = slice_sample(
    ...     NGG.dirichlet(1),
    ...     [-9.0, -8.5, 8.0, 9.5],
    ...     log_likelihood=lambda x, means: -((x[:, None] - means) ** 2) / 2,
    ...     draw_parameter=lambda x, rng: rng.normal(x.sum() / (len(x) + 0.01), (len(x) + 0.01) ** -0.5),
    ...     base=lambda n, rng: rng.normal(0, 10, n),
    ...     sweeps=50,
    ...     seed=0,
    ... )
    >>> n_clusters = [len(state.parameters) for state in states]
    """
    a = real("the discount of a slice sampler", ngg.discount, "[0, 0.5)")
    items, sweeps, rng = np.atleast_1d(data), whole("sweeps", sweeps, 0), generator(seed)
    n = whole("the number of items", len(items), 1)
    check_base(base)
    if mass_prior is not None and reals("mass_prior", mass_prior, "(0, inf)").shape != (2,):
        raise InputError(f"mass_prior must be (shape, rate); got {mass_prior!r}")

    def sweep(labels: Integers, ngg: NGG) -> SliceDraw:
        counts = np.bincount(labels)
        log_u = float(ngg.draw_latent_mass(n, len(counts), log=True, seed=rng))
        growth = float(np.logaddexp(0, log_u))
        # Jumps and slices are held times 1 + U. The slices come before the empty jumps, whose level they set.
        occupied = rng.standard_gamma(counts - a)
        slices = occupied[labels] * rng.random(n)
        level = slices.min()
        empty = np.exp(log_jumps_above(a, math.log(ngg.concentration) + a * growth, math.log(level), rng))
        jumps = np.concatenate([occupied, empty])

        fitted = np.array([draw_parameter(items[labels == cluster], rng) for cluster in range(len(counts))])
        parameters = join([fitted, draw_locations(base, len(empty), rng)])
        if mass_prior is not None:
            rate = (
                mass_prior[1] / (a or 1)
                + _integrals.exponent(a, growth)
                + math.exp(a * growth) * _integrals.tail(a, level)
            )
            ngg = NGG(a, concentration=float(rng.standard_gamma(mass_prior[0] + len(jumps)) / rate))

        scores = reals("each log-likelihood", log_likelihood(items, parameters), "[-inf, inf)")
        if scores.shape != (n, len(jumps)):
            raise InputError(f"log_likelihood must return shape {(n, len(jumps))}; got {scores.shape}")
        scores = np.where(jumps > slices[:, None], scores + rng.gumbel(size=scores.shape), -np.inf)
        # While a start is still impossible under the likelihood, an item with no option stays put.
        chosen = np.where(scores.max(axis=1) > -np.inf, scores.argmax(axis=1), labels)
        used, labels = np.unique(chosen, return_inverse=True)
        return SliceDraw(labels, parameters[used], ngg, log_u)

    def run(labels: Integers, ngg: NGG) -> Iterator[SliceDraw]:
        for _ in range(sweeps):
            state = sweep(labels, ngg)
            labels, ngg = state.labels.copy(), state.ngg
            yield state

    return run(ngg.urn(n, seed=rng), ngg)
