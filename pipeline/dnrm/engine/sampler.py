"""What the engine needs from a model."""

import itertools
from typing import NamedTuple, Protocol

import numpy as np

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.schema import Schema
from dnrm.engine.streams import Streams


class ChainState(NamedTuple):
    """One Markov chain between sweeps. Every value is a NamedTuple of arrays, numbers or such tuples."""

    shared: dict[str, Ref]
    local: dict[str, list[Ref]]  # per partition, a dict from block number to that block's record
    # per part of the shards, a dict from shard number to that shard's record
    sharded: dict[str, list[Ref]] = {}  # noqa: RUF012


class Sampler(Protocol):
    """A model bound to its data. It builds graphs and knows nothing of schedulers or checkpoints.

    The data are cut into blocks by a rule that ignores the workers; a partition is a range of blocks.
    """

    component: str  # "topic" or "cluster"
    block_sizes: np.ndarray  # the work in each block, for balance
    n_shards: int  # how many parts its sharded records have
    schema: Schema  # what a checkpoint holds

    def load(self, graph: Graph, blocks: range) -> Ref:
        """Read one partition of the data from the store."""

    def start(self, graph: Graph, streams: Streams, data: list[Ref]) -> ChainState:
        """The state before the first sweep."""

    def sweep(self, graph: Graph, streams: Streams, data: list[Ref], chain: ChainState) -> ChainState:
        """One sweep. From `streams.sweep` = warm-up onwards, every move is exact."""

    def record(self, graph: Graph, data: list[Ref], chain: ChainState, number: int) -> tuple[Ref, ChainState]:
        """The state as the chain's `Draw` of this number, and the chain with its running sums brought up to date."""

    def in_use(self, graph: Graph, chain: ChainState) -> Ref:
        """How many components hold data."""


def partition(block_sizes: np.ndarray, n_partitions: int) -> list[range]:
    """Cut the blocks into at most `n_partitions` consecutive ranges of about equal work."""
    middles = np.cumsum(block_sizes) - block_sizes / 2
    cuts = np.searchsorted(middles, np.linspace(0, block_sizes.sum(), n_partitions + 1)[1:-1])
    edges = np.unique([0, *cuts, len(block_sizes)]).tolist()
    return [range(start, stop) for start, stop in itertools.pairwise(edges)]
