"""Fit a topic model to dated documents."""

import argparse

import dnrm
from dnrm.cli import sampling_options as sampling
from dnrm.cli.input_options import add_corpus_options, corpus_options, with_metadata
from dnrm.cli.topics import print_topics


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o STORE [options]"
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, globs, URLs or a folder")
    sampling.add_output_options(parser)
    add_corpus_options(parser)
    sampling.add_fit_options(parser, dnrm.TopicModel)


def run(args: argparse.Namespace) -> None:
    model = sampling.chosen_model(args, dnrm.TopicModel)
    reading = with_metadata(corpus_options(args), model.columns)
    fitted = sampling.fit_and_store(
        args, args.output, model, lambda client: dnrm.read_corpus(args.inputs, client=client, **reading)
    )
    print_topics(fitted)
    if args.holdout:
        print(f"\nHeld out: {fitted.holdout_score()}.")
