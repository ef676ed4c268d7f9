"""Reading the stored word atoms, and counting the topics' words from a few draws of them."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dnrm.posterior.consensus import Consensus
from dnrm.posterior.indexing import evenly_spaced, positions_in
from dnrm.posterior.matching import root_shares
from dnrm.store.draws import Draws
from dnrm.topics.sweep.packing import ATOM_COLUMNS, TOPIC_COLUMNS, Columns, unpack
from dnrm.topics.sweep.shards import AtomTable

OWN_RELEVANCE = 0.5  # ranks a word by its tokens in a topic, times the topic's part of all its tokens
NAME_WORDS = 3
_PROFILE_DRAWS, _PROFILE_SAMPLES = 10, 48  # of one chain, and of all
_PROFILE_ATOMS = 1 << 22


def read_atoms(draws: Draws, samples: range) -> tuple[np.ndarray, ...]:
    """The words, births, deaths and jumps of the samples' atoms."""
    word, _, birth, death, jump = _unpacked(draws, samples, {n: draws.read("atom", n, samples) for n in ATOM_COLUMNS})
    return word, birth, death, jump


def _unpacked(draws: Draws, samples: range, packed: Columns) -> AtomTable:
    topics = {name: draws.read("topic", name, samples) for name in TOPIC_COLUMNS}
    with draws.store.reading("the topics' words"):
        return unpack(packed, topics)


class _Atoms(NamedTuple):
    topic: np.ndarray  # the row, counted from its sample's first
    word: np.ndarray
    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray
    tokens: np.ndarray


class WordFeatures:
    """The chains' own topics by their words. The larger the draws, the fewer are read, so the cost hardly grows."""

    def __init__(self, draws: Draws, vocabulary: np.ndarray, uses: Callable[[], np.ndarray] | None = None) -> None:
        self._uses = uses  # of each word in the draws' own epochs
        self._draws, self._vocabulary, self._kept = draws, vocabulary, dict[int, list[_Atoms]]()

    def counts(self, chain: int, ids: np.ndarray, span: range, in_own_epochs: bool = False) -> sparse.csr_array:
        """Tokens by (topic, word), averaged over a few draws spread through `span`.

        An update's atoms also count the tokens of its context. `in_own_epochs`, the rest are divided as expected.
        """
        samples, entries = self._samples(chain, span), []
        for sample in samples:
            atoms, topic = self._atoms(sample, ids)
            entries.append((self._own_tokens(sample, atoms) if in_own_epochs else atoms.tokens, topic, atoms.word))
        tokens, topic, word = map(np.concatenate, zip(*entries, strict=True))
        with self._draws.store.reading("the topics' words"):
            return sparse.csr_array((tokens / len(samples), (topic, word)), (len(ids), len(self._vocabulary)))

    def _own_tokens(self, sample: int, atoms: _Atoms) -> np.ndarray:
        if not (self._uses and self._draws.generation.first_stored):
            return atoms.tokens
        sizes, totals = (self._draws.read("topic", n, range(sample, sample + 1)) for n in ("epoch_size", "word_total"))
        rates = np.divide(sizes, totals, out=np.zeros(totals.shape), where=totals > 0)
        exposure = np.pad(rates.cumsum(axis=1), ((0, 0), (1, 0)))
        expected = atoms.jump * (exposure[atoms.topic, atoms.death + 1] - exposure[atoms.topic, atoms.birth])
        return expected * self._uses()[atoms.word] / (np.bincount(atoms.word, expected)[atoms.word] + 1e-300)

    def names(self, counts: sparse.csr_array) -> list[str]:
        """Each topic's most relevant words."""
        return [", ".join(self._vocabulary[best]) for best in own_words(counts, counts.sum(axis=0), NAME_WORDS)]

    def epoch_weights(self, chain: int, members: np.ndarray, consensus: Consensus) -> np.ndarray:
        n_epochs, n_slots = self._draws.n_epochs, consensus.target.shape[1]
        parts, size = np.zeros((len(members), n_slots, n_epochs)), len(members) * (n_epochs + 1)
        for sample in self._samples(chain, range(self._draws.n_draws)):
            (_, word, birth, death, jump, _), topic = self._atoms(sample, consensus.matching.member[members])
            first, after = (topic * (n_epochs + 1) + epoch for epoch in (birth, death + 1))
            masses = jump[:, np.newaxis] * consensus.division(members[topic], word)
            steps = np.array([np.bincount(first, mass, size) - np.bincount(after, mass, size) for mass in masses.T])
            living = steps.reshape(n_slots, len(members), -1).cumsum(axis=2)[..., :-1].swapaxes(0, 1)
            parts += living * (living > 1e-9)  # the largest total is 1, and the running sums leave crumbs
        return parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)

    def persistence(self, chain: int, ids: np.ndarray) -> np.ndarray:
        """How alike each topic's words are in the first and last quarter of its chain; NaN with one draw."""
        quarter, whole = max(1, self._draws.n_draws // 4), range(self._draws.n_draws)
        if len(whole) < 2:
            return np.full(len(ids), np.nan)
        early, late = (root_shares(self.counts(chain, ids, span)) for span in (whole[:quarter], whole[-quarter:]))
        return early.multiply(late).sum(axis=1)

    def _samples(self, chain: int, span: range) -> list[int]:
        most = min(self._affordable, _PROFILE_DRAWS, -(-_PROFILE_SAMPLES // self._draws.n_chains))
        draws = self._draws.having("atom")
        first, last = draws.searchsorted([span[0], span[-1]], "right") - 1
        return (draws[first + evenly_spaced(last + 1 - first, most)] * self._draws.n_chains + chain).tolist()

    @property
    def _affordable(self) -> int:
        return int(_PROFILE_ATOMS * len(self._draws.having("atom")) // self._draws.offsets("atom")[-1])

    def _atoms(self, sample: int, ids: np.ndarray) -> tuple[_Atoms, np.ndarray]:
        """Those of the topics `ids`, and each one's position among them. A small draw is read for all chains."""
        draw, chain = divmod(sample, n_chains := self._draws.n_chains)
        if self._affordable and draw not in self._kept:
            self._kept = dict(list(self._kept.items())[-self._affordable :])
            self._kept[draw] = self._read(range(draw * n_chains, (draw + 1) * n_chains))
        atoms = self._kept[draw][chain] if self._affordable else self._read(range(sample, sample + 1))[0]
        topic = positions_in(ids, self._draws.read("topic", "id", range(sample, sample + 1)))[atoms.topic]
        return _Atoms(*(column[topic >= 0] for column in atoms)), topic[topic >= 0]

    def _read(self, samples: range) -> list[_Atoms]:
        draws, ends = self._draws, slice(samples.start, samples.stop + 1)
        packed = {name: draws.read("atom", name, samples) for name in ATOM_COLUMNS}
        (word, topic, *lives), tokens = _unpacked(draws, samples, packed), packed["tokens"]
        rows, edges = (draws.offsets(frame)[ends] - draws.offsets(frame)[samples.start] for frame in ("topic", "atom"))
        columns = topic - np.repeat(rows[:-1], np.diff(edges)).astype(np.int32), word, *lives, tokens
        return [_Atoms(*(column[start:stop] for column in columns)) for start, stop in pairwise(edges)]


def own_words(
    counts: sparse.csr_array, totals: np.ndarray, n: int, relevance: float = OWN_RELEVANCE
) -> list[np.ndarray]:
    """Each topic's `n` most relevant words, given each word's tokens in the whole corpus."""
    scores = counts.astype(float).sorted_indices()
    scores.data /= np.maximum(totals[scores.indices], 1.0) ** (1 - relevance)
    return most_used(scores, n)


def most_used(counts: sparse.csr_array, n: int) -> list[np.ndarray]:
    """Each topic's `n` most used words, or all that it uses if those are fewer."""
    rows = (slice(start, stop) for start, stop in pairwise(counts.indptr))
    return [counts.indices[row][np.argsort(-counts.data[row], kind="stable")[:n]] for row in rows]
