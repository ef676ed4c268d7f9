"""The stored form of a draw's word atoms: small integers, which compress to under three bytes an atom.

A jump with n tokens has a posterior standard deviation of about 1/√n of itself, so it is rounded to steps of
1/(2√n) in its logarithm. The rounding error's standard deviation is a seventh of the jump's own, and so
widens a band by 1%.
"""

from collections.abc import Mapping

import numpy as np

from dnrm.store.draws import Draw
from dnrm.topics.sweep.shards import AtomTable

Columns = Mapping[str, np.ndarray]

ATOM_COLUMNS = ("word_step", "birth_step", "death_step", "tokens", "level")
TOPIC_COLUMNS = ("n_atoms", "birth", "death", "size")  # what packing and unpacking need of the topics
_BY_EPOCH = ("share", "epoch_size", "epoch_documents", "word_total", "wording_total")  # along their last axis
_ATOM_GAP = 5  # draws. Atoms would be nine tenths of what an update stores, and chains differ far more than draws
_LEAST_DOCUMENTS, _OF_PEAK = 0.5, 0.05  # less than either, in an epoch, may be stray tokens


def pack(atoms: AtomTable, tokens: np.ndarray, topics: Columns) -> dict[str, np.ndarray]:
    """The atoms come by topic and then by word, with jumps in units of their topic's largest total."""
    level = np.rint(np.log(atoms.jump / _usual_jumps(tokens, topics)) * _precision(tokens)).astype(np.int32)
    return {
        "word_step": _word_steps(atoms.word, topics),
        "birth_step": atoms.birth - np.repeat(topics["birth"], topics["n_atoms"]),
        "death_step": np.repeat(topics["death"], topics["n_atoms"]) - atoms.death,
        "tokens": tokens,
        "level": (level << 1) ^ (level >> 31),  # 0, −1, 1, −2, … as 0, 1, 2, 3, …
    }


def as_of_update(first: int, number: int, draw: Draw) -> Draw:
    """What is alive from the epoch `first` on, which gets the number 0. `size` and `tokens` still count all epochs.

    A topic's `lead` is how many epochs before that it already had documents of its own. Only some draws keep any atoms.
    """
    topics, atoms = draw["topic"], draw["atom"]
    topic = np.repeat(np.arange(len(topics["id"])), topics["n_atoms"])
    is_kept = topics["death"][topic] - atoms["death_step"] >= first
    n_atoms, cut = np.bincount(topic[is_kept], minlength=len(topics["id"])), np.maximum(first - topics["birth"], 0)
    kept = {name: values[..., first:] if name in _BY_EPOCH else values for name, values in topics.items()}
    kept |= {"n_atoms": n_atoms, "birth": topics["birth"] + cut - first, "death": topics["death"] - first}
    kept |= {"strength": topics["strength"][:, first:]} if "strength" in topics else {}
    kept["lead"] = _leads(first, topics["epoch_documents"])
    kept = {name: values[n_atoms > 0] for name, values in kept.items()}
    alive = {name: values[is_kept] for name, values in atoms.items()}
    alive["birth_step"] = np.maximum(alive["birth_step"] - cut[topic[is_kept]], 0)
    alive["word_step"] = _word_steps(unpack_words(atoms, topics)[is_kept], kept)
    if number % _ATOM_GAP:
        kept["n_atoms"], alive = 0 * kept["n_atoms"], {name: values[:0] for name, values in alive.items()}
    return {
        "draw": draw["draw"] | {"latent_mass": draw["draw"]["latent_mass"][:, first:]},
        "topic": kept,
        "atom": alive,
    }


def _leads(first: int, documents: np.ndarray) -> np.ndarray:
    shares = documents / np.maximum(documents.sum(axis=0), 1.0)
    is_there = (documents >= _LEAST_DOCUMENTS) & (shares >= _OF_PEAK * shares.max(axis=1, keepdims=True))
    return np.where(is_there.any(axis=1), np.maximum(first - is_there.argmax(axis=1), 0), 0).astype(np.int16)


def unpack(atoms: Columns, topics: Columns) -> AtomTable:
    """Undo `pack`, for one draw or several in a row. Topics are numbered by their rows."""
    n_atoms = topics["n_atoms"]
    birth = np.repeat(topics["birth"], n_atoms) + atoms["birth_step"]
    death = np.repeat(topics["death"], n_atoms) - atoms["death_step"]
    topic = np.repeat(np.arange(len(n_atoms), dtype=np.int32), n_atoms)
    return AtomTable(unpack_words(atoms, topics), topic, birth, death, unpack_jumps(atoms, topics))


def unpack_words(atoms: Columns, topics: Columns) -> np.ndarray:
    steps, firsts = atoms["word_step"].copy(), _firsts(topics)
    steps[firsts[1:]] -= np.add.reduceat(steps, firsts)[:-1]
    return steps.cumsum(dtype=np.int32)


def unpack_jumps(atoms: Columns, topics: Columns) -> np.ndarray:
    level = ((atoms["level"] >> 1) ^ -(atoms["level"] & 1)).astype(np.float32)
    return _usual_jumps(atoms["tokens"], topics) * np.exp(level / _precision(atoms["tokens"]))


def _word_steps(words: np.ndarray, topics: Columns) -> np.ndarray:
    steps, firsts = np.diff(words, prepend=np.int32(0)), _firsts(topics)
    steps[firsts] = words[firsts]
    return steps


def _firsts(topics: Columns) -> np.ndarray:
    return topics["n_atoms"].cumsum() - topics["n_atoms"]


def _usual_jumps(tokens: np.ndarray, topics: Columns) -> np.ndarray:
    return tokens.astype(np.float32) / np.repeat(topics["size"].astype(np.float32), topics["n_atoms"])


def _precision(tokens: np.ndarray) -> np.ndarray:
    return 2 * np.sqrt(tokens.astype(np.float32))
