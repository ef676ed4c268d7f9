"""The flags that say how long and where to sample, shared by the commands that do."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dnrm.errors import InputError

_PLAN_FLAGS = {
    "warmup": "sweeps to discard",
    "draws": "draws to keep per chain",
    "thin": "sweeps per draw",
    "chains": "independent chains",
    "seed": "seed of all random draws",
}


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="STORE", help="path or URL of the new store")
    parser.add_argument("--overwrite", action="store_true", help="replace the run that STORE holds")


def add_holdout_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--holdout", type=float, metavar="P", help="set this share of the input aside, and score it")


def add_plan_options(parser: argparse.ArgumentParser, without: str = "") -> None:
    group = parser.add_argument_group("sampling")
    for name, meaning in _PLAN_FLAGS.items():
        if name != without:
            group.add_argument(f"--{name}", type=int, metavar="N", help=meaning)


def plan_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in (*_PLAN_FLAGS, "holdout") if name in args}


def add_execution_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("execution")
    group.add_argument("--workers", type=int, metavar="N", help="threads to use (default: one per core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    group.add_argument("--tls-ca-file", metavar="FILE", help="for a tls:// scheduler: the authority's certificate")
    group.add_argument("--tls-cert", metavar="FILE", help="this client's certificate")
    group.add_argument("--tls-key", metavar="FILE", help="its key, unless the certificate's file holds it")
    group.add_argument("--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: on a terminal)")


@contextmanager
def execution_options(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The keywords `workers`, `client` and `progress`, with the client open meanwhile."""
    options = {"workers": args.workers, "progress": args.progress}
    tls = {"tls_ca_file": args.tls_ca_file, "tls_client_cert": args.tls_cert, "tls_client_key": args.tls_key}
    tls = {name: path for name, path in tls.items() if path is not None}
    if tls and not (args.scheduler or "").startswith("tls://"):
        raise InputError("--tls-ca-file, --tls-cert and --tls-key go with --scheduler tls://HOST:PORT.")
    if args.scheduler is None:
        yield options
        return
    from distributed import Client, Security

    try:
        client = Client(args.scheduler, security=Security(**tls), set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        needs_tls = args.scheduler.startswith("tls://") and len(tls) < 2
        hint = " Give --tls-ca-file, --tls-cert and --tls-key." if needs_tls else ""
        raise InputError(f"Cannot reach a Dask scheduler at {args.scheduler}: {error}{hint}") from error
    with client:
        yield options | {"client": client}
