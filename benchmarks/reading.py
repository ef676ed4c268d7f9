"""Time reading and tokenizing beside scikit-learn's CountVectorizer, and at ten times the input.

    python benchmarks/reading.py abstracts.parquet

The file needs the columns ``text`` and ``date``. Both sides read it, remove English stop words and keep the words of
at least five documents. Times are CPU seconds, the best of a few alternating runs.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from sklearn.feature_extraction.text import CountVectorizer

import dnrm


def with_dnrm(path: Path) -> None:
    dnrm.read_corpus(path, text="text", time="date", min_documents=5)


def with_scikit_learn(path: Path) -> None:
    CountVectorizer(stop_words="english", min_df=5).fit_transform(pd.read_parquet(path)["text"])


def cpu_seconds(task: Callable[[], None]) -> float:
    start = time.process_time()
    task()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)

    with tempfile.TemporaryDirectory() as folder:
        tenfold = Path(folder, "tenfold.parquet")
        pd.concat([pd.read_parquet(args.corpus)] * 10, ignore_index=True).to_parquet(tenfold)
        tasks = {
            "CountVectorizer": partial(with_scikit_learn, args.corpus),
            "dnrm": partial(with_dnrm, args.corpus),
            "dnrm, ten copies": partial(with_dnrm, tenfold),
        }
        best = pd.DataFrame(
            {name: cpu_seconds(task) for name, task in tasks.items()} for _ in range(args.repeats)
        ).min()
    print(pd.DataFrame({"CPU seconds": best, "relative to dnrm": best / best["dnrm"]}).round(2))


if __name__ == "__main__":
    main()
