"""Candidate topics for an update: the words that occur with those that have suddenly become frequent."""

from typing import NamedTuple

import numpy as np

from dnrm.process.options import SIZEABLE
from dnrm.topics.state import Partition, Words
from dnrm.topics.sweep.shards import Flat
from nrm_kernels.topics.blocks import token_words
from nrm_kernels.topics.records import Counts

_ANCHORS = 24
_MOST_CANDIDATES = 4
_LEAST_SURPRISE = 10.0  # in nats
# An anchor is part of an earlier one's story if this much of its tokens, or of its documents' words, lies in that.
_SAME_STORY = 0.5


class Bursts(NamedTuple):
    anchors: np.ndarray  # words, the most surprising first
    novelty: np.ndarray  # by word: the part of its new tokens that the last epoch's topics did not expect
    prominence: np.ndarray  # by word: its highest chance in any of those topics


def find_bursts(new_counts: np.ndarray, words: Words, atoms: Flat, seated: Counts) -> Bursts:
    last = np.flatnonzero(seated.tokens.any(axis=1))[-1]
    share = seated.tokens[last] / seated.tokens[last].sum()
    living = np.flatnonzero(atoms.death >= last)
    living = living[share[atoms.topic[living]] >= SIZEABLE]
    word, topic = atoms.word[living], atoms.topic[living]
    chance = atoms.jump[living] / words.total[topic, last]
    expected = np.bincount(word, chance * share[topic], len(new_counts)) * new_counts.sum() + 0.5
    prominence = np.zeros(len(new_counts))
    np.maximum.at(prominence, word, chance)
    ratio = np.maximum(new_counts / expected, 1.0)
    surprise = expected * (ratio * np.log(ratio) - ratio + 1.0)  # half the Poisson deviance
    anchors = np.argsort(-surprise, kind="stable")[:_ANCHORS]
    return Bursts(anchors[surprise[anchors] >= _LEAST_SURPRISE], 1.0 - 1.0 / ratio, prominence)


def count_cooccurrences(bursts: Bursts, first_new_block: int, data: Partition) -> np.ndarray:
    """Tokens (anchor, word) in the new documents that hold each anchor."""
    cooccurrences = np.zeros((len(bursts.anchors), len(bursts.novelty)), np.int64)
    for block in (block for number, block in data.blocks.items() if number >= first_new_block):
        words = token_words(block)
        for counts, anchor in zip(cooccurrences, bursts.anchors, strict=True):
            holds = np.bincount(block.document[words == anchor], minlength=len(block.length)) > 0
            counts += np.bincount(words[holds[block.document]], minlength=len(counts))
    return cooccurrences


def choose_candidates(bursts: Bursts, new_counts: np.ndarray, cooccurrences: np.ndarray) -> np.ndarray:
    """Word chances (candidate, word), one for each story that no topic tells yet."""
    told: list[tuple[np.ndarray, np.ndarray]] = []
    chosen = []
    for anchor, counts in zip(bursts.anchors, cooccurrences, strict=True):
        chances = counts * (0.1 + bursts.novelty)
        chances /= chances.sum()
        overlaps = (max(its[anchor] / new_counts[anchor], np.minimum(other, chances).sum()) for its, other in told)
        if max(overlaps, default=0.0) < _SAME_STORY:
            told.append((counts, chances))
            if bursts.prominence[anchor] < counts[anchor] / counts.sum() / 2:
                chosen.append(chances)
    return np.reshape(chosen[:_MOST_CANDIDATES], (-1, len(new_counts)))
