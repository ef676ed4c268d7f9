"""The steps of a sampler that holds no totals Z, as the mixture's does not.

U is drawn with the empty atoms integrated out. An occupied atom is weighed with its jump integrated out, for moves
that regroup the data.
"""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import borrower, helper
from nrm_kernels.core.random import Key, Stream, open_stream, uniform
from nrm_kernels.core.slicing import slice_sampler
from nrm_kernels.process.exponent import exponent, make_grid
from nrm_kernels.process.records import Atoms, Parameters

DRAW = -1  # in place of an epoch: choose it
_WIDEST_STEP = 3.0  # in log U; the grid of jumps still reaches far enough below 1/U after it


class _Target(NamedTuple):
    n_data: int
    occupied_total: float
    parameters: Parameters
    jumps: np.ndarray  # the grid's nodes
    spared: np.ndarray  # at each node, Σ w(b, d) e^(−JV) over the lifetimes through the epoch, without its own U
    rates: np.ndarray  # scratch


@borrower
def _log_density(log_latent: float, target: _Target) -> float:
    latent = math.exp(log_latent)
    for node in range(len(target.jumps)):
        target.rates[node] = -target.spared[node] * math.expm1(-target.jumps[node] * latent)
    psi = exponent(target.jumps, target.rates, target.parameters.discount, 0.0)
    return target.n_data * log_latent - latent * target.occupied_total - target.parameters.concentration * psi


_slice = slice_sampler(_log_density)


@helper
def update_latent_mass(key: Key, counts: np.ndarray, atoms: Atoms, latent: np.ndarray, parameters: Parameters) -> None:
    """Update one process's U (epoch) in place, epoch by epoch, with the empty atoms integrated out.

    The density of U_m is U^(N−1) exp(−U · ΣJ − θΨ), where ΣJ is over the occupied atoms alive in the epoch.
    The part of Ψ that depends on U_m comes from a forward-backward recursion at each node of Ψ's grid.
    """
    stream, n_epochs, survival = open_stream(key), len(latent), parameters.survival
    totals = np.zeros(n_epochs)
    for atom in range(len(atoms.jump)):
        for epoch in range(atoms.birth[atom], atoms.death[atom] + 1):
            totals[epoch] += atoms.jump[atom]
    jumps = make_grid(latent.reshape(1, n_epochs)).jumps
    n_nodes = len(jumps)
    before, after = np.ones(n_nodes), np.ones((n_epochs, n_nodes))
    for epoch in range(n_epochs - 1, 0, -1):
        for node in range(n_nodes):
            after[epoch - 1, node] = _carry(after[epoch, node], jumps[node] * latent[epoch], survival)
    spared, rates = np.empty(n_nodes), np.empty(n_nodes)
    for epoch in range(n_epochs):
        if counts[epoch] > 0:
            for node in range(n_nodes):
                spared[node] = before[node] * after[epoch, node]
            target = _Target(counts[epoch], totals[epoch], parameters, jumps, spared, rates)
            width = min(_WIDEST_STEP, 8.0 / math.sqrt(counts[epoch]))
            latent[epoch] = math.exp(_slice(stream, math.log(latent[epoch]), width, target))
        for node in range(n_nodes):
            before[node] = _carry(before[node], jumps[node] * latent[epoch], survival)


@helper
def _carry(reach: float, tilt: float, survival: float) -> float:
    """A lifetime either ends short of an epoch, or crosses it and is tilted there."""
    return 1.0 - survival + survival * reach * math.exp(-tilt)


@borrower
def used_epochs(counts: np.ndarray) -> tuple[int, int, int]:
    """How many data an atom with `counts` (epoch) holds, and the first and last epoch with any."""
    size, first, last = 0, len(counts), -1
    for epoch in range(len(counts)):
        if counts[epoch] > 0:
            size, first, last = size + counts[epoch], min(first, epoch), epoch
    return size, first, last


@borrower
def weigh_atom(
    stream: Stream, counts: np.ndarray, birth: int, latent: np.ndarray, parameters: Parameters
) -> tuple[float, int, int]:
    """Propose a lifetime, and return log(θ w(b, d) (1−a)_{n−1} (1+V)^(a−n) / its proposal chance), b and d.

    The birth is drawn as if the atom died with its last use, and the death given the birth, in time
    linear in the epochs. The ratio does not depend on the death, so for an atom that has a lifetime
    already it is enough to give its `birth`; otherwise give `DRAW`.
    """
    discount, concentration, survival = parameters
    size, first, last = used_epochs(counts)
    rate = 1.0
    for epoch in range(first, last + 1):
        rate += latent[epoch]
    shape = size - discount
    weight = math.log(concentration) + math.lgamma(shape) - math.lgamma(1.0 - discount) - shape * math.log(rate)
    if last > first:
        weight += (last - first) * math.log(survival)
    earlier, drawn = _draw_end(stream, latent, first, 0, rate, shape, survival)
    birth = drawn if birth == DRAW else birth
    for epoch in range(birth, first):
        rate += latent[epoch]
    later, death = _draw_end(stream, latent, last, len(latent) - 1, rate, shape, survival)
    return weight + earlier + later, birth, death


@borrower
def _draw_end(
    stream: Stream, latent: np.ndarray, used: int, edge: int, rate: float, shape: float, survival: float
) -> tuple[float, int]:
    """Draw an end between `used` and `edge`; also the log of all ends' weight, relative to rate^(−shape)."""
    total, chosen, tilt = -np.inf, used, 0.0
    direction = 1 if edge > used else -1
    for reach in range(abs(edge - used) + 1):
        end = used + direction * reach
        weight = 0.0 if end == edge else math.log1p(-survival)
        if reach > 0:
            tilt += latent[end]
            weight += reach * math.log(survival) - shape * math.log1p(tilt / rate)
        if weight > -np.inf:
            total = max(total, weight) + math.log1p(math.exp(-abs(total - weight)))
            if uniform(stream) < math.exp(weight - total):
                chosen = end
    return total, chosen
