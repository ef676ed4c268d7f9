"""Workers that pause, clusters that have none yet, and signals that come meanwhile."""

import signal
import threading
import time

import pytest
from distributed import Client, LocalCluster

import dnrm
from dnrm.engine import cluster, interrupts
from support import runs
from support.clusters import LOOPBACK

PLAN = runs.SHORT | {"draws": 12}


def set_memory_limit(limit, dask_worker):
    """The worker's own monitor then pauses it, or lets it go on."""
    manager = dask_worker.memory_manager
    manager.memory_limit, manager.memory_spill_fraction = limit, False


@pytest.fixture
def starve(client, monkeypatch):
    def wait_for(status, workers):
        while any(client.sync(client.scheduler.identity)["workers"][each]["status"] != status for each in workers):
            time.sleep(0.02)

    def pause(workers):
        client.run(set_memory_limit, 10**8, workers=workers)
        wait_for("paused", workers)

    monkeypatch.setattr(cluster, "PAUSE_SECONDS", 0.5)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.1)
    yield pause
    client.run(set_memory_limit, 10**12)
    wait_for("running", list(client.nthreads()))


def at_sweep(sweep, action):
    pending = [action]
    return lambda now: pending.pop()() if now.sweep == sweep and pending else None


def test_a_paused_workers_share_moves_to_the_others(client, starve, store, caplog):
    worker = min(client.nthreads())
    run = runs.fit(PLAN, store=store, client=client, progress=at_sweep(4, lambda: starve([worker])))
    assert f"{worker} has paused near its memory limit of" in caplog.text
    runs.assert_same(run, runs.undisturbed(PLAN))


def test_with_every_worker_paused_the_run_stops_and_says_why(client, starve, store):
    runs.stopped(store, 3, PLAN)
    with pytest.raises(MemoryError, match=r"paused near its memory limit.*--memory-limit") as stop:
        dnrm.resume(store, client=client, progress=at_sweep(5, lambda: starve(list(client.nthreads()))))
    assert "dnrm resume" in stop.value.__notes__[0]
    runs.assert_same(dnrm.resume(store), runs.undisturbed(PLAN))


def test_sigterm_is_heeded_while_a_worker_is_paused(client, starve, store, monkeypatch):
    def starve_and_signal():
        starve([min(client.nthreads())])
        timer.start()

    monkeypatch.setattr(cluster, "PAUSE_SECONDS", float("inf"))
    monkeypatch.setattr(interrupts, "GRACE_SECONDS", 1e6)
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGTERM])
    runs.stopped(store, 3, PLAN)
    with pytest.raises(KeyboardInterrupt):
        dnrm.resume(store, client=client, progress=at_sweep(5, starve_and_signal))
    runs.assert_same(dnrm.resume(store), runs.undisturbed(PLAN))


def test_a_signal_ends_any_other_wait_after_a_grace(monkeypatch):
    monkeypatch.setattr(interrupts, "GRACE_SECONDS", 0.05)
    with pytest.raises(KeyboardInterrupt), interrupts.held_interrupts():
        signal.raise_signal(signal.SIGTERM)
        for _ in range(3000):
            time.sleep(0.01)
        pytest.fail("The signal was held for ever.")


def test_an_adaptive_cluster_with_no_workers_starts_one(store, tmp_path):
    runs.texts().to_csv(tmp_path / "texts.csv", index=False)
    options = {"text": "text", "time": "year", "epoch": 1}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK) as idle,
        Client(idle, set_as_default=False) as client,
    ):
        idle.adapt(minimum=0, maximum=1, interval="50ms")
        runs.assert_same(runs.fit(store=store, client=client), runs.undisturbed())
        while client.nthreads():  # it is let go again
            time.sleep(0.05)
        assert dnrm.read_corpus(tmp_path / "texts.csv", client=client, **options).n_tokens == runs.corpus().n_tokens
