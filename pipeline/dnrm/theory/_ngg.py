"""The normalized generalised gamma process."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

from dnrm.errors import InputError
from nrm_kernels.theory.latent_mass import fill_log_t, integrals
from nrm_kernels.theory.urn import ngg_openings

from . import _integrals
from ._bases import Base
from ._checks import (
    Floats,
    Integers,
    Seed,
    draws_and_clusters,
    generator,
    real,
    reals,
    sizes,
    together,
    whole,
    wholes,
)
from ._jumps import Jumps, Truncation, draw_jumps
from ._measure import Measure, rounds
from ._partitions import log_cluster_weights, log_size_weights
from ._pitman_yor import PitmanYor
from ._posterior import posterior_measure
from ._prior import GibbsPrior


@dataclass(frozen=True, init=False, repr=False)
class NGG(GibbsPrior):
    """The normalized generalised gamma process, with Lévy density M·a·t^(−1−a)·e^(−t)/Γ(1−a).

    Parameters
    ----------
    discount : float
        a, in [0, 1). The number of clusters grows as n^a.
    mass : float, optional
        M, above 0.
    concentration : float, optional
        M·a, in place of `mass`. With `discount=0` this is the Dirichlet process, whose `mass` is infinite.

    Examples
    --------
    >>> ngg = NGG(discount=0.3, mass=2)
    >>> ngg.predictive([3, 1, 1]).round(4)
    array([0.4848, 0.1257, 0.1257, 0.2639])
    >>> print(ngg.expected_clusters(10).round(4))
    3.7224
    """

    discount: float
    mass: float
    concentration: float

    def __init__(self, discount: float, mass: float | None = None, *, concentration: float | None = None) -> None:
        a = real("discount", discount, "[0, 1)")
        if mass is None and concentration is not None:
            concentration = real("concentration", concentration, "(0, inf)")
            mass = concentration / a if a else math.inf
        elif mass is None or concentration is not None:
            raise InputError("give exactly one of mass and concentration (mass × discount)")
        elif a == 0:
            raise InputError("discount must be in (0, 1) when mass is given; for discount 0, give concentration")
        elif np.ndim(mass) == 0 and mass == 0:
            raise InputError("mass must be in (0, inf); got 0. That limit is NGG.stable(discount)")
        else:
            mass = real("mass", mass, "(0, inf)")
            concentration = real("mass × discount", mass * a, "(0, inf)")
        for name, value in (("discount", a), ("mass", mass), ("concentration", concentration)):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        size = f"mass={self.mass!r}" if self.discount else f"concentration={self.concentration!r}"
        return f"NGG(discount={self.discount!r}, {size})"

    # Special cases and other parameterisations

    @classmethod
    def dirichlet(cls, concentration: float) -> "NGG":
        """The Dirichlet process.

        Parameters
        ----------
        concentration
            Above 0.

        Examples
        --------
        >>> NGG.dirichlet(5)
        NGG(discount=0.0, concentration=5.0)
        """
        return cls(0.0, concentration=concentration)

    @classmethod
    def inverse_gaussian(cls, mass: float) -> "NGG":
        """The normalized inverse Gaussian process.

        Parameters
        ----------
        mass
            M, above 0.

        Examples
        --------
        >>> NGG.inverse_gaussian(2)
        NGG(discount=0.5, mass=2.0)
        """
        return cls(0.5, mass)

    @staticmethod
    def stable(discount: float) -> PitmanYor:
        """The normalized stable process: the limit of mass 0, which is Pitman–Yor with concentration 0.

        Parameters
        ----------
        discount
            a, in (0, 1).

        Examples
        --------
        >>> NGG.stable(0.5)
        PitmanYor(discount=0.5, concentration=0.0)
        """
        return PitmanYor(real("discount", discount, "(0, 1)"), 0.0)

    @classmethod
    def from_unscaled(cls, discount: float, *, intensity: float = 1.0, rate: float = 1.0) -> "NGG":
        """The NGG that normalizes the Lévy density intensity·t^(−1−a)·e^(−rate·t).

        Parameters
        ----------
        discount
            a, in [0, 1).
        intensity, rate
            Both above 0.

        Examples
        --------
        >>> round(NGG.from_unscaled(0.5, intensity=1, rate=4).mass, 3)
        7.09
        """
        a = real("discount", discount, "[0, 1)")
        scale = real("intensity", intensity, "(0, inf)") * real("rate", rate, "(0, inf)") ** a
        return cls(a, concentration=scale * math.gamma(1 - a))

    @classmethod
    def from_expected_clusters(cls, clusters: float, *, n: int, discount: float) -> "NGG":
        """The NGG whose mass gives `clusters` clusters in n draws on average.

        No mass gives fewer than the stable process of that discount does.

        Parameters
        ----------
        clusters
            The mean number of clusters to aim at.
        n
            The number of draws.
        discount
            a, in [0, 1).

        Examples
        --------
        >>> round(NGG.from_expected_clusters(20, n=1000, discount=0.25).mass, 3)
        3.606
        """
        a, n = real("discount", discount, "[0, 1)"), whole("n", n, 2)
        fewest = float(cls.stable(a).expected_clusters(n)) if a else 1.0
        target = real(f"clusters, for n = {n} and discount {a},", clusters, f"({fewest:.12g}, {n})")

        def excess(log_concentration: float) -> float:
            return _integrals.expected_clusters(a, math.exp(log_concentration), n) - target

        low, high = -40.0, 2 * math.log(n) + 40
        if not excess(low) < 0 < excess(high):
            raise InputError(f"clusters must be in ({fewest:.12g}, {n}), and {target} is within rounding of an end")
        return cls(a, concentration=math.exp(optimize.brentq(excess, low, high, xtol=1e-13)))

    def tilted(self, u: float) -> "NGG":
        """The law of the normalized unoccupied part given U_N = u: the NGG of mass M·(1+u)^a.

        Parameters
        ----------
        u
            The latent mass U_N.

        Examples
        --------
        >>> NGG(discount=0.5, mass=2).tilted(3)
        NGG(discount=0.5, mass=4.0)
        """
        return NGG(self.discount, concentration=self.concentration * (1 + real("u", u, "[0, inf)")) ** self.discount)

    def draw_blocks(self, thresholds: ArrayLike, base: Base = None, *, seed: Seed = None) -> Iterator[Measure]:
        """Draw one measure in rounds: for each of the decreasing `thresholds`, yield it with the jumps above that.

        Each round keeps the atoms of the one before, so one may stop as soon as the remainder is small enough.

        Parameters
        ----------
        thresholds
            The level of each round.
        base, seed
            As in `draw`.

        Examples
        --------
        >>> coarse, fine = NGG(discount=0.3, mass=2).draw_blocks([0.1, 0.001], seed=0)
        >>> fine.remainder < coarse.remainder
        True
        """
        levels, rng = reals("thresholds", thresholds, "[1e-300, inf)"), generator(seed)
        if levels.ndim != 1 or (np.diff(levels) >= 0).any():
            raise InputError(f"thresholds must be a decreasing list; got {levels}")
        return rounds((self._draw_jumps(Truncation(threshold=level), rng) for level in levels), levels, base, rng)

    # Integrals of the Lévy density. Each includes the mass.

    def laplace_exponent(self, v: ArrayLike) -> Floats:
        """ψ(v) = −log E exp(−v·Z) = M·((1+v)^a − 1).

        Parameters
        ----------
        v
            At least 0.

        Examples
        --------
        >>> NGG(discount=0.5, mass=2).laplace_exponent([0, 3, 8])
        array([0., 2., 4.])
        """
        return self.concentration * _integrals.exponent(self.discount, np.log1p(reals("v", v, "[0, inf]")))

    def tail_mass(self, L: ArrayLike, tilt: ArrayLike = 0.0) -> Floats:
        """The expected number of jumps above L, under the Lévy density times e^(−tilt·t).

        Parameters
        ----------
        L
            The level, above 0.
        tilt
            At least 0.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).tail_mass([0.01, 1]).round(3)
        array([4.16 , 0.089])
        """
        level, tilt = together(L=reals("L", L, "(0, inf]"), tilt=reals("tilt", tilt, "[0, inf)"))
        return self.concentration * _integrals.tail(self.discount, level, tilt)

    def truncated_laplace_exponent(self, L: ArrayLike, v: ArrayLike) -> Floats:
        """The Laplace exponent at v of the sum of the jumps below L.

        Parameters
        ----------
        L
            The level, above 0.
        v
            At least 0.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).truncated_laplace_exponent([0.1, 1], 3).round(3)
        array([0.358, 0.944])
        """
        level, v = together(L=reals("L", L, "(0, inf]"), v=reals("v", v, "[0, inf)"))
        return self.concentration * _integrals.truncated_exponent(self.discount, level, v)

    # Partitions

    def log_t(self, n: ArrayLike, k: ArrayLike) -> Floats:
        """log T(n, k), where T is the integral over t > M of (1 − (M/t)^(1/a))^(n−1)·t^(k−1)·e^(−t).

        Parameters
        ----------
        n, k
            The number of draws, and of clusters among them.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).log_t(10, [1, 5]).round(3)
        array([-4.017,  2.503])
        """
        if not self.discount:
            raise InputError("T needs a discount in (0, 1); for the Dirichlet process use log_eppf")
        n, k = together(n=wholes("n", n, 1), k=wholes("k", k, 1))
        log_integral = _integrals.log_normalizer(self.discount, self.concentration, n, k)
        return math.log(self.discount) + k * math.log(self.mass) - self.mass + log_integral

    def log_t_table(self, n: int, k: int | None = None) -> Floats:
        """`table[i, j]` = log T(i, j) for i ≤ n and j ≤ k (by default n); NaN unless 1 ≤ j ≤ i.

        Parameters
        ----------
        n, k
            The largest number of draws, and of clusters.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).log_t_table(10, 5)[10, [1, 5]].round(3)
        array([-4.017,  2.503])
        """
        n = whole("n", n, 1)
        k = n if k is None else whole("k", k, 1, n)
        table = np.full((n + 1, k + 1), np.nan)
        table[n, 1:] = self.log_t(n, np.arange(1, k + 1))
        table[k:, k] = self.log_t(np.arange(k, n + 1), k)
        fill_log_t(table, self.discount)
        return table

    def log_eppf(self, counts: ArrayLike, *, u: float | None = None) -> float:
        """The log-probability of one partition whose clusters have sizes `counts`.

        Parameters
        ----------
        counts
            The sizes of the clusters.
        u
            The latent mass U_N. By default it is integrated out.

        Examples
        --------
        >>> round(NGG(discount=0.3, mass=2).log_eppf([3, 1, 1]), 3)
        -3.884
        """
        counts, log_rate = sizes(counts), self._log_opening_rate(0.0 if u is None else u)
        n, k = int(counts.sum()), len(counts)
        if not n:
            return 0.0
        if u is None:
            log_weight = float(self._log_gibbs_weight(n, np.asarray(k, float)))
        else:
            log_weight = k * log_rate - special.logsumexp(log_cluster_weights(n, self.discount, lambda j: j * log_rate))
        return float(log_weight + log_size_weights(self.discount, counts))

    def predictive(self, counts: ArrayLike, *, u: float | None = None) -> Floats:
        """Where a further draw goes: one probability per cluster, then that of a new cluster.

        Parameters
        ----------
        counts
            The sizes of the clusters.
        u
            U_N, the latent mass of the N draws in `counts`. By default it is integrated out. See also `gibbs_weights`.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).predictive([3, 1]).round(3)
        array([0.574, 0.149, 0.277])
        """
        counts, log_rate = sizes(counts), self._log_opening_rate(0.0 if u is None else u)
        a, n, k = self.discount, float(counts.sum()), float(len(counts))
        if not n:
            return np.ones(1)
        if u is None:
            _, old, new = integrals(n, k, a, self.concentration)
        else:
            old, new = _integrals.race(a, log_rate, n - k * a)
            old /= n - k * a
        weights = np.append((counts - a) * old, new)
        return weights / weights.sum()

    def gibbs_weights(self, counts: ArrayLike, u: float) -> Floats:
        """As `predictive`, where u is the latent mass of a sample that includes the item being placed.

        Parameters
        ----------
        counts
            The sizes of the clusters, without the item.
        u
            The latent mass U_N.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).gibbs_weights([3, 1], u=2).round(3)
        array([0.638, 0.165, 0.197])
        """
        return special.softmax(np.append(np.log(sizes(counts) - self.discount), self._log_opening_rate(u)))

    def expected_clusters(self, n: ArrayLike) -> Floats:
        """The prior mean of the number of clusters in n draws.

        Parameters
        ----------
        n
            The number of draws.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).expected_clusters([10, 1000]).round(1)
        array([ 3.7, 20.7])
        """
        each = np.vectorize(_integrals.expected_clusters, otypes=[float])
        return each(self.discount, self.concentration, wholes("n", n, 0))[()]

    def cluster_growth(self) -> float:
        """The mean of the limit of K_n/n^a. For the Dirichlet process, the limit of K_n/log n.

        Examples
        --------
        >>> round(NGG(discount=0.3, mass=2).cluster_growth(), 3)
        2.859
        """
        return _integrals.cluster_growth(self.discount, self.concentration) if self.discount else self.concentration

    # The latent mass U_N and the posterior measure

    def latent_mass_logpdf(self, u: ArrayLike, n: ArrayLike, k: ArrayLike) -> Floats:
        """The log-density of U_N at u, given n draws in k clusters.

        Parameters
        ----------
        u
            The latent mass U_N.
        n, k
            The number of draws, and of clusters among them.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).latent_mass_logpdf([1, 10], n=10, k=3).round(3)
        array([-6.978, -3.412])
        """
        u, (n, k) = reals("u", u, "[0, inf)"), draws_and_clusters(n, k)
        together(u=u, n=n)
        parameters = self.discount, self.concentration
        return _integrals.log_integrand(*parameters, u, n, k) - _integrals.log_normalizer(*parameters, n, k)

    def draw_latent_mass(
        self, n: int, k: int, *, size: int | None = None, log: bool = False, seed: Seed = None
    ) -> Floats:
        """Exact, independent draws of U_N given n draws in k clusters.

        Parameters
        ----------
        n, k
            The number of draws, and of clusters among them.
        size
            How many values to draw. By default the result is one number.
        log
            Whether to return log U_N, which cannot overflow.
        seed
            An integer or a NumPy generator, for draws that repeat.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).draw_latent_mass(10, 3, size=4, seed=0).shape
        (4,)
        """
        n = whole("n", n, 1)
        k, count = whole("k", k, 1, n), 1 if size is None else whole("size", size, 0)
        logs = _integrals.draw_log(self.discount, self.concentration, n, k, count, generator(seed))
        if not log and (logs > 709).any():
            raise InputError(f"U_N is about exp({logs.max():.0f}), too large for a float; pass log=True")
        draws = logs if log else np.exp(logs)
        return draws[0] if size is None else draws

    def draw_posterior(
        self,
        counts: ArrayLike,
        locations: ArrayLike,
        *,
        base: Base = None,
        u: float | None = None,
        n_atoms: int | None = None,
        threshold: float | None = None,
        seed: Seed = None,
    ) -> Measure:
        """Draw the unnormalized measure given clusters of sizes `counts` at `locations`.

        Parameters
        ----------
        counts, locations
            The sizes of the clusters, and where they lie. Their atoms come first, in order.
        u
            The latent mass U_N. By default it is drawn.
        base, n_atoms, threshold, seed
            As in `draw`. They apply to the unoccupied atoms.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).draw_posterior([3, 1], [0.25, 0.75], seed=0).locations[:2]
        array([0.25, 0.75])
        """
        return posterior_measure([self], [base], counts, locations, u, Truncation.of(n_atoms, threshold), seed)

    # Moments under the operators

    def tie_probability(self) -> float:
        """The chance that two draws hit the same jump.

        Examples
        --------
        >>> round(NGG(discount=0.3, mass=2).tie_probability(), 4)
        0.408
        """
        return _integrals.nested_tie(self.discount, self.concentration, self.concentration)

    def cov_superposition(self, other_mass: ArrayLike, p: ArrayLike) -> Floats:
        """Cov(μ(B), (μ ⊕ ν)(B)) for H(B) = p, where ν is independent with the same discount and base.

        Parameters
        ----------
        other_mass
            The mass of ν or, for a Dirichlet process, its concentration.
        p
            The base probability H(B) of the set.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).cov_superposition([0, 2], p=0.5).round(4)
        array([0.102 , 0.0551])
        """
        other, p = together(other_mass=reals("other_mass", other_mass, "[0, inf)"), p=self.mean(p))
        return self.cov_overlap(0.0, other, p)

    def cov_overlap(self, first_mass: ArrayLike, second_mass: ArrayLike, p: ArrayLike) -> Floats:
        """Cov((μ ⊕ ν₁)(B), (μ ⊕ ν₂)(B)), where ν₁ and ν₂ are independent and each as ν in `cov_superposition`.

        Parameters
        ----------
        first_mass, second_mass
            The masses of ν₁ and ν₂.
        p
            The base probability H(B) of the set.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).cov_overlap([0, 2], 2, p=0.5).round(4)
        array([0.0551, 0.0332])
        """
        first, second = reals("first_mass", first_mass, "[0, inf)"), reals("second_mass", second_mass, "[0, inf)")
        p, unit = self.mean(p), self.discount or 1.0
        together(first_mass=first, second_mass=second, p=p)
        tie = np.vectorize(functools.cache(_integrals.overlapping_tie), otypes=[float])
        return p * (1 - p) * tie(self.discount, self.concentration, first * unit, second * unit)

    def cov_subsampling(self, q: ArrayLike, p: ArrayLike) -> Floats:
        """Cov(μ(B), (S^q μ)(B)) for H(B) = p.

        For a rate that varies by location, give its mean q = ∫ q dH, and p = ∫_B q dH / ∫ q dH.

        Parameters
        ----------
        q
            The chance that a jump is kept.
        p
            The base probability H(B) of the set.

        Examples
        --------
        >>> NGG(discount=0.3, mass=2).cov_subsampling([0.5, 1], p=0.5).round(4)
        array([0.07 , 0.102])
        """
        q, p = reals("q", q, "(0, 1]"), self.mean(p)
        together(q=q, p=p)
        tie = np.vectorize(_integrals.nested_tie, otypes=[float])
        return p * (1 - p) * tie(self.discount, q * self.concentration, self.concentration)

    def _log_opening_rate(self, u: float) -> float:
        return math.log(self.concentration) + self.discount * math.log1p(real("u", u, "[0, inf)"))

    def _log_gibbs_weight(self, n: int, k: Floats) -> Floats:
        log_integral = _integrals.log_normalizer(self.discount, self.concentration, n, k)
        return k * math.log(self.concentration) + log_integral - math.lgamma(n)

    def _draw_openings(self, n: int, counts: Integers, rng: np.random.Generator) -> NDArray[np.bool_]:
        seen, k = int(counts.sum()), len(counts)
        growth = float(np.logaddexp(0, self.draw_latent_mass(seen, k, log=True, seed=rng))) if seen else 0.0
        waits = rng.standard_exponential((n, 2))
        return ngg_openings(waits, seen, k, growth, self.discount, math.log(self.concentration))

    def _draw_jumps(self, truncation: Truncation, rng: np.random.Generator) -> Jumps:
        return draw_jumps(self.discount, math.log(self.concentration), truncation, rng)
