"""Add a corpus week by week, and compare the run with new fits to the same documents.

    python benchmarks/update.py CORPUS.parquet --start 2008-02-04 [--updates 26] [--compare 3 26] [--shuffle]

The corpus has the columns id, date and text. The first fit has four weeks. Perplexity is that of the following week's
documents, in the words that both runs know. With --vectors, a NumPy file gives each document's embedding.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dnrm

FIRST_WEEKS, PARTNER = 4, 0.85


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def megabytes(folder: str) -> float:
    return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()) / 1e6


def stream(args: argparse.Namespace) -> pd.DataFrame:
    table = pd.read_parquet(args.corpus)
    table = table.assign(vector=list(np.load(args.vectors).astype(np.float32))) if args.vectors else table
    table = table[table["date"] >= args.start]
    dates = np.random.default_rng(0).permutation(table["date"]) if args.shuffle else table["date"].to_numpy()
    return table.assign(date=dates, week=(pd.to_datetime(dates).normalize() - pd.Timestamp(args.start)).days // 7)


def fit(documents: pd.DataFrame, store: str, args: argparse.Namespace) -> Any:
    options = {"min_documents": args.min_documents, "embeddings": "vector" if args.vectors else None}
    corpus = dnrm.read_corpus(documents, text="text", time="date", id="id", epoch="week", **options)
    return dnrm.fit(dnrm.TopicModel(), corpus, store=store, chains=args.chains, workers=1, progress=False)


def paths_and_words(run: Any) -> tuple[np.ndarray, pd.DataFrame]:
    shares = run.shares(census=True)["mean"].fillna(0)
    words = (run.topic_word().fillna(0) * shares).sum("epoch").to_pandas()
    return shares.values.T, words.div(np.linalg.norm(words, axis=1), axis=0)


def compare(run: Any, new: Any, unseen: pd.DataFrame) -> str:
    (our_paths, ours), (their_paths, theirs) = map(paths_and_words, (run, new))
    known, stable = theirs.columns.intersection(ours.columns), new.topics()["stable"].to_numpy()
    cosines = (theirs[known] @ ours[known].T).to_numpy()[stable]
    paths = [
        np.corrcoef(path, our_paths[at])[0, 1] for path, at in zip(their_paths[stable], cosines.argmax(1), strict=True)
    ]
    corpus = dnrm.read_corpus(unseen, text="text", min_documents=1)
    texts = [
        corpus.vocabulary[corpus.tokens[start:stop]]
        for start, stop in zip(corpus.offsets, corpus.offsets[1:], strict=False)
    ]
    unseen = unseen.assign(text=[" ".join(text[pd.Index(text).isin(known)]) for text in texts])
    return (
        f"{len(ours)} topics against {len(theirs)}. Of {stable.sum()} stable ones, "
        f"{(cosines.max(axis=1) >= PARTNER).mean():.0%} have a partner, and paths correlate at {np.median(paths):.2f}. "
        f"Perplexity {run.score(unseen).perplexity / new.score(unseen).perplexity - 1:+.1%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus")
    parser.add_argument("--start", required=True, help="a Monday")
    parser.add_argument("--updates", type=int, default=26)
    parser.add_argument("--compare", type=int, nargs="*", default=[3, 26], help="after which updates")
    parser.add_argument("--shuffle", action="store_true", help="the dates")
    parser.add_argument("--vectors")
    parser.add_argument("--chains", type=int)
    parser.add_argument("--min-documents", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    table = stream(args)
    with tempfile.TemporaryDirectory() as folder:
        fit(table[table["week"] < FIRST_WEEKS], store := f"{folder}/run", args)
        for number, week in enumerate(range(FIRST_WEEKS, FIRST_WEEKS + args.updates), 1):
            new = table[table["week"] == week]
            run, seconds = timed(partial(dnrm.update, store, new, workers=1, progress=False))
            first, born = run.history()["resampled_from"].iloc[-1], [each["name"] for each in run.changes()["born"]]
            size = f"{megabytes(store):.0f} MB, {len(run.topics())} topics"
            print(
                f"{number}: {new['date'].min()[:10]}, from {first:%F}, {seconds:.1f} s, {size}, born {born}", flush=True
            )
            if number in args.compare:
                fresh, seconds = timed(partial(fit, table[table["week"] <= week], f"{folder}/{number}", args))
                unseen = table[table["week"] == week + 1].assign(date=new["date"].max())
                print(
                    f"   New fit: {seconds:.1f} s, {megabytes(fresh.store):.0f} MB. {compare(run, fresh, unseen)}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
