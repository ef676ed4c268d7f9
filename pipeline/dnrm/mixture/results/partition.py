"""The partition of the rows that minimises the posterior mean variation of information.

The loss needs only a table of each draw's clusters against the partition's groups, never a matrix of
pairs. It is lowered by moving single rows and merging groups, from several starts (Rastelli and Friel, 2018).
Large data are represented by a weighted panel, and every other row joins the group where it adds least.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.special import xlogy

from dnrm.mixture.encoding import join_rows, select_rows
from dnrm.mixture.results.predictive import Predictive, by_epoch
from dnrm.mixture.state import MixtureSettings
from dnrm.mixture.stored import StoredObservations
from dnrm.posterior.components import Components
from dnrm.posterior.consensus import Consensus
from dnrm.posterior.indexing import evenly_spaced, positions_in
from dnrm.posterior.matching import SampledComponents
from nrm_kernels.mixture.records import Rows
from nrm_kernels.mixture.summaries import regroup

PANEL_ROWS = 5000
_LEAST_PER_CLUSTER = 50  # rows in the panel
_PROFILE_DRAWS, _PROFILE_LABELS = 100, 200_000  # of each chain; the second counts rows × draws
_TRACE = 1e-9  # rows

_PANEL_LABELS, _PLACING_LABELS = 1_000_000, 10_000_000  # rows × draws
_TABLE_CELLS = 1 << 24
_SPARE_GROUPS = 16
_LEAST_HELD = 0.1  # of a group, by the consensus cluster that names it


class PointPartition:
    """The best partition found, with its groups named by the clusters' ids."""

    def __init__(self, data: StoredObservations, predictive: Predictive, components: Components, seed: int) -> None:
        self._data, random = data, np.random.default_rng(seed)
        self._panel, rows, weight = choose_panel(data, predictive.thinned(1), random)
        n_clusters = len(predictive.sample) / predictive.n_samples
        affordable = min(_PANEL_LABELS / len(weight), _TABLE_CELLS / (n_clusters * (n_clusters + _SPARE_GROUPS)))
        self._predictive = predictive.thinned(int(np.clip(affordable, 8, 2000)))
        drawn = self._predictive.draw_labels(rows, random, with_rest=True)
        self._groups = minimise_variation(drawn, weight)
        self._table, self._sizes = _tabulate(drawn, weight, self._groups, len(self._predictive.sample), 0)
        name = _consensus_ids if components.draws.n_chains > 1 else _own_ids
        self.ids = name(self._table, self._predictive.row, components)
        # The loss gives a row between two clusters a group of its own, which is no cluster. It joins its likeliest.
        if len(strays := np.flatnonzero(~np.isin(self.ids[self._groups], components.ids))):
            self._groups[strays] = self.probabilities(select_rows(rows, strays), len(weight)).argmax(axis=1)
            kept, self._groups = np.unique(self._groups, return_inverse=True)
            self._table, self._sizes = _tabulate(drawn, weight, self._groups, len(self._predictive.sample), 0)
            self.ids = self.ids[kept]

    def probabilities(self, rows: Rows, n_rows: int, is_prior: bool = False) -> np.ndarray:
        """The chance (row, group) that each row is in each group, for `n_rows` as in `place`. NaN if none is alive.

        In each draw a cluster stands for the group that has most of its rows, and for any that lies mostly in it.
        With `is_prior`, the rows' values are not looked at.
        """
        predictive = self._thinned(n_rows)
        table = self._table[np.searchsorted(self._predictive.row, predictive.row)]
        starts = np.searchsorted(predictive.sample, np.arange(predictive.n_samples))
        is_most = (table == table.max(axis=1, keepdims=True)) | (
            table == np.maximum.reduceat(table, starts)[predictive.sample]
        )
        stands_for = table * is_most + 1e-12 * self._sizes / self._sizes.sum()  # a cluster may have drawn no rows
        stands_for /= np.maximum(stands_for.sum(axis=1, keepdims=True), 1.0)
        out = np.empty((len(rows.epoch), len(self.ids)))
        for position, members in by_epoch(rows.epoch):
            own = select_rows(rows, members)
            batches = predictive.priors(own, position) if is_prior else predictive.memberships(own, position, False)
            out[members] = np.concatenate([chance.T @ stands_for[atoms] for atoms, chance in batches])
        total = out.sum(axis=1, keepdims=True)
        return np.divide(out, total, out=np.full_like(out, np.nan), where=total > 0)

    def atoms_of(self, cluster: int) -> np.ndarray:
        """The stored rows of the draws' clusters that are most like one group, at most one from each draw."""
        held, sample = self._table[:, self.ids.tolist().index(cluster)], self._predictive.sample
        fit = held**2 / np.maximum(self._table.sum(axis=1), 1.0)
        best = np.maximum.reduceat(fit, np.searchsorted(sample, np.arange(self._predictive.n_samples)))
        return self._predictive.row[(fit == best[sample]) & (fit >= 0.5 * best.max())]

    def labels(self) -> np.ndarray:
        """The id of each stored row."""
        n_rows = int(self._data.epoch_rows.sum())
        labels = np.empty(n_rows, np.int64)
        for number in range(len(self._data.blocks) if len(self._panel) < n_rows else 0):
            rows = self._data.read_block(number)
            labels[rows.start :][: len(rows.epoch)] = self.place(rows, n_rows)
        labels[self._panel] = self.ids[self._groups]
        return labels

    def place(self, rows: Rows, n_rows: int) -> np.ndarray:
        """The id of the group where each further row adds least to the loss; −1 if no cluster is alive.

        The more rows there are in all, `n_rows`, the fewer draws are used.
        """
        predictive = self._thinned(n_rows)
        gain = _growth(self._table[np.searchsorted(self._predictive.row, predictive.row)])
        labels = np.full(len(rows.epoch), -1)
        for position, members in by_epoch(rows.epoch):
            groups = []
            for atoms, chance in predictive.memberships(select_rows(rows, members), position, with_rest=False):
                n_draws = len(np.unique(predictive.sample[atoms]))
                cost = n_draws * _growth(self._sizes) - 2.0 * chance.T @ gain[atoms]
                groups.append(self.ids[cost.argmin(axis=1)] if n_draws else np.full(len(cost), -1))
            labels[members] = np.concatenate(groups)
        return labels

    def _thinned(self, n_rows: int) -> Predictive:
        return self._predictive.thinned(max(_PLACING_LABELS // n_rows, 8))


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


def _growth(size: np.ndarray) -> np.ndarray:
    return xlogy(size + 1, size + 1) - xlogy(size, size)


def _tabulate(
    drawn: np.ndarray, weight: np.ndarray, groups: np.ndarray, n_clusters: int, spare: int
) -> tuple[np.ndarray, np.ndarray]:
    n_groups, (rows, draws) = groups.max() + 1 + spare, np.nonzero(drawn >= 0)
    table = np.bincount(drawn[rows, draws] * n_groups + groups[rows], weight[rows], n_clusters * n_groups)
    return table.reshape(n_clusters, n_groups).astype(float), np.bincount(groups, weight, n_groups)


def _consensus_ids(table: np.ndarray, atom_rows: np.ndarray, components: Components) -> np.ndarray:
    """Give each group the id of the consensus cluster that holds most of it, or else an id that none has."""
    consensus, member = components.consensus, components.row_member[atom_rows]
    overlap, listed = np.zeros((len(components.ids), table.shape[1])), member >= 0
    for target, weight in zip(consensus.target[member[listed]].T, consensus.weight[member[listed]].T, strict=True):
        np.add.at(overlap, target, weight[:, np.newaxis] * table[listed])
    overlap *= overlap >= _LEAST_HELD * table.sum(axis=0)
    chosen, groups = linear_sum_assignment(overlap, maximize=True)
    names = np.full(table.shape[1], -1)
    names[groups] = np.where(overlap[chosen, groups] > 0, components.ids[chosen], -1)
    return np.where(names >= 0, names, consensus.matching.next_id + np.cumsum(names < 0) - 1)


def _own_ids(table: np.ndarray, atom_rows: np.ndarray, components: Components) -> np.ndarray:
    """Give each group the id under which the one chain most often holds its rows, a lasting one if possible."""
    ids, index = np.unique(components.sampled.id[atom_rows], return_inverse=True)
    overlap = np.zeros((len(ids), table.shape[1]))
    np.add.at(overlap, index, table)
    overlap[np.isin(ids, components.ids)] *= 2.0
    # There are more groups than ids only when draws are very few.
    names = components.sampled.id.max() + 1 + np.arange(table.shape[1])
    chosen, groups = linear_sum_assignment(overlap, maximize=True)
    names[groups] = ids[chosen]
    return names


def choose_panel(
    data: StoredObservations, guide: Predictive, random: np.random.Generator
) -> tuple[np.ndarray, Rows, np.ndarray]:
    """Rows with their numbers and weights: all if they are few, otherwise a sample from every cluster of `guide`."""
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
        parts.append((rows.start + taken, select_rows(rows, taken), stride[taken]))
    numbers, blocks, weights = zip(*parts, strict=True)
    return np.concatenate(numbers), join_rows(blocks, len(data.epochs)), np.concatenate(weights)


def _least_stride(sample: np.ndarray, strides: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Of each row's likeliest clusters in the draws."""
    draws = (sample == each for each in np.unique(sample))
    return np.min([strides[own][chance[own].argmax(axis=0)] for own in draws], axis=0)


class RowFeatures:
    """The chains' own clusters by their rows, which serves for columns of any kind and for clusters that move."""

    has_turnover = True

    def __init__(self, sampled: SampledComponents, data: StoredObservations, settings: MixtureSettings) -> None:
        self._sampled, self._data, self._settings = sampled, data, settings
        self._panels: dict[range, tuple[Rows, np.ndarray]] = {}
        self._counts: dict[tuple[int, range, bytes], sparse.csr_array] = {}

    def counts(self, chain: int, ids: np.ndarray, span: range) -> sparse.csr_array:
        """By (cluster, row of the panel), the row's weight times its mean chance of being in the cluster.

        Every cluster also has a trace of one further row, so that none is empty where the panel misses it.
        """
        if (key := (chain, span, ids.tobytes())) in self._counts:
            return self._counts[key]
        (rows, weight), n_chains = self._panel(span), self._sampled.draws.n_chains
        draws = span.start + evenly_spaced(len(span), min(_PROFILE_DRAWS, max(_PROFILE_LABELS // len(weight), 8)))
        predictive, total = self._read(draws * n_chains + chain), np.zeros((len(ids), len(weight)))
        position = positions_in(ids, self._sampled.id[predictive.row])
        is_in = sparse.csc_array(np.arange(len(ids))[:, np.newaxis] == position, dtype=float)
        for epoch, members in by_epoch(rows.epoch):
            batches = predictive.memberships(select_rows(rows, members), epoch, with_rest=False)
            total[:, members] = np.hstack([is_in[:, atoms] @ chance for atoms, chance in batches])
        total *= weight / len(draws)
        self._counts[key] = sparse.csr_array(np.column_stack([total * (total > _TRACE), np.full(len(ids), _TRACE)]))
        return self._counts[key]

    def names(self, counts: sparse.csr_array) -> list[str]:
        """None are kept: a cluster is named by where it is."""
        return [""] * counts.shape[0]

    def epoch_weights(self, chain: int, members: np.ndarray, consensus: Consensus) -> np.ndarray:
        span = range(self._sampled.draws.n_draws)
        held = self.counts(chain, consensus.matching.member[members], span)[:, :-1].tocoo()
        parts = np.zeros((len(members), len(self._data.epochs), consensus.target.shape[1]))
        divided = held.data[:, np.newaxis] * consensus.division(members[held.row], held.col)
        np.add.at(parts, (held.row, self._panel(span)[0].epoch[held.col]), divided)
        return (parts / np.maximum(parts.sum(axis=2, keepdims=True), 1e-300)).swapaxes(1, 2)

    def _panel(self, span: range) -> tuple[Rows, np.ndarray]:
        """It covers every cluster in each chain's last draw of `span`."""
        if span not in self._panels:
            draws = self._sampled.draws
            last = self._read(span[-1] * draws.n_chains + np.arange(draws.n_chains))
            self._panels[span] = choose_panel(self._data, last, np.random.default_rng(draws.generation.plan.seed))[1:]
        return self._panels[span]

    def _read(self, samples: np.ndarray) -> Predictive:
        return Predictive.read(self._sampled.draws, self._settings, self._data.design, among=samples)
