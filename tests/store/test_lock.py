"""One writer at a time."""

import json
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import dnrm
from dnrm.errors import StoreBusy
from dnrm.store import files as local
from dnrm.store import lease
from dnrm.store.access import reserving, writing
from dnrm.store.layout import LEASE
from dnrm.store.store import Store
from support import runs
from support.themes import snapshot


@pytest.fixture
def stopped(store, monkeypatch):
    monkeypatch.setattr(lease, "RENEWAL_SECONDS", 0.05)
    return runs.stopped(store, 3)


def lease_of(process, **changes):
    fields = {"token": "x", "host": "here", "pid": process.pid, "machine": lease._machine(), "folder": None}
    times = {"started": lease._start_times(psutil.Process(process.pid)), "renewed": time.time() + 600}
    return json.dumps(fields | times | changes)


@pytest.mark.parametrize("at_url", [False, True])
def test_a_second_writer_is_refused(store, at_url):
    location = f"memory://{store}" if at_url else store

    def intrude(_):
        for attempt in dnrm.resume, lambda store: runs.fit(store=store, overwrite=True):
            with pytest.raises(dnrm.StoreError, match="is writing"):
                attempt(location)

    runs.assert_same(runs.fit(store=location, progress=intrude), runs.undisturbed())
    assert dnrm.resume(location, draws=5).n_draws == 5


def test_of_many_that_come_at_once_one_gets_in(stopped):
    barrier = threading.Barrier(8)

    def gets_in(_):
        barrier.wait()
        try:
            with writing(Store(str(stopped))):
                barrier.wait()
                return True
        except StoreBusy:
            barrier.wait()
            return False

    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(8) as pool:
        patch.setattr(lease, "_MISSED_RENEWALS", 1000)
        assert [sum(pool.map(gets_in, range(8))) for _ in range(10)] == [1] * 10


def test_a_reserved_store_admits_this_threads_fits_one_by_one(stopped):
    def intrude(_):
        with pytest.raises(StoreBusy):
            dnrm.resume(stopped)

    with reserving(Store(str(stopped))), ThreadPoolExecutor(1) as other:
        assert dnrm.resume(stopped, progress=intrude).finished
        other.submit(intrude, None).result()
        assert dnrm.resume(stopped, draws=5).n_draws == 5
    assert not (stopped / LEASE).exists()


def test_the_lease_of_a_dead_process_is_taken_at_once(stopped, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as holder:
        (stopped / LEASE).write_text(lease_of(holder))
        with pytest.raises(StoreBusy, match=f"{holder.pid} on here"):
            dnrm.resume(stopped)
        holder.kill()
    monkeypatch.setattr(lease, "_MISSED_RENEWALS", None)  # there is no waiting
    runs.assert_same(dnrm.resume(stopped), runs.undisturbed())
    assert not (stopped / LEASE).exists()


def test_a_copy_of_a_store_in_use_is_free(stopped, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "RENEWAL_SECONDS", 600.0)
    with writing(Store(str(stopped))):
        assert dnrm.resume(shutil.copytree(stopped, tmp_path / "copy.zarr")).finished


@pytest.mark.parametrize("their_clock", [-1e9, 1e9])
def test_another_machines_lease_holds_while_it_is_renewed_whatever_its_clock(stopped, their_clock):
    died, draft = threading.Event(), stopped.parent / "draft"

    def renew():
        draft.write_text(json.dumps({"token": "x", "host": "far", "pid": 1, "renewed": time.time() + their_clock}))
        draft.replace(stopped / LEASE)

    def keep_renewing():
        while not died.wait(0.01):
            renew()

    renew()
    (holder := threading.Thread(target=keep_renewing)).start()
    try:
        with pytest.raises(StoreBusy, match="1 on far"):
            dnrm.resume(stopped)
    finally:
        died.set()
        holder.join()
    runs.assert_same(dnrm.resume(stopped), runs.undisturbed())


@pytest.mark.parametrize("suspended_at", ["zarr.json", "draws/0/topic/size/c/0"])
def test_a_writer_that_is_taken_for_dead_in_mid_write_changes_nothing(stopped, suspended_at, monkeypatch):
    rename, after = local.rename, {}

    def suspended(draft, path):
        """It has checked its lease, and the very next step would replace the file."""
        if path == stopped / suspended_at and not after:
            after[None] = None
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(lease, "_machine", lambda: "another")
                dnrm.resume(stopped, draws=6)
            after.update(snapshot(stopped))
            del after[None]
        rename(draft, path)

    monkeypatch.setattr(lease.Lease, "_keep_renewing", lambda _: None)
    monkeypatch.setattr(local, "rename", suspended)
    monkeypatch.setattr("dnrm.store.draws._WRITERS", 1)
    with pytest.raises(StoreBusy, match="taken over"):
        dnrm.resume(stopped)
    assert snapshot(stopped) == after
    runs.assert_same(dnrm.open(stopped), runs.undisturbed(runs.SHORT | {"draws": 6}))
