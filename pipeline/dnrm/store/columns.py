"""Write-once columns of numbers, dates or text, in forms that any Zarr reader understands."""

import math
from typing import Any

import numpy as np
import pandas as pd

from dnrm.store.arrays import Array, ensure_parents
from dnrm.store.store import Store

CHUNK_ROWS = 1 << 20
_CHUNK_TEXTS = 1 << 14
_SECONDS = "seconds since 1970-01-01"


def write_column(store: Store, path: str, values: Any, dimension: str) -> None:
    """Write a vector or a table. Anything but numbers and dates becomes text, with `<path>_missing` for the gaps."""
    ensure_parents(store.files, path)
    if isinstance(values, pd.Series) and isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_convert(None)
    # A large column of text is turned into Python strings one chunk at a time.
    values = values.array if isinstance(getattr(values, "dtype", None), pd.StringDtype) else np.asarray(values)
    if values.dtype.kind not in "biufM":
        return _write_texts(store, path, values, dimension)
    attributes = {}
    if values.dtype.kind == "M":
        # Not the CF attribute "units": xarray would refuse to open a store with a date before 1677.
        values, attributes = values.astype("datetime64[s]").view(np.int64), {"counts": _SECONDS}
    dimensions, step = [dimension, "column"][: values.ndim], CHUNK_ROWS // math.prod(values.shape[1:])
    array = Array(path, values.shape, values.dtype, dimensions, chunk_length(len(values), step), attributes=attributes)
    array.write(store.files, values)
    array.describe(store.files)


def chunk_length(rows: int, most: int = CHUNK_ROWS) -> int:
    return max(1, min(rows, most))


def _write_texts(store: Store, path: str, values: Any, dimension: str) -> None:
    missing, step = np.asarray(pd.isna(values)), chunk_length(len(values), _CHUNK_TEXTS)
    attributes = {"has_missing": True} if missing.any() else {}
    if attributes:
        write_column(store, f"{path}_missing", missing, dimension)
    array = Array(path, values.shape, np.dtype(object), [dimension], step, attributes=attributes)
    for start in range(0, len(values), step):
        cells = zip(np.asarray(values[start : start + step]), missing[start : start + step], strict=True)
        texts = ["" if gap else str(value).encode(errors="replace").decode() for value, gap in cells]
        array.write(store.files, np.array(texts, object), start)
    array.describe(store.files)


def read_column(store: Store, path: str) -> np.ndarray:
    """Undo `write_column`. Text comes back as objects, with None for the gaps."""
    array = store.array(path)
    with store.reading(path):
        values = array[:]
    if array.attrs.get("counts") == _SECONDS:
        return values.view("datetime64[s]")
    if values.dtype.kind == "T":
        values = values.astype(object)
        if array.attrs.get("has_missing"):
            values[read_column(store, f"{path}_missing")] = None
    return values
