"""The documents that are most typical of each topic."""

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.core.checks import whole_number
from dnrm.posterior.blocks import row_blocks
from dnrm.topics.stored import StoredCorpus


def typical_documents(shares: xr.DataArray, corpus: StoredCorpus, n: int) -> pd.DataFrame:
    """The `n` documents with the largest share of each topic, without empty ones and repeats of one text."""
    n = whole_number("n", n, 1)
    eligible = (corpus.lengths > 0) & ~pd.Series(corpus.column("hash")).duplicated().to_numpy()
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
