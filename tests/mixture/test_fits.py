"""What fits find, through the public interface."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from scipy import stats
from scipy.optimize import linear_sum_assignment

import dnrm
from dnrm.mixture import sampler
from dnrm.mixture import stored as stored_observations
from dnrm.mixture.results import variation

SHORT = {"warmup": 40, "draws": 40}


def agreement(found, planted):
    """The share of rows that the best one-to-one pairing of labels gets right."""
    table = pd.crosstab(np.asarray(found), planted).to_numpy()
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(planted)


def blobs(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    labels = rng.integers(3, size=n_rows)
    return np.array([[0.0, 0.0], [9.0, 1.0], [3.0, 10.0]])[labels] + rng.normal(size=(n_rows, 2)), labels


def history(epochs, seed=0, n_rows=150):
    """Cluster 0 stays, 1 moves, 2 is born in epoch 3, 3 dies after epoch 4, and 4 is born in epoch 8."""
    rng, frames = np.random.default_rng(seed), []
    for epoch in epochs:
        centres = np.array([[-8, 0], [0.8 * epoch, 8], [6, -6], [-3, -10], [14, 0]])
        labels = rng.choice(np.flatnonzero([True, True, epoch >= 3, epoch <= 4, epoch >= 8]), n_rows)
        x, y = (centres[labels] + rng.normal(size=(n_rows, 2))).T
        frames.append(pd.DataFrame({"year": 2000 + epoch, "x": x, "y": y, "planted": labels}))
    return pd.concat(frames).sample(frac=1, random_state=seed, ignore_index=True)


def dated(frame):
    return dnrm.Observations(frame[["x", "y"]], frame["year"], 1)


def ids_of(run, planted):
    return pd.Series(run.clusters().values).groupby(np.asarray(planted)).agg(lambda ids: ids.mode()[0])


@pytest.fixture(scope="module")
def moving():
    frame = history(range(8))
    return frame, dnrm.fit(dnrm.MixtureModel(), dated(frame), chains=2, **SHORT)


@pytest.mark.parametrize("start", [1, 50])
def test_ten_clusters_in_ten_dimensions_from_any_start(start):
    rng = np.random.default_rng(0)
    labels = rng.integers(10, size=40_000)
    values = 5 * rng.normal(size=(10, 10))[labels] + rng.normal(size=(len(labels), 10))
    run = dnrm.fit(dnrm.MixtureModel(initial_clusters=start), dnrm.Observations(values), warmup=20, draws=5, chains=1)
    assert run.cluster_count().idxmax() == 10
    assert agreement(run.clusters(), labels) > 0.999


def test_birth_death_and_movement_are_recovered(moving):
    frame, run = moving
    ids, table = ids_of(run, frame["planted"]), run.cluster_table()
    assert agreement(run.clusters(), frame["planted"]) > 0.995
    assert table.loc[ids, "birth"].tolist() == [2000, 2000, 2003, 2000]
    assert table.loc[ids, "death"].fillna(0).tolist() == [0, 0, 0, 2004]
    np.testing.assert_allclose(table.loc[ids[3], ["mean_x", "mean_y", "sd_x"]].astype(float), [-3, -10, 1], atol=0.2)
    path = run.paths().sel(cluster=ids[1], column="x")
    np.testing.assert_allclose(path["mean"], 0.8 * np.arange(8), atol=0.45)
    assert ((path["lower"] < path["mean"]) & (path["mean"] < path["upper"])).all()
    assert (run.tree["posterior_summary"]["match_similarity"].sel(cluster=ids.values) > 0.95).all()


def test_density_integrates_to_one_within_its_bands(moving):
    _, run = moving
    grid = np.stack(np.meshgrid(*[np.arange(-20.0, 20.0)] * 2), axis=-1).reshape(-1, 2)
    bands = run.density_bands(grid)
    np.testing.assert_allclose(bands["mean"].sum("point"), 1, atol=0.01)
    np.testing.assert_allclose(run.density(grid[::50]), bands["mean"][:, ::50])
    peak = bands.isel(point=bands["mean"].argmax("point"))
    assert ((peak["lower"] < peak["mean"]) & (peak["mean"] < peak["upper"])).all()


def test_new_rows_are_scored_and_labelled_at_their_own_times(moving):
    frame, run = moving
    rows = pd.DataFrame(
        {"year": [2001, 2007, 2007, 2008, 2008], "y": [-10, -10, 8, 8, 0], "x": [-3, -3, 5.6, 6.4, np.nan]}
    )
    with pytest.warns(dnrm.DataWarning, match="Left out 1 row"):
        rows = dnrm.Observations(rows[["y", "x"]], rows["year"], 1)
    logs, labels = run.log_density(rows).values, run.clusters(rows).values
    assert logs[0] == pytest.approx(np.log(run.density([-3, -10]).sel(epoch=2001).item()))
    assert logs[1] < logs[0] - 5  # its cluster has died
    assert logs[2] - 3 < logs[3] < logs[2]  # a year ahead, the cluster is less sure to be there
    ids = ids_of(run, frame["planted"])
    assert labels[[0, 2, 3, 4]].tolist() == [ids[3], ids[1], ids[1], -1]
    assert np.isnan(logs[4])


def test_held_out_score_and_likelihood_are_in_the_data_s_units():
    (values, _), (held, labels) = blobs(600), blobs(600, seed=1)
    run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(50 * values), **SHORT)
    per_row = -2 * stats.norm(scale=50).entropy()
    assert run.score(50 * held) == pytest.approx(per_row - np.log(3), abs=0.1)
    assert run.tree["sample_stats"]["log_likelihood"].mean() / 600 == pytest.approx(per_row, abs=0.1)
    assert agreement(run.clusters(50 * held), labels) > 0.99


@pytest.mark.parametrize("change", [lambda x: 1e-6 * x, lambda x: 1e6 * x, lambda x: x + 1e9, np.float32])
def test_units_do_not_change_the_clustering(change):
    values, _ = blobs(200)
    before, after = (
        dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(x), warmup=10, draws=20) for x in (values, change(values))
    )
    assert agreement(after.clusters(), before.clusters().values) == 1


@pytest.mark.parametrize(
    ("values", "n_clusters"),
    [
        ([[0.0, 1.0], [2.0, 5.0]] * 500, 2),
        ([3.0, 4.0] * 500, 2),
        ([[1.0, 0.0]], 1),
        (np.eye(3, 8) + np.arange(3)[:, None], None),
    ],
    ids=["two points", "two numbers", "one row", "more columns than rows"],
)
def test_degenerate_data_give_finite_results(values, n_clusters):
    data = dnrm.Observations(values)
    run = dnrm.fit(dnrm.MixtureModel(), data, **SHORT)
    posterior = run.tree["posterior"].to_dataset().drop_vars("jump")
    assert all(np.isfinite(variable).all() for variable in posterior.values())
    assert np.isfinite(run.density_bands(data.values[:2]).to_dataarray()).all()
    assert np.isfinite(run.score(data))
    assert n_clusters in (None, len(np.unique(run.clusters())))


def test_rows_left_out_keep_their_place():
    values, labels = blobs(90)
    values[[3, 40], 0] = np.nan, np.inf
    with pytest.warns(dnrm.DataWarning, match="Left out 2 rows"):
        run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(values), warmup=10, draws=20)
    labels[[3, 40]] = -1
    assert np.flatnonzero(run.clusters() == -1).tolist() == [3, 40]
    assert agreement(run.clusters(), labels) == 1
    np.testing.assert_array_equal(run.observations(), values[labels >= 0])


def test_a_rare_cluster_survives_the_partition_s_panel(monkeypatch):
    monkeypatch.setattr(variation, "PANEL_ROWS", 100)
    values, labels = blobs(3000)
    values[:6], labels[:6] = 40 + values[6:12] % 1, 3
    run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(values), **SHORT)
    assert agreement(run.clusters(), labels) == 1


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(stored_observations, "BLOCK_ROWS", 100)
    monkeypatch.setattr(sampler, "WHOLE_ROWS", 100)


def test_draws_do_not_depend_on_workers_scheduler_or_interruption(small_blocks, tmp_path):
    model, data, plan = dnrm.MixtureModel(), dated(history(range(4))), {"warmup": 6, "draws": 6, "seed": 3}
    expected = dnrm.fit(model, data, workers=1, **plan)
    dnrm.fit(model, data, store=tmp_path / "run", workers=2, **plan | {"draws": 2})
    runs = [dnrm.fit(model, data, workers=3, **plan), dnrm.resume(tmp_path / "run", draws=6, workers=4)]
    with Client(
        processes=False,
        protocol="tcp://",
        n_workers=2,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        host="127.0.0.1",
    ) as client:
        runs.append(dnrm.fit(model, data, client=client, **plan))
    for run in runs:
        xr.testing.assert_equal(run.tree, expected.tree)
        xr.testing.assert_equal(run.clusters(), expected.clusters())
    assert not dnrm.fit(model, data, **plan | {"seed": 4}).tree.equals(expected.tree)


@pytest.mark.parametrize("in_blocks", [False, True])
def test_an_update_keeps_ids_and_finds_a_birth(in_blocks, request, tmp_path):
    if in_blocks:
        request.getfixturevalue("small_blocks")
    old, new = history(range(8)), history([2, 8, 9], seed=1)
    first = dnrm.fit(dnrm.MixtureModel(), dated(old), store=tmp_path / "run", workers=1, warmup=40, draws=20)
    before = ids_of(first, old["planted"])
    run = dnrm.update(tmp_path / "run", dated(new), workers=2, warmup=30)
    planted = pd.concat([old, new])["planted"].to_numpy()
    after, table = ids_of(run, planted), run.cluster_table()
    assert agreement(run.clusters(), planted) > 0.995
    assert after[:4].tolist() == before.tolist()
    assert after[4] > first.tree["posterior"]["cluster"].max()
    assert table.loc[after, "birth"].tolist() == [2000, 2000, 2003, 2000, 2008]
    assert run.paths()["mean"].sel(cluster=after[1], column="x", epoch=2009) == pytest.approx(7.2, abs=0.45)
    xr.testing.assert_equal(dnrm.open(tmp_path / "run", generation=0).clusters(), first.clusters())
