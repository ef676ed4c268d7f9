"""What the upgrade derives and removes, that a kill loses nothing, and that nothing else knows of old formats."""

import json
import re
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr

import dnrm
from dnrm.run import posterior_of
from dnrm.store.access import writing
from dnrm.store.files import LocalFiles
from dnrm.store.layout import CONTROL, NEXT_RUN, ROOT
from dnrm.store.lease import Lease
from dnrm.store.manifest import checksum
from dnrm.store.store import Store
from dnrm.store.upgrade import format_1, format_2
from dnrm.topics.results.atoms import read_atoms
from support import runs
from support.crashes import snapshots
from support.themes import snapshot

from .make_fixtures import UPDATE, documents

SOURCE = Path(__file__).parents[2] / "pipeline/dnrm"
OF_OLD_FORMATS = re.compile(
    r"format[ _][12]\b|first_format|migrat|retired|first.release|(earlier|older|old|last) (release|version)|"
    r"local_times|social_text|\"atom(/|\", \")word\"|edits\.json|(?<!def )\b(upgrade|show_upgraded|as_stored)\(",
    re.IGNORECASE,
)


def upgraded(store):
    with writing(Store(str(store))):
        return store


def manifest_of(store):
    return json.loads((store / ROOT).read_text())["attributes"]["dnrm"]


def test_only_the_upgrade_knows_that_formats_differ():
    texts = {path.relative_to(SOURCE).as_posix(): path.read_text() for path in SOURCE.rglob("*.py")}
    outside = {name: text for name, text in texts.items() if not name.startswith("store/upgrade/")}
    assert OF_OLD_FORMATS.search(texts["store/upgrade/format_2.py"]) and len(outside) > 100
    door = "store/access.py"  # which calls the upgrade, and knows nothing of what it does
    found = {name: {match[0] for match in OF_OLD_FORMATS.finditer(text)} for name, text in outside.items()}
    assert {name: words for name, words in found.items() if words} == {
        door: {"upgrade(", "show_upgraded(", "as_stored("}
    }
    assert [name for name, text in outside.items() if "from dnrm.store.upgrade" in text] == [door]
    assert [name for name, text in outside.items() if "format_version" in text.lower()] == ["store/manifest.py"]


@pytest.mark.parametrize("name", ["two_chains", "updated"])
def test_the_atoms_of_format_1_are_kept_but_for_the_rounding_of_their_jumps(released, name, monkeypatch):
    monkeypatch.setattr(format_1, "_BATCH_ATOMS", 200)
    run = dnrm.open(store := released / f"format_1/{name}.zarr")
    draws, old = posterior_of(run).draws, zarr.open_group(store / f"draws/{run.generation}", mode="r")
    word, birth, death, jump = read_atoms(draws, range(draws.n_samples))
    np.testing.assert_array_equal([word, birth, death], [old[f"atom/{n}"][:] for n in ("word", "birth", "death")])
    assert (np.abs(np.log(jump / old["atom/jump"][:])) <= 0.2501 / np.sqrt(old["atom/tokens"][:])).all()
    epoch, row = np.arange(draws.generation.n_epochs), np.repeat(*zip(*enumerate(old["topic/n_atoms"][:]), strict=True))
    is_alive = (birth[:, None] <= epoch) & (epoch <= death[:, None])

    def unlisted(jumps, totals):
        np.subtract.at(totals, row, jumps[:, None] * is_alive)
        return totals

    expected = unlisted(old["atom/jump"][:], old["topic/word_total"][:])
    np.testing.assert_allclose(unlisted(jump, draws.read("topic", "word_total")), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["one_chain", "pooled", "updated"])
def test_counts_by_epoch_are_estimated_well_where_the_true_ones_are_known(released, name):
    """Format 2 recorded both them and all that they are derived from."""
    draws = posterior_of(dnrm.open(released / f"format_2/{name}.zarr")).draws
    sample = np.repeat(np.arange(draws.n_samples), np.diff(draws.offsets("topic")))
    keys = (sample % draws.n_chains << 32) + draws.read("topic", "id")
    estimates = format_1.epoch_counts(draws.store, draws.generation)
    for column, estimate in zip(("epoch_size", "epoch_documents"), estimates, strict=True):
        true = draws.read("topic", column)
        totals = true[sample == 0].sum(axis=0)
        np.testing.assert_allclose(estimate[sample == 0].sum(axis=0), totals, rtol=1e-5)
        errors = [(estimate - true)[keys == key].sum(axis=0) / totals / draws.n_draws for key in np.unique(keys)]
        assert np.abs(errors).max() < 0.02, "of a topic's mean share, with twenty documents an epoch and few draws"


def test_format_2_is_opened_without_reading_its_data_or_draws(released, monkeypatch):
    get, keys = LocalFiles.get, []
    monkeypatch.setattr(LocalFiles, "get", lambda self, key: keys.append(key) or get(self, key))
    dnrm.open(released / "format_2/compacted.zarr")
    assert set(keys) == {ROOT, format_2.EDITS}


def test_a_store_without_text_loses_the_order_of_its_words_and_its_rare_ones(old_store, tmp_path, monkeypatch):
    monkeypatch.setattr(format_2, "CHUNK_ROWS", 100)
    store = old_store("no_text", 2)
    root = json.loads((store / "data/1/zarr.json").read_text())
    root["attributes"]["reading"]["learned_phrases"] = ["secret rendezvous"]
    (store / "data/1/zarr.json").write_text(json.dumps(root))

    def bags(part):
        group = zarr.open_group(store / f"data/{part}", mode="r")
        return [bag.tolist() for bag in np.split(group["tokens"][:], group["offsets"][1:-1])]

    def words():
        arrays = (zarr.open_array(path.parent, mode="r") for path in store.glob("data/*/*/zarr.json"))
        return {word for array in arrays if array.dtype.kind == "T" for word in array[:]}

    before = [bags(0), bags(1)]
    assert "zeppelin" in words() and before[0][0] != sorted(before[0][0])
    upgraded(store)
    assert [bags(0), bags(1)] == [list(map(sorted, part)) for part in before]
    assert "zeppelin" not in words() and not list(store.glob("data/*/rare_words"))
    assert not any(b"rendezvous" in path.read_bytes() for path in store.rglob("zarr.json"))
    assert "posterior" in xr.open_datatree(store, engine="zarr")
    for year in 2005, 2006:
        dnrm.update(store, documents([year], year), **UPDATE)
    assert dnrm.compact(store) == 2


@pytest.mark.parametrize(("version", "name"), [(1, "cut_in_draws"), (2, "no_text")])
def test_a_kill_at_any_step_of_the_upgrade_loses_nothing(old_store, tmp_path, version, name):
    store = old_store(name, version)
    shares = dnrm.open(store).document_topics()
    with snapshots(store, tmp_path) as copies:
        upgraded(store)

    def content(folder):
        """Archives hold the time at which they were written."""
        paths = (path for path in folder.rglob("*") if path.is_file() and path.name != "writer.json")
        return {
            path.relative_to(folder): dict(np.load(path)) if path.suffix == ".npz" else path.read_bytes()
            for path in paths
            if path != folder / ROOT
        } | {ROOT: manifest_of(folder)}

    expected, stages = content(store), []
    for killed in copies:
        attributes = json.loads((killed / ROOT).read_text())["attributes"]
        stages.append((attributes["dnrm"]["format_version"], len(attributes)))
        np.testing.assert_array_equal(dnrm.open(killed).document_topics(), shares)
        np.testing.assert_equal(content(upgraded(killed)), expected)
    assert list(dict.fromkeys(stages)) == [(version, 1), (3, 2), (3, 1)]
    killed = copies[stages.index((3, 2)) + 3]
    runs.assert_same(dnrm.resume(killed, draws=7, workers=1), runs.everything(dnrm.resume(store, draws=7, workers=2)))


def test_a_store_behind_a_url_is_upgraded_too(old_store):
    store, url = old_store("cut_in_update"), "memory://old.zarr"
    fsspec.filesystem("memory").put(str(store), url, recursive=True)
    try:
        runs.assert_same(dnrm.resume(url), runs.everything(dnrm.resume(store)))
    finally:
        fsspec.filesystem("memory").rm(url, recursive=True)


def test_format_1_has_its_shares_even_without_the_sums_in_its_checkpoint(old_store):
    store = old_store("two_chains")
    expected, weights = (dnrm.open(store).shares(of=of) for of in ("words", "weight"))
    shutil.rmtree(store / "checkpoint")
    run = dnrm.open(store)
    found = run.shares()
    np.testing.assert_allclose(run.shares(of="weight")["mean"], weights["mean"], atol=0.05)
    assert ((found["lower"] < expected["mean"]) & (expected["mean"] < found["upper"])).all()
    assert (found["upper"] - found["lower"]).values.mean() > (expected["upper"] - expected["lower"]).values.mean()
    assert run.topics()["sources"].isna().all() and not run.topics()["dominated"].any()
    assert set(run.events()["topic"]) == set(run.topics().index)


def test_a_run_that_is_open_outlasts_the_upgrade(old_store):
    store = old_store("two_chains")
    expected, unread, read = dnrm.open(store).top_words(), dnrm.open(store), dnrm.open(store)
    read.topics()
    dnrm.resume(store, draws=7)
    for run in unread, read:
        xr.testing.assert_identical(run.top_words(), expected)


def test_a_writer_of_an_earlier_release_is_waited_for(old_store):
    store = old_store("cut_in_draws", 2)
    with Lease(LocalFiles(str(store)), format_2.LEASE, "it"), pytest.raises(dnrm.StoreError, match="Another process"):
        dnrm.resume(store)
    assert manifest_of(store)["format_version"] == 2


@pytest.mark.parametrize("is_moving_in", [False, True])
def test_a_replacement_that_an_earlier_release_began_is_finished(old_store, is_moving_in):
    store, replacement = old_store("one_chain", 2), old_store("mixture" if is_moving_in else "mixture_cut_in_draws", 2)
    identity = manifest_of(replacement)["identity"]
    replacement.rename(store / format_2.NEXT_RUN)
    if is_moving_in:
        (store / ROOT).write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {"dnrm": {}}}))
    assert isinstance(dnrm.open(store), dnrm.MixtureRun) == is_moving_in
    assert dnrm.resume(store).finished and manifest_of(store)["identity"] == identity
    assert [path for place in (format_2.NEXT_RUN, NEXT_RUN) for path in (store / place).rglob("*.*")] == []


def test_a_damaged_old_store_is_left_as_it_is_and_can_be_replaced(old_store):
    store = old_store("topics")
    (store / "draws/0/atom/jump/c/0").write_bytes(b"x")
    before = snapshot(store)
    with pytest.raises(dnrm.StoreError, match="damaged: cannot read draws/0/atom"):
        dnrm.resume(store, draws=7)
    shutil.rmtree((store / CONTROL).parent)
    assert snapshot(store) == before
    runs.assert_same(runs.fit(store=store, overwrite=True), runs.everything(runs.fit()))


@pytest.mark.parametrize(
    ("where", "change"),
    [
        ((), {"format_version": 99, "generations": "of another shape"}),
        ((), {"novelty": 1}),
        (("model",), {"novelty": 1}),
        (("generations", 0), {"novelty": 1}),
        (("generations", 0, "plan"), {"novelty": 1}),
    ],
)
def test_a_newer_manifest_is_not_called_damaged(old_store, where, change):
    store = upgraded(old_store("one_chain", 2))
    root = json.loads((store / ROOT).read_text())
    part = root["attributes"]["dnrm"]
    for step in where:
        part = part[step]
    part |= change
    root["attributes"]["dnrm"]["checksum"] = checksum(root["attributes"]["dnrm"])
    (store / ROOT).write_text(json.dumps(root))
    for attempt in dnrm.open, dnrm.resume:
        with pytest.raises(dnrm.StoreError, match=r"newer version of dnrm: .*(99|'novelty').*Upgrade"):
            attempt(store)


def test_greek_words_get_their_final_sigma(old_store):
    store = old_store("one_chain", 2)
    zarr.open_array(store / "data/0/vocabulary", mode="r+")[:1] = ["νόμοσ"]
    assert dnrm.open(store).topic_word()["word"].values[0] == "νόμος"
    assert dnrm.open(upgraded(store)).topic_word()["word"].values[0] == "νόμος"


@pytest.mark.parametrize(("version", "name"), [(1, "topics"), (2, "pooled")])
def test_a_command_that_is_refused_upgrades_nothing(old_store, version, name):
    before = snapshot(store := old_store(name, version))
    for refused in (
        lambda: dnrm.update(store, "no such file.csv"),
        lambda: dnrm.resume(store, draws=1),
        lambda: dnrm.open(store).rename({9999: "Nothing"}),
    ):
        with pytest.raises(dnrm.InputError):
            refused()
    assert snapshot(store) == before
