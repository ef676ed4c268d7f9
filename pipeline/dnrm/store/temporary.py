"""A store in the temporary folder, which stands in for memory and lasts no longer than memory would."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path

_in_use: "weakref.WeakValueDictionary[str, TemporaryPlace]" = weakref.WeakValueDictionary()


class TemporaryPlace:
    """Every `Store` at `location` holds this. The folder goes with the last of them, or at exit."""

    def __init__(self) -> None:
        folder = Path(tempfile.mkdtemp(prefix="dnrm-")).absolute()
        self.location = str(folder / "run.zarr")
        self.remove = weakref.finalize(self, _remove, folder, os.getpid())
        _in_use[self.location] = self


def temporary_at(location: str | None) -> TemporaryPlace | None:
    return _in_use.get(location or "")


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked copy of it
        shutil.rmtree(folder, ignore_errors=True)
