"""What the commands that give a table and a figure have in common."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dnrm
from dnrm.cli.flags import add_overwrite_flag
from dnrm.cli.tables import add_format_option, print_data
from dnrm.errors import InputError, printable_line
from dnrm.output.files import Output, check_output

if TYPE_CHECKING:
    import pandas as pd


def add_output_options(parser: argparse.ArgumentParser) -> None:
    add_format_option(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="write the table as .csv, .tex or .parquet")
    parser.add_argument("--plot", metavar="FILE", help="also write a figure, as .png, .pdf or .svg")
    add_overwrite_flag(parser)


def check_outputs(args: argparse.Namespace) -> None:
    """Before the work begins."""
    from dnrm.output.tables import table_format

    if args.output:
        if args.format != "table":
            raise InputError("--format is for what is printed. The suffix of --output decides the file's format.")
        table_format(Path(args.output))
        check_output(Path(args.output).expanduser(), Output.TABLE, args.overwrite)
    if args.plot:
        from dnrm.plots.axes import figure_format

        figure_format(Path(args.plot))
        check_output(Path(args.plot).expanduser(), Output.FIGURE, args.overwrite)


def deliver(args: argparse.Namespace, table: "pd.DataFrame", plot: Callable[[], Any]) -> None:
    if args.plot:
        _save(plot, Path(args.plot).expanduser(), args.overwrite)
    if args.output:
        print(dnrm.export_table(table, args.output, overwrite=args.overwrite))
    elif args.format == "table":
        shown = table.reset_index().map(lambda cell: printable_line(cell) if isinstance(cell, str) else cell)
        print(shown.to_string(index=False, float_format="{:.3g}".format))
    else:
        print_data(table.reset_index(), args.format)


def _save(plot: Callable[[], Any], path: Path, overwrite: bool) -> None:
    import matplotlib

    matplotlib.use("agg")
    from dnrm.plots.axes import save

    save(plot, path, overwrite)
