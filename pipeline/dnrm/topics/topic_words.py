"""The topics' words, from the stored atoms."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
from scipy import sparse

from dnrm.results.components import Components, positions_in
from dnrm.store.draws import Draws
from nrm_kernels.topics.means import add_topic_words

_PROFILE_DRAWS = 10
_BATCH_ATOMS = 1 << 21
_KEPT_ATOMS = 1 << 25  # up to this many stay in memory once read, at 12 bytes each
_CHUNK_VALUES = 1 << 24


def word_counts(draws: Draws, chain: int, ids: np.ndarray, n_words: int) -> sparse.csr_array:
    """Tokens by (topic, word) for one chain's topics `ids`, averaged over a few evenly spaced draws."""
    samples, total = draws.evenly_spaced(chain, _PROFILE_DRAWS), sparse.csr_array((len(ids), n_words))
    for sample in samples:
        topic = np.repeat(positions_in(ids, draws.read("topic", "id", sample)), draws.read("topic", "n_atoms", sample))
        word, tokens = (draws.read("atom", column, sample)[topic >= 0] for column in ("word", "tokens"))
        total = total + sparse.csr_array((tokens, (topic[topic >= 0], word)), total.shape)
    return total / len(samples)


def root_shares(counts: sparse.csr_array) -> sparse.csr_array:
    """Square roots of each row's shares: products of these are Bhattacharyya similarities."""
    return sparse.csr_array(counts.multiply(1.0 / np.maximum(counts.sum(axis=1), 1e-300)[:, np.newaxis])).sqrt()


class _Batch(NamedTuple):
    """The stored topics of some draws, with their atoms."""

    position: np.ndarray
    offsets: np.ndarray
    word_total: np.ndarray
    word: np.ndarray
    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray


class TopicWords:
    """Means over draws of the topics' word distributions, computed for a few epochs at a time."""

    def __init__(self, components: Components, n_epochs: int, n_words: int, background_prior: float) -> None:
        self._components, self._draws = components, components.draws
        self._shape, self._background_prior = (n_epochs, len(components.ids), n_words), background_prior
        self._fits_memory = self._draws.offsets("atom")[-1] <= _KEPT_ATOMS

    def lazy(self) -> da.Array:
        """(epoch, topic, word). Where the atoms must be read again for each chunk, chunks span more epochs."""
        n_epochs, n_topics, n_words = self._shape
        step = 1 if self._fits_memory else max(1, _CHUNK_VALUES // (n_topics * n_words))
        spans = [range(first, min(first + step, n_epochs)) for first in range(0, n_epochs, step)]
        mean = dask.delayed(self.mean, pure=False)
        return da.concatenate([da.from_delayed(mean(span), (len(span), n_topics, n_words), float) for span in spans])

    def mean(self, epochs: range) -> np.ndarray:
        """The mean over the draws in which each topic is alive; NaN where it never is."""
        sums = np.zeros((len(epochs), *self._shape[1:]))
        alive = np.zeros(sums.shape[:2])
        for batch in self._batches():
            add_topic_words(sums, alive, epochs.start, *batch)
        unoccupied = np.maximum(alive - sums.sum(axis=2), 0.0)
        for epoch, rest in zip(sums, unoccupied, strict=True):
            epoch += np.outer(rest, self.background)
        with np.errstate(invalid="ignore"):
            sums /= sums.sum(axis=2, keepdims=True)
        return sums

    @cached_property
    def background(self) -> np.ndarray:
        """The mean of the base over words."""
        atoms = sum(np.bincount(batch.word, minlength=self._shape[2]) for batch in self._batches())
        weights = self._background_prior + np.asarray(atoms) / self._draws.n_samples
        return weights / weights.sum()

    def _batches(self) -> Iterator[_Batch]:
        return iter(self._kept) if self._fits_memory else self._read()

    @cached_property
    def _kept(self) -> list[_Batch]:
        return list(self._read())

    def _read(self) -> Iterator[_Batch]:
        for samples in self._draws.batches("atom", _BATCH_ATOMS):
            n_atoms, totals = (self._draws.read("topic", column, samples) for column in ("n_atoms", "word_total"))
            atoms = [self._draws.read("atom", column, samples) for column in ("word", "birth", "death", "jump")]
            with self._draws.store.reading("the topics' words"):
                if (
                    n_atoms.min() < 0
                    or n_atoms.sum() != len(atoms[0])
                    or not 0 <= atoms[0].min() <= atoms[0].max() < self._shape[2]
                ):
                    raise ValueError("the atoms do not fit the topics or the vocabulary")
            position = self._components.row_position[self._components.rows(samples)]
            yield _Batch(position, np.concatenate([[0], np.cumsum(n_atoms)]), totals, *atoms)
