"""The state of a Markov chain."""

from typing import NamedTuple

from dnrm.engine.graph import Ref


class ChainState(NamedTuple):
    """One Markov chain between sweeps. Every value is a NamedTuple of arrays, numbers or such tuples."""

    shared: dict[str, Ref]
    local: dict[str, list[Ref]]  # per partition, a dict from block number to that block's record
    # per part of the shards, a dict from shard number to that shard's record
    sharded: dict[str, list[Ref]] = {}  # noqa: RUF012
