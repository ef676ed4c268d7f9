"""The extended gamma process: a gamma process whose jumps are divided by a function of their location."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dnrm.errors import InputError

from ._bases import PROBES, Base, Locations, Remainder, draw_locations, proposals_for, spread_locations
from ._checks import Floats, Seed, generator, per_location, real
from ._jumps import Truncation, draw_jumps
from ._measure import Measure, atoms
from ._prior import Law

_NODES = 2**16  # of an integral over the base


@dataclass(frozen=True)
class ExtendedGamma(Law):
    """The extended gamma process, with Lévy measure θ·t^(−1)·e^(−b(x)·t) dt H(dx).

    Parameters
    ----------
    concentration : float
        θ, above 0.
    tilt : callable
        b, which maps an array of locations to one positive, finite number each. Jumps are small where it is large.

    Notes
    -----
    Each jump is one of a gamma process, divided by the tilt at its location. In `draw`, `n_atoms` and `threshold`
    choose among the jumps before that division. If those below L are unlisted, the remainder's mean is
    θ·(1 − e^(−L))·∫ dH/b, so that integral must be finite. For `n_atoms`, L is about e^(−n_atoms/θ).

    Examples
    --------
    >>> process = ExtendedGamma(5, tilt=lambda x: 1 + 9 * x)
    >>> process.draw(n_atoms=50, seed=0).normalize().total
    1.0
    """

    concentration: float
    tilt: Callable[[Locations], ArrayLike]

    discount = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "concentration", real("concentration", self.concentration, "(0, inf)"))
        if not callable(self.tilt):
            raise InputError(f"tilt must be a function of the locations; got {self.tilt!r:.60}")

    def __repr__(self) -> str:
        return f"ExtendedGamma(concentration={self.concentration!r}, tilt={getattr(self.tilt, '__name__', 'b')})"

    def laplace_functional(
        self, function: Callable[[Locations], ArrayLike], base: Base = None, *, seed: Seed = None
    ) -> float:
        """E exp(−∫ f dμ) = exp(−θ·∫ log(1 + f/b) dH), for the unnormalized measure.

        The integral is a mean over 65,536 locations. If the base has quantiles they are evenly spaced ones, and the
        mean is off by at most the integrand's total variation over 131,072. Otherwise they are random, and its
        standard error is the integrand's standard deviation over 256.

        Parameters
        ----------
        function
            f, which maps an array of locations to one number each, at least 0.
        base, seed
            As in `draw`.

        Examples
        --------
        >>> round(ExtendedGamma(2, tilt=lambda x: 1 + x).laplace_functional(lambda x: 1 + x), 6)
        0.25
        """
        if not callable(function):
            raise InputError(f"function must be a function of the locations; got {function!r:.60}")
        locations = spread_locations(base, _NODES, generator(seed))
        values = per_location("function", function, locations, "[0, inf]")
        return math.exp(-self.concentration * np.log1p(values / self._tilt_at(locations)).mean())

    def _tilt_at(self, locations: Locations) -> Floats:
        return per_location("tilt", self.tilt, locations, "(0, inf)")

    def _draw_measure(self, base: Base, truncation: Truncation, rng: np.random.Generator) -> Measure:
        gamma = draw_jumps(0.0, math.log(self.concentration), truncation, rng)
        locations = draw_locations(base, len(gamma.listed), rng)
        log_jumps = gamma.listed - np.log(self._tilt_at(locations))
        order = np.argsort(-log_jumps)
        remainder = self._remainder(gamma.log_mean, gamma.log_variance, base, rng)
        return atoms(log_jumps[order], locations[order], rng, remainder)

    def _remainder(self, log_mean: float, log_variance: float, base: Base, rng: np.random.Generator) -> Remainder:
        """The gamma process's remainder, divided by the tilt. It lies on H/b."""

        def tilted_base(n: int, rng: np.random.Generator) -> Locations:
            locations = draw_locations(base, proposals_for(n), rng)
            tilts = self._tilt_at(locations)
            weights = tilts.min() / tilts
            return locations[rng.choice(len(weights), n, p=weights / weights.sum())]

        tilts = self._tilt_at(draw_locations(base, PROBES, rng))
        factors, log_scale = tilts.min() / tilts, -math.log(tilts.min())  # 1/b² itself may overflow
        with np.errstate(divide="ignore"):
            log_error = 2 * log_mean + np.log(factors.var() / PROBES)
        log_variance = np.logaddexp(log_variance + math.log(np.mean(factors**2)), log_error)
        return Remainder(log_mean + log_scale + math.log(factors.mean()), log_variance + 2 * log_scale, tilted_base)
