"""Which file a row came from, and whether that file may have been cut within it."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from dnrm.core.notes import note
from dnrm.core.urls import stable_name
from dnrm.data.files.input_file import InputFile

# The lowest bits of an origin: the row ends its file without a line end, and its last cell is its id or its time.
OPEN, OPEN_ID, OPEN_TIME = 1, 2, 4
FLAGS = OPEN | OPEN_ID | OPEN_TIME

_is_arriving = ContextVar("is_arriving", default=False)


def origin_of(file: InputFile) -> int:
    """A hash of its place. Rows that come from no file have 0."""
    place = f"{stable_name(file.archive)}/{stable_name(file.path)}".encode(errors="replace")
    return int.from_bytes(hashlib.blake2b(place, digest_size=7).digest()) << 3


@contextmanager
def arriving() -> Iterator[None]:
    """Meanwhile files are read as an update or a workflow finds them: they may overlap, and be half written."""
    token = _is_arriving.set(True)
    try:
        yield
    finally:
        _is_arriving.reset(token)


def is_arriving() -> bool:
    return _is_arriving.get()


def note_unfinished(label: str, line: int) -> None:
    note(
        f"{label} breaks off within the row that starts on line {line:,}. That row is left out until it is whole, or "
        "has a line end."
    )
