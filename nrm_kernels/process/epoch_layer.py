"""The epoch layer, which lets an atom's weight move: in epoch t it is γ_kt ~ Gamma(s_kt, 1) in place of the jump J_k.

An epoch's shares γ/Σγ are Dirichlet(s), so its data fill the tables of a Chinese restaurant, and the process sees
those tables in place of the data. The models differ in how the shapes s follow from the epoch concentration c:

    topics                s = c·J/Z      given the tables, c is the concentration of a Dirichlet process
    topics with marks     s = c·m·J/θ    c is drawn with the other parameters, in `dnrm.process.parameters`
    clusters              s = c·J        there are no totals Z, so U and the jumps take the steps below

For the last, let W_t be the latent mass of the γ, and U_t = c·log(1 + W_t). With the γ integrated out, an epoch's N
data have

    (1 − e^(−U/c))^(N−1) / c · e^(−U·Z) · Π_k (c·J_k)_(n_k),      (x)_n = x (x + 1) … (x + n − 1).

So U tilts the jumps as it does without the layer.
"""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import borrower, helper, inline, kernel
from nrm_kernels.core.random import Key, Stream, bits, exponential, gamma, log_gamma, open_stream, uniform
from nrm_kernels.core.slicing import slice_sampler
from nrm_kernels.process.collapsed import DRAW, update_latent_mass, used_epochs, weigh_atom
from nrm_kernels.process.exponent import exponent, hit_rates, make_grid
from nrm_kernels.process.levels import Histogram, Level, RestaurantCounts, draw_pitman_yor
from nrm_kernels.process.records import Atoms, Parameters, Prior

_GUESSES = 20
_EPOCHS_UPDATED = 16  # of U, on average, in one iteration: each costs a pass over all epochs


@inline
def _count_tables(stream: Stream, n_data: int, shape: float) -> int:
    tables = min(n_data, 1)
    for earlier in range(1, n_data):
        tables += uniform(stream) * (shape + earlier) < shape
    return tables


@inline
def _log_weight(stream: Stream, shape: float) -> float:
    """log γ, since a shape may be so small that γ underflows."""
    return log_gamma(stream, max(shape, 1e-300)) if shape > 0.0 else -np.inf


@kernel
def draw_tables(key: Key, counts: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """tables | counts, s, with the γ integrated out. All three are (epoch, atom)."""
    stream, tables = open_stream(key), np.zeros(counts.shape, np.int64)
    for epoch in range(counts.shape[0]):
        for atom in range(counts.shape[1]):
            tables[epoch, atom] = _count_tables(stream, counts[epoch, atom], shapes[epoch, atom])
    return tables


@kernel
def draw_shares(key: Key, counts: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """shares (epoch, atom) | counts, s ~ Dirichlet(s + counts). Only the first atoms need have counts."""
    stream, shares = open_stream(key), np.zeros(shapes.shape)
    for epoch in range(len(shapes)):
        row, largest, total = shares[epoch], -np.inf, 0.0
        for atom in range(len(row)):
            count = counts[epoch, atom] if atom < counts.shape[1] else 0
            row[atom] = _log_weight(stream, shapes[epoch, atom] + count)
            largest = max(largest, row[atom])
        for atom in range(len(row)):
            row[atom] = math.exp(row[atom] - largest)
            total += row[atom]
        for atom in range(len(row)):
            row[atom] /= total
    return shares


def draw_dirichlet_concentration(
    key: Key, old: float, prior: tuple[float, float], counts: np.ndarray, tables: np.ndarray
) -> float:
    """c | counts, tables (epoch, atom), where the shapes of every epoch sum to c."""
    sums = counts.sum(axis=1), tables.sum(axis=1), np.zeros(0, np.int64)
    seen = RestaurantCounts(*(Histogram(*np.unique(each[each > 0], return_counts=True)) for each in sums))
    return draw_pitman_yor(key, Level(old, 0.0, prior, (0.0, 0.0)), seen)[0]


# The steps for s = c·J. Their arrays are (atom, epoch).


@kernel
def draw_log_weights(
    key: Key, counts: np.ndarray, concentration: float, birth: np.ndarray, death: np.ndarray, jump: np.ndarray
) -> np.ndarray:
    """log(γ/J), where γ | J, c, counts ~ Gamma(c·J + count), up to a rate that an epoch's atoms share."""
    stream, weights = open_stream(key), np.zeros((len(jump), counts.shape[1]))
    for atom in range(len(jump)):
        for epoch in range(birth[atom], death[atom] + 1):
            count = counts[atom, epoch] if atom < len(counts) else 0
            weights[atom, epoch] = _log_weight(stream, concentration * jump[atom] + count) - math.log(jump[atom])
    return weights


class _Target(NamedTuple):
    prior: tuple[float, float]
    size: np.ndarray
    jump: np.ndarray
    latent: np.ndarray
    epoch_rows: np.ndarray


@borrower
def _log_rising(x: float, sizes: np.ndarray) -> float:
    total = 0.0
    for size in sizes:
        if size > 0:
            total += math.lgamma(x + size) - math.lgamma(x)
    return total


@inline
def _log_rows(latent: float, concentration: float, n_rows: int) -> float:
    """An epoch's first two factors, as a density of log U."""
    return math.log(latent / concentration) + (n_rows - 1) * math.log(-math.expm1(-latent / concentration))


@borrower
def _log_density(x: float, target: _Target) -> float:
    concentration = math.exp(x)
    total = target.prior[0] * x - target.prior[1] * concentration
    for atom in range(len(target.jump)):
        total += _log_rising(concentration * target.jump[atom], target.size[atom])
    for epoch in range(len(target.latent)):
        if target.epoch_rows[epoch] > 0:
            total += _log_rows(target.latent[epoch], concentration, target.epoch_rows[epoch])
    return total


_slice = slice_sampler(_log_density)


@helper
def draw_concentration_and_tables(
    stream: Stream,
    concentration: float,
    prior: tuple[float, float],
    sizes: np.ndarray,
    jump: np.ndarray,
    latent: np.ndarray,
    epoch_rows: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Draw c | J, U with the tables summed out, and then the tables | c, J."""
    if prior[0] > 0.0:
        target = _Target(prior, sizes, jump, latent, epoch_rows)
        concentration = math.exp(_slice(stream, math.log(concentration), 2.0, target))
    tables = np.zeros(sizes.shape, np.int64)
    for atom in range(len(sizes)):
        for epoch in range(sizes.shape[1]):
            if sizes[atom, epoch] > 0:
                bits(stream)  # the first row's, on which the draws for a seed depend
                tables[atom, epoch] = _count_tables(stream, sizes[atom, epoch], concentration * jump[atom])
    return concentration, tables


@helper
def update_layered_latent(
    stream: Stream,
    epoch_rows: np.ndarray,
    epoch_tables: np.ndarray,
    concentration: float,
    atoms: Atoms,
    latent: np.ndarray,
    parameters: Parameters,
) -> None:
    """U_t | J, c in place, by Metropolis-Hastings. The proposal is the process's own update, with tables for data."""
    counts = np.zeros(len(latent), np.int64)
    for epoch in range(len(latent)):
        if epoch_rows[epoch] > 0 and uniform(stream) * len(latent) < _EPOCHS_UPDATED:
            old, counts[epoch] = latent[epoch], epoch_tables[epoch]
            update_latent_mass(bits(stream), counts, atoms, latent, parameters)
            gain = _log_rows(latent[epoch], concentration, epoch_rows[epoch])
            gain -= _log_rows(old, concentration, epoch_rows[epoch]) + counts[epoch] * math.log(latent[epoch] / old)
            if gain + exponential(stream) < 0.0:
                latent[epoch] = old
            counts[epoch] = 0


@helper
def accept_scale(
    stream: Stream,
    scale: float,
    concentration: float,
    layer_prior: tuple[float, float],
    latent: np.ndarray,
    n_atoms: int,
    parameters: Parameters,
    prior: Prior,
) -> tuple[Parameters, float]:
    """The process's move of U's scale must take c along, so it is accepted or rejected by c's prior.

    θ was integrated out of that move and drawn after it, so a rejection draws θ again at the old scale.
    """
    gain = layer_prior[0] * math.log(scale) - layer_prior[1] * concentration * (scale - 1.0)
    if layer_prior[0] > 0.0 and gain + exponential(stream) > 0.0:
        return parameters, scale
    (discount, theta, survival), (shape, rate) = parameters, prior.concentration
    if shape > 0.0:
        grid = make_grid(latent)
        theta = gamma(stream, shape + n_atoms) / (rate + exponent(grid.jumps, hit_rates(grid, survival), discount, 0.0))
    return Parameters(discount, theta, survival), 1.0


@borrower
def weigh_layered_atom(
    stream: Stream,
    tables: np.ndarray,
    sizes: np.ndarray,
    birth: int,
    jump: float,
    concentration: float,
    latent: np.ndarray,
    parameters: Parameters,
) -> tuple[float, int, int, float]:
    """`weigh_atom` under the layer, where the jump cannot be integrated out and is proposed with the lifetime.

    The proposal is its conditional given the expected tables, for which `tables` (epoch) is scratch space.
    """
    n_rows, first, last = used_epochs(sizes)
    discount, rate = parameters.discount, 1.0
    for epoch in range(first, last + 1):
        rate += latent[epoch]
    expected = float(n_rows)
    for _ in range(_GUESSES):
        weight, expected = concentration * (expected - discount) / rate, 0.0
        for epoch in range(len(sizes)):
            more = weight * math.log1p((sizes[epoch] - 1) / (weight + 0.5)) if sizes[epoch] > 0 else -1.0
            tables[epoch], expected = int(expected + more + 1.5) - int(expected + 0.5), expected + more + 1.0
    n_tables, is_new = used_epochs(tables)[0], birth == DRAW
    weight, birth, death = weigh_atom(stream, tables, birth, latent, parameters)
    if is_new:
        rate = 1.0
        for epoch in range(birth, death + 1):
            rate += latent[epoch]
        jump = max(gamma(stream, n_tables - discount) / rate, 1e-300)
    return weight + _log_rising(concentration * jump, sizes) - n_tables * math.log(jump), birth, death, jump
