"""List the pairs of topics by how much they occur in the same documents."""

import argparse

import dnrm
from dnrm.cli.figures import add_output_options, check_outputs, deliver
from dnrm.cli.topics import open_topics


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("--cluster", metavar="COLUMN", help="such as the author, whose documents are not independent")
    parser.add_argument("--interval", type=float, default=0.9, metavar="P", help="default: 0.9")
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    check_outputs(args)
    stored, options = open_topics(args.store), {"cluster": args.cluster, "interval": args.interval}
    pairs, names = stored.correlations(**options).to_dataframe().query("topic < other_topic"), stored.topics()["name"]
    named = {
        "name": pairs.index.get_level_values(0).map(names),
        "other_name": pairs.index.get_level_values(1).map(names),
    }
    table = pairs.assign(**named).sort_values("mean", ascending=False)
    deliver(args, table, lambda: dnrm.plots.correlations(stored, **options))
