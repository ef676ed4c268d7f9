from collections import namedtuple

import numpy as np
import pytest
from scipy import stats

from nrm_kernels.mixture.missing import CENSORED, lay_out, new_missing_lanes, weigh_missing

Bounded = namedtuple("Bounded", ["values", "low", "high"])


@pytest.mark.parametrize("is_diagonal", [False, True])
def test_a_tile_of_rows_gets_the_density_of_the_cells_that_are_there(is_diagonal):
    rng, n_rows, n_dims = np.random.default_rng(0), 50, 5
    values, mean = rng.normal(size=(n_rows, n_dims)), rng.normal(size=n_dims)
    is_missing = rng.random(values.shape) < [0, 0.4, 0.4, 0.4, 0.4]
    rows = Bounded(values, np.where(is_missing, -np.inf, values), np.where(is_missing, np.inf, values))
    rows.high[7, 0] = np.inf
    root = np.diag(rng.uniform(1, 2, n_dims)) + np.tril(rng.normal(size=(n_dims, n_dims)), -1) * (not is_diagonal)
    stored = np.diag(root).reshape(-1, 1).copy() if is_diagonal else root
    work = new_missing_lanes(stored[np.newaxis], n_dims, 64)
    lay_out(work, rows, 0, n_rows)
    weigh_missing(work, 0, mean, stored)

    laid_out, covariance = work.row[: work.reach[0]], np.linalg.inv(root.T @ root)
    assert work.n_missing[7] == CENSORED and set(laid_out) == set(np.flatnonzero(is_missing.any(axis=1))) - {7}
    for row, fit in zip(laid_out, work.fit, strict=False):
        seen = ~is_missing[row]
        expected = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(values[row, seen])
        assert fit + np.log(np.diag(root)).sum() - seen.sum() * np.log(2 * np.pi) / 2 == pytest.approx(expected)
