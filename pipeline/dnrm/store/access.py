"""Opening a store for reading or writing, and replacing its run.

A replacement is sampled in a store of its own inside the old, which stays whole until it is done.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from dnrm.core.notes import collected_notes
from dnrm.errors import StoreBusy, StoreError
from dnrm.store.files import Guard
from dnrm.store.layout import LEASE, NEXT_RUN, ROOT, is_draft, is_ours
from dnrm.store.lease import Lease
from dnrm.store.store import Store
from dnrm.store.upgrade import as_stored, old_next_run, show_upgraded, upgrade

_COPIERS = 8
_reserved: ContextVar[Store | None] = ContextVar("reserved", default=None)


def readable(store: Store) -> Store:
    """The store with its manifest read, or its replacement during the moments in which that is moved in."""
    attributes = store.root_attributes() or {}
    if not attributes.get("dnrm") and (inner := replacement(store)):
        return inner
    show_upgraded(store, attributes)
    store.manifest = store.read_manifest()
    return store


@contextmanager
def writing(store: Store, replacing: bool = False, check: Callable[[], object] | None = None) -> Iterator[None]:
    """Hold the store's lock, and upgrade it if need be. A lock that a dead process left is taken over.

    One who is `replacing` the run may do so even if it is too damaged for an upgrade. An upgrade cannot be undone,
    so where one is due, `check` may first refuse the command. It must write nothing.
    """
    if check and as_stored(store.files) is not store.files and not replacement(store):
        with collected_notes():  # which the command itself will give
            check()
    with ExitStack() as held:
        unless_upgraded = held.enter_context(ExitStack())
        unless_upgraded.callback(setattr, store, "files", store.files)
        store.files = as_stored(store.files)
        reserved = _reserved.get()
        if reserved is not None and reserved.location == store.location:
            guard = reserved.files.guard
            held.callback(_reserved.reset, _reserved.set(None))  # it serves one writer at a time
        else:
            guard = None if store.location is None else _take(held, store)
        held.callback(setattr, store.files, "guard", store.files.guard if store is reserved else None)
        store.files.guard = guard
        try:
            upgrade(store)
        except StoreError as error:
            if not replacing or isinstance(error, StoreBusy):
                raise
        unless_upgraded.pop_all()
        yield


@contextmanager
def reserving(store: Store) -> Iterator[None]:
    """Hold the lock through several fits and updates that this thread makes, and between them."""
    with writing(store), ExitStack() as held:
        held.callback(_reserved.reset, _reserved.set(store))
        yield


def _take(held: ExitStack, store: Store) -> Guard:
    try:
        lease = held.enter_context(Lease(store.files, LEASE, str(store)))
        if lease.was_abandoned:
            store.files.fence()
    except ConnectionError:
        raise
    except OSError as error:
        raise StoreError(f"Cannot write to {store}: {error.strerror or error}.") from error
    return lease.check


def next_run(store: Store) -> Store:
    """The place for the run that will replace this one."""
    return store.nested(NEXT_RUN)


def replacement(store: Store) -> Store | None:
    """The run that is to replace this one, if one has begun."""
    for inner in (next_run(store), old_next_run(store)) if store.location is not None else ():
        if inner.holds_run():
            return readable(inner)
    return None


def check_replaceable(store: Store, overwrite: bool) -> None:
    """Refuse to replace a run without `overwrite`, and to replace anything else at all."""
    check_outside(store)
    if not store.is_marked() and not store.is_vacant():
        raise StoreError(f"{store} exists and is not a dnrm store, so it will not be replaced. Choose another path.")
    if not overwrite and (store.holds_run() or replacement(store)):
        raise StoreError(
            f"{store} already holds a run. Continue it with `dnrm resume`, or replace it with "
            "overwrite=True (--overwrite)."
        )


def check_outside(store: Store) -> None:
    """Refuse a place where another store would take the files for its own, and in time delete them."""
    if (outer := _owner(store)) is not None:
        raise StoreError(f"{store} would be part of the store {outer}. Choose a path outside it.")


def _owner(store: Store) -> Store | None:
    steps = (store.location or "").replace(os.sep, "/").split("/")
    for cut in range(1, len(steps)):
        if is_ours("/".join([*steps[cut:], ROOT])):
            with suppress(StoreError, OSError):  # what cannot be read is no store of ours
                if (outer := Store("/".join(steps[:cut]) or "/")).is_marked():
                    return outer
    return None


def move_in(store: Store) -> None:
    """Put a finished replacement in the old run's place. It is copied, so a kill at any point leaves it whole."""
    try:
        inner = replacement(store)
    except StoreError:  # one that cannot be read is not finished
        return
    if inner is None:
        return drop_replacement(store)  # what a kill may have left of one
    if not inner.generation.finished:
        return
    if store.identity() != inner.manifest.identity:
        store.begin()
        keys = [key for folder in ("data", "draws", "checkpoint") for key in inner.files.walk(folder)]
        keys = [key for key in keys if is_ours(key) and not is_draft(key)]
        with ThreadPoolExecutor(_COPIERS) as pool:
            list(pool.map(lambda key: store.files.copy(f"{NEXT_RUN}/{key}", key), keys))
        for folder in "draws", "checkpoint":
            store.files.settle(folder)
        store.write_manifest(inner.manifest)
    drop_replacement(store)


def refuse_replacement(store: Store) -> None:
    """Data that were added to the old run would be lost with it, so a replacement must be finished or given up."""
    move_in(store)
    if (inner := replacement(store)) and inner.generation.checkpoint:
        raise StoreError(
            f"A fit that was to replace the run in {store} stopped at sweep {inner.generation.sweeps}. Finish it with "
            f"`dnrm resume`, or delete {inner} to keep the earlier run."
        )
    drop_replacement(store)


def drop_replacement(store: Store) -> None:
    if store.location is not None and store.files.names(NEXT_RUN):
        store.files.remove([f"{NEXT_RUN}/{ROOT}"])  # first, so that no part of a run is taken for a whole one
        store.delete(NEXT_RUN)
