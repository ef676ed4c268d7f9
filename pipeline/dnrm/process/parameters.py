"""p(parameters of a process with marked atoms | its occupied atoms, and its empty ones above a level ε).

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


class Batch(NamedTuple):
    """The sources that have one discount."""

    discount: float
    concentration: float
    n_atoms: int
    log_jumps: float
    dust_exposure: float  # of a small atom's unit of mass, summed over epochs and nodes


class Listed(NamedTuple):
    """What the parameters depend on."""

    batches: list[Batch]
    level: float  # ε
    n_epochs: int
    jumps: float
    ends: int
    survivals: int
    draws: int
    load: float  # the sum of jump times exposure


class Layer(NamedTuple):
    """The epoch layer, whose Gamma shapes are the jumps times concentration / θ."""

    concentration: float
    prior: Pair


def dust_mass(discount: float | np.ndarray, level: float) -> np.ndarray:
    """The mean sum of one epoch's jumps under `level`, for each unit of concentration."""
    return special.gammainc(1.0 - discount, level)


def _tail(discount: float, level: float) -> float:
    """The mean number of one epoch's jumps above `level`, likewise."""
    if discount < 1e-6:
        return max(special.exp1(level), 1e-300)
    first = math.exp(-discount * math.log(level) - level - math.lgamma(1.0 - discount))
    return max((first - special.gammaincc(1.0 - discount, level)) / discount, 1e-300)


def _log_beta(p: float, shapes: Pair) -> float:
    return shapes[0] * math.log(p) + shapes[1] * math.log1p(-p)


def _log_gamma(x: float, prior: Pair) -> float:
    return prior[0] * math.log(x) - prior[1] * x


def draw_parameters(
    rng: np.random.Generator, listed: Listed, old: Parameters, prior: Prior, layer: Layer | None
) -> tuple[Parameters, float, float]:
    """Returns the parameters, the layer's concentration, and the scale by which to multiply the jumps and ε.

    A discount or concentration can be learned only with one batch. The coordinates are those in which the data
    constrain each separately: the logits of the discount and survival, and the logarithms of the expected number of
    listed atoms, the scale, and the layer's shapes.
    """
    learns_count, learns_layer = prior.concentration[0] > 0, layer is not None and layer.prior[0] > 0
    old_count = old.concentration * _tail(old.discount, listed.level)

    def values(x: list[float]) -> tuple[Parameters, float, float]:
        """The last is the factor on the layer's shapes."""
        scale = math.exp(x[_SCALE])
        discount = 1 / (1 + math.exp(-x[_DISCOUNT])) if prior.discount[0] > 0 else old.discount
        survival = 1 / (1 + math.exp(-x[_SURVIVAL])) if prior.survival[0] > 0 else old.survival
        concentration = prior.mass * discount if prior.mass > 0 else old.concentration
        if learns_count:
            concentration = old_count * math.exp(x[_COUNT]) / _tail(discount, listed.level * scale)
        held = 1.0 if layer is None else scale * old.concentration / concentration
        return Parameters(discount, concentration, survival), scale, math.exp(x[_LAYER]) if learns_layer else held

    def layer_concentration(new: Parameters, scale: float, factor: float) -> float:
        fixed = 0.0 if layer is None else layer.concentration
        return fixed * factor / scale * new.concentration / old.concentration if learns_layer else fixed

    def log_density(x: list[float]) -> float:
        if max(abs(x[_DISCOUNT]), abs(x[_SURVIVAL])) > 30:
            return -math.inf
        new, scale, factor = values(x)
        total = listed.draws * math.log(factor) - factor * listed.load - scale * listed.jumps
        turnover, level = 1 + (listed.n_epochs - 1) * (1 - new.survival), listed.level * scale
        for batch in listed.batches:
            a = new.discount if prior.discount[0] > 0 else batch.discount
            theta = batch.concentration * new.concentration / old.concentration
            total += batch.n_atoms * (math.log(theta) - math.lgamma(1 - a) - a * x[_SCALE]) - a * batch.log_jumps
            dust = factor / scale * float(dust_mass(a, level)) * batch.dust_exposure
            total -= theta * (turnover * _tail(a, level) + dust)
        if prior.discount[0] > 0:
            total += _log_beta(new.discount, prior.discount)
        if prior.survival[0] > 0:
            total += _log_beta(new.survival, (prior.survival[0] + listed.survivals, prior.survival[1] + listed.ends))
        total += _log_gamma(new.concentration, prior.concentration)
        return total + (_log_gamma(layer_concentration(new, scale, factor), layer.prior) if layer else 0.0)

    is_free = prior.discount[0] > 0, prior.survival[0] > 0, learns_count, True, learns_layer
    x = [
        float(special.logit(p)) * free
        for p, free in zip((old.discount or 0.5, min(old.survival, 1 - 1e-13)), is_free, strict=False)
    ]
    x += [0.0, 0.0, 0.0]
    for at in np.flatnonzero(is_free).tolist():
        width = min(_WIDTH, 8 / math.sqrt(listed.draws)) if at == _LAYER else _WIDTH
        x[at] = slice_step(rng, lambda value, at=at: log_density([*x[:at], value, *x[at + 1 :]]), x[at], width)  # type: ignore[misc]
    new, scale, factor = values(x)
    return new, layer_concentration(new, scale, factor), scale
