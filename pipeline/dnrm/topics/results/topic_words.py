"""The topics' words in each epoch, from the stored atoms."""

import math
import uuid
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np

from dnrm.posterior.components import Components
from dnrm.posterior.indexing import evenly_spaced, positions_in
from dnrm.posterior.layers import on_newest_draws
from dnrm.topics.results.atoms import read_atoms
from nrm_kernels.topics.means import add_parts, add_topic_words

_BATCH_ATOMS = 1 << 21
_KEPT_ATOMS = 1 << 25  # up to this many stay in memory once read, at 12 bytes each
_KEPT_DIVISIONS, _BATCH_DIVISIONS = 1 << 25, 1 << 20
_NARROWING = 4
_WORTH_COPYING = 0.7  # the part of the atoms that a window may hold
_CHUNK_VALUES = 1 << 19
_REREAD_CHUNK_VALUES = 1 << 24
_DRAW_CHUNK_VALUES = 1 << 22
_LEAST_WEIGHT = 1e-200  # of a living topic, whose drawn share may have underflowed
_POOLED_DRAWS = 200  # chains differ far more than a chain's draws do, so further draws would add little to a mean

# Each level takes a pass over the shared atoms, so many levels get fewer draws each.
_FEW_LEVELS, _DRAWS_OF_ALL_LEVELS, _LEAST_DRAWS = 10, 600, 6


class AtomBatch(NamedTuple):
    """Some stored topics, as `add_topic_words` takes them."""

    offsets: np.ndarray
    word_total: np.ndarray
    word: np.ndarray
    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray

    def of(self, rows: np.ndarray) -> "AtomBatch":
        sizes = np.diff(self.offsets)[rows]
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        atoms = np.arange(offsets[-1]) + np.repeat(self.offsets[rows] - offsets[:-1], sizes)
        return AtomBatch(offsets, self.word_total[rows], *(column[atoms] for column in self[2:]))

    def during(self, epochs: range) -> "AtomBatch":
        """The same topics, with only the atoms that are alive in any of these epochs."""
        atoms = np.flatnonzero((self.birth < epochs.stop) & (self.death >= epochs.start))
        if len(atoms) > _WORTH_COPYING * len(self.word):
            return self
        return AtomBatch(atoms.searchsorted(self.offsets), self.word_total, *(column[atoms] for column in self[2:]))

    def sums(self, epochs: range, n_words: int) -> tuple[np.ndarray, np.ndarray]:
        """Each topic's occupied mass (epoch, topic, word), and whether it is alive."""
        alive = np.zeros((len(epochs), len(self.word_total)))
        sums = np.zeros((*alive.shape, n_words))
        add_topic_words(sums, alive, epochs.start, np.arange(len(self.word_total)), *self)
        return sums, alive


class _Parts(NamedTuple):
    """Some slots of one chain's members."""

    member: np.ndarray
    slot: np.ndarray
    words: np.ndarray  # (part, word): how much of the member's word goes to that slot


class _Division:
    """How the chains' own topics are divided among the consensus topics, which is the same for all levels."""

    def __init__(self, components: Components, n_words: int) -> None:
        self._components, self._n_words = components, n_words
        self._kept: dict[tuple[int, int], _Parts] = {}

    def parts(self, chain: int) -> Iterator[_Parts]:
        """A few members' at a time. As many are kept as there is room for."""
        weight, members = self._components.consensus.weight, self.members(chain)
        step = max(1, _BATCH_DIVISIONS // (weight.shape[1] * self._n_words))
        for first in range(0, len(members), step):
            parts = self._kept.get((chain, first)) or self._divide(members[first : first + step])
            if (len(self._kept) + 1) * step * weight.shape[1] * self._n_words <= _KEPT_DIVISIONS:
                self._kept[chain, first] = parts
            yield parts

    def members(self, chain: int) -> np.ndarray:
        return np.flatnonzero(self._components.consensus.matching.chain == chain)

    def _divide(self, members: np.ndarray) -> _Parts:
        found, (row, slot) = self._components.found, np.nonzero(self._components.consensus.weight[members])
        words = np.ones((len(row), self._n_words))
        for at in np.flatnonzero(np.count_nonzero(found.weight[members], axis=1) > 1):
            words[row == at] = found.division(members[at], np.arange(self._n_words)).T[slot[row == at]]
        return _Parts(members[row], slot, words)

    def masses(self, parts: _Parts, epochs: range) -> np.ndarray:
        """(part, epoch): its weight, summed over the draws."""
        span = slice(epochs.start, epochs.stop)
        return self._components.epoch_weight[parts.member, parts.slot, span] * self._member_weights[parts.member, span]

    @cached_property
    def _member_weights(self) -> np.ndarray:
        sampled, member = self._components.sampled, self._components.row_member
        size = len(self._components.consensus.weight)
        shares, totals = (sampled.sums_by_member(column, member, size) for column in ("share", "word_total"))
        return np.maximum(shares, _LEAST_WEIGHT * (totals > 0))


class TopicWords:
    """The topics' word distributions, computed for a few epochs at a time from the layer that has them."""

    def __init__(self, components: Components, parts: list["LayerWords"]) -> None:
        self._components, self._layers = components, list(zip(components.layers, parts, strict=True))

    @classmethod
    def of(cls, components: Components, n_words: int, background_prior: float, most_draws: int = 0) -> Self:
        layers = components.layers
        return cls(components, [LayerWords(own, n_words, background_prior, most_draws) for own, _ in layers])

    @property
    def background(self) -> np.ndarray:
        """The mean of the base over words."""
        return self._layers[-1][1].background

    def lazy(self) -> da.Array:
        """(epoch, topic, word)."""
        parts = [words.lazy(len(layer.epochs)) for layer, words in self._layers]
        return da.concatenate(parts)

    def mean(self, epochs: range) -> np.ndarray:
        """The mean over the draws in which each topic is alive; NaN where it never is."""
        parts = [words.mean(own) for layer, words in self._layers if (own := layer.within(epochs))]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def lazy_draws(self, topics: np.ndarray, words: np.ndarray) -> da.Array:
        """(chain, draw, epoch, topic, word) for the distinct topics and words at these positions."""
        parts = [on_newest_draws(self._components, at, own.lazy_draws(topics, words)) for at, own in self._layers]
        return da.concatenate(parts, axis=2)


class LayerWords:
    """The same from one generation's draws, in their own epochs.

    With `most_draws`, means use no more than that many evenly spaced draws, and no more than fit in memory.
    """

    def __init__(self, components: Components, n_words: int, background_prior: float, most_draws: int) -> None:
        self._components, self._draws, self._consensus = components, components.draws, components.consensus
        self._shape, self._background_prior = (self._draws.n_epochs, len(components.ids), n_words), background_prior
        self._worded = self._draws.having("atom")
        n_atoms, n_draws, n_chains = self._draws.offsets("atom")[-1], len(self._worded), self._draws.n_chains
        self._fits_memory = n_atoms <= _KEPT_ATOMS
        self._windows: dict[int, tuple[int, list[AtomBatch]]] = {}
        self.division = _Division(components, n_words)
        self._unoccupied: dict[tuple[int, int], np.ndarray] = {}
        self._samples = self._draws.batches("atom", _BATCH_ATOMS)
        if n_chains > 1:
            most_draws = -(-(most_draws or _POOLED_DRAWS) // n_chains)
        if n_draws < self._draws.n_draws or (most_draws and (most_draws < n_draws or not self._fits_memory)):
            chosen = self._worded[evenly_spaced(n_draws, min(most_draws or n_draws, _KEPT_ATOMS * n_draws // n_atoms))]
            self._samples = [range(draw * n_chains, (draw + 1) * n_chains) for draw in chosen]
            self._fits_memory = True

    def lazy(self, n_epochs: int) -> da.Array:
        """The first epochs' means. Where the atoms must be read again for each chunk, chunks span more epochs."""
        _, n_topics, n_words = self._shape
        step = max(1, (_CHUNK_VALUES if self._fits_memory else _REREAD_CHUNK_VALUES) // (n_topics * n_words))
        step = 1 << (step.bit_length() - 1)  # so that a chunk lies within a window of `_living`
        spans = [range(first, min(first + step, n_epochs)) for first in range(0, n_epochs, step)]
        name = f"mean-topic-words-{uuid.uuid4().hex}"
        tasks = {(name, number, 0, 0): (self.mean, span) for number, span in enumerate(spans)}
        return da.Array(tasks, name, (tuple(map(len, spans)), (n_topics,), (n_words,)), meta=np.empty((0, 0, 0)))

    def mean(self, epochs: range) -> np.ndarray:
        sums = np.zeros((len(epochs), *self._shape[1:]))
        for chain in range(self._draws.n_chains):
            self._add_chain(sums, epochs, chain)
        with np.errstate(invalid="ignore"):
            sums /= sums.sum(axis=2, keepdims=True)
        return sums

    def _sums(self, epochs: range, position: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The sums of the rows' occupied atoms (epoch, position, word), and how many rows are alive."""
        sums, alive = np.zeros((len(epochs), size, self._shape[2])), np.zeros((len(epochs), size))
        batches = zip(self._samples, self._living(epochs), strict=True) if self._fits_memory else self._batches()
        for samples, atoms in batches:
            add_topic_words(sums, alive, epochs.start, position[self._components.sampled.of(samples)], *atoms)
        return sums, alive

    def _living(self, epochs: range) -> list[AtomBatch]:
        """The atoms of a window around these epochs, taken from ever narrower windows.

        The last window of each width is kept. So a walk through the epochs meets an atom about as often as it is
        alive, and not once in every epoch.
        """
        atoms, width = self._kept, _NARROWING ** int(math.log(max(self._shape[0] // 2, 1), _NARROWING))
        while width > 1 and (window := epochs.start // width) == (epochs.stop - 1) // width:
            kept = self._windows.get(width)
            if kept is None or kept[0] != window:
                kept = window, [batch.during(range(window * width, (window + 1) * width)) for batch in atoms]
                self._windows[width] = kept
            atoms, width = kept[1], width // _NARROWING
        return atoms

    def _add_chain(self, sums: np.ndarray, epochs: range, chain: int) -> None:
        """Divide one chain's topics word by word, and add each part in proportion to its mean weight."""
        members = self.division.members(chain)
        own, alive = self._sums(epochs, positions_in(members, self._components.row_member), len(members))
        for number, parts in enumerate(self.division.parts(chain)):
            if (chain, number) not in self._unoccupied:
                self._unoccupied[chain, number] = parts.words @ self.background
            places = members.searchsorted(parts.member), self._consensus.target[parts.member, parts.slot]
            amounts = parts.words, self._unoccupied[chain, number], self.division.masses(parts, epochs)
            add_parts(sums, own, alive, self.background, *places, *amounts)

    @cached_property
    def background(self) -> np.ndarray:
        counts = sum(np.bincount(atoms.word, minlength=self._shape[2]) for _, atoms in self._batches())
        weights = self._background_prior + np.asarray(counts) / sum(map(len, self._samples))
        return weights / weights.sum()

    def lazy_draws(self, topics: np.ndarray, words: np.ndarray) -> da.Array:
        """A draw without atoms has the words of the last that has."""
        n_chains, n_epochs, n_draws = self._draws.n_chains, self._shape[0], len(self._worded)
        epochs_at_once = max(1, _DRAW_CHUNK_VALUES // (n_chains * len(topics) * len(words)))
        batch = len(self._draws.batches("atom", _BATCH_ATOMS)[0]) // n_chains
        batch = batch if n_draws == self._draws.n_draws else 1
        shape = (n_chains, n_draws, n_epochs, len(topics), len(words))
        chunks = da.core.normalize_chunks(
            (-1, max(1, min(epochs_at_once // n_epochs, batch)), epochs_at_once, -1, -1), shape
        )
        background, unoccupied = self.background[words], self._unoccupied_parts

        def block(block_info: Any) -> np.ndarray:
            draws, epochs = (range(*edges) for edges in block_info[None]["array-location"][1:3])
            samples = range(self._worded[draws.start] * n_chains, (self._worded[draws[-1]] + 1) * n_chains)
            return self._distributions(samples, epochs, topics, words, background, unoccupied)

        drawn = da.map_blocks(block, chunks=chunks, meta=np.empty((0,) * 5), name=f"topic-words-{uuid.uuid4().hex}")
        return drawn[:, self._worded.searchsorted(np.arange(self._draws.n_draws), "right") - 1]

    def _distributions(
        self,
        samples: range,
        epochs: range,
        topics: np.ndarray,
        words: np.ndarray,
        background: np.ndarray,
        unoccupied: np.ndarray,
    ) -> np.ndarray:
        found, parts = self._components.found, self._components.contributions(samples)
        topic = positions_in(topics, parts.position)
        row, member, slot, topic = (column[topic >= 0] for column in (*parts[:3], topic))
        if not len(row):
            return self._draws.by_chain(np.full((len(samples), len(epochs), len(topics), len(words)), np.nan))
        rows_used, first, source = np.unique(row, return_index=True, return_inverse=True)
        atoms = self._read(samples).of(rows_used)
        column = np.full(self._shape[2], len(words), atoms.word.dtype)  # the last one gathers all other words
        column[words] = np.arange(len(words))
        sums, masses = (
            each[:, source] for each in atoms._replace(word=column[atoms.word]).sums(epochs, len(words) + 1)
        )
        rest = np.maximum(1.0 - sums.sum(axis=2, keepdims=True), 0.0)
        values = sums[..., :-1] + rest * background
        whole, merged = np.zeros(rest.shape), atoms._replace(word=0 * atoms.word)
        for own, given in enumerate(found.division(np.repeat(member[first], np.diff(atoms.offsets)), atoms.word).T):
            totals = merged._replace(jump=(atoms.jump * given).astype(np.float32)).sums(epochs, 1)[0]
            whole[:, slot == own] = totals[:, source[slot == own]]
        values *= found.division(member[:, np.newaxis], words)[np.arange(len(row)), :, slot]
        values /= np.maximum(whole + rest * unoccupied[member, slot, np.newaxis], 1e-300)
        weights = (
            np.maximum(self._draws.read("topic", "share", samples)[row], _LEAST_WEIGHT)
            * self._components.epoch_weight[member, slot]
        )
        masses *= weights.T[epochs.start : epochs.stop]
        rows = self._components.sampled
        cell = rows.sample[rows.of(samples)][row] - samples.start, topic
        mixed, total = (np.zeros((len(samples), len(topics), len(epochs), n)) for n in (len(words), 1))
        np.add.at(mixed, cell, (values * masses[..., np.newaxis]).swapaxes(0, 1))
        np.add.at(total, cell, masses.T[..., np.newaxis])
        with np.errstate(invalid="ignore"):
            return self._draws.by_chain((mixed / total).swapaxes(1, 2))

    @cached_property
    def _unoccupied_parts(self) -> np.ndarray:
        """(member, slot): how the mass of a member's unoccupied atoms is divided."""
        found, everything = self._components.found, np.arange(self._shape[2])
        members = np.arange(len(found.weight))
        return np.array([self.background @ found.division(member, everything) for member in members])

    def _batches(self) -> Iterator[tuple[range, AtomBatch]]:
        return zip(self._samples, self._kept if self._fits_memory else map(self._read, self._samples), strict=True)

    @cached_property
    def _kept(self) -> list[AtomBatch]:
        return [self._read(samples) for samples in self._samples]

    def _read(self, samples: range) -> AtomBatch:
        n_atoms, totals = (self._draws.read("topic", column, samples) for column in ("n_atoms", "word_total"))
        atoms = read_atoms(self._draws, samples)
        with self._draws.store.reading("the topics' words"):
            if (
                n_atoms.min() < 0
                or n_atoms.sum() != len(atoms[0])
                or not 0 <= atoms[0].min() <= atoms[0].max() < self._shape[2]
            ):
                raise ValueError("the atoms do not fit the topics or the vocabulary")
        return AtomBatch(np.concatenate([[0], np.cumsum(n_atoms)]), totals, *atoms)


class _WordedAtoms(NamedTuple):
    atoms: AtomBatch
    order: np.ndarray  # the shared atoms, and then each level's private ones
    starts: np.ndarray  # of those stretches of `order`
    weight: np.ndarray  # (topic, level): of the private atoms
    ratio: np.ndarray  # (topic, level, epoch): of the level's total to the topic's


class Wordings(LayerWords):
    """The words of each level of `content`. Atoms that fit in memory are read and sorted once for all levels."""

    def __init__(self, components: Components, n_words: int, background_prior: float) -> None:
        n_levels = components.draws.read("topic", "wording_weight", range(1)).shape[1]
        most_draws = 0 if n_levels <= _FEW_LEVELS else max(_LEAST_DRAWS, _DRAWS_OF_ALL_LEVELS // n_levels)
        self.arguments = components, n_words, background_prior, most_draws
        super().__init__(*self.arguments)
        self._n_levels = n_levels
        self._sorted: dict[range, _WordedAtoms] = {}

    def of_level(self, level: int) -> LayerWords:
        """A level that came later has the words of all."""
        return _LevelWords(self, level) if level < self._n_levels else self

    def level_atoms(self, samples: range, level: int) -> AtomBatch:
        """The shared atoms, and this level's private ones at their full weight."""
        worded = self._sorted.get(samples) or self._sort(samples)
        if self._fits_memory:
            self._sorted[samples] = worded
        batch, order, starts, weight, ratio = worded
        own = order[starts[level + 1] : starts[level + 2]]
        kept = np.sort(np.concatenate([order[: starts[1]], own]), kind="stable")
        atoms = {name: getattr(batch, name)[kept] for name in ("word", "birth", "death", "jump")}
        atoms["jump"][kept.searchsorted(own)] /= weight[batch.offsets.searchsorted(own, "right") - 1, level]
        totals = batch.word_total * ratio[:, level]
        return batch._replace(offsets=kept.searchsorted(batch.offsets), word_total=totals, **atoms)

    def _sort(self, samples: range) -> _WordedAtoms:
        part = self._draws.read("atom", "wording", samples)
        order = np.argsort(part, kind="stable").astype(np.int32)
        columns = (self._draws.read("topic", name, samples) for name in ("wording_weight", "wording_total"))
        return _WordedAtoms(self._read(samples), order, part[order].searchsorted(range(self._n_levels + 2)), *columns)


class _LevelWords(LayerWords):
    """The words of one level of `content`."""

    def __init__(self, wordings: Wordings, level: int) -> None:
        super().__init__(*wordings.arguments)
        self._wordings, self._level, self.division = wordings, level, wordings.division

    def _read(self, samples: range) -> AtomBatch:
        return self._wordings.level_atoms(samples, self._level)
