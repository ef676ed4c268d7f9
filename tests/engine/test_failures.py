"""A scheduler and workers started as separate commands, over TLS, and killed."""

import datetime
import json
import os
import socket
import subprocess
import sys
import time

import dask
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Client, Security

import dnrm
from dnrm.cli import main
from dnrm.engine import cluster
from support import runs

PLAN = runs.SHORT | {"draws": 30}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def write_certificate(path):
    """One file with a key and its self-signed certificate, which is its own authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=dnrm-test"), datetime.timedelta(1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    return str(path)


class Commands:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.certificate = write_certificate(folder / "tls.pem")
        self.tls = ["--tls-ca-file", self.certificate, "--tls-cert", self.certificate]

    def start(self, *words):
        command = [sys.executable, "-m", "dask", *words, "--protocol", "tls", *LOOPBACK, *self.tls]
        command += ["--scheduler-file", str(self.folder / "scheduler.json")]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        with (self.folder / f"{len(self.processes)}.log").open("w") as log:
            self.processes.append(subprocess.Popen(command, stdout=log, stderr=log, env=environment))
        return self.processes[-1]

    def worker(self):
        return self.start("worker", "--nthreads", "1", "--no-nanny")

    def address(self):
        for _ in range(1200):
            try:
                return json.loads((self.folder / "scheduler.json").read_text())["address"]
            except (OSError, ValueError):
                time.sleep(0.1)
        raise TimeoutError((self.folder / "0.log").read_text())


@pytest.fixture
def commands(tmp_path):
    started = Commands(tmp_path)
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


def test_workers_and_then_the_scheduler_die(commands, tmp_path, caplog, capsys, monkeypatch):
    """One story, because each process takes seconds to start."""
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.1)  # else the run may end before it looks for new workers
    scheduler, workers = commands.start("scheduler", "--port", "0"), [commands.worker(), commands.worker()]
    address, expected = commands.address(), runs.undisturbed(PLAN)
    security = Security(tls_ca_file=commands.certificate, tls_client_cert=commands.certificate)

    store = runs.stopped(tmp_path / "command.zarr", 28, PLAN)
    assert main(["resume", str(store), "--scheduler", address]) == 2
    assert "--tls-cert" in capsys.readouterr().err
    assert main(["resume", str(store), "--scheduler", address, *commands.tls]) == 0
    runs.assert_same(dnrm.open(store), expected)

    with Client(address, security=security, set_as_default=False, timeout=5) as client:
        client.wait_for_workers(2, timeout=120)
        seen, holders = [], []

        def disturb(now):
            seen.append(now.sweep)
            if seen == list(range(4, 9)):
                workers[0].kill()
            elif now.sweep == 14 and len(workers) == 2:
                workers.append(commands.worker())
                client.wait_for_workers(2, timeout=120)
            elif now.sweep == 28:
                holders.extend(address for address, keys in client.has_what().items() if keys)

        store = runs.stopped(tmp_path / "worker.zarr", 3, PLAN)
        runs.assert_same(dnrm.resume(store, client=client, progress=disturb), expected)
        assert "Lost a worker" in caplog.text
        assert seen.count(8) == 2, "the run went back to its checkpoint"
        assert len(holders) == 2, "the worker that joined got a share"

        async def kill():
            """Holds up the client's loop, which would otherwise reconnect to the port of the dying process.

            The `ssl` of Python 3.11.7 leaks a socket that is reset just before it is wrapped.
            """
            scheduler.kill()
            scheduler.wait()

        store = runs.stopped(tmp_path / "scheduler.zarr", 3, PLAN)
        with pytest.raises(ConnectionError, match="scheduler") as lost:
            dnrm.resume(store, client=client, progress=lambda now: now.sweep == 6 and client.sync(kill))
    assert "dnrm resume" in lost.value.__notes__[0]
    runs.assert_same(dnrm.resume(store), expected)


def test_a_silent_scheduler_is_an_outage_and_a_missing_certificate_is_bad_input(tmp_path, capsys):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        place, resume = f"127.0.0.1:{closed.getsockname()[1]}", ["resume", str(tmp_path), "--scheduler"]
        assert main([*resume, f"tcp://{place}"]) == 1
        assert main([*resume, f"tls://{place}", "--tls-ca-file", "missing.pem", "--tls-cert", "missing.pem"]) == 2
    assert capsys.readouterr().err.count("Cannot reach a Dask scheduler") == 2
