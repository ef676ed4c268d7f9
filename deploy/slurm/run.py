"""Run a dnrm command with workers that dask-jobqueue starts as Slurm jobs.

    python deploy/slurm/run.py --jobs 8 --cores 16 --memory 32GB -- fit 'speeches/*.parquet' -o run.zarr

It needs the extra `slurm`, and a folder and Python environment that all nodes share. Other users can reach the
nodes' ports, so the cluster speaks TLS with a certificate that is made for this run.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Security

from dnrm.cli import main as dnrm

TLS_FILES = [
    "tls_ca_file",
    *(f"tls_{role}_{part}" for role in ("client", "scheduler", "worker") for part in ("cert", "key")),
]
LOGS = "dnrm-logs"
PATIENCE = 10.0  # seconds that the command gets to stop, before it is told again
TRIES = 3  # for each job that is wanted, so many may fail in a row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2, help="how many workers, each a job")
    parser.add_argument("--cores", type=int, default=1, help="threads of each worker")
    parser.add_argument("--memory", default="4GB", help="of each worker")
    parser.add_argument("--walltime", default="04:00:00", help="of each worker; one that ends is replaced")
    parser.add_argument("--queue", help="the Slurm partition")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network interface to use, such as ib0")
    parser.add_argument("--poll", type=float, default=15.0, help="seconds between two looks at the queue")
    parser.add_argument("command", nargs="+", help="fit, mixture, resume or update, with its arguments")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the jobs are cancelled on the way out

    with tempfile.TemporaryDirectory(prefix=".dnrm-", dir=".") as private:  # only its owner can open it
        # Jobs start in this folder, and dask-jobqueue does not quote paths, so the path is relative.
        certificate = write_certificate(Path(Path(private).name, "tls.pem"))
        with SLURMCluster(
            cores=args.cores,
            processes=1,
            memory=args.memory,
            walltime=args.walltime,
            queue=args.queue,
            account=args.account,
            interface=args.interface,
            security=Security(require_encryption=True, **dict.fromkeys(TLS_FILES, certificate)),
            protocol="tls://",
            log_directory=LOGS,
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        ) as cluster:
            tls = ["--tls-ca-file", certificate, "--tls-cert", certificate]
            keeper = JobKeeper(cluster, args.jobs, args.poll)
            keeper.start()
            try:
                status = dnrm([*args.command, "--scheduler", cluster.scheduler_address, *tls])
            finally:
                keeper.is_done.set()
                keeper.join()
            return 1 if keeper.has_given_up else status


class JobKeeper(threading.Thread):
    """Replaces the jobs that end. Dask itself would never learn of one that ends before its worker connects."""

    def __init__(self, cluster: SLURMCluster, n_jobs: int, seconds: float) -> None:
        super().__init__(daemon=True)
        self.is_done, self.has_given_up = threading.Event(), False
        self._cluster, self._n_jobs, self._seconds = cluster, n_jobs, seconds
        self._connected: set[str] = set()  # the ids of the jobs whose workers have been seen
        self._failures = 0

    def run(self) -> None:
        self._cluster.scale(jobs=self._n_jobs)
        while not self.is_done.wait(self._seconds):
            self._drop_ended_jobs()
            if self._failures < TRIES * self._n_jobs:
                self._cluster.scale(jobs=self._n_jobs)
            elif not self._cluster.worker_spec:
                print(
                    f"dnrm: error: {self._failures} jobs in a row ended before their worker connected. The files in "
                    f"{LOGS} say why. Most often the nodes lack this Python environment, or need --interface.",
                    file=sys.stderr,
                )
                self.has_given_up = True
                # Python drops an interrupt that arrives while it collects garbage, and prints its traceback.
                sys.unraisablehook = lambda dropped: None
                while not self.is_done.is_set():
                    os.kill(os.getpid(), signal.SIGTERM)
                    self.is_done.wait(PATIENCE)

    def _drop_ended_jobs(self) -> None:
        jobs = {name: job.job_id for name, job in dict(self._cluster.workers).items()}
        working = {worker["name"] for worker in list(self._cluster.scheduler_info["workers"].values())}
        if arrived := {jobs[name] for name in working & jobs.keys()} - self._connected:
            self._connected, self._failures = self._connected | arrived, 0
        command = ["squeue", "--me", "--all", "--noheader", "--format=%i"]  # --all includes hidden partitions
        listing = subprocess.run(command, capture_output=True, text=True)
        if listing.returncode == 0:  # otherwise the controller is busy, which says nothing about the jobs
            ended = [name for name, job in jobs.items() if job not in listing.stdout.split()]
            self._failures += sum(jobs[name] not in self._connected for name in ended)
            self._cluster.sync(self._cluster.scale_down, ended)


def write_certificate(path: Path) -> str:
    """Write a new key with its self-signed certificate, which all sides show and trust."""
    made = Security.temporary()
    path.write_text(f"{made.tls_client_key}\n{made.tls_client_cert}")
    return str(path)


if __name__ == "__main__":
    sys.exit(main())
