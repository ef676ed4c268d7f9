"""The topics' mean shares for documents of a given epoch, node and levels."""

from functools import cached_property

import numpy as np
from scipy import sparse

from dnrm.posterior.components import Components, Parts
from dnrm.process.covariates import GRID
from dnrm.process.weights import batches, products
from dnrm.topics.sweep.groups.labels import Labelling, Labels

_MOST_SAMPLES = 60


class CellShares:
    """The means are over some draws spread through all chains, since there may be a cell for every document."""

    def __init__(self, components: Components, labelling: Labelling) -> None:
        self._components, self._draws, self._columns = components, components.draws, labelling.prevalence.columns
        self._is_network = self._draws.has("topic", "paths")

    def of(self, epoch: np.ndarray, labels: Labels) -> np.ndarray:
        """(document, topic). An unknown level has the weight one, and an epoch to come the living topics' jumps."""
        cells, of_document = np.unique(
            np.column_stack([epoch, labels.node, labels.levels]), axis=0, return_inverse=True
        )
        offsets = np.cumsum([0, *map(len, self._columns)])
        levels = np.where(cells[:, 2:] < 0, offsets[-1], cells[:, 2:] + offsets[:-1])
        shares = np.zeros((len(cells), len(self._components.ids)), np.float32)
        epoch_weight, onto_axis = (
            self._components.consensus.epoch_weight,
            sparse.eye_array(shares.shape[1], format="csr"),
        )
        for strength, level, listed, parts in self._samples:
            epochs = np.minimum(cells[:, 0], len(strength) - 1)
            for some in batches(len(cells), level.shape[1]):
                weights = strength[epochs[some], cells[some, 1]] * products(level, levels[some])
                weights *= (listed[epochs[some]] / np.maximum(weights.sum(axis=1), 1e-300))[:, np.newaxis]
                division = epoch_weight[parts.member, parts.slot].T[np.minimum(epochs[some], epoch_weight.shape[2] - 1)]
                shares[some] += (weights[:, parts.row] * division) @ onto_axis[parts.position]
        return shares[of_document.ravel()] / np.float32(len(self._samples))

    @cached_property
    def _samples(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, Parts]]:
        """Strengths (epoch + 1, node, topic), weights (level + 1, topic), the sum of the shares, and the parts."""
        draws, samples = self._draws, []
        for draw in np.unique(np.linspace(draws.n_draws - 1, 0, -(-_MOST_SAMPLES // draws.n_chains)).round()).astype(
            int
        ):
            chains = range(draw * draws.n_chains, (draw + 1) * draws.n_chains)
            strength, share, jump, appeal, death = (
                draws.read("topic", n, chains) for n in ("strength", "share", "jump", "appeal", "death")
            )
            paths = draws.read("topic", "paths", chains) if self._is_network else np.ones((len(jump), 1))
            future = paths * (jump / appeal * (death == share.shape[1] - 1))[:, np.newaxis]
            strength = np.concatenate([strength, future[:, np.newaxis]], axis=1).transpose(1, 2, 0)
            level = self._levels(chains, len(jump))
            edges = draws.offsets("topic")[chains.start : chains.stop + 1]
            for sample, own in enumerate(map(slice, edges[:-1] - edges[0], edges[1:] - edges[0]), chains.start):
                listed, parts = (
                    np.append(share[own].sum(axis=0), 1.0),
                    self._components.parts(range(sample, sample + 1)),
                )
                samples.append((strength[..., own].copy(), level[:, own].copy(), listed, parts))
        return samples

    def _levels(self, samples: range, n_rows: int) -> np.ndarray:
        """Undo `log_weights`, and add a row of ones."""
        stored = self._draws.read("topic", "log_weight", samples).T if self._columns else np.zeros((0, n_rows))
        parts = np.split(
            stored, np.cumsum([1 if column.is_numeric else len(column) for column in self._columns], dtype=int)
        )
        logs = [
            np.outer(GRID, part) if column.is_numeric else part
            for column, part in zip(self._columns, parts, strict=False)
        ]
        return np.exp(np.concatenate([*logs, np.zeros((1, n_rows))]))
