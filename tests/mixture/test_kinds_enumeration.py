"""Counts, categories, gaps and diagonal covariances, against the posterior of all 52 partitions of five rows."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import betaln, gammaln, logsumexp

import dnrm
from dnrm.engine.streams import Streams
from dnrm.mixture.sweep import add_sweep
from nrm_kernels.mixture.columns import join_columns
from nrm_kernels.mixture.likelihoods.category import CATEGORY
from nrm_kernels.mixture.likelihoods.count import COUNT
from nrm_kernels.mixture.records import MoveSchedule
from support.eager import EagerGraph
from support.mixtures import as_blocks, drawn_labels, enumerate_posterior, log_marginal, rows_of, settings_for, started

NAN, INF = np.nan, np.inf
EPOCH, PERSISTENCE = np.array([0, 0, 1, 3, 3]), 0.7
BASE = dnrm.NormalInverseWishart(mean=[0.3, -0.2], kappa=0.3, dof=5.5, scale=[[1.2, 0.7], [0.7, 0.8]])
MODEL = dnrm.MixtureModel(discount=0.2, concentration=1.2, survival=0.8, persistence=PERSISTENCE, base=BASE)
REAL = np.array([[-1.0, -0.9], [0.2, 0.4], [1.1, 0.6], [-0.6, -1.2], [0.9, 0.9]])
LIMIT = 0.028  # on the chance that two rows share a cluster, whose standard error is about 0.008


def count_evidence(cells, mean=6.0, largest=60.0):
    sizes, n, total = np.geomspace(0.2, largest, 20), len(cells), cells.sum()
    worth, rate = 1 + 0.5 * sizes / mean, 0.5 / mean
    binomial = (gammaln(cells[:, None] + sizes) - gammaln(sizes)).sum(axis=0)
    binomial += betaln(0.5 + total, worth + n * sizes) - betaln(0.5, worth)
    poisson = 0.5 * np.log(rate) + gammaln(0.5 + total) - gammaln(0.5) - (0.5 + total) * np.log(rate + n)
    return logsumexp([*binomial, poisson], b=[1 / 30] * 20 + [1 / 3]) - gammaln(cells + 1).sum()


def category_evidence(alpha, cells):
    """By Pólya's urn."""
    urn, total = np.array(alpha), 0.0
    for level in cells.astype(int):
        total += np.log(urn[level] / urn.sum())
        urn[level] += 1
    return total


COLUMNS = {
    "count": (COUNT, [6.0, 60.0], count_evidence, [1, 9, 12, 0, NAN]),
    "large count": (
        COUNT,
        [300.0, 900.0],
        functools.partial(count_evidence, mean=300.0, largest=900.0),
        [490, 530, 90, 515, 700],
    ),
    "category": (CATEGORY, [0.2, 0.5, 0.3], functools.partial(category_evidence, [0.2, 0.5, 0.3]), [0, 2, 2, NAN, 0]),
    "yes or no": (CATEGORY, [0.3, 0.2], functools.partial(category_evidence, [0.3, 0.2]), [1, 1, 0, 1, 0]),
}
# Bounds by (row, dimension). Two cells of one row take each other's drawn values.
GAPS = {
    "missing": {(1, 0): (-INF, INF), (3, 1): (-INF, INF), (4, 0): (-INF, INF)},
    "censored": {(0, 1): (-INF, -0.8), (2, 0): (1.0, INF), (2, 1): (0.2, 0.9)},
    "both": {(1, 0): (-INF, INF), (1, 1): (0.5, INF), (3, 0): (-2.0, -1.5)},
}


def over_renewals(evidence, cells, epoch):
    """The sum over every pattern of renewals in the three steps between epochs."""
    terms = []
    for renewed in itertools.product([0, 1], repeat=3):
        stretch = np.cumsum([0, *renewed])[epoch]
        parts = sum(evidence(cells[(stretch == each) & ~np.isnan(cells)]) for each in set(stretch))
        terms.append(parts + np.log(np.where(renewed, 1 - PERSISTENCE, PERSISTENCE)).sum())
    return logsumexp(terms)


def over_gaps(rows, gaps, is_diagonal):
    """The Gaussian evidence, integrated over the hidden cells by Gauss-Legendre in their arc tangents."""
    own, (nodes, weights) = [cell for cell in gaps if cell[0] in rows], np.polynomial.legendre.leggauss(20)
    values, log_weight = np.tile(REAL, (20 ** len(own), 1, 1)), np.zeros(20 ** len(own))
    for cell, at in zip(own, np.indices([20] * len(own)).reshape(len(own), len(values)), strict=True):
        low, high = np.arctan(gaps[cell])
        values[:, *cell] = np.tan(low + (high - low) * (nodes[at] + 1) / 2)
        log_weight += np.log(weights[at] * (high - low) / 2 * (1 + values[:, *cell] ** 2))
    parts = [(slice(None), BASE)]
    if is_diagonal:
        parts = [([i], replace(BASE, mean=BASE.mean[i], scale=BASE.scale[i][i])) for i in range(2)]
    return logsumexp(
        log_weight + sum(log_marginal(values[:, rows][..., i], EPOCH[rows], base, PERSISTENCE) for i, base in parts)
    )


def case(columns=(), gaps=None, is_real=True, is_diagonal=False):
    """The settings, the rows, and the exact chance that each pair of rows shares a cluster."""
    chosen, gaps, n_dims = [COLUMNS[name] for name in columns], GAPS.get(gaps, {}), 2 * is_real
    low, high, cells = (
        REAL.copy(),
        REAL.copy(),
        np.array([column[3] for column in chosen], float).reshape(-1, 5).T.copy(),
    )
    for cell, bounds in gaps.items():
        low[cell], high[cell] = bounds
    bounds = {"low": low, "high": high} if gaps else {}
    rows = rows_of(np.zeros(REAL.shape).clip(low, high)[:, :n_dims], EPOCH, cells=cells, **bounds)
    settings = settings_for(MODEL if is_real else replace(MODEL, base=None), n_dims, EPOCH)
    joined = join_columns([column[0] for column in chosen], [np.array(column[1]) for column in chosen])
    settings = settings._replace(columns=joined, has_gaps=bool(gaps))
    if is_diagonal:
        settings = settings._replace(base=settings.base._replace(scale=np.diag(BASE.scale)[:, None].copy()))

    def log_evidence(members):
        others = sum(over_renewals(column[2], cells[members, at], EPOCH[members]) for at, column in enumerate(chosen))
        return others + (over_gaps(members, gaps, is_diagonal) if is_real else 0.0)

    found, chance = enumerate_posterior(MODEL, None, EPOCH, log_evidence)
    labels = np.array(
        [[next(k for k, members in enumerate(each) if row in members) for row in range(5)] for each in found]
    )
    return settings, rows, together(labels, chance)


def together(labels, weights=None):
    return np.average(labels[:, :, None] == labels[:, None], axis=0, weights=weights)


def error_of(settings, rows, exact, n_pairs=1, floor_rows=0.1, steps=6000):
    error = np.abs(
        together(drawn_labels(settings, rows, MoveSchedule(2, n_pairs, 1, 1, False, floor_rows), steps)) - exact
    ).max()
    print(f"largest error {error:.4f}")
    return error


CASES = {
    **{name: {"columns": [name], "is_real": False} for name in COLUMNS},
    **{name: {"gaps": name} for name in GAPS},
    "diagonal": {"is_diagonal": True},
    "diagonal with gaps": {"gaps": "both", "is_diagonal": True},
}


@pytest.mark.parametrize("name", CASES)
def test_who_is_with_whom(name):
    assert error_of(*case(**CASES[name])) < LIMIT


@pytest.fixture(scope="module")
def mixed():
    return case(["count", "category"], "both")


@pytest.mark.parametrize(
    "alone", [{"n_pairs": 0}, {"n_pairs": 3, "floor_rows": 1e30}], ids=["slices", "splits and merges"]
)
def test_each_move_alone_on_mixed_columns(mixed, alone):
    assert error_of(*mixed, **alone) < 1.5 * LIMIT


def test_mixed_columns_over_several_blocks(mixed):
    settings, rows, exact = mixed
    blocks, drawn = as_blocks(rows, 3), []
    state, labels = started(settings, blocks)
    for sweep in range(2000):
        state, (labels,) = add_sweep(EagerGraph(), Streams(0, 0, 0, sweep), settings, [blocks], state, [labels])
        drawn.append(np.concatenate([block.atom for block in labels.values()]))
    assert np.abs(together(np.array(drawn)) - exact).max() < 2 * LIMIT


def test_columns_that_are_never_renewed_are_caught():
    settings, rows, exact = case(**CASES["count"])
    assert (
        error_of(settings._replace(base=settings.base._replace(persistence=1.0)), rows, exact, steps=1500) > 2 * LIMIT
    )


@pytest.mark.parametrize("name", GAPS)
def test_hidden_cells_that_are_never_drawn_are_caught(name):
    settings, rows, exact = case(**CASES[name])
    assert error_of(settings, rows._replace(low=rows.values, high=rows.values), exact, steps=1500) > 2 * LIMIT
