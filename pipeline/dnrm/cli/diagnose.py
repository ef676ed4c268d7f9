"""Say what has converged, what has not, and what to do."""

import argparse
import json

import dnrm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("--format", choices=["text", "json"], default="text", help="json adds each topic's scores")


def run(args: argparse.Namespace) -> None:
    diagnostics = dnrm.open(args.store).diagnostics()
    print(json.dumps(diagnostics.to_dict(), indent=2) if args.format == "json" else diagnostics)
