"""Write a topic model that can be passed on, with nothing about any one document."""

import argparse

from dnrm.cli.topics import open_topics


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("-o", "--output", required=True, metavar="FOLDER", help="such as model.zarr")
    parser.add_argument("--by", metavar="COLUMN", help="add the shares of this column's groups, with their labels")
    parser.add_argument("--interval", type=float, default=0.9, metavar="P", help="between the bounds (default: 0.9)")
    parser.add_argument("--overwrite", action="store_true", help="replace a model that was published there")


def run(args: argparse.Namespace) -> None:
    print(open_topics(args.store).publish(args.output, by=args.by, interval=args.interval, overwrite=args.overwrite))
