"""Pooling chains: the arithmetic on made-up topics, and the promises on fitted ones."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, sparse

import dnrm
from dnrm.posterior import bands
from dnrm.posterior.consensus import divide
from dnrm.posterior.matching import anchored, group_newcomers, group_sizeable, inherit
from support.themes import THEMES, documents, five_years, snapshot, topic_of

SAMPLES = ("chain", "draw")
A, B, C, D = np.kron(np.eye(4), 0.8 ** np.arange(10)) * 1000 + 1  # four themes, each with ten words of its own


def numbered(counts):
    return [f"row {row}" for row in range(counts.shape[0])]


def housed(chains, earlier=None):
    chain = np.repeat(np.arange(len(chains)), list(map(len, chains)))
    member, counts = np.concatenate([range(len(own)) for own in chains]), sparse.csr_array(np.vstack(chains))
    matching = inherit(earlier or anchored([], len(chains)), chain, member)
    return group_newcomers(
        matching if earlier else group_sizeable(matching, counts, numbered), counts, numbered
    ), counts


def test_a_theme_that_one_chain_joins_to_another_is_divided_and_not_counted_as_zero():
    matching, counts = housed([[3 * A, 2 * B, C], [C, 3 * A, 2 * B], [3 * A + 2 * B, C], [2 * B, C, 3 * A]])
    consensus = divide(matching, counts)
    sizes = np.zeros((4, 3))
    np.add.at(sizes, (matching.chain[:, None], consensus.target), consensus.weight * counts.sum(axis=1)[:, None])
    np.testing.assert_allclose(sizes / A.sum(), [[3, 2, 1]] * 4, atol=0.02)
    np.testing.assert_allclose(consensus.counts.T, [3 * A, 2 * B, C], atol=3)  # and its words are not blurred
    assert consensus.stability[1] < consensus.stability[0] < consensus.stability[2] == pytest.approx(1)


def test_no_chain_is_privileged():
    chains = [[3 * A + 2 * B, C], [3 * A, 2 * B, C], [3 * A, 2 * B, C]]
    one, other = (divide(*housed(order)) for order in (chains, chains[::-1]))
    np.testing.assert_allclose(one.counts, other.counts, rtol=1e-5)
    np.testing.assert_allclose(one.stability, other.stability)


def test_a_newcomer_gets_the_next_id_if_it_is_sizeable_or_recurs():
    first = housed([[2 * A, B]] * 4)[0]
    tiny = C / 10_000
    lone, shared = ([[2 * A, B, *[tiny] * (chain < count)] for chain in range(4)] for count in (1, 2))
    assert housed(lone, first)[0].ids.tolist() == [0, 1]
    assert housed(shared, first)[0].ids.tolist() == [0, 1, 2]
    later = housed([[2 * A, B, 9 * D], *[[2 * A, B]] * 3], first)[0]
    assert later.ids.tolist() == [0, 1, 2] and later.match[:3].tolist() == [0, 1, 2]


@pytest.mark.parametrize("between", [0.0, 0.3, 5.0])
def test_a_band_holds_a_draw_of_another_chain_at_its_nominal_rate(between):
    rng = np.random.default_rng(0)
    draws = 0.5 + 0.01 * (rng.normal(size=(7, 60, 4000)) + between * rng.normal(size=(7, 1, 4000)))
    band = bands.band(xr.DataArray(draws[1:], dims=(*SAMPLES, "cell")), 0.9, stretches=6)
    assert ((band["lower"].values <= draws[0]) & (draws[0] <= band["upper"].values)).mean() == pytest.approx(
        0.9, abs=0.015
    )


def test_moderated_bands_are_not_fooled_by_chains_that_agree_by_luck():
    rng = np.random.default_rng(0)
    share = rng.uniform(0.02, 0.2, 8000)
    spread = 0.05 * share**0.75 * np.sqrt(4 / rng.chisquare(4, len(share)))
    draws = share + spread * rng.normal(size=(7, 1, len(share))) + 1e-4 * rng.normal(size=(7, 10, len(share)))
    ours, other, means = xr.DataArray(draws[1:], dims=(*SAMPLES, "cell")), draws[0, 0], draws[1:].mean(axis=1)
    plain, moderated = (bands.band(ours, 0.9, 6, dispersion) for dispersion in (None, bands.usual_dispersion(means)))
    held = [(band["lower"].values <= other) & (other <= band["upper"].values) for band in (plain, moderated)]
    closeness = means.std(axis=0) / share**0.75
    lucky = closeness < np.quantile(closeness, 0.1)
    assert held[1].mean() == pytest.approx(0.9, abs=0.04)
    assert held[0][lucky].mean() < 0.7 and held[1][lucky].mean() > 0.8


@pytest.mark.parametrize(("memory", "least"), [(0.0, 0.88), (0.95, 0.8)])
def test_the_band_of_one_chain_allows_for_its_autocorrelation(memory, least):
    rng = np.random.default_rng(0)
    noise = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(400, 3000)), axis=0)
    draws, later = xr.DataArray(0.5 + 0.01 * noise[None, 130:200], dims=(*SAMPLES, "cell")), 0.5 + 0.01 * noise[-1]
    plain, cut = (bands.band(draws, 0.9, stretches) for stretches in (1, 3))
    held = [((band["lower"].values <= later) & (later <= band["upper"].values)).mean() for band in (plain, cut)]
    assert least < held[1] < 0.92 and (held[0] < 0.75) == (memory > 0)


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    """Three chains that must join two of four themes, from the first seed at which they do not join the same."""
    frame = five_years().assign(side=lambda frame: np.where(frame["theme"] < "n", "early", "late"))
    corpus = dnrm.read_corpus(frame, text="text", time="date", id="id", epoch="year", metadata=["side"])
    plan = {"warmup": 120, "draws": 10, "thin": 1, "chains": 3}
    runs = (
        dnrm.fit(dnrm.TopicModel(topics=3), corpus, store=tmp_path_factory.mktemp("pooled") / "run", seed=seed, **plan)
        for seed in range(10)
    )
    return next(run for run in runs if (run.tree["posterior_summary"]["match_similarity"] < 0.9).any())


def test_results_give_one_account_of_the_words(pooled):
    topics, words = pooled.topics(), pooled.shares(of="words")
    assert words.attrs == {"interval": 0.9, "of": "words", "bands": "between chains"}
    np.testing.assert_allclose(words["mean"].mean("epoch"), topics["share"], rtol=1e-6)  # epochs are equally long
    np.testing.assert_allclose(pooled.shares(of="documents")["mean"], words["mean"], atol=1e-6)  # and documents
    sides = pooled.shares(of="words", by="side")["mean"]
    np.testing.assert_allclose(sides.mean("side"), words["mean"], atol=1e-3)
    used = (pooled.topic_word().fillna(0) * words["mean"]).sum("topic").mean("epoch").sel(word=["farma", "navya"])
    np.testing.assert_allclose(used, 0.25 * 0.2, rtol=0.15)
    peaks = pooled.events().query("event == 'peak'")
    assert peaks["epoch"].tolist() == words["mean"].idxmax("epoch").to_series().tolist()
    draws = pooled.topic_word_draws().sum("word", skipna=False).values
    np.testing.assert_allclose(draws[~np.isnan(draws)], 1, rtol=1e-4)
    ahead = pooled.forecast()
    np.testing.assert_allclose(ahead["mean"].sum("topic") + ahead["unborn_mean"] + ahead["other_mean"], 1)
    with pytest.raises(dnrm.InputError, match="of must be"):
        pooled.shares(of="rows")


def test_the_diagnostics_say_what_may_be_quoted(pooled):
    diagnostics = pooled.diagnostics()
    table = diagnostics.components
    assert not table["stable"].all() and ((table["quote"] == "nothing on its own") == ~table["stable"]).all()
    assert all(name in str(diagnostics) for name in table["name"]) and not diagnostics.converged


def test_one_chain_alone_is_the_fit_of_one_chain(pooled):
    corpus = dnrm.read_corpus(five_years(), text="text", time="date", id="id", epoch="year")
    seed = pooled.tree["posterior"].attrs["seed"]
    alone, first = dnrm.fit(pooled.model, corpus, warmup=120, draws=10, thin=1, chains=1, seed=seed), pooled.chain(0)
    pd.testing.assert_frame_equal(first.topics(), alone.topics())
    for result in "shares", "topic_word", "document_topics":
        xr.testing.assert_allclose(getattr(first, result)(), getattr(alone, result)())
    assert first.shares().attrs["bands"] == "within one mode" and "one mode" in first.methods()
    assert not pooled.chain(2).shares().equals(first.shares())
    with pytest.raises(dnrm.InputError, match="chain must be"):
        pooled.chain(3)


def test_the_consensus_is_stored_and_follows_from_the_draws(pooled, tmp_path, monkeypatch):
    store = shutil.copytree(pooled.store, tmp_path / "run.zarr")
    summary = xr.open_datatree(store, engine="zarr")["posterior_summary"].to_dataset()
    assert summary["name"].values.tolist() == pooled.topics()["name"].tolist()
    with monkeypatch.context() as patch:
        patch.setattr("dnrm.topics.results.posterior.pool", None)
        pd.testing.assert_frame_equal(dnrm.open(store).topics(), pooled.topics())
    shutil.rmtree(store / "draws/0/consensus")
    before = snapshot(store)
    pd.testing.assert_frame_equal(dnrm.open(store).topics(), pooled.topics())
    assert snapshot(store) == before


def test_ids_and_names_survive_resume_and_update_and_a_new_theme_takes_off(pooled, tmp_path):
    store, names = shutil.copytree(pooled.store, tmp_path / "run.zarr"), pooled.topics()["name"]
    pd.testing.assert_series_equal(dnrm.resume(store, draws=14).topics()["name"], names)
    new = documents(2006, THEMES).assign(side="late")
    changes = dnrm.update(store, new).changes()
    dnrm.update(store, documents(2007, THEMES).assign(side="late"), warmup=4, draws=2, keep=1)
    run = dnrm.resume(store, draws=3)
    pd.testing.assert_series_equal(run.topics()["name"][names.index], names)
    virus = topic_of(run, "virus")
    assert virus > names.index.max() and run.topics().loc[virus, "stable"]
    assert list(changes).index("events") < list(changes).index("born")
    assert (virus, "take-off", "2006-01-01") in [
        (each["topic"], each["event"], each["epoch"]) for each in changes["events"]
    ]


def test_compare_and_methods(run, pooled):
    table = run.compare(run.chain(1))
    assert (table["similarity"] > 0.99).all() and (table["agreement"] == 1).all() and table["match"].is_unique
    assert (run.compare(pooled)["similarity"] < 0.5).all()  # they have next to no word in common
    text = run.methods()
    assert "2 independent Markov chains" in text and "topics=3" in text and f"dnrm {dnrm.__version__}" in text
    assert "Rubin, D. B." in text and "Rubin, D. B." not in run.chain(0).methods()
    with pytest.raises(dnrm.InputError, match="fitted topic model"):
        run.compare("run.zarr")
