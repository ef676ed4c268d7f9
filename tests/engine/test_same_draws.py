"""The draws depend on the data, the settings and the seed, and on nothing else."""

import gc
import os
import subprocess
import sys
import tempfile
from collections import Counter

import numpy as np
import pytest
from distributed import Client, LocalCluster

import dnrm
from dnrm.api import fitting, sampling
from dnrm.engine import loop
from dnrm.engine.chains import Chains
from dnrm.engine.cluster import Cluster
from dnrm.engine.executors import Threads
from dnrm.engine.graph import Graph
from dnrm.engine.sampler import partition
from dnrm.engine.streams import Streams
from dnrm.topics import blocks as layout
from support import runs
from support.runs import LONG


@pytest.fixture
def calls(monkeypatch):
    """How many tasks have been added of each function."""
    counts, add = Counter(), Graph._add_at
    monkeypatch.setattr(Graph, "_add_at", lambda *args: counts.update([args[2].__name__]) or add(*args))
    return counts


@pytest.mark.parametrize(("workers", "partitions"), [(2, 1), (3, 2), (6, 3)])
def test_threads(workers, partitions, calls):
    run = runs.fit(LONG, workers=workers)
    assert calls["load_blocks"] == partitions, "two chains share the threads"
    assert calls["find_topics"] == 2, "warm-up's search is part of what is compared"
    runs.assert_same(run, runs.undisturbed(LONG))


def test_chains_take_turns_where_memory_is_short(store, monkeypatch):
    expected, held, restore, sweeps = runs.undisturbed(LONG), [], Chains.restore, []
    monkeypatch.setattr(loop, "_TURN_SWEEPS", 7)
    monkeypatch.setattr(Chains, "restore", lambda self, *args: held.append(len(args[1])) or restore(self, *args))
    monkeypatch.setattr(sampling, "fits_with_room", lambda _: False)
    runs.stopped(store, 33, LONG)
    assert dnrm.open(store).n_draws == 0  # the turns that not all chains had finished are lost
    runs.assert_same(dnrm.resume(store, workers=2, progress=lambda now: sweeps.append(now.sweep)), expected)
    assert set(held) == {1} and sweeps == list(range(29, 39))
    runs.assert_same(runs.fit(LONG), expected)  # in stretches


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The temporary folder of a machine whose memory is too short for two chains."""
    monkeypatch.setattr(fitting, "fits_with_room", lambda _: False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def test_a_run_whose_chains_would_crowd_memory_lies_on_disk_while_it_is_used(temporary, monkeypatch):
    monkeypatch.setattr("dnrm.topics.results.document_shares._CHUNK_VALUES", 200)
    with pytest.warns(dnrm.DataWarning, match="draws of 2 chains would take too much memory") as said:
        run = runs.fit(chains=2)
    assert run.store.startswith(str(temporary)) and run.store in str(said[0].message)
    run = dnrm.open(run.store)
    gc.collect()
    lazy = run.document_topics()
    del run
    gc.collect()
    assert lazy.chunks and lazy.sum("topic").mean() > 0.5
    del lazy
    gc.collect()
    assert not list(temporary.iterdir())


def test_a_failed_fit_leaves_nothing_in_the_temporary_folder(temporary):
    with pytest.warns(dnrm.DataWarning, match="would take too much memory"), pytest.raises(KeyboardInterrupt) as stop:
        runs.fit(chains=2, progress=runs.stop_at(3))
    assert not list(temporary.iterdir()) and not hasattr(stop.value, "__notes__")


def test_the_temporary_folder_goes_at_exit(tmp_path):
    script = "from dnrm.store.files import TemporaryPlace; place = TemporaryPlace(); print(place.location)"
    location = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"TMPDIR": str(tmp_path)})
    assert location.decode().startswith(str(tmp_path)) and not list(tmp_path.iterdir())


def test_two_processes_that_are_too_small_for_a_chain(client, store, calls, monkeypatch):
    monkeypatch.setattr(Cluster, "_have_room", lambda *_: False)
    run = runs.fit(LONG, store=store, client=client)
    assert calls["_take_shards"] > 2 * 38
    runs.assert_same(run, runs.undisturbed(LONG))


def test_landmarks_join_tokens_that_lie_on_workers(client, store, tmp_path, monkeypatch):
    monkeypatch.setattr(Cluster, "_have_room", lambda *_: False)
    runs.texts().to_csv(path := tmp_path / "texts.csv", index=False)
    reading = {"text": "text", "time": "year", "epoch": 1, "embeddings": np.random.default_rng(0).normal(size=(160, 8))}
    here, there = (dnrm.read_corpus(path, client=each, **reading) for each in (None, client))
    assert not isinstance(there.tokens, np.ndarray)
    expected = runs.everything(dnrm.fit(runs.MODEL, here, **runs.SHORT, workers=1))
    runs.assert_same(dnrm.fit(runs.MODEL, there, **runs.SHORT, store=store, client=client), expected)


def test_stretches_draw_what_single_sweeps_do(monkeypatch):
    expected, sweep, lengths = runs.everything(runs.fit(LONG, progress=lambda _: None)), Chains.sweep, []
    monkeypatch.setattr(Threads, "stretch_seconds", 1e6)
    monkeypatch.setattr(Chains, "sweep", lambda self, stretch: lengths.append(len(stretch)) or sweep(self, stretch))
    runs.assert_same(runs.fit(LONG), expected)
    assert max(lengths) > 8


def test_four_workers_each_get_only_their_own_shards_counts(store, calls):
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=4, threads_per_worker=1, processes=False, protocol="tcp", **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        run = runs.fit(store=store, client=client)
    assert calls["_take_shards"] - 4 == 4 * calls["update_occupied_atoms"] > 0  # four are the start's
    runs.assert_same(run, runs.undisturbed())


@pytest.mark.parametrize("chains", [1, 2])
def test_a_store_that_only_the_driver_reaches(client, chains, monkeypatch):
    monkeypatch.setattr(Cluster, "most_sweeps_between_restores", 4)
    runs.assert_same(runs.fit(client=client, chains=chains), runs.undisturbed(runs.SHORT | {"chains": chains}))


def test_a_single_block_whose_sweeps_are_fused(client, store, monkeypatch):
    monkeypatch.setattr(layout, "BLOCK_TOKENS", 10**6)
    runs.assert_same(runs.fit(LONG, store=store, client=client), runs.everything(runs.fit(LONG)))


def test_mixtures(client, store):
    values = np.random.default_rng(0).normal(size=70_000) + 5 * (np.arange(70_000) % 2)
    model, data = dnrm.MixtureModel(), dnrm.Observations(values)
    alone = dnrm.fit(model, data, workers=1, **runs.SHORT)
    runs.assert_same(dnrm.fit(model, data, store=store, client=client, **runs.SHORT), runs.everything(alone))


def test_stopping_and_resuming_on_other_workers(client, store):
    runs.stopped(store, 1, LONG, workers=1)
    for sweep, where in (9, {"workers": 2}), (14, {"client": client}), (30, {"workers": 3}), (33, {"workers": 1}):
        with pytest.raises(KeyboardInterrupt) as interrupt:
            dnrm.resume(store, progress=runs.stop_at(sweep), **where)
        assert f"dnrm resume {store}" in interrupt.value.__notes__[0]
    assert dnrm.open(store).n_draws == 1
    runs.assert_same(dnrm.resume(store), runs.undisturbed(LONG))


def test_asking_for_more_draws(store):
    runs.fit(store=store, draws=1)
    runs.assert_same(dnrm.resume(store, draws=4), runs.undisturbed())
    with pytest.raises(dnrm.InputError, match="at least 4"):
        dnrm.resume(store, draws=2)


def test_chains_and_blocks_never_share_a_stream(monkeypatch):
    asked, key = [], Streams.key
    monkeypatch.setattr(Streams, "key", lambda self, *step: asked.append((self, step)) or key(self, *step))
    run = runs.fit(chains=2, workers=1)
    assert len({key(streams, *step) for streams, step in asked}) == len(set(asked))
    seatings = Counter((s.chain, s.sweep, step[1]) for s, step in asked if step[0] == "tokens")
    assert seatings == Counter((c, sweep, block) for c in range(2) for sweep in range(-1, 6) for block in range(4))
    first, second = run.tree["posterior"]["concentration"].values
    assert not np.isin(first, second).any()


def test_the_seed_matters():
    other = runs.everything(runs.fit(seed=6))
    assert not np.isin(other["draw/concentration"], runs.undisturbed()["draw/concentration"]).any()


def test_partitions_split_a_huge_epoch_and_share_tiny_ones():
    epochs = np.concatenate([np.arange(50), np.full(3000, 50), np.arange(51, 100)])
    part = 10 * np.arange(len(epochs) + 1), epochs
    plans = layout.plan_blocks([part], [layout.cut_blocks(*part, n_words=20)])
    sizes = np.array([layout.document_work(plan.length, plan.epoch, 20).sum() for plan in plans])
    work = [sizes[blocks].sum() for blocks in partition(sizes, 4)]
    assert len(work) == 4
    assert max(work) < 1.02 * min(work)
