"""Measure the mixtures beside pyrichlet and scikit-learn.

    python benchmarks/mixtures.py speed
    python benchmarks/mixtures.py columns
    python benchmarks/mixtures.py against CHECKOUT
    python benchmarks/mixtures.py memory
    python benchmarks/mixtures.py recovery
    python benchmarks/mixtures.py defaults faithful.csv
    python benchmarks/mixtures.py held-out galaxy.csv faithful.csv

Times are CPU seconds, with BLAS on one thread. dnrm is timed through `dnrm.fit` once its kernels are compiled, so a
sweep includes its graph, the splits and merges and keeping a draw.
"""

import argparse
import itertools
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import dnrm

N_CLUSTERS = 10
GAUSSIAN_CASES = (300, 2), (10_000, 2), (10_000, 10), (100_000, 2)


def planted(n_rows: int, n_dims: int) -> tuple[np.ndarray, np.ndarray]:
    """Ten equal clusters of unit variance: on a grid of step 6 in two dimensions, otherwise at random."""
    random = np.random.default_rng(0)
    grid = 6.0 * np.column_stack(divmod(np.arange(N_CLUSTERS), 4))
    centres = grid if n_dims == 2 else 5.0 * random.normal(size=(N_CLUSTERS, n_dims))
    labels, values = random.integers(N_CLUSTERS, size=n_rows, dtype=np.int8), random.normal(size=(n_rows, n_dims))
    values += centres[labels]
    return values, labels


def dnrm_fit(values: np.ndarray, **options: Any) -> tuple[float, int]:
    """A whole fit of one chain, from the array to the committed store, over its number of sweeps."""
    sweeps: list[object] = []
    start = time.process_time()
    run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(values), chains=1, progress=sweeps.append, **options)
    return (time.process_time() - start) / len(sweeps), run.cluster_count().idxmax()


def dnrm_sweep(values: np.ndarray, sweeps: int, kinds: Any = None, **model: Any) -> tuple[float, int]:
    ticks, warmup = [], 60
    run = dnrm.fit(
        dnrm.MixtureModel(**model),
        dnrm.Observations(values, kinds=kinds, missing="keep") if kinds else dnrm.Observations(values),
        warmup=warmup,
        draws=sweeps,
        chains=1,
        workers=1,
        progress=lambda _: ticks.append(time.process_time()),
    )
    return (ticks[-1] - ticks[warmup - 1]) / sweeps, run.cluster_count().idxmax()


def pyrichlet_sweep(values: np.ndarray, sweeps: int) -> tuple[float, int]:
    from pyrichlet.mixture_models import DirichletProcessMixture

    peer = DirichletProcessMixture(rng=0, total_iter=20, burn_in=19)
    peer.fit_gibbs(values, init_groups=N_CLUSTERS)
    peer.total_iter, peer.burn_in, start = sweeps, sweeps - 1, time.process_time()
    peer.fit_gibbs(values, warm_start=True)
    return (time.process_time() - start) / sweeps, len(np.unique(peer.d))


def scikit_learn(**options: Any) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import BayesianGaussianMixture

    warnings.simplefilter("ignore", ConvergenceWarning)
    return BayesianGaussianMixture(random_state=0, **options)


def scikit_learn_iteration(values: np.ndarray, iterations: int) -> tuple[float, int]:
    """The difference between a long and a short fit, which leaves out the start and the last labelling."""
    seconds = []
    for most in 1, 1 + iterations:
        start = time.process_time()
        scikit_learn(n_components=20, max_iter=most, tol=0, init_params="random_from_data").fit(values)
        seconds.append(time.process_time() - start)
    return (seconds[1] - seconds[0]) / iterations, 20


def speed(_: list[Path]) -> None:
    """For 10,000 rows, the turn with the median ratio of three."""
    values, _labels = planted(10_000, 2)
    dnrm_sweep(values, 2)
    for workers, on_disk in itertools.product((1, None), (False, True)):
        turns = []
        for _turn in range(3):  # a machine's speed drifts, so the two take turns
            with tempfile.TemporaryDirectory() as folder:
                ours = dnrm_fit(values, workers=workers, store=Path(folder, "run") if on_disk else None)
            turns.append((ours, pyrichlet_sweep(values, 40)))
        ours, theirs = sorted(turns, key=lambda turn: turn[1][0] / turn[0][0])[1]
        _compare(f"10,000 rows, workers={workers}, {'on disk' if on_disk else 'in memory'}", ours, "pyrichlet", theirs)
    values, _labels = planted(1_000_000, 2)
    _compare("1,000,000 rows", dnrm_sweep(values, 40), "scikit-learn", scikit_learn_iteration(values, 5))


def _compare(case: str, ours: tuple[float, int], peer: str, theirs: tuple[float, int]) -> None:
    print(
        f"{case}: dnrm {1e3 * ours[0]:.2f} ms ({ours[1]} clusters), "
        f"{peer} {1e3 * theirs[0]:.1f} ms ({theirs[1]}): {theirs[0] / ours[0]:.1f} times as fast"
    )


def columns(_: list[Path]) -> None:
    """What kinds of columns, gaps and wide tables cost, for 10,000 rows. Each is the least of three turns."""
    random, (real, labels) = np.random.default_rng(1), planted(10_000, 10)
    counts = random.poisson(random.uniform(1, 30, (N_CLUSTERS, 3))[labels])
    levels = np.where(random.random((len(labels), 3)) < 0.8, random.integers(5, size=(N_CLUSTERS, 3))[labels], 0)
    mixed = np.hstack([real[:, :4], counts, levels % [5, 5, 2]])
    kinds = dict(zip(range(4, 10), ["count"] * 3 + ["category"] * 2 + ["binary"], strict=True))
    cases: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "10 real columns": (real, {}),
        "4 real, 3 counts, 2 categories, 1 binary": (mixed, {"kinds": kinds}),
        "the same with a fifth missing": (np.where(random.random(mixed.shape) < 0.2, np.nan, mixed), {"kinds": kinds}),
    }
    cases |= {f"{n} diagonal": (planted(10_000, n)[0], {"covariance": "diagonal"}) for n in (20, 60, 200)}
    turns = [
        {name: dnrm_sweep(values, 40, **options) for name, (values, options) in cases.items()} for _turn in range(3)
    ]
    for name in cases:
        seconds, n_clusters = min(turn[name] for turn in turns)
        print(f"{name}: {1e3 * seconds:.1f} ms ({n_clusters} clusters)")


def gaussian(_: list[Path]) -> None:
    """Serve `against`: time the case that each line of the input names."""
    for line in sys.stdin:
        print(dnrm_sweep(planted(*map(int, line.split()))[0], 80)[0], flush=True)


def against(checkouts: list[Path]) -> None:
    """Gaussian sweeps here and in another checkout. A machine's speed drifts, so the two take many short turns."""

    def serving(root: Path) -> Any:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(root), str(root / "pipeline")])}
        command, pipe = [sys.executable, __file__, "gaussian"], subprocess.PIPE
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True)

    def timed(server: Any, case: tuple[int, int]) -> float:
        print(*case, file=server.stdin, flush=True)
        return 1e3 * float(server.stdout.readline())

    with serving(Path(__file__).resolve().parents[1]) as here, serving(checkouts[0].resolve()) as there:
        for case in GAUSSIAN_CASES:
            ours, theirs = np.array([[timed(here, case), timed(there, case)] for _turn in range(22)])[1:].T
            low, ratio, high = np.quantile(ours / theirs, [0.25, 0.5, 0.75])
            print(
                f"{case[0]:,} rows of {case[1]}: {np.median(ours):.2f} ms here, {np.median(theirs):.2f} ms there, "
                f"median ratio {ratio:.2f} (quartiles {low:.2f} and {high:.2f})"
            )


def memory(_: list[Path]) -> None:
    values, _labels = planted(10_000_000, 2)
    with tempfile.TemporaryDirectory() as folder:
        run = dnrm.fit(
            dnrm.MixtureModel(), dnrm.Observations(values), store=Path(folder, "run"), warmup=30, draws=8, chains=1
        )
        print(f"10,000,000 rows: {run.cluster_count().idxmax()} clusters, peak {_peak_gigabytes():.2f} GB")


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts kibibytes


def recovery(_: list[Path]) -> None:
    from sklearn.metrics import adjusted_rand_score

    values, labels = planted(100_000, 10)
    for start in 1, 50:
        run = dnrm.fit(
            dnrm.MixtureModel(initial_clusters=start), dnrm.Observations(values), warmup=60, draws=20, chains=1
        )
        score = adjusted_rand_score(labels, run.clusters())
        print(f"from {start}: {run.cluster_count().idxmax()} clusters, adjusted Rand {score:.4f}")


def defaults(paths: list[Path]) -> None:
    """A default fit as far as its table of clusters: of these files, of planted rows, and of those over ten years."""
    tables = {path.stem: dnrm.read_observations(path) for path in paths}
    tables["100,000 rows"] = dnrm.Observations(planted(100_000, 2)[0])
    tables["1,000 dated rows"] = dnrm.Observations(planted(1000, 2)[0], np.arange(1000) % 10, 1)
    for name, data in tables.items():
        dnrm.fit(dnrm.MixtureModel(), data, warmup=2, draws=2, progress=False).cluster_table()  # loads the kernels
        start = time.process_time()
        table = dnrm.fit(dnrm.MixtureModel(), data, workers=1, progress=False).cluster_table()
        print(f"{name}: {len(table)} clusters in {time.process_time() - start:.1f} s")


def held_out(paths: list[Path]) -> None:
    """Ten-fold mean log density, with default settings."""
    from sklearn.model_selection import KFold

    for path in paths:
        values = dnrm.read_observations(path, time=False).values
        folds = [(values[kept], values[held]) for kept, held in KFold(10, shuffle=True, random_state=0).split(values)]
        runs = (dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(kept)) for kept, _ in folds)
        ours = [run.log_density(held) for run, (_, held) in zip(runs, folds, strict=True)]
        theirs = [scikit_learn(n_components=10, max_iter=1000).fit(kept).score_samples(held) for kept, held in folds]
        print(f"{path.stem}: dnrm {np.concatenate(ours).mean():.3f}, scikit-learn {np.concatenate(theirs).mean():.3f}")


def main() -> None:
    tasks = {"speed": speed, "columns": columns, "gaussian": gaussian, "against": against}
    tasks |= {"memory": memory, "recovery": recovery, "defaults": defaults, "held-out": held_out}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("paths", nargs="*", type=Path, help="files of numeric columns, or a checkout")
    args = parser.parse_args()
    with threadpool_limits(1):
        tasks[args.task](args.paths)


if __name__ == "__main__":
    main()
