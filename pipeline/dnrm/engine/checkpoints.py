"""Saving and restoring chains. Each block has its own file, so any number of workers can read them."""

import uuid
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.sampler import ChainState
from dnrm.engine.schema import Record, Schema, from_arrays, to_arrays
from dnrm.store.layout import CHECKPOINTS
from dnrm.store.manifest import Generation
from dnrm.store.store import Store, read_arrays, write_arrays


def with_new_checkpoint(store: Store, schema: Schema, generation: Generation) -> Generation:
    """The generation, pointing to fresh folders that `save_chain` will fill."""
    checkpoint = f"{generation.number}/{generation.sweeps}-{uuid.uuid4().hex[:8]}"
    sums = store.place_for_sums(checkpoint) if schema.sums else ""
    return replace(generation, checkpoint=checkpoint, sums=sums)


def save_chain(
    graph: Graph, store: Store, schema: Schema, generation: Generation, number: int, chain: ChainState
) -> list[Ref]:
    """Add the tasks that write one chain."""
    writes = [
        graph.add_on_store(_write, store, _path(schema, generation, number, name), record, chain.shared[name])
        for name, record in schema.shared.items()
    ]
    for name, record in {**schema.local, **schema.sharded}.items():
        path, parts = _path(schema, generation, number, name), (chain.local | chain.sharded)[name]
        writes += graph.map_on_store(_write_blocks, store, path, record, over=[parts])
    return writes


def restore_chain(
    graph: Graph, store: Store, schema: Schema, generation: Generation, number: int, n_shards: int
) -> ChainState:
    """Add the tasks that read one chain."""
    path = partial(_path, schema, generation, number)

    def read(records: Mapping[str, Record], ranges: list[range]) -> dict[str, list[Ref]]:
        return {
            name: graph.map_on_store(_read_blocks, store, path(name), record.kind, over=[ranges])
            for name, record in records.items()
        }

    return ChainState(
        {name: graph.add_on_store(_read, store, path(name), record.kind) for name, record in schema.shared.items()},
        read(schema.local, graph.placement.partitions),
        read(schema.sharded, graph.placement.deal(n_shards)) if schema.sharded else {},
    )


def read_record(store: Store, name: str, kind: type) -> Any:
    """One file, named like `f"{generation.checkpoint}/{chain}/seats-{block}"`.

    An update reads the generation before with this.
    """
    return _read(store, f"{CHECKPOINTS}/{name}", kind)


def _path(schema: Schema, generation: Generation, chain: int, name: str) -> str:
    folder = generation.sums if name in schema.sums else f"{CHECKPOINTS}/{generation.checkpoint}"
    return f"{folder}/{chain}/{name}"


def _write(store: Store, path: str, record: Record, value: Any) -> None:
    arrays = to_arrays(value)
    if differing := arrays.keys() ^ set(record.fields.split()):
        raise TypeError(
            f"{record.kind.__name__} and the checkpoint's schema differ in {', '.join(sorted(differing))}. "
            "Declare the fields in the model's checkpoint.py, and add a step to store/upgrade/ for existing stores."
        )
    write_arrays(store, path, arrays)


def _read(store: Store, path: str, kind: type) -> Any:
    arrays = read_arrays(store, path)
    with store.reading(f"{path}.npz"):
        return from_arrays(kind, arrays)


def _write_blocks(store: Store, path: str, record: Record, values: dict[int, Any]) -> None:
    for block, value in values.items():
        _write(store, f"{path}-{block}", record, value)


def _read_blocks(store: Store, path: str, kind: type, blocks: range) -> dict[int, Any]:
    return {block: _read(store, f"{path}-{block}", kind) for block in blocks}
