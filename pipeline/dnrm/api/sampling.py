"""What `fit`, `resume` and `update` share: reaching a store, and carrying out its plan."""

import shlex
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Self

from dask.system import CPU_COUNT

from dnrm.api.families import family
from dnrm.api.options import ExecutionOptions
from dnrm.core.memory import check_memory, fits_with_room
from dnrm.core.notes import some
from dnrm.core.workers import check_versions
from dnrm.engine.executors import Executor, Threads
from dnrm.engine.loop import sample
from dnrm.engine.progress import Callback, reporting
from dnrm.engine.sampler import Sampler
from dnrm.errors import NewerStore
from dnrm.mixture.run import MixtureRun
from dnrm.posterior.consensus import consensus_folder
from dnrm.posterior.tree import sampled_groups
from dnrm.run import Run, posterior_of
from dnrm.store.access import move_in, readable
from dnrm.store.manifest import Generation, Plan
from dnrm.store.store import Location, Store, resolve
from dnrm.store.view import publish
from dnrm.topics.run import TopicRun

if TYPE_CHECKING:
    from distributed import Client

_THREAD_WORK = 20_000  # with less to do in a sweep, a thread costs more than it gains
# In mid-run the groups for xarray are rewritten no more often than this, and with this much work in between.
_VIEW_SECONDS, _WORK_PER_VIEW = 30.0, 20
_DRAW_BYTES, _DRAW_BYTES_PER_EPOCH = 500, 16  # what reading a draw of even a few components takes


@dataclass(frozen=True)
class Execution:
    """Where to sample and whom to tell. None of it changes the draws."""

    workers: int | None = None
    client: "Client | None" = None
    progress: bool | Callback | None = False

    @classmethod
    def of(cls, options: ExecutionOptions) -> Self:
        if options["client"] is not None:
            check_versions(options["client"])
        return cls(options["workers"], options["client"], options["progress"])

    def executor(self, store: Store, sampler: Sampler) -> Executor:
        if self.client is not None:
            from dnrm.engine.cluster import Cluster  # importing distributed takes half a second

            return Cluster(self.client, store, self.workers, cache(partial(family(store.manifest.family).held, store)))
        worthwhile = max(1, int(sampler.block_sizes.sum()) * store.generation.plan.chains // _THREAD_WORK)
        return Threads(self.workers or min(CPU_COUNT, worthwhile))


def existing(store: Location | Run) -> Store:
    """The store of a run that is to be written to."""
    target = posterior_of(store).store if isinstance(store, Run) else Store(resolve(store))
    check_known(readable(target))
    return target


def check_known(store: Store) -> None:
    """Refuse a model with settings that this version lacks."""
    known = {setting.name for setting in fields(family(store.manifest.family).model)}
    if unknown := store.manifest.model.keys() - known:
        raise NewerStore(str(store), f"this one does not know {some(sorted(unknown))} among its model's settings")


def changed_plan(plan: Plan, options: Mapping[str, Any]) -> Plan:
    return replace(plan, **{name: options[name] for name in vars(plan) if options.get(name) is not None})


def new_generation(number: int, plan: Plan, data: Any) -> Generation:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return Generation(number, plan, data.epochs.to_dict(), created, added=len(data.epoch))


def check_plan(plan: Plan, n_epochs: int) -> None:
    """Refuse more draws than could ever be read back."""
    needed = min(plan.chains * plan.draws, 10**30) * (_DRAW_BYTES + _DRAW_BYTES_PER_EPOCH * n_epochs)
    remedy = "Keep fewer: a larger thin= (--thin) samples as long."
    check_memory(needed, f"Reading {plan.chains * plan.draws:,} draws", remedy)


def carry_out(store: Store, execution: Execution) -> TopicRun | MixtureRun:
    """Finish the newest generation's plan, and show it to other readers. The caller holds the store's lock."""
    kind = family(store.manifest.family)
    view_due = time.monotonic() + _VIEW_SECONDS

    def show(is_final: bool) -> None:
        posterior = posterior_of(kind.run(store, store.manifest.current))
        if is_final and (store.location is None or store.files.guard is not None):
            posterior.keep_consensus()
        if store.location is not None:
            publish(store, partial(sampled_groups, posterior), posterior.constant_data, is_final)

    def on_commit() -> None:
        nonlocal view_due
        started, shows_draws = time.monotonic(), any(store.manifest.published[1:2])
        if not store.generation.finished and (started >= view_due or not shows_draws):
            show(is_final=False)
            view_due = time.monotonic() + max(_VIEW_SECONDS, _WORK_PER_VIEW * (time.monotonic() - started))

    try:
        with _saying_how_to_go_on(store, store):
            _sample(store, execution, on_commit)
            while store.generation.pending:
                _settle(store)
                _sample(store, execution, on_commit)
            show(is_final=True)
    except KeyboardInterrupt:
        with suppress(KeyboardInterrupt, OSError):
            show(is_final=False)
        raise
    return kind.run(store, store.generation)


def _settle(store: Store) -> None:
    """Let readers have a finished update, unless it must be sampled anew."""
    kind, generation = family(store.manifest.family), store.generation
    posterior_of(kind.run(store, generation)).keep_consensus()
    if again := kind.redo and kind.redo(store):
        store.delete(consensus_folder(generation))  # first, or it would pass for that of the new draws
        store.commit(again)
        store.delete(f"draws/{generation.number}")
    else:
        store.commit(replace(generation, pending=False))
        store.drop_earlier_checkpoints()


def carry_out_replacement(store: Store, replacement: Store, execution: Execution) -> TopicRun | MixtureRun:
    """Finish the run that is to replace the store's, and only then let it."""
    with _saying_how_to_go_on(store, replacement):
        _sample(replacement, execution, lambda: None)
        move_in(store)
    return carry_out(store, execution)


def _sample(store: Store, execution: Execution, on_commit: Callable[[], None]) -> None:
    generation, kind = store.generation, family(store.manifest.family)
    if not generation.finished:
        sampler, chains = kind.sampler(store), generation.plan.chains
        may_take_turns = kind.takes_turns and chains > 1 and execution.client is None
        in_turn = may_take_turns and not fits_with_room(kind.held(store, chains))
        with reporting(execution.progress, sampler.component, generation) as reporter:
            sample(sampler, store, execution.executor(store, sampler), reporter, on_commit, in_turn)


@contextmanager
def _saying_how_to_go_on(store: Store, sampled: Store) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError, MemoryError) as error:
        if store.location is not None and store.temporary is None:
            saved = f"Sweep {sampled.generation.sweeps} of {sampled.generation.plan.sweeps} is saved"
            kept = "" if sampled is store else ", and the earlier run stays until this one is finished"
            error.add_note(f"{saved}{kept}. To go on: dnrm resume {shlex.quote(str(store))}")
        raise
