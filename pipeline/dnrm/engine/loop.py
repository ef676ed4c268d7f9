"""The sampling loop: sweep every chain, keep draws, and commit checkpoints."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dnrm.engine.chains import Chains
from dnrm.engine.checkpoints import with_new_checkpoint
from dnrm.engine.executors import Executor, WorkerLost
from dnrm.engine.interrupts import check_interrupt, held_interrupts
from dnrm.engine.progress import Callback, progress_after
from dnrm.engine.sampler import Sampler
from dnrm.store.draws import Draw, DrawWriter
from dnrm.store.store import Store

FIRST_CHECKPOINT_SECONDS = 5.0  # the gap then doubles
LONGEST_CHECKPOINT_GAP_SECONDS = 60.0
_WORK_PER_CHECKPOINT = 10  # sweeps get at least this many times the time that a checkpoint took
_LOSSES_IN_A_ROW = 5
# Where chains take turns, their draws wait in memory for those of the last, and an interrupt loses their sweeps.
_TURN_SWEEPS, _TURN_DRAWS = 40, 4

logger = logging.getLogger(__name__)


def sample(
    sampler: Sampler,
    store: Store,
    executor: Executor,
    report: Callback,
    on_commit: Callable[[], None],
    in_turn: bool = False,
) -> None:
    """Carry out the rest of the store's plan. An interrupt commits the last sweep of all chains, then propagates."""
    losses, committed = 0, store.generation.sweeps
    with held_interrupts():
        while not store.generation.finished:
            try:
                executor.enlist()
                _Loop(sampler, store, executor, on_commit, in_turn).run(report)
            except WorkerLost as error:
                check_interrupt()  # Ctrl-C reaches local workers too
                losses = losses + 1 if store.generation.sweeps == committed else 1
                committed = store.generation.sweeps
                if losses > _LOSSES_IN_A_ROW:
                    raise WorkerLost(
                        f"Workers were lost {losses} times with no checkpoint in between ({error}). "
                        "Their logs may show why; most often they need more memory"
                    ) from error
                logger.warning("Lost a worker (%s); going back to the checkpoint at sweep %d.", error, committed)


class _Loop:
    """The chains on one set of workers, taken from one checkpoint to the next.

    They sweep in step, in a single turn. Where memory would not hold them all, each has a turn of its own, and the
    checkpoint is committed after the last. The draws are the same.
    """

    def __init__(
        self, sampler: Sampler, store: Store, executor: Executor, on_commit: Callable[[], None], in_turn: bool
    ) -> None:
        self.schema, self.store, self.executor, self.on_commit = sampler.schema, store, executor, on_commit
        self.plan, self.done = store.generation.plan, store.generation.sweeps
        self.writer = DrawWriter(store)
        self.chains = Chains(sampler, store, executor, in_turn)
        numbers = range(self.plan.chains)
        self.turns, self.turn = [[chain] for chain in numbers] if in_turn else [list(numbers)], 0
        self.unfetched: deque[Any] = deque()  # the results of the sweeps after `done`
        self.waiting: dict[int, list[Draw]] = {}  # by sweep: the draws of the earlier turns
        self.saving = store.generation  # what the next commit will be, once a turn has saved its chains

    def run(self, report: Callback) -> None:
        """Sweep until the plan is done or the workers have changed, and commit."""
        gap = wait = FIRST_CHECKPOINT_SECONDS * (4 if self.done else 1)  # a run with a checkpoint has less to lose
        while not self.store.generation.finished:
            for turn in range(len(self.turns)):
                self.turn = turn
                self._sweep(report, wait)
                started = time.monotonic()
                self._save()
            if self.executor.has_changed():
                return
            gap = min(2 * gap, LONGEST_CHECKPOINT_GAP_SECONDS)
            wait = max(gap, _WORK_PER_CHECKPOINT * (time.monotonic() - started))

    def _sweep(self, report: Callback, seconds: float) -> None:
        """Take one turn's chains from the last checkpoint to the next. A single turn may end after so many seconds."""
        origin, chains, is_single = self.store.generation, self.turns[self.turn], len(self.turns) == 1
        if list(self.chains.states) != chains or math.isfinite(self.executor.most_sweeps_between_checkpoints):
            self.chains.restore(origin, chains)
        self.done, stop, due = origin.sweeps, self._horizon(), time.monotonic() + seconds
        while self.done < stop:
            if is_single and (time.monotonic() >= due or self.executor.has_changed()):
                stop = self.done + max(len(self.unfetched), 1)
            for sweep in range(self.done + len(self.unfetched), min(self.done + 1 + self.executor.sweeps_ahead, stop)):
                self.unfetched.append(self.chains.sweep(sweep))
            in_use = self._collect()
            sweeps, rest = divmod(self.turn * (stop - origin.sweeps) + self.done - origin.sweeps, len(self.turns))
            try:
                if not rest:
                    report(progress_after(origin.sweeps + sweeps, self.plan, in_use))
                check_interrupt()
            except BaseException:
                if is_single:
                    with suppress(WorkerLost):  # what stopped the run matters more
                        self._save()
                raise

    def _horizon(self) -> int:
        """The latest sweep of the next checkpoint."""
        plan, done = self.plan, self.store.generation.sweeps
        stop = min(plan.sweeps, done + self.executor.most_sweeps_between_checkpoints)
        if len(self.turns) > 1:
            stop = min(stop, done + _TURN_SWEEPS, max(done, plan.warmup) + _TURN_DRAWS * plan.thin)
        return int(stop)

    def _collect(self) -> int:
        """Wait for the oldest sweep and keep its draws."""
        in_use, draws = self.executor.fetch(self.unfetched.popleft())
        self.waiting.setdefault(self.done, []).extend(draws)
        if self.turn == len(self.turns) - 1:
            self.writer.append(self.waiting.pop(self.done))
        self.done += 1
        return in_use

    def _save(self) -> None:
        """Write this turn's chains. After the last, write the draws, and only then the manifest that points to both."""
        while self.unfetched:
            self._collect()
        is_last = self.turn == len(self.turns) - 1
        if self.turn == 0:
            self.saving = with_new_checkpoint(self.store, self.schema, self.store.generation.after(self.done))
        if is_last:
            self.saving = self.writer.written(self.saving)
        self.chains.write(self.saving)
        if is_last:
            self.store.commit(self.saving)
            self.on_commit()
