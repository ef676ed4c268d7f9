"""Which epochs an update samples again, what the others keep, and when a topic is born."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from dnrm.run import posterior_of
from dnrm.store.store import Store
from dnrm.theory import Network
from support.themes import THEMES, documents, sizeable, topic_of

PLAN = {"chains": 3, "draws": 6}
READING = {"text": "text", "time": "date", "id": "id", "epoch": "year"}
YEARS = range(2000, 2008)


@pytest.fixture(autouse=True)
def short_context(monkeypatch):
    """As in a large corpus, the chains see only the later half."""
    monkeypatch.setattr("dnrm.topics.update.schedule._READ_TOKENS", (0, 10**6))
    monkeypatch.setattr("dnrm.topics.update.schedule._READ_PART", 0.5)


def year_of(year, themes=THEMES[:4], n=40, **options):
    frame = documents(year, themes, n, **options)
    return frame.assign(desk=np.resize(["a", "b", "b"], n))


def fitted(*further, store=None, **model):
    corpus = dnrm.read_corpus(pd.concat([*map(year_of, YEARS), *further]), metadata=["desk"], **READING)
    return dnrm.fit(dnrm.TopicModel(**model), corpus, store=store, **PLAN)


def old_results(run, epochs):
    shares, rows = run.shares(census=True).isel(epoch=epochs), slice(epochs.stop * 40)
    words = run.topic_word().isel(epoch=epochs).sel(word=["farma", "navyb"]).compute()
    path = run.word_path("farma", topic=topic_of(run, "farm")).isel(epoch=epochs)
    alive, draws = run.alive().isel(epoch=epochs), run.tree["posterior"].to_dataset().isel(epoch=epochs)
    return shares, words, path, alive, draws[["share", "latent_mass"]], run.document_topics()[rows]


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"prevalence": ["desk"], "content": "desk", "keywords": {"ships": ["navya"]}, "document_prior": "ngg"},
        {"network": Network.shared_and_private(["a", "b"]), "node": "desk"},
    ],
    ids=["plain", "groups", "network"],
)
def test_epochs_that_are_not_sampled_again_keep_their_results(model, tmp_path):
    run = fitted(**model)
    before, ids, bands = old_results(run, slice(0, 7)), run.topics().index, run.shares().isel(epoch=slice(7))
    perplexity = run.score(unseen := year_of(2007, seed=5)).perplexity
    for year in 2008, 2009, 2010:
        run = dnrm.update(run, year_of(year))
    assert run.history()["resampled_from"].dt.year.tolist() == [2000, 2007, 2007, 2009]
    assert posterior_of(run).generation.first_read > 0
    for was, now in zip(before, old_results(run, slice(0, 7)), strict=True):
        xr.testing.assert_allclose(was, now, rtol=1e-5)
    # How much documents vary is measured over all epochs.
    xr.testing.assert_allclose(bands, run.shares().isel(epoch=slice(7)), rtol=0.01)
    assert run.topics().index.tolist() == ids.tolist()
    assert run.topics()["share"].sum() == pytest.approx(1, abs=0.01)
    found = run.document_topics().sel(document=year_of(2010)["id"].tolist()).idxmax("topic").values
    assert found.tolist() == [topic_of(run, theme) for theme in year_of(2010)["theme"]]
    assert run.score(unseen.assign(date="2010-05-01")).perplexity == pytest.approx(perplexity, rel=0.02)
    for result in run, run.themes(2), run.chain(1):
        result.export(tmp_path / "tables", overwrite=True)
        assert np.isfinite(result.forecast(epochs=1)["mean"]).all()


def test_a_late_birth_takes_its_earlier_documents():
    early = pd.concat([year_of(year, ["virus"], 1, seed=9) for year in (2008, 2009)])
    run = fitted()
    for year in 2008, 2009, 2010:
        run = dnrm.update(run, pd.concat([year_of(year), early[early["date"].str.startswith(str(year))]]))
        assert len(run.topics()) == 4  # two documents are too few
    run = dnrm.update(run, pd.concat([year_of(2011), year_of(2011, ["virus"], 8, seed=9)]), recent=0)
    assert run.history()["resampled_from"].iloc[-1].year == 2008
    assert run.document_topics().sel(document=early["id"].tolist(), topic=topic_of(run, "virus")).min() > 0.7


def test_a_stop_before_a_late_births_second_pass_changes_nothing(tmp_path, monkeypatch):
    def stopping(store, folder, delete=Store.delete):
        if folder == "draws/2":
            raise KeyboardInterrupt
        delete(store, folder)

    store, new = tmp_path / "run.zarr", pd.concat([year_of(2009), year_of(2009, ["virus"], 12, seed=9)])
    dnrm.update(fitted(store=store), pd.concat([year_of(2008), year_of(2008, ["virus"], 2, seed=9)]), grow=False)
    whole = dnrm.update(shutil.copytree(store, tmp_path / "twin.zarr"), new, recent=0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "delete", stopping)
        dnrm.update(store, new, recent=0)
    assert dnrm.open(store).generation == 1
    xr.testing.assert_identical(dnrm.resume(store).shares(), whole.shares())


def test_a_subject_that_was_always_there_is_not_born():
    run = dnrm.update(fitted(), pd.concat(year_of(year, ["virus"], 2, seed=9) for year in YEARS), grow=False)
    run = dnrm.update(run, pd.concat([year_of(2008), year_of(2008, ["virus"], 6, seed=9)]), recent=1)
    assert len(run.topics()) == 4
    assert run.history()["resampled_from"].iloc[-1].year == 2007  # no birth sent it back


def test_older_epochs_keep_all_their_draws_where_an_update_makes_more():
    run = fitted()
    before, after = (
        each.tree["posterior"]["share"][:, :, :7] for each in (run, dnrm.update(run, year_of(2008), draws=12))
    )
    np.testing.assert_allclose(after, before.values.repeat(2, axis=1), rtol=1e-6)


def test_the_paragraphs_of_one_text_give_no_birth():
    def updated(texts):
        corpus = dnrm.read_corpus(pd.concat(map(year_of, YEARS)), paragraphs=True, **READING)
        new = pd.concat([year_of(2008), pd.DataFrame({"text": texts, "date": "2008-05-01"}).reset_index(names="id")])
        return len(dnrm.update(dnrm.fit(dnrm.TopicModel(), corpus, **PLAN), new).topics())

    texts = year_of(2008, ["virus"], 12)["text"].tolist()
    assert (updated(texts), updated(["\n\n".join(texts)])) == (5, 4)


def test_without_growth_no_topic_is_born():
    run = dnrm.update(fitted(), year_of(2008, THEMES), grow=False)
    assert len(run.topics()) == 4
    assert len(dnrm.update(run, year_of(2009, THEMES)).topics()) == 5


def test_a_topic_that_comes_back_has_its_id():
    run = fitted(year_of(2000, ["virus"], 12, seed=9))
    virus, ids = topic_of(run, "virus"), run.topics().index.tolist()
    run = dnrm.update(dnrm.update(run, year_of(2008)), year_of(2009, THEMES))
    assert posterior_of(run).generation.first_read > 0
    assert run.topics().index.tolist() == ids
    assert run.shares()["mean"].sel(topic=virus).values[-2:] == pytest.approx([0, 0.2], abs=0.03)


def test_a_subject_that_is_larger_than_any_topic_is_born():
    run = dnrm.update(fitted(), pd.concat([year_of(2008), year_of(2008, ["virus"], 120, seed=9)]))
    assert run.shares()["mean"].values[-1] == pytest.approx([1 / 16] * 4 + [3 / 4], abs=0.03)


def test_a_large_batch_after_a_thin_epoch_has_all_the_topics():
    run = dnrm.update(fitted(year_of(2008, ["farm"], 1)), year_of(2009, n=280))
    assert run.shares()["mean"].values[-1] == pytest.approx([0.25] * 4, abs=0.03)


@pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
def test_topics_outlast_a_correction_of_every_document():
    run, everything = fitted(topics=4), pd.concat(map(year_of, YEARS))
    before = run.topics()["share"].sort_index()
    with pytest.raises(dnrm.InputError, match="no document with any word"):
        dnrm.update(run, everything.assign(text="of the"))
    after = dnrm.update(run, everything.assign(desk="c")).topics()["share"].sort_index()
    assert after.to_dict() == pytest.approx(before.to_dict(), abs=0.01)


def test_a_set_count_is_not_divided_and_an_open_one_is():
    def counts(topics):
        farm, navy = (year_of(2000, [theme], 20) for theme in ("farm", "navy"))
        blend = farm.assign(text=farm["text"] + " " + navy["text"])
        run = dnrm.fit(dnrm.TopicModel(topics=topics), dnrm.read_corpus(blend, min_documents=1, **READING), **PLAN)
        assert len(sizeable(run)) == 1
        return len(dnrm.update(run, year_of(2000, ["farm", "navy"], 60, seed=1)).topics())

    assert (counts(1), counts("auto")) == (1, 2)


def test_a_refresh_divides_what_a_hasty_first_fit_left_together():
    corpus = dnrm.read_corpus(pd.concat([year_of(year, THEMES) for year in YEARS]), **READING)
    run = dnrm.fit(dnrm.TopicModel(initial_topics=1), corpus, warmup=0, draws=1, chains=3)
    assert len(sizeable(run)) == 1
    run = dnrm.update(run, refresh=True, warmup=16, draws=6)
    assert len({topic_of(run, theme) for theme in THEMES}) == len(THEMES)


def test_the_store_grows_with_the_new_data(tmp_path):
    store, sizes = tmp_path / "run.zarr", []
    run = dnrm.fit(
        dnrm.TopicModel(topics=4),
        dnrm.read_corpus(pd.concat(map(year_of, range(1940, 2000))), **READING),
        chains=1,
        store=store,
    )
    for year in range(2000, 2008):
        run = dnrm.update(store, year_of(year), warmup=2)
        sizes.append(posterior_of(run).draws.n_epochs)
    assert sizes == [2, 3, 2, 5, 2, 3, 2, 9]
    assert [path.name for path in (store / "checkpoint/files").glob("[0-9]*")] == ["8"]
    shares = dnrm.update(store, year_of(2008), warmup=2, keep=1).shares()
    assert sorted(path.name for path in (store / "draws").glob("[0-9]*")) == ["0", "8", "9"]
    xr.testing.assert_identical(dnrm.open(store).shares(), shares)


def test_a_refresh_samples_every_epoch():
    run = dnrm.update(dnrm.update(fitted(), year_of(2008)), refresh=True)
    assert run.history()["resampled_from"].dt.year.tolist() == [2000, 2007, 2000]
    assert len(run.topics()) == 4
