"""One writer at a time."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dnrm.errors import StoreBusy, StoreError
from dnrm.store.store import Store


@contextmanager
def writing(store: Store) -> Iterator[None]:
    """Hold the store's lock. The system releases it when the process ends, however it ends."""
    if not store.is_local or sys.platform == "win32":
        yield
        return
    import fcntl

    try:
        Path(str(store)).mkdir(parents=True, exist_ok=True)
        folder = os.open(str(store), os.O_RDONLY)
    except OSError as error:
        raise StoreError(f"Cannot write to {store}: {error.strerror}.") from error
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreBusy(f"Another process is writing to {store}. Wait for it, or stop it.") from None
        yield
    finally:
        os.close(folder)
