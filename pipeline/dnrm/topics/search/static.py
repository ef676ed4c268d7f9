"""Static topics of a sample of documents, held in one process: the state that the search works on."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nrm_kernels.core.lanes import LANES, aligned_zeros
from nrm_kernels.topics.records import Block, Counts
from nrm_kernels.topics.static import ABREAST, Abreast, StaticCounts, count_static, new_scratch, sweep_static

_EXACT = 4096  # smoothing is a multiple of its inverse, so that single precision adds and removes tokens exactly


class Texts(NamedTuple):
    """Documents with their tokens end to end. All are int32."""

    word: np.ndarray
    length: np.ndarray
    epoch: np.ndarray

    def tokens_of(self, rows: np.ndarray) -> np.ndarray:
        length = self.length[rows]
        return np.arange(length.sum()) + np.repeat(self.length.cumsum()[rows] - length.cumsum(), length)

    def take(self, rows: np.ndarray) -> "Texts":
        return Texts(self.word[self.tokens_of(rows)], self.length[rows], self.epoch[rows])


class StaticTopics:
    """`topic` has each token's, in the order of `texts`. One with the number `n_topics` has none yet."""

    by_word: np.ndarray  # tokens (word, topic)
    counts: Counts  # a document has one table for each of its topics

    def __init__(self, texts: Texts, n_words: int, n_epochs: int, rng: np.random.Generator) -> None:
        self.texts, self.rng, self._shape = texts, rng, (n_words, n_epochs)
        self._abreast, self._place = _lay_abreast(texts, rng)

    def assign(self, topic: np.ndarray, n_topics: int) -> None:
        self.topic, self.n_topics = topic.astype(np.uint16, copy=False), n_topics
        self._by_word = np.zeros((self._shape[0], n_topics + 1), np.float32)
        tokens, tables = np.zeros((2, self._shape[1], n_topics + 1), np.int64)
        count_static(*self.texts, self.topic, self._by_word, tokens, tables)
        self.by_word, self.counts = self._by_word[:, :-1], Counts(tokens[:, :-1], tables[:, :-1], np.zeros(0))
        self._sizes = tokens.sum(axis=0)

    @property
    def sizes(self) -> np.ndarray:
        return self._sizes[:-1]

    def sparse_by_word(self) -> sparse.csr_array:
        word, topic = np.divmod(np.flatnonzero(self.by_word > 0), self.n_topics)
        offsets = np.append(0, np.bincount(word, minlength=len(self.by_word)).cumsum())
        return sparse.csr_array((self.by_word[word, topic].astype(float), topic, offsets), self.by_word.shape)

    def keep(self, is_kept: np.ndarray, heir: np.ndarray | None = None) -> None:
        """Keep some topics, in their order. The others' tokens go to their `heir` if that is kept, or else to none."""
        if is_kept.all():
            return
        number = np.where(is_kept, is_kept.cumsum() - 1, is_kept.sum())
        number = np.append(number if heir is None else number[heir], is_kept.sum())
        self.assign(number.astype(np.uint16)[self.topic], int(is_kept.sum()))

    def sweep(self, sweeps: int, smoothing: np.ndarray, own: dict[int, np.ndarray], prior: np.ndarray) -> None:
        """`smoothing` is β by word, but for the topics that have their `own`. `prior` is α (epoch, topic)."""
        n_topics = self.n_topics
        width = -(-(n_topics + bool(self._sizes[-1])) // LANES) * LANES
        by_word, total, document_prior = (aligned_zeros(rows, width) for rows in (len(self.by_word), 1, len(prior)))
        total[:] = np.inf
        for topics, weights in (slice(n_topics), smoothing), *((slice(k, k + 1), each) for k, each in own.items()):
            rounded = (np.ceil(weights * _EXACT) / _EXACT).astype(np.float32)
            np.add(self.by_word[:, topics], rounded[:, np.newaxis], out=by_word[:, topics])
            total[0, topics] = self.sizes[topics] + np.ceil(rounded.sum(dtype=float))
        document_prior[:, :n_topics] = prior
        counts = StaticCounts(by_word.ravel(), total.ravel(), document_prior.ravel())
        scratch = new_scratch(width)
        drawn = np.empty_like(self.topic)
        drawn[self._place] = self.topic
        for key in self.rng.integers(1 << 64, size=sweeps, dtype=np.uint64):
            sweep_static(key, self._abreast, drawn, counts, scratch)
        self.assign(drawn[self._place], n_topics)

    @cached_property
    def document(self) -> np.ndarray:
        """Each token's."""
        return np.repeat(np.arange(len(self.texts.length), dtype=np.int32), self.texts.length)

    @cached_property
    def block(self) -> tuple[Block, np.ndarray]:
        """The documents with their tokens sorted by word alone, and that order."""
        order, uses = np.argsort(self.texts.word, kind="stable"), np.bincount(self.texts.word)
        words, (_, length, epoch) = np.flatnonzero(uses).astype(np.int32), self.texts
        runs = words, np.zeros(len(words), np.int16), uses[words].cumsum(dtype=np.int32)
        return Block(self.document[order].astype(np.uint16), *runs, length, epoch.astype(np.int16)), order


def _lay_abreast(texts: Texts, rng: np.random.Generator) -> tuple[Abreast, np.ndarray]:
    """Documents of like length share a batch, and batches come in random order. Also gives each token's place."""
    n_batches = -(-len(texts.length) // ABREAST)
    rank = np.empty(len(texts.length), np.int64)
    rank[np.lexsort((rng.random(len(rank)), -texts.length))] = np.arange(len(rank))
    slot = rng.permutation(n_batches)[rank // ABREAST] * ABREAST + rank % ABREAST
    length, prior_row = np.zeros((2, n_batches * ABREAST), np.int32)
    length[slot], prior_row[slot] = texts.length, texts.epoch
    steps = length[::ABREAST]
    first_step = (steps.cumsum() - steps)[slot // ABREAST]
    step = np.arange(len(texts.word)) + np.repeat(first_step - texts.length.cumsum() + texts.length, texts.length)
    step_size = np.bincount(step).astype(np.int32)
    place = ((step_size.cumsum() - step_size)[step] + np.repeat(slot % ABREAST, texts.length)).astype(np.int32)
    word = np.zeros(len(texts.word) + 2 * ABREAST, np.int32)  # the kernel looks ahead
    word[place] = texts.word
    return Abreast(word, step_size, steps.cumsum(dtype=np.int32), prior_row), place
