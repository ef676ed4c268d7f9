"""The pass over the rows, against the closed form of one row's conditional."""

import numpy as np
import pytest
from scipy import stats

from dnrm.mixture.encoding import real_rows
from nrm_kernels.mixture.records import UNPLACED, BaseMeasure, MeasureDraw, MixingMeasure, Points
from nrm_kernels.mixture.slices import assign
from nrm_kernels.process.records import Parameters

N_ROWS, N_ATOMS = 400_000, 6


@pytest.mark.parametrize("n_dims", [1, 2, 4])
def test_unplaced_rows_join_atoms_by_jump_and_likelihood(n_dims):
    """So many rows show a bias of 2%, which the proposal has until it is corrected."""
    rng = np.random.default_rng(n_dims)
    mean, point = 0.4 * rng.normal(size=(N_ATOMS, 1, n_dims)), 0.4 * rng.normal(size=n_dims)
    root = np.eye(n_dims) + 0.2 * np.tril(rng.normal(size=(N_ATOMS, n_dims, n_dims)))
    jump, ends = rng.uniform(0.5, 2.0, N_ATOMS), np.zeros(N_ATOMS, np.int16)
    base = BaseMeasure(np.zeros(n_dims), 1.0, 9.0, np.eye(n_dims), 1.0)
    points = Points(mean, root, np.zeros((N_ATOMS, 1, 0)))
    measure = MixingMeasure(Parameters(0.1, 1.0, 1.0), base, np.ones(1), ends, ends, jump, 0.0, points, np.inf)
    rows = real_rows(np.tile(point, (N_ROWS, 1)))
    unplaced = np.full(N_ROWS, UNPLACED, np.int32)

    labels, sums = assign(
        np.uint64(1), rows, unplaced, np.zeros(0, np.int8), MeasureDraw(measure, np.zeros((0, 2), np.int32)), None
    )

    counts, gaps = np.bincount(labels, minlength=N_ATOMS), point - mean[:, 0]
    covariances = np.linalg.inv(root.swapaxes(1, 2) @ root)
    weight = jump * [stats.multivariate_normal(cov=cov).pdf(gap) for cov, gap in zip(covariances, gaps, strict=True)]
    assert stats.chisquare(counts, N_ROWS * weight / weight.sum()).pvalue > 1e-3
    np.testing.assert_array_equal(sums.size[:, 0], counts)
    np.testing.assert_allclose(sums.total[:, 0], counts[:, None] * gaps)
    np.testing.assert_allclose(sums.square, np.tril(np.einsum("a,ai,aj->aij", counts, gaps, gaps)))
