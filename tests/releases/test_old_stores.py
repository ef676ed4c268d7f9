"""The stores of each release open with their draws, ids, names and edits, and can be carried on."""

import json
import pickle
import shutil

import numpy as np
import pytest
import zarr

import dnrm
from dnrm.run import posterior_of
from support.themes import snapshot

from .make_fixtures import UPDATE, new_data, plain

NAMES = {
    1: "topics two_chains ngg_documents held_out updated",
    2: "pooled one_chain groups network no_text edited updated compacted",
}
IN_BOTH = "cut_in_warmup cut_in_draws cut_in_update mixture mixture_updated mixture_cut_in_warmup mixture_cut_in_draws"
STORES = [(version, name) for version, names in NAMES.items() for name in f"{names} {IN_BOTH}".split()]
# The release of format 1 showed no names. These are the ones that the next release gave to its topics.
NAMES_OF_FORMAT_1 = {
    "topics": ["bank, budget, coin", "anchor, harbour, sail", "soil, harvest, barn"],
    "two_chains": ["bank, budget, coin", "anchor, harbour, sail", "soil, harvest, barn"],
    "ngg_documents": ["bank, budget, coin", "anchor, harbour, sail", "soil, harvest, farm", "debt, sail, soil"],
    "held_out": ["bank, budget, coin", "anchor, harbour, sail", "harvest, soil, wheat"],
    "updated": ["budget, bank, coin", "harbour, sail, anchor", "soil, harvest, wheat", "plough, harbour"],
    "cut_in_draws": ["bank, budget, coin", "anchor, harbour, sail", "soil, harvest, barn"],
    "cut_in_update": ["bank, budget, coin", "anchor, harbour, sail", "soil, harvest, barn"],
}
ROUNDED = ("atom/word", "atom/birth", "atom/death", "atom/jump", "topic/word_total")  # of format 1


def assert_holds(found, expected, where=""):
    """Later versions may add columns and variables, and other processors round differently."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(found[name], value, f"{where}/{name}")
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-8, err_msg=where)
    else:
        assert json.loads(json.dumps(found)) == expected, where


def assert_as_released(run, released, version, name):
    """Against the release's answers, and against its arrays as Zarr alone reads them."""
    expected = json.loads((released / f"format_{version}/{name}.json").read_text())
    assert (run.n_draws, run.finished) == (expected["n_draws"], expected["finished"])
    if not run.n_draws:
        return
    draws = posterior_of(run).draws
    folder = released / f"format_{version}/{name}.zarr/draws/{run.generation}"
    columns = [path.parent.relative_to(folder).as_posix() for path in folder.glob("*/*/zarr.json")]
    assert len(columns) > 15
    for column in set(columns) - set(ROUNDED if version == 1 else ()):
        found = draws.read(*column.split("/"))
        np.testing.assert_array_equal(found, zarr.open_array(folder / column, mode="r")[: len(found)], column)
    # The first chain's components were those of the whole run in format 1.
    chains = [f"chain {n}" for n in range(draws.n_chains)] if version == 2 else ["tree/posterior"]
    for number, key in enumerate(chains):
        found = plain(run.chain(number).tree["posterior"].to_dataset())
        for variable in ["concentration"] + ["share", "size"] * isinstance(run, dnrm.TopicRun):
            own = expected[key][variable]["values"][:1]
            assert_holds(found[variable]["values"], own, f"{key}/{variable}")
    if isinstance(run, dnrm.TopicRun):
        table = run.topics()
        names = expected["topics"]["name"] if version == 2 else NAMES_OF_FORMAT_1[name]
        assert table["name"].to_dict() == dict(zip(expected["topics"]["topic"], names, strict=True))
    else:
        assert_same_clusters(run, expected)


def assert_same_clusters(run, expected):
    """Releases also listed clusters without members, and judged single rows by another rule."""
    labels, table = np.array(expected["clusters"]["values"]["values"]), expected["cluster_table"]
    large = {own for own, share in zip(table["cluster"], table["share"], strict=True) if share > 0.03}
    assert len(large) >= 2 and large <= set(run.cluster_table().index)
    assert (run.clusters().values == labels).mean() > 0.97


@pytest.mark.parametrize(("version", "name"), STORES)
def test_it_opens_as_it_was_and_is_not_written_to(released, version, name):
    store = released / f"format_{version}/{name}.zarr"
    before = snapshot(store)
    assert_as_released(dnrm.open(store), released, version, name)
    if "cut" not in name:
        assert dnrm.resume(store).finished
    assert snapshot(store) == before


@pytest.mark.parametrize(("version", "name"), STORES)
def test_it_resumes_updates_and_reports(old_store, version, name, tmp_path):
    store = old_store(name, version)
    old = dnrm.open(store)
    kept = old.tree["posterior"]["concentration"].values
    run = dnrm.resume(store, draws=None if "cut" in name else old.n_draws + 1, workers=1)
    assert run.finished
    same_generation = dnrm.open(store, generation=old.generation).tree["posterior"]["concentration"].values
    np.testing.assert_array_equal(same_generation[:, : old.n_draws], kept)
    new = new_data(run, [2005], 5)
    updated = dnrm.update(store, new, **UPDATE | {"warmup": 4, "draws": 2})
    assert (updated.generation, updated.history()["added"].iloc[-1]) == (run.generation + 1, len(new))
    shares = updated.shares()["mean"].isel(epoch=-1)
    assert (shares > 0.15).sum() >= (1 if name == "edited" else 2)  # where two are merged and one is hidden
    assert "2005" in updated.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("version", "name"), [(1, "two_chains"), (2, "pooled")])
def test_its_exact_copies_are_one_source(old_store, version, name):
    store = old_store(name, version)
    hashes = zarr.open_array(store / "data/0/hash", mode="r+")
    hashes[2] = hashes[0]
    corpus = posterior_of(dnrm.open(store)).corpus
    assert corpus.sources.tolist() == [0, 1, 0, *range(2, len(corpus.lengths) - 1)] and corpus.lengths[2] > 0


@pytest.mark.parametrize(("version", "name"), [(1, "two_chains"), (1, "updated"), (1, "mixture"), (2, "edited")])
def test_once_carried_on_it_needs_no_checkpoint_for_its_old_results(released, old_store, version, name):
    store = old_store(name, version)
    number = dnrm.open(store).generation
    dnrm.update(store, refresh=True, warmup=2, draws=2, thin=1, workers=1)
    shutil.rmtree(store / "checkpoint")
    assert_as_released(dnrm.open(store, generation=number), released, version, name)
    if name in ("two_chains", "updated"):
        for generation in 0, number + 1:
            assert dnrm.open(store, generation=generation).document_topics().sum("topic").mean() > 0.8


def test_a_worker_sees_an_old_store_upgraded_too(released):
    draws = posterior_of(dnrm.open(released / "format_1/topics.zarr")).draws
    sent = pickle.loads(pickle.dumps(draws.store))
    np.testing.assert_array_equal(sent.array("draws/0/atom/level")[:], draws.read("atom", "level"))
