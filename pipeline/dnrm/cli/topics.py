"""List a run's topics."""

import argparse

import dnrm
from dnrm.cli.tables import add_format_option, print_data, readable
from dnrm.errors import InputError, printable_line

_WORDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    add_format_option(parser)
    parser.add_argument("--words", type=int, default=_WORDS, metavar="N", help=f"top words (default: {_WORDS})")


def open_topics(store: str) -> "dnrm.TopicRun":
    stored = dnrm.open(store)
    if not isinstance(stored, dnrm.TopicRun):
        raise InputError(f"{store} holds a mixture, which has no topics. Use `dnrm clusters`.")
    return stored


def run(args: argparse.Namespace) -> None:
    stored = open_topics(args.store)
    if args.format == "table":
        return print_topics(stored, args.words)
    topics = stored.topics(words=args.words).reset_index()
    if args.format == "csv":  # JSON has escapes of its own
        topics[["top_words", "name"]] = topics[["top_words", "name"]].map(printable_line)
    print_data(topics, args.format)


def print_topics(run: "dnrm.TopicRun", words: int = _WORDS) -> None:
    """The words come last and unpadded, because a terminal's width for them depends on the script."""
    topics = run.topics(words=words)
    table = readable(topics, run.alive().sizes["epoch"])
    top_words, stable = ["top words", *table.pop("top_words")], table.pop("stable")
    for row, (topic, name) in enumerate(zip(table["topic"], table.pop("name"), strict=True), 1):
        if topic in topics.attrs["named"]:
            top_words[row] = f"{name}: {top_words[row]}"
    table = table.rename(columns={"share": "of words"})
    if table["stability"].isna().all():
        del table["stability"]
    else:
        # Rounded down, so that no unstable topic shows 0.90.
        table["stability"] = (table["stability"] // 0.01 / 100).map("{:.2f}".format) + stable.map(
            {True: " ", False: "?"}
        )
    for line, text in zip(table.to_string(index=False).splitlines(), top_words, strict=True):
        print(f"{line}  {printable_line(text)}")
    if "stability" not in table:
        print("There is one chain, so these are the topics of one mode. Another seed may find others.")
    elif not stable.all():
        rest = 1 - topics.query("stable")["share"].sum() - topics.attrs["hidden_share"]
        print(f"? marks a topic that another seed may not find. No stable topic explains {rest:.0%} of the words.")
