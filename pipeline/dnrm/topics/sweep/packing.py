"""The stored form of a draw's word atoms: small integers, which compress to under three bytes an atom.

A jump with n tokens has a posterior standard deviation of about 1/√n of itself, so it is rounded to steps of
1/(2√n) in its logarithm. The rounding error's standard deviation is a seventh of the jump's own, and so
widens a band by 1%.
"""

from collections.abc import Mapping

import numpy as np

from dnrm.topics.sweep.shards import AtomTable

Columns = Mapping[str, np.ndarray]

ATOM_COLUMNS = ("word_step", "birth_step", "death_step", "tokens", "level")
TOPIC_COLUMNS = ("n_atoms", "birth", "death", "size")  # what packing and unpacking need of the topics


def pack(atoms: AtomTable, tokens: np.ndarray, topics: Columns) -> dict[str, np.ndarray]:
    """The atoms come by topic and then by word, with jumps in units of their topic's largest total."""
    steps, firsts = np.diff(atoms.word, prepend=np.int32(0)), _firsts(topics)
    steps[firsts] = atoms.word[firsts]
    level = np.rint(np.log(atoms.jump / _usual_jumps(tokens, topics)) * _precision(tokens)).astype(np.int32)
    return {
        "word_step": steps,
        "birth_step": atoms.birth - np.repeat(topics["birth"], topics["n_atoms"]),
        "death_step": np.repeat(topics["death"], topics["n_atoms"]) - atoms.death,
        "tokens": tokens,
        "level": (level << 1) ^ (level >> 31),  # 0, −1, 1, −2, … as 0, 1, 2, 3, …
    }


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


def _firsts(topics: Columns) -> np.ndarray:
    return topics["n_atoms"].cumsum() - topics["n_atoms"]


def _usual_jumps(tokens: np.ndarray, topics: Columns) -> np.ndarray:
    return tokens.astype(np.float32) / np.repeat(topics["size"].astype(np.float32), topics["n_atoms"])


def _precision(tokens: np.ndarray) -> np.ndarray:
    return 2 * np.sqrt(tokens.astype(np.float32))
