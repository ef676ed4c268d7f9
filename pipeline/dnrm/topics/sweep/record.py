"""Turning a chain's state into a stored draw, and keeping the documents' running shares."""

import numpy as np
from scipy.special import xlogy

from dnrm.process.options import LASTING, SIZEABLE
from dnrm.store.draws import Draw
from dnrm.topics.state import Partition, Settings, Shard, ShareSums, Topics, Words
from dnrm.topics.sweep.packing import pack, unpack_jumps
from dnrm.topics.sweep.shards import Flat, concatenate, occupied_atoms
from dnrm.topics.sweep.tokens import opening_weights, per_table_weight, tables_per_document
from nrm_kernels.topics.means import add_rows
from nrm_kernels.topics.records import Counts, Seats

_DOCUMENT = 1 << 30  # shares of a document are added as integers, so that their order does not matter


def count_in_use(counts: Counts) -> int:
    return counts.tokens.shape[1]


def list_occupied(shards: dict[int, Shard]) -> list[tuple[Flat, np.ndarray]]:
    return [(occupied_atoms(shard), shard.tokens) for shard in shards.values()]


def count_documents(counts: Counts, data: Partition, seats: dict[int, Seats]) -> np.ndarray:
    """Documents by (epoch, topic), in units of 1 / `_DOCUMENT`. Each is divided among the topics as its tokens are."""
    documents = np.zeros(counts.tokens.shape, np.int64)
    for number, block in data.blocks.items():
        (_, offsets, topic, size), first = seats[number], block.epoch.min()
        own, tables = documents[first : block.epoch.max() + 1], np.diff(offsets)
        cell = np.repeat((block.epoch - first).astype(np.int64) * own.shape[1], tables) + topic * (size > 0)
        parts = np.bincount(cell, size * np.repeat(_DOCUMENT / block.length, tables), own.size)
        own += np.rint(parts).astype(np.int64).reshape(own.shape)
    return documents


def make_draw(
    settings: Settings,
    topics: Topics,
    words: Words,
    counts: Counts,
    documents: np.ndarray,
    *parts: list[tuple[Flat, np.ndarray]],
) -> Draw:
    """The occupied topics and, topic by topic, their occupied word atoms."""
    tokens, occupied = counts.tokens.T, slice(count_in_use(counts))
    shards, used = zip(*(shard for part in parts for shard in part), strict=True)
    atoms = concatenate(shards)
    order = np.argsort(atoms.topic, kind="stable")
    atoms, draws, total = atoms.take(order), np.concatenate(used)[order], words.total[occupied]
    fit = (draws * np.log(atoms.jump)).sum() - xlogy(tokens, total).sum()
    statistics = {
        "n_topics": len(tokens),
        "n_sizeable_topics": np.count_nonzero(tokens.sum(axis=1) >= SIZEABLE * settings.n_tokens),
        **topics.parameters._asdict(),
        **{f"word_{name}": value for name, value in words.parameters._asdict().items()},
        **({"epoch_concentration": topics.epoch_concentration} if settings.epoch_layer else {}),
        "document_concentration": topics.documents.concentration,
        "document_discount": topics.documents.discount,
        "latent_mass": topics.latent,
        "n_tables": counts.tables.sum(),
        "pinned_share": draws[atoms.jump <= words.floor[atoms.topic]].sum() / settings.n_tokens,
        "word_log_likelihood": fit,
    }
    columns = {name: getattr(topics, name)[occupied] for name in ("id", "jump", "birth", "death")}
    columns |= {"size": tokens.sum(axis=1), "share": topics.share.T[occupied], "n_atoms": np.bincount(atoms.topic)}
    columns |= {"epoch_size": tokens, "epoch_documents": (documents.T / _DOCUMENT).astype(np.float32)}
    unit = total.max(axis=1, keepdims=True)  # only ratios matter, and these suit single precision
    atoms, total = atoms._replace(jump=atoms.jump / np.repeat(unit, columns["n_atoms"])), total / unit
    stored = pack(atoms, draws, columns)
    # The totals follow the rounding of the jumps, so that a topic's words still sum to one.
    errors = _sums(atoms, unpack_jumps(stored, columns) - atoms.jump, total.shape)
    total = np.clip(total + errors, total / 2, total * 2)
    return {
        "draw": {name: np.asarray(value)[np.newaxis] for name, value in statistics.items()},
        "topic": columns | {"word_total": total.astype(np.float32)},
        "atom": stored,
    }


def _sums(atoms: Flat, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The sum (topic, epoch) of `values` over the living atoms."""
    row, size = atoms.topic * np.int64(shape[1] + 1), shape[0] * (shape[1] + 1)
    changes = np.bincount(row + atoms.birth, values, size) - np.bincount(row + atoms.death + 1, values, size)
    return changes.reshape(shape[0], -1).cumsum(axis=1)[:, :-1]


def add_document_shares(
    settings: Settings,
    topics: Topics,
    data: Partition,
    seats: dict[int, Seats],
    sums: dict[int, ShareSums],
) -> dict[int, ShareSums]:
    """Add each document's expected shares given its tables: (size − discount) for each, and the rest like its epoch."""
    ids, documents, n_ids = np.maximum(topics.id, 0).astype(np.int32), topics.documents, topics.next_id
    fresh = {}
    for number, block in data.blocks.items():
        (_, offsets, topic, size), n_tables = seats[number], tables_per_document(seats[number])
        opening = opening_weights(settings, documents, data.first_document[number], len(block.length))
        opening = opening + per_table_weight(settings, documents) * n_tables
        whole = block.length - documents.discount * n_tables + opening
        weight = np.maximum(size - documents.discount, 0.0) / np.repeat(whole, np.diff(offsets))
        old = sums[number]
        presence, passed = _count_presence(old, topics.id[topics.id >= 0])
        is_kept = ~np.isin(np.arange(n_ids), passed)
        earlier = old.offsets, old.topic.astype(np.int32), old.total
        starts, columns, total = add_rows(earlier, (offsets, ids[topic], weight), is_kept)
        columns = columns.astype(np.uint16 if n_ids < 1 << 16 else np.int32)  # which saves a quarter of their size
        fresh[number] = ShareSums(starts, columns, total, old.rest + opening / whole, old.n_draws + 1, presence)
    return fresh


def _count_presence(old: ShareSums, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add a draw, and list the topics that are gone and were too brief to be shown. Their sums would pile up."""
    ids, where = np.unique(np.concatenate([old.presence[0], present]), return_inverse=True)
    draws = np.bincount(where, np.concatenate([old.presence[1], np.ones(len(present))])).astype(np.int64)
    kept = np.isin(ids, present) | (draws >= min(LASTING * (old.n_draws + 1), draws.max()))
    return np.stack([ids[kept], draws[kept]]), ids[~kept]
