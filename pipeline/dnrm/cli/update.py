"""Add new documents or rows to a run, keeping its topics or clusters."""

import argparse

import dnrm
from dnrm.cli import sampling_options as sampling
from dnrm.cli.flags import add_flags, given
from dnrm.cli.input_options import add_layout_options, layout_options
from dnrm.core.sampling_options import UPDATE
from dnrm.errors import redacted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s STORE [INPUT...] [options]"
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="files, globs, URLs or a folder")
    add_layout_options(parser)
    add_flags(parser, "sampling", UPDATE)
    sampling.add_execution_options(parser)


def run(args: argparse.Namespace) -> None:
    from dnrm.posterior.changes import announcements

    before = dnrm.open(args.store).generation
    options = given(args, UPDATE) | layout_options(args)
    with sampling.execution_options(args) as execution:
        updated = dnrm.update(args.store, args.inputs or None, **options, **execution)
    shown = redacted(str(updated.store))
    if updated.generation == before:
        print(f"Nothing is new. {shown} stays at generation {before}.")
        return
    history = updated.history()
    added, seen = history["added"].iloc[before + 1 :].sum(), history["seen"].iloc[-1]
    print(f"Added {added:,}, which makes {seen:,} in generation {updated.generation} of {shown}.")
    changes = updated.changes(since=None if history["draws"].iloc[before] == 0 else before)
    for line in announcements(dict(changes)):
        print(line)
