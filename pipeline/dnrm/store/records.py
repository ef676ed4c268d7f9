"""Records as files: named arrays in NumPy's npz format, which checks a CRC and here never holds a pickle."""

import io

import numpy as np

from dnrm.store.manifest import Generation
from dnrm.store.store import Store

Arrays = dict[str, np.ndarray]


def write_arrays(store: Store, path: str, arrays: Arrays, compressed: bool = False) -> None:
    buffer = io.BytesIO()
    (np.savez_compressed if compressed else np.savez)(buffer, allow_pickle=False, **arrays)
    store.files.put(f"{path}.npz", buffer.getvalue())


def read_arrays(store: Store, path: str) -> Arrays:
    with store.reading(f"{path}.npz"):
        payload = store.files.require(f"{path}.npz")
        with np.lib.npyio.NpzFile(io.BytesIO(payload), allow_pickle=False) as arrays:
            return dict(arrays)


def read_sums(store: Store, generation: Generation, chain: int, name: str, block: int) -> Arrays:
    """One block's sums over a chain's committed draws. A run that goes on replaces them at each commit."""
    return read_arrays(store, f"{generation.sums}/{chain}/{name}-{block}")
