"""Run a dnrm command with workers that dask-jobqueue starts as Slurm jobs.

    python deploy/slurm/run.py --jobs 8 --cores 16 --memory 32GB -- fit 'speeches/*.parquet' -o run.zarr

It needs the extra `slurm`, and a folder and Python environment that all nodes share. Other users can reach the
nodes' ports, so the cluster speaks TLS with a certificate that is made for this run.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Security

from dnrm.cli import main as dnrm

TLS_FILES = [
    "tls_ca_file",
    *(f"tls_{role}_{part}" for role in ("client", "scheduler", "worker") for part in ("cert", "key")),
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2, help="how many workers, each a job")
    parser.add_argument("--cores", type=int, default=1, help="threads of each worker")
    parser.add_argument("--memory", default="4GB", help="of each worker")
    parser.add_argument("--walltime", default="04:00:00", help="of each worker; one that ends is replaced")
    parser.add_argument("--queue", help="the Slurm partition")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network interface to use, such as ib0")
    parser.add_argument("command", nargs="+", help="fit, mixture, resume or update, with its arguments")
    args = parser.parse_args()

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
            log_directory="dnrm-logs",
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        ) as cluster:
            cluster.adapt(minimum_jobs=args.jobs, maximum_jobs=args.jobs)
            tls = ["--tls-ca-file", certificate, "--tls-cert", certificate]
            return dnrm([*args.command, "--scheduler", cluster.scheduler_address, *tls])


def write_certificate(path: Path) -> str:
    """Write a new key with its self-signed certificate, which all sides show and trust."""
    made = Security.temporary()
    path.write_text(f"{made.tls_client_key}\n{made.tls_client_cert}")
    return str(path)


if __name__ == "__main__":
    sys.exit(main())
