"""Warm-up's proposals of private words. Rough values do, as the measures are redrawn."""

import numpy as np
from scipy import sparse

from dnrm.engine.sampler import ChainState
from dnrm.topics.state import Partition, Shard, Topics, Wordings, Words
from dnrm.topics.sweep.counting import add_arrays
from dnrm.topics.sweep.graph import Step
from dnrm.topics.sweep.shards import AtomTable, concatenate, occupied_atoms, rough_shard
from nrm_kernels.topics.blocks import token_words
from nrm_kernels.topics.records import Block, Seats

_LEAST_TOKENS = 3  # of a private word
_LEAST_EXCESS = 2.0  # in standard deviations


def add_private_words(step: Step, chain: ChainState) -> ChainState:
    """Start each level's private words where the counts point to them.

    Sweeps find such a word only when an empty atom happens to land on it, which takes hundreds of them. They remove a
    needless atom much sooner.
    """
    graph, settings, (topics, words) = step.graph, step.settings, (chain.shared[name] for name in ("topics", "words"))
    if settings.content is None:
        return chain
    n_levels = settings.content.n_levels
    parts = graph.map(count_wordings, n_levels, words, over=[step.data, chain.local["seats"]])
    proposals = graph.add(propose_atoms, n_levels, topics, words, graph.reduce(add_arrays, parts))
    atoms = graph.map(with_proposals, words, proposals, over=[chain.sharded["private_atoms"]])
    shared = chain.shared | {"wordings": graph.add(unpinned, chain.shared["wordings"])}
    return chain._replace(shared=shared, sharded=chain.sharded | {"private_atoms": atoms})


def token_tables(block: Block, seats: Seats) -> np.ndarray:
    """Each token's table, numbered through the block."""
    return seats.offsets[block.document] + seats.table


def count_wordings(n_levels: int, words: Words, data: Partition, seats: dict[int, Seats]) -> sparse.csr_array:
    """Tokens by private process and word, whichever part they are in."""
    counts = sparse.csr_array((len(words.total) * n_levels, len(words.background)), dtype=np.int64)
    for number, block in data.blocks.items():
        cells, topic = data.grouped[number].cells, seats[number].topic[token_tables(block, seats[number])]
        process = topic.astype(np.int32) * n_levels + cells.document_wordings()[block.document]
        counts += sparse.csr_array((np.ones(len(process), np.int64), (process, token_words(block))), counts.shape)
    return counts


def propose_atoms(n_levels: int, topics: Topics, words: Words, counts: sparse.csr_array) -> AtomTable:
    """An atom for each word that a level uses more than the topic's other levels do, to make up the difference."""
    counts.sum_duplicates()
    (process, word), tokens, sizes = counts.tocoo().coords, counts.data, counts.sum(axis=1)
    topic = process // n_levels
    _, pair = np.unique(topic.astype(np.int64) * counts.shape[1] + word, return_inverse=True)
    in_topic, topic_size = np.bincount(pair, tokens)[pair], sizes.reshape(-1, n_levels).sum(axis=1)[topic]
    part = sizes[process] / topic_size
    excess = tokens - part * in_topic
    chosen = np.flatnonzero(
        (tokens >= _LEAST_TOKENS) & (excess > _LEAST_EXCESS * np.sqrt(in_topic * part * (1 - part)))
    )
    topic, chance = topic[chosen], excess[chosen] / (sizes[process[chosen]] * (1 - part[chosen]))
    return AtomTable(
        word[chosen], process[chosen], topics.birth[topic], topics.death[topic], chance * words.total.max(axis=1)[topic]
    )


def with_proposals(words: Words, proposals: AtomTable, shards: dict[int, Shard]) -> dict[int, Shard]:
    """The occupied atoms stay, and a word that has one gets no other."""
    fresh = {}
    for number, shard in shards.items():
        own = occupied_atoms(shard)
        is_new = ~np.isin(*((atoms.word.astype(np.int64) << 16) + atoms.topic for atoms in (proposals, own)))
        fresh[number] = shard._replace(
            listed=rough_shard(concatenate([own, proposals.take(is_new)]), words.of_shard(number)).listed
        )
    return fresh


def unpinned(wordings: Wordings) -> Wordings:
    return wordings._replace(words=wordings.words._replace(floor=np.full(len(wordings.words.floor), np.inf)))
