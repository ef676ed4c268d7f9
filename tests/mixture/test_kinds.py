"""Fits to columns of every kind, with gaps, wild rows and weights that move, through the public interface."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import dnrm
from dnrm.mixture import sampler
from dnrm.mixture import stored as stored_observations
from nrm_kernels.mixture.likelihoods import kinds
from support.tables import KINDS, large, patients

SHORT = {"warmup": 30, "draws": 30}


@pytest.fixture(scope="module")
def clinic():
    whole, seen, planted, best = patients(900)
    data = dnrm.Observations(seen, kinds=KINDS, missing="keep")
    return whole, seen, planted, best, dnrm.fit(dnrm.MixtureModel(), data, chains=2, **SHORT)


def test_planted_clusters_are_found_nearly_as_well_as_by_their_true_parameters(clinic):
    _, _, planted, best, run = clinic
    assert adjusted_rand_score(planted, run.clusters()) > adjusted_rand_score(planted, best) - 0.05
    table = large(run).sort_values("mean_visits")
    np.testing.assert_allclose(table[["mean_visits", "sd_visits"]], np.array([[2], [4], [9]]) ** [1, 0.5], rtol=0.2)
    assert (table["mode_ward"].tolist(), table["mode_smoker"].tolist()[:2]) == (
        ["east", "west", "north"],
        ["no", "yes"],
    )
    np.testing.assert_allclose(
        run.paths()["mean"].sel(cluster=table.index, column="smoker=yes")[0], [0.1, 0.9, 0.5], atol=0.08
    )
    assert (run.tree["posterior_summary"]["match_similarity"].sel(cluster=table.index) > 0.9).all()


def test_missing_cells_are_imputed_with_honest_intervals(clinic):
    whole, seen, _, _, run = clinic
    cells = run.impute()
    assert sorted(cells.index) == sorted(seen.isna().stack().loc[lambda gap: gap].index)
    cells["truth"] = whole.stack().loc[cells.index]
    real, ward = cells.query("column in ['x', 'y']"), cells.xs("ward", level="column")
    assert 0.85 < real["truth"].between(real["lower"], real["upper"]).mean() < 0.95
    visits = cells.xs("visits", level="column")
    assert np.corrcoef(visits["mean"], visits["truth"].astype(float))[0, 1] > 0.65
    assert (ward["level"] == ward["truth"]).mean() == pytest.approx(ward["probability"].mean(), abs=0.1)


def test_the_density_of_a_row_with_gaps_sums_that_of_whole_rows(clinic):
    run, row = clinic[-1], {"visits": 3, "x": 110.0, "ward": "east", "y": 1.0, "smoker": "no"}
    grid = pd.MultiIndex.from_product(
        [range(40), np.arange(20.0, 200, 5), ["yes", "no"]], names=["visits", "x", "smoker"]
    )
    total = 5 * run.density(pd.DataFrame(row, range(len(grid))).assign(**grid.to_frame(index=False))).sum()
    partial = pd.DataFrame([row | dict.fromkeys(grid.names), dict.fromkeys(row)])
    np.testing.assert_allclose(np.exp(run.log_density(partial)), [total, 1], rtol=2e-3)


def test_reading_and_results_follow_from_the_table_of_kinds(monkeypatch):
    """The new kind borrows a likelihood, so that nothing is compiled."""
    monkeypatch.setitem(kinds.KINDS, "hours", kinds.ColumnKind("count", lambda x: x >= 0, "hours", is_whole=False))
    hours = np.append(np.random.default_rng(0).gamma(20, size=60), [np.nan] * 10)
    frame = pd.DataFrame({"x": np.linspace(0, 1, 70), "worked": hours})
    with pytest.raises(dnrm.InputError, match="'worked' is to hold hours, but has -"):
        dnrm.Observations(-frame, kinds={"worked": "hours"})
    run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(frame, kinds={"worked": "hours"}, missing="keep"), **SHORT)
    assert large(run)["mean_worked"].between(15, 25).all()
    assert run.impute()["mean"].between(15, 25).sum() == 10


def test_a_new_level_counts_as_missing(clinic):
    rows = clinic[0][:2].assign(ward=["south", None])
    with pytest.warns(dnrm.DataWarning, match="has not seen: 'south'"):
        found = clinic[-1].log_density(rows)
    xr.testing.assert_equal(found, clinic[-1].log_density(rows.assign(ward=None)))


@pytest.mark.parametrize(
    ("law", "means"),
    [(stats.poisson, [3, 20]), (lambda mean: stats.nbinom(3, 3 / (3 + mean)), [12])],
    ids=["Poisson", "overdispersed"],
)
def test_groups_of_counts(law, means):
    counts = np.concatenate([law(mean).rvs(400, random_state=mean) for mean in means])
    table = large(dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(counts, kinds={"x0": "count"}), **SHORT))
    expected = [[mean, law(mean).std()] for mean in means]
    np.testing.assert_allclose(table.sort_values("mean_x0")[["mean_x0", "sd_x0"]], expected, rtol=0.15)


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
def test_censored_values(covariance):
    rng = np.random.default_rng(0)
    dose, other = rng.normal([[10], [0]], [[2], [1]], (2, 400))
    low, high = np.where(dose < 9, np.nan, dose.clip(max=12)), np.where(dose > 12, np.nan, dose.clip(min=9))
    low[:50], high[:50] = np.floor(dose[:50]), np.ceil(dose[:50])
    frame = pd.DataFrame({"from": low, "to": high, "other": other})
    data = dnrm.read_observations(frame, censored={"dose": ("from", "to")})
    run = dnrm.fit(dnrm.MixtureModel(covariance=covariance), data, **SHORT)
    np.testing.assert_allclose(large(run)[["mean_dose", "sd_dose"]], [[10, 2]], atol=0.3)
    cells = run.impute().xs("dose", level="column")
    assert 0.83 < pd.Series(dose)[cells.index].between(cells["lower"], cells["upper"]).mean() < 0.97
    # Far from the data only the base's Student t is left, so the second interval tests that.
    for start, stop, at in (9, 11.5, 0.3), (25, 40, 9.0):
        points = pd.DataFrame({"dose": np.linspace(start, stop, 200), "other": at})
        chance = np.exp(run.log_density(pd.DataFrame({"from": [start], "to": stop, "other": at}))).item()
        assert chance == pytest.approx(np.trapezoid(np.exp(run.log_density(points)), points["dose"]), rel=1e-3)


def test_diagonal_covariances_find_clusters_in_more_columns_than_rows():
    rng = np.random.default_rng(0)
    planted = rng.integers(3, size=150)
    values = rng.normal(size=(3, 200))[planted] + rng.normal(size=(150, 200))
    run = dnrm.fit(dnrm.MixtureModel(covariance="diagonal"), dnrm.Observations(values), warmup=8, draws=8)
    assert adjusted_rand_score(planted, run.clusters()) == 1
    covariance = run.paths()["covariance"].values[0]
    assert (np.count_nonzero(covariance), np.trace(covariance)) == (200, pytest.approx(200, rel=0.1))
    per_cell = run.tree["sample_stats"]["log_likelihood"].mean() / values.size
    assert per_cell == pytest.approx(-stats.norm.entropy(), abs=0.05)


def test_a_count_that_changes_is_followed():
    rng, year = np.random.default_rng(0), np.repeat(np.arange(6), 60)
    frame = pd.DataFrame({"x": rng.normal(size=360), "visits": rng.poisson(np.where(year < 3, 2, 12))})
    model = dnrm.MixtureModel(survival=1)
    run = dnrm.fit(model, dnrm.Observations(frame, year, 1, kinds={"visits": "count"}), **SHORT)
    np.testing.assert_allclose(
        run.paths()["mean"].sel(column="visits", cluster=large(run).index.item()), [2] * 3 + [12] * 3, rtol=0.2
    )


@pytest.mark.parametrize("wild", [[999999999, 999999999], [0, -1e60], [9999, 0]])
def test_a_wild_row_is_named_and_sets_no_scale(wild):
    rng = np.random.default_rng(0)
    planted = rng.integers(2, size=200)
    values = np.vstack([rng.normal(size=(200, 2)) + 6 * planted[:, None], wild])
    with pytest.warns(dnrm.DataWarning, match=r"far outside .*: 200; by id: 'r200'"):
        data = dnrm.Observations(values, ids=[f"r{row}" for row in range(201)])
    run = dnrm.fit(dnrm.MixtureModel(), data, **SHORT)
    labels = run.clusters().values
    assert adjusted_rand_score(planted, labels[:200]) > 0.95
    assert labels[200] not in labels[:200]
    np.testing.assert_allclose(large(run)[["sd_x0", "sd_x1"]], 1, atol=0.25)


def test_everything_at_once_resumes_updates_and_reports(monkeypatch, tmp_path):
    monkeypatch.setattr(stored_observations, "BLOCK_ROWS", 60)
    monkeypatch.setattr(sampler, "WHOLE_ROWS", 60)
    seen = patients(240)[1].assign(year=np.repeat([2000, 2001, 2002], 80), name=np.arange(240) % 80)
    seen = seen.assign(least=seen["y"].round() - 0.5, most=seen["y"].round() + 0.5).drop(columns="y")
    options = {
        "kinds": KINDS,
        "missing": "keep",
        "censored": {"y": ("least", "most")},
        "id": "name",
        "time": "year",
        "epoch": 1,
    }
    model, data = dnrm.MixtureModel(epoch_layer=True), dnrm.read_observations(seen[:160], **options)
    plan, store = {"warmup": 6, "draws": 6, "holdout": 0.1}, tmp_path / "run"
    dnrm.fit(model, data, store=store, workers=2, **plan | {"draws": 2})
    run = dnrm.resume(store, draws=6, workers=3)
    xr.testing.assert_equal(run.tree, dnrm.fit(model, data, workers=1, **plan).tree)
    assert np.isfinite(run.holdout_score())
    with pytest.warns(dnrm.DataWarning, match="Skipped 160 of 240 rows as already present"):
        run = dnrm.update(store, seen, warmup=6)
    assert run.clusters()["id"].values.tolist() == seen["name"].tolist()
    assert dnrm.update(store, refresh=True, warmup=2).cluster_table()["rows"].sum() == 224
    run = dnrm.open(store)
    assert {"imputed", "moves", "probabilities"} <= {path.stem for path in run.export(tmp_path / "tables")}
    run.export(tmp_path / "tables")  # which must know them all as its own
    assert "ward=east" in run.report(tmp_path / "report.html").read_text()
    assert isinstance(run.changes(), dict)
