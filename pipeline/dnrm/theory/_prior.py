"""What every law of a random measure offers, and what the NGG and the Pitman–Yor process add to that."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._bases import Base
from ._checks import Floats, Integers, Seed, generator, location_covariance, reals, sizes, whole
from ._jumps import Jumps, Truncation
from ._measure import Measure, place
from ._partitions import label_draws, log_cluster_weights


class Law(ABC):
    """The law of a random measure, apart from its base H."""

    discount: float
    concentration: float

    @abstractmethod
    def _draw_measure(self, base: Base, truncation: Truncation, rng: np.random.Generator) -> Measure: ...

    def draw(
        self, base: Base = None, *, n_atoms: int | None = None, threshold: float | None = None, seed: Seed = None
    ) -> Measure:
        """Draw an unnormalized measure, with its jumps in decreasing order.

        Parameters
        ----------
        base : SciPy distribution, Measure or callable, optional
            The law of the locations; a function is called as `base(n, rng)`. Uniform(0, 1) by default.
        n_atoms : int, default 1000
            List this many of the largest jumps (Ferguson–Klass).
        threshold : float, optional
            List every jump above this instead. For an `ExtendedGamma`, both go by the jump times its tilt.
        seed : int or numpy.random.Generator, optional

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> len(NGG(discount=0.3, mass=2).draw(n_atoms=50, seed=0))
        50
        """
        return draw_measure(self, base, Truncation.of(n_atoms, threshold), generator(seed))


class GibbsPrior(Law):
    """A Gibbs-type law of a random probability measure μ, apart from its base H."""

    @abstractmethod
    def _draw_jumps(self, truncation: Truncation, rng: np.random.Generator) -> Jumps: ...

    @abstractmethod
    def _draw_openings(self, n: int, counts: Integers, rng: np.random.Generator) -> NDArray[np.bool_]: ...

    @abstractmethod
    def _log_gibbs_weight(self, n: int, k: Floats) -> Floats:
        """log V(n, k), where a partition has probability V(n, k)·Π (1−a)_(size−1)."""

    @abstractmethod
    def tie_probability(self) -> float:
        """The chance that two draws hit the same jump.

        Examples
        --------
        >>> from dnrm.theory import PitmanYor
        >>> PitmanYor(discount=0.5, concentration=1).tie_probability()
        0.25
        """

    def _draw_measure(self, base: Base, truncation: Truncation, rng: np.random.Generator) -> Measure:
        return place(self._draw_jumps(truncation, rng), base, rng)

    def urn(self, n: int, *, counts: ArrayLike = (), seed: Seed = None) -> Integers:
        """Cluster labels of n draws from the generalised Blackwell–MacQueen urn: exact, in time linear in n.

        Clusters are numbered in order of appearance, after those of sizes `counts` if any were drawn already.

        Parameters
        ----------
        n
            The number of draws.
        counts
            The sizes of the clusters of any earlier draws.
        seed
            An integer or a NumPy generator, for draws that repeat.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> labels = NGG(discount=0.3, mass=2).urn(100, seed=0)
        >>> sizes = np.bincount(labels)
        """
        rng, counts = generator(seed), sizes(counts)
        return label_draws(self._draw_openings(whole("n", n, 0), counts, rng), counts, self.discount, rng)

    def clusters_logpmf(self, n: int) -> Floats:
        """The log prior distribution of the number of clusters K in n draws: entry i is log P(K = i + 1).

        Parameters
        ----------
        n
            The number of draws.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> NGG(discount=0.3, mass=2).clusters_logpmf(3).round(3)
        array([-1.393, -0.737, -1.299])
        """
        n = whole("n", n, 1)
        return log_cluster_weights(n, self.discount, lambda k: self._log_gibbs_weight(n, k))

    def clusters_pmf(self, n: int) -> Floats:
        """The prior distribution of the number of clusters K in n draws: entry i is P(K = i + 1).

        Parameters
        ----------
        n
            The number of draws.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> NGG(discount=0.3, mass=2).clusters_pmf(3).round(3)
        array([0.248, 0.479, 0.273])
        """
        return np.exp(self.clusters_logpmf(n))

    def mean(self, p: ArrayLike) -> Floats:
        """E μ(B) for a set with H(B) = p, which is p.

        Parameters
        ----------
        p
            The base probability H(B) of the set.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> NGG(discount=0.3, mass=2).mean([0.1, 0.5])
        array([0.1, 0.5])
        """
        return reals("p", p, "[0, 1]")[()]

    def variance(self, p: ArrayLike) -> Floats:
        """Var μ(B) for a set with H(B) = p.

        Parameters
        ----------
        p
            The base probability H(B) of the set.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> NGG(discount=0.3, mass=2).variance([0.1, 0.5]).round(4)
        array([0.0367, 0.102 ])
        """
        p = self.mean(p)
        return p * (1 - p) * self.tie_probability()

    def cov_transition(self, p_before: ArrayLike, p_after: ArrayLike, p_both: ArrayLike) -> Floats:
        """Cov(μ(B), (Tμ)(C)) under a point transition T.

        Parameters
        ----------
        p_before, p_after, p_both
            For one location x ~ H that moves to x′: P(x ∈ B), P(x′ ∈ C) and the chance of both.

        Examples
        --------
        >>> from dnrm.theory import NGG
        >>> print(NGG(discount=0.3, mass=2).cov_transition(0.5, 0.5, 0.4).round(4))
        0.0612
        """
        return location_covariance(p_before, p_after, p_both) * self.tie_probability()


def draw_measure(law: Law, base: Base, truncation: Truncation, rng: np.random.Generator) -> Measure:
    return law._draw_measure(base, truncation, rng)
