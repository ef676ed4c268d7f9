"""The commands that sample: a first fit, and all that continues one."""

import argparse
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dnrm
from dnrm.api.options import ClusterOptions, FitOptions, ProgressOption, ResumeOptions, UpdateOptions
from dnrm.cli.flags import INPUTS, STORE, Argument, Flags, command
from dnrm.cli.listing import MEMBERS, opening, print_clusters, print_topics
from dnrm.cli.outputs import NEW_DATA
from dnrm.core.notes import counted
from dnrm.core.workers import execution
from dnrm.data.options import CorpusOptions, ObservationOptions
from dnrm.errors import InputError, redacted
from dnrm.mixture.model import MixtureModel
from dnrm.output.files import Output, check_no_input, check_output, replacing
from dnrm.topics.model import TopicModel

DOCUMENTS, _ROWS = Flags("reading documents", CorpusOptions), Flags("reading observations", ObservationOptions)
_TOPIC_MODEL = Flags("model (a parameter that is not given is learned)", TopicModel)
_MIXTURE_MODEL = Flags("model (a parameter that is not given is learned)", MixtureModel)
_FIT, _RESUME, _UPDATE = (Flags("sampling", kind) for kind in (FitOptions, ResumeOptions, UpdateOptions))
EXECUTION = Flags("execution", ClusterOptions, ProgressOption)
_NEW_STORE = (
    Argument("-o", "--output", required=True, metavar="STORE", help="path or URL of the new store"),
    Argument("--overwrite", action="store_true", help="replace the run that STORE holds"),
)


@command(INPUTS, *_NEW_STORE, DOCUMENTS, _TOPIC_MODEL, _FIT, EXECUTION)
def fit(args: argparse.Namespace) -> None:
    model = TopicModel(**_TOPIC_MODEL.given(args))
    reading = _reading(DOCUMENTS, args, model)
    fitted = fit_and_store(
        args, args.output, model, lambda client: dnrm.read_corpus(args.inputs, client=client, **reading)
    )
    print_topics(fitted, opening(fitted), {})
    if getattr(args, "holdout", 0):
        print(f"\nHeld out: {fitted.holdout_score()}.")


@command(
    INPUTS,
    *_NEW_STORE,
    Argument(
        "--labels", type=Path, metavar="FILE", help="a CSV file for each input row's cluster; --overwrite covers it too"
    ),
    MEMBERS,
    _ROWS,
    _MIXTURE_MODEL,
    _FIT,
    EXECUTION,
)
def mixture(args: argparse.Namespace) -> None:
    from dnrm.output.tables import write_csv

    model = MixtureModel(**_MIXTURE_MODEL.given(args))
    if args.labels:
        _check_labels(args)
    reading = _reading(_ROWS, args, model)
    fitted = fit_and_store(args, args.output, model, lambda _: dnrm.read_observations(args.inputs, **reading))
    print_clusters(fitted, args.members)
    if getattr(args, "holdout", 0):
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


def _reading(flags: Flags, args: argparse.Namespace, model: TopicModel | MixtureModel) -> dict[str, Any]:
    """The options for reading, with the columns that the model names among the metadata."""
    given = flags.given(args)
    return given | {"metadata": [*given.get("metadata", ()), *model.columns]}


def fit_and_store(args: argparse.Namespace, store: str | Path, model: Any, read: Callable[[Any], Any]) -> Any:
    """Fit as the flags say. `read` is given the client, if any. It may take long, so the store is checked first."""
    from dnrm.data.encoders import encoding_on
    from dnrm.store.access import check_replaceable
    from dnrm.store.store import Store, resolve

    check_replaceable(Store(resolve(store)), args.overwrite)
    with execution(**EXECUTION.given(args)) as options:
        with encoding_on(**options):
            data = read(options.get("client"))
        return dnrm.fit(model, data, store=store, overwrite=args.overwrite, **_FIT.given(args), **options)


@command(STORE, _RESUME, EXECUTION)
def resume(args: argparse.Namespace) -> None:
    with execution(**EXECUTION.given(args)) as where:
        finished = dnrm.resume(args.store, **_RESUME.given(args), **where)
    print(f"{redacted(str(finished.store))} holds {finished.n_draws} draws per chain.")


@command(
    STORE,
    Argument("inputs", nargs="*", metavar="INPUT", help="files, globs, URLs or a folder"),
    NEW_DATA,
    _UPDATE,
    EXECUTION,
)
def update(args: argparse.Namespace) -> None:
    from dnrm.posterior.changes import announcements

    before = dnrm.open(args.store).generation
    options = _UPDATE.given(args) | NEW_DATA.given(args)
    with execution(**EXECUTION.given(args)) as where:
        updated = dnrm.update(args.store, args.inputs or None, **options, **where)
    shown = redacted(str(updated.store))
    if updated.generation == before:
        print(f"Nothing is new. {shown} stays at generation {before}.")
        return
    history = updated.history()
    (added, withdrawn), seen = history[["added", "withdrawn"]].iloc[before + 1 :].sum(), history["seen"].iloc[-1]
    changed = f"Added {added - withdrawn:,}" + f" and replaced {withdrawn:,}" * bool(withdrawn)
    print(f"{changed}, which makes {seen:,} in generation {updated.generation} of {shown}.")
    changes = updated.changes(since=None if history["draws"].iloc[before] == 0 else before)
    for line in announcements(dict(changes)):
        print(line)


@command(STORE)
def compact(args: argparse.Namespace) -> None:
    fewer = dnrm.compact(args.store)
    print(redacted(args.store), f"has {counted(fewer, 'part')} fewer." if fewer else "has no parts to join.")


@command(
    Argument("workflow", metavar="WORKFLOW.toml"),
    Argument("--check", action="store_true", help="only check the file"),
    Argument("-q", "--quiet", action="store_true", help="log only warnings and errors"),
)
def run(args: argparse.Namespace) -> int:
    import pandas as pd

    from dnrm.posterior.changes import announcements
    from dnrm.workflow.definition import load
    from dnrm.workflow.runner import run_workflow

    if args.check:
        print(f"{load(args.workflow).path.name} is valid.")
        return 0
    logging.getLogger("dnrm").setLevel(logging.WARNING if args.quiet else logging.INFO)
    summary = run_workflow(args.workflow)
    if summary is None:
        return 0
    if rows := summary.get("backtest") or summary.get("compare"):
        print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format))
        return 0
    changed = f"added {summary['added']:,}" + f", replaced {summary['replaced']:,}" * bool(summary["replaced"])
    print(f"Generation {summary['generation']} has {changed} and seen {summary['seen']:,}.")
    for line in announcements(dict(summary)):
        print(line)
    if not summary["diagnostics"]["passed"]:
        verdict = summary["diagnostics"]["verdict"]
        print(f"dnrm: error: The verdict is {verdict!r}, which is under [diagnostics] require.", file=sys.stderr)
    return int(not summary["diagnostics"]["passed"])
