"""The grouping of the rows that minimises the posterior mean variation of information.

The loss needs only a table of each draw's atoms against the groups, never a matrix of pairs. It is lowered by moving
single rows and merging groups, from several starts (Rastelli and Friel, 2018). A weighted panel stands for large data.
"""

import itertools
from typing import NamedTuple, Self

import numpy as np
from scipy.special import xlogy

from dnrm.mixture.encoding import join_rows, select_rows
from dnrm.mixture.results.predictive import Predictive, by_epoch
from dnrm.mixture.stored import StoredObservations
from dnrm.process.options import LASTING
from nrm_kernels.mixture.records import Rows
from nrm_kernels.mixture.summaries import regroup

PANEL_ROWS = 5000
_LEAST_PER_CLUSTER = 50  # rows in the panel
_PANEL_LABELS = 1_000_000  # rows × draws
_TABLE_CELLS = 1 << 24
_SPARE_GROUPS = 16


class Panel(NamedTuple):
    """Rows that stand for all."""

    rows: Rows
    weight: np.ndarray
    group: np.ndarray  # numbered from 0

    def thinned(self, n_draws: int) -> Self:
        """As many rows as can be compared with so many draws, and some of every group."""
        widest = -(-len(self.weight) * n_draws // _PANEL_LABELS)
        strides = np.clip(np.bincount(self.group) // _LEAST_PER_CLUSTER, 1, widest)
        taken = np.concatenate([np.flatnonzero(self.group == at)[::stride] for at, stride in enumerate(strides)])
        return type(self)(select_rows(self.rows, taken), (self.weight * strides[self.group])[taken], self.group[taken])


def grouped_panel(data: StoredObservations, predictive: Predictive, seed: int) -> Panel:
    """The best groups that were found, each of which most draws have as an atom of its own."""
    random = np.random.default_rng(seed)
    rows, weight = _choose_panel(data, predictive.thinned(1), random)
    n_atoms = len(predictive.sample) / predictive.n_samples
    affordable = min(_PANEL_LABELS / len(weight), _TABLE_CELLS / (n_atoms * (n_atoms + _SPARE_GROUPS)))
    predictive = predictive.thinned(int(np.clip(affordable, 8, 2000)))
    drawn = predictive.draw_labels(rows, random, with_rest=True)
    groups = _without_strays(drawn, weight, minimise_variation(drawn, weight), predictive.sample)
    return Panel(rows, weight, np.unique(groups, return_inverse=True)[1])


def _without_strays(drawn: np.ndarray, weight: np.ndarray, groups: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """The loss sets rows between two clusters apart. They join the group that their atoms most often stand for."""
    alone, draws_alone = np.nonzero(drawn < 0)  # on no stored atom, and so on one of their own
    for least in np.linspace(0, LASTING, 4)[1:]:  # the weakest go first, since others may last once they have joined
        table, sizes = _tabulate(drawn, weight, groups, len(sample), 0)
        is_found, is_used = np.zeros((drawn.shape[1], len(sizes)), bool), table.any(axis=1)
        is_found[sample[is_used], table[is_used].argmax(axis=1)] = True
        is_found[draws_alone, groups[alone]] = True
        presence = is_found.mean(axis=0)
        kept = np.flatnonzero(presence >= min(least, presence.max()))
        main = np.append(np.where(table[:, kept].any(axis=1), table[:, kept].argmax(axis=1), -1), -1)
        for row in np.flatnonzero(~np.isin(groups, kept)):
            if len(votes := (chosen := main[drawn[row]])[chosen >= 0]):
                groups[row] = kept[np.bincount(votes).argmax()]
    return groups


def minimise_variation(drawn: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Groups, numbered from 0, for rows that have the clusters `drawn` (row, draw), as `regroup` takes them."""
    best, least, n_clusters = np.zeros(len(drawn), np.int64), np.inf, drawn.max() + 1
    n_starts = int(np.clip(2 * _PANEL_LABELS // drawn.size, 2, 10))
    for start in np.linspace(0, drawn.shape[1] - 1, n_starts).astype(int):
        groups, is_changing = drawn[:, start], True
        while is_changing:
            groups = np.unique(groups, return_inverse=True)[1]
            table, sizes = _tabulate(drawn, weight, groups, n_clusters, _SPARE_GROUPS)
            is_changing = bool(regroup(drawn, weight, groups, table, sizes)) or _merge(
                groups, table, sizes, drawn.shape[1]
            )
        if (loss := _loss(table, sizes, drawn.shape[1])) < least:
            best, least = groups, loss
    return best


def _loss(table: np.ndarray, sizes: np.ndarray, n_draws: int) -> float:
    """These groups' part in the mean variation of information, times the number of rows."""
    return float(xlogy(sizes, sizes).sum() - 2.0 * xlogy(table, table).sum() / n_draws)


def _merge(groups: np.ndarray, table: np.ndarray, sizes: np.ndarray, n_draws: int) -> bool:
    """Merge the two groups that lower the loss most, if any do."""
    best, most = None, 1e-9 * sizes.sum()
    shared = (table > 0).T.astype(np.float32) @ (table > 0).astype(np.float32)
    for pair in map(list, itertools.combinations(np.flatnonzero(sizes), 2)):
        if shared[pair[0], pair[1]]:
            apart = table[:, pair], sizes[pair]
            gain = _loss(*apart, n_draws) - _loss(apart[0].sum(axis=1), apart[1].sum(), n_draws)
            if gain > most:
                best, most = pair, gain
    if best:
        groups[groups == best[1]] = best[0]
    return best is not None


def _tabulate(
    drawn: np.ndarray, weight: np.ndarray, groups: np.ndarray, n_clusters: int, spare: int
) -> tuple[np.ndarray, np.ndarray]:
    n_groups, (rows, draws) = groups.max() + 1 + spare, np.nonzero(drawn >= 0)
    table = np.bincount(drawn[rows, draws] * n_groups + groups[rows], weight[rows], n_clusters * n_groups)
    return table.reshape(n_clusters, n_groups).astype(float), np.bincount(groups, weight, n_groups)


def _choose_panel(data: StoredObservations, guide: Predictive, random: np.random.Generator) -> tuple[Rows, np.ndarray]:
    """Rows with their weights: all if they are few, otherwise a sample from every cluster of `guide`."""
    n_rows = int(data.epoch_rows.sum())
    sizes = (guide.share * data.epoch_rows).sum(axis=1)
    strides = np.clip(sizes // _LEAST_PER_CLUSTER, 1, -(-n_rows // PANEL_ROWS))
    parts = []
    for rows in map(data.read_block, range(len(data.blocks))):
        stride = np.ones(len(rows.epoch))
        for position, members in by_epoch(rows.epoch) if n_rows > PANEL_ROWS else ():
            batches = guide.memberships(select_rows(rows, members), position, with_rest=False)
            stride[members] = np.concatenate([_least_stride(guide.sample[at], strides[at], p) for at, p in batches])
        taken = np.flatnonzero(random.random(len(stride)) * stride < 1.0)
        parts.append((select_rows(rows, taken), stride[taken]))
    blocks, weights = zip(*parts, strict=True)
    return join_rows(blocks, len(data.epochs)), np.concatenate(weights)


def _least_stride(sample: np.ndarray, strides: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Of each row's likeliest clusters in the draws."""
    draws = (sample == each for each in np.unique(sample))
    return np.min([strides[own][chance[own].argmax(axis=0)] for own in draws], axis=0)
