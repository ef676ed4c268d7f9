"""Fit a topic model to dated documents."""

import argparse

import dnrm
from dnrm.cli import sampling_options as sampling
from dnrm.cli.input_options import add_corpus_options, corpus_options
from dnrm.cli.topics import print_topics

_PARAMETERS = [
    "discount",
    "mass",
    "concentration",
    "survival",
    "epoch_concentration",
    "document_concentration",
    "document_discount",
    "word_discount",
    "word_concentration",
    "word_survival",
]


def topic_count(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a whole number or auto, not {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o STORE [options]"
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, globs, URLs or a folder")
    sampling.add_output_options(parser)
    add_corpus_options(parser)
    group = parser.add_argument_group("model")
    group.add_argument("--topics", type=topic_count, metavar="N", help="about how many topics to find (default: auto)")
    group.add_argument("--initial-topics", type=int, metavar="N", help="how many topics warm-up starts from")
    group.add_argument("--drift", action=argparse.BooleanOptionalAction, help="let words enter and leave topics")
    group.add_argument("--epoch-layer", action=argparse.BooleanOptionalAction, help="let living topics rise and fall")
    group.add_argument("--document-prior", choices=["dirichlet", "pitman-yor", "ngg"], help="default: dirichlet")
    sampling.add_parameter_options(group, _PARAMETERS)
    sampling.add_holdout_option(parser)
    sampling.add_plan_options(parser)
    sampling.add_execution_options(parser)


def run(args: argparse.Namespace) -> None:
    names = "topics", "initial_topics", "drift", "epoch_layer", "document_prior", *_PARAMETERS
    model = dnrm.TopicModel(**sampling.given(args, *names))
    fitted = sampling.fit_and_store(
        args, args.output, model, lambda client: dnrm.read_corpus(args.inputs, client=client, **corpus_options(args))
    )
    print_topics(fitted)
    if args.holdout:
        print(f"\nHeld out: {fitted.holdout_score()}.")
