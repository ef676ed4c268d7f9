"""Continue a run from its checkpoint."""

import argparse

import dnrm
from dnrm.cli.sampling_options import add_execution_options, execution_options
from dnrm.errors import redacted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("--draws", type=int, metavar="N", help="the new total per chain (default: finish the plan)")
    add_execution_options(parser)


def run(args: argparse.Namespace) -> None:
    with execution_options(args) as execution:
        finished = dnrm.resume(args.store, draws=args.draws, **execution)
    print(f"{redacted(str(finished.store))} holds {finished.n_draws} draws per chain.")
