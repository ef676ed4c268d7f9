"""List a run's topics."""

import argparse
import sys
from typing import TYPE_CHECKING

import dnrm
from dnrm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("--format", choices=["table", "csv", "json"], default="table")
    parser.add_argument("--words", type=int, default=10, metavar="N", help="top words per topic (default: 10)")


def run(args: argparse.Namespace) -> None:
    stored = dnrm.open(args.store)
    if not hasattr(stored, "topics"):
        raise InputError(f"{args.store} holds a mixture, which has no topics.")
    print_topics(stored.topics(words=args.words), args.format)


def print_topics(topics: "pd.DataFrame", form: str) -> None:
    from dnrm.analysis.export import printable, write_csv

    if form == "csv":
        write_csv(topics.assign(top_words=topics["top_words"].map(printable)), sys.stdout)
    elif form == "json":
        print(topics.reset_index().to_json(orient="records", date_format="iso"))
    else:
        birth, death = (topics[name].astype(str).where(topics[name].notna(), "alive") for name in ("birth", "death"))
        width = max(5, birth.str.len().max(), death.str.len().max())
        print(f"topic  share  {'birth':{width}}  {'death':{width}}  top words")
        for topic, row in topics.sort_values("share", ascending=False).iterrows():
            lifetime = f"{birth[topic]:{width}}  {death[topic]:{width}}"
            print(f"{topic:5}  {row['share']:5.1%}  {lifetime}  {printable(row['top_words'])}")
