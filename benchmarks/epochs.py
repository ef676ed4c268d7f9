"""Time every result of a topic model with some epochs, and with ten times as many.

    python benchmarks/epochs.py CORPUS.parquet [--documents 8000] [--whole]

The corpus has the columns id, date and text. A sample of its last 400 days is fitted in epochs of ten days and of one.
With --whole, all of it is fitted by day, and then reported. Figures are CPU seconds, each on a newly opened run.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import dnrm

PLAIN = """topics shares events alive lifetimes forecast changes diagnostics correlations methods document_prior
document_topics typical_documents topic_word top_words frex drift coherence"""


def seconds(work: Callable[[], Any]) -> float:
    started, result = time.process_time(), work()
    if hasattr(result, "compute"):
        result.mean().compute()
    return time.process_time() - started


def fit(table: pd.DataFrame, epoch: str, store: str, **plan: Any) -> None:
    corpus = dnrm.read_corpus(table, text="text", time="date", id="id", epoch=epoch)
    dnrm.fit(dnrm.TopicModel(topics=20), corpus, store=store, workers=1, **plan)


def results(store: str, unseen: pd.DataFrame) -> dict[str, float]:
    calls: dict[str, list[Any]] = {name: [] for name in PLAIN.split()}
    calls |= {"word_path": [dnrm.open(store).tree["constant_data"].dataset["word"].item(0)], "score": [unseen]}
    calls |= {"transform": [unseen], "report": [f"{store}.html"], "export": [f"{store}.tables"]}
    return {name: seconds(partial(getattr(dnrm.open(store), name), *given)) for name, given in calls.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus")
    parser.add_argument("--documents", type=int, default=8000)
    parser.add_argument("--whole", action="store_true")
    for name in "chains", "warmup", "draws", "thin":
        parser.add_argument(f"--{name}", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    table = pd.read_parquet(args.corpus)
    plan = {name: getattr(args, name) for name in ("chains", "warmup", "draws", "thin")}
    dates = pd.to_datetime(table["date"])
    sample = table[dates > dates.max() - pd.Timedelta(days=400)].sample(args.documents, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        fit(sample[:500], "100d", f"{folder}/first", warmup=60, draws=8, thin=1, chains=args.chains)
        results(f"{folder}/first", sample[:50])  # loads the kernels and the libraries
        if args.whole:
            fitting = seconds(lambda: fit(table, "day", f"{folder}/all", **plan))
            reporting = seconds(lambda: dnrm.open(f"{folder}/all").report(f"{folder}/all.html"))
            return print(f"Fitted in {fitting:.1f} s, and reported in {reporting:.1f} s")
        for epoch in "10d", "1d":
            fit(sample, epoch, f"{folder}/{epoch}", **plan)
        times = pd.DataFrame({epoch: results(f"{folder}/{epoch}", sample[:500]) for epoch in ("10d", "1d")})
    print(times.assign(ratio=times["1d"] / times["10d"]).round(2).to_string())


if __name__ == "__main__":
    main()
