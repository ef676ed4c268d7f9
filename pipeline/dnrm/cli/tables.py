"""Printing results, for the commands that list things."""

import argparse
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def add_format_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=["table", "csv", "json"], default="table", help="default: table")


def print_data(table: "pd.DataFrame", form: str) -> None:
    """Print a table as "csv" or "json", for another program to read."""
    from dnrm.output.tables import write_csv

    if form == "csv":
        write_csv(table, sys.stdout)
    else:
        print(table.to_json(orient="records", date_format="iso"))


def readable(components: "pd.DataFrame", n_epochs: int) -> "pd.DataFrame":
    """Topics or clusters, largest first, with shares and lifetimes as text. One epoch has no lifetimes."""
    table = components.sort_values("share", ascending=False)
    table["share"] = table["share"].map("{:.1%}".format)
    for name in "birth", "death":
        table[name] = table[name].astype(str).where(table[name].notna(), "alive")
    return (table if n_epochs > 1 else table.drop(columns=["birth", "death"])).reset_index()
