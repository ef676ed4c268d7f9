"""Updating a process whose atoms have marks: a source and coins in a network, and weights for covariates' levels.

A place is an epoch at a node, and a cell is the data of one place that have the same levels. An atom with jump J and
multiplicity m at a place has the strength mJ there, or with the epoch layer γ ~ Gamma(κmJ, 1), where
κ = epoch_concentration / θ. Each cell has a latent v, and an atom's load A at a place sums v times its weights over
the place's cells. Its exposure is then A, or κ log(1 + A) with γ integrated out, and tilts it as U tilts an atom
without marks. So an update is

    v → the occupied atoms → the empty ones above a cutoff ε → the parameters → γ → the weights.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.errors import InputError
from dnrm.process.covariates import Layout
from dnrm.process.network import Wiring, draw_marks, draw_rates
from dnrm.process.options import Pair
from dnrm.process.parameters import AtomSums, EpochLayer, SourceSums, draw_marked_parameters, small_jump_mass
from dnrm.process.update import ONE_PROCESS, ProcessModel, ProcessState, alive, usage_by_epoch
from dnrm.process.weights import Weights, batches, draw_prior_weights, draw_weights, products, rescale_levels, summing
from nrm_kernels.process.empty import draw_empty
from nrm_kernels.process.epoch_layer import draw_shares, draw_tables
from nrm_kernels.process.occupied import draw_occupied
from nrm_kernels.process.records import Atoms, Parameters, Usage

_CUTOFF_DRAWS = 0.02  # ε is where an atom expects about this many draws
_LEAST = 1e-120
_MOST_VALUES = 100_000_000
_NO_ATOMS = Atoms(np.zeros(2, np.int64), np.zeros(0, np.int16), np.zeros(0, np.int16), np.zeros(0))


class Grouping(NamedTuple):
    """The settings of `prevalence` and `network`, of which a model may have either or both."""

    layout: Layout
    concentration: float  # where each column's starts
    concentration_prior: Pair
    wiring: Wiring
    is_network: bool
    learns_rates: bool
    n_cells: int = 0


class Groups(NamedTuple):
    """The listed atoms' marks, and what the cells' shares follow from. A place is epoch · nodes + node.

    A cell's share of an atom is its place's strength times its levels' weights, over the sum of those and `rest`.
    """

    strength: np.ndarray  # (place, atom), as a part of that of all atoms
    rest: np.ndarray  # (cell): the same products for the atoms under the floor
    total: np.ndarray  # Z (place)
    weights: Weights
    offsets: np.ndarray  # those of the `Layout`, which an update may extend
    source: np.ndarray  # (atom)
    coins: np.ndarray  # bool (coin, atom)
    rates: np.ndarray  # (coin)
    appeal: np.ndarray  # (atom): the mean over all data of multiplicity times weights. Stores know it by this name

    def take(self, atoms: np.ndarray) -> "Groups":
        marks = {"source": self.source[atoms], "coins": self.coins[:, atoms], "appeal": self.appeal[atoms]}
        return self._replace(strength=self.strength[:, atoms], weights=self.weights.take(atoms), **marks)


class CellTally(NamedTuple):
    """What a marked process learns from the data."""

    tables: np.ndarray  # (place, atom)
    level_tables: np.ndarray  # (level, atom)
    place: np.ndarray  # this and the others by cell
    levels: np.ndarray
    cell_tables: np.ndarray
    cell_tokens: np.ndarray

    @classmethod
    def merged(cls, tallies: Sequence[Self]) -> Self:
        tables, level_tables, *by_cell = zip(*tallies, strict=True)
        return cls(np.sum(tables, axis=0), np.sum(level_tables, axis=0), *map(np.concatenate, by_cell))


class _MarkedAtoms(NamedTuple):
    """The last axis of each array is the atom."""

    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray
    source: np.ndarray
    coins: np.ndarray
    level: np.ndarray  # the weights (level, atom)
    paths: np.ndarray  # m (node, atom)
    load: np.ndarray  # A (epoch, node, atom)

    def take(self, atoms: np.ndarray) -> "_MarkedAtoms":
        return _MarkedAtoms(*(column.take(atoms, axis=-1) for column in self))

    def joined(self, other: "_MarkedAtoms") -> "_MarkedAtoms":
        return _MarkedAtoms(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))

    def masses(self) -> np.ndarray:
        """mJ (epoch, node, atom)."""
        return alive(self.birth, self.death, len(self.load))[:, np.newaxis] * (self.paths * self.jump)

    def over_lives(self, exposures: np.ndarray) -> np.ndarray:
        """Exposures (epoch, node, atom) summed to (node, atom)."""
        return np.einsum("trk,tk->rk", exposures, alive(self.birth, self.death, len(exposures)))


def update_marked_process(
    streams: Streams,
    model: ProcessModel,
    grouping: Grouping,
    old: ProcessState,
    groups: Groups,
    occupied: np.ndarray,
    seen: CellTally,
) -> tuple[ProcessState, Groups]:
    """Draw the process and its marks given the tables of its `occupied` atoms."""
    seen = seen._replace(tables=seen.tables.take(occupied, axis=1), level_tables=seen.level_tables[:, occupied])
    update = _MarkedUpdate(streams, model, grouping, old, groups, seen)
    atoms, draws = update.draw_occupied(update.draw_latents(old, groups, occupied))
    # ε follows the jumps' scale and nothing else that the parameters' moves change.
    mass = float((atoms.jump * (atoms.death - atoms.birth + 1)).sum())
    cutoff = _CUTOFF_DRAWS * mass / (len(model.epoch_sizes) * draws)
    empty, exposure = update.draw_empty("empty", cutoff, np.inf)
    atoms, scale = update.draw_parameters(atoms.joined(empty), cutoff, draws, exposure)
    cutoff, floor = cutoff * scale, model.floor(update.parameters)
    if floor < cutoff:
        atoms, cutoff = atoms.joined(update.draw_empty("under", floor, cutoff)[0]), floor
    is_listed = (np.arange(len(atoms.jump)) < len(occupied)) | (atoms.jump > floor)
    model.check_listed(int(is_listed.sum()))
    groups, share = update.draw_shares(atoms, cutoff, is_listed)
    latent, total = exposure.sum(axis=1) * (1 / scale), groups.total.reshape(exposure.shape).mean(axis=1)
    listed = atoms.birth[is_listed], atoms.death[is_listed], atoms.jump[is_listed]
    return ProcessState(update.parameters, update.epoch_concentration, *listed, floor, latent, total, share), groups


class _MarkedUpdate:
    """The steps of one update, with the variables that belong to no atom."""

    def __init__(
        self,
        streams: Streams,
        model: ProcessModel,
        grouping: Grouping,
        old: ProcessState,
        groups: Groups,
        seen: CellTally,
    ) -> None:
        self._streams, self._rng, self._model, self._seen = streams, streams.generator("groups"), model, seen
        self._grouping, self._wiring, self._layout = grouping, grouping.wiring, grouping.layout
        self._shape, self._has_layer = (len(model.epoch_sizes), len(self._wiring.nodes)), model.layer_prior is not None
        self._rates, self._level_concentration = groups.rates, groups.weights.concentration
        self._latent = np.zeros(len(seen.place))
        self.parameters, self.epoch_concentration = old.parameters, old.epoch_concentration

    def draw_latents(self, old: ProcessState, groups: Groups, occupied: np.ndarray) -> _MarkedAtoms:
        """v ~ Gamma(a cell's tables, its total), after the total of γ, on which no share depends."""
        rng, seen, scale = self._rng, self._seen, groups.total
        if self._has_layer:
            scale = np.maximum(rng.standard_gamma(self._kappa * groups.total), _LEAST)
        for cells, weights in self._products(groups.weights.level):
            total = np.einsum("ck,ck->c", groups.strength[seen.place[cells]], weights) + groups.rest[cells]
            self._latent[cells] = rng.standard_gamma(seen.cell_tables[cells]) / (scale[seen.place[cells]] * total)
        own, birth, death, jump = groups.take(occupied), old.birth[occupied], old.death[occupied], old.jump[occupied]
        paths = self._wiring.paths(own.source, own.coins)
        if self._has_layer:
            shape = self._kappa * jump * (death - birth + 1) * paths.sum(axis=0)
            size = np.einsum("p,pk->k", scale, own.strength)
        else:
            shape, size = -self._laws[0][own.source], jump
        level = rescale_levels(rng, self._layout, own.weights, shape, size)[0].level
        return _MarkedAtoms(birth, death, jump, own.source, own.coins, level, paths, self._loads(level))

    def draw_occupied(self, atoms: _MarkedAtoms) -> tuple[_MarkedAtoms, int]:
        """Their sources and coins, lifetimes and jumps. Also returns how many draws they have."""
        draws = self._seen.tables
        if self._has_layer:
            shapes = self._kappa * atoms.masses().reshape(draws.shape)
            draws = draw_tables(self._streams.key("epoch tables"), draws, shapes)
        draws, exposures = draws.reshape(atoms.load.shape), self._exposures(atoms.load)
        if self._grouping.is_network:
            given = atoms.coins, draws.sum(axis=0), atoms.over_lives(exposures)
            source, coins = draw_marks(self._rng, self._wiring, self._rates, *given)
            atoms = atoms._replace(source=source, coins=coins, paths=self._wiring.paths(source, coins))
        latent = np.einsum("trk,rk->kt", exposures, np.maximum(atoms.paths, draws.any(axis=0)))
        usage, discounts = usage_by_epoch(draws.sum(axis=1)), self._laws[0][atoms.source]
        for discount in np.unique(discounts).tolist():  # each atom is a process of its own, with its exposures as U
            own, law = np.flatnonzero(discounts == discount), self.parameters._replace(discount=discount)
            lives = Atoms(np.arange(len(own) + 1), atoms.birth[own], atoms.death[own], np.empty(0))
            use, tilt = Usage(*(column[own] for column in usage)), np.ascontiguousarray(latent[own])
            drawn, _ = draw_occupied(self._streams.key("occupied"), own, lives, use, tilt, law)
            atoms.birth[own], atoms.death[own], atoms.jump[own] = drawn[1:]
        return atoms, int(draws.sum())

    def draw_empty(self, name: str, low: float, high: float) -> tuple[_MarkedAtoms, np.ndarray]:
        """Thin the prior's atoms with low < J ≤ high. Also returns the prior's mean exposure (epoch, node)."""
        rng, (discounts, concentrations), parts = self._rng, self._laws, list[tuple[np.ndarray, ...]]()
        window, no_tilt = np.array([[0, self._shape[0] - 1]]), np.zeros((1, self._shape[0]))
        for number, discount in enumerate(np.unique(discounts).tolist()):
            masses, key = concentrations * (discounts == discount), self._streams.key(name, number)
            law = Parameters(discount, float(masses.sum()), self.parameters.survival)
            drawn, _ = draw_empty(key, ONE_PROCESS, _NO_ATOMS, no_tilt, law, np.array([low]), window, np.inf)
            lives, edges = [column[drawn.jump <= high] for column in drawn[1:]], masses.cumsum() / masses.sum()
            parts.append((*lives, edges[:-1].searchsorted(rng.random(len(lives[0])), "right")))
        birth, death, jump, source = map(np.concatenate, zip(*parts, strict=True))
        if len(jump) * max(len(self._seen.tables), self._layout.offsets[-1]) > _MOST_VALUES:
            raise InputError(
                f"The prior asks for {len(jump):,} {self._model.noun} at once, too many for this many epochs, nodes "
                "and levels. Lower the concentration or the discount, raise survival, or use longer epochs."
            )
        coins = rng.random((len(self._rates), len(jump))) < self._rates[:, np.newaxis]
        # One more than there are atoms, so that there is a mean.
        level = draw_prior_weights(rng, self._layout, self._level_concentration, len(jump) + 1)
        load, paths = self._loads(level), self._wiring.paths(source, coins)
        exposures = self._exposures(load if len(level) else load[..., :1])
        atoms = _MarkedAtoms(birth, death, jump, source, coins, level[:, 1:], paths, load[..., 1:])
        tilts = atoms.over_lives(exposures[..., 1:] if len(level) else exposures)
        is_kept = rng.standard_exponential(len(jump)) > jump * (paths * tilts).sum(axis=0)
        return atoms.take(np.flatnonzero(is_kept)), exposures.mean(axis=2)

    def draw_parameters(
        self, atoms: _MarkedAtoms, cutoff: float, draws: int, exposure: np.ndarray
    ) -> tuple[_MarkedAtoms, float]:
        """Draw the rates and the parameters, and return the atoms on their new scale, and that scale.

        `exposure` (epoch, node) is that of an atom under ε.
        """
        model, n_epochs, (discounts, concentrations), sources = self._model, self._shape[0], self._laws, []
        if self._grouping.learns_rates:
            small = np.outer(exposure.sum(axis=0), concentrations * small_jump_mass(discounts, cutoff))
            self._rates, coins = draw_rates(self._rng, self._wiring, self._rates, atoms.source, atoms.coins, small)
            atoms = atoms._replace(coins=coins)
        reach = np.einsum("r,rs->s", exposure.sum(axis=0), self._wiring.mean_paths(self._rates))
        for discount in np.unique(discounts).tolist():
            masses, jumps = concentrations * (discounts == discount), atoms.jump[discounts[atoms.source] == discount]
            own = len(jumps), float(np.log(jumps).sum()), float((reach * masses).sum() / masses.sum())
            sources.append(SourceSums(discount, float(masses.sum()), *own))
        sums = AtomSums(
            sources,
            cutoff,
            n_epochs,
            jumps=float(atoms.jump.sum()),
            ends=int((atoms.birth > 0).sum() + (atoms.death < n_epochs - 1).sum()),
            survivals=int((atoms.death - atoms.birth).sum()),
            draws=draws,
            load=float((atoms.jump * atoms.paths * atoms.over_lives(self._exposures(atoms.load))).sum()),
        )
        layer = None if model.layer_prior is None else EpochLayer(self.epoch_concentration, model.layer_prior)
        self.parameters, drawn, scale = draw_marked_parameters(self._rng, sums, self.parameters, model.prior, layer)
        if self._has_layer:
            self.epoch_concentration = drawn
        else:
            self._latent, atoms = self._latent / scale, atoms._replace(load=atoms.load / scale)
        return atoms._replace(jump=atoms.jump * scale), scale

    def draw_shares(self, atoms: _MarkedAtoms, cutoff: float, is_listed: np.ndarray) -> tuple[Groups, np.ndarray]:
        """Draw γ and the weights. Returns the listed atoms' groups, and their shares (epoch, atom) of the data."""
        rng, seen, (discounts, concentrations), n_atoms = self._rng, self._seen, self._laws, len(atoms.jump)
        # The atoms under ε are one more column, whose weights are their mean, one.
        paths = self._wiring.mean_paths(self._rates)
        small = np.einsum("rs,s->r", paths, concentrations * small_jump_mass(discounts, cutoff))
        strength = np.column_stack([atoms.masses().reshape(-1, n_atoms), np.tile(small, self._shape[0])])
        scale = total = strength.sum(axis=1)
        if self._has_layer:
            shapes = self._kappa * strength
            strength = draw_shares(self._streams.key("shares"), seen.tables, shapes)
            strength[:, :-1] /= 1.0 + atoms.load.reshape(-1, n_atoms)
            strength[:, -1] /= 1.0 + np.bincount(seen.place, self._latent, len(total))
            shapes[:, : seen.tables.shape[1]] += seen.tables
            scale = rng.standard_gamma(shapes.sum(axis=1)) * strength.sum(axis=1)
        strength /= strength.sum(axis=1, keepdims=True)
        latent, draws = self._latent * scale[seen.place], np.zeros(atoms.level.shape)
        draws[:, : seen.tables.shape[1]] = seen.level_tables

        def exposure(cells: slice) -> np.ndarray:
            return latent[cells, np.newaxis] * strength[seen.place[cells], :-1]

        old, prior = Weights(atoms.level, self._level_concentration), self._grouping.concentration_prior
        weights = draw_weights(rng, self._layout, old, prior, seen.levels, exposure, draws)
        rest, share, mean_weight = self._summarize(strength, weights, is_listed)
        marks = atoms.source, atoms.coins, self._rates, (mean_weight * atoms.paths).sum(axis=0)
        groups = Groups(strength[:, :-1], rest, total, weights, self._layout.offsets, *marks)
        return groups.take(np.flatnonzero(is_listed)), share

    def _summarize(
        self, strength: np.ndarray, weights: Weights, is_listed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`Groups.rest`, the shares, and each node's part of the mean weights (node, atom) over all data.

        An epoch without data has the groups of all epochs together.
        """
        seen, (n_epochs, n_nodes), epoch_sizes = self._seen, self._shape, self._model.epoch_sizes
        rest, share = np.empty(len(seen.place)), np.zeros((n_epochs, is_listed.sum()))
        mean_weight = np.zeros((n_nodes, len(is_listed)))
        for cells, product in self._products(weights.level):
            place, sizes = seen.place[cells], seen.cell_tokens[cells]
            mean_weight += summing(place % n_nodes, n_nodes, sizes / epoch_sizes.sum()) @ product
            product *= strength[place, :-1]
            rest[cells] = np.maximum(product[:, ~is_listed].sum(axis=1) + strength[place, -1], _LEAST)
            product = product[:, is_listed]
            whole = (product.sum(axis=1) + rest[cells]) * epoch_sizes[place // n_nodes]
            share += summing(place // n_nodes, n_epochs, sizes / whole) @ product
        if (is_empty := epoch_sizes == 0).any():
            unseen = strength.reshape(n_epochs, n_nodes, -1)[is_empty]
            mixed = np.einsum("trk,rk->tk", unseen[..., :-1], mean_weight)
            share[is_empty] = mixed[:, is_listed] / (mixed.sum(axis=1) + unseen[..., -1].mean(axis=1))[:, np.newaxis]
        return rest, share, mean_weight

    @property
    def _kappa(self) -> float:
        return self.epoch_concentration / self.parameters.concentration

    @property
    def _laws(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources' discounts and concentrations."""
        if self._grouping.is_network:
            return self._wiring.discount, self._wiring.concentration
        return np.array([self.parameters.discount]), np.array([self.parameters.concentration])

    def _products(self, level: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        for cells in batches(len(self._latent), level.shape[1]):
            yield cells, products(level, self._seen.levels[cells])

    def _loads(self, level: np.ndarray) -> np.ndarray:
        n_places, place, shape = len(self._seen.tables), self._seen.place, (*self._shape, level.shape[1])
        if not len(level):
            return np.broadcast_to(np.bincount(place, self._latent, n_places).reshape(*self._shape, 1), shape)
        loads = np.zeros((n_places, level.shape[1]))
        for cells, weights in self._products(level):
            loads += summing(place[cells], n_places, self._latent[cells]) @ weights
        return loads.reshape(shape)

    def _exposures(self, load: np.ndarray) -> np.ndarray:
        return self._kappa * np.log1p(load) if self._has_layer else load
