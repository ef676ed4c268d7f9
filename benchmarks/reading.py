"""Time reading and tokenizing beside scikit-learn's CountVectorizer, and at ten times the input.

    python benchmarks/reading.py abstracts.parquet

The file needs the columns ``text`` and ``date``. Both sides read it, remove English stop words and keep the words of
at least five documents. Times are CPU seconds, the mean of alternating runs.

    python benchmarks/reading.py abstracts.parquet --copies

times reading with and without finding copies. The tenfold input repeats the texts with their words shuffled, so that
it has no more copies than the file.

    python benchmarks/reading.py large.csv --memory

reads a file once, and prints the CPU time and the peak of memory beyond the tokens.
"""

import argparse
import os
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

import dnrm


def with_dnrm(path: Path, duplicates: Literal["once", "keep"] = "once") -> None:
    dnrm.read_corpus(path, text="text", time="date", min_documents=5, duplicates=duplicates)


def with_scikit_learn(path: Path) -> None:
    from sklearn.feature_extraction.text import CountVectorizer  # not at the top, where it would count as memory

    CountVectorizer(stop_words="english", min_df=5).fit_transform(pd.read_parquet(path)["text"])


def cpu_seconds(task: Callable[[], None]) -> dict[str, float]:
    before = os.times()
    task()
    after = os.times()
    user, system = after.user - before.user, after.system - before.system
    return {"user": user, "system": system, "total": user + system}


def measure_memory(path: Path) -> None:
    corpus = dnrm.read_corpus(path, text="text", time="date")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    tokens = corpus.tokens.nbytes
    print(f"{corpus}\n{time.process_time():.0f} CPU seconds")
    print(f"{tokens / 1e9:.2f} GB of tokens, and {(peak - tokens) / 1e9:.2f} GB beyond them")


def write_tenfold(source: Path, target: Path) -> None:
    frame, rng = pd.read_parquet(source), np.random.default_rng(0)
    words = [np.array(text.split(), object) for text in frame["text"]]
    shuffled = [frame.assign(text=[" ".join(rng.permutation(own)) for own in words]) for _ in range(9)]
    pd.concat([frame, *shuffled], ignore_index=True).to_parquet(target)


def measure_copies(paths: dict[str, Path], repeats: int) -> None:
    """The least of alternating runs, which a busy machine disturbs least."""
    runs = [
        {"input": name, "duplicates": choice, **cpu_seconds(partial(with_dnrm, path, choice))}
        for (name, path), times in zip(paths.items(), (3 * repeats, repeats), strict=True)
        for choice in ("keep", "once") * times
    ]
    least = pd.DataFrame(runs).pivot_table("total", "input", "duplicates", "min")
    print(least.assign(added=least["once"] / least["keep"] - 1).round(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--copies", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    if args.memory:
        return measure_memory(args.corpus)

    with tempfile.TemporaryDirectory() as folder:
        tenfold = Path(folder, "tenfold.parquet")
        write_tenfold(args.corpus, tenfold)
        if args.copies:
            return measure_copies({"file": args.corpus, "tenfold": tenfold}, args.repeats)
        with_scikit_learn(args.corpus)  # so that its import is not timed
        tasks = {
            "CountVectorizer": partial(with_scikit_learn, args.corpus),
            "dnrm": partial(with_dnrm, args.corpus),
            "dnrm, tenfold": partial(with_dnrm, tenfold),
        }
        # The short tasks run on both sides of the long one, so that a busy machine slows all alike.
        short = ["CountVectorizer", "dnrm"] * 2
        order = [*short, "dnrm, tenfold", *short] * args.repeats
        runs = [{"task": name, **cpu_seconds(tasks[name])} for name in order]
    means = pd.DataFrame(runs).groupby("task").mean()
    print(means.assign(relative=means["total"] / means["total"]["dnrm"]).round(2))


if __name__ == "__main__":
    main()
