"""The sampling loop: sweep every chain, keep draws, and commit checkpoints."""

import logging
import math
import time
import uuid
from collections.abc import Callable
from dataclasses import replace

from dnrm.engine.checkpoints import restore_chain, save_chain
from dnrm.engine.executors import Executor, WorkerLost
from dnrm.engine.graph import Graph, Ref
from dnrm.engine.interrupts import held_interrupts
from dnrm.engine.progress import Callback, Progress
from dnrm.engine.sampler import Chain, Sampler, partition
from dnrm.engine.streams import Streams
from dnrm.store.draws import DrawWriter
from dnrm.store.store import Store

FIRST_CHECKPOINT_SECONDS = 5.0  # the gap then doubles
LONGEST_CHECKPOINT_GAP_SECONDS = 60.0
_PARTITION_WORK = 8_000_000  # a task copies its partition's seats, so this bounds a worker's extra memory
_LOSSES_IN_A_ROW = 5

logger = logging.getLogger(__name__)


def sample(sampler: Sampler, store: Store, executor: Executor, report: Callback, on_commit: Callable[[], None]) -> None:
    """Carry out the rest of the store's plan. An interrupt commits the last whole sweep, then propagates."""
    losses, committed = 0, store.generation.sweeps
    with held_interrupts() as interrupted:
        while True:
            try:
                return _Loop(sampler, store, executor, on_commit).run(report, interrupted.is_set)
            except WorkerLost as error:
                if interrupted.is_set():
                    raise KeyboardInterrupt from error
                losses = losses + 1 if store.generation.sweeps == committed else 1
                committed = store.generation.sweeps
                if losses > _LOSSES_IN_A_ROW:
                    raise
                logger.warning("Lost a worker; going back to the checkpoint at sweep %d.", committed)


class _Loop:
    """The chains as of the last commit, advancing in step so that every draw has all of them."""

    def __init__(self, sampler: Sampler, store: Store, executor: Executor, on_commit: Callable[[], None]) -> None:
        self.sampler, self.store, self.executor, self.on_commit = sampler, store, executor, on_commit
        self.plan, self.done = store.generation.plan, store.generation.sweeps
        self.writer = DrawWriter(store)
        rounds = math.ceil(sampler.block_sizes.sum() / (_PARTITION_WORK * executor.workers))
        self.partitions = partition(sampler.block_sizes, max(rounds, 1) * executor.workers)
        graph = self._graph()
        self.data: list[Ref] = executor.run(graph, [sampler.load(graph, blocks) for blocks in self.partitions])
        self.chains = self._restore() if store.generation.checkpoint else self._start()

    def run(self, report: Callback, interrupted: Callable[[], bool]) -> None:
        gap = FIRST_CHECKPOINT_SECONDS
        due = time.monotonic() + gap
        while self.done < self.plan.sweeps:
            in_use = self._sweep()
            try:
                phase = "warm-up" if self.done <= self.plan.warmup else "sampling"
                report(Progress(phase, self.done, self.plan.sweeps, in_use))
                if interrupted():
                    raise KeyboardInterrupt
            except BaseException:
                self._commit()
                raise
            unsaved = self.done - self.store.generation.sweeps
            lineage_full = unsaved >= self.executor.most_sweeps_between_checkpoints
            if self.done < self.plan.sweeps and (time.monotonic() >= due or lineage_full):
                started = time.monotonic()
                self._commit()
                if math.isfinite(self.executor.most_sweeps_between_checkpoints):
                    self.chains = []
                    self.chains = self._restore()
                    self.executor.fetch(self._in_use())
                gap = min(2 * gap, LONGEST_CHECKPOINT_GAP_SECONDS)
                due = time.monotonic() + max(gap, 10 * (time.monotonic() - started))
        self._commit()

    def _graph(self) -> Graph:
        return Graph(min(len(self.partitions), self.executor.workers))

    def _streams(self, chain: int, sweep: int) -> Streams:
        return Streams(self.plan.seed, self.store.generation.number, chain, sweep)

    def _in_use(self) -> Ref:
        graph = self._graph()
        return self.executor.run(graph, self.sampler.in_use(graph, self.chains[0]))

    def _start(self) -> list[Chain]:
        graph = self._graph()
        chains = [self.sampler.start(graph, self._streams(chain, -1), self.data) for chain in range(self.plan.chains)]
        return self.executor.run(graph, chains)

    def _restore(self) -> list[Chain]:
        graph, checkpoint = self._graph(), self.store.generation.checkpoint
        chains = [
            restore_chain(graph, self.store, checkpoint, chain, self.sampler, self.partitions)
            for chain in range(self.plan.chains)
        ]
        return self.executor.run(graph, chains)

    def _sweep(self) -> int:
        graph, chains, draws = self._graph(), [], []
        for number in range(self.plan.chains):
            chain = self.sampler.sweep(graph, self._streams(number, self.done), self.data, self.chains[number])
            if self.plan.keeps(self.done):
                draw, chain = self.sampler.record(graph, self.data, chain)
                draws.append(draw)
            chains.append(chain)
        self.chains, results = self.executor.run(graph, (chains, (self.sampler.in_use(graph, chains[0]), draws)))
        del graph, chains, chain  # they hold the old state, which a cluster may now release
        in_use, draws = self.executor.fetch(results)
        self.writer.append(draws)
        self.done += 1
        return in_use

    def _commit(self) -> None:
        """Write the draws and a new checkpoint, and only then the manifest that points to them."""
        generation = self.store.generation
        if self.done == generation.sweeps:
            return
        checkpoint, graph = f"{generation.number}/{self.done}-{uuid.uuid4().hex[:8]}", self._graph()
        writes = [save_chain(graph, self.store, checkpoint, *numbered) for numbered in enumerate(self.chains)]
        self.executor.fetch(self.executor.run(graph, writes))
        rows = self.writer.flush()
        pending = generation.pending and self.done < self.plan.sweeps
        self.store.commit(replace(generation, sweeps=self.done, checkpoint=checkpoint, rows=rows, pending=pending))
        self.on_commit()
