"""The time of a whole default fit, with all its chains and their pooling.

    python benchmarks/race.py peer [CORPUS --epoch 10y]     CPU time, beside 1,000 sweeps of tomotopy's LDA
    python benchmarks/race.py workers [CORPUS --epoch 10y]  wall time on one thread, two threads and two processes

With --tokens 20e6 --topics 200 --peer-sweeps 50, the corpus is that of scale.py, and tomotopy's time is scaled up.
Wall times need an idle machine. Needs the `bench` extra.
"""

import argparse
import resource
import time
from typing import Any

import scale
import tomotopy
from contenders import filled

import dnrm
from dnrm.cli.demo import speeches
from dnrm.cli.fitting import DOCUMENTS


def fit(corpus: dnrm.Corpus, args: argparse.Namespace, **where: Any) -> tuple[float, float]:
    """Wall and CPU seconds. A tiny fit first loads the kernels."""
    model = dnrm.TopicModel(topics=args.topics)
    dnrm.fit(dnrm.TopicModel(), corpus.select(slice(200)), draws=2, chains=4, progress=False, **where)
    wall, cpu = time.perf_counter(), time.process_time()
    dnrm.fit(model, corpus, chains=args.chains, progress=False, **where).topics()
    return time.perf_counter() - wall, time.process_time() - cpu


def against_peer(corpus: dnrm.Corpus, args: argparse.Namespace) -> None:
    ours = fit(corpus, args, workers=1)[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / scale.MB
    peer, started = filled(tomotopy.LDAModel(k=args.topics, eta=0.03, seed=1), corpus), time.process_time()
    peer.train(args.peer_sweeps, workers=1)
    theirs = (time.process_time() - started) * 1000 / args.peer_sweeps
    scale.show({"cpu_seconds": ours, "tomotopy_cpu_seconds": theirs, "ratio": ours / theirs, "peak_mb": peak})


def on_workers(corpus: dnrm.Corpus, args: argparse.Namespace) -> None:
    one, two = (fit(corpus, args, workers=count)[0] for count in (1, 2))
    with scale.cluster(2) as (client, _):
        processes = fit(corpus, args, client=client)[0]
    seconds = {"one_thread": one, "two_threads": two, "two_processes": processes}
    scale.show(seconds | {"speedup_of_threads": one / two, "processes_over_threads": processes / two})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("figure", choices=["peer", "workers"])
    parser.add_argument("corpus", nargs="?", help="default: the demo's speeches")
    parser.add_argument("--tokens", type=float, help="simulate so many instead")
    parser.add_argument("--topics", type=int, default=100)
    parser.add_argument("--chains", type=int)
    parser.add_argument("--peer-sweeps", type=int, default=1000)
    DOCUMENTS.add_to(parser)
    args = parser.parse_args()
    if args.tokens:
        corpus = scale.read(scale.simulate(scale.FOLDER, int(args.tokens), scale.WORDS, args.topics), None)
    else:
        corpus = dnrm.read_corpus(args.corpus, **DOCUMENTS.given(args)) if args.corpus else speeches()
    print(corpus)
    (against_peer if args.figure == "peer" else on_workers)(corpus, args)


if __name__ == "__main__":
    main()
