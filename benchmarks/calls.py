"""Time each command and result, on a small store and on one ten times as large in documents, epochs, topics and levels.

    python benchmarks/calls.py FOLDER [WORD...]

The stores come from very short fits to simulated data, and are kept in the folder for the next time. With words, only
the calls that have one of them in their name are timed. Figures are CPU seconds. A result is the first that is asked
of a newly opened run, once libraries and kernels are loaded. A command has a process of its own, and so pays for those.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import dnrm
from dnrm.mixture.results.partition import find_partition
from dnrm.mixture.results.predictive import Predictive
from dnrm.posterior.consensus import first_matching, pool
from dnrm.posterior.matching import anchored
from dnrm.run import posterior_of

SIZES = {"small": 1, "large": 10}
DOCUMENTS, EPOCHS, TOPICS, LEVELS = 1000, 4, 10, 10  # in the small store; a mixture has rows and 3 clusters
WORDS, LENGTH = 2000, 40
FIT: dict[str, Any] = {"warmup": 16, "draws": 10, "thin": 1, "chains": 4, "workers": 1, "progress": False}
VOCABULARY = np.array(["w" + "".join(chr(97 + int(digit)) for digit in f"{word:04}") for word in range(WORDS)])

# `run` is newly opened, and `new` has a tenth as many documents or rows, from the last epoch.
_BOTH = (
    "run.shares(); run.events(); run.alive(); run.lifetimes(); run.forecast(); run.history(); run.changes(); "
    "run.diagnostics(); run.effects('side'); run.effects('level'); run.effects('side', by_epoch=True); run.tree; "
    "run._repr_html_(); run.score(new); run.report('report.html'); run.export('tables'); pooled(run)"
)
RESULTS = {
    "topics": f"{_BOTH}; run.topics(); run.shares(by='level'); run.topic_word().compute(); run.top_words(); "
    "run.top_words(by='level'); run.frex(); run.word_path(word); run.drift(); run.coherence(); run.correlations(); "
    "run.compare(run.chain(0)); run.methods(); run.document_prior(); run.document_topics().compute(); "
    "run.typical_documents(); run.transform(new); run.publish('published.zarr')",
    "mixture": f"{_BOTH}; run.cluster_table(); run.cluster_count(); run.paths(); run.density_bands(new.dropna()[:50]); "
    "run.log_density(new); run.clusters(); run.probabilities(new); run.members(cluster); run.moves(); run.impute()",
}
COMMANDS = {
    "topics": "--help; topics {store}; diagnose {store}; forecast {store}; frex {store}; effects {store} side; "
    "correlations {store}; report {store} -o report.html; export {store} -o tables; publish {store} -o published.zarr; "
    "transform {store} {new}; score {store} {new}; edit {copy} --rename 0=name; resume {copy}; compact {copy}; "
    "update {copy} {new} --warmup 2 --draws 2 --workers 1",
    "mixture": "clusters {store}; diagnose {store}",
}


def simulated(kind: str, size: int) -> pd.DataFrame:
    """Documents or rows in order of time. The last eleventh is kept out of the fit."""
    rng, n = np.random.default_rng(0), DOCUMENTS * size * 11 // 10
    table = pd.DataFrame({"year": 2000 + np.minimum(np.arange(n) * EPOCHS // DOCUMENTS, EPOCHS * size - 1)})
    table["level"] = [f"level {level}" for level in rng.integers(LEVELS * size, size=n)]
    table["side"] = rng.choice(["left", "right"], n)
    if kind == "mixture":
        values = 5 * rng.normal(size=(3 * size, 4))[rng.integers(3 * size, size=n)] + rng.normal(size=(n, 4))
        values[:, 1:][rng.random((n, 3)) < 0.1] = np.nan
        return table.assign(id=np.arange(n) % (DOCUMENTS // EPOCHS), **dict(zip("abcd", values.T, strict=True)))
    words = np.array([rng.choice(WORDS, 1000, p=p) for p in rng.dirichlet(np.full(WORDS, 0.02), TOPICS * size)])
    main, other = rng.integers(len(words), size=(2, n, 1))
    topic = np.where(rng.random((n, LENGTH)) < 0.7, main, other)
    return table.assign(text=[" ".join(row) for row in VOCABULARY[words[topic, rng.integers(1000, size=topic.shape)]]])


def prepare(folder: Path, kind: str, size: int) -> tuple[Path, Path]:
    """The store, and a file of new data."""
    store, new = folder / f"{kind}-{size}.zarr", folder / f"{kind}-{size}.csv"
    if not new.exists():
        table = simulated(kind, size)
        old, fit = table[: DOCUMENTS * size], partial(dnrm.fit, store=store, overwrite=True, **FIT)
        reading: dict[str, Any] = {"time": "year", "epoch": 1, "metadata": ["level", "side"]}
        if kind == "topics":
            fit(dnrm.TopicModel(topics=TOPICS * size, content="level"), dnrm.read_corpus(old, text="text", **reading))
        else:
            fit(dnrm.MixtureModel(), dnrm.read_observations(old, id="id", missing="keep", **reading))
        table[len(old) :].to_csv(new, index=False)
    return store, new


def pooled(run: Any) -> None:
    """What a fit does after its last sweep, and then stores."""
    posterior: Any = posterior_of(run)
    if isinstance(run, dnrm.MixtureRun):
        read = partial(Predictive.read, posterior.draws, posterior.settings, posterior.data.design)
        find_partition(posterior.data, posterior.sampled, posterior.predictive, read)
        return
    earlier = anchored([], posterior.draws.n_chains)
    sampled, features, wanted = posterior.sampled, posterior.features, posterior.generation.wanted
    pool(sampled, features, first_matching(sampled, features, earlier, wanted), wanted)


def result_seconds(call: str, store: Path, new: Path) -> float:
    names = {"new": pd.read_csv(new), "pooled": pooled, "cluster": posterior_of(dnrm.open(store)).ids[0]}
    names["word"] = names["new"]["text"][0].split()[0] if "text" in names["new"] else None
    start = time.process_time()
    eval(call, names | {"run": dnrm.open(store)})
    return time.process_time() - start


def command_seconds(call: str, store: Path, new: Path) -> float:
    copy = shutil.copytree(store, "copy.zarr") if "{copy}" in call else None
    words = [word.format(store=store, copy=copy, new=new) for word in call.split()]
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run([sys.executable, "-m", "dnrm", *words], capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"dnrm {call} failed: {done.stderr}")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start


def in_empty_folder(seconds: Callable[..., float], call: str, paths: tuple[Path, Path]) -> float:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return seconds(call, *paths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("words", nargs="*")
    args = parser.parse_args()
    args.folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", dnrm.DataWarning)
    threadpool_limits(1)
    print(f"{'':60}", *(f"{name:>6}" for name in SIZES))
    for kind in RESULTS:
        stores = [prepare(args.folder.resolve(), kind, size) for size in SIZES.values()]
        for seconds, calls, prefix in (result_seconds, RESULTS, ""), (command_seconds, COMMANDS, "dnrm "):
            for call in calls[kind].split("; "):
                name = f"{kind}: {prefix}{call}"
                if not args.words or any(word in name for word in args.words):
                    if not prefix:
                        in_empty_folder(seconds, call, stores[0])  # loads what it needs
                    figures = [in_empty_folder(seconds, call, paths) for paths in stores]
                    print(f"{name:60.60}", *(f"{figure:6.2f}" for figure in figures), flush=True)


if __name__ == "__main__":
    main()
