"""The commands that write a table, a figure, a report or a model, and those that apply a run to unseen data."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dnrm
from dnrm.cli.flags import INPUTS, OVERWRITE, STORE, Argument, Flags, command, flag_of
from dnrm.cli.listing import FORMAT, THEMES, open_themes, open_topics, print_data
from dnrm.core.checks import one_of
from dnrm.data.options import NewDataOptions
from dnrm.errors import InputError, printable_line
from dnrm.output.files import Output, check_no_input, check_output
from dnrm.output.options import ExportOptions, PublishOptions, ReportOptions
from dnrm.posterior.options import (
    CorrelationOptions,
    EffectOptions,
    EventOptions,
    RegressionOptions,
    ShareOptions,
    UnitOptions,
)

if TYPE_CHECKING:
    import pandas as pd

NEW_DATA = Flags("reading the input, where it differs from the first fit's", NewDataOptions)
_EFFECTS, _CORRELATIONS = Flags("estimation", EffectOptions), Flags("estimation", CorrelationOptions)
_REGRESSION, _UNITS = Flags("estimation", RegressionOptions), Flags("for --regress", UnitOptions)
_REPORT, _EXPORT = Flags("content", ReportOptions), Flags("content", ExportOptions)
_PUBLISH = Flags("content", PublishOptions)
_SHARES, _EVENTS = Flags("estimation", ShareOptions), Flags("estimation", EventOptions)
_TABLE = (
    FORMAT,
    Argument("-o", "--output", metavar="FILE", help="write the table as .csv, .tex or .parquet"),
    OVERWRITE,
)
_TABLE_AND_FIGURE = (*_TABLE, Argument("--plot", metavar="FILE", help="also write a figure, as .png, .pdf or .svg"))


@command(STORE, *_TABLE_AND_FIGURE, THEMES, _SHARES)
def shares(args: argparse.Namespace) -> None:
    _check_outputs(args)
    stored, options = open_themes(args), _SHARES.given(args)
    if args.plot and "by" in options:
        raise InputError("--plot shows whole epochs, so it cannot go with --by. `dnrm report` charts the groups.")
    table = stored.shares(**options).to_dataframe().dropna(subset="mean")
    _deliver(args, table, lambda: dnrm.plots.shares(stored, **options))


@command(STORE, *_TABLE, THEMES, _EVENTS)
def events(args: argparse.Namespace) -> None:
    args.plot = None
    _check_outputs(args)
    table = open_themes(args).events(**_EVENTS.given(args))
    _deliver(args, table.set_index(table.columns[0]), lambda: None)


@command(
    STORE,
    Argument("column", metavar="COLUMN", help="labels or numbers; factor(NAME) takes numbers as labels"),
    *_TABLE_AND_FIGURE,
    THEMES,
    _EFFECTS,
)
def effects(args: argparse.Namespace) -> None:
    options: dict[str, Any] = {"means": args.format == "table" and not args.output} | _EFFECTS.given(args)
    _estimate(args, lambda: open_themes(args).effects(args.column, **options))


@command(
    STORE,
    Argument("formula", metavar="FORMULA", help='such as "treatment * age + C(region)"; it is run as code'),
    *_TABLE_AND_FIGURE,
    THEMES,
    _REGRESSION,
)
def regress(args: argparse.Namespace) -> None:
    _estimate(args, lambda: open_themes(args).regress(args.formula, **_REGRESSION.given(args)))


def _estimate(args: argparse.Namespace, ask: Callable[[], "pd.DataFrame"]) -> None:
    from dnrm.output.effects import annotated, remarks

    _check_outputs(args)
    if args.output and "data" in args:
        check_no_input(Path(args.output).expanduser(), [args.data])
    table, is_read = ask(), args.format == "table" and not args.output
    _deliver(args, table if args.output else annotated(table, not is_read), lambda: dnrm.plots.effects(table))
    if is_read:
        print(*map(printable_line, remarks(table)), sep="\n")


@command(STORE, *_TABLE_AND_FIGURE, THEMES, _CORRELATIONS)
def correlations(args: argparse.Namespace) -> None:
    _check_outputs(args)
    stored, options = open_topics(args.store, args.themes), _CORRELATIONS.given(args)
    pairs, names = stored.correlations(**options).to_dataframe().query("topic < other_topic"), stored.topics()["name"]
    named = {
        "name": pairs.index.get_level_values(0).map(names),
        "other_name": pairs.index.get_level_values(1).map(names),
    }
    table = pairs.assign(**named).sort_values("mean", ascending=False)
    _deliver(args, table, lambda: dnrm.plots.correlations(stored, **options))


@command(
    STORE,
    Argument("--words", type=int, default=7, metavar="N", help="default: 7"),
    Argument("--weight", type=float, default=0.5, metavar="W", help="of exclusivity (default: 0.5)"),
    *_TABLE_AND_FIGURE,
    THEMES,
)
def frex(args: argparse.Namespace) -> None:
    _check_outputs(args)
    stored = open_topics(args.store, args.themes)
    words = stored.frex(args.words, weight=args.weight)["word"].groupby("topic").agg(", ".join)
    table = stored.topics()[["share"]].assign(frex_words=words)
    _deliver(args, table, lambda: dnrm.plots.frex(stored, n=args.words, weight=args.weight))


def _check_outputs(args: argparse.Namespace) -> None:
    """Before the work begins."""
    from dnrm.output.tables import table_format

    if args.output:
        if args.format != "table":
            raise InputError("--format is for what is printed. The suffix of --output decides the file's format.")
        table_format(Path(args.output))
        check_output(Path(args.output).expanduser(), Output.TABLE, args.overwrite)
    if args.plot:
        from dnrm.plots.axes import figure_format

        figure_format(Path(args.plot))
        check_output(Path(args.plot).expanduser(), Output.FIGURE, args.overwrite)


def _deliver(args: argparse.Namespace, table: "pd.DataFrame", plot: Callable[[], Any]) -> None:
    if args.plot:
        _save(plot, Path(args.plot).expanduser(), args.overwrite)
    if args.output:
        print(dnrm.export_table(table, args.output, overwrite=args.overwrite))
    elif args.format == "table":
        shown = table.reset_index().map(lambda cell: printable_line(cell) if isinstance(cell, str) else cell)
        print(shown.to_string(index=False, float_format="{:.3g}".format))
    else:
        print_data(table.reset_index(), args.format)


def _save(plot: Callable[[], Any], path: Path, overwrite: bool) -> None:
    import matplotlib

    matplotlib.use("agg")
    from dnrm.plots.axes import save

    save(plot, path, overwrite)


@command(
    STORE,
    Argument("-o", "--output", default="report.html", metavar="FILE", help="default: report.html"),
    Argument("--texts", nargs="+", metavar="INPUT", help="the fitted files, so that passages are whole"),
    Argument("--regress", action="append", default=[], metavar="FORMULA", help="add a regression; it is run as code"),
    OVERWRITE,
    _REPORT,
    _UNITS,
)
def report(args: argparse.Namespace) -> None:
    stored, options, units = dnrm.open(args.store), _REPORT.given(args), _UNITS.given(args)
    if units and not args.regress:
        raise InputError(f"--{min(units)} goes with --regress.")
    check_no_input(Path(args.output).expanduser(), [args.data] if "data" in args else [])
    tables = [stored.regress(formula, cluster=options.get("cluster"), **units) for formula in args.regress]
    print(stored.report(args.output, texts=args.texts, regress=[*tables], overwrite=args.overwrite, **options))


@command(
    STORE,
    Argument("-o", "--output", required=True, metavar="DIR", help="the folder for the files"),
    OVERWRITE,
    THEMES,
    _EXPORT,
)
def export(args: argparse.Namespace) -> None:
    paths = open_themes(args).export(args.output, overwrite=args.overwrite, **_EXPORT.given(args))
    print(*paths, sep="\n")


@command(
    STORE,
    Argument("-o", "--output", required=True, metavar="FOLDER", help="such as model.zarr"),
    Argument("--overwrite", action="store_true", help="replace a model that was published there"),
    THEMES,
    _PUBLISH,
)
def publish(args: argparse.Namespace) -> None:
    stored = open_topics(args.store, args.themes)
    print(stored.publish(args.output, overwrite=args.overwrite, **_PUBLISH.given(args)))


@command(
    STORE,
    INPUTS,
    Argument("-o", "--output", type=Path, metavar="FILE", help=".csv or .parquet (default: print CSV)"),
    OVERWRITE,
    THEMES,
    NEW_DATA,
)
def transform(args: argparse.Namespace) -> None:
    from dnrm.output.tables import FORMATS, export_table, write_csv

    if args.output:
        one_of("The suffix of -o", args.output.suffix.lower(), [f".{name}" for name in FORMATS])
        check_no_input(args.output.expanduser(), args.inputs)
        check_output(args.output.expanduser(), Output.TABLE, args.overwrite)
    stored = open_themes(args)
    if isinstance(stored, dnrm.TopicRun):
        shares = stored.transform(args.inputs, **NEW_DATA.given(args))
        table = shares.to_pandas().add_prefix("topic_").rename_axis(columns=None)
        for position, name in enumerate(("time", "known_tokens", "unknown_tokens")):
            table.insert(position, name, shares[name].values)
    else:
        table = stored.clusters(args.inputs, **NEW_DATA.given(args)).to_dataframe()
    if args.output:
        export_table(table, args.output, overwrite=args.overwrite)
    else:
        write_csv(table, sys.stdout)


@command(
    STORE,
    Argument("inputs", nargs="*", metavar="INPUT", help="default: what `fit --holdout` set aside"),
    Argument("--format", choices=["text", "json"], default="text"),
    NEW_DATA,
)
def score(args: argparse.Namespace) -> None:
    stored, layout = dnrm.open(args.store), NEW_DATA.given(args)
    if layout and not args.inputs:
        raise InputError(f"{flag_of(next(iter(layout)))} describes an INPUT, and none is named.")
    score = stored.score(args.inputs, **layout) if args.inputs else stored.holdout_score()
    if isinstance(score, float):
        print(json.dumps({"mean_log_density": score}) if args.format == "json" else f"Mean log density {score:.4f}.")
    else:
        print(json.dumps(score.to_dict()) if args.format == "json" else f"{score}.")
