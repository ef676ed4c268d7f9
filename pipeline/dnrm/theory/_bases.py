"""Where atoms lie: base distributions, and the smooth mass of the jumps that are too small to list."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dnrm.errors import InputError

from ._checks import Floats, per_location

# One way to draw from, and to evaluate, whatever is given as a base distribution.

Locations: TypeAlias = NDArray[Any]  # of any type that the base draws


class _Frozen(Protocol):
    """A SciPy distribution of the classic interface."""

    def rvs(self, *args: Any, **keywords: Any) -> object: ...


class _Sampled(Protocol):
    """A SciPy distribution of the newer interface, or a drawn Measure."""

    def sample(self, *args: Any, **keywords: Any) -> object: ...


# None stands for Uniform(0, 1). A function is called as `base(n, rng)`.
Base: TypeAlias = _Frozen | _Sampled | Callable[[int, np.random.Generator], ArrayLike] | None


def check_base(base: Any) -> None:
    if not (base is None or hasattr(base, "rvs") or hasattr(base, "sample") or callable(base)):
        raise InputError(f"base must be a SciPy distribution, a drawn Measure or a function (n, rng); got {base!r:.60}")
    if getattr(base, "numargs", 0):
        raise InputError(f"base lacks its shape parameters; write scipy.stats.{base.name}({base.shapes})")


def _rvs(base: _Frozen, size: int, rng: np.random.Generator) -> Any:
    if type(base).__name__ == "random_correlation_frozen":  # the one SciPy distribution that takes no size
        return [base.rvs(random_state=rng) for _ in range(size)]
    return base.rvs(size=size, random_state=rng)


def draw_locations(base: Any, n: int, rng: np.random.Generator) -> Locations:
    """n independent locations along the first axis."""
    check_base(base)
    size = max(n, 2)  # SciPy's multivariate distributions drop the axis of a single draw
    if base is None:
        drawn = rng.random(size)
    elif hasattr(base, "rvs"):
        drawn = _rvs(base, size, rng)
    elif hasattr(base, "resample"):
        drawn = base.resample(size, seed=rng).T
        drawn = drawn[:, 0] if base.d == 1 else drawn
    elif hasattr(base, "log_jumps"):
        drawn = base.sample(size, seed=rng)
    elif hasattr(base, "sample"):
        drawn = base.sample(size, rng=rng)
    else:
        drawn = base(size, rng)
    locations = np.stack(drawn, axis=-1) if isinstance(drawn, tuple) else np.asarray(drawn)
    if locations.shape[:1] != (size,):
        raise InputError(f"base must give one location per row; asked for {size}, it gave shape {locations.shape}")
    return locations[:n]


def spread_locations(base: Base, n: int, rng: np.random.Generator) -> Locations:
    """n locations to average over: evenly spaced quantiles if the base has them, and otherwise independent draws."""
    levels = (np.arange(n) + 0.5) / n
    if base is None:
        return levels
    if quantile := getattr(base, "ppf", None) or getattr(base, "icdf", None):
        kind = draw_locations(base, 1, rng).dtype  # a discrete law draws integers, but its quantiles are floats
        return quantile(levels).astype(kind)
    return draw_locations(base, n, rng)


def log_density(base: Base, locations: Locations) -> tuple[Floats, NDArray[np.bool_]]:
    """The log-density at each location, and whether that is the probability of an atom."""
    if base is None:
        return np.where((locations >= 0) & (locations <= 1), 0.0, -np.inf), np.zeros(len(locations), bool)
    if not (hasattr(base, "logpdf") or hasattr(base, "logpmf")):
        raise InputError("sources with different bases need bases with a logpdf or logpmf, such as SciPy's")

    def evaluate(method: str) -> Floats:
        if not hasattr(base, method):
            return np.full(len(locations), -np.inf)
        return np.array([getattr(base, method)(location) for location in locations], float).reshape(len(locations))

    log_mass = evaluate("logpmf")
    is_atom = log_mass > -np.inf
    return np.where(is_atom, log_mass, evaluate("logpdf")), is_atom


def join(parts: list[Locations]) -> Locations:
    shapes = {part.shape[1:] for part in parts}
    if len(shapes) > 1:
        raise InputError(f"measures must share one space, but their locations have shapes {sorted(shapes)}")
    return np.concatenate(parts)


Move: TypeAlias = Callable[[Locations, np.random.Generator], ArrayLike]
Rate: TypeAlias = Callable[[Locations], ArrayLike]

PROBES = 4096  # locations drawn to average a function over the remainder


def rates_at(q: Rate, locations: Locations) -> Floats:
    return per_location("q", q, locations, "[0, 1]")


def proposals_for(n: int) -> int:
    """The size of a weighted batch from which n locations are resampled."""
    return max(25 * PROBES, 10 * n)


def moved(move: Move, locations: Locations, rng: np.random.Generator) -> Locations:
    # A copy, since a move that works in place must not disturb the measure it came from.
    after = np.asarray(move(locations.copy(), rng))
    if after.shape[:1] != (len(locations),):
        raise InputError(f"move must give one location per row; for {len(locations)} it gave shape {after.shape}")
    return after


@dataclass(frozen=True)
class _Thinning:
    q: Rate


@dataclass(frozen=True, eq=False)
class Remainder:
    """The unlisted jumps of one source, and the moves and thinnings by location that they have been through."""

    log_mean: float
    log_variance: float
    base: Base
    steps: tuple[Move | _Thinning, ...] = ()
    acceptance: float = 1.0  # the share of draws from the base that the steps let through

    def subsample(self, q: float | Rate, rng: np.random.Generator) -> "Remainder | None":
        if not callable(q):
            return self._scaled(q) if q else None
        rates = rates_at(q, self.draw(PROBES, rng))
        if not (mean := float(rates.mean())):
            return None
        kept = self._scaled(mean)
        with np.errstate(divide="ignore"):
            log_error = 2 * self.log_mean + np.log(rates.var() / PROBES)
        return replace(
            kept,
            log_variance=np.logaddexp(kept.log_variance, log_error),
            steps=(*self.steps, _Thinning(q)),
            acceptance=self.acceptance * mean,
        )

    def _scaled(self, q: float) -> "Remainder":
        return replace(self, log_mean=self.log_mean + math.log(q), log_variance=self.log_variance + math.log(q))

    def transition(self, move: Move) -> "Remainder":
        return replace(self, steps=(*self.steps, move))

    def draw(self, n: int, rng: np.random.Generator) -> Locations:
        """n locations. Thinnings are applied by rejection; where few pass, by weighting a large batch."""
        if self.acceptance < 0.01:
            return self._resample(n, rng)
        blocks: list[Locations] = []
        while (missing := n - sum(map(len, blocks))) > 0 or not blocks:
            locations, chances = self._propose(math.ceil(missing / self.acceptance), rng)
            blocks.append(locations if chances is None else locations[rng.random(len(chances)) < chances])
        return np.concatenate(blocks)[:n]

    def _resample(self, n: int, rng: np.random.Generator) -> Locations:
        # Rejection costs 1/acceptance, which grows geometrically along a chain of thinnings.
        while True:
            locations, chances = self._propose(proposals_for(n), rng)
            if chances is not None and chances.any():
                return locations[rng.choice(len(chances), n, p=chances / chances.sum())]

    def _propose(self, n: int, rng: np.random.Generator) -> tuple[Locations, Floats | None]:
        locations, chances = draw_locations(self.base, n, rng), None
        for step in self.steps:
            if isinstance(step, _Thinning):
                chances = rates_at(step.q, locations) * (1.0 if chances is None else chances)
            else:
                locations = moved(step, locations, rng)
        return locations, chances


def merge(parts: Iterable[Remainder]) -> tuple[Remainder, ...]:
    """Add up parts whose locations have the same recipe."""
    merged: dict[tuple[int, ...], Remainder] = {}
    for part in parts:
        recipe = (id(part.base), *map(id, part.steps))
        if (same := merged.get(recipe)) is not None:
            part = replace(
                part,
                log_mean=np.logaddexp(part.log_mean, same.log_mean),
                log_variance=np.logaddexp(part.log_variance, same.log_variance),
            )
        merged[recipe] = part
    return tuple(merged.values())


def draw_from(parts: tuple[Remainder, ...], n: int, rng: np.random.Generator) -> Locations:
    """n ≥ 1 independent locations from the whole remainder."""
    if len(parts) == 1:
        return parts[0].draw(n, rng)
    log_means = np.array([part.log_mean for part in parts])
    shares = np.exp(log_means - log_means.max())
    counts = rng.multinomial(n, shares / shares.sum())
    return rng.permutation(join([part.draw(count, rng) for part, count in zip(parts, counts, strict=True) if count]))
