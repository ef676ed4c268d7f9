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

    security = Security.temporary()
    with (
        tempfile.TemporaryDirectory(prefix=".dnrm-", dir=Path.cwd()) as private,  # only its owner can open it
        SLURMCluster(
            cores=args.cores,
            processes=1,
            memory=args.memory,
            walltime=args.walltime,
            queue=args.queue,
            account=args.account,
            interface=args.interface,
            security=security,
            protocol="tls://",
            shared_temp_directory=private,
            log_directory="dnrm-logs",
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        ) as cluster,
    ):
        cluster.adapt(minimum_jobs=args.jobs, maximum_jobs=args.jobs)
        certificate = Path(private, "client.pem")
        certificate.write_text(f"{security.tls_client_key}\n{security.tls_client_cert}")
        tls = ["--tls-ca-file", str(certificate), "--tls-cert", str(certificate)]
        return dnrm([*args.command, "--scheduler", cluster.scheduler_address, *tls])


if __name__ == "__main__":
    sys.exit(main())
