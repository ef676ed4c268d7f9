"""The state before the first sweep.

All tokens begin on one staging topic that has an atom for each word. It is then starved, so a single
pass seats the tokens one by one on topics whose words were scattered at random.
"""

import numpy as np

from dnrm.engine.graph import Ref
from dnrm.engine.sampler import ChainState
from dnrm.engine.streams import Streams
from dnrm.process.marked import Grouping, Groups
from dnrm.process.weights import Weights
from dnrm.topics.state import (
    Constraints,
    DocumentLevel,
    Partition,
    Shard,
    ShareSums,
    TokenParts,
    Topics,
    TopicSettings,
    Wordings,
    Words,
)
from dnrm.topics.sweep.counting import add_arrays
from dnrm.topics.sweep.graph import Step, add_measures, add_seating
from dnrm.topics.sweep.keywords import count_keyword_topics, first_atoms, seat_anchors
from dnrm.topics.sweep.shards import AtomTable, concatenate, cut_words, rough_shards
from nrm_kernels.topics.records import Block, Seats

_SPREAD = 0.6  # a word of n tokens starts in n ** _SPREAD topics
_FIRST_REST = 1e-3  # of a cell's weight, on the topics that are not listed


def add_start(step: Step, n_topics: int) -> ChainState:
    graph, settings, data = step.graph, step.settings, step.data
    word_counts = graph.reduce(add_arrays, graph.map(count_words, settings.n_words, over=[data]))
    topics, words, shards = graph.add_split(3, scatter_topics, step.streams, settings, n_topics, word_counts)
    staged = add_first_state(step, topics, words, shards, graph.map(stage, n_topics, over=[data]))
    return add_measures(step, add_seating(step._replace(constraints=Constraints(even=True, confine=True)), staged))


def add_first_state(step: Step, topics: Ref, words: Ref, shards: Ref, seats: list[Ref]) -> ChainState:
    """Complete a chain from its measures and seats. The records of groups are drawn at once, so rough values do."""
    graph, settings, data = step.graph, step.settings, step.data
    shared, sharded = {"topics": topics, "words": words}, {"atoms": graph.scatter(shards)}
    local = {"seats": seats, "sums": graph.map(empty_sums, over=[data])}
    if settings.groups:
        shared["groups"] = graph.add(first_groups, settings.groups, topics)
    if settings.content:
        shared["wordings"], private = graph.add_split(2, first_wordings, settings, words)
        local["parts"], sharded["private_atoms"] = graph.map(all_shared, over=[data]), graph.scatter(private)
    return ChainState(shared, local, sharded)


def count_words(n_words: int, data: Partition) -> np.ndarray:
    counts = (np.bincount(b.run_word, np.diff(b.run_stop, prepend=0), n_words) for b in data.blocks.values())
    return add_arrays(*counts).astype(np.int64)


def staged_seats(topic: int, block: Block) -> Seats:
    """Each document's tokens at one table."""
    offsets = np.arange(len(block.length) + 1, dtype=np.int32)
    return Seats(np.zeros_like(block.document), offsets, np.full(len(block.length), topic, np.uint16), block.length)


def stage(topic: int, data: Partition) -> dict[int, Seats]:
    return seat_anchors(data, {number: staged_seats(topic, block) for number, block in data.blocks.items()})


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
    streams: Streams, settings: TopicSettings, n_topics: int, word_counts: np.ndarray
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
    atoms = AtomTable(word, topic, np.zeros_like(topic), np.full_like(topic, n_epochs - 1), jump)
    atoms = concatenate([atoms, *first_atoms(settings, start.concentration)])
    total, background = np.full((n_topics + 1, n_epochs), start.concentration), (spread + 1) / len(word)
    words = Words(start, total, np.full(n_topics + 1, np.inf), background, cuts)
    return _even_topics(settings, n_topics), words, rough_shards(atoms, cuts)


def _even_topics(settings: TopicSettings, n_topics: int) -> Topics:
    start, level = settings.topic_process.start, settings.document_level
    n_epochs, size = settings.n_epochs, n_topics + 1
    n_latent = int(settings.length_counts.sum()) if settings.document_prior == "ngg" else 0
    return Topics(
        parameters=start,
        epoch_concentration=settings.epoch_level.concentration,
        documents=DocumentLevel(level.concentration, level.discount, np.zeros(n_latent)),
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


def first_groups(grouping: Grouping, topics: Topics) -> Groups:
    """Every topic has weights of one, and reaches as many nodes as it can."""
    wiring, layout, n_topics = grouping.wiring, grouping.layout, len(topics.id)
    weights = Weights(np.ones((layout.offsets[-1], n_topics)), np.full(len(layout.parent), grouping.concentration))
    source = np.full(n_topics, (wiring.mean_paths(wiring.rates) > 0).sum(axis=0).argmax())
    coins = np.repeat(wiring.rates[:, np.newaxis] > 0, n_topics, axis=1)
    strength, total = (np.repeat(each, len(wiring.nodes), axis=0) for each in (topics.share, topics.total))
    rest = np.full(grouping.n_cells, _FIRST_REST)
    return Groups(strength, rest, total, weights, layout.offsets, source, coins, wiring.rates, np.ones(n_topics))


def first_wordings(settings: TopicSettings, words: Words) -> tuple[Wordings, list[Shard]]:
    """No private atom yet."""
    assert settings.content is not None
    total = np.zeros((len(words.total) * settings.content.n_levels, settings.n_epochs))
    own = words._replace(parameters=settings.content.process.start, total=total, floor=np.full(len(total), np.inf))
    return Wordings(own, np.zeros(0)), rough_shards(AtomTable(*np.zeros((5, 0), np.int64)), words.cuts)


def all_shared(data: Partition) -> dict[int, TokenParts]:
    return {number: TokenParts(np.zeros(len(block.document), np.uint8)) for number, block in data.blocks.items()}
