"""Merging similar topics where the evidence for keeping them apart is weak."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import entr

from dnrm.engine.state import ChainState
from dnrm.topics.search.edits import add_edit, merged
from dnrm.topics.search.profile import (
    Goal,
    Profile,
    add_profile,
    log_marginals,
    log_predictives,
    merit,
    similarities,
    token_tables,
)
from dnrm.topics.search.start import add_arrays
from dnrm.topics.state import Partition, Topics
from dnrm.topics.sweep.graph import Step
from nrm_kernels.topics.records import Counts, Seats
from nrm_kernels.topics.search import UNIT, Partners, WordCounts, document_evidence

_PARTNERS = 2  # each topic proposes this many of its nearest
# Two topics are versions of one that drifts if they share this much of their words' mass, and the
# epoch tells them apart this well.
_SHARED_WORDS = 0.5
_TOLD_BY_TIME = 0.5


class _Candidates(NamedTuple):
    pairs: np.ndarray  # (pair, 2)
    words: WordCounts
    partners: Partners
    weights: np.ndarray


def add_merges(step: Step, goal: Goal, chain: ChainState) -> ChainState:
    """Merge disjoint pairs, weakest evidence first: down to the goal's count, or all that are not worth two."""
    graph, topics, profile = step.graph, chain.shared["topics"], add_profile(step, chain)
    candidates = graph.add(propose_merges, topics, profile)
    evidence = graph.reduce(add_arrays, graph.map(weigh_merges, candidates, over=[step.data, chain.local["seats"]]))
    pairs = graph.add(choose_merges, goal, topics, chain.shared["counts"], profile, candidates, evidence)
    return add_edit(step, chain, graph.add(merged, topics, chain.shared["words"], pairs))


def propose_merges(topics: Topics, profile: Profile) -> _Candidates:
    similarity, sizes, counts = similarities(profile), profile.sizes, profile.counts
    # A larger partner changes less by the merge, so nearness is weighed like Ward's linkage.
    cost = (1.0 - similarity) * np.sqrt(sizes / (sizes + sizes[:, np.newaxis] + 1.0))
    nearest = np.argsort(np.where(similarity < 0, np.inf, cost), axis=1, kind="stable")[:, :1]
    nearest = np.column_stack([nearest, np.argsort(-similarity, axis=1, kind="stable")[:, :_PARTNERS]])
    pairs = np.column_stack([np.repeat(np.arange(len(sizes)), nearest.shape[1]), nearest.ravel()])
    pairs = np.unique(np.sort(pairs[similarity[pairs[:, 0], pairs[:, 1]] >= 0], axis=1), axis=0)
    order = np.argsort(pairs.ravel(), kind="stable")
    offsets = np.searchsorted(pairs.ravel()[order], np.arange(len(sizes) + 1))
    inverse_total = 1.0 / (sizes + profile.smoothing.sum())
    words = WordCounts(
        counts.indptr.astype(np.int64), counts.indices.astype(np.int32), counts.data, profile.smoothing, inverse_total
    )
    weights = topics.documents.concentration * np.maximum(sizes, 1) / sizes.sum()
    return _Candidates(pairs, words, Partners(offsets, pairs[:, ::-1].ravel()[order], order // 2), weights)


def weigh_merges(candidates: _Candidates, data: Partition, seats: dict[int, Seats]) -> np.ndarray:
    parts = (
        document_evidence(block, seats[number].topic[token_tables(block, seats[number])], *candidates[1:])
        for number, block in data.blocks.items()
    )
    return add_arrays(*parts)


def choose_merges(
    goal: Goal, topics: Topics, seated: Counts, profile: Profile, candidates: _Candidates, in_documents: np.ndarray
) -> np.ndarray:
    """Pairs of (topic to keep, topic to absorb)."""
    pairs, sizes, counts = candidates.pairs, profile.sizes, sparse.csr_array(profile.counts)
    first, second = counts[pairs[:, 0]], counts[pairs[:, 1]]
    marginal, predictive = (
        score(counts, profile.smoothing)[pairs].sum(axis=1)
        - score(first + second, profile.smoothing)
        + in_documents / UNIT
        for score in (log_marginals, log_predictives)
    )
    evidence = merit(goal, marginal, predictive, sizes[pairs].sum(axis=1))
    if goal.drift:
        shares = [
            rows.multiply(1.0 / sizes[members, np.newaxis]).tocsr()
            for rows, members in zip((first, second), pairs.T, strict=True)
        ]
        is_alike = shares[0].minimum(shares[1]).sum(axis=1) >= _SHARED_WORDS
        evidence[is_alike & (_told_by_time(seated.tokens[:, pairs]) >= _TOLD_BY_TIME)] = -np.inf
    is_protected, is_counted = (topics.id >= 0) & (topics.id < goal.protected), sizes >= goal.least_size
    surplus, is_taken, chosen = np.count_nonzero(is_counted) - (goal.wanted or 0), np.zeros(len(sizes), bool), []
    order = np.argsort(evidence, kind="stable")
    # Once their better partners are taken, the poorer half of the pairs wait for the next round.
    for rank, pair in enumerate(order):
        members = pairs[pair]
        if goal.wanted is None or not is_counted[members].all():
            is_wanted = evidence[pair] < goal.worth
        else:
            is_wanted = surplus > 0 and (evidence[pair] < goal.worth or 2 * rank < len(order))
        # A small protected topic would lend its id to a larger newcomer of another meaning.
        if is_protected[members[sizes[members].argmin()]] and evidence[pair] > -np.inf:
            continue
        if is_wanted and not is_taken[members].any() and not is_protected[members].all():
            is_taken[members], surplus = True, surplus - is_counted[members].all()
            chosen.append(sorted(members, key=lambda topic: (not is_protected[topic], -sizes[topic])))
    return np.array(chosen, np.int64).reshape(-1, 2)


def _told_by_time(tokens: np.ndarray) -> np.ndarray:
    """From tokens (epoch, pair, member): the share of the entropy of a token's member that its epoch removes."""

    def entropy(counts: np.ndarray) -> np.ndarray:
        return entr(counts).sum(axis=-1) - entr(counts.sum(axis=-1))

    return 1.0 - entropy(tokens).sum(axis=0) / entropy(tokens.sum(axis=0))
