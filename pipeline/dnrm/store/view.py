"""Writing the top-level groups that xarray and ArviZ read without dnrm.

They are derived from the committed draws, which dnrm itself reads, so an interrupted write loses nothing.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from dnrm.store.arrays import Array, list_in_root, write_group
from dnrm.store.columns import write_column
from dnrm.store.files import Files, LocalFiles
from dnrm.store.layout import NEXT_VIEW, ROOT, VIEW, is_ours
from dnrm.store.store import Store

_CHUNK_VALUES = 1 << 20
_NANOSECOND_YEARS = np.datetime64("1678", "s"), np.datetime64("2262", "s")


def is_published(store: Store) -> bool:
    """Whether the groups show all of the current draws and edits, and the metadata are consolidated."""
    return store.manifest.published == _wanted(store) and _is_consolidated(store)


def publish(
    store: Store,
    groups: Callable[[bool], dict[str, xr.Dataset]],
    constant_data: Callable[[], xr.Dataset],
    is_final: bool,
) -> None:
    """Bring the groups up to date, and at the end of a run consolidate the metadata."""
    generation, shown, wanted = store.manifest.current, store.manifest.published, _wanted(store)
    if shown != wanted:
        fresh, names = groups(generation.finished), list(VIEW)
        if shown[:1] == wanted[:1]:
            names.remove("constant_data")
        else:
            fresh = fresh | {"constant_data": constant_data()}
        _replace_groups(store, names, fresh, generation.plan.draws)
        store.write_manifest(replace(store.manifest, published=wanted))
    if is_final and not _is_consolidated(store):
        consolidate(store)


def consolidate(store: Store) -> None:
    """Leaves out the earlier generations' draws, or each update would take longer than the last."""
    folders = *VIEW, "data", f"draws/{store.manifest.current.number}"
    keys = [key for folder in folders for key in store.files.walk(folder)]
    keys += [f"draws/{ROOT}"] * (store.files.get(f"draws/{ROOT}") is not None)
    list_in_root(store.files, [key for key in keys if key.endswith(f"/{ROOT}") and is_ours(key)])


def _wanted(store: Store) -> tuple[int, ...]:
    generation, edits = store.manifest.current, store.manifest.edits
    return generation.number, generation.draws, generation.plan.draws, *[edits.checksum] * bool(edits)


def _is_consolidated(store: Store) -> bool:
    return bool(json.loads(store.files.require(ROOT)).get("consolidated_metadata"))


def _replace_groups(store: Store, names: list[str], fresh: dict[str, xr.Dataset], planned_draws: int) -> None:
    """`sample_stats` goes first and comes back last. On disk the groups are written aside and then moved."""
    files, present = store.files, [name for name in names if name in fresh]
    if isinstance(files, LocalFiles) and all(is_ours(key) for name in names for key in files.walk(name)):
        try:
            store.delete(NEXT_VIEW)
            for name in present:
                _write_group(store, f"{NEXT_VIEW}/{name}", fresh[name], planned_draws)
            store.write_manifest(replace(store.manifest, published=()))
            for name in reversed(names):
                files.move(name, f"{NEXT_VIEW}/old_{name}")
            for name in present:
                files.move(f"{NEXT_VIEW}/{name}", name)
        finally:
            store.delete(NEXT_VIEW)
    else:
        store.write_manifest(replace(store.manifest, published=()))
        for name in reversed(names):
            store.delete(name)
        for name in present:
            _write_group(store, name, fresh[name], planned_draws)
    for name in present:
        files.settle(name)


def _write_group(store: Store, folder: str, dataset: xr.Dataset, planned_draws: int) -> None:
    """The draw axis has its planned length, and `complete`, written last, says how far it is filled."""
    for label in sorted(map(str, dataset.variables), key=lambda label: label == "complete"):
        variable, path = dataset.variables[label], f"{folder}/{label}"
        if label == "draw":
            variable = xr.Variable("draw", np.arange(planned_draws))
        if variable.dtype.kind == "M":
            variable = encode_dates(variable)
        if variable.dtype.kind in "biuf":
            _write_numbers(store.files, path, variable, planned_draws)
        else:
            write_column(store, path, variable.values, str(variable.dims[0]))
    write_group(store.files, folder, dict(dataset.attrs))


def encode_dates(variable: xr.Variable) -> xr.Variable:
    seconds = variable.values.astype("datetime64[s]")
    if ((seconds < _NANOSECOND_YEARS[0]) | (seconds >= _NANOSECOND_YEARS[1])).any():
        return xr.Variable(variable.dims, seconds.astype(str))  # xarray's default decoding cannot hold these
    units = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    return xr.Variable(variable.dims, seconds.view(np.int64), variable.attrs | units)


def _write_numbers(files: Files, path: str, variable: xr.Variable, planned_draws: int) -> None:
    shape = tuple(planned_draws if dimension == "draw" else size for dimension, size in variable.sizes.items())
    axis = variable.dims.index("draw") if "draw" in variable.dims else 0
    length = max(1, min(shape[axis], _CHUNK_VALUES * shape[axis] // max(int(np.prod(shape)), 1)))
    array = Array(path, shape, variable.dtype, list(map(str, variable.dims)), length, axis, dict(variable.attrs))
    data: Any = variable.data
    start = 0
    for size in data.chunks[axis] if variable.chunks else [variable.shape[axis]]:
        part = data[(*[slice(None)] * axis, slice(start, start + size))]
        array.write(files, part.compute(scheduler="synchronous") if variable.chunks else part, start)
        start += size
    array.describe(files)
