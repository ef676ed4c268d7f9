"""What the NGG and the Pitman–Yor process have in common."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._bases import Base
from ._checks import Floats, Integers, Seed, generator, location_covariance, reals, sizes, whole
from ._jumps import Jumps, Truncation
from ._measure import Measure, place
from ._partitions import label_draws, log_cluster_weights


class Prior(ABC):
    """A Gibbs-type law of a random probability measure μ, apart from its base H."""

    discount: float
    concentration: float

    @abstractmethod
    def _draw_jumps(self, truncation: Truncation, rng: np.random.Generator) -> Jumps: ...

    @abstractmethod
    def _draw_openings(self, n: int, counts: Integers, rng: np.random.Generator) -> NDArray[np.bool_]: ...

    @abstractmethod
    def _log_gibbs_weight(self, n: int, k: Floats) -> Floats:
        """log V(n, k), where a partition has probability V(n, k)·Π (1−a)_(size−1)."""

    @abstractmethod
    def tie_probability(self) -> float:
        """The chance that two draws hit the same jump."""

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
            List every jump above this instead.
        seed : int or numpy.random.Generator, optional
        """
        rng = generator(seed)
        return place(self._draw_jumps(Truncation.of(n_atoms, threshold), rng), base, rng)

    def urn(self, n: int, *, counts: ArrayLike = (), seed: Seed = None) -> Integers:
        """Cluster labels of n draws from the generalised Blackwell–MacQueen urn: exact, in time linear in n.

        Clusters are numbered in order of appearance, after those of sizes `counts` if any were drawn already.
        """
        rng, counts = generator(seed), sizes(counts)
        return label_draws(self._draw_openings(whole("n", n, 0), counts, rng), counts, self.discount, rng)

    def clusters_logpmf(self, n: int) -> Floats:
        """The log prior distribution of the number of clusters K in n draws: entry i is log P(K = i + 1)."""
        n = whole("n", n, 1)
        return log_cluster_weights(n, self.discount, lambda k: self._log_gibbs_weight(n, k))

    def clusters_pmf(self, n: int) -> Floats:
        """The prior distribution of the number of clusters K in n draws: entry i is P(K = i + 1)."""
        return np.exp(self.clusters_logpmf(n))

    def mean(self, p: ArrayLike) -> Floats:
        """E μ(B) for a set with H(B) = p, which is p."""
        return reals("p", p, "[0, 1]")[()]

    def variance(self, p: ArrayLike) -> Floats:
        """Var μ(B) for a set with H(B) = p."""
        p = self.mean(p)
        return p * (1 - p) * self.tie_probability()

    def cov_transition(self, p_before: ArrayLike, p_after: ArrayLike, p_both: ArrayLike) -> Floats:
        """Cov(μ(B), (Tμ)(C)) under a point transition T.

        For one location x ~ H that moves to x′, the arguments are P(x ∈ B), P(x′ ∈ C) and the chance of both.
        """
        return location_covariance(p_before, p_after, p_both) * self.tie_probability()
