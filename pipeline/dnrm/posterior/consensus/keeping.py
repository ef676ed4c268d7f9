"""Keeping a finished generation's consensus in the store. It follows from the draws, so no commit covers it."""

from typing import Any

from dnrm.core.notes import note
from dnrm.engine.schema import from_arrays, to_arrays
from dnrm.errors import StoreError
from dnrm.posterior.consensus.records import Consensus, Homes
from dnrm.store.arrays import write_cover
from dnrm.store.manifest import Generation
from dnrm.store.store import Store, read_arrays, write_arrays

_FIRST = "first"  # the homes of the first draw, which outlast the generation that they were inherited from


def read_first_homes(store: Store, generation: Generation) -> Homes | None:
    return _read(store, generation, _FIRST, Homes)


def read_consensus(store: Store, generation: Generation) -> Consensus | None:
    return _read(store, generation, str(generation.draws), Consensus)


def is_kept(store: Store, generation: Generation) -> bool:
    return f"{generation.draws}.npz" in store.files.names(_folder(generation))


def keep(store: Store, generation: Generation, first: Homes, consensus: Consensus) -> None:
    """Store both, and drop a consensus of fewer draws."""
    folder = _folder(generation)
    write_cover(store.files, folder)
    for name, record in (_FIRST, first), (generation.draws, consensus):
        write_arrays(store, f"{folder}/{name}", to_arrays(record), compressed=True)
    store.files.settle(folder)
    stems = (name.removesuffix(".npz") for name in store.files.names(folder))
    store.files.remove([f"{folder}/{stem}.npz" for stem in stems if stem.isdigit() and int(stem) < generation.draws])


def _folder(generation: Generation) -> str:
    return f"draws/{generation.number}/consensus"


def _read(store: Store, generation: Generation, name: str, kind: type) -> Any:
    path = f"{_folder(generation)}/{name}"
    if store.files.get(f"{path}.npz") is None:  # not by a listing, which a web server may not offer
        return None
    try:
        arrays = read_arrays(store, path)
        with store.reading(f"{path}.npz"):
            return from_arrays(kind, arrays)
    except StoreError as error:
        if error.__cause__ is None:  # nothing failed to decode: the run itself is gone
            raise
        if name == _FIRST and generation.number and store.manifest.generations[generation.number - 1].forgotten:
            raise StoreError(f"{error} Restore it, or delete it, after which the topics' ids may change.") from error
        note(f"{error} It is worked out again from the draws, and you can delete it.")
        return None
