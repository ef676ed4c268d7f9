"""The time of whole sweeps after warm-up, storing included: on one thread, on several, and beside tomotopy's LDA.

    python benchmarks/sweep.py [CORPUS --epoch 10y] [--topics 100] [--threads 2] [--chains 1] [--no-peer]

The contenders take turns, and each figure is the median of three turns. Needs the `bench` extra.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable

import numpy as np
import tomotopy
from contenders import filled

import dnrm
from dnrm.cli.demo import speeches
from dnrm.cli.fitting import DOCUMENTS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", nargs="?", help="default: the demo's speeches")
    parser.add_argument("--topics", type=int, default=100)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--warmup", type=int, default=200)
    parser.add_argument("--draws", type=int, default=10, help="per turn, of ten sweeps each")
    parser.add_argument("--peer", action=argparse.BooleanOptionalAction, default=True)
    DOCUMENTS.add_to(parser)
    args = parser.parse_args()
    corpus = dnrm.read_corpus(args.corpus, **DOCUMENTS.given(args)) if args.corpus else speeches()
    sweeps = 10 * args.draws * args.chains
    print(corpus)
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/run.zarr"
        plan = {"warmup": args.warmup, "draws": 1, "thin": 10, "chains": args.chains}
        dnrm.fit(dnrm.TopicModel(topics=args.topics), corpus, store=store, progress=False, **plan)

        def go_on(workers: int) -> Callable[[], object]:
            return lambda: dnrm.resume(
                store, draws=dnrm.open(store).n_draws + args.draws, workers=workers, progress=False
            )

        turns = {f"dnrm, threads: {workers}": go_on(workers) for workers in sorted({1, args.threads})}
        if args.peer:
            peer = filled(tomotopy.LDAModel(k=args.topics, eta=0.03, seed=1), corpus)
            peer.train(args.warmup, workers=1)
            turns["tomotopy LDA"] = lambda: peer.train(sweeps, workers=1)
        seconds = np.median([[_seconds(turn) for turn in turns.values()] for _ in range(3)], axis=0) / sweeps
    for name, sweep in zip(turns, seconds, strict=True):
        print(f"{name:20} {1e3 * sweep:7.1f} ms a sweep, {corpus.n_tokens / sweep / 1e6:5.1f} million tokens/s")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


def _seconds(turn: Callable[[], object]) -> float:
    started = time.perf_counter()
    turn()
    return time.perf_counter() - started


if __name__ == "__main__":
    main()
