"""Warm-up's edits of a chain: splits, merges and private words. Rough values do, as the measures are redrawn."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dnrm.engine.graph import Ref
from dnrm.engine.sampler import ChainState
from dnrm.process.marked import Groups
from dnrm.topics.search.profile import token_tables
from dnrm.topics.state import Partition, Shard, Topics, Wordings, Words
from dnrm.topics.sweep.counting import add_arrays
from dnrm.topics.sweep.graph import Step, add_measures
from dnrm.topics.sweep.shards import SPARE_JUMP, AtomTable, concatenate, occupied_atoms, rough_shard
from dnrm.topics.sweep.words import private_processes
from nrm_kernels.topics.blocks import token_words
from nrm_kernels.topics.records import Seats

_LEAST_TOKENS = 3  # of a private word
_LEAST_EXCESS = 2.0  # in standard deviations


class Edit(NamedTuple):
    topics: Topics
    words: Words
    destination: np.ndarray  # for each old topic, where its leaving tables go; the topic itself if none leave
    is_merge: bool


def merged(topics: Topics, words: Words, pairs: np.ndarray) -> Edit:
    """Each topic `pairs[:, 0]` absorbs `pairs[:, 1]`, which is left empty."""
    kept, absorbed = pairs.T

    def combined(values: np.ndarray, how: np.ufunc) -> np.ndarray:
        values = values.copy()
        values[kept] = how(values[kept], values[absorbed])
        return values

    destination = np.arange(len(topics.id), dtype=np.uint16)
    destination[absorbed] = kept
    topics = topics._replace(
        birth=combined(topics.birth, np.minimum),
        death=combined(topics.death, np.maximum),
        jump=combined(topics.jump, np.add),
    )
    return Edit(topics, _rough(words, combined(words.total, np.maximum)), destination, is_merge=True)


def split(topics: Topics, words: Words, chosen: np.ndarray) -> Edit:
    """Append a twin of each chosen topic."""
    own = np.arange(len(topics.id), dtype=np.uint16)
    source, twin, jump = np.concatenate([own, chosen]), own.copy(), topics.jump.copy()
    twin[chosen], jump[chosen] = len(own) + np.arange(len(chosen)), jump[chosen] / 2
    columns = {name: getattr(topics, name)[source] for name in ("id", "birth", "death", "allowed")}
    topics = topics._replace(share=topics.share[:, source], jump=jump[source], **columns)
    topics.id[len(own) :] = -1
    return Edit(topics, _rough(words, words.total[source]), twin, is_merge=False)


def _rough(words: Words, total: np.ndarray) -> Words:
    return words._replace(total=total, floor=np.full(len(total), np.inf))


def add_edit(step: Step, chain: ChainState, edit: Ref, leaving: list[Ref] | None = None) -> ChainState:
    """Move the tables that are `leaving`, by default all, to their topics' destinations."""
    graph, seats = step.graph, chain.local["seats"]
    (topics,), (words,) = graph.unzip(2, [edit])
    seats = graph.map(move_tables, edit, over=[seats, leaving])
    atoms = graph.map(copy_atoms, edit, over=[chain.sharded["atoms"]])
    shared, sharded = chain.shared | {"topics": topics, "words": words}, {"atoms": atoms}
    if step.settings.groups:
        shared["groups"] = graph.add(edit_groups, edit, shared["groups"])
    if step.settings.content:
        own, shared["wordings"] = graph.add_split(2, edit_wordings, edit, shared["wordings"])
        sharded["private_atoms"] = graph.map(copy_atoms, own, over=[chain.sharded["private_atoms"]])
    return add_measures(step, ChainState(shared, chain.local | {"seats": seats}, sharded))


def _origins(edit: Edit) -> np.ndarray:
    """Which old topic each one is after the edit."""
    origin, parents = np.arange(len(edit.topics.id)), np.flatnonzero(edit.destination >= len(edit.destination))
    origin[edit.destination[parents]] = parents
    return origin


def edit_groups(edit: Edit, old: Groups) -> Groups:
    """A twin has its topic's marks, and a merged topic the coins of both."""
    groups, moved = old.take(_origins(edit)), np.flatnonzero(edit.destination != np.arange(len(edit.destination)))
    groups.coins[:, edit.destination[moved]] |= old.coins[:, moved]
    return groups


def edit_wordings(edit: Edit, old: Wordings) -> tuple[Edit, Wordings]:
    """The same edit of the private processes."""
    n_levels = len(old.words.total) // len(edit.destination)
    words = _rough(old.words, old.words.total[private_processes(_origins(edit), n_levels)])
    return edit._replace(words=words, destination=private_processes(edit.destination, n_levels)), old._replace(
        words=words
    )


def move_tables(edit: Edit, seats: dict[int, Seats], leaving: dict[int, np.ndarray] | None) -> dict[int, Seats]:
    moved = dict(seats)
    for number in seats if leaving is None else leaving:
        topic = seats[number].topic
        goes = True if leaving is None else leaving[number]
        moved[number] = seats[number]._replace(topic=np.where(goes, edit.destination[topic], topic))
    return moved


def copy_atoms(edit: Edit, shards: dict[int, Shard]) -> dict[int, Shard]:
    """Give each destination its source's occupied atoms. In a merge they serve only where it has none of its own."""
    copied = {}
    for number, shard in shards.items():
        atoms = occupied_atoms(shard)
        copies = atoms.take(edit.destination[atoms.topic] != atoms.topic)
        jump = np.full_like(copies.jump, SPARE_JUMP) if edit.is_merge else copies.jump
        copies = copies._replace(topic=edit.destination[copies.topic], jump=jump)
        copied[number] = rough_shard(concatenate([atoms, copies]), edit.words.of_shard(number))
    return copied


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
