"""Dividing the members' words among the consensus components, and measuring how far the chains agree.

A member is taken to be a mixture of a few components. Where one chain joins two themes that the others keep apart,
its tokens are thus shared out by their words, and neither theme counts as missing from that chain.
"""

import numpy as np
from scipy import sparse

from dnrm.posterior.consensus.grouping import similarities, summed
from dnrm.posterior.consensus.records import Consensus, Homes
from dnrm.process.options import MATCH
from nrm_kernels.topics.consensus import divide_counts

_CANDIDATES = 8
_FIRST_WEIGHT = 0.001  # of a candidate other than the member's home
# EM stops early. At its optimum, the components would have moved away from anything that a chain found.
_ROUNDS = 14
_LEAST_WEIGHT = 0.05
_SMOOTHING = 0.001


def divide(homes: Homes, counts: sparse.csr_array) -> Consensus:
    """The consensus over all epochs together, given the members' `counts` (member, word)."""
    sums = summed(counts, homes.home, len(homes.ids))
    near = similarities(counts, sums)
    is_home = homes.home[:, np.newaxis] == np.arange(len(homes.ids))
    target = np.argsort(-near - is_home, axis=1, kind="stable")[:, :_CANDIDATES].copy()
    is_home = np.take_along_axis(is_home, target, axis=1)
    odds = np.where(is_home, 1.0, _FIRST_WEIGHT) * ((homes.home >= 0) | (near.max(axis=1) >= MATCH))[:, np.newaxis]
    words, overall = sums.T.toarray(), _shares(counts.sum(axis=0) + 1e-9)[:, np.newaxis]
    for _ in range(_ROUNDS):
        centres = np.ascontiguousarray((1.0 - _SMOOTHING) * _shares(words.T).T + _SMOOTHING * overall, np.float32)
        for _ in range(2):
            odds, words = _e_step(counts, target, odds, centres)

    odds = _shares(np.where(is_home, np.maximum(odds, _LEAST_WEIGHT), odds * (odds >= _LEAST_WEIGHT)))
    slots = np.argsort(-odds, axis=1, kind="stable")[:, : np.count_nonzero(odds, axis=1).max()]
    target, odds = (np.take_along_axis(values, slots, axis=1) for values in (target, odds))
    weight, words = _e_step(counts, target, odds, centres)
    chains = [np.flatnonzero(homes.chain == chain) for chain in range(homes.chain.max() + 1)]
    # Each chain is compared with the others' consensus, to which it has added nothing.
    rests = (words - _e_step(counts[own], target[own], odds[own], centres)[1] for own in chains)
    similarity = np.array([cosines(counts[own], rest).max(axis=0) for own, rest in zip(chains, rests, strict=True)])
    means = (words / len(chains)).astype(np.float32)
    return Consensus(
        homes, target, weight, weight[..., np.newaxis], similarity, similarity.mean(axis=0), odds, centres, means
    )


def cosines(counts: sparse.csr_array, others: np.ndarray) -> np.ndarray:
    """Between each row of `counts` and each column of `others`."""
    lengths = np.outer(np.sqrt(counts.power(2).sum(axis=1)), np.sqrt((others**2).sum(axis=0)))
    return np.clip(counts @ others / np.maximum(lengths, 1e-9), 0.0, 1.0)


def _e_step(
    counts: sparse.csr_array, target: np.ndarray, odds: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The part of each member that each target gets, and the tokens by (word, component)."""
    rows, words = (
        (counts.indptr.astype(np.int64), counts.indices.astype(np.int64), counts.data),
        np.zeros(centres.shape),
    )
    return _shares(divide_counts(rows, target, odds, centres, words)), words


def _shares(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(values.sum(axis=-1, keepdims=True), 1e-300)
