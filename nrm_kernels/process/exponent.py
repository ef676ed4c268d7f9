"""The process's Laplace exponent Ψ = Σ w(b, d) ((1 + V)^a − 1)/a, in time linear in the epochs.

Ψ = ∫ G(J) J^(−1−a) e^(−J) dJ / Γ(1−a), where G(J) = Σ w(b, d) (1 − e^(−JV)) follows from one pass
over the epochs. G depends on neither the discount nor a common scale of U, so one table of it serves
the updates of both. The trapezoid rule in log J, with two nodes per octave, is within 1e-8 of Ψ.
"""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import helper

MAX_SCALE = 8.0  # the grid covers U scaled up or down by at most this
_STEP = 0.5 * math.log(2.0)


class JumpGrid(NamedTuple):
    jumps: np.ndarray  # the nodes, rising by √2
    hits: np.ndarray  # (2, epoch, process): 1 − e^(−JU) at the two lowest nodes


@helper
def make_grid(latent: np.ndarray) -> JumpGrid:
    n_processes, n_epochs = latent.shape
    largest = 0.0
    for process in range(n_processes):
        largest = max(largest, latent[process].sum())
    lowest = 1e-4 / (MAX_SCALE + largest)
    jumps = np.empty(2 * int(math.log2(40.0 * MAX_SCALE) - math.log2(lowest) + 1))
    for node in range(len(jumps)):
        jumps[node] = math.exp(math.log(lowest) + _STEP * node)
    hits = np.empty((2, n_epochs, n_processes))
    for node in range(2):
        for epoch in range(n_epochs):
            for process in range(n_processes):
                x = jumps[node] * latent[process, epoch]  # under 2e-4, so four terms reach double precision
                hits[node, epoch, process] = x * (1.0 - x / 2.0 * (1.0 - x / 3.0 * (1.0 - x / 4.0)))
    return JumpGrid(jumps, hits)


@helper
def hit_rates(grid: JumpGrid, survival: float) -> np.ndarray:
    """G at every node, summed over the processes."""
    _, n_epochs, n_processes = grid.hits.shape
    n_nodes = len(grid.jumps)
    alive, dead = np.zeros((n_nodes, n_processes)), np.zeros((n_nodes, n_processes))
    hit = np.empty(n_processes)
    for epoch in range(n_epochs):
        for parity in range(2):
            for process in range(n_processes):
                hit[process] = grid.hits[parity, epoch, process]
            for node in range(parity, n_nodes, 2):
                for process in range(n_processes):
                    dead[node, process] += alive[node, process]
                    carried = survival * alive[node, process]
                    alive[node, process] = carried + (1.0 - carried) * hit[process]
                    hit[process] *= 2.0 - hit[process]  # the same at twice the jump
    rates = np.zeros(n_nodes)
    for node in range(n_nodes):
        for process in range(n_processes):
            rates[node] += alive[node, process] + (1.0 - survival) * dead[node, process]
    return rates


@helper
def exponent(jumps: np.ndarray, rates: np.ndarray, discount: float, log_scale: float) -> float:
    """Ψ with every U multiplied by e^log_scale."""
    shrink, ratio = math.exp(-log_scale), math.exp(-discount * _STEP)
    total, power = 0.0, jumps[0] ** -discount
    for node in range(len(jumps)):
        total += rates[node] * power * math.exp(-jumps[node] * shrink)
        power *= ratio
    # Under the grid, G e^(−J) is c₁J + c₂J², whose sums over the missing nodes are geometric.
    first, second = rates[0] * math.exp(-jumps[0] * shrink), rates[2] * math.exp(-jumps[2] * shrink)
    square = 0.5 * second - first
    below = (first - square) / math.expm1((1.0 - discount) * _STEP) + square / math.expm1((2.0 - discount) * _STEP)
    total += below * jumps[0] ** -discount
    return total * _STEP * math.exp(discount * log_scale - math.lgamma(1.0 - discount))
