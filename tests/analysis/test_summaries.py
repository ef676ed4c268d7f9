import math
import statistics

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import dnrm
from analysis.planted import CODE, FARMS, MARKUP, SHIPS
from dnrm.data.epochs import Epochs
from dnrm.mixture.results.densities import marginal_bands
from dnrm.output.display import epoch_names
from dnrm.posterior import bands, matching, witnesses
from dnrm.run import posterior_of
from dnrm.topics.results import document_shares, topic_words
from dnrm.topics.results import words as word_results

SAMPLES = ("chain", "draw")


def rubins_interval(parts):
    """The 90% interval by Rubin's rules, with the spread within the parts read from each tail's Weibull quantile."""
    m, means = len(parts), [statistics.fmean(part) for part in parts]
    residuals = [value - mean for part, mean in zip(parts, means, strict=True) for value in part]
    centre, between = statistics.fmean(means), (1 + 1 / m) * statistics.variance(means)
    if between < 1e-40:  # the topic is not alive
        return centre, centre
    freedom = (m - 1) * (1 + statistics.fmean(value**2 for value in residuals) / between) ** 2
    below, *_, above = statistics.quantiles(residuals, n=20, method="exclusive")
    down, up = (math.sqrt((max(tail, 0) / stats.norm.ppf(0.95)) ** 2 + between) for tail in (-below, above))
    student = stats.t.ppf(0.95, freedom)
    return max(centre - student * down, 0), min(centre + student * up, 1)


def test_one_chains_band_combines_its_thirds_by_rubins_rules(run):
    run = run.chain(1)
    draws = run.tree["posterior"]["share"]
    outer, inner = (run.shares(interval, of="weight", census=True) for interval in (0.9, 0.5))
    np.testing.assert_allclose(outer["mean"], draws.mean(SAMPLES))
    paths = draws.isel(chain=0).stack(cell=["epoch", "topic"]).values.T.tolist()
    expected = np.array([rubins_interval([path[:14], path[13:27], path[26:]]) for path in paths])
    expected[:, 1] = expected[:, 1].clip(0.5 / 600)  # half of one of an epoch's tokens
    assert (np.ptp(expected, axis=1) > 0.01).sum() >= 16  # two topics are alive in each epoch
    np.testing.assert_allclose(expected.T, [outer[end].values.ravel() for end in ("lower", "upper")], atol=1e-7)
    assert ((outer["lower"] <= inner["lower"]) & (inner["upper"] <= outer["upper"])).all()
    assert outer["epoch"].dt.year.values.tolist() == list(range(2000, 2008))


def test_a_band_from_few_draws_holds_the_next_at_its_nominal_rate():
    values = np.random.default_rng(0).normal(size=(1, 31, 20_000))
    band = bands.band(xr.DataArray(values[:, 1:], dims=(*SAMPLES, "cell")), 0.9)
    assert ((band["lower"] <= values[0, 0]) & (values[0, 0] <= band["upper"])).mean() == pytest.approx(0.9, abs=0.015)


def test_births_and_deaths_are_dated(run, topic_of):
    table, alive = run.lifetimes(), run.alive()
    ships, code, farms = (table.loc[topic_of(word)] for word in ("sail", MARKUP, "farm"))
    assert (ships["birth"].year, ships["death"].year, code["birth"].year) == (2000, 2003, 2004)
    assert pd.isna(code["death"]) and pd.isna(farms["death"])
    assert ((table["birth_lower"] <= table["birth"]) & (table["birth"] <= table["birth_upper"])).all()
    posterior, position = run.tree["posterior"], xr.DataArray(np.arange(8), dims="epoch")
    expected = ((posterior["birth"] <= position) & (position <= posterior["death"])).mean(SAMPLES)
    np.testing.assert_allclose(alive, expected.T)


def test_shares_by_group_are_means_over_the_groups_documents(run, corpus, topic_of):
    by_party, farms = run.shares(by="party", of="weight"), topic_of("farm")
    assert by_party["mean"].dims == ("party", "epoch", "topic")
    rural = (corpus.metadata["party"] == "Rural").to_numpy() & (corpus.documents["epoch"] == 2).to_numpy()
    cell = by_party.sel(party="Rural", topic=farms).isel(epoch=2)
    assert cell["mean"] == pytest.approx(run.document_topics().sel(topic=farms)[rural].mean().item(), rel=1e-5)
    assert cell["documents"] == 15 and cell["lower"] < cell["mean"] < cell["upper"]
    gap = run.shares(by="party")["mean"].sel(topic=farms).mean("epoch")
    assert gap.sel(party="Rural") > gap.sel(party="Urban") + 0.4


@pytest.mark.parametrize("is_pooled", [False, True])
def test_each_draws_words_average_to_the_mean(run, is_pooled):
    run = run if is_pooled else run.chain(0)
    draws = run.topic_word_draws()
    assert draws.chunks and draws.dims == (*SAMPLES, "epoch", "topic", "word")
    draws = draws.compute()
    is_alive = draws.notnull().all("word")
    np.testing.assert_allclose(draws.sum("word").values[is_alive], 1.0, rtol=1e-5)
    np.testing.assert_allclose(draws.sum(SAMPLES) / is_alive.sum(SAMPLES), run.topic_word(), 1e-4, 1e-3 * is_pooled)
    some = {"topic": draws["topic"].values[::-1][:2], "word": ["tide", "farm"]}
    xr.testing.assert_allclose(run.topic_word_draws(topics=some["topic"], words=some["word"]), draws.sel(some))


def test_top_words_paths_and_drift_follow_the_planted_change(run, topic_of):
    farms, ships = topic_of("farm"), topic_of("sail")
    top = run.top_words(7).sel(topic=farms)
    assert set(top["word"][0].values) == {*FARMS, "horse"} and set(top["word"][-1].values) == {*FARMS, "tractor"}
    np.testing.assert_allclose(top["probability"], -np.sort(-run.topic_word().sel(topic=farms).values)[:, :7])
    path = run.word_path("tractor", farms)
    assert path["mean"].dims == ("epoch",) and path["upper"][0] < path["lower"][-1] < 0.1 < path["upper"][-1] + 0.03
    drift = run.drift()
    assert drift["step"].sel(topic=farms).idxmax().dt.year == 2004
    assert drift["total"].sel(topic=farms) == pytest.approx(0.1**0.5, abs=0.07)  # a tenth of the mass moved
    assert drift["total"].sel(topic=ships) < 0.15


def test_relevance_prefers_a_topics_own_words():
    from dnrm.topics.results.words import top_words

    labels = {"epoch": [0], "topic": [0, 1, 2], "word": ["the", "tax", "war"]}
    words = xr.DataArray([[[0.6, 0.39, 0.01], [0.6, 0.01, 0.39], [np.nan] * 3]], labels)
    best = [top_words(words, np.array([[0.5, 0.5, 0.0]]), 1, weight)["word"].values.ravel() for weight in (1, 0.3)]
    assert np.array(best).tolist() == [["the", "the", ""], ["tax", "war", ""]]


def test_typical_documents_are_the_purest(run, topic_of):
    table, every = run.typical_documents(topic_of("sail"), n=3), run.document_topics().sel(topic=topic_of("sail"))
    np.testing.assert_allclose(table["share"], every.sel(document=table["document"].to_numpy()))
    np.testing.assert_allclose(table["share"], np.sort(every)[::-1][:3])
    assert set(" ".join(table["excerpt"]).split()) <= set(SHIPS) and (table["time"].dt.year < 2004).all()
    assert set(table["party"]) <= {"Rural", "Urban"}


def test_coherence_matches_a_direct_count(run, corpus, topic_of, monkeypatch):
    monkeypatch.setattr(word_results, "_BLOCK_TOKENS", 500)
    texts = np.split(corpus.vocabulary[corpus.tokens], corpus.offsets[1:-1])
    holds = np.array([[word in text for text in texts] for word in CODE])
    joint = holds.astype(float) @ holds.T / len(texts)
    npmi = np.log(joint / np.outer(joint.diagonal(), joint.diagonal())) / -np.log(joint)
    assert run.coherence(words=6).loc[topic_of(MARKUP), "npmi"] == pytest.approx(npmi[np.triu_indices(6, 1)].mean())
    assert word_results.diversity([np.array([0, 1]), np.array([1, 2])]).mean() == 3 / 4


@pytest.mark.parametrize("is_pooled", [False, True])
def test_results_too_large_for_memory_are_the_same(run, is_pooled, monkeypatch):
    run = run if is_pooled else run.chain(1)

    def results(source):
        words = source.word_path("farm")
        return source.shares(), source.shares(by="party"), source.top_words(), source.drift(), words

    expected, documents, n_chunks = results(run), run.typical_documents(), len(run.topic_word().chunks[0])
    monkeypatch.setattr(matching, "EAGER_VALUES", 500)
    monkeypatch.setattr(bands, "_BLOCK_VALUES", 1000)
    monkeypatch.setattr(witnesses, "_KEPT_VALUES", 500)
    monkeypatch.setattr(document_shares, "_CHUNK_VALUES", 300)
    sizes = {"_KEPT_ATOMS": 10**9 if is_pooled else 1, "_BATCH_ATOMS": 2000, "_DRAW_CHUNK_VALUES": 1000}
    sizes |= {"_CHUNK_VALUES": 250, "_REREAD_CHUNK_VALUES": 250}
    for name, value in sizes.items():
        monkeypatch.setattr(topic_words, name, value)
    lazy = dnrm.open(run.store) if is_pooled else dnrm.open(run.store).chain(1)
    assert lazy.tree["posterior"]["share"].chunks and lazy.document_topics().chunks
    assert len(lazy.topic_word().chunks[0]) > n_chunks
    for ours, theirs in zip(results(lazy), expected, strict=True):
        xr.testing.assert_allclose(ours, theirs)
    pd.testing.assert_frame_equal(lazy.typical_documents(), documents)


def test_a_marginal_density_is_the_integral_of_the_joint(mixture):
    across, up = np.linspace(-8, 28, 300), np.array([2.0, 4.0, 6.5])
    points = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
    joint = mixture.density(points).isel(epoch=4).values.reshape(3, -1)
    marginal = marginal_bands(posterior_of(mixture).predictive, posterior_of(mixture).data.units, 1, up, 4, 0.9)
    np.testing.assert_allclose(marginal["mean"], np.trapezoid(joint, across), rtol=0.01, atol=2e-4)
    assert marginal["lower"][1] < 0.5 * stats.norm.pdf(0) < marginal["upper"][1]


@pytest.mark.parametrize(
    ("epochs", "names"),
    [
        (Epochs("M", -2160, 120, 2), ["1790s", "1800s"]),
        (Epochs("M", 9, 3, 2), ["1970 Q4", "1971 Q1"]),
        (Epochs("M", -1, 1, 2), ["Dec 1969", "Jan 1970"]),
        (Epochs("D", 4, 7, 2), ["1970-01-05", "1970-01-12"]),
        (Epochs("h", 23, 1, 2), ["1970-01-01 23:00", "1970-01-02 00:00"]),
        (Epochs("number", 0.5, 0.5, 2), ["0.5", "1"]),
    ],
)
def test_epochs_have_short_names(epochs, names):
    assert epoch_names(epochs) == names


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: run.shares(interval=90), r"interval must be a number in \(0, 1\)"),
        (lambda run: run.shares(by="Party"), "Did you mean 'party'"),
        (lambda run: run.word_path("Tractors"), "no word 'Tractors'. The nearest are 'tractor'"),
        (lambda run: run.typical_documents(10**6), "no topic 1000000"),
        (lambda run: run.top_words(relevance=2), "relevance must be"),
        (lambda run: run.export("unused", format="xls"), "format must be one of"),
        (lambda run: run.report("."), "is a folder"),
    ],
)
def test_bad_options_name_their_cause(run, call, message):
    with pytest.raises(dnrm.InputError, match=message):
        call(run)
