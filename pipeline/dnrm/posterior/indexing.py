"""Finding topics, clusters and words along an axis, and walking through arrays that may not fit in memory."""

import difflib
from collections.abc import Iterable, Iterator, Set
from typing import TypeAlias

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.optimization import cull

from dnrm.core.notes import some
from dnrm.errors import InputError

Ids: TypeAlias = int | np.integer | Iterable[int]  # of one topic or cluster, or of several
Words: TypeAlias = str | Iterable[str]


def select(noun: str, labels: np.ndarray, wanted: Ids | Words | None) -> np.ndarray:
    """The distinct positions on `labels` of one label, of several, or with None of all."""
    if wanted is None:
        return np.arange(len(labels))
    listed = [*wanted] if isinstance(wanted, Set | Iterator) else wanted  # NumPy would take these for one label
    named = list(dict.fromkeys(np.asarray(listed, object).ravel().tolist()))
    if not named:
        raise InputError(f"Name at least one {noun}.")
    positions = pd.Index(labels, dtype=object).get_indexer(pd.Index(named, dtype=object))
    if (positions < 0).any():
        missing = named[int(positions.argmin())]
        if noun == "word":
            near = difflib.get_close_matches(str(missing).casefold(), labels.tolist())
            hint = f"The nearest are {some(near)}." if near else "It may be a stop word, or too rare."
        else:
            hint = f"The choices are {some(labels.tolist(), 12)}."
        raise InputError(f"This run has no {noun} {missing!r}. {hint}")
    return positions


def positions_in(axis: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The position of each id on `axis`, or −1."""
    if not len(axis):
        return np.full(np.shape(ids), -1)
    order = np.argsort(axis)
    found = order[np.minimum(np.searchsorted(axis, ids, sorter=order), len(axis) - 1)]
    return np.where(axis[found] == ids, found, -1)


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """At most `most` positions below `count`, and at least the last."""
    return np.unique(np.linspace(count - 1, 0, max(1, min(most, count))).round().astype(int))


def row_blocks(array: xr.DataArray) -> Iterator[tuple[slice, np.ndarray]]:
    """The values of one chunk of the first axis at a time, with the rows that they cover."""
    if not array.chunks:
        yield slice(0, len(array)), array.values
        return
    data = array.data.rechunk(dict.fromkeys(range(1, array.ndim), -1))
    # Slicing the array would go through the whole graph again for each chunk.
    graph, start = dict(data.__dask_graph__()), 0
    for number, length in enumerate(data.chunks[0]):
        key = (data.name, number, *[0] * (data.ndim - 1))
        yield slice(start, start + length), dask.get(cull(graph, [key])[0], key)
        start += length
