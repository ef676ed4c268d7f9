"""List each topic's best words by frequency and exclusivity."""

import argparse

import dnrm
from dnrm.cli.figures import add_output_options, check_outputs, deliver
from dnrm.cli.topics import open_topics


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("--words", type=int, default=7, metavar="N", help="default: 7")
    parser.add_argument("--weight", type=float, default=0.5, metavar="W", help="of exclusivity (default: 0.5)")
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    check_outputs(args)
    stored = open_topics(args.store)
    words = stored.frex(args.words, weight=args.weight)["word"].groupby("topic").agg(", ".join)
    table = stored.topics()[["share"]].assign(frex_words=words)
    deliver(args, table, lambda: dnrm.plots.frex(stored, n=args.words, weight=args.weight))
