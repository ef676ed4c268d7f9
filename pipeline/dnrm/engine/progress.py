"""Telling the user how far a fit has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from numba.core.event import Event, Listener, install_listener
from tqdm.auto import tqdm

from dnrm.store.manifest import Generation, Plan

LINE_SECONDS = 10.0
_LINE_GAP = 0.05  # as a part of the time so far, so that a long run's lines come ever more rarely


class Progress(NamedTuple):
    """What a `progress=` callback receives after each sweep."""

    phase: str  # "warm-up" or "sampling"
    sweep: int  # how many are done
    sweeps: int
    in_use: int  # topics or clusters that hold data, in the first chain


Callback = Callable[[Progress], object]


def progress_after(sweeps: int, plan: Plan, in_use: int) -> Progress:
    return Progress("warm-up" if sweeps <= plan.warmup else "sampling", sweeps, plan.sweeps, in_use)


class Reporter:
    """What the loop tells of its work. This one keeps it to itself."""

    sees_each_sweep = False  # then no sweep begins before the last is reported, so stopping there saves that one

    def started(self, chains: int) -> None:
        """So many chains have found their start."""

    def swept(self, now: Progress) -> None:
        pass


class _Calling(Reporter):
    sees_each_sweep = True

    def __init__(self, callback: Callback) -> None:
        self._callback = callback

    def swept(self, now: Progress) -> None:
        self._callback(now)


class _Display(Reporter, Listener):
    """Also counts the functions that Numba compiles, which in a first fit takes half a minute."""

    def __init__(self, component: str, generation: Generation) -> None:
        self._component, self._generation, self._compiled = component, generation, 0

    def say(self, state: str) -> None:
        """Show what goes on before the sweeps."""

    def started(self, chains: int) -> None:
        phase = "starting" if self._generation.number else "search"
        self.say(f"{phase}, {chains} of {self._generation.plan.chains} chains done")

    def on_start(self, event: Event) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("nrm_kernels"):
            self._compiled += 1
            self.say(f"compiling function {self._compiled} (only the first fit waits for this)")

    def on_end(self, event: Event) -> None:
        pass


class _Bar(_Display):
    def __init__(self, component: str, generation: Generation, bar: tqdm) -> None:
        super().__init__(component, generation)
        self._bar = bar

    def say(self, state: str) -> None:
        self._bar.set_description_str(state)

    def swept(self, now: Progress) -> None:
        if self._bar.n == self._generation.sweeps:
            self._bar.unpause()  # compiling and the search say nothing about the time left
        self._bar.set_description_str(now.phase, refresh=False)
        self._bar.set_postfix_str(f"{now.in_use} {self._component}s", refresh=False)
        self._bar.update(now.sweep - self._bar.n)


class _Lines(_Display):
    """A line now and then, for a log."""

    def __init__(self, component: str, generation: Generation) -> None:
        super().__init__(component, generation)
        self._began = time.monotonic()
        self._due = LINE_SECONDS

    def say(self, state: str) -> None:
        if (seconds := time.monotonic() - self._began) >= self._due:
            self._due = seconds + max(LINE_SECONDS, _LINE_GAP * seconds)
            with suppress(OSError):  # a log that is full, or whose reader has gone, is no reason to stop
                print(f"dnrm: [{tqdm.format_interval(seconds)}] {state}", file=sys.stderr, flush=True)

    def swept(self, now: Progress) -> None:
        self.say(f"{now.phase}, sweep {now.sweep} of {now.sweeps}, {now.in_use} {self._component}s")


@contextmanager
def reporting(progress: bool | Callback | None, component: str, generation: Generation) -> Iterator[Reporter]:
    """To a callback, or on standard error. None shows a bar where someone can see it, and elsewhere prints lines."""
    if callable(progress):
        yield _Calling(progress)
    elif sys.stderr is None or not (progress or progress is None):
        yield Reporter()
    elif progress or "ipykernel" in sys.modules or sys.stderr.isatty():
        layout = "{desc} {percentage:3.0f}%|{bar}| sweep {n_fmt}/{total_fmt}{postfix}, {remaining} left"
        done, sweeps = generation.sweeps, generation.plan.sweeps
        with (
            tqdm(total=sweeps, initial=done, desc="starting", bar_format=layout, miniters=1, file=sys.stderr) as shown,
            install_listener("numba:compile", bar := _Bar(component, generation, shown)),
        ):
            yield bar
    else:
        with install_listener("numba:compile", lines := _Lines(component, generation)):
            yield lines
