"""The stores of each release open with the results that it gave, and can be carried on."""

import json
import shutil
from functools import partial

import numpy as np
import pytest

import dnrm
from support.themes import snapshot

from .make_fixtures import UPDATE, new_data, results

NAMES = {
    1: "topics two_chains ngg_documents held_out updated",
    2: "pooled one_chain groups network no_text edited updated compacted",
}
IN_BOTH = "cut_in_warmup cut_in_draws cut_in_update mixture mixture_updated mixture_cut_in_warmup mixture_cut_in_draws"
STORES = [(version, name) for version, names in NAMES.items() for name in f"{names} {IN_BOTH}".split()]


def assert_holds(found, expected, where=""):
    """Later versions may add columns and variables, and other processors round differently."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(found[name], value, f"{where}/{name}")
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-8, err_msg=where)
    else:
        assert found == expected, where


def assert_old_results(run, folder, name):
    expected = json.loads((folder / f"{name}.json").read_text())
    assert_holds(results(run, held_out="holdout_score" in expected), expected)


@pytest.mark.parametrize(("version", "name"), STORES)
def test_it_opens_with_the_same_results_and_is_not_written_to(released, version, name):
    store = released / f"format_{version}/{name}.zarr"
    before = snapshot(store)
    assert_old_results(dnrm.open(store), store.parent, name)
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


@pytest.mark.parametrize("name", ["two_chains", "updated", "mixture"])
def test_once_carried_on_it_needs_no_checkpoint_for_its_old_results(format_1, old_store, name):
    store = old_store(name)
    number = dnrm.open(store).generation
    dnrm.update(store, refresh=True, warmup=2, draws=2, thin=1, workers=1)
    shutil.rmtree(store / "checkpoint")
    assert_old_results(dnrm.open(store, generation=number), format_1, name)
    if name != "mixture":
        for generation in 0, number + 1:
            assert dnrm.open(store, generation=generation).document_topics().sum("topic").mean() > 0.8


def test_only_the_old_generations_of_a_mixture_keep_their_quantile_rules(old_store):
    """Of four draws, the Weibull rule takes the extremes for any interval from 0.6 on. The old rules do not."""
    store = old_store("mixture")
    runs = dnrm.open(store), dnrm.update(store, refresh=True, warmup=2, draws=2, thin=1, workers=1)
    for run, is_weibull in zip(runs, (False, True), strict=True):
        for result in run.paths, partial(run.density_bands, [[0.0, 0.0], [8.0, 1.0]]):
            assert result(interval=0.62)["upper"].equals(result(interval=0.99)["upper"]) == is_weibull
