"""CPU time of the theory's functions, with T(N, K) beside SciPy's and mpmath's quadrature.

python benchmarks/theory.py
"""

import itertools
import math
import time
from collections.abc import Callable
from functools import partial

import mpmath
from scipy import integrate, stats

from dnrm.theory import NGG, Chain, log_stirling


def milliseconds(call: Callable[[], object], seconds: float = 0.2) -> float:
    call()  # compile
    calls, start = 0, time.process_time()
    while (elapsed := time.process_time() - start) < seconds:
        call()
        calls += 1
    return 1000 * elapsed / calls


def main() -> None:
    ngg, million = NGG(0.5, 10), 10**6
    chain = Chain(ngg, epochs=50, survival=0.9, base=stats.norm())

    def integrand(t: float) -> float:
        """For T(100, 30). At larger sizes it overflows."""
        return (1 - (10 / t) ** 2) ** 99 * t**29 * math.exp(-t)

    cases: dict[str, Callable[[], object]] = {
        "log_t(100, 30)": lambda: ngg.log_t(100, 30),
        "  scipy.integrate.quad": lambda: integrate.quad(integrand, 10, math.inf, epsrel=1e-10),
        "  mpmath.quad": lambda: mpmath.quad(integrand, [10, 30, 60, 300]),
        "log_t_table(1000)": lambda: ngg.log_t_table(1000),
        "log_stirling(10**6, 5000)": lambda: log_stirling(million, 5000, 0.5),
        "expected_clusters(10**6)": lambda: ngg.expected_clusters(million),
        "clusters_pmf(10**6)": lambda: ngg.clusters_pmf(million),
        "urn(10**6)": lambda: ngg.urn(million, seed=0),
        "draw(n_atoms=1000)": lambda: ngg.draw(stats.norm(), seed=0),
        "Chain.draw, 50 epochs": lambda: chain.draw(seed=0),
    }
    for name, call in cases.items():
        print(f"{name:<32}{milliseconds(call):10.3f} ms")

    grid = itertools.product((0.01, 0.5, 0.95), (0.01, 1, 1000), (1, 1000, million), (0, 0.5, 1))
    slowest = max(milliseconds(partial(NGG(a, mass).log_t, n, round(n**power)), 0.02) for a, mass, n, power in grid)
    print(f"{'log_t, slowest of 81 settings':<32}{slowest:10.3f} ms")


if __name__ == "__main__":
    main()
