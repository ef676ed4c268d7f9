"""Measure the mixtures beside pyrichlet and scikit-learn.

    python benchmarks/mixtures.py speed
    python benchmarks/mixtures.py memory
    python benchmarks/mixtures.py recovery
    python benchmarks/mixtures.py held-out galaxy.csv faithful.csv

Times are CPU seconds on one thread. A sweep of dnrm is timed through `dnrm.fit`, so it includes the Dask
graph, the splits and merges and keeping a draw.
"""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import dnrm

N_CLUSTERS = 10


def planted(n_rows: int, n_dims: int) -> tuple[np.ndarray, np.ndarray]:
    """Ten equal clusters of unit variance: on a grid of step 6 in two dimensions, otherwise at random."""
    random = np.random.default_rng(0)
    grid = 6.0 * np.column_stack(divmod(np.arange(N_CLUSTERS), 4))
    centres = grid if n_dims == 2 else 5.0 * random.normal(size=(N_CLUSTERS, n_dims))
    labels, values = random.integers(N_CLUSTERS, size=n_rows, dtype=np.int8), random.normal(size=(n_rows, n_dims))
    values += centres[labels]
    return values, labels


def dnrm_sweep(values: np.ndarray, sweeps: int) -> tuple[float, int]:
    ticks, warmup = [], 60
    run = dnrm.fit(
        dnrm.MixtureModel(),
        dnrm.Observations(values),
        warmup=warmup,
        draws=sweeps,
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
    cases = (10_000, 400, "pyrichlet", pyrichlet_sweep, 100), (1_000_000, 40, "scikit-learn", scikit_learn_iteration, 5)
    for n_rows, sweeps, name, peer, peer_sweeps in cases:
        values, _labels = planted(n_rows, 2)
        (ours, our_count), (theirs, their_count) = dnrm_sweep(values, sweeps), peer(values, peer_sweeps)
        print(
            f"{n_rows:,} rows: dnrm {1e3 * ours:.2f} ms ({our_count} clusters), "
            f"{name} {1e3 * theirs:.1f} ms ({their_count}): {theirs / ours:.1f} times as fast"
        )


def memory(_: list[Path]) -> None:
    values, _labels = planted(10_000_000, 2)
    with tempfile.TemporaryDirectory() as folder:
        run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(values), store=Path(folder, "run"), warmup=30, draws=8)
        print(f"10,000,000 rows: {run.cluster_count().idxmax()} clusters, peak {_peak_gigabytes():.2f} GB")
        run.clusters()
        print(f"with every row labelled: peak {_peak_gigabytes():.2f} GB")


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts kibibytes


def recovery(_: list[Path]) -> None:
    from sklearn.metrics import adjusted_rand_score

    values, labels = planted(100_000, 10)
    for start in 1, 50:
        run = dnrm.fit(dnrm.MixtureModel(initial_clusters=start), dnrm.Observations(values), warmup=60, draws=20)
        score = adjusted_rand_score(labels, run.clusters())
        print(f"from {start}: {run.cluster_count().idxmax()} clusters, adjusted Rand {score:.4f}")


def held_out(paths: list[Path]) -> None:
    """Ten-fold mean log density."""
    from sklearn.model_selection import KFold

    for path in paths:
        values = dnrm.read_observations(path, time=False).values
        folds = [(values[kept], values[held]) for kept, held in KFold(10, shuffle=True, random_state=0).split(values)]
        runs = (dnrm.fit(dnrm.MixtureModel(), dnrm.Observations(kept), warmup=20, draws=80) for kept, _ in folds)
        ours = [run.log_density(held) for run, (_, held) in zip(runs, folds, strict=True)]
        theirs = [scikit_learn(n_components=10, max_iter=1000).fit(kept).score_samples(held) for kept, held in folds]
        print(f"{path.stem}: dnrm {np.concatenate(ours).mean():.3f}, scikit-learn {np.concatenate(theirs).mean():.3f}")


def main() -> None:
    tasks = {"speed": speed, "memory": memory, "recovery": recovery, "held-out": held_out}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("tables", nargs="*", type=Path, help="for held-out: files of numeric columns")
    args = parser.parse_args()
    with threadpool_limits(1):
        tasks[args.task](args.tables)


if __name__ == "__main__":
    main()
