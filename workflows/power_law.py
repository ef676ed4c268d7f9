"""Draw the power-law figure: an NGG beside a Dirichlet process.

    python workflows/power_law.py power_law.png

Both priors expect the same number of clusters in 1,000 draws. Needs Matplotlib.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from dnrm.theory import NGG

MATCHED_DRAWS, MATCHED_CLUSTERS = 1000, 100


def clusters_by_size(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The count of clusters per size, averaged in bins that double so that rare large sizes stay visible."""
    sizes = np.bincount(labels)
    edges = 2 ** np.arange(int(sizes.max()).bit_length() + 1)
    counts = np.histogram(sizes, edges)[0]
    centres = np.sqrt(edges[:-1] * (edges[1:] - 1))
    return centres[counts > 0], (counts / np.diff(edges))[counts > 0]


def power_law_figure(n: int, seed: int) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    growth, by_size = figure.subplots(1, 2)
    steps = np.unique(np.geomspace(1, n, 40).round().astype(int))
    rng = np.random.default_rng(seed)
    for discount, name, colour, marker in ((0.5, "NGG", "#0072b2", "o"), (0.0, "Dirichlet", "#d55e00", "s")):
        prior = NGG.from_expected_clusters(MATCHED_CLUSTERS, n=MATCHED_DRAWS, discount=discount)
        labels = prior.urn(n, seed=rng)
        seen = np.maximum.accumulate(labels) + 1
        setting = (
            f"discount {discount}, mass {prior.mass:.1f}" if discount else f"concentration {prior.concentration:.1f}"
        )
        style = {"color": colour, "marker": marker, "markersize": 4, "linestyle": ""}
        growth.loglog(steps, prior.expected_clusters(steps), color=colour)
        growth.loglog(steps, seen[steps - 1], label=f"{name} ({setting})", **style)
        by_size.loglog(*clusters_by_size(labels), label=name, **style)
    growth.set(title="Clusters against data (one run, and the prior mean)", xlabel="Draws", ylabel="Clusters")
    by_size.set(title=f"Clusters by size, after {n:,} draws", xlabel="Size", ylabel="Clusters of that size")
    for axes in (growth, by_size):
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", nargs="?", default="power_law.png", help="image to write (default: %(default)s)")
    parser.add_argument("--draws", type=int, default=1_000_000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    options = parser.parse_args()
    if options.draws < 2 or options.seed < 0:
        parser.error("--draws must be at least 2, and --seed at least 0")
    power_law_figure(options.draws, options.seed).savefig(options.output, dpi=150)
    print(options.output)


if __name__ == "__main__":
    main()
