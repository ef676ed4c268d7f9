"""Steps from earlier versions of the topic model's checkpoint. They read and write plain arrays."""

from itertools import pairwise

import numpy as np

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.schema import to_arrays
from dnrm.engine.state import ChainState
from dnrm.engine.streams import Streams
from dnrm.store.store import Arrays
from dnrm.topics.state import Partition, Settings
from dnrm.topics.sweep.shards import Flat, concatenate, cut_words, sort_by_word
from nrm_kernels.topics.records import PINNED


def sum_out_atoms(graph: Graph, _: Streams, settings: Settings, data: list[Ref], chain: ChainState) -> ChainState:
    """From version 1, where each token had an atom and the atoms of all words lay together.

    The state stays a draw from the posterior: the tokens of pinned atoms become those atoms' pins.
    """
    topics, words, atoms, tally = (chain.shared[name] for name in ("topics", "words", "atoms", "tally"))
    seats, pinned = graph.unzip(2, graph.map(_seat_tables, atoms, over=[data, chain.local["seats"]]))
    words, counts, shards = graph.add_split(3, _shard, settings, words, atoms, tally, *pinned)
    shared = {"topics": graph.add(_name_newborn, topics, counts), "words": words, "counts": counts}
    return ChainState(shared, chain.local | {"seats": seats}, {"atoms": graph.scatter(shards)})


def _seat_tables(atoms: Arrays, data: Partition, seats: dict[int, Arrays]) -> tuple[dict[int, Arrays], np.ndarray]:
    """The seats with a topic for each table, and (atom << 16) + epoch for each token on a pinned atom."""
    fresh, pinned = {}, []
    for number, block in data.blocks.items():
        atom, n_tables = seats[number]["atom"], np.zeros(len(block.length), np.int32)
        np.maximum.at(n_tables, block.document, seats[number]["table"].astype(np.int32) + 1)
        offsets = np.append(0, n_tables.cumsum()).astype(np.int32)
        table, topic = offsets[block.document] + seats[number]["table"], np.zeros(offsets[-1], np.uint16)
        topic[table], size = atoms["topic"][atom], np.bincount(table).astype(np.int32)
        fresh[number] = {"table": seats[number]["table"], "offsets": offsets, "topic": topic, "size": size}
        held = atoms["birth"][atom] >= PINNED
        pinned.append((atom[held].astype(np.int64) << 16) + block.epoch[block.document[held]])
    return fresh, np.concatenate(pinned)


def _shard(
    settings: Settings, words: Arrays, old: Arrays, tally: Arrays, *pinned: np.ndarray
) -> tuple[Arrays, Arrays, list[Arrays]]:
    tokens, n_topics = tally["usage.draws"], len(words["total"])
    word = np.repeat(np.arange(settings.n_words, dtype=np.int32), np.diff(old["offsets"]))
    atoms = Flat(word, *(old[name][: len(word)] for name in ("topic", "birth", "death", "jump")))
    places, held = np.unique(np.concatenate(pinned), return_counts=True)
    owner, epoch = places >> 16, places & 0xFFFF
    pins = atoms.take(owner)._replace(birth=epoch, death=epoch, jump=-held)
    listed = concatenate([atoms, pins]).take(np.argsort(np.append(np.arange(len(word)), owner), kind="stable"))
    cuts, shards = cut_words(np.bincount(word, tokens, settings.n_words), settings.n_shards), []
    for low, high in pairwise(cuts):
        rows = np.flatnonzero((tokens > 0) & (low <= word) & (word < high))
        rows = rows[np.argsort(atoms.topic[rows], kind="stable")]
        own = atoms.take(rows)
        shard = {f"listed.{name}": column for name, column in to_arrays(sort_by_word(listed, range(low, high))).items()}
        shard["occupied.offsets"] = np.searchsorted(own.topic, np.arange(n_topics + 1))
        shard["occupied.birth"], shard["occupied.death"] = (own.birth % PINNED).astype("i2"), own.death.astype("i2")
        shards.append(shard | {"occupied.jump": own.jump, "word": own.word, "tokens": tokens[rows]})
    # An infinite floor keeps the next sweep from moving whole atoms, which would need the unstored background.
    words = words | {"floor": np.full(n_topics, np.inf), "background": np.zeros(settings.n_words), "cuts": cuts}
    counts = {name: tally[f"counts.{name}"] for name in ("tokens", "tables", "table_sizes")}
    return words, counts, shards


def _name_newborn(topics: Arrays, counts: Arrays) -> Arrays:
    """Topics born in the last sweep had no id yet, though its draw gave them one."""
    ids = topics["id"].copy()
    born = counts["tokens"].any(axis=0) & (ids < 0)
    ids[born] = topics["next_id"] + np.arange(born.sum())
    return topics | {"id": ids, "next_id": topics["next_id"] + born.sum()}
