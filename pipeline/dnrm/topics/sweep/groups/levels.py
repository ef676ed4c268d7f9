"""Updating the process of topics when its atoms have marks: a source and coins, and weights for the levels.

An atom with jump J and multiplicity m at a place has the strength mJ there, or with the epoch layer
γ ~ Gamma(κmJ, 1), where κ = epoch_concentration / θ. Each cell has a latent v, and an atom's load A at a place sums
v times its weights over the place's cells. Its exposure is then A, or κ log(1 + A) with γ integrated out, and tilts
it as U tilts an atom without marks. So an update is

    v → the occupied atoms → the empty ones above a level ε → the parameters → γ → the weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.errors import InputError
from dnrm.process.network import draw_marks, draw_rates
from dnrm.process.parameters import Batch, Layer, Listed, draw_parameters, dust_mass
from dnrm.process.update import ONE_PROCESS, alive, usage_by_epoch
from dnrm.process.weights import Weights, batches, draw_prior_weights, draw_weights, products, rescale_levels, summing
from dnrm.topics.state import Constraints, Groups, Settings, Tally, Topics
from dnrm.topics.sweep.groups.seating import CellTally, merge_cell_tallies
from dnrm.topics.sweep.levels import choose_floor, listing, occupied_topics, update_documents
from nrm_kernels.process.empty import draw_empty
from nrm_kernels.process.occupied import draw_occupied
from nrm_kernels.process.records import Atoms, Parameters, Usage
from nrm_kernels.topics.levels import draw_dirichlet, draw_tables

_DUST_DRAWS = 0.02  # ε is where an atom expects about this many draws
_LEAST = 1e-120
_MOST_VALUES = 100_000_000
_NO_ATOMS = Atoms(np.zeros(2, np.int64), np.zeros(0, np.int16), np.zeros(0, np.int16), np.zeros(0))


class Marked(NamedTuple):
    """Atoms and their marks. The last axis of each array is the atom."""

    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray
    source: np.ndarray
    coins: np.ndarray
    level: np.ndarray
    paths: np.ndarray  # (node, atom)
    load: np.ndarray  # A (epoch, node, atom)

    def take(self, atoms: np.ndarray) -> "Marked":
        return Marked(*(column.take(atoms, axis=-1) for column in self))

    def joined(self, other: "Marked") -> "Marked":
        return Marked(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))

    def masses(self) -> np.ndarray:
        """mJ (epoch, node, atom)."""
        return alive(self.birth, self.death, len(self.load))[:, np.newaxis] * (self.paths * self.jump)


def update_grouped_topics(
    streams: Streams,
    settings: Settings,
    constraints: Constraints,
    old: Topics,
    groups: Groups,
    tally: Tally,
    *counted: CellTally,
) -> tuple[Topics, Groups]:
    seen = merge_cell_tallies(*counted)
    documents = old.documents if constraints.even else update_documents(streams, settings, old.documents, tally)
    occupied = occupied_topics(tally.counts)
    seen = seen._replace(tables=seen.tables[:, occupied], level_tables=seen.level_tables[:, occupied])
    update = _Update(streams, settings, old, groups, seen)
    atoms, draws = update.draw_occupied(*update.draw_latents(old, groups, occupied))
    # ε follows the jumps' scale and nothing else that the parameters' moves change.
    level = _DUST_DRAWS * float((atoms.jump * (atoms.death - atoms.birth + 1)).sum()) / (settings.n_epochs * draws)
    empty, exposure = update.draw_empty("empty", level, np.inf)
    atoms, level = update.draw_parameters(atoms.joined(empty), level, draws, exposure)
    floor = choose_floor(settings, update.parameters)
    if floor < level:
        atoms, level = atoms.joined(update.draw_empty("under", floor, level)[0]), floor
    is_listed = (np.arange(len(atoms.jump)) < len(occupied)) | (atoms.jump > floor)
    groups, share = update.draw_shares(atoms, level, is_listed)
    latent, total = exposure.sum(axis=1) * update.exposure_factor, groups.total.reshape(exposure.shape).mean(axis=1)
    topics = old._replace(
        parameters=update.parameters, epoch_concentration=update.epoch_concentration, documents=documents,
        birth=atoms.birth[is_listed], death=atoms.death[is_listed], jump=atoms.jump[is_listed], floor=floor,
        latent=latent, total=total, share=share,
    )  # fmt: skip
    return listing(settings, constraints, topics, occupied), groups


class _Update:
    """The steps of one update, with the variables that belong to no atom."""

    def __init__(self, streams: Streams, settings: Settings, topics: Topics, groups: Groups, seen: CellTally) -> None:
        assert settings.groups is not None
        self._streams, self._rng, self._settings, self._seen = streams, streams.generator("groups"), settings, seen
        self._grouping, self._wiring, self._layout = settings.groups, settings.groups.wiring, settings.groups.layout
        self._shape = settings.n_epochs, len(self._wiring.nodes)
        self._rates, self._spread = groups.rates, groups.weights.concentration
        self._latent = np.zeros(len(seen.place))
        self.parameters, self.epoch_concentration, self.exposure_factor = (
            topics.parameters,
            topics.epoch_concentration,
            1.0,
        )

    @property
    def _gain(self) -> float:
        """κ."""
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
        n_places, place = len(self._seen.tables), self._seen.place
        if not len(level):
            return np.broadcast_to(
                np.bincount(place, self._latent, n_places).reshape(*self._shape, 1), (*self._shape, level.shape[1])
            )
        loads = np.zeros((n_places, level.shape[1]))
        for cells, weights in self._products(level):
            loads += summing(place[cells], n_places, self._latent[cells]) @ weights
        return loads.reshape(*self._shape, level.shape[1])

    def _exposures(self, load: np.ndarray) -> np.ndarray:
        return self._gain * np.log1p(load) if self._settings.epoch_layer else load

    def _tilts(self, atoms: Marked, exposures: np.ndarray) -> np.ndarray:
        """The exposures (node, atom) over the atoms' lives."""
        return np.einsum("trk,tk->rk", exposures, alive(atoms.birth, atoms.death, len(exposures)))

    def draw_latents(self, old: Topics, groups: Groups, occupied: np.ndarray) -> tuple[Marked, np.ndarray]:
        """v ~ Gamma(a cell's tables, its total), after the total of γ, on which no share depends."""
        rng, seen, scale = self._rng, self._seen, groups.total
        if self._settings.epoch_layer:
            scale = np.maximum(rng.standard_gamma(self._gain * groups.total), _LEAST)
        for cells, weights in self._products(groups.weights.level):
            total = np.einsum("ck,ck->c", groups.strength[seen.place[cells]], weights) + groups.rest[cells]
            self._latent[cells] = rng.standard_gamma(seen.cell_tables[cells]) / (scale[seen.place[cells]] * total)
        own, lives = groups.take(occupied), (old.birth[occupied], old.death[occupied], old.jump[occupied])
        paths = self._wiring.paths(own.source, own.coins)
        ridge = -self._laws[0][own.source], lives[2]
        if self._settings.epoch_layer:
            shapes = self._gain * lives[2] * (lives[1] - lives[0] + 1) * paths.sum(axis=0)
            ridge = shapes, np.einsum("p,pk->k", scale, own.strength)
        level = rescale_levels(rng, self._layout, own.weights, *ridge)[0].level
        return Marked(*lives, own.source, own.coins, level, paths, self._loads(level)), seen.tables

    def draw_occupied(self, atoms: Marked, tables: np.ndarray) -> tuple[Marked, int]:
        """Their sources and coins, lifetimes and jumps. Also returns how many draws they have."""
        draws = np.ascontiguousarray(tables)
        if self._settings.epoch_layer:
            draws = draw_tables(
                self._streams.key("epoch tables"), draws, self._gain * atoms.masses().reshape(draws.shape)
            )
        draws, exposures = draws.reshape(atoms.load.shape), self._exposures(atoms.load)
        if self._grouping.is_network:
            marks = draw_marks(
                self._rng, self._wiring, self._rates, atoms.coins, draws.sum(axis=0), self._tilts(atoms, exposures)
            )
            atoms = atoms._replace(source=marks[0], coins=marks[1], paths=self._wiring.paths(*marks))
        latent = np.einsum("trk,rk->kt", exposures, np.maximum(atoms.paths, draws.any(axis=0)))
        usage, discounts = usage_by_epoch(draws.sum(axis=1)), self._laws[0][atoms.source]
        for discount in np.unique(discounts).tolist():  # each atom is a process of its own, with its exposures as U
            own = np.flatnonzero(discounts == discount)
            lives = Atoms(np.arange(len(own) + 1), atoms.birth[own], atoms.death[own], np.empty(0))
            given = Usage(*(column[own] for column in usage)), np.ascontiguousarray(latent[own])
            drawn, _ = draw_occupied(
                self._streams.key("occupied"), own, lives, *given, self.parameters._replace(discount=discount)
            )
            atoms.birth[own], atoms.death[own], atoms.jump[own] = drawn[1:]
        return atoms, int(draws.sum())

    def draw_empty(self, name: str, low: float, high: float) -> tuple[Marked, np.ndarray]:
        """Thin the prior's atoms with low < J ≤ high. Also returns the prior's mean exposure (epoch, node)."""
        rng, (discounts, concentrations), parts = self._rng, self._laws, list[tuple[np.ndarray, ...]]()
        window, no_tilt = np.array([[0, self._shape[0] - 1]]), np.zeros((1, self._shape[0]))
        for discount in np.unique(discounts).tolist():
            masses = concentrations * (discounts == discount)
            law, key = (
                Parameters(discount, float(masses.sum()), self.parameters.survival),
                self._streams.key(name, len(parts)),
            )
            drawn, _ = draw_empty(key, ONE_PROCESS, _NO_ATOMS, no_tilt, law, np.array([low]), window, np.inf)
            lives = [column[drawn.jump <= high] for column in drawn[1:]]
            parts.append(
                (*lives, (masses.cumsum() / masses.sum())[:-1].searchsorted(rng.random(len(lives[0])), "right"))
            )
        birth, death, jump, source = map(np.concatenate, zip(*parts, strict=True))
        if len(jump) * max(len(self._seen.tables), self._layout.offsets[-1]) > _MOST_VALUES:
            raise InputError(
                f"The prior asks for {len(jump):,} topics at once, too many for this many epochs, nodes and levels. "
                "Lower the concentration or the discount, raise survival, or use longer epochs."
            )
        coins = rng.random((len(self._rates), len(jump))) < self._rates[:, np.newaxis]
        level = draw_prior_weights(rng, self._layout, self._spread, len(jump) + 1)  # one more, so that there is a mean
        load = self._loads(level)
        exposures = self._exposures(load if len(level) else load[..., :1])
        atoms = Marked(
            birth, death, jump, source, coins, level[:, 1:], self._wiring.paths(source, coins), load[..., 1:]
        )
        tilts = self._tilts(atoms, exposures[..., 1:] if len(level) else exposures)
        is_kept = rng.standard_exponential(len(jump)) > jump * (atoms.paths * tilts).sum(axis=0)
        return atoms.take(np.flatnonzero(is_kept)), exposures.mean(axis=2)

    def draw_parameters(self, atoms: Marked, level: float, draws: int, exposure: np.ndarray) -> tuple[Marked, float]:
        """The rates, the parameters and the scale. `exposure` (epoch, node) is that of an atom under ε."""
        settings, (discounts, concentrations), batched = self._settings, self._laws, []
        if self._grouping.learns_rates:
            dust = np.outer(exposure.sum(axis=0), concentrations * dust_mass(discounts, level))
            self._rates, coins = draw_rates(self._rng, self._wiring, self._rates, atoms.source, atoms.coins, dust)
            atoms = atoms._replace(coins=coins)
        reach = np.einsum("r,rs->s", exposure.sum(axis=0), self._wiring.mean_paths(self._rates))
        for discount in np.unique(discounts).tolist():
            masses, jumps = concentrations * (discounts == discount), atoms.jump[discounts[atoms.source] == discount]
            sums = len(jumps), float(np.log(jumps).sum()), float((reach * masses).sum() / masses.sum())
            batched.append(Batch(discount, float(masses.sum()), *sums))
        load = float((atoms.jump * atoms.paths * self._tilts(atoms, self._exposures(atoms.load))).sum())
        lives = (
            int((atoms.birth > 0).sum() + (atoms.death < settings.n_epochs - 1).sum()),
            int((atoms.death - atoms.birth).sum()),
        )
        listed = Listed(batched, level, settings.n_epochs, float(atoms.jump.sum()), *lives, draws, load)
        layer = (
            Layer(self.epoch_concentration, settings.epoch_level.concentration_prior) if settings.epoch_layer else None
        )
        self.parameters, concentration, scale = draw_parameters(
            self._rng, listed, self.parameters, settings.topic_process.prior, layer
        )
        self.exposure_factor = 1 / scale
        if settings.epoch_layer:
            self.epoch_concentration = concentration
        else:
            self._latent, atoms = self._latent / scale, atoms._replace(load=atoms.load / scale)
        return atoms._replace(jump=atoms.jump * scale), level * scale

    def draw_shares(self, atoms: Marked, level: float, is_listed: np.ndarray) -> tuple[Groups, np.ndarray]:
        """Draw γ and the weights. Returns the listed atoms' groups, and their shares (epoch, topic) of the tokens."""
        rng, seen, (discounts, concentrations), n_atoms = self._rng, self._seen, self._laws, len(atoms.jump)
        # The atoms under ε are one more column, whose weights are their mean, one.
        dust = np.einsum("rs,s->r", self._wiring.mean_paths(self._rates), concentrations * dust_mass(discounts, level))
        strength = np.column_stack([atoms.masses().reshape(-1, n_atoms), np.tile(dust, self._shape[0])])
        scale = total = strength.sum(axis=1)
        if self._settings.epoch_layer:
            shapes = self._gain * strength
            shapes[:, : seen.tables.shape[1]] += seen.tables
            strength = draw_dirichlet(self._streams.key("shares"), shapes)
            strength[:, :-1] /= 1.0 + atoms.load.reshape(-1, n_atoms)
            strength[:, -1] /= 1.0 + np.bincount(seen.place, self._latent, len(total))
            scale = rng.standard_gamma(shapes.sum(axis=1)) * strength.sum(axis=1)
        strength /= strength.sum(axis=1, keepdims=True)
        latent, draws = self._latent * scale[seen.place], np.zeros(atoms.level.shape)
        draws[:, : seen.tables.shape[1]] = seen.level_tables
        weights = draw_weights(
            rng, self._layout, Weights(atoms.level, self._spread), self._grouping.concentration_prior, seen.levels,
            lambda cells: latent[cells, np.newaxis] * strength[seen.place[cells], :-1], draws,
        )  # fmt: skip
        rest, share, appeal = self._summarize(strength, weights, atoms.paths, is_listed)
        groups = Groups(
            strength[:, :-1], rest, total, weights, self._layout.offsets, atoms.source, atoms.coins, self._rates, appeal
        )
        return groups.take(np.flatnonzero(is_listed)), share

    def _summarize(
        self, strength: np.ndarray, weights: Weights, paths: np.ndarray, is_listed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`Groups.rest`, the shares and `Groups.appeal`. An epoch without tokens has the groups of the whole corpus."""
        seen, (n_epochs, n_nodes), n_atoms = self._seen, self._shape, len(is_listed)
        rest, share, mix = (
            np.empty(len(seen.place)),
            np.zeros((n_epochs, is_listed.sum())),
            np.zeros((n_nodes, n_atoms)),
        )
        for cells, product in self._products(weights.level):
            place, tokens = seen.place[cells], seen.cell_tokens[cells]
            mix += summing(place % n_nodes, n_nodes, tokens / self._settings.n_tokens) @ product
            product *= strength[place, :-1]
            rest[cells] = np.maximum(product[:, ~is_listed].sum(axis=1) + strength[place, -1], _LEAST)
            product = product[:, is_listed]
            whole = (product.sum(axis=1) + rest[cells]) * self._settings.epoch_tokens[place // n_nodes]
            share += summing(place // n_nodes, n_epochs, tokens / whole) @ product
        if (is_empty := self._settings.epoch_tokens == 0).any():
            unseen = strength.reshape(n_epochs, n_nodes, -1)[is_empty]
            mixed = np.einsum("trk,rk->tk", unseen[..., :-1], mix)
            share[is_empty] = mixed[:, is_listed] / (mixed.sum(axis=1) + unseen[..., -1].mean(axis=1))[:, np.newaxis]
        return rest, share, (mix * paths).sum(axis=0)
