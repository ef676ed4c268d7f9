"""Notes to the user about how the input was read."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path

from dnrm.errors import DataWarning, printable, redacted

_PACKAGE = str(Path(__file__).parents[1])
_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Keep this thread's notes in a list, so that a worker can send them to the user."""
    notes: list[str] = []
    before = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(before)


def note(message: str) -> None:
    """Warn, pointing at the user's own line of code."""
    if (notes := _collected.get()) is not None:
        return notes.append(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(redacted(message)), DataWarning, stacklevel=level)


def some(values: Iterable[object], limit: int = 3) -> str:
    """List the first few values, for a message."""
    first = list(islice(values, limit + 1))
    shown = [repr(redacted(str(value))[:60]) if isinstance(value, str) else str(value) for value in first[:limit]]
    return ", ".join(shown + ["..."] * (len(first) > limit))


def listed(items: Iterable[str], word: str = "and") -> str:
    """Write "a, b and c"."""
    *first, last = [*items] or [""]
    return f" {word} ".join(filter(None, [", ".join(first), last]))


def counted(count: int, noun: str) -> str:
    """Write "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
