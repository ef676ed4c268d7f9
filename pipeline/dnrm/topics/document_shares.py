"""Each document's mean topic shares, from the running sums in the checkpoint."""

from typing import Any

import dask
import dask.array as da
import numpy as np
from scipy import sparse

from dnrm.engine.checkpoints import read_record
from dnrm.results.components import Components
from dnrm.store.store import Store
from dnrm.topics.state import ShareSums
from dnrm.topics.stored_corpus import StoredCorpus

_CHUNK_VALUES = 1 << 22


def document_shares(store: Store, corpus: StoredCorpus, components: Components, epoch_shares: np.ndarray) -> Any:
    """(document, topic) in input order; a Dask array if it is large. An empty document has its epoch's shares.

    Passing and unmatched topics have no column, so a row may sum to less than one.
    """
    n_documents, n_topics = len(corpus.lengths), len(components.ids)
    seated, rest = [], np.ones(n_documents)
    for number, plan in enumerate(corpus.blocks):
        total, weight = sparse.csr_array((len(plan.row), n_topics), dtype=np.float32), np.zeros(len(plan.row))
        for chain in range(components.draws.n_chains):
            sums = read_record(store, f"{components.draws.generation.checkpoint}/{chain}/sums-{number}", ShareSums)
            position = components.positions(chain, np.arange(sums.topic.max(initial=0) + 1))[sums.topic]
            values = np.where(position >= 0, sums.total, np.float32(0))
            total = total + sparse.csr_array(
                (values, np.maximum(position, 0).astype(np.int32), sums.offsets), total.shape
            )
            weight += sums.rest
        seated.append(total * np.float32(1 / components.draws.n_samples))
        rest[plan.row] = weight / components.draws.n_samples

    def rows(start: int, stop: int) -> np.ndarray:
        shares = (rest[start:stop, np.newaxis] * epoch_shares[corpus.document_epochs[start:stop]]).astype(np.float32)
        for plan, block in zip(corpus.blocks, seated, strict=True):
            inside = np.flatnonzero((start <= plan.row) & (plan.row < stop))
            shares[plan.row[inside] - start] += block[inside].toarray()
        return shares

    step = max(1, _CHUNK_VALUES // n_topics)
    if n_documents <= step:
        return rows(0, n_documents)
    edges = [(start, min(start + step, n_documents)) for start in range(0, n_documents, step)]
    lazy = dask.delayed(rows, pure=False)
    return da.concatenate(
        [da.from_delayed(lazy(start, stop), (stop - start, n_topics), np.float32) for start, stop in edges]
    )
