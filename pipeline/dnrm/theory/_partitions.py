"""What every Gibbs-type prior shares: Stirling numbers, cluster-size weights and seating."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike, NDArray
from scipy import special

from nrm_kernels.theory.stirling import log_stirling_by_contour, log_stirling_table
from nrm_kernels.theory.urn import seat

from ._checks import Floats, Integers, real, together, wholes

_SMALL = 300  # up to this n the recursion is always used
_CELLS_PER_CONTOUR = 2000  # the cost of one contour integral, in cells of the recursion
_MAX_CELLS = 30_000_000


def log_stirling(n: ArrayLike, k: ArrayLike, discount: float) -> Floats:
    """Log of the generalised Stirling number: S(0,0) = 1 and S(n+1,k) = S(n,k−1) + (n − k·a)·S(n,k).

    Parameters
    ----------
    n, k : array_like of int
        Broadcast together. The result is −inf where S is 0: for k > n, and for k = 0 < n.
    discount : float
        a, in [0, 1). At 0 these are the unsigned Stirling numbers of the first kind.

    Notes
    -----
    Small or dense requests use the recursion. Others use a contour integral, whose cost does not grow with n.

    Examples
    --------
    >>> np.exp(log_stirling(4, [1, 2, 3, 4], 0)).round()
    array([ 6., 11.,  6.,  1.])
    """
    a = real("discount", discount, "[0, 1)")
    n, k = together(n=wholes("n", n, 0), k=wholes("k", k, 0))
    values = np.where(n == k, 0.0, -np.inf)
    wanted = (k > 0) & (k < n)
    cells = int(n[wanted].max(initial=0)) * int(k[wanted].max(initial=0))
    tabled = wanted if cells <= min(_CELLS_PER_CONTOUR * wanted.sum(), _MAX_CELLS) else wanted & (n <= _SMALL)
    if tabled.any():
        values[tabled] = log_stirling_table(int(n[tabled].max()), int(k[tabled].max()), a)[n[tabled], k[tabled]]
    if (rest := wanted & ~tabled).any():
        values[rest] = log_stirling_by_contour(n[rest].astype(float), k[rest].astype(float), a)
    return values[()]


def log_cluster_weights(n: int, a: float, log_weight: Callable[[Floats], Floats]) -> Floats:
    """log S(n, k) + `log_weight`(k) for k = 1..n, where `log_weight` is smooth in real k.

    A long row is interpolated on panels, which are halved until what is left out is below the
    rounding error of the terms.
    """
    k = np.arange(1.0, n + 1)
    if n <= 2000:
        return log_stirling(n, k, a) + log_weight(k)

    def exact(k: Floats) -> Floats:
        return log_stirling_by_contour(np.full(k.shape, float(n)), k, a) + log_weight(k)

    rounding = 1e-15 * (special.gammaln(n) + np.abs(log_weight(k[[0, -1]])).max())
    values = np.empty(n)
    values[-1:] = exact(k[-1:])
    panels = [(0, n - 1)]
    while panels:
        start, stop = panels.pop()
        if stop - start <= 48:
            values[start:stop] = exact(k[start:stop])
            continue
        fit = Chebyshev.interpolate(exact, 23, domain=(k[start], k[stop - 1]))
        if np.abs(fit.coef[-4:]).max() <= 2 * rounding:
            values[start:stop] = fit(k[start:stop])
        else:
            panels += [(start, (start + stop) // 2), ((start + stop) // 2, stop)]
    return values


def log_size_weights(a: float, counts: Integers) -> float:
    """log Π (1−a)_(count−1)."""
    return float(np.sum(special.gammaln(counts - a) - special.gammaln(1 - a)))


def label_draws(opens: NDArray[np.bool_], counts: Integers, a: float, rng: np.random.Generator) -> Integers:
    """Label further draws after clusters of sizes `counts`, given which of them open a cluster."""
    repeats = np.concatenate([np.repeat(np.arange(len(counts)), counts - 1), np.zeros(len(opens), np.int64)])
    return seat(opens, rng.random(len(opens)), repeats, len(counts), a)
