"""The records of groups before an update's first sweep. New levels and candidate topics start as at a first fit."""

import numpy as np

from dnrm.engine.checkpoints import read_record
from dnrm.engine.graph import Graph, Ref
from dnrm.engine.state import ChainState
from dnrm.process.marked import Grouping, Groups
from dnrm.process.weights import Weights
from dnrm.store.store import Store
from dnrm.topics.blocks import NO_USES, Uses, is_returning
from dnrm.topics.state import Partition, Settings, Shard, Topics, Words
from dnrm.topics.sweep.groups.carrying import all_shared, first_groups
from dnrm.topics.sweep.groups.content import Parts, Wordings
from dnrm.topics.sweep.shards import Flat, concatenate, living_on, occupied_atoms, rough_shards


def add_continued_records(
    graph: Graph,
    settings: Settings,
    store: Store,
    folder: str,
    n_blocks: int,
    returning: dict[int, Uses],
    data: list[Ref],
    chain: ChainState,
) -> ChainState:
    """`folder` holds the chain of the generation before, which had `n_blocks` blocks without the tokens `returning`."""
    shared, local, sharded = dict(chain.shared), dict(chain.local), dict(chain.sharded)
    if settings.groups:
        old = graph.add_on_store(read_record, store, f"{folder}/groups", Groups)
        shared["groups"] = graph.add(extend_groups, settings.groups, shared["topics"], old)
    if settings.content:
        given = shared["topics"], shared["words"], graph.add_on_store(read_wordings, store, folder)
        shared["wordings"], shards = graph.add_split(2, extend_wordings, settings.content.n_levels, *given)
        sharded["private_atoms"] = graph.scatter(shards)
        local["parts"] = graph.map_on_store(read_parts, store, folder, n_blocks, returning, over=[data])
    return ChainState(shared, local, sharded)


def extend_groups(grouping: Grouping, topics: Topics, old: Groups) -> Groups:
    groups, (n_places, n_old), n_nodes = first_groups(grouping, topics), old.strength.shape, len(grouping.wiring.nodes)
    groups.source[:n_old], groups.coins[:, :n_old] = old.source, old.coins
    for column, (start, stop) in enumerate(zip(old.offsets, old.offsets[1:], strict=False)):
        groups.weights.level[grouping.layout.levels(column)][: stop - start, :n_old] = old.weights.level[start:stop]
    # Half the last epoch's strengths and half the chain's, so that a topic that had a quiet epoch can come back.
    is_alive = np.repeat(topics.share > 0, n_nodes, axis=0)
    masses = is_alive * np.tile(
        grouping.wiring.paths(groups.source, groups.coins) * topics.jump, (len(topics.total), 1)
    )
    place = np.arange(len(masses))
    place = np.where(place < n_places, place, n_places - n_nodes + place % n_nodes)
    strength = masses / old.total[place, np.newaxis]
    strength[:, :n_old] += old.strength[place] * is_alive[:, :n_old]
    weights = Weights(groups.weights.level, old.weights.concentration)
    return groups._replace(strength=strength / 2, total=old.total[place], weights=weights, rates=old.rates)


def read_wordings(store: Store, folder: str) -> tuple[Wordings, Flat]:
    wordings = read_record(store, f"{folder}/wordings", Wordings)
    shards = (read_record(store, f"{folder}/private_atoms-{n}", Shard) for n in range(len(wordings.words.cuts) - 1))
    return wordings, concatenate([occupied_atoms(shard) for shard in shards])


def extend_wordings(
    n_levels: int, topics: Topics, words: Words, past: tuple[Wordings, Flat]
) -> tuple[Wordings, list[Shard]]:
    (old, atoms), (_, old_levels, old_epochs) = past, past[0].tokens.shape
    topic, level = np.divmod(atoms.topic.astype(np.int64), old_levels)
    atoms = living_on(atoms._replace(topic=topic), topics, old_epochs - 1)._replace(topic=topic * n_levels + level)
    total: np.ndarray = old.words.total.reshape(-1, old_levels, old_epochs)
    total = np.pad(total, ((0, 0), (0, 0), (0, len(topics.total) - old_epochs)), "edge")
    total = np.pad(total, ((0, len(topics.id) - len(total)), (0, n_levels - old_levels), (0, 0))).reshape(
        -1, len(topics.total)
    )
    own = words._replace(parameters=old.words.parameters, total=total, floor=np.full(len(total), np.inf))
    return Wordings(own, old.tokens), rough_shards(atoms, words.cuts)


def read_parts(
    store: Store, folder: str, n_blocks: int, returning: dict[int, Uses], data: Partition
) -> dict[int, Parts]:
    parts = all_shared(data)
    for number in (number for number in data.blocks if number < n_blocks):
        is_old = ~is_returning(data.blocks[number], returning.get(number, NO_USES))
        old = read_record(store, f"{folder}/parts-{number}", Parts)
        with store.reading("the earlier checkpoint"):
            if len(old.is_private) != is_old.sum():
                raise ValueError("its tokens' parts do not fit the corpus")
        parts[number].is_private[is_old] = old.is_private
    return parts
