"""Compare an update with a refit: CPU time, and perplexity on unseen documents of the new epochs.

    python benchmarks/update.py CORPUS.parquet [--epoch 10y] [--warmup N --draws N --thin N]

The corpus has the columns id, date and text. Its last twentieth is new, and a fifth of that is kept for scoring.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import dnrm


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus")
    parser.add_argument("--epoch", default="10y")
    for name in "warmup", "draws", "thin":
        parser.add_argument(f"--{name}", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    table = pd.read_parquet(args.corpus).sort_values("date", kind="stable")
    old, new = table[: len(table) * 19 // 20], table[len(table) * 19 // 20 :]
    is_test = np.random.default_rng(0).random(len(new)) < 0.2
    new, test = new[~is_test], new[is_test]

    def fit(documents: pd.DataFrame, store: str | None, **plan: Any) -> Any:
        corpus = dnrm.read_corpus(documents, text="text", time="date", id="id", epoch=args.epoch)
        return dnrm.fit(dnrm.TopicModel(), corpus, store=store, workers=1, **plan)

    dnrm.update(fit(old[-300:], None, warmup=100, draws=1), new[:50], workers=1)  # compiles the kernels
    plan = {"warmup": args.warmup, "draws": args.draws, "thin": args.thin}
    with tempfile.TemporaryDirectory() as folder:
        results = {
            "before": timed(lambda: fit(old, f"{folder}/updated", **plan)),
            "update": timed(lambda: dnrm.update(f"{folder}/updated", new, workers=1)),
            "refit": timed(lambda: fit(pd.concat([old, new]), f"{folder}/refitted", **plan)),
        }
        for name, (run, seconds) in results.items():
            share = seconds / results["refit"][1]
            print(f"{name:7}{seconds:7.1f} s {share:5.1%} {len(run.topics()):4} topics. {run.score(test)}")


if __name__ == "__main__":
    main()
