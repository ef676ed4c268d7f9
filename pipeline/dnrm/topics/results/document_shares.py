"""Each document's mean topic shares, and the documents that are most typical of each topic.

They come from the sums over draws that the store keeps, and from what the model expects before it sees any word.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.core.checks import whole_number
from dnrm.errors import StoreError
from dnrm.posterior.components import Components, Contributions, Layer
from dnrm.posterior.indexing import evenly_spaced, row_blocks
from dnrm.posterior.matching import member_positions
from dnrm.process.covariates import GRID
from dnrm.process.weights import batches, products
from dnrm.store.manifest import Generation
from dnrm.store.store import Store, read_sums
from dnrm.topics.groups import Labelling, Labels
from dnrm.topics.stored import StoredCorpus

_CHUNK_VALUES = 1 << 22
_KEPT_VALUES = 1 << 25  # blocks beyond this many entries are read again when they are next needed

_MOST_SAMPLES = 60


def document_shares(
    store: Store,
    corpus: StoredCorpus,
    components: Components,
    prior: Callable[[np.ndarray], np.ndarray] | None,
    chain: int | None = None,
) -> Any:
    """(document, topic) in input order; a Dask array if it is large. They are means over one `chain`, or over all.

    `prior` gives some documents' shares before their words are seen, which is all that an empty one has.
    A copy has its original's shares. Without `prior`, these are the shares of a document's own words,
    and landmarks are left out. Passing and unmatched topics have no column, so a row may sum to less than one.
    """
    n_documents, n_topics = len(corpus.lengths), len(components.ids)
    sums = "word_sums" if corpus.n_landmarks and not prior else "sums"
    layers = [_BlockMeans(store, corpus, layer, chain, sums) for layer in components.layers]

    def rows(start: int, stop: int) -> np.ndarray:
        wanted, of_document = np.unique(
            corpus.originals[start:stop] if prior else np.arange(start, stop), return_inverse=True
        )
        shares = prior(wanted) if prior else np.zeros((len(wanted), n_topics), np.float32)
        for found, own, rest in (each for layer in layers for each in layer.among(wanted)):
            ours = wanted.searchsorted(found)
            shares[ours] = rest * shares[ours] + own if prior else own / np.maximum(1.0 - rest, 1e-30)
        return shares[of_document]

    step = max(1, _CHUNK_VALUES // n_topics)
    if n_documents <= step:
        return rows(0, n_documents)
    edges = [(start, min(start + step, n_documents)) for start in range(0, n_documents, step)]
    lazy = dask.delayed(rows, pure=False)
    return da.concatenate(
        [da.from_delayed(lazy(start, stop), (stop - start, n_topics), np.float32) for start, stop in edges]
    )


class _BlockMeans:
    """Each block's mean shares from its documents' own tables, and the weight left for their epochs' shares."""

    def __init__(self, store: Store, newest: StoredCorpus, layer: Layer, chain: int | None, sums: str) -> None:
        self._store, (self._components, self._epochs), self._sums = store, layer, sums
        self._generation = self._components.draws.generation
        self._chains = range(self._components.draws.n_chains) if chain is None else [chain]
        self._blocks = newest.blocks_of(self._generation, self._epochs)
        self._kept: dict[int, tuple[sparse.csr_array, np.ndarray]] = {}
        self._room = _KEPT_VALUES

    def among(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each block, those of the `rows` that are the layer's, with their shares and the weight that is left."""
        for number, plan in enumerate(self._blocks):
            inside = np.flatnonzero(np.isin(plan.row, rows, kind="table"))
            if len(inside):
                seated, rest = self._of(number)
                yield plan.row[inside], seated[inside].toarray(), rest[inside, np.newaxis]

    def _of(self, block: int) -> tuple[sparse.csr_array, np.ndarray]:
        while block not in self._kept:
            generation = self._generation
            try:
                seated, rest = self._read(block, generation)
            except StoreError:
                # A run that goes on removes its earlier sums. The newer ones are over more draws.
                self._generation = self._store.read_manifest().generations[generation.number]
                if self._generation.sums == generation.sums:
                    raise
                continue
            if seated.nnz > self._room:
                return seated, rest
            self._kept[block], self._room = (seated, rest), self._room - seated.nnz
        return self._kept[block]

    def _read(self, block: int, generation: Generation) -> tuple[sparse.csr_array, np.ndarray]:
        components, consensus, seated, rest = self._components, self._components.consensus, [], []
        for chain in self._chains:
            sums = read_sums(self._store, generation, components.draws.chains[chain], self._sums, block)
            member = member_positions(consensus.matching, chain, np.arange(sums["topic"].max(initial=0) + 1))
            member, shape = member[sums["topic"]], (len(sums["rest"]), len(components.ids))
            epoch = np.repeat(self._blocks[block].epoch - self._epochs.start, np.diff(sums["offsets"]))
            for slot in range(consensus.target.shape[1]):
                part = (components.epoch_weight[member, slot, epoch] * (member >= 0)).astype(np.float32)
                target = consensus.target[member, slot].astype(np.int32)
                seated.append(sparse.csr_array((sums["total"] * part, target, sums["offsets"]), shape))
            rest.append(sums["rest"])
        n_samples = generation.draws * len(self._chains)
        return sum(seated[1:], seated[0]) * np.float32(1 / n_samples), np.sum(rest, axis=0) / n_samples


class CellShares:
    """The topics' mean shares for documents of a given epoch, node and levels, which together make a cell."""

    def __init__(self, components: Components, labellings: list[Labelling]) -> None:
        layers = components.layers
        self._parts = [_LayerShares(layer.components, own) for layer, own in zip(layers, labellings, strict=True)]
        self._starts, self._n_topics = np.array([layer.epochs.start for layer in layers]), len(components.ids)

    def of(self, epoch: np.ndarray, labels: Labels) -> np.ndarray:
        """(document, topic). An unknown level has the weight one, and an epoch to come the living topics' jumps."""
        shares = np.zeros((len(epoch), self._n_topics), np.float32)
        layer = self._starts.searchsorted(epoch, "right") - 1
        for number, own in ((number, layer == number) for number in np.unique(layer)):
            chosen = Labels(*(column[own] for column in labels))
            shares[own] = self._parts[number].of(epoch[own] - self._starts[number], chosen)
        return shares


class _LayerShares:
    """Those of one generation's draws.

    The means are over some draws spread through all chains, since there may be a cell for every document.
    """

    def __init__(self, components: Components, labelling: Labelling) -> None:
        self._components, self._draws, self._columns = components, components.draws, labelling.prevalence.columns
        self._is_network = self._draws.has("topic", "paths")

    def of(self, epoch: np.ndarray, labels: Labels) -> np.ndarray:
        cells, of_document = np.unique(
            np.column_stack([epoch, labels.node, labels.levels]), axis=0, return_inverse=True
        )
        offsets = np.cumsum([0, *map(len, self._columns)])
        levels = np.where(
            (cells[:, 2:] < 0) | (cells[:, 2:] >= np.diff(offsets)), offsets[-1], cells[:, 2:] + offsets[:-1]
        )
        shares = np.zeros((len(cells), len(self._components.ids)), np.float32)
        epoch_weight, onto_axis = self._components.epoch_weight, sparse.eye_array(shares.shape[1], format="csr")
        for strength, level, listed, parts in self._samples:
            epochs = np.minimum(cells[:, 0], len(strength) - 1)
            for some in batches(len(cells), level.shape[1]):
                weights = strength[epochs[some], cells[some, 1]] * products(level, levels[some])
                weights *= (listed[epochs[some]] / np.maximum(weights.sum(axis=1), 1e-300))[:, np.newaxis]
                division = epoch_weight[parts.member, parts.slot].T[np.minimum(epochs[some], epoch_weight.shape[2] - 1)]
                shares[some] += (weights[:, parts.row] * division) @ onto_axis[parts.position]
        return shares[of_document.ravel()] / np.float32(len(self._samples))

    @cached_property
    def _samples(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, Contributions]]:
        """Strengths (epoch + 1, node, topic), weights (level + 1, topic), the sum of the shares, and the parts."""
        draws, samples = self._draws, []
        for draw in evenly_spaced(draws.n_draws, -(-_MOST_SAMPLES // draws.n_chains)):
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
                listed = np.append(share[own].sum(axis=0), 1.0)
                parts = self._components.contributions(range(sample, sample + 1))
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


def typical_documents(shares: xr.DataArray, corpus: StoredCorpus, n: int) -> pd.DataFrame:
    """The `n` documents with the largest share of each topic, without empty ones and repeats of one text."""
    n = whole_number("n", n, 1)
    eligible = (corpus.lengths > 0) & ~pd.Index(corpus.column("hash") * (corpus.lengths > 0)).duplicated()
    n_topics = shares.sizes["topic"]
    best, rows = np.zeros((0, n_topics), shares.dtype), np.zeros((0, n_topics), np.int64)
    for block, values in row_blocks(shares):
        kept = np.flatnonzero(eligible[block])
        best = np.concatenate([best, values[kept]])
        rows = np.concatenate([rows, np.repeat(kept[:, np.newaxis] + block.start, n_topics, axis=1)])
        order = np.argsort(-best, axis=0, kind="stable")[:n]
        best, rows = np.take_along_axis(best, order, axis=0), np.take_along_axis(rows, order, axis=0)
    row = rows.T.ravel()
    columns = {"document": corpus.column("id")[row], "time": corpus.column("time")[row], "share": best.T.ravel()}
    if corpus.has_excerpts:
        columns["excerpt"] = corpus.column("excerpt")[row]
    for name, values in corpus.metadata.items():
        columns[f"{name}_metadata" if name in (*columns, "excerpt", "topic", "rank") else str(name)] = values.array[row]
    index = pd.MultiIndex.from_product([shares["topic"].values, range(1, len(best) + 1)], names=["topic", "rank"])
    return pd.DataFrame(columns, index)
