"""With the default model and chains, every result describes the same clusters, also from one update to the next."""

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.mixture.results.identity import with_ids
from dnrm.mixture.results.partition import Partition, Roles

PLAN = {"warmup": 20, "draws": 12, "workers": 1}
READING = {"time": "year", "epoch": 1, "id": "country"}


def countries():
    """They lie along a curve that has no gaps, and each moves along it. Its region says where it starts."""
    rng, country, year = np.random.default_rng(0), np.arange(400) % 50, np.arange(400) // 50
    stage = (np.linspace(-2.5, 2, 50) + rng.normal(0, 0.3, 50))[country] + rng.uniform(0.1, 0.4, 50)[country] * year
    values = np.column_stack([60 + 15 * np.tanh(stage / 2), 4.5 - 2.5 * np.tanh(stage)])
    values += rng.normal(0, [2, 0.3], (50, 2))[country] + rng.normal(0, [0.5, 0.1], (400, 2))
    names = {"year": year, "country": country, "region": np.array([*"abcde"])[country // 10]}
    return pd.DataFrame(values, columns=["life", "births"]).assign(**names)


@pytest.fixture(scope="module")
def table():
    return countries()


@pytest.fixture(scope="module")
def run(table):
    return dnrm.fit(dnrm.MixtureModel(), dnrm.read_observations(table, metadata="region", **READING), **PLAN)


def test_the_chart_the_table_and_the_members_agree(table, run):
    labels, listed = run.clusters().to_series(), run.cluster_table()
    assert run.tree["posterior"].sizes["chain"] == 4 and listed["stability"].notna().all()
    assert 1 < len(listed) < run.cluster_count().idxmax()  # the draws are far from having just these clusters
    assert listed["rows"].to_dict() == labels.value_counts().to_dict()
    charted = run.shares()
    np.testing.assert_allclose(charted["mean"], pd.crosstab(table["year"], labels, normalize="index"), atol=1e-9)
    np.testing.assert_allclose(listed[["mean_life", "mean_births"]], table[["life", "births"]].groupby(labels).mean())
    np.testing.assert_array_equal(run.probabilities().idxmax("cluster"), labels)
    np.testing.assert_array_equal(run.clusters(table), labels)
    for other in run.lifetimes(), run.diagnostics().components:
        pd.testing.assert_series_equal(other["share"], listed["share"])
    for other in charted, run.paths(), run.alive(), run.forecast(), run.tree["posterior"]:
        assert other["cluster"].values.tolist() == listed.index.tolist()
    assert run.paths()["mean"].notnull().all("column").values[charted["mean"].values > 0].all()
    np.testing.assert_allclose(run.shares(of="weight")["mean"].mean("epoch"), listed["share"], atol=0.05)
    assert (run.tree["posterior"]["share_of_rows"].std(("chain", "draw")).max("epoch") > 0).all()


def test_a_difference_between_groups_is_one_that_their_shares_allow(table, run):
    own = run.probabilities().to_pandas().groupby(table["region"]).mean().max()
    assert (run.effects("region", cluster="id")["estimate"].abs().groupby(level=0).max() - own).max() <= 0.05


def test_a_difference_between_overlapping_clusters_is_not_shrunk():
    rng, ward = np.random.default_rng(0), np.arange(3000) % 2
    is_high = rng.random(3000) < 0.2 + 0.6 * ward
    values = rng.normal(3.0 * is_high)
    data = dnrm.Observations(values, metadata={"ward": ward == 1, "lowest": values < -0.5})  # which overshoots
    run = dnrm.fit(dnrm.MixtureModel(), data, **PLAN | {"warmup": 60})
    high = run.cluster_table().query("mean_x0 > 1.5").index
    assert run.effects("ward")["estimate"][high].sum() == pytest.approx(0.6, abs=0.05)  # the chances differ by 0.48
    own = run.probabilities().to_pandas()[high].sum(axis=1).groupby(values < 0).mean()
    joined = pd.DataFrame({"id": range(3000), "low": values < 0})
    for table in run.effects("low", data=joined), run.regress("~ low", data=joined).query("term != 'Intercept'"):
        assert table["estimate"][high].sum() == pytest.approx(own[True] - own[False], abs=1e-6)


def test_an_overshoot_takes_the_correction_only_from_the_clusters_that_it_reaches():
    rng, ward, is_far = np.random.default_rng(0), np.arange(3000) % 2, np.arange(3000) >= 1500
    is_high = rng.random(3000) < np.where(is_far, 0.5, 0.2 + 0.6 * ward)
    values = rng.normal(3.0 * is_high) + 30 * is_far
    ward[is_far] = values[is_far] > 30.5  # there, a ward has one end of a cluster
    run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(values, metadata={"ward": ward == 1}), **PLAN)
    own = run.probabilities().to_pandas().groupby(ward).mean().diff().iloc[1]
    change, centre = run.effects("ward")["estimate"].droplevel("level") - own, run.cluster_table()["mean_x0"]
    assert change[centre > 20].abs().max() < 1e-6 and change[centre.between(1.5, 20)].sum() > 0.03


@pytest.mark.parametrize("speed", [0, 1.5])
def test_a_group_that_grows_and_moves_is_one_cluster(speed):
    rng, shares, year = np.random.default_rng(0), np.linspace(0.05, 0.6, 8), np.repeat(np.arange(8), 250)
    is_growing = rng.random(len(year)) < shares[year]
    values = rng.normal(size=(len(year), 2)) + is_growing[:, None] * np.column_stack([speed * year, 9 + 0 * year])
    run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(values, year, 1), **PLAN | {"warmup": 40})
    growing = run.cluster_table().query("mean_x1 > 4 and share > 0.005").index.item()
    np.testing.assert_allclose(run.shares(of="weight")["mean"].sel(cluster=growing), shares, atol=0.08)
    np.testing.assert_allclose(run.paths()["mean"].sel(cluster=growing, column="x0"), speed * np.arange(8), atol=0.6)


def test_rows_without_times_have_no_epoch_layer():
    run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations([1.0, 1.2, 7.0]), warmup=1, draws=1)
    assert "epoch_concentration" not in run.tree["posterior"]


@pytest.mark.parametrize(
    ("first", "later", "counts"),
    [((3, 0.6, 30), (0, 3, 1000), [2, 1]), ((1.6, 1, 10), (1.6, 1, 1000), [1, 2])],
    ids=["joined", "divided"],
)
def test_rows_that_an_update_only_groups_anew_are_neither_gone_nor_new(first, later, counts):
    rng = np.random.default_rng(0)
    first, later = (rng.normal(gap * (-1) ** np.arange(n), spread) for gap, spread, n in (first, later))
    runs = [dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(first), **PLAN)]
    runs.append(dnrm.update(runs[0], later, **PLAN | {"warmup": 40}))
    before, after = (set(each.cluster_table().query("share > 0.05").index) for each in runs)
    assert ([len(before), len(after)], len(before & after)) == (counts, 1)
    found = runs[1].changes()
    assert not {entry["cluster"] for kind in ("born", "dead") for entry in found[kind]} & (before | after)
    pairs = [(entry["cluster"], entry["other"]) for entry in found["joined" if before > after else "divided"]]
    assert (*before ^ after, *before & after) in pairs


def test_a_remnant_does_not_keep_the_id_of_a_cluster_that_has_joined_another():
    def partition(sizes):
        roles = Roles(np.zeros(0, int), np.zeros((1, 2), int))
        return Partition(np.arange(2), 2, np.repeat([0, 1], sizes), roles, np.ones((1, 2)))

    assert with_ids(partition([158, 2]), None, partition([100, 60])).ids.tolist() == [0, 2]
    assert with_ids(partition([130, 30]), None, partition([100, 60])).ids.tolist() == [0, 1]


def test_members_of_a_new_cluster_are_not_also_called_gone():
    country, year = np.arange(200) % 40, np.arange(200) // 40
    life = np.where((year == 4) & (country < 20), 60, np.where(country < 8, 20, 0))  # the eight leap with twelve more
    rows = pd.DataFrame({"year": year, "country": country, "life": np.random.default_rng(0).normal(life)})
    first = dnrm.fit(dnrm.MixtureModel(drift=False), dnrm.read_observations(rows[:160], **READING), **PLAN)
    found = dnrm.update(first, rows[160:], **PLAN).changes()
    (born,), (joined,) = found["born"], found["joined"]
    assert (found["dead"], joined["cluster"], joined["other"]) == ([], first.clusters()[0], born["cluster"])


def test_members_that_leap_together_have_moved_and_are_neither_gone_nor_new(tmp_path):
    country, year = np.arange(200) % 40, np.arange(200) // 40
    life = np.random.default_rng(0).normal(np.where(country < 7, np.where(year < 4, 20, 60), 0))
    rows = pd.DataFrame({"year": year, "country": country, "life": life})
    model = dnrm.MixtureModel(drift=False)  # which leaves the draws no way but a death and a birth
    first = dnrm.fit(model, dnrm.read_observations(rows[:160], **READING), store=tmp_path / "run", **PLAN)
    own, run = int(first.clusters()[0]), dnrm.update(first, rows[160:], keep=2, **PLAN)
    found = run.changes()
    assert (found["born"], found["dead"], [entry["cluster"] for entry in found["drifting"]]) == ([], [], [own])
    np.testing.assert_array_equal(run.clusters() == own, country < 7)
    np.testing.assert_allclose(run.paths()["mean"].sel(cluster=own, column="life"), [20] * 4 + [60], rtol=0.05)
    alone = dnrm.update(run, refresh=True, keep=1, warmup=2, draws=2)
    assert int(dnrm.resume(alone, draws=4).clusters()[0]) == own


def test_density_matches_columns_by_name(run):
    points = pd.DataFrame({"life": [50.0, 72.0], "births": [6.5, 2.0]})
    np.testing.assert_allclose(run.density(points[["births", "life"]].rename(columns=str.title)), run.density(points))


@pytest.mark.parametrize(("value", "size"), [(0.0, 100), (30.0, 21)], ids=["zeros", "cap"])
@pytest.mark.parametrize("first", [None, 240], ids=["fit", "update"])
def test_a_heap_of_one_value_does_not_blur_the_other_clusters(value, size, first):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(240 + size, 2))
    values[:240, 0] += np.repeat([10, 15, 20], 80)
    values[240:, 0] = value
    rows = pd.DataFrame(values, columns=["x", "y"])
    run = dnrm.fit(dnrm.MixtureModel(), dnrm.read_observations(rows[:first]), **PLAN)
    run = dnrm.update(run, rows[first:], **PLAN) if first else run
    np.testing.assert_allclose(np.sort(run.cluster_table()["mean_x"]), np.sort([value, 10, 15, 20]), atol=0.5)


def test_methods_describe_the_run_at_hand(run):
    text = run.methods(effects=run.effects("region", cluster="id"))
    told = "life (real) and births (real)", "born and die", "ids, each of", "each cluster's share in", "Jain, S."
    assert [words for words in (*told, run.diagnostics().verdict) if words not in text] == []
    assert [word for word in ("topic", "document", "words") if word in text.partition("References")[0]] == []
    plain = dnrm.fit(dnrm.MixtureModel(discount=0), dnrm.Observations([1.0, 1.2, 7.0]), warmup=2, draws=2, chains=1)
    text = plain.methods()
    assert "except for discount=0" in text and "one chain" in text and "epoch" not in text and "nan" not in text
