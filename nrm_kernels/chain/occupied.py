"""The latent masses, and the lifetimes and jumps of the atoms that hold data."""

import math

import numpy as np

from nrm_kernels.chain.records import N_ATOMS, N_ENDS, N_SUMS, N_SURVIVALS, SUM_JUMPS, SUM_LOG_JUMPS

from nrm_kernels.chain.records import Atoms, Parameters, Usage  # isort: skip
from nrm_kernels.jit import helper, inline, kernel
from nrm_kernels.random import TINY, Key, Stream, exponential, gamma, open_stream, subkey
from nrm_kernels.raw import Pointer, raw
from nrm_kernels.spans import fill_spans, new_spans, span_sum


@kernel
def draw_latent_mass(key: Key, ids: np.ndarray, counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """U ~ Gamma(shape counts, rate totals) for each (chain, epoch), and 0 where there are no data."""
    latent = np.zeros(counts.shape)
    for chain in range(len(ids)):
        stream = open_stream(subkey(key, ids[chain]))
        for epoch in range(counts.shape[1]):
            if counts[chain, epoch] > 0:
                latent[chain, epoch] = min(gamma(stream, float(counts[chain, epoch])) / totals[chain, epoch], 1e290)
    return latent


@kernel
def draw_occupied(
    key: Key, ids: np.ndarray, atoms: Atoms, usage: Usage, latent: np.ndarray, parameters: Parameters
) -> tuple[Atoms, np.ndarray]:
    """Draw each lifetime with its jump integrated out, then the jump from Gamma(n − a, rate 1 + V).

    A lifetime has weight w(b, d) (1 + V)^(a−n) among those that cover the atom's use. The old jumps
    are ignored. Returns the new atoms and, for each chain, the sums that `draw_parameters` needs.
    """
    fresh = Atoms(atoms.offsets, atoms.birth.copy(), atoms.death.copy(), np.empty(len(atoms.birth)))
    sums = np.zeros((len(ids), N_SUMS))
    spans = new_spans(latent.shape[1])
    for chain in range(len(ids)):
        fill_spans(spans, latent[chain])
        start, stop = atoms.offsets[chain], atoms.offsets[chain + 1]
        _draw_chain(subkey(key, ids[chain]), fresh, usage, start, stop, spans, latent.shape[1], parameters, sums[chain])
    return fresh, sums


@inline
def lifetime_scale(survival: float) -> float:
    """floor(scale · Exponential) is the number of further epochs that an atom survives."""
    return -1.0 / math.log(survival) if survival < 1.0 else 1e300


@helper
def _draw_chain(
    key: Key,
    atoms: Atoms,
    usage: Usage,
    start: int,
    stop: int,
    span_table: np.ndarray,
    n_epochs: int,
    parameters: Parameters,
    sums: np.ndarray,
) -> None:
    stream = open_stream(key)
    births, deaths, jumps, spans = raw(atoms.birth), raw(atoms.death), raw(atoms.jump), raw(span_table)
    draws, firsts, lasts = raw(usage.draws), raw(usage.first), raw(usage.last)
    scale = lifetime_scale(parameters.survival)
    ends = survivals = 0
    sum_jumps = sum_log_jumps = 0.0
    for atom in range(start, stop):
        shape = draws[atom] - parameters.discount
        birth, death = 0, n_epochs - 1
        if parameters.survival < 1.0:
            birth, death = np.int64(births[atom]), np.int64(deaths[atom])  # type: ignore[assignment]
            # The slice under (1 + V)^(a−n) is a limit on V.
            limit = (1.0 + span_sum(spans, n_epochs, birth, death)) * math.exp(exponential(stream) / shape)
            birth = _extend(stream, spans, n_epochs, firsts[atom], -1, death, limit, scale, birth)
            death = _extend(stream, spans, n_epochs, lasts[atom], 1, birth, limit, scale, death)
        jump = max(gamma(stream, shape) / (1.0 + span_sum(spans, n_epochs, birth, death)), TINY)
        births[atom], deaths[atom], jumps[atom] = birth, death, jump
        ends += (birth > 0) + (death < n_epochs - 1)
        survivals += death - birth
        sum_jumps += jump
        sum_log_jumps += math.log(jump)
    sums[N_ATOMS], sums[N_ENDS], sums[N_SURVIVALS] = stop - start, ends, survivals
    sums[SUM_JUMPS], sums[SUM_LOG_JUMPS] = sum_jumps, sum_log_jumps


@inline
def _extend(
    stream: Stream,
    spans: Pointer,
    n_epochs: int,
    used: int,
    direction: int,
    other_end: int,
    limit: float,
    scale: float,
    current: int,
) -> int:
    """Draw one end of a lifetime from its geometric prior, restricted to 1 + V ≤ limit."""
    room = used if direction < 0 else n_epochs - 1 - used
    reach = int(min(exponential(stream) * scale, room))
    while True:
        end = used + direction * reach
        if 1.0 + span_sum(spans, n_epochs, end, other_end) <= limit or reach <= direction * (current - used):
            return end
        # Every longer reach fails too, and a geometric draw modulo r is a geometric truncated at r.
        laps = exponential(stream) * scale / reach
        reach = min(int((laps - np.floor(laps)) * reach), reach - 1)
