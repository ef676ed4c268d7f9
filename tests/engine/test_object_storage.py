"""Inputs and stores on S3: SeaweedFS where it is installed, and moto's server otherwise, both on loopback."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import dnrm
from dnrm.api import sampling
from dnrm.cli import main
from dnrm.core import retrying
from dnrm.errors import StoreBusy
from dnrm.store import lease, remote
from dnrm.store.access import writing
from dnrm.store.store import Store
from support import runs
from support.relay import Relay

s3fs = pytest.importorskip("s3fs")


def free_ports(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


def server_command(folder):
    if not shutil.which("weed"):
        (port,) = free_ports(1)
        return [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)], port
    user = {"name": "test", "credentials": [{"accessKey": "test", "secretKey": "test"}], "actions": ["Admin"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
    names = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = free_ports(len(names))
    command = ["weed", "server", "-s3", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", f"-dir={folder}", "-s3.config=s3.json"]
    command += ["-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-s3.port.iceberg=0"]
    return [*command, *(f"-{name}={port}" for name, port in zip(names, ports, strict=True))], ports[0]


@pytest.fixture(scope="module")
def relay():
    with Relay() as relay:
        yield relay


@pytest.fixture(scope="module")
def environment(tmp_path_factory, relay):
    folder = tmp_path_factory.mktemp("s3")
    command, port = server_command(folder)
    relay.target = port
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{relay.port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_MAX_ATTEMPTS": "1",  # so that it is dnrm that outlasts an outage
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch, (folder / "log").open("w") as log:
        for name, value in settings.items():
            patch.setenv(name, value)
        with subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as server:
            try:
                while server.poll() is None:
                    with socket.socket() as probe:
                        if probe.connect_ex(("127.0.0.1", port)) == 0:
                            break
                    time.sleep(0.2)
                assert server.poll() is None, (folder / "log").read_text()
                yield settings
            finally:
                server.kill()


@pytest.fixture
def bucket(environment):
    """A folder in the one bucket: SeaweedFS has volumes for no more."""
    s3fs.S3FileSystem().makedirs("tests", exist_ok=True)
    return f"s3://tests/{uuid.uuid4().hex}"


def test_workers_read_from_and_write_to_a_bucket(client, environment, bucket, tmp_path, caplog):
    client.run(lambda: os.environ.update(environment))
    table = runs.texts()
    for number in range(2):
        table[number::2].to_csv(tmp_path / f"{number}.csv", index=False)
        s3fs.S3FileSystem().put_file(tmp_path / f"{number}.csv", f"{bucket}/in/{number}.csv")
    options, store = {"text": "text", "time": "year", "epoch": 1}, f"{bucket}/run.zarr"

    def second_writer(now):
        with pytest.raises(dnrm.StoreError, match="is writing"):
            dnrm.resume(store)
        runs.stop_at(1)(now)

    far = dnrm.read_corpus(f"{bucket}/in/*.csv", client=client, **options)
    with pytest.raises(KeyboardInterrupt):
        dnrm.fit(runs.MODEL, far, store=store, client=client, progress=second_writer, **runs.SHORT)
    assert "pass through" not in caplog.text
    local = dnrm.fit(runs.MODEL, dnrm.read_corpus(tmp_path, **options), **runs.SHORT)
    runs.assert_same(dnrm.resume(store), runs.everything(local))
    with xr.open_dataset(store, group="posterior", engine="zarr") as posterior:
        xr.testing.assert_equal(posterior["share"], local.tree["posterior"]["share"])
    objects = s3fs.S3FileSystem().find(f"{store}/checkpoint/files/0")  # a server may still list emptied folders
    assert len({key.split("/")[6] for key in objects}) == 1, "only the last checkpoint is kept"


def test_a_bucket_is_listed_afresh_and_must_exist(bucket):
    another_process = s3fs.S3FileSystem(skip_instance_cache=True)
    for number in 1, 2:
        another_process.pipe_file(f"{bucket}/inbox/{number}.csv", b"year,text\n2001,tax\n2001,war\n")
        for source in f"{bucket}/inbox/*.csv", f"{bucket}/inbox", f"{bucket}/inbox/**/*.csv":
            assert dnrm.read_corpus(source, epoch=1).n_documents == 2 * number
    for source in f"{bucket}/inbx/*.csv", f"{bucket}-gone/*.csv":
        with pytest.raises(dnrm.InputError, match="does not exist"):
            dnrm.read_corpus(source)


def test_foreign_objects_and_missing_stores(bucket):
    s3fs.S3FileSystem().pipe_file(f"{bucket}/mine/notes.txt", b"keep")
    with pytest.raises(dnrm.StoreError, match="not a dnrm store"):
        runs.fit(store=f"{bucket}/mine", overwrite=True)
    with pytest.raises(dnrm.StoreError, match="no store"):
        dnrm.resume(f"{bucket}/nothing")


@pytest.fixture
def begun(bucket, monkeypatch):
    """A run with one draw. Only the draws matter here, so the groups for xarray are not written."""
    monkeypatch.setattr(sampling, "publish", lambda *_: None)
    monkeypatch.setattr(retrying, "FIRST_PAUSE_SECONDS", 0.01)
    return runs.stopped(f"{bucket}/run[1].zarr", 3)


def test_a_short_outage_is_outlasted_and_a_long_one_is_said(begun, relay, monkeypatch, capsys):
    def outage(now):
        if now.sweep == 6:
            relay.fail(["drop"] * 6 + [503] * 3 + ["answer lost"] * 3)

    runs.assert_same(dnrm.resume(begun, progress=outage), runs.undisturbed())
    assert not relay.failures

    monkeypatch.setattr(remote, "WRITER_SECONDS", 0.1)
    monkeypatch.setattr(remote, "READER_SECONDS", 0.1)
    try:
        with pytest.raises(ConnectionError, match=r"Cannot .* s3://.*/draws/0/.*Service Unavailable") as stop:
            dnrm.resume(begun, draws=5, progress=lambda _: relay.fail([503] * 10_000))
        assert "Sweep 6 of 7 is saved" in stop.value.__notes__[0]
        assert main(["resume", begun]) == 1
        assert f"{begun}/zarr.json" in capsys.readouterr().err
    finally:
        relay.fail([])
    runs.assert_same(dnrm.resume(begun), runs.undisturbed(runs.SHORT | {"draws": 5}))


def test_of_writers_that_all_saw_no_lease_one_gets_in(bucket, monkeypatch):
    barrier, create = threading.Barrier(4), remote.S3Files.create

    def in_step(self, key, payload):
        barrier.wait()
        with one_by_one:  # moto checks a condition and writes in two steps, where S3 does it in one
            create(self, key, payload)
            if not winners:
                winners.append(payload)
            assert self.get(key) == winners[0]

    def gets_in(_):
        with contextlib.suppress(StoreBusy), writing(Store(f"{bucket}/run.zarr")):
            barrier.wait()
            return True
        barrier.wait()
        return False

    one_by_one, winners = threading.Lock(), []
    monkeypatch.setattr(remote.S3Files, "create", in_step)
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(gets_in, range(4))) == 1


def test_a_writer_that_is_taken_for_dead_just_before_its_commit_cannot_make_it(begun, monkeypatch):
    put_if, others = remote.S3Files._put_if, []

    def suspended(self, key, payload, tag):
        if key == "zarr.json" and not others:
            others.append(writing(Store(begun)))
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(lease, "_machine", lambda: "another")
                others[0].__enter__()  # it has the lease, and has not written anything yet
        return put_if(self, key, payload, tag)

    monkeypatch.setattr(lease, "RENEWAL_SECONDS", 0.01)
    monkeypatch.setattr(lease.Lease, "_keep_renewing", lambda _: None)
    monkeypatch.setattr(remote.S3Files, "_put_if", suspended)
    with pytest.raises(StoreBusy, match="taken over"):
        dnrm.resume(begun)
    others[0].__exit__(None, None, None)
    assert dnrm.open(begun).n_draws == 1
    runs.assert_same(dnrm.resume(begun), runs.undisturbed())


def test_a_server_without_conditional_writes_is_still_written_to(bucket, relay, monkeypatch):
    monkeypatch.setattr(relay, "knows_conditions", False)
    with writing(store := Store(f"{bucket}/run.zarr")):
        store.files.put("a", b"1")
    assert store.files.walk("") == ["a"]


@pytest.mark.parametrize(("refuses_quotes", "status"), [(True, 412), (False, 400)])
def test_an_etag_is_sent_in_the_form_that_the_server_takes(bucket, relay, monkeypatch, refuses_quotes, status):
    def refusal(request):
        tag = request.headers.get("If-Match")
        return status if tag and ('"' in tag) == refuses_quotes else None

    monkeypatch.setattr(relay, "refusal", refusal)
    with writing(store := Store(f"{bucket}/run.zarr")):
        store.files.put("a", b"1")
        stale = store.files._tag("a")
        for payload in b"2", b"3":
            store.files.put("a", payload)
        assert not store.files._put_if("a", b"4", stale)
    assert store.files.get("a") == b"3"


def test_deleting_needs_no_md5_and_a_refusal_is_an_error(bucket, relay, monkeypatch):
    files = Store(f"{bucket}/run.zarr").files
    for key in "abc":
        files.put(key, b"")
    monkeypatch.setattr(
        relay,
        "refusal",
        lambda request: 400 if "?delete" in request.path and "Content-MD5" not in request.headers else None,
    )
    files.remove(["a", "b", "missing"])
    monkeypatch.setattr(relay, "refusal", lambda request: 403 if request.command == "DELETE" else None)
    with pytest.raises(OSError, match="Forbidden"):
        files.remove(["c"])
    assert files.walk("") == ["c"]


def test_a_read_is_one_request(bucket, relay):
    files = Store(f"{bucket}/run.zarr").files
    files.put("a", b"1")
    relay.requests.clear()
    assert (files.get("a"), files.get("b")) == (b"1", None)
    assert [method for method, _ in relay.requests] == ["GET", "GET"]
