"""Write-once columns of numbers, dates or text, in forms that any Zarr reader understands."""

from typing import Any

import numpy as np
import pandas as pd
import zarr

from dnrm.store.draws import COMPRESSOR
from dnrm.store.store import Store

CHUNK_ROWS = 1 << 20
_CHUNK_TEXTS = 1 << 14
_SECONDS = "seconds since 1970-01-01"


def write_column(store: Store, path: str, values: Any, dimension: str) -> None:
    """Write a vector. Anything but numbers and dates becomes text, with `<path>_missing` for the gaps."""
    attributes: dict[str, Any] = {}
    if isinstance(values, pd.Series) and isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_convert(None)
    values = np.asarray(values)
    if values.dtype.kind == "M":
        # Not the CF attribute "units": xarray would refuse to open a store with a date before 1677.
        values, attributes = values.astype("datetime64[s]").view(np.int64), {"counts": _SECONDS}
    elif values.dtype.kind not in "biuf":
        missing = pd.isna(values)
        if missing.any():
            write_column(store, f"{path}_missing", missing, dimension)
            attributes = {"has_missing": True}
        texts = [
            "" if gap else str(value).encode(errors="replace").decode()
            for value, gap in zip(values, missing, strict=True)
        ]
        values = np.array(texts, np.dtypes.StringDType())
    is_text = values.dtype.kind == "T"
    array = zarr.create_array(
        store.backend,
        name=path,
        shape=values.shape,
        chunks=(max(1, min(len(values), _CHUNK_TEXTS if is_text else CHUNK_ROWS)),),
        dtype=values.dtype,
        compressors="auto" if is_text else COMPRESSOR,
        dimension_names=[dimension],
        attributes=attributes,
        overwrite=True,
        config={"write_empty_chunks": True},
    )
    array[:] = values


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
