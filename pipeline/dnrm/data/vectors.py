"""The vectors that users give: in an array, in a .npy file, or in the cells of a column."""

import os
import re
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from dnrm.data.cells import MISSING_MARKS, as_frame, cell_text
from dnrm.data.files.input_file import opened
from dnrm.data.files.listing import one_file
from dnrm.errors import InputError

OPTION = "embeddings= (--embeddings)"
PENDING = "to_embed"  # the column in which a document's vector, or the text to encode, travels with its row
Vectors: TypeAlias = NDArray[np.float32]

_WRAPPING = re.compile(r"(?:dtype=)?(?:np\.)?float\d\d|array|tensor|[][(){}]")  # as Python and databases print them
_DECIMAL_COMMAS = re.compile(r"(?:-?\d+(?:,\d+)?(?:[eE][-+]?\d+)?[;\s]+)+[-+\d,eE]+")


def read_npy(path: str | os.PathLike[str]) -> np.ndarray:
    with opened(one_file(path), None) as content, content.seekable() as raw:
        try:
            return np.lib.format.read_array(raw, allow_pickle=False)
        except (ValueError, EOFError, MemoryError) as error:
            raise InputError(
                f"{content.label} is not a whole array of plain numbers. Save it with numpy.save(path, "
                "numpy.stack(vectors)). One that holds Python objects is never read, since it could run code."
            ) from error


def vector_cells(values: Any, what: str) -> pd.Series:
    """A vector for each row of an array, a frame or a column, or None where it is missing."""
    if (frame := as_frame(values)) is not None:
        values = frame.iloc[:, 0] if frame.shape[1] == 1 else frame.to_numpy()
    elif isinstance(values, pa.Array | pa.ChunkedArray):
        values = values.to_pandas()
    elif hasattr(values, "toarray"):
        values = values.toarray()
    elif hasattr(values, "__array__") and not isinstance(values, pd.Series):
        values = np.atleast_1d(np.asarray(values))
    if not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping | Set):
        raise InputError(f"{what} must have a row of numbers for each text, which {values!r:.40} does not.")
    with np.errstate(over="ignore"):  # what is too large is refused later, with the other infinities
        return pd.Series([_vector(cell, what) for cell in values], dtype=object)


def _vector(cell: Any, what: str) -> Vectors | None:
    numbers = cell
    if pd.api.types.is_scalar(cell):
        if (text := _WRAPPING.sub(" ", cell_text(cell)).strip()).lower() in MISSING_MARKS:
            return None
        numbers = re.findall(r"[^\s,;]+", text.replace(",", ".") if _DECIMAL_COMMAS.fullmatch(text) else text)
    with suppress(TypeError, ValueError):
        if not np.iscomplexobj(cell) and (vector := np.asarray(numbers, np.float32)).ndim == 1 and len(vector) != 1:
            return vector if len(vector) else None
    raise InputError(f"{what} must have a row of several numbers for each text, but has {str(cell)[:60]!r}.")


def stacked(cells: pd.Series, what: str, dimension: int | None = None) -> Vectors:
    """The cells as a matrix, in which a missing one is NaN. `dimension` serves if all are missing."""
    lengths = sorted({len(cell) for cell in cells if cell is not None}) or [dimension or 0]
    if len(lengths) > 1:
        raise InputError(f"{what} has vectors of {lengths[0]:,} and of {lengths[-1]:,} numbers. All need one length.")
    if not lengths[0]:
        raise InputError(f"{what} has no vector for any document.")
    missing = np.full(lengths[0], np.nan, np.float32)
    return np.array([missing if cell is None else cell for cell in cells], np.float32).reshape(len(cells), lengths[0])
