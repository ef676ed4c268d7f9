"""Each document's mean topic shares, from the sums over draws that the store keeps."""

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from scipy import sparse

from dnrm.errors import StoreError
from dnrm.posterior.components import Components
from dnrm.posterior.consensus.rows import member_positions
from dnrm.store.manifest import Generation
from dnrm.store.store import Store, read_sums
from dnrm.topics.stored import StoredCorpus

_CHUNK_VALUES = 1 << 22
_KEPT_VALUES = 1 << 25  # blocks beyond this many entries are read again when they are next needed


def document_shares(
    store: Store,
    corpus: StoredCorpus,
    components: Components,
    prior: Callable[[slice], np.ndarray] | None,
    chain: int | None = None,
) -> Any:
    """(document, topic) in input order; a Dask array if it is large. They are means over one `chain`, or over all.

    `prior` gives some documents' shares before their words are seen, which is all that an empty one has.
    Without it, these are the shares of a document's own tokens.
    Passing and unmatched topics have no column, so a row may sum to less than one.
    """
    n_documents, n_topics = len(corpus.lengths), len(components.ids)
    means = _BlockMeans(store, corpus, components, chain)

    def rows(start: int, stop: int) -> np.ndarray:
        shares = prior(slice(start, stop)) if prior else np.zeros((stop - start, n_topics), np.float32)
        for number, plan in enumerate(corpus.blocks):
            inside = np.flatnonzero((start <= plan.row) & (plan.row < stop))
            if len(inside):
                seated, rest = means.of(number)
                ours = plan.row[inside] - start
                own, rest = seated[inside].toarray(), rest[inside, np.newaxis]
                shares[ours] = rest * shares[ours] + own if prior else own / (1.0 - rest)
        return shares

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

    def __init__(self, store: Store, corpus: StoredCorpus, components: Components, chain: int | None) -> None:
        self._chains = range(components.draws.n_chains) if chain is None else [chain]
        self._blocks = corpus.blocks
        self._store, self._components, self._generation = store, components, components.draws.generation
        self._kept: dict[int, tuple[sparse.csr_array, np.ndarray]] = {}
        self._room = _KEPT_VALUES

    def of(self, block: int) -> tuple[sparse.csr_array, np.ndarray]:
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
        consensus, draws, seated, rest = self._components.consensus, self._components.draws, [], []
        for chain in self._chains:
            sums = read_sums(self._store, generation, draws.chains[chain], "sums", block)
            member = member_positions(consensus.homes, chain, np.arange(sums["topic"].max(initial=0) + 1))[
                sums["topic"]
            ]
            epoch = np.repeat(self._blocks[block].epoch, np.diff(sums["offsets"])) if consensus.is_pooled else 0
            shape = len(sums["rest"]), len(self._components.ids)
            for slot in range(consensus.target.shape[1]):
                values = sums["total"] * (consensus.epoch_weight[member, slot, epoch] * (member >= 0)).astype(
                    np.float32
                )
                target = consensus.target[member, slot].astype(np.int32)
                seated.append(sparse.csr_array((values, target, sums["offsets"]), shape))
            rest.append(sums["rest"])
        n_samples = generation.draws * len(self._chains)
        return sum(seated[1:], seated[0]) * np.float32(1 / n_samples), np.sum(rest, axis=0) / n_samples
