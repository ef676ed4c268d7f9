"""The commands that list what a run has found."""

import argparse
import json
import shutil
import sys
import textwrap
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import dnrm
from dnrm.cli.flags import STORE, Argument, Flags, command
from dnrm.errors import InputError, printable_line
from dnrm.output.options import ThemeCount, ThemeOption, opening_themes
from dnrm.posterior.options import IntervalOption

if TYPE_CHECKING:
    import pandas as pd

    from dnrm.mixture.results.posterior import MixturePosterior

_WORDS = 10
_LISTED_ROWS = 2000  # more are listed only on request
_INTERVAL = Flags("bounds", IntervalOption)
FORMAT = Argument("--format", choices=["table", "csv", "json"], default="table", help="default: table")
THEMES = Argument("--themes", type=int, metavar="N", help="first join the topics into this many themes")
_OPENING = Flags("themes", ThemeOption)
MEMBERS = Argument(
    "--members",
    action=argparse.BooleanOptionalAction,
    help=f"list each cluster's rows by epoch, and who moved (default: for up to {_LISTED_ROWS:,} rows with ids)",
)


@command(
    STORE,
    FORMAT,
    Argument("--words", type=int, default=_WORDS, metavar="N", help=f"top words (default: {_WORDS})"),
    Argument("--relevance", type=float, metavar="X", help="1 lists the most used words (default: the topic's own)"),
    _OPENING,
)
def topics(args: argparse.Namespace) -> None:
    stored, count = open_topics(args.store), _OPENING.given(args).get("themes", "auto")
    ranking = {"words": args.words} | ({} if args.relevance is None else {"relevance": args.relevance})
    if args.format == "table":
        return print_topics(stored, opening(stored, count), ranking)
    topics = (stored if isinstance(count, str) else stored.themes(count)).topics(**ranking).reset_index()
    if args.format == "csv":  # JSON has escapes of its own
        topics = topics.assign(**topics.filter(regex="^top_words|^name$").map(printable_line))
    print_data(topics, args.format)


def open_themes(args: argparse.Namespace) -> "dnrm.TopicRun | dnrm.MixtureRun":
    """The run, or with `THEMES` its themes."""
    return dnrm.open(args.store) if args.themes is None else open_topics(args.store, args.themes)


def open_topics(store: str, themes: int | None = None) -> "dnrm.TopicRun":
    stored = dnrm.open(store)
    if not isinstance(stored, dnrm.TopicRun):
        raise InputError(f"{store} holds a mixture, which has no topics. Use `dnrm clusters`.")
    return stored if themes is None else stored.themes(themes)


def opening(run: "dnrm.TopicRun", count: ThemeCount = "auto") -> "dnrm.TopicRun | None":
    """The themes that a list starts from. A published model has none, and says so only if they are asked for."""
    n = opening_themes(count, len(run.topics(words=1)))
    return run.themes(n) if n is not None and (run.n_draws or count != "auto") else None


def print_topics(run: "dnrm.TopicRun", themes: "dnrm.TopicRun | None", ranking: dict[str, Any]) -> None:
    """The largest first and filler last, under their `themes` if there are any."""
    import pandas as pd

    topics, n_epochs = run.topics(**ranking), run.alive().sizes["epoch"]
    table = _topic_rows(topics, n_epochs)
    if themes is not None:
        parts, heads = [], _topic_rows(themes.topics(**ranking), n_epochs)
        for theme, held in heads.pop("holds").items():
            parts.append(heads.loc[[theme]].assign(theme=str(theme), topic=str(theme) * (len(held) == 1)))
            parts += [table.loc[held].assign(theme="")] * (len(held) > 1)
        table = pd.concat(parts)[["theme", *table]]
    # The words come last and unpadded, because a terminal's width for them depends on the script.
    texts = [["top words"], *table.pop("top_words")]
    for line, (text, *more) in zip(table.to_string(index=False).splitlines(), texts, strict=True):
        print("\n" * (themes is not None and line[:5].strip().isdecimal()) + f"{line}  {printable_line(text)}")
        for text in more:
            print(" " * len(line), "", printable_line(text))
    if "stability" not in table:
        print("There is one chain, so these are the topics of one mode. Another seed may find others.")
    elif not topics["stable"].all():
        rest = 1 - topics.query("stable")["share"].sum() - topics.attrs["hidden_share"]
        print(f"? marks a topic that another seed may not find. {rest:.0%} of the words lie outside the stable topics.")
    if topics["dominated"].any():
        print("! marks a topic that is mostly one source, speaker or outlet. `run.sources()` names it.")
    if topics["filler"].any():
        print("Filler is spread thinly over most documents, like forms of address and procedure.")


def _topic_rows(topics: "pd.DataFrame", n_epochs: int) -> "pd.DataFrame":
    """The cells to print, by id."""
    from dnrm.posterior.diagnostics import shown_stability

    table = _readable(topics, n_epochs).sort_values("filler", kind="stable").set_index("topic", drop=False)
    marks, names = table.pop("filler").map({True: "(filler) ", False: ""}), table.pop("name")
    heads = marks + (names + ": ").where(table.index.isin(topics.attrs["named"]), "")
    languages = {name.removeprefix("top_words_"): table.pop(name) for name in table.filter(like="top_words_")}
    lines = {topic: [f"{code}: {own[topic]}" for code, own in languages.items() if own[topic]] for topic in table.index}
    lists = (lines[topic] or [words] for topic, words in table["top_words"].items())
    table["top_words"] = [(head + first, *more) for head, (first, *more) in zip(heads, lists, strict=True)]
    voices = table.pop("dominated").map({True: "!", False: " "})
    table["sources"] = table["sources"].map("{:,.0f}".format) + voices
    doubts, stability = table.pop("stable").map({True: " ", False: "?"}), table.pop("stability")
    if stability.notna().any():
        table["stability"] = shown_stability(stability).map("{:.2f}".format) + doubts
    return table.rename(columns={"share": "of words"}).astype({"topic": str})


@command(STORE, MEMBERS, FORMAT)
def clusters(args: argparse.Namespace) -> None:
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
    print(
        f"Clusters in a draw: most often {count.idxmax()}, 90% interval {low} to {high}. Those that the draws agree on:"
    )
    table = _readable(run.cluster_table(), len(data.epochs))
    table.insert(1, "rows", table.pop("rows"))
    if table["stability"].isna().all():
        table = table.drop(columns=["stability", "stable"])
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

    listed = {cluster: run.members(cluster, None) for cluster in run.cluster_table().index}
    return pd.concat(listed, names=["cluster"])


def _print_members(run: "dnrm.MixtureRun") -> None:
    from dnrm.output.display import epoch_names
    from dnrm.run import posterior_of

    posterior, members = posterior_of(run), _all_members(run)
    names, epochs = dict(zip(posterior.ids, posterior.names(), strict=True)), epoch_names(posterior.epochs)
    separator = _separator(members["id"])
    for cluster in members.index.get_level_values("cluster").value_counts().index:
        print("\n" + printable_line(f"Cluster {cluster}: {names[cluster]}"))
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


@command(
    STORE,
    Argument("--epochs", type=int, default=1, metavar="N", help="how many to look ahead (default: 1)"),
    FORMAT,
    THEMES,
    _INTERVAL,
)
def forecast(args: argparse.Namespace) -> None:
    import pandas as pd

    from dnrm.run import posterior_of

    stored, columns = open_themes(args), ["mean", "lower", "upper"]
    ahead, posterior = stored.forecast(args.epochs, **_INTERVAL.given(args)), posterior_of(stored)
    noun = posterior.noun
    lasting = ahead[columns].assign_coords(name=(noun, list(map(printable_line, posterior.names())))).to_dataframe()
    parts = [lasting.reset_index()]
    for name in "unborn", "other":
        parts.append(
            ahead[[f"{name}_{column}" for column in columns]]
            .to_dataframe()
            .set_axis(columns, axis=1)
            .reset_index()
            .assign(name=f"({name})")
        )
    table = pd.concat(parts).astype({noun: "Int64"}).sort_values(["epoch", "mean"], ascending=[True, False])
    table = table[["epoch", noun, *columns, "name"]].reset_index(drop=True)
    if args.format == "table":
        print(table.astype({noun: "string"}).fillna({noun: ""}).to_string(index=False, float_format="{:.1%}".format))
    else:
        print_data(table, args.format)


@command(STORE, Argument("--format", choices=["text", "json"], default="text", help="json adds each topic's scores"))
def diagnose(args: argparse.Namespace) -> None:
    diagnostics = dnrm.open(args.store).diagnostics()
    print(json.dumps(diagnostics.to_dict(), indent=2) if args.format == "json" else diagnostics)


@command(
    STORE,
    Argument("--reset", action="store_true", help="first undo all earlier edits"),
    Argument(
        "--merge",
        nargs="+",
        action="append",
        default=[],
        metavar="ID",
        help="show these as one; end with =NAME to name it, and repeat the flag for another",
    ),
    Argument("--rename", nargs="+", action="extend", default=[], metavar="ID=NAME", help="then name these topics"),
    Argument(
        "--hide", nargs="+", action="extend", default=[], metavar="ID", help="then leave these out of every result"
    ),
    Argument("--themes", type=int, metavar="N", help="then merge the rest into this many themes"),
)
def edit(args: argparse.Namespace) -> None:
    from dnrm.run import posterior_of
    from dnrm.store.manifest import Edits
    from dnrm.topics.results import editing
    from dnrm.topics.results.posterior import TopicPosterior
    from dnrm.topics.results.themes import as_themes

    changes: list[Callable[[TopicPosterior], Edits]] = [lambda _: Edits()] * args.reset
    changes += [partial(editing.merged, topics=ids, name=name) for ids, name in map(_named_ids, args.merge)]
    changes += [partial(editing.renamed, names=_named_id(word)) for word in args.rename]
    changes += [partial(editing.hidden, topics=_ids(args.hide))] * bool(args.hide)
    changes += [partial(as_themes, n=args.themes)] * (args.themes is not None)
    if not changes:
        raise InputError("Say what to do: --rename, --merge, --hide, --themes or --reset.")
    posterior = posterior_of(open_topics(args.store))
    assert isinstance(posterior, TopicPosterior)
    posterior = editing.edit(posterior, *changes)
    for (topic, share), name in zip(posterior.overview()["share"].items(), posterior.names(), strict=True):
        print(f"{topic:>5} {share:6.1%}  {printable_line(name)}")


def _ids(words: list[str]) -> list[int]:
    try:
        return [int(part) for word in words for part in word.strip(",").split(",")]
    except ValueError:
        raise InputError(f"Topics go by their ids, such as 3,7, not {' '.join(words)!r}.") from None


def _named_ids(words: list[str]) -> tuple[list[int], str | None]:
    last, is_named, name = words[-1].partition("=")
    return _ids([*words[:-1], last]), name if is_named else None


def _named_id(word: str) -> dict[int, str]:
    ids, name = _named_ids([word])
    if len(ids) > 1 or name is None:
        raise InputError(f"Give --rename one id and its name, such as 3=Iraq, not {word!r}.")
    return {ids[0]: name}


def print_data(table: "pd.DataFrame", form: str) -> None:
    """Print a table as "csv" or "json", for another program to read."""
    from dnrm.output.tables import write_csv

    if form == "csv":
        write_csv(table, sys.stdout)
    else:
        print(table.to_json(orient="records", date_format="iso"))


def _readable(components: "pd.DataFrame", n_epochs: int) -> "pd.DataFrame":
    """Topics or clusters, largest first, with shares and lifetimes as text. One epoch has no lifetimes."""
    table = components.sort_values("share", ascending=False)
    table["share"] = table["share"].map("{:.1%}".format)
    for name in "birth", "death":
        table[name] = table[name].astype(str).where(table[name].notna(), "alive")
    return (table if n_epochs > 1 else table.drop(columns=["birth", "death"])).reset_index()
