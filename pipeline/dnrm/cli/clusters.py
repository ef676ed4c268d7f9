"""List a mixture's clusters, their members, and who moved."""

import argparse
import shutil
import textwrap
from typing import TYPE_CHECKING, cast

import dnrm
from dnrm.cli.tables import add_format_option, print_data, readable
from dnrm.errors import InputError, printable_line

if TYPE_CHECKING:
    import pandas as pd

    from dnrm.mixture.results.posterior import MixturePosterior

_LISTED_ROWS = 2000  # more are listed only on request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    add_members_option(parser)
    add_format_option(parser)


def add_members_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--members",
        action=argparse.BooleanOptionalAction,
        help=f"list each cluster's rows by epoch, and who moved (default: for up to {_LISTED_ROWS:,} rows with ids)",
    )


def run(args: argparse.Namespace) -> None:
    stored = dnrm.open(args.store)
    if not isinstance(stored, dnrm.MixtureRun):
        raise InputError(f"{args.store} holds a topic model, which has no clusters. Use `dnrm topics`.")
    if args.format == "table":
        print_clusters(stored, args.members)
    else:
        print_data((_all_members(stored) if args.members else stored.cluster_table()).reset_index(), args.format)


def print_clusters(run: "dnrm.MixtureRun", with_members: bool | None = False) -> None:
    """The number of clusters and a table of them, and with `with_members` who is in each."""
    from dnrm.run import posterior_of

    count, data = run.cluster_count(), cast("MixturePosterior", posterior_of(run)).data
    low, high = count.index[count.cumsum().searchsorted([0.05, 0.95])]
    print(f"Clusters in a draw: most often {count.idxmax()}, 90% interval {low} to {high}. The lasting ones:")
    table = readable(run.cluster_table(), len(data.epochs))
    table.insert(1, "rows", table.pop("rows"))
    table = table.rename(columns=printable_line).map(
        lambda cell: printable_line(cell) if isinstance(cell, str) else cell
    )
    print(table.to_string(index=False, float_format="{:.5g}".format))
    has_ids = data.input_ids is not None
    if with_members or (with_members is None and has_ids and data.epoch_rows.sum() <= _LISTED_ROWS):
        _print_members(run)
        if has_ids and len(data.epochs) > 1:
            _print_moves(run)


def _all_members(run: "dnrm.MixtureRun") -> "pd.DataFrame":
    import pandas as pd

    table = run.cluster_table()
    listed = {cluster: run.members(cluster, None) for cluster in table.index[table["rows"] > 0]}
    return pd.concat(listed, names=["cluster"])


def _print_members(run: "dnrm.MixtureRun") -> None:
    from dnrm.output.display import epoch_names
    from dnrm.run import posterior_of

    posterior, members = posterior_of(run), _all_members(run)
    names, epochs = dict(zip(posterior.ids, posterior.names(), strict=True)), epoch_names(posterior.epochs)
    separator = _separator(members["id"])
    for cluster in members.index.get_level_values("cluster").value_counts().index:
        print("\n" + printable_line(f"Cluster {cluster}: {names.get(cluster, 'not lasting')}"))
        own = members.xs(cluster, level="cluster")
        for epoch, ids in own["id"].groupby(posterior.epochs.locate(own["time"].to_numpy())):
            _print_list(epochs[int(str(epoch))] if len(epochs) > 1 else "", ids, separator)


def _print_moves(run: "dnrm.MixtureRun") -> None:
    from dnrm.output.display import epoch_names
    from dnrm.run import posterior_of

    moves, epochs = run.moves(), posterior_of(run).epochs
    print("\nWho moved, from one cluster to another:" if len(moves) else "\nNobody moved to another cluster.")
    moves["epoch"] = epochs.locate(moves["time"].to_numpy())
    separator = _separator(moves["id"])
    for (epoch, source, target), own in moves.groupby(["epoch", "from_cluster", "to_cluster"]):
        _print_list(f"{epoch_names(epochs)[int(str(epoch))]}, {source} to {target}", own["id"], separator)


def _separator(ids: "pd.Series") -> str:
    return "; " if ids.astype(str).str.contains(",").any() else ", "


def _print_list(heading: str, ids: "pd.Series", separator: str) -> None:
    each = [
        printable_line(str(name)).replace(" ", "\0") for name in sorted(set(ids.dropna()))
    ]  # no line breaks inside one
    names = separator.join(each)
    text = f"{heading}: {names}" if heading else names
    lines = textwrap.fill(
        text,
        shutil.get_terminal_size((120, 24)).columns,
        initial_indent="  ",
        subsequent_indent="      ",
        break_on_hyphens=False,
        break_long_words=False,
    )
    print(lines.replace("\0", " "))
