"""Removing topics: merging similar ones where the evidence for two is weak, and deleting those that the rest absorb.

Trimming the stray ends off a topic's life only marks `Topics.allowed`. The sweeps that follow, while confined, move
the tokens.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import entr

from dnrm.topics.search.profile import (
    Goal,
    Profile,
    log_scores,
    log_totals,
    merit,
    similarities,
)
from dnrm.topics.state import Topics
from nrm_kernels.topics.records import Counts
from nrm_kernels.topics.search import UNIT, Partners, WordCounts, fit_mixture, shared_word_gains

_PARTNERS = 2  # each topic proposes this many of its nearest
# Two topics are versions of one that drifts if they share this much of their words' mass, and the
# epoch tells them apart this well.
_SHARED_WORDS = 0.5
_TOLD_BY_TIME = 0.5
_HEIRS = 8  # how many of its nearest topics may stand in for a topic
_ITERATIONS = 15
_STRAY = 0.03  # leading and trailing epochs go if the topic's share there is under this part of its usual share
_LARGE_TABLE = 10.0  # times the mean table


class _Candidates(NamedTuple):
    pairs: np.ndarray  # (pair, 2)
    words: WordCounts
    partners: Partners
    weights: np.ndarray


def propose_merges(concentration: float, profile: Profile) -> _Candidates:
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
    weights = concentration * np.maximum(sizes, 1) / sizes.sum()
    return _Candidates(pairs, words, Partners(offsets, pairs[:, ::-1].ravel()[order], order // 2), weights)


def choose_merges(
    goal: Goal,
    is_protected: np.ndarray,
    seated: Counts,
    profile: Profile,
    candidates: _Candidates,
    in_documents: np.ndarray,
) -> np.ndarray:
    """Pairs of (topic to keep, topic to absorb)."""
    pairs, sizes = candidates.pairs, profile.sizes
    totals = log_totals(sizes, profile.smoothing)[:, pairs].sum(axis=2)
    totals -= log_totals(sizes[pairs].sum(axis=1), profile.smoothing)
    marginal, predictive = shared_word_gains(candidates.words, candidates.partners) - totals + in_documents / UNIT
    evidence = merit(goal, marginal, predictive, sizes[pairs].sum(axis=1))
    if goal.drift and len(told := np.flatnonzero(_told_by_time(seated.tokens[:, pairs]) >= _TOLD_BY_TIME)):
        counts = sparse.csr_array(profile.counts)
        ours, theirs = (counts[members].multiply(1.0 / sizes[members, np.newaxis]).tocsr() for members in pairs[told].T)
        evidence[told[ours.minimum(theirs).sum(axis=1) >= _SHARED_WORDS]] = -np.inf
    is_counted = sizes >= goal.least_size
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

    return 1.0 - entropy(tokens).sum(axis=0) / np.maximum(entropy(tokens.sum(axis=0)), 1e-9)


def choose_deletions(goal: Goal, is_protected: np.ndarray, profile: Profile, by_word: np.ndarray) -> np.ndarray:
    """Whether a mixture of its nearest topics, its heirs, explains each topic's tokens. `by_word` are the profile's."""
    sizes, counts, similarity = profile.sizes, sparse.csr_array(profile.counts), similarities(profile)
    own = log_scores(counts, profile.smoothing)
    surplus, totals = np.count_nonzero(sizes >= goal.least_size) - (goal.wanted or 0), sizes + profile.smoothing.sum()
    is_needed, is_deleted = is_protected.copy(), sizes == 0
    for topic in np.argsort(sizes, kind="stable"):
        is_counted = sizes[topic] >= goal.least_size
        if is_needed[topic] or is_deleted[topic] or (is_counted and surplus <= 0):
            continue
        heirs = np.argsort(-similarity[topic], kind="stable")
        heirs, cells = heirs[~is_deleted[heirs] & (heirs != topic)][:_HEIRS], slice(*counts.indptr[topic : topic + 2])
        if len(heirs):
            words = counts.indices[cells, np.newaxis]
            chances = (by_word[words, heirs] + profile.smoothing[words]) / totals[heirs]
            likelihood, weights = fit_mixture(chances, counts.data[cells], _ITERATIONS)
            if merit(goal, own[0, topic] - likelihood, own[1, topic] - likelihood, sizes[topic]) < goal.worth:
                is_deleted[topic], surplus = True, surplus - is_counted
                is_needed[heirs[weights > 0.1]] |= is_counted
    return is_deleted


def mark_stray_ends(goal: Goal, topics: Topics, counts: Counts) -> Topics:
    """A few tokens of common words keep a topic alive for a very long time; Gibbs sweeps rarely clear them all."""
    tokens = counts.tokens - counts.tables  # strays mostly sit alone at their tables
    epoch_tokens = counts.tokens.sum(axis=1, keepdims=True)
    # One book must not raise its topic's usual share so far that all the other documents look like strays.
    spread = np.minimum(tokens, _LARGE_TABLE * counts.tables * epoch_tokens.sum() / max(counts.tables.sum(), 1))
    usual = (spread * spread / np.maximum(epoch_tokens, 1)).sum(axis=0) / np.maximum(spread.sum(axis=0), 1)
    # Cut where the running shortfall against the stray level is deepest.
    shortfall = _STRAY * usual * epoch_tokens - tokens
    before, after = (
        np.cumsum(np.vstack([0 * usual, rows[:-1]]), axis=0).argmax(axis=0) for rows in (shortfall, shortfall[::-1])
    )
    allowed = np.column_stack([before, len(tokens) - 1 - after])
    allowed[(allowed[:, 0] > allowed[:, 1]) | (np.arange(len(allowed)) < goal.protected)] = 0, len(tokens) - 1
    trimmed, marked = np.flatnonzero(topics.allowed[: len(allowed), 1] >= 0), topics.allowed.copy()
    marked[trimmed] = allowed[trimmed]
    return topics._replace(allowed=marked)
