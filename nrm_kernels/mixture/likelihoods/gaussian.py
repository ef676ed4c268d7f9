"""Real values: N(μ_t, Σ), with Σ ~ IW(dof, scale) and μ a stationary autoregression whose law is N(mean, Σ/κ).

Every covariance in the model is a multiple of the atom's Σ, so the Kalman filter needs only scalar variances, and Σ's
posterior is inverse Wishart with the filter's innovations added to the scatter. With diagonal covariances each
dimension is such a model of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import borrower, helper, inline
from nrm_kernels.core.random import Stream, gamma, normal
from nrm_kernels.core.raw import Pointer
from nrm_kernels.mixture.records import BaseMeasure, Points, RowMoments, as_int, cholesky, diagonal


class Filter(NamedTuple):
    """Scratch space for one atom."""

    mean: np.ndarray  # (epoch, dimension): filtered, relative to the base mean
    variance: np.ndarray  # (epoch): filtered, in units of Σ
    scale: np.ndarray  # the Cholesky factor of the posterior scale
    vector: np.ndarray


@inline
def _innovation_variance(base: BaseMeasure) -> float:
    return (1.0 - base.persistence) * (1.0 + base.persistence) / base.kappa


@inline  # a call would copy some ninety words of records, for every atom at every step of a slice sampler
def run_filter(
    work: Filter, base: BaseMeasure, moments: RowMoments, atom: int, first: int, last: int
) -> tuple[int, float]:
    """Filter an atom's epochs `first` to `last` into `work`; an `atom` of −1 has no rows.

    Returns how many rows it holds, and the terms of its log marginal likelihood that depend on κ and ρ.
    """
    (n_dims, width), rho = base.scale.shape, base.persistence
    mean, scale, surprise = work.mean, work.scale, work.vector
    for i in range(n_dims):
        for j in range(diagonal(i, width) + 1):
            scale[i, j] = base.scale[i, j] + (moments.scatter[atom, i, j] if atom >= 0 else 0.0)
    n_rows, log_spread, variance = 0, 0.0, 1.0 / base.kappa
    for epoch in range(first, last + 1):
        for i in range(n_dims):
            mean[epoch, i] = rho * mean[epoch - 1, i] if epoch > first else 0.0
        size = moments.size[atom, epoch] if atom >= 0 else 0
        if size > 0:
            spread = 1.0 + size * variance
            for i in range(n_dims):
                surprise[i] = moments.mean[atom, epoch, i] - base.mean[i] - mean[epoch, i]
                mean[epoch, i] += size * variance / spread * surprise[i]
                cell = diagonal(i, width)
                for j in range(cell + 1):
                    scale[i, j] += size / spread * surprise[i] * surprise[i - cell + j]
            n_rows, log_spread, variance = n_rows + size, log_spread + math.log(spread), variance / spread
        work.variance[epoch] = variance
        variance = rho * rho * variance + _innovation_variance(base)
    return n_rows, -0.5 * n_dims * log_spread - (base.dof + n_rows) * cholesky(scale)


@borrower
def log_evidence(work: Filter, base: BaseMeasure, moments: RowMoments, atom: int) -> float:
    """The log marginal likelihood of an atom's rows. The path is stationary, so its lifetime does not matter."""
    n_rows, total = run_filter(work, base, moments, atom, as_int(0), moments.size.shape[1] - 1)
    total -= run_filter(work, base, moments, as_int(-1), as_int(0), as_int(-1))[1]
    for i in range(len(base.mean)):
        lost = diagonal(i, base.scale.shape[1])
        total += math.lgamma(0.5 * (base.dof + n_rows - lost)) - math.lgamma(0.5 * (base.dof - lost))
    return total - 0.5 * n_rows * len(base.mean) * math.log(math.pi)


@borrower
def draw_gaussian(
    stream: Stream, work: Filter, base: BaseMeasure, moments: RowMoments, atom: int, birth: int, death: int, out: Points
) -> None:
    """Draw `out`'s atom: Σ | rows with the path integrated out, then μ | Σ, rows by backward sampling.

    Atoms past the end of `moments` are drawn from the base.
    """
    n_rows, _ = run_filter(work, base, moments, atom if atom < len(moments.size) else -1, birth, death)
    (n_dims, width), rho = base.scale.shape, base.persistence
    root, path, noise = out.root[atom], out.mean[atom], work.vector
    # Bartlett's factor, in the order that keeps it lower triangular, times the inverse of the scale's factor.
    for i in range(n_dims):
        last = diagonal(i, width)
        for j in range(last, -1, -1):
            dof = base.dof + n_rows - (width - 1 - last)
            entry = math.sqrt(2.0 * gamma(stream, 0.5 * dof)) if j == last else normal(stream)
            for k in range(j + 1, last + 1):
                entry -= root[i, k] * work.scale[k, j]
            root[i, j] = entry / work.scale[i - last + j, j]
    for epoch in range(death, birth - 1, -1):
        variance, gain = work.variance[epoch], 0.0
        if epoch < death:
            ahead = rho * rho * variance + _innovation_variance(base)
            variance, gain = variance * _innovation_variance(base) / ahead, rho * variance / ahead
        for i in range(n_dims):
            entry = math.sqrt(variance) * normal(stream) if variance > 0.0 else 0.0
            for j in range(diagonal(i, width)):
                entry -= root[i, j] * noise[j]
            noise[i] = entry / root[i, diagonal(i, width)]
            path[epoch, i] = base.mean[i] + work.mean[epoch, i] + noise[i]
            if epoch < death:
                path[epoch, i] += gain * (path[epoch + 1, i] - base.mean[i] - rho * work.mean[epoch, i])


@helper
def log_peaks(root: np.ndarray) -> np.ndarray:
    """Each Gaussian's log-density at its mean, up to a constant."""
    peaks = np.zeros(len(root))
    for atom in range(len(peaks)):
        for i in range(root.shape[1]):
            peaks[atom] += math.log(root[atom, i, diagonal(i, root.shape[2])])
    return peaks


@inline
def distance(
    values: Pointer, x: int, means: Pointer, mean: int, roots: Pointer, root: int, n_dims: int, width: int
) -> float:
    """The squared Mahalanobis distance of the row at `x` from the mean at `mean`."""
    if width == 2:  # the loops below cost several times their arithmetic when they are this short
        first = values[x] - means[mean]
        z = roots[root + 2] * first + roots[root + 3] * (values[x + 1] - means[mean + 1])
        return (roots[root] * first) * (roots[root] * first) + z * z
    total = 0.0
    for i in range(n_dims):
        z = 0.0
        if width == 1:
            z = roots[root + i] * (values[x + i] - means[mean + i])
        else:
            for j in range(i + 1):
                z += roots[root + i * width + j] * (values[x + j] - means[mean + j])
        total += z * z
    return total
