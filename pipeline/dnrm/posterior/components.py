"""The consensus topics or clusters as the user has edited them, and their values in every draw of every chain."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd
from scipy import sparse

from dnrm.posterior.consensus import STABLE, Consensus
from dnrm.posterior.matching import SampledComponents, cosines, summed
from dnrm.store.draws import Draws
from dnrm.store.manifest import Edits


class Contributions(NamedTuple):
    """What some rows give to the components: an entry for each row and each of its member's targets."""

    row: np.ndarray  # counted from the first of those rows
    member: np.ndarray
    slot: np.ndarray
    position: np.ndarray  # of the target


class Components:
    """Lays the ragged frame of the chains' own components out along one axis, that of their consensus."""

    def __init__(
        self,
        sampled: SampledComponents,
        consensus: Consensus,
        found: Consensus | None = None,
        row_member: np.ndarray | None = None,
    ) -> None:
        self.sampled, self.draws, self.frame = sampled, sampled.draws, sampled.frame
        self.consensus, self.ids = consensus, consensus.matching.ids
        self.found = found or consensus  # edits lead a slot to another target, but words are divided as they were
        self.row_member = sampled.members(consensus.matching) if row_member is None else row_member
        self.epoch_weight = np.broadcast_to(consensus.epoch_weight, (*consensus.weight.shape, self.draws.n_epochs))

    @property
    def layers(self) -> list["Layer"]:
        return [Layer(self, range(self.draws.n_epochs))]

    @property
    def total_size(self) -> float:
        """The data in all samples together, whether or not a component has them."""
        return float(self.draws.read(self.frame, "size").sum())

    @cached_property
    def row_position(self) -> np.ndarray:
        """The component that each row stands for; −1 for a passing or unmatched one."""
        return np.append(self.consensus.matching.match, -1)[self.row_member]

    def trust(self) -> pd.DataFrame:
        """By id: in how many `chains` a member stands for it, its `stability`, and whether it is `stable`."""
        is_found, stability = np.zeros((len(self.ids) + 1, self.draws.n_chains), bool), self.consensus.stability
        for matching in (layer.components.consensus.matching for layer in self.layers):
            is_found[matching.match, matching.chain] = True
        columns = {"chains": is_found[:-1].sum(axis=1), "stability": stability, "stable": stability >= STABLE}
        return pd.DataFrame(columns, pd.Index(self.ids, name=self.frame))

    def contributions(self, samples: range) -> Contributions:
        member = self.row_member[self.sampled.of(samples)]
        row, slot = np.nonzero((self.consensus.weight[member] > 0) & (member >= 0)[:, np.newaxis])
        return Contributions(row, member[row], slot, self.consensus.target[member[row], slot])

    @cached_property
    def presences(self) -> pd.DataFrame:
        """The `birth`, `death`, `size` and `jump` of each component in each `sample` that has it, by `position`."""
        parts = self.contributions(range(self.draws.n_samples))
        table = {name: self.draws.read(self.frame, name)[parts.row] for name in ("birth", "death", "size", "jump")}
        gives, own = self.epoch_weight > 0, (parts.member, parts.slot)
        first, last = gives.argmax(axis=2), gives.shape[2] - 1 - gives[..., ::-1].argmax(axis=2)
        table["birth"] = np.maximum(table["birth"], first[own].astype(table["birth"].dtype))
        table["death"] = np.minimum(table["death"], last[own].astype(table["death"].dtype))
        table |= {name: table[name] * self.consensus.weight[own] for name in ("size", "jump")}
        frame = pd.DataFrame(table).assign(sample=self.sampled.sample[parts.row], position=parts.position)
        grouped = frame[frame["birth"] <= frame["death"]].groupby(["sample", "position"], as_index=False)
        return grouped.agg({"birth": "min", "death": "max", "size": "sum", "jump": "sum"})

    def dense(self, column: str, fill: float) -> np.ndarray:
        """A column of `presences` as (chain, draw, component), with `fill` where a draw lacks the component."""
        table, kind = self.presences, self.draws.read(self.frame, column, range(1)).dtype
        dense = np.full((self.draws.n_samples, len(self.ids)), fill, kind)
        dense[table["sample"], table["position"]] = table[column].round() if kind.kind == "i" else table[column]
        return self.draws.by_chain(dense)

    def by_epoch(self, column: str) -> Any:
        """A column that adds up, as (chain, draw, epoch, component); a Dask array if it is large."""
        batches, n_chains = self.sampled.batches(column), self.draws.n_chains
        jobs = [(self.draws, self.frame, column, samples, self._adding(samples)) for samples in batches]
        if len(jobs) == 1:
            return _spread(*jobs[0])
        n_epochs, lazy = self.draws.n_epochs, dask.delayed(_spread, traverse=False)
        shapes = [(n_chains, len(samples) // n_chains, n_epochs, len(self.ids)) for samples in batches]
        return da.concatenate(
            [da.from_delayed(lazy(*job), shape, float) for job, shape in zip(jobs, shapes, strict=True)], 1
        )

    def _adding(self, samples: range) -> "_Adding":
        parts, size = self.contributions(samples), len(self.ids)
        cell = (self.sampled.sample[self.sampled.of(samples)][parts.row] - samples.start) * size + parts.position
        matrix = sparse.csr_array((np.ones(len(cell)), (cell, np.arange(len(cell)))), (len(samples) * size, len(cell)))
        return _Adding(parts, self.epoch_weight, matrix)


class Layer(NamedTuple):
    """One generation's draws, and the `epochs` whose results come from them. Those draws begin at the first."""

    components: Components
    epochs: range

    def within(self, epochs: range) -> range:
        """Those of `epochs` that are the layer's, as its draws number them."""
        return range(max(epochs.start - self.epochs.start, 0), min(epochs.stop, self.epochs.stop) - self.epochs.start)


class _Adding(NamedTuple):
    parts: Contributions
    epoch_weight: np.ndarray
    matrix: sparse.csr_array  # (sample and component, part)


def _spread(draws: Draws, frame: str, column: str, samples: range, adding: _Adding) -> np.ndarray:
    parts, values = adding.parts, draws.read(frame, column, samples)
    sums = adding.matrix @ (values[parts.row] * adding.epoch_weight[parts.member, parts.slot])
    return np.moveaxis(draws.by_chain(sums.reshape(len(samples), -1, values.shape[1])), 2, -1)


def editing(ids: np.ndarray, edits: Edits) -> tuple[np.ndarray, np.ndarray]:
    """The ids that are shown, and a matrix (found, shown) that adds up values for them."""
    whole = np.array([edits.merged.get(own, own) for own in ids.tolist()])
    shown = [own for own in dict.fromkeys(whole.tolist()) if own not in edits.hidden]
    kept = np.sort(shown) if shown else np.unique(whole)  # another generation may have only the hidden ones
    return (kept, (whole[:, np.newaxis] == kept).astype(float)) if edits else (ids, np.eye(len(ids)))


def edited(
    components: Components, names: list[str], counts: Callable[[], sparse.csr_array], edits: Edits
) -> Components:
    """Every result follows the edits through these. `counts` are the members'. A merged one may lack a name."""
    found, (ids, matrix) = components.consensus, editing(components.ids, edits)
    position = np.append(np.where(matrix.any(axis=1), matrix.argmax(axis=1), -1), -1)
    first, is_merged, is_shown = matrix.argmax(axis=0), matrix.sum(axis=0) > 1, position[found.target] >= 0
    shown = [edits.names.get(own, "" if is_merged[at] else names[first[at]]) for at, own in enumerate(ids.tolist())]
    similarity, stability = found.similarity[:, first], found.stability[first]
    if is_merged.any() and len(similarity) > 1:
        similarity = np.where(is_merged, merged_similarity(found, matrix, counts()), similarity)
        stability = similarity.mean(axis=0)
    consensus = Consensus(
        matching=found.matching._replace(ids=ids, names=np.array(shown, str), match=position[found.matching.match]),
        target=np.maximum(position[found.target], 0),
        weight=found.weight * is_shown,
        epoch_weight=found.epoch_weight * is_shown[..., np.newaxis],
        similarity=similarity,
        stability=stability,
    )
    return Components(components.sampled, consensus, found)


def merged_similarity(found: Consensus, matrix: np.ndarray, counts: sparse.csr_array) -> np.ndarray:
    """(chain, shown): between the sum of a chain's members that lie mostly within it, and the other chains' sums.

    Members are taken whole, because dividing them by their words would make any two chains agree.
    """
    within = np.einsum("ms,msk->mk", found.weight, matrix[found.target])
    home, chain = np.where(within.max(axis=1) > 0.5, within.argmax(axis=1), -1), found.matching.chain
    total, similarity = summed(counts, home, matrix.shape[1]), []
    for number in range(len(found.similarity)):
        own = counts[chain == number]
        sums = summed(own, home[chain == number], matrix.shape[1])
        similarity.append(cosines(sparse.vstack([sums, own], "csr"), total - sums).max(axis=0))
    return np.array(similarity)
