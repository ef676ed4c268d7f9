"""A drawn random measure and the three operators on it."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dnrm.errors import InputError

from ._bases import (
    PROBES,
    Base,
    Locations,
    Move,
    Rate,
    Remainder,
    draw_from,
    draw_locations,
    join,
    merge,
    moved,
    rates_at,
)
from ._checks import Floats, Integers, Seed, generator, real, reals, whole
from ._jumps import Jumps

Region: TypeAlias = tuple[float, float] | Callable[[Locations], ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Measure:
    """One draw of a random measure: its listed atoms, and a remainder for the infinitely many others.

    Get one from `NGG.draw`, `NGG.draw_posterior` or a network. Operators return a new measure.

    Attributes
    ----------
    log_jumps : ndarray
        Logs of the listed jumps, before any normalization.
    locations : ndarray
        One row per listed jump.
    ids : ndarray of int
        A label that follows each jump through the operators.
    is_normalized : bool
        Whether `weights`, `remainder` and `total` are divided by `normalizer`.

    Notes
    -----
    The listed atoms are exact. The sum of the others is replaced by its mean, with an error whose
    standard deviation is `remainder_sd`, and is spread over the base without ties.

    Examples
    --------
    >>> from dnrm.theory import NGG
    >>> measure = NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=0)
    >>> len(measure), measure.locations.shape
    (50, (50,))
    """

    log_jumps: Floats
    locations: Locations
    ids: Integers
    _remainders: tuple[Remainder, ...]
    _probe_seed: int
    is_normalized: bool = False

    def __len__(self) -> int:
        return len(self.log_jumps)

    def __repr__(self) -> str:
        kind = "normalized " if self.is_normalized else ""
        return f"<{kind}Measure: {len(self)} atoms, total {self.total:.4g}, remainder {self.remainder:.3g}>"

    @cached_property
    def _log_remainder(self) -> float:
        return _log_sum(np.array([part.log_mean for part in self._remainders]))

    @cached_property
    def log_normalizer(self) -> float:
        """log Z, which stays finite where Z underflows."""
        return float(np.logaddexp(_log_sum(self.log_jumps), self._log_remainder))

    @property
    def _log_scale(self) -> float:
        return self.log_normalizer if self.is_normalized else 0.0

    @property
    def normalizer(self) -> float:
        """Z, the sum of all jumps. A normalized measure keeps it, because superposition weighs by it."""
        return float(np.exp(self.log_normalizer))

    @property
    def jumps(self) -> Floats:
        """The listed jumps, before any normalization."""
        return np.exp(self.log_jumps)

    @property
    def weights(self) -> Floats:
        """The mass of each listed atom: its jump, divided by Z once normalized."""
        return np.exp(self.log_jumps - self._log_scale)

    @property
    def remainder(self) -> float:
        """The mass of the unlisted atoms, on the scale of `weights`."""
        return float(np.exp(self._log_remainder - self._log_scale))

    @property
    def remainder_sd(self) -> float:
        """The standard deviation of the error in `remainder`, for independent operands."""
        return float(np.exp(_log_sum(np.array([part.log_variance for part in self._remainders])) / 2 - self._log_scale))

    @property
    def total(self) -> float:
        """`weights.sum() + remainder`: Z, or 1 once normalized."""
        return 1.0 if self.is_normalized else self.normalizer

    def normalize(self) -> "Measure":
        """The probability measure with the same atoms.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> measure = NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=0)
        >>> measure.normalize().total
        1.0
        """
        if not len(self) and not self._remainders:
            raise InputError("the measure is zero and cannot be normalized; subsample with a rate q above 0")
        return replace(self, is_normalized=True)

    def integrate(self, function: Callable[[Locations], ArrayLike]) -> float:
        """The integral of `function`, which maps an array of locations to one number each.

        Over the remainder it is averaged at 4,096 fixed random locations, which adds a standard
        error of `remainder`/64 times the function's standard deviation.

        Parameters
        ----------
        function
            The integrand.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> measure = NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=0)
        >>> mean_location = measure.normalize().integrate(lambda x: x)
        """

        def values(locations: Locations) -> Floats:
            found = reals("each value of the function", function(locations), "[-inf, inf]")
            if found.shape != (len(locations),):
                raise InputError(f"the function must give one number per location; got shape {found.shape}")
            return found

        listed = float(self.weights @ values(self.locations)) if len(self) else 0.0
        return listed + (self.remainder * float(values(self._probes).mean()) if self.remainder else 0.0)

    @cached_property
    def _probes(self) -> Locations:
        return draw_from(self._remainders, PROBES, np.random.default_rng(self._probe_seed))

    def mass_of(self, region: Region) -> float:
        """The measure of a set.

        Parameters
        ----------
        region
            An interval `(low, high]`, or a function that is true of the locations in the set.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> measure = NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=0)
        >>> round(measure.normalize().mass_of((0, 1)), 9)
        1.0
        """
        if callable(region):
            return self.integrate(region)
        bounds = reals("region", region, "[-inf, inf]")
        if bounds.shape != (2,) or bounds[0] > bounds[1] or self.locations.ndim != 1:
            raise InputError("region must be a function of the locations, or (low, high) if they are numbers")
        return self.integrate(lambda x: (x > bounds[0]) & (x <= bounds[1]))

    def sample_atoms(self, n: int, *, seed: Seed = None) -> Integers:
        """Draw n positions in `locations` by weight; −1 stands for an unlisted atom.

        Parameters
        ----------
        n
            The number of draws.
        seed
            An integer or a NumPy generator, for draws that repeat.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> measure = NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=0)
        >>> positions = measure.sample_atoms(10, seed=1)
        """
        cumulative = self.normalize().weights.cumsum()
        points = generator(seed).random(whole("n", n, 0))
        positions = cumulative.searchsorted(points, side="right")
        positions[positions == len(self)] = -1 if self._remainders else len(self) - 1
        return positions

    def sample(self, n: int, *, seed: Seed = None) -> Locations:
        """Draw n locations from the normalized measure. Each draw from the remainder is a fresh location.

        Parameters
        ----------
        n
            The number of draws.
        seed
            An integer or a NumPy generator, for draws that repeat.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> measure = NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=0)
        >>> measure.sample(10, seed=1).shape
        (10,)
        """
        rng = generator(seed)
        positions = self.sample_atoms(n, seed=rng)
        unlisted = positions < 0
        if not (count := int(unlisted.sum())):
            return self.locations[positions]
        positions[unlisted] = len(self) + np.arange(count)
        return join([self.locations, draw_from(self._remainders, count, rng)])[positions]

    def subsample(self, q: float | Rate, *, seed: Seed = None) -> "Measure":
        """Keep each jump with probability q.

        Every jump has its own coin, even where two share a location. A normalized measure is renormalized.

        Parameters
        ----------
        q
            The chance that a jump is kept, or a function that gives it for an array of locations.
        seed
            An integer or a NumPy generator, for draws that repeat.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> measure = NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=0)
        >>> set(measure.subsample(0.5, seed=1).ids) < set(measure.ids)
        True
        """
        rng, q = generator(seed), check_rate(q)
        kept = rng.random(len(self)) < (rates_at(q, self.locations) if callable(q) else q)
        remainders = tuple(filter(None, (part.subsample(q, rng) for part in self._remainders)))
        thinned = Measure(self.log_jumps[kept], self.locations[kept], self.ids[kept], remainders, self._probe_seed)
        return thinned.normalize() if self.is_normalized else thinned

    def transition(self, move: Move, *, seed: Seed = None) -> "Measure":
        """Move every atom, each independently of the others.

        Parameters
        ----------
        move
            A function `move(locations, rng)` that returns the new locations.
        seed
            An integer or a NumPy generator, for draws that repeat.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> measure = NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=0)
        >>> jittered = measure.transition(lambda x, rng: rng.normal(x, 0.1), seed=1)
        """
        locations = moved(check_move(move), self.locations, generator(seed))
        return replace(self, locations=locations, _remainders=tuple(part.transition(move) for part in self._remainders))

    def superpose(self, *others: "Measure") -> "Measure":
        """Add measures; `+` does the same. Normalized ones are mixed in proportion to their `normalizer`.

        Parameters
        ----------
        others
            The measures to add.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> first, second = (NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=seed) for seed in (0, 1))
        >>> len(first.superpose(second))
        100
        """
        parts = (self, *others)
        if not all(isinstance(part, Measure) and part.is_normalized == self.is_normalized for part in parts):
            raise InputError("superpose takes drawn measures that are all normalized or all unnormalized")
        return Measure(
            np.concatenate([part.log_jumps for part in parts]),
            join([part.locations for part in parts]),
            np.concatenate([part.ids for part in parts]),
            merge(remainder for part in parts for remainder in part._remainders),
            self._probe_seed,
            self.is_normalized,
        )

    def __add__(self, other: "Measure") -> "Measure":
        return self.superpose(other)


def _log_sum(logs: Floats) -> float:
    top = logs.max(initial=-np.inf)
    return top + math.log(np.exp(logs - top).sum()) if top > -np.inf else -math.inf


def check_rate(q: float | Rate) -> float | Rate:
    return q if callable(q) else real("q", q, "[0, 1]")


def check_move(move: Move) -> Move:
    if not callable(move):
        raise InputError(f"move must be a function (locations, rng) that returns new locations; got {move!r:.60}")
    return move


def atoms(log_jumps: Floats, locations: Locations, rng: np.random.Generator, *remainders: Remainder) -> Measure:
    """A measure of new atoms. Their ids start at a random point, so that separate draws do not collide."""
    first = int(rng.integers(2**62))
    return Measure(log_jumps, locations, first + np.arange(len(log_jumps)), remainders, first)


def place(jumps: Jumps, base: Base, rng: np.random.Generator) -> Measure:
    """Give each jump an independent location from `base`."""
    locations = draw_locations(base, len(jumps.listed), rng)
    return atoms(jumps.listed, locations, rng, Remainder(jumps.log_mean, jumps.log_variance, base))


def rounds(draws: Iterable[Jumps], levels: Floats, base: Base, rng: np.random.Generator) -> Iterator[Measure]:
    """Extend one measure level by level. Disjoint ranges of jumps are independent, so each draw lends its own."""
    listed: list[Measure] = []
    log_ceiling = math.inf
    for jumps, level in zip(draws, levels, strict=True):
        block = place(replace(jumps, listed=jumps.listed[jumps.listed <= log_ceiling]), base, rng)
        measure = Measure.superpose(*listed, block)
        yield measure
        listed, log_ceiling = [replace(measure, _remainders=())], math.log(level)
