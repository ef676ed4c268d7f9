"""Several chains give consensus clusters, also where they disagree."""

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.mixture.results import variation
from dnrm.run import posterior_of
from dnrm.store.draws import Draws

CENTRES = [0, 10, 40]


def groups(year, centres=CENTRES):
    values = np.repeat(centres, 50) + np.random.default_rng(year).normal(size=50 * len(centres))
    return pd.DataFrame({"year": year, "size": values})


def fitted(**plan):
    data = dnrm.read_observations(pd.concat([groups(0), groups(1)]), time="year", epoch=1)
    return dnrm.fit(dnrm.MixtureModel(drift=False), data, chains=3, workers=1, warmup=20, **plan)


def large(run):
    return run.cluster_table().query("share > 0.05").sort_values("mean_size")


@pytest.fixture(scope="module")
def run():
    return fitted(draws=20)


def with_merged_chain(run, chain, monkeypatch):
    """The same draws, except that one chain has the first two groups as one wide cluster."""
    posterior, read = posterior_of(run), Draws.read
    rows, names = posterior.sampled, ("id", "size", "epoch_size", "share", "mean", "root")
    stored = {name: posterior.draws.read("cluster", name).copy() for name in names}
    centre = posterior.data.units.original(np.nanmean(stored["mean"], axis=1))[:, 0]
    chosen = (rows.chain == chain) & (centre < 25)
    stored["id"][chosen] = 10_000 + np.flatnonzero(chosen)  # each passes, and is left with next to nothing
    for sample in np.unique(rows.sample[chosen]):
        first, *others = np.flatnonzero(chosen & (rows.sample == sample))
        stored["id"][first], stored["root"][first] = 999, posterior.data.units.spread / 5
        stored["mean"][first] = (5 - posterior.data.units.location) / posterior.data.units.spread
        for name in "size", "epoch_size", "share":
            stored[name][first] += stored[name][others].sum(axis=0)
            stored[name][others] = 0

    def altered(draws, frame, column, samples=None):
        if frame != "cluster" or column not in stored:
            return read(draws, frame, column, samples)
        return stored[column][rows.of(samples) if samples else slice(None)]

    monkeypatch.setattr(Draws, "read", altered)
    monkeypatch.setattr("dnrm.mixture.results.posterior.read_partition", lambda *_: None)
    return dnrm.MixtureRun(posterior.store, posterior.generation)


def test_chains_that_agree_give_stable_clusters_which_r_hat_judges(run):
    table, diagnostics = large(run), run.diagnostics()
    np.testing.assert_allclose(table["mean_size"], CENTRES, atol=0.3)
    assert (table["stability"] > 0.98).all()
    alone = run.chain(1).cluster_table()
    assert alone["stability"].isna().all() and not alone["stable"].any()
    assert diagnostics.verdict != "converged"  # 60 draws are not worth 400
    assert "dnrm.resume(run, draws=100)" in " ".join(finding.advice for finding in diagnostics.findings)
    assert "r_hat and status" in repr(diagnostics)


@pytest.mark.parametrize(("chain", "panel_rows"), [(0, 5000), (2, 100)])
def test_a_chain_that_merges_two_clusters_is_outvoted_wherever_it_stands(run, chain, panel_rows, monkeypatch):
    monkeypatch.setattr(variation, "PANEL_ROWS", panel_rows)
    disputed = with_merged_chain(run, chain, monkeypatch)
    table = large(disputed)
    np.testing.assert_allclose(table["mean_size"], CENTRES, atol=0.3)
    np.testing.assert_allclose(table["sd_size"], 1, atol=0.25)
    np.testing.assert_allclose(table["rows"], 100, atol=3)
    # The cosines of (1, 1) with (1, 0) for that chain, and of (1, 0) with (2, 1) for the two others.
    np.testing.assert_allclose(table["stability"], [(0.5**0.5 + 2 * 0.8**0.5) / 3] * 2 + [1], atol=0.04)
    np.testing.assert_allclose(disputed.paths()["mean"].sel(cluster=table.index)[0, :, 0], CENTRES, atol=0.3)
    by_chain = posterior_of(disputed).shares.sel(cluster=table.index).mean(("draw", "epoch"))
    np.testing.assert_allclose(by_chain, 1 / 3, atol=0.06)
    assert (disputed.probabilities().sel(cluster=table.index[0])[:50] > 0.9).all()
    assert disputed.members(table.index[1], 20)["size"].between(7, 13).all()


def test_ids_survive_resume_and_update():
    first = fitted(draws=4)
    ids = large(first).index.tolist()
    longer = dnrm.resume(first, draws=12)
    assert large(longer).index.tolist() == ids
    later = large(dnrm.update(longer, groups(2, [*CENTRES, 70]), warmup=20, draws=6))
    np.testing.assert_allclose(later["mean_size"], [*CENTRES, 70], atol=0.5)
    assert later.index[:3].tolist() == ids
    assert later.index[3] not in longer.cluster_table().index


def test_draws_that_do_not_fit_in_memory_at_once_are_all_laid_out(run, monkeypatch):
    monkeypatch.setattr("dnrm.mixture.results.predictive._HELD_VALUES", 400)
    monkeypatch.setattr("dnrm.mixture.results.posterior.read_partition", lambda *_: None)
    thinned = dnrm.MixtureRun(posterior_of(run).store, posterior_of(run).generation)
    assert posterior_of(thinned).predictive.n_samples < 30
    np.testing.assert_allclose(posterior_of(thinned).shares.sum("cluster"), 1, atol=0.1)
