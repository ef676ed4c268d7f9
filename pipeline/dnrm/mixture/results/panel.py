"""A panel of rows that stands for all of them, and comparing the chains' clusters by the rows of it that they hold."""

import numpy as np
from scipy import sparse

from dnrm.mixture.blocks import join_rows, select_rows
from dnrm.mixture.results.predictive import Predictive, by_epoch, spread_over
from dnrm.mixture.state import Settings
from dnrm.mixture.stored import StoredObservations
from dnrm.posterior.consensus import rows as frames
from dnrm.posterior.consensus.records import Consensus
from nrm_kernels.mixture.records import Rows

PANEL_ROWS = 5000
_LEAST_PER_CLUSTER = 50  # rows in the panel
_PROFILE_DRAWS, _PROFILE_LABELS = 100, 200_000  # of each chain; the second counts rows × draws
_TRACE = 1e-9  # rows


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

    def __init__(self, frame: frames.Rows, data: StoredObservations, settings: Settings) -> None:
        self._frame, self._data, self._settings = frame, data, settings
        self._panels: dict[range, tuple[Rows, np.ndarray]] = {}
        self._counts: dict[tuple[int, range, bytes], sparse.csr_array] = {}

    def counts(self, chain: int, ids: np.ndarray, span: range) -> sparse.csr_array:
        """By (cluster, row of the panel), the row's weight times its mean chance of being in the cluster.

        Every cluster also has a trace of one further row, so that none is empty where the panel misses it.
        """
        if (key := (chain, span, ids.tobytes())) in self._counts:
            return self._counts[key]
        (rows, weight), n_chains = self._panel(span), self._frame.draws.n_chains
        draws = span.start + spread_over(len(span), min(_PROFILE_DRAWS, max(_PROFILE_LABELS // len(weight), 8)))
        predictive, total = self._read(draws * n_chains + chain), np.zeros((len(ids), len(weight)))
        position = frames.positions_in(ids, self._frame.id[predictive.row])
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
        span = range(self._frame.draws.n_draws)
        held = self.counts(chain, consensus.homes.member[members], span)[:, :-1].tocoo()
        parts = np.zeros((len(members), len(self._data.epochs), consensus.target.shape[1]))
        divided = held.data[:, np.newaxis] * consensus.division(members[held.row], held.col)
        np.add.at(parts, (held.row, self._panel(span)[0].epoch[held.col]), divided)
        return (parts / np.maximum(parts.sum(axis=2, keepdims=True), 1e-300)).swapaxes(1, 2)

    def _panel(self, span: range) -> tuple[Rows, np.ndarray]:
        """It covers every cluster in each chain's last draw of `span`."""
        if span not in self._panels:
            draws = self._frame.draws
            last = self._read(span[-1] * draws.n_chains + np.arange(draws.n_chains))
            self._panels[span] = choose_panel(self._data, last, np.random.default_rng(draws.generation.plan.seed))[1:]
        return self._panels[span]

    def _read(self, samples: np.ndarray) -> Predictive:
        return Predictive.read(self._frame.draws, self._settings, self._data.design, among=samples)
