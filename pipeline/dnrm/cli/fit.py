"""Fit a topic model to dated documents."""

import argparse
from typing import Any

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
    return text if text == "auto" else int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, globs, URLs or a folder")
    sampling.add_output_options(parser)
    add_corpus_options(parser)
    group = parser.add_argument_group("model")
    group.add_argument("--topics", type=topic_count, metavar="N", help="about how many topics to find (default: auto)")
    group.add_argument("--initial-topics", type=int, metavar="N", help="how many topics warm-up starts from")
    group.add_argument("--drift", action=argparse.BooleanOptionalAction, help="let words enter and leave topics")
    group.add_argument("--epoch-layer", action=argparse.BooleanOptionalAction, help="let living topics rise and fall")
    group.add_argument("--document-prior", choices=["dirichlet", "pitman-yor", "ngg"], help="default: dirichlet")
    for name in _PARAMETERS:
        group.add_argument(f"--{name.replace('_', '-')}", type=float, metavar="X", help="fix it (default: learned)")
    sampling.add_holdout_option(parser)
    sampling.add_plan_options(parser)
    sampling.add_execution_options(parser)


def run(args: argparse.Namespace) -> None:
    from dnrm.store.store import Store, resolve

    names = ["topics", "initial_topics", "drift", "epoch_layer", "document_prior", *_PARAMETERS]
    given: dict[str, Any] = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    model = dnrm.TopicModel(**given)
    Store(resolve(args.output)).check_replaceable(args.overwrite)  # before the input is read, which may take long
    with sampling.execution_options(args) as execution:
        corpus = dnrm.read_corpus(args.inputs, client=execution.get("client"), **corpus_options(args))
        plan = sampling.plan_options(args)
        fitted = dnrm.fit(model, corpus, store=args.output, overwrite=args.overwrite, **plan, **execution)
    print_topics(fitted.topics(), "table")
    if args.holdout:
        print(f"\nHeld out: {fitted.holdout_score()}.")
