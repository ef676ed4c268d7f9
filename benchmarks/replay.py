"""Fit a corpus up to a date, and then add one epoch at a time: print the stories, and score the forecasts.

    python benchmarks/replay.py CORPUS.parquet --epoch week --start 2013-12-30 [--stop 2015-01-01] [--chains 1]

The corpus has the columns id, date and text. Each epoch is forecast before its documents are seen, and compared with
its mean shares after the update. Topics count where their last share was 0.2% or more.
"""

import argparse
import tempfile
import time
import warnings

import numpy as np
import pandas as pd

import dnrm
from dnrm.posterior.forecast import future_shares
from dnrm.run import posterior_of


def crps(paths: np.ndarray, truth: np.ndarray) -> np.ndarray:
    ranks = (2 * np.arange(len(paths)) + 1) / len(paths) - 1
    return np.abs(paths - truth).mean(axis=0) - ranks @ np.sort(paths, axis=0) / len(paths)


def scores(paths: np.ndarray, last: pd.Series, found: pd.Series) -> np.ndarray:
    """By topic: the CRPS of the paths and of the last share, and whether the 90% band holds the share found."""
    truth, (lower, upper) = found.reindex(last.index, fill_value=0.0).to_numpy(), np.quantile(paths, [0.05, 0.95], 0)
    return np.array([crps(paths, truth), np.abs(last - truth), (lower <= truth) & (truth <= upper)])[:, last >= 0.002]


def last_shares(run: dnrm.TopicRun) -> pd.Series:
    return pd.Series(posterior_of(run).mean_shares[-1], posterior_of(run).ids)


def replay(run: dnrm.TopicRun, batches: list[pd.DataFrame]) -> None:
    rows, count = [], 0
    for batch in batches:
        before, last = posterior_of(run), last_shares(run)
        ahead, started = future_shares(before, 1)[:, 0, :-2], time.process_time()
        run = dnrm.update(run, batch, keep=2, workers=1)
        print(f"to {batch['date'].max()}: {len(batch)} documents, {time.process_time() - started:.1f} s", flush=True)
        if len(posterior_of(run).epochs) == len(before.epochs) + 1:
            rows.append(scores(ahead, last, last_shares(run)))
        for story in run.changes()["emerging"]:
            count += 1
            print(f"  since {story['since']}: {' '.join(story['top_words'][:5])}")
            print(*(f"    {each['time']} {each['excerpt']!s:.100}" for each in story["examples"]), sep="\n")
    ours, naive, held = np.hstack(rows).mean(axis=1)
    print(f"{count} stories. {len(rows)} forecasts: CRPS {ours:.5f} against {naive:.5f}, {held:.1%} in the 90% band")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus")
    for name in "epoch", "start":
        parser.add_argument(f"--{name}", required=True)
    parser.add_argument("--stop", default="9999")
    for name in "chains", "warmup", "draws", "thin":
        parser.add_argument(f"--{name}", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    table = pd.read_parquet(args.corpus).sort_values("date", kind="stable").query("date < @args.stop")
    reading = {"text": "text", "time": "date", "id": "id", "epoch": args.epoch}
    is_old, epoch = table["date"] < args.start, dnrm.read_corpus(table, **reading).epoch
    plan = {name: getattr(args, name) for name in ("chains", "warmup", "draws", "thin")}
    with tempfile.TemporaryDirectory() as folder:
        corpus = dnrm.read_corpus(table[is_old], **reading)
        run = dnrm.fit(dnrm.TopicModel(), corpus, store=f"{folder}/run.zarr", workers=1, **plan)
        replay(run, [batch for _, batch in table[~is_old].groupby(epoch[~is_old])])


if __name__ == "__main__":
    main()
