"""One way to draw from, and to evaluate, whatever is given as a base distribution."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dnrm.errors import InputError

from ._checks import Floats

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
