"""Writing the top-level groups that xarray and ArviZ read without dnrm.

They are derived from the committed draws, which dnrm itself reads, so an interrupted write loses nothing.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
import zarr

from dnrm.store.columns import write_column
from dnrm.store.draws import COMPRESSOR
from dnrm.store.store import Store

_SAMPLED_GROUPS = ("sample_stats", "posterior", "posterior_summary")
_CHUNK_VALUES = 1 << 20
_CHEAP_VALUES = 1 << 22
_GROWTH = 1.25
_NANOSECOND_YEARS = np.datetime64("1678", "s"), np.datetime64("2262", "s")


def publish(
    store: Store, groups: Callable[[], dict[str, xr.Dataset]], constant_data: Callable[[], xr.Dataset], is_final: bool
) -> None:
    """Bring the groups up to date. In mid-run a large posterior waits until it has grown by a quarter."""
    generation, shown = store.manifest.current, store.manifest.published
    wanted = (generation.number, generation.draws, generation.plan.draws)
    is_same_generation = shown[:1] == wanted[:1]
    is_large = sum(generation.rows.values()) and generation.draws * generation.epochs["count"] * 100 > _CHEAP_VALUES
    if shown != wanted and (is_final or not (is_same_generation and is_large and wanted[1] < _GROWTH * shown[1])):
        fresh = groups()
        store.write_manifest(replace(store.manifest, published=()))
        for name in _SAMPLED_GROUPS:
            store.delete(name)
        if not is_same_generation:
            store.delete("constant_data")
            _write_group(store, "constant_data", constant_data(), 0)
        for name in reversed(_SAMPLED_GROUPS):
            if name in fresh:
                _write_group(store, name, fresh[name], generation.plan.draws)
        store.write_manifest(replace(store.manifest, published=wanted))
    if is_final:
        with warnings.catch_warnings():
            # Zarr warns that this is outside its specification; xarray warns when it is absent.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(store.backend, zarr_format=3)


def _write_group(store: Store, name: str, dataset: xr.Dataset, planned_draws: int) -> None:
    """The draw axis has its planned length, and `complete`, written last, says how far it is filled."""
    zarr.create_group(store.backend, path=name, attributes=dataset.attrs)
    for label in sorted(map(str, dataset.variables), key=lambda label: label == "complete"):
        variable, path = dataset.variables[label], f"{name}/{label}"
        if label == "draw":
            variable = xr.Variable("draw", np.arange(planned_draws))
        if variable.dtype.kind == "M":
            variable = _encode_dates(variable)
        if variable.dtype.kind in "biuf":
            _write_numbers(store, path, variable, planned_draws)
        else:
            write_column(store, path, variable.values, str(variable.dims[0]))


def _encode_dates(variable: xr.Variable) -> xr.Variable:
    seconds = variable.values.astype("datetime64[s]")
    if ((seconds < _NANOSECOND_YEARS[0]) | (seconds >= _NANOSECOND_YEARS[1])).any():
        return xr.Variable(variable.dims, seconds.astype(str))  # xarray's default decoding cannot hold these
    units = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    return xr.Variable(variable.dims, seconds.view(np.int64), variable.attrs | units)


def _write_numbers(store: Store, path: str, variable: xr.Variable, planned_draws: int) -> None:
    shape = [planned_draws if dimension == "draw" else size for dimension, size in variable.sizes.items()]
    long_axis = variable.dims.index("draw") if "draw" in variable.dims else 0
    chunks = [max(size, 1) for size in shape]
    chunks[long_axis] = max(1, min(chunks[long_axis], _CHUNK_VALUES * chunks[long_axis] // int(np.prod(chunks))))
    array = zarr.create_array(
        store.backend,
        name=path,
        shape=shape,
        chunks=tuple(chunks),
        dtype=variable.dtype,
        fill_value=np.nan if variable.dtype.kind == "f" else 0,
        compressors=COMPRESSOR,
        dimension_names=[str(dimension) for dimension in variable.dims],
        attributes=variable.attrs,
    )
    data: Any = variable.data
    start = 0
    for length in data.chunks[long_axis] if variable.chunks else [variable.shape[long_axis]]:
        region = (*[slice(None)] * long_axis, slice(start, start + length))
        if variable.size:
            array[region] = data[region].compute(scheduler="synchronous") if variable.chunks else data[region]
        start += length
