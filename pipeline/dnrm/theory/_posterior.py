"""The posterior of one NGG, or of a superposition of independent ones."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dnrm.errors import InputError

from . import _integrals
from ._bases import Base, Locations, log_density
from ._checks import Floats, Integers, Seed, generator, real, sizes
from ._jumps import Truncation, draw_jumps, log_gamma_draws
from ._measure import Measure, atoms, place
from ._prior import GibbsPrior


def observed(counts: ArrayLike, locations: ArrayLike) -> tuple[Integers, Locations]:
    counts, locations = sizes(counts), np.asarray(locations)
    if locations.shape[:1] != counts.shape:
        raise InputError(f"locations must have one row for each of {len(counts)} counts; got shape {locations.shape}")
    return counts, locations


def origins(
    priors: Sequence[GibbsPrior], bases: Sequence[Base], counts: Integers, locations: Locations, growth: float
) -> Floats:
    """The chance (cluster, source) that each cluster is a jump of each source, given `growth` = log(1 + U_N)."""
    a = np.array([prior.discount for prior in priors])
    logs = np.log([prior.concentration for prior in priors]) + (a - a.max()) * growth
    logs = logs + special.gammaln(counts[:, None] - a) - special.gammaln(1 - a)
    if not len(counts):
        return logs
    if any(base is not bases[0] for base in bases):
        densities, is_atom = map(np.column_stack, zip(*(log_density(base, locations) for base in bases), strict=True))
        # An atom of one base outweighs any density of another.
        logs += np.where(is_atom == is_atom.any(axis=1, keepdims=True), densities, -np.inf)
        if (impossible := ~np.isfinite(logs.max(axis=1))).any():
            raise InputError(
                f"locations must have a finite, positive density in a base; got {locations[impossible][0]}"
            )
    return special.softmax(logs, axis=1)


def require_one_discount(priors: Sequence[GibbsPrior]) -> None:
    """The posterior of U_N is implemented only for a sum that is itself an NGG."""
    if len({prior.discount for prior in priors}) > 1:
        raise InputError("sources with different discounts do not add up to an NGG; give u, the latent mass")


def _draw_growth(priors: Sequence[GibbsPrior], counts: Integers, rng: np.random.Generator) -> float:
    """log(1 + U_N) from its posterior."""
    if not len(counts):
        return 0.0
    require_one_discount(priors)
    concentration = sum(prior.concentration for prior in priors)
    log_u = _integrals.draw_log(priors[0].discount, concentration, int(counts.sum()), len(counts), 1, rng)
    return float(np.logaddexp(0, log_u[0]))


def posterior_measure(
    priors: Sequence[GibbsPrior],
    bases: Sequence[Base],
    counts: ArrayLike,
    locations: ArrayLike,
    u: float | None,
    truncation: Truncation,
    seed: Seed,
) -> Measure:
    """A Gamma(n − a, 1+u) jump at each cluster, plus each source with its Lévy density tilted by e^(−ut)."""
    rng = generator(seed)
    counts, locations = observed(counts, locations)
    growth = _draw_growth(priors, counts, rng) if u is None else math.log1p(real("u", u, "[0, inf)"))
    parts = [
        place(draw_jumps(prior.discount, math.log(prior.concentration), truncation, rng, growth), base, rng)
        for prior, base in zip(priors, bases, strict=True)
    ]
    if len(counts):
        sources = rng.multinomial(1, origins(priors, bases, counts, locations, growth)).argmax(axis=1)
        discounts = np.array([prior.discount for prior in priors])[sources]
        parts.insert(0, atoms(log_gamma_draws(counts - discounts, rng) - growth, locations, rng))
    return Measure.superpose(*parts)
