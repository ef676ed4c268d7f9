"""Estimate how the shares of topics or clusters differ with a metadata column."""

import argparse

import dnrm
from dnrm.cli.figures import add_output_options, check_outputs, deliver


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("column", metavar="COLUMN", help="labels or numbers; factor(NAME) takes numbers as labels")
    parser.add_argument("--reference", metavar="LEVEL", help="what the other levels are compared with")
    parser.add_argument("--cluster", metavar="COLUMN", help="such as the author, whose documents are not independent")
    parser.add_argument("--controls", metavar="COLUMNS", action="append", default=[], help="columns to adjust for")
    parser.add_argument("--by-epoch", action="store_true", help="estimate within each epoch")
    parser.add_argument("--interval", type=float, default=0.9, metavar="P", help="default: 0.9")
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from dnrm.posterior.effects import with_names

    check_outputs(args)
    controls = [name.strip() for names in args.controls for name in names.split(",")]
    options = {name: getattr(args, name) for name in ("reference", "cluster", "by_epoch", "interval")}
    table = dnrm.open(args.store).effects(args.column, controls=controls, **options)
    deliver(args, with_names(table), lambda: dnrm.plots.effects(table))
    if args.format == "table" and not args.output:
        column, reference = table.attrs["column"], table.attrs["reference"]
        what = f"slopes for each unit of {column!r}" if reference is None else f"differences from {reference!r}"
        print(f"Estimates are {what} in the mean share, with {args.interval:.0%} intervals.")
