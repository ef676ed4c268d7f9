"""Two steps of a safe write on which the operating systems differ."""

import sys
import time
from contextlib import suppress
from pathlib import Path

_PAUSES = (0.01, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)  # seconds


def rename(source: Path, target: Path) -> None:
    """Replace `target` in one step. Windows refuses while a reader or a virus scanner has either open, so wait."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def flush_drive(descriptor: int) -> None:
    """On macOS `fsync` only reaches the drive's cache. This empties it, with all that was synced before."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # network file systems do not offer it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
