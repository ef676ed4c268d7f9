"""Join the parts of the data that updates added to a store."""

import argparse

import dnrm
from dnrm.errors import redacted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")


def run(args: argparse.Namespace) -> None:
    from dnrm.core.notes import counted

    fewer = dnrm.compact(args.store)
    print(redacted(args.store), f"has {counted(fewer, 'part')} fewer." if fewer else "has no parts to join.")
