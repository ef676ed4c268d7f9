"""Write a run's main tables as CSV or Parquet files."""

import argparse

import dnrm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder for the files")
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")


def run(args: argparse.Namespace) -> None:
    print(*dnrm.open(args.store).export(args.output, format=args.format), sep="\n")
