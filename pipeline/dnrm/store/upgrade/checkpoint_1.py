"""The checkpoints of format 1, which a store of format 2 still has until it is sampled again."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dnrm.store.layout import CHECKPOINTS
from dnrm.store.manifest import Generation
from dnrm.store.parts import StoredData
from dnrm.store.store import Arrays, Store, read_arrays, write_arrays
from nrm_kernels.topics.blocks import build_block
from nrm_kernels.topics.records import PINNED, Block, new_atoms

_ATOM_COLUMNS = ("topic", "birth", "death", "jump")


def convert(old: Store, new: Store, generation: Generation) -> None:
    """Sampling goes on only from the current generation or from an unfinished update, so earlier ones are deleted."""
    folder = f"{CHECKPOINTS}/{generation.checkpoint}"
    chains = [f"{folder}/{chain}" for chain in range(generation.plan.chains)]
    if generation.number < old.manifest.current.number:
        new.delete(folder)
    elif old.files.names(folder):  # results do not need it, so the user may have deleted it
        with old.reading(folder):
            if old.manifest.family == "topics":
                _sum_out_atoms(old, new, chains, StoredData(old, generation))
            else:
                for chain in chains:
                    _add_mixture_fields(old, new, chain)


def _add_mixture_fields(old: Store, new: Store, chain: str) -> None:
    """There were only real columns, with no gaps, epoch layer or prevalence."""
    state, register = read_arrays(old, f"{chain}/state"), read_arrays(old, f"{chain}/register")
    none = np.zeros((*state["moments.size"].shape, 0))
    state = {name.replace(".gaussians.", ".points."): array for name, array in state.items()}
    state |= {"measure.points.columns": none, "measure.epoch_concentration": np.array(np.inf), "moments.tally": none}
    state |= {"prevalence.effects": np.zeros((0, 0)), "prevalence.scale": np.zeros(0)}
    write_arrays(new, f"{chain}/state", state | {"prevalence.fraction": np.zeros(0)})
    write_arrays(new, f"{chain}/register", register | {"profiles.tally": np.zeros((len(register["id"]), 0))})
    for name in old.files.names(chain):
        if name.startswith("labels-"):
            path = f"{chain}/{name.removesuffix('.npz')}"
            write_arrays(new, path, read_arrays(old, path) | {"hidden": np.zeros(0)})


def _sum_out_atoms(old: Store, new: Store, chains: list[str], data: StoredData) -> None:
    """Each token had an atom, and the atoms of all words lay together.

    The state stays a draw from the posterior: the tokens of pinned atoms become those atoms' pins.
    """
    for chain in chains:
        topics, words, atoms, tally = (read_arrays(old, f"{chain}/{n}") for n in ("topics", "words", "atoms", "tally"))
        pinned, n_tokens = [], 0
        for number, block in enumerate(_blocks(data)):
            seats, held = _seat_tables(atoms, block, read_arrays(old, f"{chain}/seats-{number}"))
            write_arrays(new, f"{chain}/seats-{number}", seats)
            pinned.append(held)
            n_tokens += len(block.document)
        n_words, n_topics = len(atoms["offsets"]) - 1, len(words["total"])
        word = np.repeat(np.arange(n_words, dtype=np.int32), np.diff(atoms["offsets"]))
        cuts = _cut_words(np.bincount(word, tally["usage.draws"], n_words), n_tokens, len(data.epochs))
        shards = _shards(atoms, word, tally["usage.draws"], np.concatenate(pinned), cuts, n_topics)
        for number, shard in enumerate(shards):
            write_arrays(new, f"{chain}/atoms-{number}", shard)
        # An infinite floor keeps the next sweep from moving whole atoms, which would need the unstored background.
        words |= {"floor": np.full(n_topics, np.inf), "background": np.zeros(n_words), "cuts": cuts}
        counts = {name: tally[f"counts.{name}"] for name in ("tokens", "tables", "table_sizes")}
        born = counts["tokens"].any(axis=0) & (topics["id"] < 0)  # in the last sweep, whose draw gave them an id
        topics["id"][born] = topics["next_id"] + np.arange(born.sum())
        topics["next_id"] = topics["next_id"] + born.sum()
        for name, record in ("topics", topics), ("words", words), ("counts", counts):
            write_arrays(new, f"{chain}/{name}", record)
        new.files.remove([f"{chain}/atoms.npz", f"{chain}/tally.npz"])


def _blocks(data: StoredData) -> Iterator[Block]:
    for part, attributes in enumerate(data.attributes):
        tokens, offsets, epoch = (data.parts_of(name, [part])[0] for name in ("tokens", "offsets", "epoch"))
        length, order = np.diff(offsets).astype(np.int32), np.argsort(epoch, kind="stable")
        for rows in np.split(order[length[order] > 0], attributes["block_cuts"]) if len(tokens) else ():
            words = np.concatenate([tokens[offsets[row] : offsets[row + 1]] for row in rows])
            yield build_block(words, length[rows], epoch[rows].astype(np.int16))


def _seat_tables(atoms: Arrays, block: Block, seats: Arrays) -> tuple[Arrays, np.ndarray]:
    """The seats with a topic for each table, and (atom << 16) + epoch for each token on a pinned atom."""
    atom, n_tables = seats["atom"], np.zeros(len(block.length), np.int32)
    np.maximum.at(n_tables, block.document, seats["table"].astype(np.int32) + 1)
    offsets = np.append(0, n_tables.cumsum()).astype(np.int32)
    table, topic = offsets[block.document] + seats["table"], np.zeros(offsets[-1], np.uint16)
    topic[table], size = atoms["topic"][atom], np.bincount(table).astype(np.int32)
    held = atoms["birth"][atom] >= PINNED
    pinned = (atom[held].astype(np.int64) << 16) + block.epoch[block.document[held]]
    return {"table": seats["table"], "offsets": offsets, "topic": topic, "size": size}, pinned


def _cut_words(word_counts: np.ndarray, n_tokens: int, n_epochs: int) -> np.ndarray:
    """The shards' ranges of words, by the rule of format 2."""
    doublings = min((n_tokens // 2000).bit_length() // 2 - 2, (n_tokens // (200 * n_epochs)).bit_length())
    n_shards, work = min(2 ** min(max(doublings, 1), 7), len(word_counts)), np.cumsum((word_counts + 1.0) ** 0.75)
    numbers = np.arange(n_shards + 1)
    cuts = np.searchsorted(work, numbers * (work[-1] / n_shards)) - numbers
    cuts[0], cuts[-1] = 0, len(work)
    return np.clip(np.maximum.accumulate(cuts), 0, len(work) - n_shards) + numbers


def _shards(
    atoms: Arrays, word: np.ndarray, tokens: np.ndarray, pinned: np.ndarray, cuts: np.ndarray, n_topics: int
) -> Iterator[Arrays]:
    topic, birth, death, jump = (atoms[name][: len(word)] for name in _ATOM_COLUMNS)
    places, held = np.unique(pinned, return_counts=True)
    owner, epoch = np.append(np.arange(len(word)), places >> 16), places & 0xFFFF
    with_pins = topic[owner], np.append(birth, epoch), np.append(death, epoch), np.append(jump, -held)
    order = np.lexsort((owner, topic[owner], word[owner]))  # each pin follows its atom
    for low, high in pairwise(cuts):
        edges = np.searchsorted(word[owner[order]], np.arange(low, high + 1))
        rows = order[edges[0] : edges[-1]]
        listed = new_atoms((edges - edges[0]).astype(np.int32), len(rows))
        for name, values in zip(_ATOM_COLUMNS, with_pins, strict=True):
            getattr(listed, name)[: len(rows)] = values[rows]
        rows = np.flatnonzero((tokens > 0) & (low <= word) & (word < high))
        rows = rows[np.argsort(topic[rows], kind="stable")]
        yield {f"listed.{name}": column for name, column in listed._asdict().items()} | {
            "occupied.offsets": np.searchsorted(topic[rows], np.arange(n_topics + 1)),
            "occupied.birth": (birth[rows] % PINNED).astype(np.int16),
            "occupied.death": death[rows].astype(np.int16),
            "occupied.jump": jump[rows],
            "word": word[rows],
            "tokens": tokens[rows],
        }
