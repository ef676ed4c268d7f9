"""dnrm beside tomotopy's and topica's models: tokens per second, peak memory, and perplexity against CPU time.

    python benchmarks/topics.py [CORPUS --epoch 10y] [--topics 100] [--effort 0.5] [--plot topics.png]

Each model runs on one thread in a process of its own. A tenth of the documents is held out; half of
each one's tokens estimate its shares, and the other half is scored. Needs the `bench` extra.
"""

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from contenders import CONTENDERS, Predictor
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import dnrm
from dnrm.cli.demo import speeches
from dnrm.cli.fitting import DOCUMENTS
from nrm_kernels.topics.folding import fold_in


def perplexity(predictor: Predictor, test: dnrm.Corpus, is_known: np.ndarray) -> float:
    logs = []
    for epoch in np.unique(test.documents["epoch"]):
        part, (words, prior) = test.select(test.documents["epoch"] == epoch), predictor(int(epoch))
        known = is_known[part.tokens]
        offsets = np.concatenate([[0], np.cumsum(known)])[part.offsets]
        keys = part.documents["hash"].to_numpy(np.uint64, copy=True)
        chances = np.ascontiguousarray(words.T, float)
        logs.append(fold_in(keys, part.tokens[known], offsets, chances, np.array(prior, float), True)[1])
    return float(np.exp(-np.nanmean(np.concatenate(logs))))


def measure(name: str, corpus: dnrm.Corpus, topics: int, effort: float) -> pd.DataFrame:
    is_held = np.random.default_rng(0).random(corpus.n_documents) < 0.1
    train, test = corpus.select(~is_held), corpus.select(is_held)
    is_known = np.bincount(train.tokens, minlength=len(corpus.vocabulary)) > 0
    run, sweeps = CONTENDERS[name]
    rows = [
        (
            name,
            *stage[:3],
            stage.sweeps * train.n_tokens / stage.cpu_seconds / 1e6,
            perplexity(stage.predictor, test, is_known),
        )
        for stage in run(train, topics, round(effort * sweeps))
    ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    columns = ["model", "sweeps", "CPU s", "topics", "million tokens/s", "perplexity"]
    return pd.DataFrame(rows, columns=columns).assign(**{"peak MB": peak})


def plot(results: pd.DataFrame, path: str) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, rows in results.groupby("model", sort=False):
        axes.plot(rows["CPU s"], rows["perplexity"], marker="o", label=name)
    axes.set(xscale="log", xlabel="CPU seconds", ylabel="held-out perplexity (lower is better)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", nargs="?", help="default: the demo's speeches")
    parser.add_argument("--topics", type=int, default=100)
    parser.add_argument("--effort", type=float, default=1.0, help="scales every model's sweeps")
    parser.add_argument("--models", nargs="+", choices=list(CONTENDERS), default=list(CONTENDERS), metavar="NAME")
    parser.add_argument("--plot", default="topics.png")
    DOCUMENTS.add_to(parser)
    args = parser.parse_args()
    corpus = dnrm.read_corpus(args.corpus, **DOCUMENTS.given(args)) if args.corpus else speeches()
    print(corpus, file=sys.stderr)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        results = pd.concat(
            pool.submit(measure, name, corpus, args.topics, args.effort).result() for name in args.models
        )
    print(results.round(1).to_string(index=False))
    plot(results, args.plot)


if __name__ == "__main__":
    main()
