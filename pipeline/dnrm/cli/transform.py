"""Give the topic shares of unseen documents, or the clusters of unseen rows."""

import argparse
import sys
from pathlib import Path

import dnrm
from dnrm.cli.flags import add_overwrite_flag
from dnrm.cli.input_options import add_layout_options, layout_options
from dnrm.core.checks import one_of
from dnrm.output.files import Output, check_no_input, check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s STORE INPUT... [-o FILE] [options]"
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, globs, URLs or a folder")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=".csv or .parquet (default: print CSV)")
    add_overwrite_flag(parser)
    add_layout_options(parser)


def run(args: argparse.Namespace) -> None:
    from dnrm.output.tables import FORMATS, export_table, write_csv

    if args.output:
        one_of("The suffix of -o", args.output.suffix.lower(), [f".{name}" for name in FORMATS])
        check_no_input(args.output.expanduser(), args.inputs)
        check_output(args.output.expanduser(), Output.TABLE, args.overwrite)
    stored = dnrm.open(args.store)
    if isinstance(stored, dnrm.TopicRun):
        shares = stored.transform(args.inputs, **layout_options(args))
        table = shares.to_pandas().add_prefix("topic_").rename_axis(columns=None)
        for position, name in enumerate(("time", "known_tokens", "unknown_tokens")):
            table.insert(position, name, shares[name].values)
    else:
        table = stored.clusters(args.inputs, **layout_options(args)).to_dataframe()
    if args.output:
        export_table(table, args.output, overwrite=args.overwrite)
    else:
        write_csv(table, sys.stdout)
