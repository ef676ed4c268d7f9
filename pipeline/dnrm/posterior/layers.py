"""The results of several generations as one, each for the epochs that it was the last to sample.

An update stores draws only for the epochs that it samples again. Every layer keeps its own consensus, so the results
of its epochs stay as they were.
"""

from functools import cached_property
from typing import Any

import dask
import numpy as np
import pandas as pd

from dnrm.posterior.components import Components, Layer
from dnrm.posterior.consensus import Consensus
from dnrm.posterior.indexing import positions_in
from dnrm.posterior.matching import Matching, joined


class Layered(Components):
    """Whatever has no epoch, such as a jump or a forecast, is the newest layer's. All layers have the same `ids`."""

    def __init__(self, layers: list[Layer]) -> None:
        newest, self._layers = layers[-1].components, layers
        super().__init__(newest.sampled, newest.consensus, newest.found, newest.row_member)
        weights = self.layer_sizes[:, np.newaxis] + 1e-9
        similarities = [layer.components.consensus.similarity for layer in layers]
        similarity = (weights * similarities).sum(axis=0) / weights.sum(axis=0)
        stability = similarity.mean(axis=0) if self.draws.n_chains > 1 else newest.consensus.stability
        self.consensus = self.consensus._replace(similarity=similarity, stability=stability)

    @property
    def layers(self) -> list[Layer]:
        return self._layers

    @cached_property
    def _sizes(self) -> list[np.ndarray]:
        """For each layer, the data (chain, draw, component) in its epochs."""
        sizes = [self._of_layer(layer, "epoch_size").sum(axis=2) for layer in self.layers]
        return list(dask.compute(*sizes, scheduler="threads"))

    @property
    def layer_sizes(self) -> np.ndarray:
        """The mean data (layer, component)."""
        return np.array([sizes.mean(axis=(0, 1)) for sizes in self._sizes])

    @cached_property
    def total_size(self) -> float:
        firsts = (each.draws.read(self.frame, "epoch_size", range(1))[:, : len(own)] for each, own in self.layers)
        return float(sum(sizes.sum() for sizes in firsts)) * self.draws.n_samples

    @cached_property
    def presences(self) -> pd.DataFrame:
        n_chains, tables = self.draws.n_chains, []
        draw, chain = np.divmod(np.arange(self.draws.n_samples), n_chains)
        for (components, epochs), sizes in zip(self.layers, self._sizes, strict=True):
            taken = pd.DataFrame({"own": self._paired(components)[draw] * n_chains + chain}).reset_index(names="sample")
            table = taken.merge(components.presences.rename(columns={"sample": "own"}).query(f"birth < {len(epochs)}"))
            table["birth"] += epochs.start
            table["death"] = np.minimum(table["death"] + epochs.start, epochs[-1])
            tables.append(table.assign(size=sizes[chain[table["sample"]], draw[table["sample"]], table["position"]]))
        grouped = pd.concat(tables).groupby(["sample", "position"], as_index=False)
        return grouped.agg({"birth": "min", "death": "max", "size": "sum", "jump": "last"})

    def by_epoch(self, column: str) -> Any:
        return np.concatenate([self._of_layer(layer, column) for layer in self.layers], axis=2)

    def _of_layer(self, layer: Layer, column: str) -> Any:
        return on_newest_draws(self, layer, layer.components.by_epoch(column))

    def _paired(self, components: Components) -> np.ndarray:
        return paired_draws(self.draws.n_draws, components.draws.n_draws)


def paired_draws(n_draws: int, available: int) -> np.ndarray:
    """The draw of an earlier layer that goes with each of the newest. They are evenly spread, with repeats if few."""
    return np.arange(n_draws) * available // n_draws


def on_newest_draws(whole: Components, layer: Layer, values: Any) -> Any:
    """A layer's `values` (chain, draw, epoch, ...) for its own epochs, and with as many draws as the `whole` has."""
    values, n_draws = values[:, :, : len(layer.epochs)], whole.draws.n_draws
    return values if values.shape[1] == n_draws else values[:, paired_draws(n_draws, values.shape[1])]


def on_one_axis(layers: list[Layer], n_words: int) -> list[Components]:
    """Each with the components that have data in any layer's epochs, and with the words that have come since."""
    whole = joined([own.consensus.matching for own, _ in layers])
    sizes = [own.by_epoch("epoch_size")[:, :, : len(epochs)].sum(axis=(0, 1, 2)) for own, epochs in layers]
    used = [own.ids[size > 0] for (own, _), size in zip(layers, dask.compute(*sizes, scheduler="threads"), strict=True)]
    is_used = np.isin(whole.ids, np.concatenate(used))
    whole = whole._replace(ids=whole.ids[is_used], names=whole.names[is_used])
    return [Components(own.sampled, _widened(own.consensus, whole, n_words)) for own, _ in layers]


def _widened(own: Consensus, whole: Matching, n_words: int) -> Consensus:
    position = positions_in(whole.ids, own.matching.ids)
    is_kept = position[own.target] >= 0

    def spread(values: np.ndarray, n_rows: int, fill: float = 0.0) -> np.ndarray:
        wide = np.full((n_rows, len(whole.ids)), fill, values.dtype)
        wide[: len(values), position[position >= 0]] = values[:, position >= 0]
        return wide

    matching = own.matching._replace(ids=whole.ids, names=whole.names, next_id=whole.next_id)
    own = own._replace(
        matching=matching._replace(match=np.append(position, -1)[matching.match]),
        target=position[own.target] * is_kept,
        weight=own.weight * is_kept,
        epoch_weight=own.epoch_weight * is_kept[..., np.newaxis],
        similarity=spread(own.similarity, len(own.similarity)),
        stability=spread(own.stability[np.newaxis], 1, np.nan)[0],
    )
    if not own.centres.size:
        return own
    centres, counts = spread(own.centres, n_words, 1e-9), spread(own.counts, n_words)
    return own._replace(odds=own.odds * is_kept, centres=centres, counts=counts)
