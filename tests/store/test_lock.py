"""One writer at a time, by the system's lock and by a lease."""

import json
import os
import socket
import subprocess
import sys
import threading

import pytest

import dnrm
from dnrm.store import lock
from support import runs


@pytest.fixture
def lease(store, monkeypatch):
    """The lease's file, on a file system that is taken for a network's."""
    monkeypatch.setattr(lock, "_is_on_network", lambda _: True)
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.1)
    return store / "checkpoint/files/writer.json"


@pytest.mark.parametrize("at_url", [False, True])
def test_a_second_writer_is_refused(store, at_url):
    location = f"memory://{store}" if at_url else store

    def intrude(_):
        for attempt in dnrm.resume, lambda store: runs.fit(store=store, overwrite=True):
            with pytest.raises(dnrm.StoreError, match="is writing"):
                attempt(location)

    runs.assert_same(runs.fit(store=location, progress=intrude), runs.undisturbed())
    assert dnrm.resume(location, draws=5).n_draws == 5


def test_the_lease_of_a_dead_process_is_taken_at_once(store, lease, monkeypatch):
    runs.stopped(store, 3)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as holder:
        lease.write_text(json.dumps({"token": "x", "host": socket.gethostname(), **lock._process(holder.pid)}))
        with pytest.raises(dnrm.StoreError, match=f"{holder.pid} on"):
            dnrm.resume(store)
        holder.kill()
    monkeypatch.setattr(lock, "_MISSED_RENEWALS", None)  # there is no waiting
    runs.assert_same(dnrm.resume(store), runs.undisturbed())
    assert not lease.exists()


def test_another_machines_lease_holds_while_it_is_renewed(store, lease):
    runs.stopped(store, 3)
    died, draft = threading.Event(), store.parent / "draft"

    def renew():
        draft.write_text(json.dumps({"token": "x", "host": "elsewhere", "pid": 1, "renewed": os.urandom(8).hex()}))
        draft.replace(lease)

    def keep_renewing():
        while not died.wait(0.02):
            renew()

    renew()
    (holder := threading.Thread(target=keep_renewing)).start()
    try:
        with pytest.raises(dnrm.StoreError, match="1 on elsewhere"):
            dnrm.resume(store)
    finally:
        died.set()
        holder.join()
    runs.assert_same(dnrm.resume(store), runs.undisturbed())


def test_a_writer_that_lost_its_lease_commits_nothing(store, lease, monkeypatch):
    runs.stopped(store, 3)
    monkeypatch.setattr(lock._Lease, "_keep_renewing", lambda _: None)  # as if the process had been suspended
    with pytest.raises(dnrm.StoreError, match="taken over"):
        dnrm.resume(store, progress=lambda _: lease.write_text('{"token": "x"}'))
    assert dnrm.open(store).n_draws == 1
    assert lease.exists()
