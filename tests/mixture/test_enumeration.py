"""The sampler against the posterior of all 877 partitions of seven rows."""

import numpy as np
import pytest
from scipy import stats

import dnrm
from dnrm.engine.streams import Streams
from dnrm.mixture import sweep
from dnrm.mixture.state import count_in_use
from nrm_kernels.mixture.records import MoveSchedule
from support.eager import EagerGraph
from support.mixtures import (
    as_blocks,
    assert_finite,
    count_posterior,
    distance,
    drawn_labels,
    enumerate_posterior,
    log_marginal,
    rows_of,
    settings_for,
    started,
)

VALUES = np.array([[-1.9, 0.3], [0.2, -0.6], [1.8, 1.1], [-1.4, 0.8], [2.3, 1.6], [0.6, -1.2], [1.5, 0.4]])
THIN = 2  # iterations to a call, whose own cost is not far below that of one
EPOCHS = {1: np.zeros(7, int), 3: np.array([0, 0, 0, 1, 1, 2, 2]), 4: np.array([0, 0, 0, 1, 1, 3, 3])}


def model_with(n_dims, **options):
    scale = np.array([[1.2, 0.3], [0.3, 0.8]])[:n_dims, :n_dims]
    base = dnrm.NormalInverseWishart(mean=[0.3, -0.2][:n_dims], kappa=0.3, dof=n_dims + 2.5, scale=scale)
    fixed = {"discount": 0.3, "concentration": 1.2, "survival": 0.6, "drift": False, "base": base}
    return dnrm.MixtureModel(**fixed | options)


def error_of(model, values, epoch, steps, n_pairs=2, floor_rows=0.1):
    settings, schedule = (
        settings_for(model, values.shape[1], epoch),
        MoveSchedule(THIN, n_pairs, 2, 1, False, floor_rows),
    )
    labels = np.sort(drawn_labels(settings, rows_of(values, epoch), schedule, steps // THIN))
    error = distance(1 + np.count_nonzero(np.diff(labels), axis=1), count_posterior(model, values, epoch))
    print(f"total variation {error:.4f}")
    return error


@pytest.mark.parametrize("discount", [0.0, 0.3, 0.7])
@pytest.mark.parametrize("n_epochs", [1, 3])
@pytest.mark.parametrize("n_dims", [1, 2])
def test_cluster_count(n_dims, n_epochs, discount):
    assert error_of(model_with(n_dims, discount=discount), VALUES[:, :n_dims], EPOCHS[n_epochs], 80_000) < 0.01


def test_slices_alone_under_a_high_floor():
    assert error_of(model_with(2, discount=0.5), VALUES, EPOCHS[3], 100_000, n_pairs=0, floor_rows=0.6) < 0.025


def test_splits_and_merges_alone_with_drift_and_an_empty_epoch():
    """The floor is above every jump, so nothing else moves a row."""
    model = model_with(2, drift=True, persistence=0.7)
    assert error_of(model, VALUES, EPOCHS[4], 50_000, n_pairs=4, floor_rows=1e30) < 0.02


@pytest.mark.parametrize("survival", [0.0, 1.0])
def test_extreme_survival(survival):
    assert error_of(model_with(1, survival=survival), VALUES[:, :1], EPOCHS[3], 20_000) < 0.025


def error_over_blocks(sweeps):
    model, epoch, graph = model_with(2, drift=True, persistence=0.7), EPOCHS[4], EagerGraph()
    settings, blocks = settings_for(model, 2, epoch)._replace(floor_rows=0.5), as_blocks(rows_of(VALUES, epoch), 4)
    (state, labels), counts = started(settings, blocks), []
    for number in range(sweeps):
        state, (labels,) = sweep.add_sweep(graph, Streams(0, 0, 0, number), settings, [blocks], state, [labels])
        counts.append(count_in_use(state))
        assert_finite(state.measure, state.moments)
    error = distance(counts, count_posterior(model, VALUES, epoch))
    print(f"total variation {error:.4f}")
    return error


def test_sweep_over_several_blocks():
    assert error_over_blocks(5000) < 0.05


BREAKS = {
    "no stay-put rule": ("assign", 4, lambda drawn: drawn._replace(measure=drawn.measure._replace(floor=0.0))),
    "no proposal chance in the ratio": (
        "update_measure",
        3,
        lambda seen: seen._replace(log_chance=0 * seen.log_chance),
    ),
}


@pytest.mark.parametrize("fault", BREAKS)
def test_a_broken_conditional_is_caught(fault, monkeypatch):
    name, at, change = BREAKS[fault]
    original = getattr(sweep, name)
    monkeypatch.setattr(sweep, name, lambda *args: original(*args[:at], change(args[at]), *args[at + 1 :]))
    assert error_over_blocks(2000) > 0.08


def test_a_value_that_is_not_a_number_is_caught():
    settings, values = settings_for(model_with(2), 2, EPOCHS[3]), np.where(VALUES == 1.1, np.nan, VALUES)
    with pytest.raises(AssertionError, match="not finite"):
        drawn_labels(settings, rows_of(values, EPOCHS[3]), MoveSchedule(1, 0, 2, 1, False, 0.1), 1)


@pytest.fixture(scope="module")
def public_case():
    """Data far from standard units, with the base in theirs."""
    values, epoch = VALUES * [100, 0.01] + [5000, -3], EPOCHS[3]
    base = dnrm.NormalInverseWishart(mean=[5030, -3], kappa=0.3, dof=4.5, scale=[[4e3, 0.1], [0.1, 3e-5]])
    model = model_with(2, base=base)
    return model, values, epoch, dnrm.fit(model, dnrm.Observations(values, epoch, 1), warmup=20, draws=1500)


def test_count_through_fit(public_case):
    model, values, epoch, run = public_case
    assert distance(run.tree["posterior"]["n_clusters"].values, count_posterior(model, values, epoch)) < 0.04


def test_point_partition_has_the_least_expected_loss(public_case):
    model, values, epoch, run = public_case
    found, chance = enumerate_posterior(model, values, epoch)
    labels = np.array([[next(k for k, rows in enumerate(p) if row in rows) for row in range(7)] for p in found])
    together = labels[:, :, None] == labels[:, None, :]

    def expected_loss(ours):
        sizes, theirs, both = ours.sum(axis=1), together.sum(axis=2), (ours & together).sum(axis=2)
        return chance @ np.log(sizes * theirs / both**2).mean(axis=1)

    chosen = run.clusters().values
    assert expected_loss(chosen[:, None] == chosen) == pytest.approx(min(map(expected_loss, together)))


def test_density_is_the_dirichlet_process_predictive():
    model, values, epoch = model_with(2, discount=0.0), VALUES, EPOCHS[1]
    points = np.array([[0.0, 0.0], [2.0, 1.2], [-1.7, 0.5], [-3.0, -3.0]])

    def given(rows, point):
        before = log_marginal(values[[*rows]], epoch[: len(rows)], model.base) if rows else 0.0
        joined = np.vstack([values[[*rows]], point])
        return np.exp(log_marginal(joined, np.zeros(len(joined)), model.base) - before)

    found, chance = enumerate_posterior(model, values, epoch)
    weights = {(): 1.2}
    for partition, probability in zip(found, chance, strict=True):
        for rows in partition:
            weights[rows] = weights.get(rows, 0.0) + probability * len(rows)
    expected = [sum(weight * given(rows, point) for rows, weight in weights.items()) / 8.2 for point in points]
    run = dnrm.fit(model, dnrm.Observations(values), warmup=20, draws=1000)
    np.testing.assert_allclose(run.density(points)[0], expected, rtol=0.12)
    prior = stats.multivariate_t([0.3, -0.2], np.array(model.base.scale) * (1 + 1 / 0.3) / 3.5, df=3.5)
    assert given((), points[1]) == pytest.approx(prior.pdf(points[1]))  # the reference itself
