"""The state before the first sweep.

All tokens begin on one staging topic that has an atom for each word. It is then starved, so a single
pass seats the tokens one by one on topics whose words were scattered at random.
"""

import numpy as np

from dnrm.engine.state import ChainState
from dnrm.engine.streams import Streams
from dnrm.topics.state import Constraints, Documents, Partition, Settings, Shard, ShareSums, Topics, Words
from dnrm.topics.sweep.graph import Step, add_measures, add_seating
from dnrm.topics.sweep.groups.carrying import add_first_records
from dnrm.topics.sweep.groups.keywords import count_keyword_topics, first_atoms
from dnrm.topics.sweep.shards import Flat, concatenate, cut_words, rough_shards
from nrm_kernels.topics.records import Block, Seats

_SPREAD = 0.6  # a word of n tokens starts in n ** _SPREAD topics


def add_start(step: Step, n_topics: int) -> ChainState:
    graph, settings, data = step.graph, step.settings, step.data
    word_counts = graph.reduce(add_arrays, graph.map(count_words, settings.n_words, over=[data]))
    topics, words, shards = graph.add_split(3, scatter_topics, step.streams, settings, n_topics, word_counts)
    local = {"seats": graph.map(stage, n_topics, over=[data]), "sums": graph.map(empty_sums, over=[data])}
    staged = ChainState({"topics": topics, "words": words}, local, {"atoms": graph.scatter(shards)})
    staged = add_first_records(graph, settings, data, staged)
    return add_measures(step, add_seating(step._replace(constraints=Constraints(even=True, confine=True)), staged))


def add_arrays(*arrays: np.ndarray) -> np.ndarray:
    return sum(arrays[1:], arrays[0])


def count_words(n_words: int, data: Partition) -> np.ndarray:
    counts = (np.bincount(b.run_word, np.diff(b.run_stop, prepend=0), n_words) for b in data.blocks.values())
    return add_arrays(*counts).astype(np.int64)


def staged_seats(topic: int, block: Block) -> Seats:
    """Each document's tokens at one table."""
    offsets = np.arange(len(block.length) + 1, dtype=np.int32)
    return Seats(np.zeros_like(block.document), offsets, np.full(len(block.length), topic, np.uint16), block.length)


def stage(topic: int, data: Partition) -> dict[int, Seats]:
    return {number: staged_seats(topic, block) for number, block in data.blocks.items()}


def empty_sums(data: Partition) -> dict[int, ShareSums]:
    return {
        number: ShareSums(
            np.zeros(len(block.length) + 1, np.int32),
            np.zeros(0, np.int32),
            np.zeros(0, np.float32),
            np.zeros(len(block.length)),
        )
        for number, block in data.blocks.items()
    }


def scatter_topics(
    streams: Streams, settings: Settings, n_topics: int, word_counts: np.ndarray
) -> tuple[Topics, Words, list[Shard]]:
    """`n_topics` topics with random words and the staging topic."""
    rng, n_epochs = streams.generator("start"), settings.n_epochs
    spread = np.clip(np.ceil(word_counts**_SPREAD), 1, n_topics).astype(np.int64)
    offsets = np.concatenate([[0], np.cumsum(spread + 1)])
    word = np.repeat(np.arange(settings.n_words), spread + 1)
    rank = np.arange(len(word)) - offsets[word]
    # Each of a word's atoms falls in its own stretch of the topics, which keeps them distinct.
    low, high = rank * n_topics // spread[word], (rank + 1) * n_topics // spread[word]
    topic = np.minimum(low + (rng.random(len(word)) * (high - low)).astype(np.int64), n_topics).astype(np.uint16)
    jump = rng.gamma(4.0, 1.0, len(word)) * (word_counts[word] + 1) / spread[word]
    start, cuts = settings.word_process.start, cut_words(word_counts, settings.n_shards)
    jump *= start.concentration / np.bincount(topic, jump)[topic]
    atoms = Flat(word, topic, np.zeros_like(topic), np.full_like(topic, n_epochs - 1), jump)
    atoms = concatenate([atoms, *first_atoms(settings, start.concentration)])
    total, background = np.full((n_topics + 1, n_epochs), start.concentration), (spread + 1) / len(word)
    words = Words(start, total, np.full(n_topics + 1, np.inf), background, cuts)
    return _even_topics(settings, n_topics), words, rough_shards(atoms, cuts)


def _even_topics(settings: Settings, n_topics: int) -> Topics:
    start, level, n_epochs, size = (
        settings.topic_process.start,
        settings.document_level,
        settings.n_epochs,
        n_topics + 1,
    )
    n_latent = int(settings.length_counts.sum()) if settings.document_prior == "ngg" else 0
    return Topics(
        parameters=start,
        epoch_concentration=settings.epoch_level.concentration,
        documents=Documents(level.concentration, level.discount, np.zeros(n_latent)),
        id=np.where(np.arange(size) < count_keyword_topics(settings), np.arange(size), -1),
        next_id=count_keyword_topics(settings),
        birth=np.zeros(size, np.int16),
        death=np.full(size, n_epochs - 1, np.int16),
        jump=np.full(size, start.concentration / size),
        floor=0.0,
        latent=np.zeros(n_epochs),
        total=np.full(n_epochs, start.concentration),
        share=np.full((n_epochs, size), 1.0 / size),
        allowed=np.array([[0, n_epochs - 1]] * n_topics + [[0, -1]]),
    )
