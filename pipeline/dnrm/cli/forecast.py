"""Forecast the next epochs' shares, with intervals."""

import argparse

import dnrm
from dnrm.cli.tables import add_format_option, print_data
from dnrm.errors import printable_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("--epochs", type=int, default=1, metavar="N", help="how many to look ahead (default: 1)")
    parser.add_argument("--interval", type=float, default=0.9, metavar="P", help="default: 0.9")
    add_format_option(parser)


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from dnrm.run import posterior_of

    stored, columns = dnrm.open(args.store), ["mean", "lower", "upper"]
    ahead, posterior = stored.forecast(args.epochs, interval=args.interval), posterior_of(stored)
    noun = posterior.noun
    lasting = ahead[columns].assign_coords(name=(noun, list(map(printable_line, posterior.names())))).to_dataframe()
    parts = [lasting.reset_index()]
    for name in "unborn", "other":
        parts.append(
            ahead[[f"{name}_{column}" for column in columns]]
            .to_dataframe()
            .set_axis(columns, axis=1)
            .reset_index()
            .assign(name=f"({name})")
        )
    table = pd.concat(parts).astype({noun: "Int64"}).sort_values(["epoch", "mean"], ascending=[True, False])
    table = table[["epoch", noun, *columns, "name"]].reset_index(drop=True)
    if args.format == "table":
        print(table.astype({noun: "string"}).fillna({noun: ""}).to_string(index=False, float_format="{:.1%}".format))
    else:
        print_data(table, args.format)
