"""The sampling loop: sweep every chain, keep draws, and commit checkpoints."""

import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dnrm.engine.chains import Chains
from dnrm.engine.checkpoints import with_new_checkpoint
from dnrm.engine.executors import Executor, WorkerLost
from dnrm.engine.interrupts import check_interrupt, held_interrupts, prompt_interrupts
from dnrm.engine.progress import Reporter, progress_after
from dnrm.engine.sampler import Sampler
from dnrm.store.draws import Draw, DrawWriter
from dnrm.store.store import Store

FIRST_CHECKPOINT_SECONDS = 5.0  # the gap then doubles
LONGEST_CHECKPOINT_GAP_SECONDS = 60.0
_WORK_PER_CHECKPOINT = 10  # sweeps get at least this many times the time that a checkpoint took
_STRETCH_GROWTH = 8
_LOSSES_IN_A_ROW = 5
# Where chains take turns, their draws wait in memory for those of the last, and an interrupt loses their sweeps.
_TURN_SWEEPS, _TURN_DRAWS = 40, 4

logger = logging.getLogger(__name__)


def sample(
    sampler: Sampler,
    store: Store,
    executor: Executor,
    reporter: Reporter,
    on_commit: Callable[[], None],
    in_turn: bool = False,
) -> None:
    """Carry out the rest of the store's plan. An interrupt commits the last sweep of all chains, then propagates."""
    losses, committed = 0, store.generation.sweeps
    with held_interrupts():
        while not store.generation.finished:
            try:
                executor.enlist()
                _Loop(sampler, store, executor, reporter, on_commit, in_turn).run()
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
            finally:
                executor.dismiss()


class _Loop:
    """The chains on one set of workers, taken from one checkpoint to the next.

    They sweep in stretches, and the next stretch is queued while one runs, so that no worker waits for the slowest.
    Where memory would not hold them all, each chain has a turn of its own, and the checkpoint is committed after the
    last. The draws are the same.
    """

    def __init__(
        self,
        sampler: Sampler,
        store: Store,
        executor: Executor,
        reporter: Reporter,
        on_commit: Callable[[], None],
        in_turn: bool,
    ) -> None:
        self.schema, self.store, self.executor, self.reporter = sampler.schema, store, executor, reporter
        self.plan, self.writer, self.on_commit = store.generation.plan, DrawWriter(store), on_commit
        self.done = self.queued = self.restored = store.generation.sweeps
        self.chains = Chains(sampler, store, executor, in_turn)
        numbers = range(self.plan.chains)
        self.turns, self.turn = [[chain] for chain in numbers] if in_turn else [list(numbers)], 0
        self.unfetched: deque[tuple[range, Any]] = deque()  # the stretches from `done` to `queued`, and their results
        self.length = 1  # of the next stretch
        self.waiting: list[list[Draw]] = [[] for _ in numbers]  # by chain, until the last chain has as many
        self.saving = store.generation  # what the next commit will be, once a turn has saved its chains

    def run(self) -> None:
        """Sweep until the plan is done or the workers have changed, and commit."""
        gap = wait = FIRST_CHECKPOINT_SECONDS * (4 if self.done else 1)  # a run with a checkpoint has less to lose
        while not self.store.generation.finished:
            for turn in range(len(self.turns)):
                self.turn, due = turn, time.monotonic() + wait
                self._take_up(self.turns[turn])
                self._sweep(due)
                started = time.monotonic()
                self._save()
            if self.executor.has_changed():
                return
            gap = min(2 * gap, LONGEST_CHECKPOINT_GAP_SECONDS)
            wait = max(gap, _WORK_PER_CHECKPOINT * (time.monotonic() - started))

    def _take_up(self, chains: list[int]) -> None:
        """Hold these chains as the last checkpoint has them, or at their start if there is none."""
        origin = self.store.generation
        self.done = self.queued = origin.sweeps
        if not origin.checkpoint:
            self.reporter.started(chains[0])
            for chain, in_use in zip(chains, self.chains.start(chains), strict=True):
                with prompt_interrupts():  # there is nothing to save yet
                    self.executor.fetch(in_use)
                self.reporter.started(chain + 1)
        elif list(self.chains.states) != chains or self.done >= self._next_restore():
            self.chains.restore(origin, chains)
            self.restored = self.done

    def _sweep(self, due: float) -> None:
        """Take one turn's chains from the last checkpoint to the next. A single turn ends when that is due."""
        first, stop, is_single = self.done, self._horizon(), len(self.turns) == 1
        reported, collected = first + self.turn * (stop - first) // len(self.turns), time.monotonic()
        while self.done < stop:
            if is_single and (time.monotonic() >= due or self.executor.has_changed()):
                stop = max(self.queued, self.done + 1)
            while self.queued < stop and len(self.unfetched) < (1 if self.reporter.sees_each_sweep else 2):
                self._queue(stop)
            length, in_use = self._collect()
            seconds, collected = time.monotonic() - collected, time.monotonic()
            if not self.reporter.sees_each_sweep:
                self.length = max(int(length / max(seconds / self.executor.stretch_seconds, 1 / _STRETCH_GROWTH)), 1)
            sweeps = first + (self.turn * (stop - first) + self.done - first) // len(self.turns)
            try:
                if sweeps > reported:
                    self.reporter.swept(progress_after(reported := sweeps, self.plan, in_use))
                check_interrupt()
            except BaseException:
                if is_single:
                    with suppress(WorkerLost):  # what stopped the run matters more
                        self._save()
                raise

    def _next_restore(self) -> float:
        return self.restored + self.executor.most_sweeps_between_restores

    def _horizon(self) -> int:
        """The latest sweep of the next checkpoint."""
        stop = min(self.plan.sweeps, self._next_restore())
        if len(self.turns) > 1:
            stop = min(stop, self.done + _TURN_SWEEPS, self._after_draws(self.done, _TURN_DRAWS))
        return int(stop)

    def _after_draws(self, sweep: int, draws: int) -> int:
        return max(sweep, self.plan.warmup) + draws * self.plan.thin

    def _queue(self, stop: int) -> None:
        """Hand over the next stretch. Its draws wait in memory, so a chain makes half of what the writer buffers."""
        draws = max(self.writer.batch // 2, 1)
        stretch = range(self.queued, min(stop, self.queued + self.length, self._after_draws(self.queued, draws)))
        self.unfetched.append((stretch, self.chains.sweep(stretch)))
        self.queued = stretch.stop

    def _collect(self) -> tuple[int, int]:
        """Wait for the oldest stretch and keep its draws. Returns its length, and the components in use."""
        stretch, results = self.unfetched.popleft()
        in_use, draws = self.executor.fetch(results)
        for chain, own in zip(self.turns[self.turn], draws, strict=True):
            self.waiting[chain] += own
        self.writer.append([waiting.pop(0) for _ in range(len(self.waiting[-1])) for waiting in self.waiting])
        self.done = stretch.stop
        return len(stretch), in_use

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
