"""Compare an update with a refit: CPU time, and perplexity on unseen documents of the new epochs.

    python benchmarks/update.py CORPUS.parquet [--epoch 10y] [--seeds 3] [--chains N --warmup N --draws N --thin N]

The corpus has the columns id, date and text. Its last twentieth is new, and a fifth of that is kept for scoring.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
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
    parser.add_argument("--seeds", type=int, default=3, help="how often to repeat the update")
    for name in "chains", "warmup", "draws", "thin":
        parser.add_argument(f"--{name}", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    table = pd.read_parquet(args.corpus).sort_values("date", kind="stable")
    old, new = table[: len(table) * 19 // 20], table[len(table) * 19 // 20 :]
    is_test = np.random.default_rng(0).random(len(new)) < 0.2
    new, test, rng = new[~is_test], new[is_test], np.random.default_rng(0)
    # Each order of a document's words is split into other halves, which makes the score less noisy.
    orders = [[" ".join(rng.permutation(text.split())) for text in test["text"]] for _ in range(4)]
    test = pd.concat([test.assign(id=test["id"] + f" {n}", text=texts) for n, texts in enumerate(orders)])

    def fit(documents: pd.DataFrame, store: str | None, **plan: Any) -> Any:
        corpus = dnrm.read_corpus(documents, text="text", time="date", id="id", epoch=args.epoch)
        return dnrm.fit(dnrm.TopicModel(), corpus, store=store, workers=1, **plan)

    dnrm.update(
        fit(old[-300:], None, warmup=100, draws=1, chains=args.chains), new[:50], workers=1
    )  # compiles the kernels
    plan = {"chains": args.chains, "warmup": args.warmup, "draws": args.draws, "thin": args.thin}
    with tempfile.TemporaryDirectory() as folder:
        before = fit(old, f"{folder}/before", **plan)
        results = {"refit": timed(lambda: fit(pd.concat([old, new]), f"{folder}/refit", **plan))}
        for seed in range(args.seeds):
            store = shutil.copytree(before.store, f"{folder}/{seed}")
            results[f"update {seed}"] = timed(partial(dnrm.update, store, new, seed=seed, workers=1))
        refit, refit_seconds = results["refit"]
        goal = refit.score(test)
        print(f"{goal.tokens:,} tokens of {goal.documents:,} documents are scored")
        for name, (run, seconds) in results.items():
            score = run.score(test)
            if score.unknown_tokens != goal.unknown_tokens:
                print("The next row is not comparable: its run knows other words than the refit.")
            cost, loss = seconds / refit_seconds, score.perplexity / goal.perplexity - 1
            print(
                f"{name:9}{seconds:7.1f} s {cost:6.1%} {len(run.topics()):4} topics, "
                f"perplexity {score.perplexity:,.0f} {loss:+.1%}"
            )


if __name__ == "__main__":
    main()
