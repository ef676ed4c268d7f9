"""Reading the stored word atoms, and counting the topics' words from a few draws of them."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from dnrm.posterior.consensus import Consensus
from dnrm.posterior.indexing import evenly_spaced, positions_in
from dnrm.posterior.matching import root_shares
from dnrm.store.draws import Draws
from dnrm.topics.sweep.packing import ATOM_COLUMNS, TOPIC_COLUMNS, unpack, unpack_words

OWN_RELEVANCE = 0.5  # ranks a word by its tokens in a topic, times the topic's part of all its tokens
NAME_WORDS = 3
_PROFILE_DRAWS = 10
_PROFILE_ATOMS = 1 << 22


def read_atoms(draws: Draws, samples: range) -> tuple[np.ndarray, ...]:
    """The words, births, deaths and jumps of the samples' atoms."""
    packed = {name: draws.read("atom", name, samples) for name in ATOM_COLUMNS}
    topics = {name: draws.read("topic", name, samples) for name in TOPIC_COLUMNS}
    with draws.store.reading("the topics' words"):
        word, _, birth, death, jump = unpack(packed, topics)
    return word, birth, death, jump


class WordFeatures:
    """The chains' own topics by their words. The larger the draws, the fewer are read, so the cost hardly grows."""

    def __init__(self, draws: Draws, vocabulary: np.ndarray) -> None:
        self._draws, self._vocabulary = draws, vocabulary

    def counts(self, chain: int, ids: np.ndarray, span: range) -> sparse.csr_array:
        """Tokens by (topic, word), averaged over a few draws spread through `span`."""
        total, samples = sparse.csr_array((len(ids), len(self._vocabulary))), self._samples(chain, span)
        for sample in samples:
            steps, tokens = (self._draws.read("atom", name, sample) for name in ("word_step", "tokens"))
            topic, n_atoms = self._topics(ids, sample), self._draws.read("topic", "n_atoms", sample)
            with self._draws.store.reading("the topics' words"):
                word, listed = unpack_words({"word_step": steps}, {"n_atoms": n_atoms}), topic >= 0
                total = total + sparse.csr_array((tokens[listed], (topic[listed], word[listed])), total.shape)
        return total / len(samples)

    def names(self, counts: sparse.csr_array) -> list[str]:
        """Each topic's most relevant words."""
        return [", ".join(self._vocabulary[best]) for best in own_words(counts, counts.sum(axis=0), NAME_WORDS)]

    def epoch_weights(self, chain: int, members: np.ndarray, consensus: Consensus) -> np.ndarray:
        n_epochs, n_slots = self._draws.generation.epochs["count"], consensus.target.shape[1]
        parts, size = np.zeros((len(members), n_slots, n_epochs)), len(members) * (n_epochs + 1)
        for sample in self._samples(chain, range(self._draws.n_draws)):
            topic = self._topics(consensus.matching.member[members], sample)
            topic, word, birth, death, jump = (each[topic >= 0] for each in (topic, *read_atoms(self._draws, sample)))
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

    def _samples(self, chain: int, span: range) -> list[range]:
        draws = self._draws
        affordable = _PROFILE_ATOMS * draws.n_draws // draws.offsets("atom")[-1]
        chosen = span.start + evenly_spaced(len(span), min(affordable, _PROFILE_DRAWS))
        return [range(sample, sample + 1) for sample in (chosen * draws.n_chains + chain).tolist()]

    def _topics(self, ids: np.ndarray, sample: range) -> np.ndarray:
        """The position in `ids` of each atom's topic, or −1."""
        stored, n_atoms = (self._draws.read("topic", name, sample) for name in ("id", "n_atoms"))
        return np.repeat(positions_in(ids, stored), n_atoms)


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
