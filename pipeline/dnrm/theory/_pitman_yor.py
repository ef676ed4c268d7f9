"""The Pitman–Yor process and its case of concentration 0, the normalized stable process."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from nrm_kernels.theory.urn import pitman_yor_openings

from ._checks import Floats, Integers, real, sizes, wholes
from ._jumps import Jumps, Truncation, draw_jumps, draw_stable_jumps, log_gamma_draws
from ._partitions import log_size_weights
from ._prior import GibbsPrior


@dataclass(frozen=True)
class PitmanYor(GibbsPrior):
    """The Pitman–Yor process: for b > 0, an NGG whose mass is Gamma(b/a, 1).

    Parameters
    ----------
    discount : float
        a, in [0, 1).
    concentration : float
        b, above −a. At 0 this is the normalized stable process.

    Notes
    -----
    The operators see the unnormalized measure that `draw` returns. For b > 0 that is the mixed NGG,
    and for b = 0 the stable measure. For b < 0 it is the one for b + a, with one further
    Gamma(1 − a) jump that is always listed.

    Examples
    --------
    >>> PitmanYor(discount=0.5, concentration=1).predictive([2, 1])
    array([0.375, 0.125, 0.5  ])
    """

    discount: float
    concentration: float

    def __post_init__(self) -> None:
        a = real("discount", self.discount, "[0, 1)")
        object.__setattr__(self, "discount", a)
        object.__setattr__(self, "concentration", real("concentration", self.concentration, f"({0 - a}, inf)"))

    def log_eppf(self, counts: ArrayLike) -> float:
        """The log-probability of one partition whose clusters have sizes `counts`.

        Parameters
        ----------
        counts
            The sizes of the clusters.

        Examples
        --------
        >>> round(PitmanYor(discount=0.5, concentration=1).log_eppf([2, 1]), 3)
        -2.079
        """
        counts = sizes(counts)
        if not len(counts):
            return 0.0
        log_weight = self._log_gibbs_weight(int(counts.sum()), np.asarray(len(counts), float))
        return float(log_weight) + log_size_weights(self.discount, counts)

    def predictive(self, counts: ArrayLike) -> Floats:
        """Where the next draw goes: one probability per cluster, then that of a new cluster.

        Parameters
        ----------
        counts
            The sizes of the clusters.

        Examples
        --------
        >>> PitmanYor(discount=0.5, concentration=1).predictive([3])
        array([0.625, 0.375])
        """
        counts = sizes(counts)
        if not len(counts):
            return np.ones(1)
        a, b = self.discount, self.concentration
        return np.append(counts - a, b + len(counts) * a) / (b + counts.sum())

    def expected_clusters(self, n: ArrayLike) -> Floats:
        """The prior mean of the number of clusters in n draws.

        Parameters
        ----------
        n
            The number of draws.

        Examples
        --------
        >>> PitmanYor(discount=0.5, concentration=1).expected_clusters([10, 1000]).round(1)
        array([ 5.4, 69.4])
        """
        n = wholes("n", n, 0)
        a, b = self.discount, self.concentration
        # 1 + (b+a)·(Π_(0<i<n) (1 + a/(b+i)) − 1)/a. The product's log is a times a mean of digammas.
        nodes, weights = special.roots_sh_legendre(20)
        start, stop = b + 1, b + np.maximum(n, 1)
        digammas = special.digamma(stop[..., None] + 1 + a * nodes) - special.digamma(start + 1 + a * nodes)
        ends = (math.log1p(a / start) - np.log1p(a / stop)) / a if a else 1 / start - 1 / stop
        slope = digammas @ weights + ends
        return np.where(n > 0, 1 + (b + a) * slope * special.exprel(a * slope), 0.0)[()]

    def tie_probability(self) -> float:
        """The chance that two draws hit the same jump.

        Examples
        --------
        >>> PitmanYor(discount=0.5, concentration=1).tie_probability()
        0.25
        """
        return (1 - self.discount) / (1 + self.concentration)

    def _log_gibbs_weight(self, n: int, k: Floats) -> Floats:
        a, b = self.discount, self.concentration
        openings = (k - 1) * math.log(a) + _log_rising(b / a + 1, k - 1) if a else (k - 1) * math.log(b)
        return openings - _log_rising(b + 1, np.asarray(n - 1.0))

    def _draw_openings(self, n: int, counts: Integers, rng: np.random.Generator) -> NDArray[np.bool_]:
        return pitman_yor_openings(rng.random(n), int(counts.sum()), len(counts), self.discount, self.concentration)

    def _draw_jumps(self, truncation: Truncation, rng: np.random.Generator) -> Jumps:
        a, b = self.discount, self.concentration
        if b == 0:
            return draw_stable_jumps(a, truncation, rng)
        if b < 0:
            rest = PitmanYor(a, b + a)._draw_jumps(truncation, rng)
            return replace(rest, listed=-np.sort(-np.append(rest.listed, log_gamma_draws(1 - a, rng))))
        return draw_jumps(a, math.log(a) + float(log_gamma_draws(b / a, rng)) if a else math.log(b), truncation, rng)


def _log_rising(x: float, n: Floats) -> Floats:
    """log (x)_n. For large x a difference of log-gammas cancels, so Stirling's series is subtracted termwise."""
    if x < 1000:
        return special.gammaln(x + n) - special.gammaln(x)
    end = x + n
    return (x - 0.5) * np.log1p(n / x) + n * (np.log(end) - 1) + (1 / end - 1 / x) / 12 - (end**-3 - x**-3) / 360
