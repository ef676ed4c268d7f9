"""Cluster the rows of a table, with or without times."""

import argparse
from pathlib import Path

import dnrm
from dnrm.cli import sampling_options as sampling
from dnrm.cli.clusters import add_members_option, print_clusters
from dnrm.cli.input_options import add_observation_options, observation_options, with_metadata
from dnrm.errors import InputError
from dnrm.output.files import Output, check_no_input, check_output, replacing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o STORE [options]"
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, globs, URLs or a folder")
    sampling.add_output_options(parser)
    parser.add_argument(
        "--labels", type=Path, metavar="FILE", help="a CSV file for each input row's cluster; --overwrite covers it too"
    )
    add_members_option(parser)
    add_observation_options(parser)
    sampling.add_fit_options(parser, dnrm.MixtureModel)


def run(args: argparse.Namespace) -> None:
    from dnrm.output.tables import write_csv

    model = sampling.chosen_model(args, dnrm.MixtureModel)
    if args.labels:
        _check_labels(args)
    reading = with_metadata(observation_options(args), model.columns)
    fitted = sampling.fit_and_store(args, args.output, model, lambda _: dnrm.read_observations(args.inputs, **reading))
    print_clusters(fitted, args.members)
    if args.holdout:
        print(f"\nHeld out: mean log density {fitted.holdout_score():.4f}.")
    if args.labels:
        labels = fitted.clusters()
        with replacing(args.labels, Output.TABLE, args.overwrite) as draft:
            if not labels.coords:
                labels.to_series().to_csv(draft, lineterminator="\n")
                return
            with draft.open("w", encoding="utf-8-sig", newline="") as file:
                write_csv(labels, file)


def _check_labels(args: argparse.Namespace) -> None:
    check_no_input(args.labels, args.inputs)
    check_output(args.labels, Output.TABLE, args.overwrite)
    if not args.labels.absolute().parent.is_dir():
        raise InputError(f"The folder of {args.labels} (--labels) does not exist.")
    if args.labels.resolve() == Path(args.output).resolve():
        raise InputError("The store (-o) and the labels (--labels) need paths of their own.")
