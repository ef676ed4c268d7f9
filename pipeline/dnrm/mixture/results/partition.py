"""A mixture's clusters: one partition of the rows, and what each atom of each draw stands for in it.

Every result rests on this. An atom stands for the cluster that has most of its rows, and for any other whose rows it
holds more of than the draw's other atoms do. A row is a member of the cluster that it is likeliest to be in.
A cluster that ends where another begins with the same ids has only moved, and the two are one.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from dnrm.mixture.encoding import select_rows
from dnrm.mixture.results.predictive import Predictive, by_epoch
from dnrm.mixture.results.variation import Panel, grouped_panel
from dnrm.mixture.stored import StoredObservations
from dnrm.posterior.components import Components
from dnrm.posterior.consensus import Consensus
from dnrm.posterior.matching import Matching, SampledComponents
from dnrm.process.options import LASTING
from nrm_kernels.mixture.records import Rows

_PLACING_LABELS = 3_000_000  # rows × draws
_COMPARED_DRAWS = 400
_ROUNDS = 12
_STRAGGLERS = 0.25  # of the ids that pass from a cluster to its successor: so many rows may be early or late
_LEAST_PURITY = 0.9  # of the best draw's


class Roles(NamedTuple):
    """What the atoms stand for. An atom is a row of the stored table, and a cluster a position."""

    main: np.ndarray  # (atom): the cluster that has most of its rows; −1 if it has none of the panel's
    holder: np.ndarray  # (sample, cluster): the atom that holds most of its rows

    @classmethod
    def of(cls, held: np.ndarray, offsets: np.ndarray) -> "Roles":
        """From the rows that are `held` by (atom, cluster), and where each sample's atoms start."""
        holder = [
            start + own.argmax(axis=0) for start, own in zip(offsets, np.split(held, offsets[1:-1]), strict=False)
        ]
        return cls(np.where(held.any(axis=1), held.argmax(axis=1), -1), np.array(holder))

    @property
    def stands_for(self) -> np.ndarray:
        """(atom, cluster)."""
        clusters = np.arange(self.holder.shape[1])
        stands_for = self.main[:, np.newaxis] == clusters
        stands_for[self.holder, clusters] = True
        return stands_for

    @property
    def is_apart(self) -> np.ndarray:
        """(sample, cluster): whether the draw keeps it apart from all larger ones."""
        return self.main[self.holder] == np.arange(self.holder.shape[1])


class Partition(NamedTuple):
    """The clusters, in the order of their ids."""

    ids: np.ndarray
    next_id: int
    position: np.ndarray  # (stored row): of its cluster
    roles: Roles
    similarity: np.ndarray  # (chain, cluster): between that chain's account of it and the others', from 0 to 1

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.position, minlength=len(self.ids))

    def named(self, ids: np.ndarray, next_id: int) -> "Partition":
        order = np.argsort(ids)
        moved = np.append(np.argsort(order), -1)
        roles = Roles(moved[self.roles.main], self.roles.holder[:, order])
        position = moved.astype(self.position.dtype)[self.position]
        return Partition(ids[order], next_id, position, roles, self.similarity[:, order])


def find_partition(
    data: StoredObservations, sampled: SampledComponents, predictive: Predictive, read: Callable[..., Predictive]
) -> Partition:
    """With the clusters numbered from 0. `read` gives those `among` the samples that fit in memory."""
    draws, n_rows = sampled.draws, int(data.epoch_rows.sum())
    panel = grouped_panel(data, predictive, draws.generation.plan.seed).thinned(draws.n_samples)
    held = np.zeros((len(sampled.id), panel.group.max() + 1))
    is_in = sparse.csr_array((panel.weight, (np.arange(len(panel.group)), panel.group)))
    for part in _all_draws(sampled, predictive, read):
        for members, atoms, chance in _chances(part, panel.rows):
            held[part.row[atoms]] += chance @ is_in[members]
    while True:
        roles = Roles.of(held, draws.offsets("cluster"))
        if (is_kept := roles.is_apart.any(axis=0)).all() or not is_kept.any():
            judge = Membership(predictive, roles, n_rows)
            blocks = map(data.read_block, range(len(data.blocks)))
            position = np.concatenate([judge.probabilities(rows).argmax(axis=1).astype(np.int32) for rows in blocks])
            is_kept = np.bincount(position, minlength=held.shape[1]) > 0
            if is_kept.all() and (pair := _succession(data, position)):
                held[:, pair[0]], is_kept[pair[1]] = held[:, pair].sum(axis=1), False
            if is_kept.all():
                similarity = _similarity(sampled, predictive.thinned(_COMPARED_DRAWS), panel, roles)
                return Partition(np.arange(held.shape[1]), held.shape[1], position, roles, similarity)
        held = held[:, is_kept]


def count_members(data: StoredObservations, position: np.ndarray) -> np.ndarray:
    """The rows by (epoch, cluster)."""
    shape = len(data.epochs), int(position.max()) + 1
    cells = np.ravel_multi_index((data.epochs.locate(data.times()), position), shape)
    return np.bincount(cells, minlength=np.prod(shape)).reshape(shape)


def _succession(data: StoredObservations, position: np.ndarray) -> list[int] | None:
    """A cluster that ends and one that begins, if most ids of each are those that pass from the one to the other."""
    if data.input_ids is None or len(data.epochs) == 1:
        return None
    who, epoch = pd.factorize(data.input_ids[data.input_rows()])[0], data.epochs.locate(data.times())
    order, members = np.lexsort((epoch, who)), count_members(data, position)
    steps = np.column_stack([who, epoch, position])[order[who[order] >= 0]]
    is_move = (np.diff(steps, axis=0) != 0) == [False, True, True]
    moves, size = np.unique(np.hstack([steps[:-1, 1:], steps[1:, 1:]])[is_move.all(axis=1)], False, False, True, 0)
    is_most = 2 * size > np.maximum(members[moves[:, 0], moves[:, 1]], members[moves[:, 2], moves[:, 3]])
    for (last, old, first, new), passing in zip(moves[is_most], size[is_most], strict=True):
        if max(members[first:, old].max(), members[: last + 1, new].max()) <= _STRAGGLERS * passing:
            return [old, new]
    return None


def _all_draws(sampled: SampledComponents, part: Predictive, read: Callable[..., Predictive]) -> Iterator[Predictive]:
    left = np.arange(sampled.draws.n_samples)
    yield part
    while len(left := np.setdiff1d(left, sampled.sample[part.row])):
        yield (part := read(among=left))


def _chances(
    predictive: Predictive, rows: Rows, is_prior: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batch by batch: some of the rows, the atoms that are alive for them, and the chances (atom, row)."""
    for epoch, members in by_epoch(rows.epoch):
        own = select_rows(rows, members)
        for atoms, chance in predictive.priors(own, epoch) if is_prior else predictive.memberships(own, epoch, False):
            batch, members = members[: chance.shape[1]], members[chance.shape[1] :]
            yield batch, atoms, chance


class Membership:
    """Rows' chances of being in each cluster. The more rows there are in all, `n_rows`, the fewer draws are used."""

    def __init__(self, predictive: Predictive, roles: Roles, n_rows: int) -> None:
        self._predictive = predictive.thinned(max(_PLACING_LABELS // n_rows, 8))
        stands_for = roles.stands_for[self._predictive.row]
        sets, which = np.unique(stands_for | ~stands_for.any(axis=1, keepdims=True), axis=0, return_inverse=True)
        self._is_whole, self._sets = sets.sum(axis=1) == 1, sets.astype(float)
        self._adding = sparse.csc_array((np.ones(len(which)), (which.ravel(), np.arange(len(which)))))

    def probabilities(self, rows: Rows, is_prior: bool = False) -> np.ndarray:
        """(row, cluster); NaN where none is alive. With `is_prior`, the rows' values are not looked at.

        A draw that joins clusters says only that a row is in one of them. EM divides that as the other draws do.
        """
        out, joined = np.empty((len(rows.epoch), self._sets.shape[1])), self._sets[~self._is_whole]
        for members, atoms, chance in _chances(self._predictive, rows, is_prior):
            by_set = (self._adding[:, atoms] @ chance).T
            sure, open_ = by_set[:, self._is_whole] @ self._sets[self._is_whole], by_set[:, ~self._is_whole]
            found = sure + open_ @ (joined / joined.sum(axis=1, keepdims=True))
            for _ in range(_ROUNDS if len(joined) else 0):
                found = sure + found * (open_ / np.maximum(found @ joined.T, 1e-300) @ joined)
            out[members] = found
        total = out.sum(axis=1, keepdims=True)
        return np.divide(out, total, out=np.full_like(out, np.nan), where=total > 0)


def _similarity(sampled: SampledComponents, predictive: Predictive, panel: Panel, roles: Roles) -> np.ndarray:
    """The cosine between the rows' chances of being in a cluster's holder in one chain, and in the other chains."""
    n_chains, (n_samples, n_clusters) = sampled.draws.n_chains, roles.holder.shape
    if n_chains == 1:
        return np.ones((1, n_clusters))
    cell = (np.arange(n_samples) % n_chains * n_clusters)[:, np.newaxis] + np.arange(n_clusters)
    shape = n_chains * n_clusters, len(roles.main)
    adding = sparse.csc_array((np.ones(cell.size), (cell.ravel(), roles.holder.ravel())), shape)
    own = np.empty((shape[0], len(panel.weight)))
    for members, atoms, chance in _chances(predictive, panel.rows):
        own[:, members] = adding[:, predictive.row[atoms]] @ chance
    own = own.reshape(n_chains, n_clusters, -1)
    rest = own.sum(axis=0) - own
    lengths = np.sqrt((own**2 @ panel.weight) * (rest**2 @ panel.weight))
    return np.clip((own * rest) @ panel.weight / np.maximum(lengths, 1e-300), 0.0, 1.0)


def as_components(partition: Partition, sampled: SampledComponents, members: np.ndarray) -> Components:
    """Lay the draws out by cluster, given the count of `members` (epoch, cluster).

    A chain's atoms with the same role are one member of the consensus, and are divided as their clusters' rows are.
    Only the atom that holds most of a cluster may take its life beyond the epochs of its rows.
    """
    roles, n_chains, atoms = partition.roles, sampled.draws.n_chains, np.arange(len(sampled.id))
    is_holder = roles.holder[sampled.sample, roles.main] == atoms
    described = np.column_stack([sampled.chain, roles.main, is_holder, roles.stands_for]).astype(np.int16)
    kinds, row_member = np.unique(described, axis=0, return_inverse=True)
    (chain, main, is_holder), stands_for = kinds[:, :3].T.astype(int), kinds[:, 3:] > 0
    is_main = main[:, np.newaxis] == np.arange(len(partition.ids))
    target = np.argsort(-1 * stands_for - is_main, axis=1, kind="stable")[:, : stands_for.sum(axis=1).max()]
    rows = members.T[target] * np.take_along_axis(stands_for, target, axis=1)[..., np.newaxis].astype(float)
    weight = rows.sum(axis=2) / np.maximum(rows.sum(axis=(1, 2)), 1)[:, np.newaxis]
    is_amid = (members.cumsum(axis=0) > 0) & (members[::-1].cumsum(axis=0)[::-1] > 0)
    rows[:, 0] += ~rows.any(axis=1) & (is_amid.T[main] | (is_holder > 0)[:, np.newaxis]) & (main >= 0)[:, np.newaxis]
    presence = sampled.draws.by_chain(roles.is_apart).mean(axis=1)
    is_found = (presence >= np.minimum(LASTING, presence.max(axis=0)))[chain, main]
    names, match = np.full(len(partition.ids), ""), np.where(is_found, main, -1)
    matching = Matching(partition.ids, names, partition.next_id, chain, np.arange(len(kinds)), match)
    stability = partition.similarity.mean(axis=0) * (1 if n_chains > 1 else np.nan)
    by_epochs = rows / np.maximum(rows.sum(axis=1, keepdims=True), 1)
    consensus = Consensus(matching, target, weight, by_epochs, partition.similarity, stability)
    return Components(sampled, consensus, row_member=row_member.ravel())


def describing_atoms(partition: Partition, sampled: SampledComponents, predictive: Predictive) -> list[np.ndarray]:
    """For each cluster, the atoms of `predictive` that lie mostly in it, in the draws that best keep it apart.

    A draw that joins it to a neighbour knows only the centre of the two, and so has no say.
    """
    roles, sizes, sample = partition.roles, partition.sizes, sampled.sample[predictive.row]
    purity = (roles.is_apart * sizes / (roles.stands_for @ sizes)[roles.holder])[sample]
    is_inside = (purity >= _LEAST_PURITY * purity.max(axis=0)) & (purity > 0)
    return [np.flatnonzero(own & (roles.main[predictive.row] == at)) for at, own in enumerate(is_inside.T)]
