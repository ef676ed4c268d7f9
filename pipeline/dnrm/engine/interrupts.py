"""Holding Ctrl-C and SIGTERM until the run stands between two sweeps."""

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# For so long after a signal, the run may work towards a checkpoint. Then whatever it waits for is given up.
GRACE_SECONDS = 100.0  # within the two minutes that the files in deploy/ allow before a kill
_asked, _prompt = threading.Event(), threading.Event()


@contextmanager
def held_interrupts() -> Iterator[None]:
    """Keep the first signal for `check_interrupt`; a second one, or the end of the grace, interrupts at once."""
    if not _gets_signals():
        yield
        return

    deadline = threading.Timer(GRACE_SECONDS, _thread.interrupt_main)

    def ask(*_: object) -> None:
        if _asked.is_set() or _prompt.is_set():
            raise KeyboardInterrupt
        _asked.set()
        deadline.start()

    before = {number: signal.signal(number, ask) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
        check_interrupt()
    finally:
        deadline.cancel()
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _asked.clear()


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """Within `held_interrupts`, let even the first signal interrupt at once."""
    if not _gets_signals():
        yield
        return
    try:
        _prompt.set()
        check_interrupt()
        yield
    finally:
        _prompt.clear()


def is_interrupted() -> bool:
    return _asked.is_set() and _gets_signals()


def check_interrupt() -> None:
    """Raise the interrupt that is being held, if there is one."""
    if is_interrupted():
        raise KeyboardInterrupt


def _gets_signals() -> bool:
    return threading.current_thread() is threading.main_thread()
