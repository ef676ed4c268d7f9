"""The schedule of warm-up, whose moves need not be reversible."""

import numpy as np

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.sampler import Chain
from dnrm.engine.streams import Streams
from dnrm.topics.levels import occupied_topics
from dnrm.topics.model import TopicModel
from dnrm.topics.state import Settings, Steering, Tally, Topics


class Warmup:
    def __init__(self, model: TopicModel, settings: Settings, sweeps: int) -> None:
        self.settings, self.sweeps = settings, sweeps
        self.initial_topics = model.initial_topics or (20 if model.topics == "auto" else model.topics)

    def steering(self, sweep: int) -> Steering:
        return Steering(static=sweep < 0.5 * self.sweeps, even=sweep < 0.1 * self.sweeps)

    def after(self, graph: Graph, streams: Streams, data: list[Ref], chain: Chain) -> Chain:
        """The moves that follow sweep `streams.sweep`."""
        if streams.sweep == self.sweeps - 1:
            topics = graph.add(number_by_size, chain.shared["topics"], chain.shared["tally"])
            return chain._replace(shared=chain.shared | {"topics": topics})
        return chain


def number_by_size(topics: Topics, tally: Tally) -> Topics:
    """Give out the ids that users see, from 0 for the largest topic."""
    occupied = occupied_topics(tally.counts)
    ids = np.full(len(topics.id), -1)
    ids[occupied[np.argsort(-tally.counts.tokens.sum(axis=0)[occupied], kind="stable")]] = np.arange(len(occupied))
    return topics._replace(id=ids, next_id=len(occupied))
