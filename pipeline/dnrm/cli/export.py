"""Write a run's main tables as CSV or Parquet files."""

import argparse

import dnrm
from dnrm.cli.flags import add_no_text_flag, add_overwrite_flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder for the files")
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")
    add_no_text_flag(parser)
    add_overwrite_flag(parser)


def run(args: argparse.Namespace) -> None:
    paths = dnrm.open(args.store).export(args.output, format=args.format, text=args.text, overwrite=args.overwrite)
    print(*paths, sep="\n")
