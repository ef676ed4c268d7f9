"""Measure fits on worker processes, with simulated corpora of 100,000 words and 200 topics.

    python benchmarks/scale.py run --tokens 100e6      memory, time per token and traffic of one fit
    python benchmarks/scale.py growth                  time per token at 100 and 300 million tokens
    python benchmarks/scale.py speedup                 one worker against two, at 20 million tokens
    python benchmarks/scale.py workers                 bytes and task time of each of 2, 4 and 8 workers
    python benchmarks/scale.py flat                    memory over 2,000 sweeps of a tiny corpus

Corpora are written once to --folder, as Parquet files of text, which the workers read. Sweeps are timed after
--warmup sweeps; checkpoints that fall between them do not affect the median. Wall times need an idle machine.
"""

import argparse
import json
import logging
import os
import resource
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from distributed import Client, SubprocessCluster

import dnrm
from dnrm.engine.progress import Progress
from dnrm.topics import blocks as layout

LENGTH, EPOCHS, TOPICS_PER_DOCUMENT, FILE_DOCUMENTS = 200, 20, 4, 10_000
WORDS, MB, FOLDER = 100_000, 1e6, Path(tempfile.gettempdir(), "dnrm-scale")


def simulate(folder: Path, n_tokens: int, n_words: int, n_topics: int) -> Path:
    """Each topic is Zipf's law over its own order of the words, and a document mixes four topics."""
    folder, n_documents = folder / f"{n_tokens}-{n_words}-{n_topics}", n_tokens // LENGTH
    if folder.exists():
        return folder
    draft, rng = folder.with_suffix(".draft"), np.random.default_rng(0)
    draft.mkdir(parents=True, exist_ok=True)
    words = pa.array([f"w{number}" for number in range(n_words)])
    orders = np.stack([rng.permutation(n_words).astype(np.int32) for _ in range(n_topics)])
    for start in range(0, n_documents, FILE_DOCUMENTS):
        size = min(FILE_DOCUMENTS, n_documents - start)
        mixed = rng.integers(n_topics, size=(size, TOPICS_PER_DOCUMENT))
        topic = np.take_along_axis(mixed, rng.integers(TOPICS_PER_DOCUMENT, size=(size, LENGTH)), axis=1)
        rank = (float(n_words) ** rng.random((size, LENGTH))).astype(np.int32) - 1
        tokens = pa.ListArray.from_arrays(LENGTH * np.arange(size + 1), words.take(orders[topic, rank].ravel()))
        year = 2000 + (start + np.arange(size)) * EPOCHS // n_documents
        pq.write_table(pa.table({"year": year, "text": pc.binary_join(tokens, " ")}), draft / f"{start:09}.parquet")
    return draft.rename(folder)


@contextmanager
def cluster(n_workers: int) -> Iterator[tuple[Client, list[psutil.Process]]]:
    """A scheduler and single-threaded workers on loopback, each a process of its own."""
    addresses: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    sizes: dict[str, Any] = {"n_workers": n_workers, "threads_per_worker": 1}
    with (
        SubprocessCluster(worker_kwargs=dict(addresses), silence_logs=logging.ERROR, **addresses | sizes) as started,
        Client(started) as client,
    ):
        client.wait_for_workers(n_workers)
        yield client, [psutil.Process(pid) for pid in client.run(os.getpid).values()]


def read(folder: Path, client: Client | None) -> dnrm.Corpus:
    return dnrm.read_corpus(folder, text="text", time="year", epoch=1, language=None, min_documents=1, client=client)


def worker_totals(dask_worker: Any) -> dict[str, float]:
    """The bytes that a worker has sent, and the CPU seconds of each kind of task and, under its address, of all."""
    totals = Counter({"sent": dask_worker.transfer_outgoing_bytes_total})
    for key, seconds in list(dask_worker.digests_total.items()):
        if key[0] == "execute" and key[-2:] == ("thread-cpu", "seconds"):
            totals.update({key[-3]: seconds, dask_worker.address: seconds})
    return dict(totals)


class Meter:
    """Follows the workers through a fit: their memory in each phase, and their totals after each sweep."""

    def __init__(self, client: Client, processes: list[psutil.Process], warmup: int) -> None:
        self.client, self.processes, self.warmup = client, processes, warmup
        self.phase, self.baseline, self.stopped = "reading", self.resident(), threading.Event()
        self.peaks: dict[str, int] = {}
        self.totals: list[Counter[str]] = []
        threading.Thread(target=self._watch_memory, daemon=True).start()

    def resident(self) -> int:
        return sum(process.memory_info().rss for process in self.processes)

    def cpu(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in self.processes)

    def __call__(self, now: Progress) -> None:
        totals: Counter[str] = Counter()
        totals.update({"wall": time.perf_counter(), "cpu": self.cpu()})  # type: ignore[dict-item]
        for theirs in self.client.run(worker_totals).values():
            totals.update(theirs)
        self.totals.append(totals)
        self.phase = "start" if now.sweep < self.warmup else "sweeps" if now.sweep < now.sweeps else "saving"

    def per_sweep(self) -> dict[str, float]:
        """Means over the sweeps after warm-up, but for the last, which also makes a draw. Wall time is a median."""
        timed = self.totals[self.warmup - 1 : -1]
        means = {name: (timed[-1][name] - timed[0][name]) / (len(timed) - 1) for name in timed[-1]}
        return means | {"wall": float(np.median(np.diff([totals["wall"] for totals in timed])))}

    def _watch_memory(self) -> None:
        while not self.stopped.wait(0.05):
            self.peaks[self.phase] = max(self.peaks.get(self.phase, 0), self.resident() - self.baseline)


def measure(args: argparse.Namespace, n_tokens: float, n_workers: int) -> dict[str, Any]:
    files = simulate(args.folder, int(n_tokens), args.words, args.topics)
    with cluster(n_workers) as (client, processes), tempfile.TemporaryDirectory(dir=args.folder) as store:
        # A small fit loads the kernels, so that the baseline holds the libraries and nothing else.
        where: dict[str, Any] = {"store": store, "overwrite": True, "client": client, "draws": 1, "chains": 1}
        dnrm.fit(
            dnrm.TopicModel(topics=5), read(simulate(args.folder, 220_000, 1000, 5), client), warmup=1, thin=1, **where
        )
        meter = Meter(client, processes, args.warmup)
        started, corpus = meter.cpu(), read(files, client)
        meter.phase, reading = "start", meter.cpu() - started
        model = dnrm.TopicModel(topics=args.topics)
        run = dnrm.fit(model, corpus, warmup=args.warmup, thin=args.sweeps + 1, progress=meter, **where)
        meter.stopped.set()
        atoms = sum(file.stat().st_size for file in Path(store).rglob("atoms*.npz"))
        n_topics = int(run.tree["posterior"].dataset["n_topics"][0, 0])
    tasks = meter.per_sweep()
    wall, cpu, sent = (tasks.pop(name) for name in ("wall", "cpu", "sent"))
    busiest = max(tasks.pop(name) for name in list(tasks) if "://" in name)
    figures = {
        "tokens": corpus.n_tokens,
        "words": len(corpus.vocabulary),
        "topics": n_topics,
        "workers": n_workers,
        "reading_cpu_seconds": reading,
        "sweep_seconds": wall,
        "sweep_cpu_seconds": cpu,
        "wall_ns_per_token": 1e9 * wall / corpus.n_tokens,
        "cpu_ns_per_token": 1e9 * cpu / corpus.n_tokens,
        "busiest_worker_task_seconds": busiest,
        "task_cpu_seconds": {name: seconds for name, seconds in tasks.items() if seconds >= 0.001},
        "sent_mb_per_sweep": sent / MB,
        "model_mb": atoms / MB,
        "workers_baseline_mb": meter.baseline / MB,
        "workers_peak_mb_over_baseline": {phase: size / MB for phase, size in meter.peaks.items()},
        "workers_bytes_per_token": max(meter.peaks.values()) / corpus.n_tokens,
        "driver_peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / MB,
    }
    show(figures)
    return figures


def flat(args: argparse.Namespace) -> None:
    """Each process's peak resident memory in each quarter of a long run."""
    layout.BLOCK_TOKENS = 1000  # so that both workers hold a part of this corpus
    files, readings, times = simulate(args.folder, 4000, 200, 5), [], []
    with cluster(2) as (client, workers), tempfile.TemporaryDirectory(dir=args.folder) as store:
        processes = [psutil.Process(), psutil.Process(client.run_on_scheduler(os.getpid)), *workers]

        def note(now: Progress) -> None:
            times.append(time.perf_counter())
            if now.sweep % 10 == 0:
                tasks = client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
                readings.append([*(process.memory_info().rss / MB for process in processes), tasks])

        plan: dict[str, Any] = {"warmup": 100, "draws": (args.long - 100) // 10, "thin": 10, "chains": 1}
        dnrm.fit(dnrm.TopicModel(topics=5), read(files, client), store=store, client=client, progress=note, **plan)
    peaks = np.array([quarter.max(axis=0) for quarter in np.array_split(np.array(readings), 4)])
    names = ["driver_mb", "scheduler_mb", "worker_1_mb", "worker_2_mb", "scheduler_tasks"]
    show(dict(zip(names, peaks.T.tolist(), strict=True)) | {"sweep_seconds": np.median(np.diff(times))})


def show(figures: dict[str, Any]) -> None:
    rounded = json.loads(json.dumps(figures), parse_float=lambda text: float(f"{float(text):.4g}"))
    print(*(f"{name}: {value}" for name, value in rounded.items()), "", sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("figure", choices=["run", "growth", "speedup", "workers", "flat"])
    parser.add_argument("--tokens", type=float, help="default: 100e6, and 20e6 for speedup and workers")
    parser.add_argument("--words", type=int, default=WORDS)
    parser.add_argument("--topics", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--warmup", type=int, default=12)
    parser.add_argument("--sweeps", type=int, default=8, help="how many to time")
    parser.add_argument("--long", type=int, default=2000, help="sweeps of flat")
    parser.add_argument("--folder", type=Path, default=FOLDER)
    args = parser.parse_args()
    tokens = args.tokens or (20e6 if args.figure in ("speedup", "workers") else 100e6)
    if args.figure == "run":
        measure(args, tokens, args.workers)
    elif args.figure == "growth":
        small, large = (measure(args, size, args.workers) for size in (tokens, 3 * tokens))
        show({f"{name}_ratio": large[name] / small[name] for name in ("wall_ns_per_token", "cpu_ns_per_token")})
    elif args.figure == "speedup":
        one, two = (measure(args, tokens, count) for count in (1, 2))
        show({"speedup": one["sweep_seconds"] / two["sweep_seconds"]})
    elif args.figure == "workers":
        for count in 2, 4, 8:
            measure(args, tokens, count)
    else:
        flat(args)


if __name__ == "__main__":
    main()
