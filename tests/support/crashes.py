"""Copies of a store as a kill would have left it, at every step of a change."""

import os
import shutil
from contextlib import contextmanager

import pytest

from dnrm.store import access as replacing


@contextmanager
def snapshots(store, folder, every=1, only=lambda: True, always=None):
    """Copy the store before each step that renames or deletes. A copy's lease is free, as a dead process's is.

    Besides `every` so many steps, it is `always` copied before a file of that name is replaced.
    """
    copies, steps = [], []

    def copying(function):
        def step(path, *args, **options):
            if str(path).startswith(str(store)) and os.path.lexists(path) and only():
                steps.append(path)
                if len(steps) % every == 0 or (always and args and str(args[0]).endswith(always)):
                    copies.append(folder / f"{len(steps)}.zarr")
                    shutil.copytree(store, copies[-1], copy_function=os.link)
            return function(path, *args, **options)

        return step

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(replacing, "_COPIERS", 1)
        patch.setattr("dnrm.store.draws._WRITERS", 1)
        patch.setattr("dnrm.store.lease.RENEWAL_SECONDS", 600.0)
        for name in "replace", "unlink":
            patch.setattr(os, name, copying(getattr(os, name)))
        yield copies
