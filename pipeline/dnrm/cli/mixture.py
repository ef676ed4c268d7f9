"""Fit a Gaussian mixture to numeric rows, with or without times."""

import argparse
from typing import TYPE_CHECKING, Any

import dnrm
from dnrm.cli import sampling_options as sampling
from dnrm.cli.input_options import add_observation_options, observation_options
from dnrm.errors import InputError

if TYPE_CHECKING:
    from dnrm.mixture.run import MixtureRun

_PARAMETERS = ["discount", "mass", "concentration", "survival", "persistence"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, globs, URLs or a folder")
    sampling.add_output_options(parser)
    parser.add_argument("--labels", metavar="FILE", help="write each input row's cluster to this CSV file")
    add_observation_options(parser)
    group = parser.add_argument_group("model")
    group.add_argument("--initial-clusters", type=int, metavar="N", help="how many clusters warm-up starts from")
    group.add_argument("--drift", action=argparse.BooleanOptionalAction, help="let the clusters' means move")
    for name in _PARAMETERS:
        group.add_argument(f"--{name}", type=float, metavar="X", help="fix it (default: learned)")
    sampling.add_holdout_option(parser)
    sampling.add_plan_options(parser)
    sampling.add_execution_options(parser)


def run(args: argparse.Namespace) -> None:
    from pathlib import Path

    from dnrm.store.store import Store, resolve

    names = ["initial_clusters", "drift", *_PARAMETERS]
    given: dict[str, Any] = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    model = dnrm.MixtureModel(**given)
    Store(resolve(args.output)).check_replaceable(args.overwrite)  # before the input is read, which may take long
    if args.labels and Path(args.labels).exists() and not args.overwrite:
        raise InputError(f"{args.labels} exists. Choose another path for --labels, or add --overwrite.")
    if args.labels and not Path(args.labels).absolute().parent.is_dir():
        raise InputError(f"The folder of {args.labels} (--labels) does not exist.")
    with sampling.execution_options(args) as execution:
        data = dnrm.read_observations(args.inputs, **observation_options(args))
        plan = sampling.plan_options(args)
        fitted = dnrm.fit(model, data, store=args.output, overwrite=args.overwrite, **plan, **execution)
    print_clusters(fitted)
    if args.holdout:
        print(f"\nHeld out: mean log density {fitted.holdout_score():.4f}.")
    if args.labels:
        fitted.clusters().to_series().to_csv(args.labels, lineterminator="\n")


def print_clusters(run: "MixtureRun") -> None:
    """The number of clusters, and a table of the lasting ones."""
    count, table = run.cluster_count(), run.cluster_table().sort_values("share", ascending=False)
    low, high = count.index[count.cumsum().searchsorted([0.05, 0.95])]
    print(f"Clusters in a draw: most often {count.idxmax()}, 90% interval {low} to {high}. The lasting ones:")
    table["share"] = table["share"].map("{:.1%}".format)
    for name in "birth", "death":
        table[name] = table[name].astype(str).where(table[name].notna(), "alive")
    if len(run._epochs) == 1:
        table = table.drop(columns=["birth", "death"])
    print(table.reset_index().to_string(index=False, float_format="{:.5g}".format))
