"""The state before the first sweep: the search's topics as measures, and the tokens seated under them.

All tokens begin on one staging topic that has an atom for each word. It is starved, so they leave it one by one.
"""

import math
from collections.abc import Callable

import numpy as np

from dnrm.engine.graph import Ref
from dnrm.engine.sampler import ChainState
from dnrm.engine.streams import Streams
from dnrm.process.marked import Grouping, Groups
from dnrm.process.update import FIXED, ProcessSettings
from dnrm.process.weights import Weights
from dnrm.topics.search.annealing import FoundTopics, Search, find_topics, sample_texts
from dnrm.topics.search.merges import mark_stray_ends
from dnrm.topics.search.profile import Goal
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
from dnrm.topics.sweep.keywords import seat_anchors
from dnrm.topics.sweep.shards import AtomTable, cut_words, rough_shards
from nrm_kernels.process.records import Parameters
from nrm_kernels.topics.records import Block, Seats

_STRAY_TOKENS = 1.0  # of each word in each topic are put down to the search's smoothing, and start no atom
# Lasting words dilute the measured turnover: long chains on real text end with about this many times as much.
_LOOSER, _LEAST_SURVIVAL, _LOOSE_DISCOUNT = 9.0, 0.7, 0.5
_LEAST_TURNOVER = 0.02  # over all epochs
_FIRST_REST = 1e-3  # of a cell's weight, on the topics that are not listed

AddSearch = Callable[[Step, list[Ref]], Ref]  # from each partition's `Sample` to the `FoundTopics`


def add_first_search(search: Search, step: Step, samples: list[Ref]) -> Ref:
    return step.graph.add(find_topics, step.streams, step.settings, search, *samples)


def add_start(step: Step, goal: Goal, add_search: AddSearch) -> ChainState:
    """The records of groups are drawn at once, so rough values do."""
    graph, streams, settings, data = step.graph, step.streams, step.settings, step.data
    found = add_search(step, graph.map(sample_texts, streams, settings, over=[data]))
    word_counts = graph.reduce(add_arrays, graph.map(count_words, settings.n_words, over=[data]))
    topics, words, shards = graph.add_split(3, first_measures, streams, settings, goal, found, word_counts)
    shared, sharded = {"topics": topics, "words": words}, {"atoms": graph.scatter(shards)}
    local = {"seats": graph.map(stage, topics, over=[data]), "sums": graph.map(empty_sums, over=[data])}
    if settings.n_landmarks:
        local["word_sums"] = graph.map(empty_sums, over=[data])
    if settings.groups:
        shared["groups"] = graph.add(first_groups, settings.groups, topics)
    if settings.content:
        shared["wordings"], private = graph.add_split(2, first_wordings, settings, words)
        local["parts"], sharded["private_atoms"] = graph.map(all_shared, over=[data]), graph.scatter(private)
    staged = ChainState(shared, local, sharded)
    return add_measures(step, add_seating(step._replace(constraints=Constraints(confine=True)), staged))


def count_words(n_words: int, data: Partition) -> np.ndarray:
    counts = (np.bincount(b.run_word, np.diff(b.run_stop, prepend=0), n_words) for b in data.blocks.values())
    return add_arrays(*counts).astype(np.int64)


def staged_seats(topic: int, block: Block) -> Seats:
    """Each document's tokens at one table."""
    offsets = np.arange(len(block.length) + 1, dtype=np.int32)
    return Seats(np.zeros_like(block.document), offsets, np.full(len(block.length), topic, np.uint16), block.length)


def stage(topics: Topics, data: Partition) -> dict[int, Seats]:
    topic = len(topics.id) - 1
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


def first_measures(
    streams: Streams, settings: TopicSettings, goal: Goal, found: FoundTopics, word_counts: np.ndarray
) -> tuple[Topics, Words, list[Shard]]:
    """The topics that were found, and after them the staging topic."""
    n_epochs, n_topics = found.shares.shape
    stray = np.minimum(_STRAY_TOKENS, found.by_word.max(axis=1, keepdims=True) / 2)
    counts = np.column_stack([np.maximum(found.by_word - stray, 0.0), word_counts + 1.0])
    unseen = np.flatnonzero(~counts[:, :-1].any(axis=1))
    counts[unseen, streams.generator("start").integers(n_topics, size=len(unseen))] = _STRAY_TOKENS / 2
    if settings.keywords:  # an anchor needs an atom
        counts[settings.keywords.word, settings.keywords.topic] += 1.0
    word, topic = np.nonzero(counts)
    jump, topic = counts[word, topic], topic.astype(np.uint16)
    start, cuts = loosened(settings.word_process, found.turnover, n_epochs), cut_words(word_counts, settings.n_shards)
    jump *= start.concentration / np.bincount(topic, jump)[topic]
    atoms = AtomTable(word, topic, np.zeros_like(topic), np.full_like(topic, n_epochs - 1), jump)
    total, background = np.full((n_topics + 1, n_epochs), start.concentration), np.bincount(word) / len(word)
    words = Words(start, total, np.full(n_topics + 1, np.inf), background, cuts)
    topics = _first_topics(settings, found)
    return mark_stray_ends(goal, topics, found.counts), words, rough_shards(atoms, cuts)


def loosened(process: ProcessSettings, turnover: float, n_epochs: int) -> Parameters:
    """The words' first parameters. They err towards many atoms, which are slower to arise than to go."""
    survival = max(math.exp(-max(_LOOSER * turnover, _LEAST_TURNOVER / n_epochs)), _LEAST_SURVIVAL)
    loose = {"survival": survival, "discount": _LOOSE_DISCOUNT}
    return process.start._replace(**{name: to for name, to in loose.items() if getattr(process.prior, name) != FIXED})


def _first_topics(settings: TopicSettings, found: FoundTopics) -> Topics:
    n_topics, share = found.shares.shape[1], np.column_stack([found.shares, found.shares.min(axis=1)])
    start, level = settings.topic_process.start, settings.document_level
    n_epochs, size = settings.n_epochs, n_topics + 1
    n_latent = int(settings.length_counts.sum()) if settings.document_prior == "ngg" else 0
    return Topics(
        parameters=start,
        epoch_concentration=settings.epoch_level.concentration,
        documents=DocumentLevel(level.concentration, level.discount, np.zeros(n_latent)),
        id=np.pad(found.ids, (0, size - len(found.ids)), constant_values=-1),
        next_id=found.next_id,
        birth=np.zeros(size, np.int16),
        death=np.full(size, n_epochs - 1, np.int16),
        jump=start.concentration * share.mean(axis=0),
        floor=0.0,
        latent=np.zeros(n_epochs),
        total=np.full(n_epochs, start.concentration),
        share=share,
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
    start = words.parameters._replace(concentration=settings.content.process.start.concentration)
    own = words._replace(parameters=start, total=total, floor=np.full(len(total), np.inf))
    return Wordings(own, np.zeros(0)), rough_shards(AtomTable(*np.zeros((5, 0), np.int64)), words.cuts)


def all_shared(data: Partition) -> dict[int, TokenParts]:
    return {number: TokenParts(np.zeros(len(block.document), np.uint8)) for number, block in data.blocks.items()}
