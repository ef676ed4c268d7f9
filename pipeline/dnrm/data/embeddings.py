"""A vector for each document: checking those that the user gives, and keeping them with their documents.

While a corpus is read, what each document's vector will come from travels with its row, in the column `PENDING`. So
it stays aligned whatever is split or left out, and `embedded` turns it into vectors last of all.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.reading import Reading
from dnrm.errors import InputError

PENDING = "to_embed"
OPTION = "embeddings= (--embeddings)"
Vectors = NDArray[np.float32]


def as_vectors(values: Any, what: str) -> Vectors:
    """A matrix of numbers with a row for each text."""
    try:
        with np.errstate(over="ignore"):  # what is too large is refused with the other infinities
            vectors = np.asarray(values).astype(np.float32, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be rows of numbers, all of one length.") from error
    if vectors.ndim != 2 or vectors.shape[1] < 2:
        raise InputError(f"{what} must have a row of several numbers for each text, not the shape {vectors.shape}.")
    return vectors


def aligned(vectors: Vectors, opens_row: NDArray[np.bool_]) -> pd.Series:
    """The array's row for each document. It has one for each row of the input, or for each part of those."""
    n_rows, n_parts = int(opens_row.sum()), len(opens_row)
    if len(vectors) not in (n_rows, n_parts):
        parts = f", which were split into {n_parts:,}" if n_parts > n_rows else ""
        raise InputError(
            f"{OPTION} has {counted(len(vectors), 'row')}, but the input has {counted(n_rows, 'document')}{parts}. "
            "Give a row for each, in the same order, even for those that lack a text or a time."
        )
    if len(vectors) < n_parts:
        note("The parts of a text all get that text's vector. A model or a function would give each its own.")
    cells = pd.Series(list(vectors), dtype=object)
    return cells if len(vectors) == n_parts else cells.take(np.cumsum(opens_row) - 1).reset_index(drop=True)


def embedded(documents: pd.DataFrame, reading: Reading) -> dict[str, Any]:
    """The fields of a `Corpus` that change when its documents get their vectors."""
    if PENDING not in documents:
        return {}
    vectors = np.stack(documents[PENDING].tolist())
    if len(faulty := documents["id"][~np.isfinite(vectors).all(axis=1)]):
        raise InputError(f"{OPTION} has NaN or infinite values for {counted(len(faulty), 'document')}: {some(faulty)}.")
    reading = replace(reading, embedding_dimension=vectors.shape[1])
    return {"documents": documents.drop(columns=PENDING), "vectors": vectors, "reading": reading}
