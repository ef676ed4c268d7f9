"""What an update does to topics and to the store."""

import contextlib
import itertools
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from dnrm.store.files import LocalFiles
from dnrm.store.store import Store
from support.themes import THEMES, documents, five_years, sizeable, snapshot, topic_of

SHORT = {"warmup": 4, "draws": 2}


@pytest.mark.parametrize("seed", range(3))
def test_a_new_theme_in_new_words_is_one_new_topic(first_fit, store, seed):
    before, run = sizeable(first_fit), dnrm.update(store, documents(2006, THEMES, seed=seed), seed=seed)
    after, virus = sizeable(run), topic_of(run, "virus")
    assert len(before) == 4
    assert after == before | {virus: {"virusa", "virusb", "virusc", "virusd"}}
    assert virus > first_fit.topics().index.max()
    assert run.topics().loc[virus, "birth"].year == 2006
    assert [entry["topic"] for entry in run.changes()["born"]] == [virus]


@pytest.mark.parametrize("n", [60, 6])  # six documents cannot have the usual shares
def test_more_of_the_same_changes_nothing(first_fit, store, n):
    run = dnrm.update(store, documents(2006, THEMES[:4], n=n))
    assert sizeable(run) == sizeable(first_fit)
    assert not any(run.changes()[kind] for kind in ("born", "dead", "rising", "falling", "drifting"))


def test_changes_name_the_dead_the_rising_and_the_drifting(first_fit, store):
    new = documents(2006, ["farm"] * 6 + ["bank", "navy"], n=160)
    new["text"] = new["text"].str.replace("navya", "carrier")
    changes = dnrm.update(store, new).changes()
    named = {kind: [entry["topic"] for entry in changes[kind]] for kind in ("born", "dead", "rising", "drifting")}
    farm, navy, rail = (topic_of(first_fit, theme) for theme in ("farm", "navy", "rail"))
    assert named == {"born": [], "dead": [rail], "rising": [farm], "drifting": [navy]}
    assert "carrier" in changes["drifting"][0]["entered"]
    assert "navya" in changes["drifting"][0]["left"]


def test_more_draws_need_no_earlier_generation(store, tmp_path):
    new, twin = documents(2006, THEMES, n=10), shutil.copytree(store, tmp_path / "twin.zarr")
    dnrm.update(store, new, keep=1, **SHORT)
    whole = dnrm.update(twin, new, **SHORT | {"draws": 3})
    xr.testing.assert_identical(dnrm.resume(store, draws=3).tree["posterior"], whole.tree["posterior"])


def test_late_documents_and_empty_epochs(first_fit, store):
    new = pd.concat([documents(2002, ["navy"], n=8, seed=1), documents(2008, ["bank"], n=8)])
    run = dnrm.update(store, new)
    assert run.tree["constant_data"]["epoch_tokens"].values[5:].tolist() == [0, 0, 240]
    assert run.history()["resampled_from"].iloc[-1].year == 2002
    found = run.document_topics().sel(document=new["id"].tolist()).idxmax("topic").values
    assert found.tolist() == [topic_of(first_fit, theme) for theme in new["theme"]]


def test_generations_stay_readable_until_forgotten(first_fit, store):
    for year in 2006, 2007:
        run = dnrm.update(store, documents(year, THEMES[:4], n=10), **SHORT)
    assert run.history()["seen"].tolist() == [300, 310, 320]
    xr.testing.assert_identical(dnrm.open(store, generation=0).tree, first_fit.tree)
    assert dnrm.open(store, generation=1).document_topics().sizes["document"] == 310
    assert xr.open_datatree(store, engine="zarr")["posterior"].sizes["epoch"] == 7

    run = dnrm.update(store, documents(2008, THEMES[:4], n=10), keep=2, **SHORT)
    assert run.history()["draws"].tolist() == [0, 0, 2, 2]
    assert sorted(path.name for path in (store / "draws").glob("[0-9]*")) == [
        "0",
        "2",
        "3",
    ]  # the first years are still 0's
    assert xr.open_datatree(store, engine="zarr")["constant_data"].sizes["document"] == 330
    with pytest.raises(dnrm.InputError, match="were deleted"):
        dnrm.open(store, generation=1)


def test_nothing_new_leaves_the_store_alone(store):
    before = snapshot(store)
    with pytest.warns(dnrm.DataWarning, match="Skipped 300 of 300"):
        assert dnrm.update(store, five_years()).generation == 0
    assert snapshot(store) == before


@pytest.mark.filterwarnings("ignore:Skipped")
def test_an_update_killed_at_any_write_is_whole_or_absent(first_fit, tmp_path, monkeypatch):
    new, original, allowed = documents(2006, THEMES, n=20), LocalFiles.put, [10**9]

    def failing(self, *args, **kwargs):
        allowed[0] -= 1
        if allowed[0] < 0:
            raise OSError("killed")
        return original(self, *args, **kwargs)

    def attempt(writes):
        path, allowed[0] = shutil.copytree(first_fit.store, tmp_path / str(writes)), writes
        with contextlib.suppress(OSError):
            dnrm.update(path, new, **SHORT)
        used, allowed[0] = writes - allowed[0], 10**9
        return path, used

    monkeypatch.setattr(LocalFiles, "put", failing)
    whole, n_writes = attempt(10**6)
    expected, seen = [first_fit.shares(), dnrm.open(whole).shares()], set()
    for writes in np.linspace(1, n_writes - 1, 7).astype(int).tolist():
        path, _ = attempt(writes)
        run = dnrm.open(path)
        seen.add((run.generation, Store.open(path).generation.pending))
        xr.testing.assert_identical(run.shares(), expected[run.generation])
        xr.testing.assert_identical(dnrm.update(path, new, **SHORT).shares(), expected[1])
    assert seen == {(0, False), (0, True), (1, False)}


def test_draws_do_not_depend_on_workers_or_interruptions(store, tmp_path):
    new, plan = documents(2006, THEMES), {"warmup": 24, "draws": 3}
    twin = shutil.copytree(store, tmp_path / "twin.zarr")
    calls = itertools.count(1)

    def stop(_):
        if next(calls) == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dnrm.update(twin, new, workers=2, progress=stop, **plan)
    assert dnrm.open(twin).generation == 0
    resumed, whole = dnrm.resume(twin, workers=3), dnrm.update(store, new, workers=1, **plan)
    xr.testing.assert_identical(resumed.tree["posterior"], whole.tree["posterior"])


@pytest.mark.parametrize(
    "options",
    [{"document_prior": "ngg"}, {"drift": False, "epoch_layer": False}, {"survival": 1.0}],
    ids=str,
)
def test_other_models_update_every_chain(options):
    corpus = dnrm.read_corpus(documents(2005, THEMES[:2], n=30), text="text", time="date", epoch="year")
    first = dnrm.fit(dnrm.TopicModel(**options), corpus, warmup=100, draws=3, thin=1, chains=2)
    run = dnrm.update(first, documents(2006, ["farm", "virus"], n=30))
    assert run.shares()["mean"].isel(epoch=-1).sel(topic=topic_of(run, "virus")) > 0.2
    assert np.isfinite(run.tree["sample_stats"]["word_log_likelihood"]).all()
    assert run.tree["posterior"].sizes["chain"] == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": None}, "Give the new data"),
        ({"refresh": True, "recent": 1}, "no effect"),
        ({"keep": 0}, "keep must be"),
        ({"draws": 0}, "draws must be"),
        ({"epoch": "month"}, "epoch="),
        ({"data": documents(1990, THEMES)}, "before the first epoch"),
        ({"data": documents(2206, THEMES)}, "long gap"),
        ({"data": dnrm.Observations([1.0, 2.0])}, "Cannot read"),
    ],
)
def test_refusals_change_nothing(store, options, message):
    before = snapshot(store)
    with pytest.raises(dnrm.InputError, match=message):
        dnrm.update(store, **{"data": documents(2006, THEMES)} | options)
    assert snapshot(store) == before
