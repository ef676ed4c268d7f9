"""Holding Ctrl-C and SIGTERM until the run stands between two sweeps."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_asked = threading.Event()


@contextmanager
def held_interrupts() -> Iterator[None]:
    """Keep the first signal for `check_interrupt`; a second one interrupts at once."""
    if not _gets_signals():
        yield
        return

    def ask(*_: object) -> None:
        if _asked.is_set():
            raise KeyboardInterrupt
        _asked.set()

    before = {number: signal.signal(number, ask) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
        check_interrupt()
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _asked.clear()


def check_interrupt() -> None:
    """Raise the interrupt that is being held, if there is one."""
    if _asked.is_set() and _gets_signals():
        raise KeyboardInterrupt


def _gets_signals() -> bool:
    return threading.current_thread() is threading.main_thread()
