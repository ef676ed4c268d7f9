"""An update's search for new topics.

Candidates are made of the words that occur with those that have suddenly become frequent. Later, new topics are split
off old ones, and only tables of recently added documents can leave.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dnrm.engine.sampler import ChainState
from dnrm.process.options import SIZEABLE
from dnrm.topics.search.profile import Goal, Profile, add_profile
from dnrm.topics.search.splits import Tables, add_clustering, add_division, fit_halves
from dnrm.topics.state import Partition, Topics, Words
from dnrm.topics.sweep.counting import add_arrays
from dnrm.topics.sweep.graph import Step
from dnrm.topics.sweep.shards import AtomTable
from nrm_kernels.topics.blocks import token_words
from nrm_kernels.topics.records import Block, Counts
from nrm_kernels.topics.search import UNIT, Halves

_ANCHORS = 24
_MOST_CANDIDATES = 4
_LEAST_SURPRISE = 10.0  # in nats
# An anchor is part of an earlier one's story if this much of its tokens, or of its documents' words, lies in that.
_SAME_STORY = 0.5
_LEAST_GAIN = 20.0  # among a hundred topics, chance alone gains several nats somewhere
_DRIFT_OVERLAP = 0.5  # a child that shares this much of its words' mass with its parent is only drift


class Bursts(NamedTuple):
    anchors: np.ndarray  # words, the most surprising first
    novelty: np.ndarray  # by word: the part of its new tokens that the last epoch's topics did not expect
    prominence: np.ndarray  # by word: its highest chance in any of those topics


def find_bursts(new_counts: np.ndarray, words: Words, atoms: AtomTable, seated: Counts) -> Bursts:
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


class RecentDocuments(NamedTuple):
    """The documents that no first fit has searched: those that updates added to recent epochs."""

    first_block: int
    first_new_block: int  # from here on they are this update's own, and count in any epoch
    first_epoch: int

    def marks(self, number: int, block: Block) -> np.ndarray:
        return ((block.epoch >= self.first_epoch) | (number >= self.first_new_block)) & (number >= self.first_block)


def add_late_splits(step: Step, goal: Goal, recent: RecentDocuments, chain: ChainState) -> ChainState:
    graph, profile = step.graph, add_profile(step, chain)
    tables, halves = add_clustering(step, chain, profile, recent.marks, fit_splits)
    new = graph.reduce(add_arrays, graph.map(count_new, recent, profile, over=[tables]))
    chosen = graph.add(choose_late_splits, goal, chain.shared["topics"], profile, halves, new)
    return add_division(step, chain, tables, chosen)


def fit_splits(profile: Profile, halves: Halves) -> tuple[np.ndarray, np.ndarray]:
    """The M step, in which the parent keeps all tokens that cannot leave."""
    child = halves.words[:, 1]
    return fit_halves(profile, halves._replace(words=np.column_stack([UNIT * profile.counts.data - child, child])))


def count_new(recent: RecentDocuments, profile: Profile, leaving: dict[int, Tables]) -> np.ndarray:
    """This update's own tokens (topic, half), out of UNIT."""
    counts = np.zeros((len(profile.sizes), 2), np.int64)
    for number, block in leaving.items():
        if number >= recent.first_new_block:
            topic, second = block.topic[block.token_table], block.second[block.token_table]
            counts += np.column_stack(
                [np.bincount(topic, part, len(counts)) for part in (UNIT - second, second)]
            ).astype(int)
    return counts


def choose_late_splits(goal: Goal, topics: Topics, profile: Profile, halves: Halves, new: np.ndarray) -> np.ndarray:
    topic, n_topics = profile.counts.indices, len(profile.sizes)
    leaving = halves.words[:, 1] / UNIT
    size = np.bincount(topic, leaving, n_topics)
    rest = profile.sizes - size
    shares = leaving / np.maximum(size, 1)[topic], (profile.counts.data - leaving) / np.maximum(rest, 1)[topic]
    is_drift = goal.drift & (np.bincount(topic, np.minimum(*shares), n_topics) >= _DRIFT_OVERLAP)
    # An old topic must keep most of the tokens that it had, or its id would change its meaning.
    is_old = topics.id[:n_topics] < goal.protected
    is_robbed = is_old & (size - new[:, 1] / UNIT > (profile.sizes - new.sum(axis=1) / UNIT) / 2)
    is_large = np.where(is_old, size, np.minimum(size, rest)) >= max(goal.least_size, 1)
    is_worthy = halves.gain / UNIT > max(goal.worth, _LEAST_GAIN)
    return np.flatnonzero(is_worthy & is_large & ~is_drift & ~is_robbed & ~(is_old & _same_headline(profile, leaving)))


def _same_headline(profile: Profile, leaving: np.ndarray) -> np.ndarray:
    """Where both parts lead with one word that is mostly this topic's, the child only carries its story on."""
    counts = profile.counts
    theirs, ours = (
        sparse.csc_array((part, counts.indices, counts.indptr), counts.shape).argmax(axis=1)
        for part in (leaving, counts.data - leaving)
    )
    return (theirs == ours) & (2 * counts[np.arange(len(ours)), ours] > counts.sum(axis=0)[ours])
