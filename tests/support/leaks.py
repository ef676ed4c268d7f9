"""Searching what dnrm wrote for words that must not be there."""

from pathlib import Path

import numpy as np
import pandas as pd
import zarr


def contents(path):
    """A file's bytes, and whatever they decode to."""
    yield path.read_bytes()
    if path.suffix == ".parquet":
        yield pd.read_parquet(path).to_csv().encode()
    elif path.suffix == ".npz":
        with np.load(path) as arrays:
            yield from (_spelt(array) for array in arrays.values())
    elif path.name == "zarr.json" and isinstance(node := zarr.open(path.parent, mode="r"), zarr.Array):
        yield _spelt(node[...])


def _spelt(array):
    return "\n".join(map(str, array.ravel())).encode() if array.dtype.kind in "OTUS" else array.tobytes()


def found_in(place, secrets):
    """For each file at or below `place` that holds any of these, in any letter case, which."""
    files = [path for path in (Path(place), *Path(place).rglob("*")) if path.is_file()]
    assert files, f"nothing is at {place}"
    texts = {str(path): b"\n".join(contents(path)).lower() for path in files}
    found = {name: [secret for secret in secrets if secret.lower().encode() in text] for name, text in texts.items()}
    return {name: own for name, own in found.items() if own}
