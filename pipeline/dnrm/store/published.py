"""A published model on disk: one Zarr group, which xarray writes and reads."""

import os
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec, Crc32cCodec

from dnrm.errors import InputError, NewerStore
from dnrm.store.access import check_outside
from dnrm.store.arrays import ZarrReader
from dnrm.store.layout import PUBLISHED, ROOT
from dnrm.store.store import Store, resolve
from dnrm.store.view import encode_dates

_VERSION = 1


def check_room(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Only a published model is ever replaced, and only if the user has put nothing into its folder."""
    if "://" in os.fspath(path):
        raise InputError("A model is published to a local folder. Copy that to the server afterwards.")
    folder = Path(path).expanduser()
    check_outside(store := Store(resolve(folder)))
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return folder
    arrays = (store.published_record() or {}).get("arrays") if folder.is_dir() else None
    if arrays is None or {entry.name for entry in folder.iterdir()} - {ROOT, *arrays}:
        raise InputError(f"{folder} holds something other than a published model. Choose another name.")
    if not overwrite:
        raise InputError(f"{folder} holds a published model already. Replace it with overwrite=True (--overwrite).")
    return folder


def write_published(model: xr.Dataset, folder: Path) -> None:
    """The model is written aside and then moved, so nobody meets half of one."""
    record = model.attrs | {"version": _VERSION, "arrays": sorted(map(str, model.variables))}
    variables = {name: _plain(variable) for name, variable in model.variables.items()}
    plain = xr.Dataset(variables, attrs={PUBLISHED: record}).set_coords(list(model.coords))
    codecs = {name: {"compressors": (BloscCodec(cname="zstd", shuffle="shuffle"), Crc32cCodec())} for name in variables}
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}.", dir=folder.parent) as aside, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")  # a web host lists no folders
        plain.to_zarr(Path(aside, "new"), zarr_format=3, consolidated=True, encoding=codecs, write_empty_chunks=True)
        if folder.exists():
            shutil.move(folder, Path(aside, "old"))
        Path(aside, "new").rename(folder)


def _plain(variable: xr.Variable) -> xr.Variable:
    variable = variable.to_base_variable()
    variable = encode_dates(variable) if variable.dtype.kind == "M" else variable
    return variable.astype(np.dtypes.StringDType()) if variable.dtype.kind in "OU" else variable


def read_published(store: Store, record: dict[str, Any]) -> xr.Dataset:
    """Everything is loaded but the words by epoch. Read those within `store.reading`."""
    with store.reading("the published model"):
        if record["version"] > _VERSION:
            raise NewerStore(str(store), f"it is a published model of version {record['version']}")
        model = xr.open_zarr(ZarrReader(store.files), chunks=None, zarr_format=3, consolidated=True, decode_times=False)
        texts = {
            name: variable.astype(object) for name, variable in model.variables.items() if variable.dtype.kind == "T"
        }
        for name in model.variables.keys() - {"component_word"}:
            model.variables[name].load()
    return model.assign(texts).drop_attrs(deep=False).assign_attrs(record)
