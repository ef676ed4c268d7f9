"""Every result follows renaming, merging and hiding, and the draws do not."""

import errno
import shutil
from pathlib import Path
from xml.dom import minidom

import numpy as np
import pytest
import xarray as xr

import dnrm
from dnrm import cli
from dnrm.store.access import writing
from dnrm.store.files import LocalFiles
from dnrm.store.store import Store
from support import runs
from support.edits import check_edits


@pytest.fixture
def own(run, tmp_path):
    return dnrm.open(shutil.copytree(run.store, tmp_path / "run.zarr"))


def test_results_follow_the_edits_and_the_draws_stay(own, corpus, tmp_path):
    def files():
        return {path: path.read_bytes() for path in Path(own.store).rglob("*") if path.is_file()}

    before, effects, shares, score = files(), own.effects("party"), own.transform(corpus), own.score(corpus)
    first, second, third = check_edits(own)
    assert own.score(corpus).perplexity == score.perplexity
    np.testing.assert_allclose(
        own.transform(corpus).sel(topic=first), shares.sel(topic=[first, second]).sum("topic"), atol=1e-6
    )
    assert own.effects("party").loc[first, "estimate"].item() == pytest.approx(
        effects.loc[[first, second], "estimate"].sum()
    )
    assert "Both" in own.report(tmp_path / "report.html").read_text("utf-8")
    assert f'merged topics {min(first, second)} and {max(first, second)} into "Both"' in own.methods()
    assert third in own.reset_edits().topics().index
    assert files() == before


def test_edits_outlast_resume_and_update_but_not_another_fit(corpus, tmp_path):
    store, plan = tmp_path / "run.zarr", {"warmup": 30, "draws": 2, "thin": 1}
    early, late = (corpus.select(np.arange(corpus.n_documents) % 8 == part) for part in (0, 1))
    run = dnrm.fit(dnrm.TopicModel(topics=3), early, store=store, chains=1, **plan)
    first, second, third = check_edits(run)
    dnrm.resume(store, draws=3)
    topics = dnrm.update(store, late, **plan | {"warmup": 2}).topics()
    assert topics.loc[first, "name"] == "Both" and not {second, third} & set(topics.index)
    assert set(xr.open_zarr(store, group="posterior")["topic"].values) == set(topics.index)
    assert {second, third} <= set(dnrm.open(store).reset_edits().topics().index)
    dnrm.open(store).rename({first: "Mine"})
    again = dnrm.fit(dnrm.TopicModel(topics=3), early, store=store, chains=1, overwrite=True, **plan)
    assert "Mine" not in again.topics()["name"].tolist()
    with pytest.raises(dnrm.StoreError, match="replaced"):
        run.rename({first: "Stale"})


def test_bad_edits_change_nothing(own):
    first, second, third = own.topics().index[:3]
    dnrm.open(own.store).merge([first, second])  # which `own` has not seen
    for edit, message in [
        (lambda: own.rename({second: "Gone"}), f"merged into topic {first}"),
        (lambda: own.rename({third: " "}), "one line"),
        (lambda: own.merge([third, third]), "two different"),
        (lambda: own.hide([999]), "no topic 999"),
        (lambda: own.hide(own.topics().index.drop(second)), "every topic"),
        (lambda: own.chain(0).hide(first), "own topics"),
    ]:
        with pytest.raises(dnrm.InputError, match=message):
            edit()
    with writing(Store.open(own.store)), pytest.raises(dnrm.StoreError):
        own.hide(third)
    assert cli.main(["edit", own.store, "--rename", f"{third}=Lost", "--hide", "999"]) == 2
    assert cli.main(["edit", own.store, "--rename", f"{first}=a=b"]) == 0
    assert dnrm.open(own.store).topics()["name"][[first, third]].tolist() == ["a=b", own.topics().loc[third, "name"]]


def test_hidden_topics_are_neither_passing_nor_unstable(own):
    assert own.topics().nlargest(3, "share")["stable"].all()
    hidden = own.topics()["share"].nlargest(2)
    findings = own.hide(hidden.index).diagnostics().findings
    assert any(each.text.startswith(f"{hidden.sum():.0%} of the data are in hidden topics") for each in findings)
    assert not [each for each in findings if "passing or unmatched" in each.text or each.level == "problem"]


def test_results_when_a_chain_has_none_of_the_topics_shown(tmp_path):
    run = dnrm.fit(dnrm.TopicModel(topics=8), runs.corpus(), warmup=6, draws=4, thin=1, chains=6, seed=0)
    chains = run.diagnostics().components["chains"]
    assert chains.min() < 6
    run.hide(chains.index.drop(chains.idxmin()))
    assert run.diagnostics().components["persistence"].between(0, 1.001).tolist() == [True]
    assert run.report(tmp_path / "report.html").exists() and run.export(tmp_path) and run.methods()


@pytest.mark.parametrize("command", ["effects party", "frex", "correlations"])
@pytest.mark.filterwarnings("ignore:Glyph")  # the planted words include Chinese
def test_a_figure_is_valid_svg_whatever_the_names_and_words(own, tmp_path, command):
    own.rename({own.topics().index[0]: "pasted \x1b[31m \uffff name"})
    name, *more = command.split()
    assert cli.main([name, own.store, *more, "--plot", str(tmp_path / "figure.svg")]) == 0
    assert "\\x1b[" in minidom.parse(str(tmp_path / "figure.svg")).toxml()


@pytest.mark.parametrize(("full_at", "status"), [("/view/", 1), ("zarr.json", 1), ("moving", 0)])
def test_on_a_full_disk_the_status_says_whether_an_edit_was_made(own, monkeypatch, full_at, status):
    put, (first, second) = LocalFiles.put, own.topics().index[:2]

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(LocalFiles, "put", lambda self, key, data: full() if full_at in key else put(self, key, data))
        patch.setattr(LocalFiles, "move", full)
        assert cli.main(["edit", own.store, "--merge", f"{first},{second}"]) == status
    topics = dnrm.resume(own.store).topics()
    assert (second in topics.index) == bool(status)
    assert set(xr.open_zarr(own.store, group="posterior")["topic"].values) == set(topics.index)
