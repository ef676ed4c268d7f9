"""Deleting topics that the rest can absorb, and trimming the stray ends off a topic's life.

Both only mark `Topics.allowed`. The sweeps that follow, while confined, move the tokens.
"""

import numpy as np
from scipy import sparse

from dnrm.topics.search.profile import Goal, Profile, log_marginals, log_predictives, merit, similarities
from dnrm.topics.state import Topics
from nrm_kernels.topics.records import Counts

_HEIRS = 8  # how many of its nearest topics may stand in for a topic
_ITERATIONS = 15
_STRAY = 0.03  # leading and trailing epochs go if the topic's share there is under this part of its usual share


def mark_deletions(goal: Goal, topics: Topics, profile: Profile) -> Topics:
    sizes, counts, similarity = profile.sizes, sparse.csr_array(profile.counts), similarities(profile)
    own = np.array([score(counts, profile.smoothing) for score in (log_marginals, log_predictives)])
    surplus = np.count_nonzero(sizes >= goal.least_size) - (goal.wanted or 0)
    allowed = np.tile([0, len(topics.total) - 1], (len(topics.id), 1))
    is_needed, is_deleted = (topics.id >= 0) & (topics.id < goal.protected), sizes == 0
    for topic in np.argsort(sizes, kind="stable"):
        is_counted = sizes[topic] >= goal.least_size
        if is_needed[topic] or is_deleted[topic] or (is_counted and surplus <= 0):
            continue
        heirs = np.argsort(-similarity[topic], kind="stable")
        heirs = heirs[~is_deleted[heirs] & (heirs != topic)][:_HEIRS]
        if len(heirs):
            likelihood, weights = _as_mixture(profile, counts, topic, heirs)
            if merit(goal, own[0, topic] - likelihood, own[1, topic] - likelihood, sizes[topic]) < goal.worth:
                is_deleted[topic], allowed[topic], surplus = True, (0, -1), surplus - is_counted
                is_needed[heirs[weights > 0.1]] |= is_counted
    return topics._replace(allowed=allowed)


def _as_mixture(profile: Profile, counts: sparse.csr_array, topic: int, heirs: np.ndarray) -> tuple[float, np.ndarray]:
    """The log-likelihood of a topic's tokens under the best mixture of its heirs, and that mixture."""
    cells = slice(counts.indptr[topic], counts.indptr[topic + 1])
    words, tokens = counts.indices[cells], counts.data[cells]
    chances = counts[heirs][:, words].toarray() + profile.smoothing[words]
    chances /= profile.sizes[heirs, np.newaxis] + profile.smoothing.sum()
    weights = np.full(len(heirs), 1.0 / len(heirs))
    for _ in range(_ITERATIONS):
        # einsum, not BLAS, whose sums depend on its thread count
        weights *= np.einsum("hw,w->h", chances, tokens / np.einsum("h,hw->w", weights, chances)) / tokens.sum()
    return float((tokens * np.log(np.einsum("h,hw->w", weights, chances))).sum()), weights


def mark_stray_ends(goal: Goal, topics: Topics, counts: Counts) -> Topics:
    """A few tokens of common words keep a topic alive for a very long time; Gibbs sweeps rarely clear them all."""
    tokens = counts.tokens - counts.tables  # strays mostly sit alone at their tables
    epoch_tokens = counts.tokens.sum(axis=1, keepdims=True)
    usual = (tokens * tokens / np.maximum(epoch_tokens, 1)).sum(axis=0) / np.maximum(tokens.sum(axis=0), 1)
    # Cut where the running shortfall against the stray level is deepest.
    shortfall = _STRAY * usual * epoch_tokens - tokens
    before, after = (
        np.cumsum(np.vstack([0 * usual, rows[:-1]]), axis=0).argmax(axis=0) for rows in (shortfall, shortfall[::-1])
    )
    allowed = np.column_stack([before, len(tokens) - 1 - after])
    allowed[(allowed[:, 0] > allowed[:, 1]) | (topics.id[: len(allowed)] < goal.protected)] = 0, len(tokens) - 1
    trimmed, marked = np.flatnonzero(topics.allowed[: len(allowed), 1] >= 0), topics.allowed.copy()
    marked[trimmed] = allowed[trimmed]
    return topics._replace(allowed=marked)
