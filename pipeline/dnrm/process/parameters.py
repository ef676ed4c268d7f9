"""p(parameters of a process with marked atoms | its occupied atoms, and its empty ones above a cutoff ε).

Marks give each atom an exposure of its own, so the empty atoms cannot be integrated out as in
`nrm_kernels.process.parameters`. Those above ε are listed instead, with the density of their Poisson prior. The
smaller ones expect so few draws that their mean mass stands in for them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dnrm.process.options import Pair
from dnrm.process.weights import slice_step
from nrm_kernels.process.records import Parameters, Prior

_DISCOUNT, _SURVIVAL, _COUNT, _SCALE, _LAYER = range(5)
_WIDTH = 2.0


class SourceSums(NamedTuple):
    """The sources that have one discount."""

    discount: float
    concentration: float
    n_atoms: int
    log_jumps: float
    small_exposure: float  # of a small atom's unit of mass, summed over epochs and nodes


class AtomSums(NamedTuple):
    """What the parameters depend on."""

    sources: list[SourceSums]
    cutoff: float  # ε
    n_epochs: int
    jumps: float
    ends: int
    survivals: int
    draws: int
    load: float  # the sum of jump times exposure


class EpochLayer(NamedTuple):
    """The epoch layer, whose Gamma shapes are the jumps times concentration / θ."""

    concentration: float
    prior: Pair


def small_jump_mass(discount: float | np.ndarray, cutoff: float) -> np.ndarray:
    """The mean sum of one epoch's jumps under `cutoff`, for each unit of concentration."""
    return special.gammainc(1.0 - discount, cutoff)


def _tail(discount: float, cutoff: float) -> float:
    """The mean number of one epoch's jumps above `cutoff`, likewise."""
    if discount < 1e-6:
        return max(special.exp1(cutoff), 1e-300)
    first = math.exp(-discount * math.log(cutoff) - cutoff - math.lgamma(1.0 - discount))
    return max((first - special.gammaincc(1.0 - discount, cutoff)) / discount, 1e-300)


def _log_beta(p: float, shapes: Pair) -> float:
    return shapes[0] * math.log(p) + shapes[1] * math.log1p(-p)


def _log_gamma(x: float, prior: Pair) -> float:
    return prior[0] * math.log(x) - prior[1] * x


def draw_marked_parameters(
    rng: np.random.Generator, sums: AtomSums, old: Parameters, prior: Prior, layer: EpochLayer | None
) -> tuple[Parameters, float, float]:
    """Returns the parameters, the layer's concentration, and the scale by which to multiply the jumps and ε.

    A discount or concentration can be learned only if all sources have one discount. The coordinates are those in
    which the data constrain each separately: the logits of the discount and survival, and the logarithms of the
    expected number of listed atoms, the scale, and the layer's shapes.
    """
    learns_count, learns_layer = prior.concentration[0] > 0, layer is not None and layer.prior[0] > 0
    old_count = old.concentration * _tail(old.discount, sums.cutoff)

    def values(x: list[float]) -> tuple[Parameters, float, float]:
        """The last is the factor on the layer's shapes."""
        scale = math.exp(x[_SCALE])
        discount = 1 / (1 + math.exp(-x[_DISCOUNT])) if prior.discount[0] > 0 else old.discount
        survival = 1 / (1 + math.exp(-x[_SURVIVAL])) if prior.survival[0] > 0 else old.survival
        concentration = prior.mass * discount if prior.mass > 0 else old.concentration
        if learns_count:
            concentration = old_count * math.exp(x[_COUNT]) / _tail(discount, sums.cutoff * scale)
        held = 1.0 if layer is None else scale * old.concentration / concentration
        return Parameters(discount, concentration, survival), scale, math.exp(x[_LAYER]) if learns_layer else held

    def layer_concentration(new: Parameters, scale: float, factor: float) -> float:
        fixed = 0.0 if layer is None else layer.concentration
        return fixed * factor / scale * new.concentration / old.concentration if learns_layer else fixed

    def log_density(x: list[float]) -> float:
        if max(abs(x[_DISCOUNT]), abs(x[_SURVIVAL])) > 30:
            return -math.inf
        new, scale, factor = values(x)
        total = sums.draws * math.log(factor) - factor * sums.load - scale * sums.jumps
        turnover, cutoff = 1 + (sums.n_epochs - 1) * (1 - new.survival), sums.cutoff * scale
        for source in sums.sources:
            a = new.discount if prior.discount[0] > 0 else source.discount
            theta = source.concentration * new.concentration / old.concentration
            total += source.n_atoms * (math.log(theta) - math.lgamma(1 - a) - a * x[_SCALE]) - a * source.log_jumps
            small = factor / scale * float(small_jump_mass(a, cutoff)) * source.small_exposure
            total -= theta * (turnover * _tail(a, cutoff) + small)
        if prior.discount[0] > 0:
            total += _log_beta(new.discount, prior.discount)
        if prior.survival[0] > 0:
            total += _log_beta(new.survival, (prior.survival[0] + sums.survivals, prior.survival[1] + sums.ends))
        total += _log_gamma(new.concentration, prior.concentration)
        return total + (_log_gamma(layer_concentration(new, scale, factor), layer.prior) if layer else 0.0)

    is_free = prior.discount[0] > 0, prior.survival[0] > 0, learns_count, True, learns_layer
    x = [
        float(special.logit(p)) * free
        for p, free in zip((old.discount or 0.5, min(old.survival, 1 - 1e-13)), is_free, strict=False)
    ]
    x += [0.0, 0.0, 0.0]
    for at in np.flatnonzero(is_free).tolist():
        width = min(_WIDTH, 8 / math.sqrt(sums.draws)) if at == _LAYER else _WIDTH
        x[at] = slice_step(rng, lambda value, at=at: log_density([*x[:at], value, *x[at + 1 :]]), x[at], width)  # type: ignore[misc]
    new, scale, factor = values(x)
    return new, layer_concentration(new, scale, factor), scale
