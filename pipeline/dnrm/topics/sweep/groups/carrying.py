"""The records of groups at a chain's start. The first update draws them, so rough values do."""

import numpy as np

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.state import ChainState
from dnrm.process.marked import Grouping, Groups
from dnrm.process.weights import Weights
from dnrm.topics.state import Partition, Settings, Shard, Topics, Words
from dnrm.topics.sweep.groups.content import Parts, Wordings
from dnrm.topics.sweep.groups.keywords import seat_anchors
from dnrm.topics.sweep.shards import Flat, rough_shards

ROUGH_REST = 1e-3


def add_first_records(graph: Graph, settings: Settings, data: list[Ref], chain: ChainState) -> ChainState:
    shared, local, sharded = dict(chain.shared), dict(chain.local), dict(chain.sharded)
    if settings.keywords:
        local["seats"] = graph.map(seat_anchors, over=[data, local["seats"]])
    if settings.groups:
        shared["groups"] = graph.add(first_groups, settings.groups, shared["topics"])
    if settings.content:
        shared["wordings"], shards = graph.add_split(2, first_wordings, settings, shared["words"])
        local["parts"], sharded["private_atoms"] = graph.map(all_shared, over=[data]), graph.scatter(shards)
    return ChainState(shared, local, sharded)


def first_groups(grouping: Grouping, topics: Topics) -> Groups:
    """Every topic has weights of one, and reaches as many nodes as it can."""
    wiring, layout, n_topics = grouping.wiring, grouping.layout, len(topics.id)
    weights = Weights(np.ones((layout.offsets[-1], n_topics)), np.full(len(layout.parent), grouping.concentration))
    source = np.full(n_topics, (wiring.mean_paths(wiring.rates) > 0).sum(axis=0).argmax())
    coins = np.repeat(wiring.rates[:, np.newaxis] > 0, n_topics, axis=1)
    strength, total = (np.repeat(each, len(wiring.nodes), axis=0) for each in (topics.share, topics.total))
    return Groups(
        strength,
        np.full(grouping.n_cells, ROUGH_REST),
        total,
        weights,
        layout.offsets,
        source,
        coins,
        wiring.rates,
        np.ones(n_topics),
    )


def first_wordings(settings: Settings, words: Words) -> tuple[Wordings, list[Shard]]:
    """No private atom yet."""
    assert settings.content is not None
    total = np.zeros((len(words.total) * settings.content.n_levels, settings.n_epochs))
    own = words._replace(parameters=settings.content.process.start, total=total, floor=np.full(len(total), np.inf))
    return Wordings(own, np.zeros(0)), rough_shards(Flat(*np.zeros((5, 0), np.int64)), words.cuts)


def all_shared(data: Partition) -> dict[int, Parts]:
    return {number: Parts(np.zeros(len(block.document), np.uint8)) for number, block in data.blocks.items()}
