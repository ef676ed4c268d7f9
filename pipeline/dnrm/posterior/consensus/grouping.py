"""Which of the chains' components stand for the same theme."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from dnrm.posterior.consensus.records import Homes
from dnrm.process.options import MATCH, SIZEABLE

Namer = Callable[[sparse.csr_array], list[str]]


def root_shares(counts: sparse.csr_array) -> sparse.csr_array:
    """Square roots of each row's shares: products of these are Bhattacharyya similarities."""
    return sparse.csr_array(counts.multiply(1.0 / np.maximum(counts.sum(axis=1), 1e-300)[:, np.newaxis])).sqrt()


def similarities(counts: sparse.csr_array, others: sparse.csr_array) -> np.ndarray:
    return (root_shares(counts) @ root_shares(others).T).toarray()


def summed(counts: sparse.csr_array, group: np.ndarray, n_groups: int) -> sparse.csr_array:
    """The sum of each group's rows, without those of group −1."""
    rows = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(rows)), (group[rows], rows)), (n_groups, len(group))) @ counts


def anchored(names: list[str], n_chains: int) -> Homes:
    """The components that every chain is told to have, under the ids 0, 1, 2 and so on."""
    chain, member = np.divmod(np.arange(n_chains * len(names)), max(len(names), 1))
    return Homes(np.arange(len(names)), np.array(names, str), len(names), chain, member, member)


def inherit(earlier: Homes, chain: np.ndarray, member: np.ndarray) -> Homes:
    """The homes that these members had. A component that has none of them any more is dropped."""
    found = pd.MultiIndex.from_arrays([earlier.chain, earlier.member]).get_indexer(
        pd.MultiIndex.from_arrays([chain, member])
    )
    home = np.append(earlier.home, -1)[found]
    kept = np.unique(home[home >= 0])
    home = np.where(home >= 0, np.searchsorted(kept, home), -1)
    return Homes(earlier.ids[kept], earlier.names[kept], earlier.next_id, chain, member, home)


def group_sizeable(homes: Homes, counts: sparse.csr_array, name: Namer) -> Homes:
    """Cluster the sizeable members without a home, by Ward's method, into as many groups as a usual chain has."""
    members = np.flatnonzero((homes.home < 0) & _is_sizeable(homes, counts))
    if not len(members):
        return homes
    n_groups = max(1, round(float(np.median(np.bincount(homes.chain[members], minlength=homes.chain.max() + 1)))))
    labels = np.zeros(1, int)
    if len(members) > 1:
        distances = np.sqrt(_distances(similarities(counts[members], counts[members])))
        labels = hierarchy.cut_tree(hierarchy.ward(distances), n_groups)[:, 0]
    return _with_groups(homes, counts, [members[labels == label] for label in np.unique(labels)], name)


def group_newcomers(homes: Homes, counts: sparse.csr_array, name: Namer) -> Homes:
    """Make a component of each new theme that is sizeable in some chain, or that half of the chains have."""
    members, least_chains = np.flatnonzero(homes.home < 0), max(2, (homes.chain.max() + 1) / 2)
    if not len(members):
        return homes
    alike, labels = similarities(counts[members], counts[members]), np.zeros(1, int)
    if len(members) > 1:
        labels = hierarchy.fcluster(hierarchy.average(_distances(alike)), 1.0 - MATCH, "distance")
    nearest = similarities(counts[members], summed(counts, homes.home, len(homes.ids))).max(axis=1, initial=0.0)
    groups, is_sizeable = [], _is_sizeable(homes, counts)
    for inside in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        group, pairs = members[inside], len(inside) * (len(inside) - 1)
        cohesion = (alike[np.ix_(inside, inside)].sum() - len(inside)) / pairs if pairs else MATCH
        is_wanted = is_sizeable[group].any() or len(np.unique(homes.chain[group])) >= least_chains
        if is_wanted and nearest[inside].mean() < cohesion:
            groups.append(group)
    return _with_groups(homes, counts, groups, name)


def own_homes(earlier: Homes, member: np.ndarray, names: list[str]) -> Homes:
    """Where there is one chain, each component is its own home. It keeps the name that it had."""
    known = dict(zip(earlier.ids.tolist(), earlier.names.tolist(), strict=True))
    kept = [known.get(own) or fresh for own, fresh in zip(member.tolist(), names, strict=True)]
    return Homes(member, np.array(kept, str), int(member.max()) + 1, 0 * member, member, np.arange(len(member)))


def _is_sizeable(homes: Homes, counts: sparse.csr_array) -> np.ndarray:
    sizes = counts.sum(axis=1)
    return sizes >= SIZEABLE * np.bincount(homes.chain, sizes)[homes.chain]


def _distances(similarity: np.ndarray) -> np.ndarray:
    return np.maximum(1.0 - squareform(similarity, checks=False), 0.0)


def _with_groups(homes: Homes, counts: sparse.csr_array, groups: list[np.ndarray], name: Namer) -> Homes:
    """Add a component for each group of members, the largest first."""
    sizes, home, first = counts.sum(axis=1), homes.home.copy(), len(homes.ids)
    for position, group in enumerate(sorted(groups, key=lambda group: -sizes[group].sum()), first):
        home[group] = position
    names = [*homes.names, *name(summed(counts, home, first + len(groups)))[first:]]
    ids = np.concatenate([homes.ids, homes.next_id + np.arange(len(groups))])
    return homes._replace(ids=ids, names=np.array(names, str), next_id=homes.next_id + len(groups), home=home)
