"""Turning a chain's state into a stored draw, and keeping the documents' running shares.

With `content`, the atoms of both parts are stored together, and each level's private jumps are scaled by about its
share of the topic's tokens. So every result that ignores `content` sees the topic's words over all levels.
"""

from typing import Any

import numpy as np
from scipy.special import xlogy

from dnrm.process.marked import Grouping, Groups
from dnrm.process.options import LASTING, SIZEABLE
from dnrm.process.weights import log_weights
from dnrm.store.draws import Draw
from dnrm.topics.state import Partition, Shard, ShareSums, Topics, TopicSettings, Wordings, Words
from dnrm.topics.sweep.packing import pack, unpack_jumps
from dnrm.topics.sweep.shards import AtomTable, concatenate, pooled_atoms
from dnrm.topics.sweep.tokens import opening_weights, per_table_weight, tables_per_document
from nrm_kernels.topics.means import add_rows
from nrm_kernels.topics.records import Counts, Seats

_DOCUMENT = 1 << 30  # shares of a document are added as integers, so that their order does not matter
Listed = tuple[AtomTable, np.ndarray, np.ndarray]  # a shard's atoms, their tokens and their wordings


def count_in_use(counts: Counts) -> int:
    return counts.tokens.shape[1]


def list_occupied(n_levels: int, shards: dict[int, Shard], private: dict[int, Shard] | None) -> list[Listed]:
    return [pooled_atoms(n_levels, shard, private[number] if private else None) for number, shard in shards.items()]


def count_documents(counts: Counts, data: Partition, seats: dict[int, Seats]) -> np.ndarray:
    """Documents by (epoch, topic), in units of 1 / `_DOCUMENT`. Each is divided among the topics as its tokens are."""
    documents = np.zeros(counts.tokens.shape, np.int64)
    for number, block in data.blocks.items():
        (_, offsets, topic, size), first = seats[number], block.epoch.min()
        own, tables = documents[first : block.epoch.max() + 1], np.diff(offsets)
        cell = np.repeat((block.epoch - first).astype(np.int64) * own.shape[1], tables) + topic * (size > 0)
        parts = np.bincount(cell, size * np.repeat(_DOCUMENT / np.maximum(block.length, 1), tables), own.size)
        own += np.rint(parts).astype(np.int64).reshape(own.shape)
    return documents


def make_draw(
    settings: TopicSettings,
    topics: Topics,
    words: Words,
    groups: Groups | None,
    wordings: Wordings | None,
    counts: Counts,
    documents: np.ndarray,
    *listed: list[Listed],
) -> Draw:
    """The occupied topics and, topic by topic, their occupied word atoms."""
    shards, used, chosen = zip(*(shard for some in listed for shard in some), strict=True)
    atoms = concatenate(shards)
    order = np.argsort(atoms.topic, kind="stable")
    atoms, draws, wording = atoms.take(order), np.concatenate(used)[order], np.concatenate(chosen)[order]
    tokens, occupied = counts.tokens.T, slice(count_in_use(counts))
    total = words.total[occupied]
    level_tokens, level_totals, floor = tokens, total, words.floor[atoms.topic]
    if wordings:
        level_tokens, floors = wordings.tokens, wordings.words.floor.reshape(len(words.floor), -1)
        private = wordings.words.total[: len(tokens) * settings.n_wordings].reshape(level_tokens.shape)
        level_totals = total[:, np.newaxis] + private
        floor = np.column_stack([words.floor, floors])[atoms.topic, wording]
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
        "pinned_share": draws[atoms.jump <= floor].sum() / settings.n_tokens,
        "word_log_likelihood": (draws * np.log(atoms.jump)).sum() - xlogy(level_tokens, level_totals).sum(),
    }
    columns = {name: getattr(topics, name)[occupied] for name in ("id", "jump", "birth", "death")}
    columns |= {"size": tokens.sum(axis=1), "share": topics.share.T[occupied], "n_atoms": np.bincount(atoms.topic)}
    columns |= {"epoch_size": tokens, "epoch_documents": (documents.T / _DOCUMENT).astype(np.float32)}
    if wordings:
        weight = np.divide(level_tokens, level_totals, out=np.zeros(private.shape), where=level_tokens > 0).sum(axis=2)
        weight /= weight.sum(axis=1, keepdims=True)
        total = total + np.einsum("kg,kgt->kt", weight, private)
        atoms = atoms._replace(jump=atoms.jump * np.column_stack([np.ones(len(weight)), weight])[atoms.topic, wording])
        ratio = np.divide(
            level_totals, total[:, np.newaxis], out=np.ones(private.shape), where=total[:, np.newaxis] > 0
        )
        columns |= {"wording_weight": weight.astype(np.float32), "wording_total": ratio.astype(np.float32)}
        statistics |= {f"content_{name}": value for name, value in wordings.words.parameters._asdict().items()}
        statistics["private_share"] = draws[wording > 0].sum() / settings.n_tokens
    if settings.groups and groups:
        _add_marks(settings.groups, groups.take(np.arange(len(tokens))), statistics, columns)
    stored, columns["word_total"] = _stored_atoms(atoms, draws, total, columns)
    return {
        "draw": {name: np.asarray(value)[np.newaxis] for name, value in statistics.items()},
        "topic": columns,
        "atom": stored | ({"wording": wording} if wordings else {}),
    }


def _add_marks(grouping: Grouping, groups: Groups, statistics: dict[str, Any], columns: dict[str, np.ndarray]) -> None:
    """A `jump` is stored times its mean weight, so that forecasts are for the corpus's mix of groups."""
    strength = groups.strength.T.reshape(len(groups.source), -1, len(grouping.wiring.nodes))
    mean_weight = np.maximum(groups.appeal, 1e-30)
    columns |= {"jump": columns["jump"] * mean_weight, "appeal": mean_weight, "strength": strength.astype(np.float32)}
    if len(grouping.layout.parent):
        statistics["prevalence_concentration"] = groups.weights.concentration
        columns["log_weight"] = log_weights(groups.weights.level, grouping.layout).T.astype(np.float32)
    if grouping.is_network:
        columns["source"] = groups.source.astype(np.int16)
        columns["paths"] = grouping.wiring.paths(groups.source, groups.coins).T.astype(np.float32)
    if grouping.learns_rates:
        statistics["rate"] = groups.rates


def _stored_atoms(
    atoms: AtomTable, tokens: np.ndarray, total: np.ndarray, columns: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The atoms' columns, and their topics' totals."""
    unit = total.max(axis=1, keepdims=True)  # only ratios matter, and these suit single precision
    atoms, total = atoms._replace(jump=atoms.jump / np.repeat(unit, columns["n_atoms"])), total / unit
    stored = pack(atoms, tokens, columns)
    # The totals follow the rounding of the jumps, so that a topic's words still sum to one.
    errors = living_sums(atoms, unpack_jumps(stored, columns) - atoms.jump, total.shape)
    return stored, np.clip(total + errors, total / 2, total * 2).astype(np.float32)


def living_sums(atoms: AtomTable, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The sum (topic, epoch) of `values` over the living atoms."""
    row, size = atoms.topic * np.int64(shape[1] + 1), shape[0] * (shape[1] + 1)
    changes = np.bincount(row + atoms.birth, values, size) - np.bincount(row + atoms.death + 1, values, size)
    return changes.reshape(shape[0], -1).cumsum(axis=1)[:, :-1]


def add_document_shares(
    settings: TopicSettings,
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
        is_stored = block.epoch >= settings.first_stored
        weight = np.maximum(size - documents.discount, 0.0) * np.repeat(is_stored / whole, np.diff(offsets))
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
