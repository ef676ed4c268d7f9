"""Time the last of a year of daily updates, against the same update of a fresh fit to the same data.

    python benchmarks/daily.py CORPUS.parquet [--days 365] [--per-day 20] [--mixture]

The corpus has the columns id, date and text. Its last days are the stream, after a first fit to 30 more. With
--mixture, the rows are the texts' lengths. The timed update has the default plan, and the earlier ones take one sweep.
"""

import argparse
import shutil
import statistics
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import dnrm

FIRST_DAYS, TURNS = 30, 3


def fit(table: pd.DataFrame, store: Path) -> None:
    options: dict[str, Any] = {"time": "date", "id": "id", "epoch": "day"}
    if "text" in table:
        dnrm.fit(dnrm.TopicModel(topics=10), dnrm.read_corpus(table, text="text", **options), store=store, **plan(150))
    else:
        dnrm.fit(dnrm.MixtureModel(), dnrm.read_observations(table, **options), store=store, **plan(150))


def plan(warmup: int) -> dict[str, Any]:
    return {"warmup": warmup, "draws": 20, "thin": 1, "chains": 1, "workers": 1}


def seconds(store: Path, new: pd.DataFrame) -> float:
    copy, started = shutil.copytree(store, store.with_name("copy")), time.process_time()
    dnrm.update(copy, new, workers=1)
    taken = time.process_time() - started
    shutil.rmtree(copy)
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus")
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--per-day", type=int, default=20)
    parser.add_argument("--mixture", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    table = pd.read_parquet(args.corpus).sample(frac=1, random_state=0)
    if args.mixture:
        table = table.assign(length=table["text"].str.len()).drop(columns="text")
    days = [day[: args.per_day] for _, day in table.groupby(table["date"].str[:10])][-FIRST_DAYS - args.days :]
    with tempfile.TemporaryDirectory() as folder:
        updated, fresh = Path(folder, "updated"), Path(folder, "fresh")
        fit(pd.concat(days[:FIRST_DAYS]), updated)
        for day in days[FIRST_DAYS:-1]:
            dnrm.update(updated, day, warmup=0, draws=1, workers=1)
        fit(pd.concat(days[:-1]), fresh)
        turns = [[seconds(store, days[-1]) for store in (updated, fresh)] for _ in range(TURNS)]
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    print(
        f"Update {args.days}: {ours:.2f} CPU seconds, against {theirs:.2f} on a fresh fit ({ours / theirs:.2f} times)"
    )


if __name__ == "__main__":
    main()
