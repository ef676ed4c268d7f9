"""Kills, signals, full disks and readers in mid-run."""

import errno
import gc
import itertools
import os
import signal
import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dnrm
from dnrm.api import sampling
from dnrm.cli import main
from dnrm.store import draws
from dnrm.store.files import LocalFiles
from dnrm.store.store import Store, read_sums
from dnrm.topics.sweep import record
from support import kills, runs

KILLS = int(os.environ.get("DNRM_TEST_KILLS", "10"))


def shown_by_xarray(store):
    """The draws of `concentration` that a reader without dnrm takes to be complete."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at")  # what a kill has left
        tree = xr.open_datatree(store, engine="zarr", consolidated=False)
    if "sample_stats" not in tree:
        return []
    return tree["posterior"]["concentration"].values[tree["sample_stats"]["complete"].values].tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_sigkill_at_seeded_moments(tmp_path):
    path = os.pathsep.join([str(Path(kills.__file__).parents[1]), *sys.path])
    command = [sys.executable, "-m", "support.kills", tmp_path, str(KILLS)]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": path})
    expected, saved = runs.undisturbed(kills.PLAN), []
    for number in range(KILLS):
        store = tmp_path / f"{number}.zarr"
        try:
            run = dnrm.open(store)
        except dnrm.StoreError as error:
            assert "othing was saved" in str(error)
            saved.append(None)
            runs.assert_same(runs.fit(kills.PLAN, store=store), expected)
            continue
        saved.append(run.n_draws)
        complete, shown = run.tree["posterior"]["concentration"].values[0].tolist(), shown_by_xarray(store)
        assert complete == expected["draw/concentration"][: run.n_draws].tolist()
        assert shown == complete[: len(shown)]
        runs.assert_same(dnrm.resume(store), expected)
        assert shown_by_xarray(store) == expected["draw/concentration"].tolist()
        assert not list(store.rglob("*.partial"))
    print("draws saved at each kill:", saved)
    assert len(set(saved)) >= 4, "the kills are spread over the run"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_sweep_and_says_how_to_go_on(store, number, monkeypatch, capsys):
    runs.stopped(store, 1)
    handler, append, stretches = signal.getsignal(number), draws.DrawWriter.append, itertools.count()

    def signalled(self, kept):
        if next(stretches) == 0:
            signal.raise_signal(number)
        append(self, kept)

    monkeypatch.setattr(draws.DrawWriter, "append", signalled)
    assert main(["resume", str(store)]) == 130
    # The signal comes with sweep 2, and the next is under way.
    assert f"Sweep 3 of 6 is saved. To go on: dnrm resume {store}" in capsys.readouterr().err
    assert signal.getsignal(number) == handler
    assert dnrm.open(store).n_draws == len(shown_by_xarray(store)) == 1
    assert main(["resume", str(store)]) == 0
    runs.assert_same(dnrm.open(store), runs.undisturbed())


@pytest.mark.parametrize("full_at", ["seats-2", "draws/0/atom/tokens/c", "view/posterior/share", None])
def test_a_full_disk_leaves_the_last_checkpoint_whole(store, full_at, monkeypatch):
    runs.stopped(store, 4)
    put, is_full = LocalFiles.put, []

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def filling(self, key, payload):
        if (key == "zarr.json" if full_at is None else full_at in key) and not is_full:
            is_full.append(patch.setattr(os, "fsync", no_space))
        put(self, key, payload)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space") as error:
        patch.setattr(LocalFiles, "put", filling)
        dnrm.resume(store)
    assert "dnrm resume" in error.value.__notes__[0]
    assert dnrm.open(store).n_draws == (4 if "view" in str(full_at) else 2)
    assert len(shown_by_xarray(store)) == 2
    runs.assert_same(dnrm.resume(store), runs.undisturbed())


def test_readers_in_mid_run_see_only_complete_draws(store, monkeypatch):
    runs.commit_every_sweep(monkeypatch)
    monkeypatch.setattr(sampling, "_VIEW_SECONDS", 0.0)
    monkeypatch.setattr(sampling, "_WORK_PER_VIEW", 0)
    monkeypatch.setattr(draws, "_BUFFER_BYTES", 0)  # so the tables hold a draw that is not committed
    expected, opened = runs.undisturbed()["draw/concentration"].tolist(), []

    def read(now):
        opened.append(dnrm.open(store))
        seen = opened[-1].tree["posterior"]["concentration"].values[0].tolist() if now.sweep != 4 else expected[:1]
        assert seen == shown_by_xarray(store) == expected[: max(now.sweep - 3, 0)]

    runs.fit(store=store, progress=read)
    early = opened[3]  # its checkpoint is long gone
    assert early.n_draws == 1
    totals = early.document_topics().sum("topic").values
    assert totals.mean() > 0.8
    assert totals.max() < 1.001


def test_memory_does_not_grow_with_the_draws(store, monkeypatch):
    monkeypatch.setattr(draws, "_BUFFER_BYTES", 100_000)
    runs.undisturbed()  # loading kernels is not part of it
    flush, held = draws.DrawWriter._flush, {}

    def measured(self):
        flush(self)
        if not tracemalloc.is_tracing():
            tracemalloc.start()
        gc.collect()
        # Arrays only: the interpreter's own caches are bounded, but take hundreds of sweeps to fill.
        traces = tracemalloc.take_snapshot().traces
        held[self._rows["draw"]] = sum(trace.size for trace in traces if trace.domain == np.lib.tracemalloc_domain)

    monkeypatch.setattr(draws.DrawWriter, "_flush", measured)
    try:
        run = runs.fit(store=store, draws=70, workers=1)
    finally:
        tracemalloc.stop()
    per_draw = sum(column.nbytes for column in runs.everything(run).values()) / 70
    _, early, *_, late, _ = held  # draws reach the store in batches, and the last comes with the checkpoint
    assert held[late] - held[early] < 0.25 * (late - early) * per_draw, (held, per_draw)


def test_files_reach_the_disk_before_the_manifest_names_them(store, monkeypatch):
    synced, put, checked = set(), LocalFiles.put, []

    def checking(self, key, payload):
        if key == "zarr.json" and b'"sweeps": 6' in payload and not checked:
            checked.extend(
                path for name in ("data", "draws", "checkpoint/files/0") for path in (store / name).rglob("*")
            )
            assert [path for path in checked if path.stat().st_ino not in synced] == []
        put(self, key, payload)

    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(LocalFiles, "put", checking)
    runs.fit(store=store)
    assert len(checked) > 100


def test_passing_topics_leave_the_running_sums_and_change_no_share(tmp_path, monkeypatch):
    def summed_topics(run):
        return set(read_sums(Store.open(run.store), Store.open(run.store).generation, 0, "sums", 0)["topic"])

    def fit(name):  # a high concentration makes many topics come and go
        return dnrm.fit(
            dnrm.TopicModel(concentration=60.0), runs.corpus(), store=tmp_path / name, **runs.SHORT | {"draws": 40}
        )

    pruned = fit("pruned")
    monkeypatch.setattr(record, "LASTING", 0.0)
    whole = fit("whole")
    assert summed_topics(pruned) < summed_topics(whole)
    np.testing.assert_array_equal(pruned.document_topics(), whole.document_topics())
