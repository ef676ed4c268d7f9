"""Which of the chains' own topics stand for the same topic of the consensus.

A member is one chain's own lasting topic. Members are compared by their counts of words.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from dnrm.posterior.indexing import positions_in
from dnrm.process.options import LASTING, MATCH, SIZEABLE
from dnrm.store.draws import Draws

EAGER_VALUES = 1 << 22  # larger variables stay on disk until they are asked for
# Cosines of word counts. Below the first, a member no longer means what its component did.
STRAYED, CONTINUES = 0.4, 0.7

Namer = Callable[[sparse.csr_array], list[str]]


class Matching(NamedTuple):
    """The consensus components, and the one that each member stands for. Later draws and generations inherit it."""

    ids: np.ndarray
    names: np.ndarray
    next_id: int
    chain: np.ndarray  # by member, in order of chain and then of id
    member: np.ndarray  # its id in its chain
    match: np.ndarray  # a position in `ids`, or −1


class SampledComponents:
    """The ragged frame as it was sampled: a row for each topic or cluster of each draw of each chain."""

    def __init__(self, draws: Draws, frame: str) -> None:
        self.draws, self.frame = draws, frame
        self.id = draws.read(frame, "id")
        self.sample = np.repeat(np.arange(draws.n_samples), np.diff(draws.offsets(frame)))
        self.chain = self.sample % draws.n_chains

    def of(self, samples: range) -> slice:
        return slice(*self.draws.offsets(self.frame)[[samples.start, samples.stop]])

    def lasting(self, chain: int) -> np.ndarray:
        """A chain's lasting ids; if all of them come and go, the most frequent."""
        ids, seen = np.unique(self.id[self.chain == chain], return_counts=True)
        lasting = ids[seen >= LASTING * self.draws.n_draws]
        return lasting if len(lasting) else ids[[seen.argmax()]]

    def members(self, matching: Matching) -> np.ndarray:
        """Each row's position among the members, or −1."""
        return member_positions(matching, self.chain, self.id)

    def batches(self, column: str) -> list[range]:
        return self.draws.batches(self.frame, EAGER_VALUES // self.draws.read(self.frame, column, range(1))[0].size)

    def sums_by_member(self, column: str, member: np.ndarray, n_members: int) -> np.ndarray:
        """A column's sums over each member's draws, given each row's `member`."""
        listed = np.flatnonzero(member >= 0)
        adding = sparse.csc_array((np.ones(len(listed)), (member[listed], listed)), (n_members, len(member)))
        parts = (adding[:, self.of(each)] @ self.draws.read(self.frame, column, each) for each in self.batches(column))
        return sum(parts, np.zeros(()))


def member_positions(matching: Matching, chain: np.ndarray | int, ids: np.ndarray) -> np.ndarray:
    return positions_in((matching.chain << 32) + matching.member, (np.asarray(chain, np.int64) << 32) + ids)


def root_shares(counts: sparse.csr_array) -> sparse.csr_array:
    """Square roots of each row's shares: products of these are Bhattacharyya similarities."""
    return sparse.csr_array(counts.multiply(1.0 / np.maximum(counts.sum(axis=1), 1e-300)[:, np.newaxis])).sqrt()


def similarities(counts: sparse.csr_array, others: sparse.csr_array) -> np.ndarray:
    return (root_shares(counts) @ root_shares(others).T).toarray()


def summed(counts: sparse.csr_array, group: np.ndarray, n_groups: int) -> sparse.csr_array:
    """The sum of each group's rows, without those of group −1."""
    rows = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(rows)), (group[rows], rows)), (n_groups, len(group))) @ counts


def anchored(names: list[str], n_chains: int) -> Matching:
    """The components that every chain is told to have, under the ids 0, 1, 2 and so on."""
    chain, member = np.divmod(np.arange(n_chains * len(names)), max(len(names), 1))
    return Matching(np.arange(len(names)), np.array(names, str), len(names), chain, member, member)


def inherit(earlier: Matching, chain: np.ndarray, member: np.ndarray) -> Matching:
    """What these members were matched to. A component that has none of them any more is dropped."""
    match = np.append(earlier.match, -1)[member_positions(earlier, chain, member)]
    kept = np.unique(match[match >= 0])
    match = np.where(match >= 0, np.searchsorted(kept, match), -1)
    return Matching(earlier.ids[kept], earlier.names[kept], earlier.next_id, chain, member, match)


def joined(matchings: list[Matching]) -> Matching:
    """The components and members of several generations, oldest first. A member has its latest match."""
    ids, first = np.unique(np.concatenate([each.ids for each in matchings]), return_index=True)
    names, latest = np.concatenate([each.names for each in matchings])[first], matchings[::-1]
    chain, member = (np.concatenate([getattr(each, name) for each in latest]) for name in ("chain", "member"))
    match = np.concatenate([np.append(ids.searchsorted(each.ids), -1)[each.match] for each in latest])
    kept = np.unique((chain << 32) + member, return_index=True)[1]
    return Matching(ids, names, max(each.next_id for each in matchings), chain[kept], member[kept], match[kept])


def continued(
    earlier: Matching, known: sparse.csr_array, now: Matching, counts: sparse.csr_array, name: Namer, may_add: bool
) -> Matching:
    """An update's matching of the members that there are `now`. The `earlier` components had the words `known`.

    A member that has no component, or has strayed from its words, may continue any that it resembles. Those that are
    left become a new component where most chains have one alike.
    """
    match = np.append(earlier.match, -1)[member_positions(earlier, now.chain, now.member)]
    likeness = np.pad(cosines(counts, known), ((0, 0), (0, 1)))
    is_loose = likeness[np.arange(len(match)), match] < STRAYED
    is_sizeable, current = _is_sizeable(now, counts), summed(counts, np.where(is_loose, -1, match), len(earlier.ids))
    members, groups = np.flatnonzero(is_loose & is_sizeable), []
    # Once a topic is divided, its part may be much like what it was, but not like what is left of it.
    meanings = (current + known * (current.sum(axis=1) == 0)[:, np.newaxis]).toarray()
    overall = counts.sum(axis=0)
    for group in (members[inside] for inside in _alike(counts[members])):
        nearness = own_cosines(summed(counts[group], 0 * group, 1).toarray(), meanings, overall)[0]
        if nearness.max() >= CONTINUES:
            match[group] = nearness.argmax()
        elif may_add and 2 * len(np.unique(now.chain[group])) > now.chain.max() + 1:
            groups.append(group)
    whole = _with_groups(earlier._replace(chain=now.chain, member=now.member, match=match), counts, groups, name)
    return inherit(whole, now.chain, now.member)


def cosines(counts: sparse.csr_array, others: sparse.csr_array | np.ndarray) -> np.ndarray:
    """Between the rows of one and those of the other."""
    dense = others.toarray() if isinstance(others, sparse.csr_array) else others
    lengths = np.outer(np.sqrt(counts.power(2).sum(axis=1)), np.sqrt((dense**2).sum(axis=1)))
    return np.clip(counts @ dense.T / np.maximum(lengths, 1e-9), 0.0, 1.0)


def own_cosines(counts: np.ndarray, others: np.ndarray, overall: np.ndarray) -> np.ndarray:
    """The same, but 0 where rows are alike only in words common to all: not in what they have beyond the `overall`."""
    ours, theirs = (
        np.maximum(each - np.outer(each.sum(axis=1), overall / overall.sum()), 0.0) for each in (counts, others)
    )
    return cosines(sparse.csr_array(counts), others) * (cosines(sparse.csr_array(ours), theirs) >= STRAYED)


def _alike(counts: sparse.csr_array) -> list[np.ndarray]:
    """The rows, in groups that are one theme."""
    labels = np.zeros(counts.shape[0], int)
    if len(labels) > 1:
        labels = hierarchy.fcluster(hierarchy.average(_distances(similarities(counts, counts))), 1 - MATCH, "distance")
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def group_sizeable(matching: Matching, counts: sparse.csr_array, name: Namer, wanted: int | None = None) -> Matching:
    """Cluster the sizeable members without a match, by Ward's method.

    There are as many groups as a usual chain has, or as make the `wanted` number of components.
    """
    members = np.flatnonzero((matching.match < 0) & _is_sizeable(matching, counts))
    usual = round(float(np.median(np.bincount(matching.chain[members], minlength=matching.chain.max() + 1))))
    usual = max(usual, not len(matching.ids))
    if (n_groups := min(len(members), usual if wanted is None else wanted - len(matching.ids))) < 1:
        return matching
    labels = np.zeros(1, int)
    if len(members) > 1:
        distances = np.sqrt(_distances(similarities(counts[members], counts[members])))
        labels = hierarchy.cut_tree(hierarchy.ward(distances), n_groups)[:, 0]
    return _with_groups(matching, counts, [members[labels == label] for label in np.unique(labels)], name)


def group_newcomers(matching: Matching, counts: sparse.csr_array, name: Namer, wanted: int | None = None) -> Matching:
    """Make a component of each new theme that is sizeable in some chain, or that half of the chains have.

    Only the largest do if there would be more than the `wanted` number.
    """
    members, least_chains = np.flatnonzero(matching.match < 0), max(2, (matching.chain.max() + 1) / 2)
    if not len(members):
        return matching
    alike = similarities(counts[members], counts[members])
    nearest = similarities(counts[members], summed(counts, matching.match, len(matching.ids))).max(axis=1, initial=0.0)
    groups, is_sizeable = [], _is_sizeable(matching, counts)
    for inside in _alike(counts[members]):
        group, pairs = members[inside], len(inside) * (len(inside) - 1)
        cohesion = (alike[np.ix_(inside, inside)].sum() - len(inside)) / pairs if pairs else MATCH
        is_wanted = is_sizeable[group].any() or len(np.unique(matching.chain[group])) >= least_chains
        if is_wanted and nearest[inside].mean() < cohesion:
            groups.append(group)
    groups.sort(key=lambda group: -counts[group].sum())
    return _with_groups(matching, counts, groups[: None if wanted is None else wanted - len(matching.ids)], name)


def own_matching(earlier: Matching, ids: np.ndarray, names: list[str]) -> Matching:
    """That of one chain, whose components stand for themselves under their own ids. Each keeps a name that it had."""
    known = dict(zip(earlier.ids.tolist(), earlier.names.tolist(), strict=True))
    kept = [known.get(own) or fresh for own, fresh in zip(ids.tolist(), names, strict=True)]
    return Matching(ids, np.array(kept, str), int(ids.max()) + 1, 0 * ids, ids, np.arange(len(ids)))


def _is_sizeable(matching: Matching, counts: sparse.csr_array) -> np.ndarray:
    sizes = counts.sum(axis=1)
    return sizes >= SIZEABLE * np.bincount(matching.chain, sizes)[matching.chain]


def _distances(similarity: np.ndarray) -> np.ndarray:
    return np.maximum(1.0 - squareform(similarity, checks=False), 0.0)


def _with_groups(matching: Matching, counts: sparse.csr_array, groups: list[np.ndarray], name: Namer) -> Matching:
    """Add a component for each group of members, the largest first."""
    sizes, match, first = counts.sum(axis=1), matching.match.copy(), len(matching.ids)
    for position, group in enumerate(sorted(groups, key=lambda group: -sizes[group].sum()), first):
        match[group] = position
    names = [*matching.names, *name(summed(counts, match, first + len(groups)))[first:]]
    ids = np.concatenate([matching.ids, matching.next_id + np.arange(len(groups))])
    return matching._replace(ids=ids, names=np.array(names, str), next_id=matching.next_id + len(groups), match=match)
