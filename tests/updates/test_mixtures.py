"""Updating and scoring mixtures."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dnrm


def rows(year, centres):
    values = np.repeat(centres, 60) + np.random.default_rng(year).normal(size=60 * len(centres))
    return pd.DataFrame({"year": year, "size": values})


@pytest.fixture
def first():
    data = dnrm.read_observations(pd.concat([rows(year, [0, 12]) for year in range(3)]), time="year", epoch=1)
    return dnrm.fit(dnrm.MixtureModel(), data, warmup=100, draws=60, holdout=0.2)


def test_old_clusters_keep_their_ids_and_one_is_born(first):
    growing = pd.concat([*(rows(year, [0, 12]) for year in range(3)), rows(3, [0, 12, 30])])
    with pytest.warns(dnrm.DataWarning, match="Skipped 360 of 540 rows"):
        run = dnrm.update(first, growing)
    before, after = (each.cluster_table().query("share > 0.05")["mean_size"] for each in (first, run))
    np.testing.assert_allclose(after[before.index], before, atol=0.3)
    (born,) = after.index.difference(before.index)
    assert [entry["cluster"] for entry in run.changes()["born"] if entry["share"] > 0.05] == [born]
    assert len(run.clusters()) == len(growing)
    assert (run.clusters()[-60:] == born).all()
    assert run.forecast()["mean"].sel(cluster=born).item() > 0.1
    assert dnrm.update(run, refresh=True, warmup=2, draws=2).history()["seen"].tolist() == [288, 468, 468]


def test_the_held_out_density_is_near_the_truth(first):
    assert first.holdout_score() == pytest.approx(-stats.norm.entropy() - np.log(2), abs=0.25)
