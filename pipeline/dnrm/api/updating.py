"""Adding data to a stored run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar, Unpack, overload

import numpy as np

from dnrm.api.families import family
from dnrm.api.options import ExecutionOptions, UpdateKeywords, UpdateOptions
from dnrm.api.sampling import Execution, carry_out, changed_plan, check_plan, existing, new_generation
from dnrm.core.memory import check_memory
from dnrm.core.options import declared, takes
from dnrm.data.arrivals import NO_WITHDRAWAL
from dnrm.data.corpus import Corpus
from dnrm.data.encoders import encoding_on
from dnrm.data.observations import Observations
from dnrm.data.readers.sources import Source
from dnrm.errors import InputError, StoreError
from dnrm.mixture.run import MixtureRun
from dnrm.run import posterior_of
from dnrm.store.access import (
    refuse_replacement,
    writing,
)
from dnrm.store.manifest import Plan
from dnrm.store.parts import join_parts, loose_parts, reading_once
from dnrm.store.store import Location, Store
from dnrm.topics.run import TopicRun

SameRun = TypeVar("SameRun", TopicRun, MixtureRun)
NewData = Corpus | Observations | Source | None

_LOOSE_PARTS = 8  # reading so many in one update takes about as long as joining them


@overload
def update(store: SameRun, data: NewData = None, **options: Unpack[UpdateKeywords]) -> SameRun: ...
@overload
def update(store: Location, data: NewData = None, **options: Unpack[UpdateKeywords]) -> TopicRun | MixtureRun: ...
@takes(UpdateOptions, ExecutionOptions)
def update(
    store: Location | TopicRun | MixtureRun, data: NewData = None, **options: Unpack[UpdateKeywords]
) -> TopicRun | MixtureRun:
    """Add documents or rows to a run, and go on from the topics or clusters that it has.

    Ids keep their meaning, and new topics or clusters can be born. The draws form a new generation,
    which `dnrm.open` shows only once it is whole. An earlier update that was cut short is finished first.
    A document or row that comes again is skipped, and one that was corrected replaces the stored one.
    If nothing in `data` is new, the store is left as it is. By default a topic model warms up for 10 sweeps, and a
    mixture for a quarter of the first fit's warm-up.

    Parameters
    ----------
    store
        The store's path or URL, or a run.
    data
        A `Corpus` or `Observations`, or files or a frame, which are read as the earlier ones were.
        Only a refresh can do without.
    **options
        Besides the `UpdateOptions` and `ExecutionOptions`, those of `read_corpus` or `read_observations` that describe
        the files, such as `text` or `date_format`, where they differ from before; any `tokenizer` of your own; and
        `embeddings`, unless those came from a named model or a column.

    Returns
    -------
    TopicRun or MixtureRun

    Examples
    --------
    >>> import dnrm
    >>> first = dnrm.Observations([1.0, 1.2, 7.0, 7.3], times=[1, 1, 2, 2], epoch=1)
    >>> run = dnrm.fit(dnrm.MixtureModel(), first, warmup=10, draws=5)
    >>> run = dnrm.update(run, dnrm.Observations([1.1, 7.5], times=[3, 3], epoch=1), warmup=10)
    >>> run.history()["seen"].tolist()
    [4, 6]
    """
    execution, refresh, recent = Execution.of(options), options["refresh"], options["recent"]
    own = {*declared(UpdateOptions), *declared(ExecutionOptions)}
    reading = {name: value for name, value in options.items() if name not in own}
    if refresh and recent is not None:
        raise InputError("refresh=True (--refresh) redraws all epochs, so recent= (--recent) has no effect with it.")
    if data is None and not refresh:
        raise InputError("Give the new data, or refresh=True (--refresh) to sample all epochs again without any.")
    target = existing(store)
    data = list(data) if isinstance(data, Iterator) else data  # it may be read twice

    def planned() -> tuple[Plan, Any]:
        kind, first = family(target.manifest.family), target.manifest.generations[0].plan
        if not options["grow"] and not kind.schedule:
            raise InputError("grow=False (--no-grow) is for topics. A mixture's update assigns all rows anew.")
        usual = kind.update_plan(first)
        plan = changed_plan(replace(first, warmup=max(first.warmup, usual.warmup)) if refresh else usual, options)
        check_plan(plan, target.generation.epochs["count"])
        _check_finished(target)
        with encoding_on(execution.client, execution.workers, execution.progress):
            return plan, kind.take_new(target, data, options["skip_present"], reading)

    with writing(target, check=planned), reading_once(target):
        refuse_replacement(target)
        target.manifest = target.read_manifest()
        plan, new = planned()
        if target.generation.pending:
            carry_out(target, execution)
        if len(new.epoch) or refresh:
            _check_size(target, new, plan, execution)
            if loose_parts(target) >= _LOOSE_PARTS:
                join_parts(target)
            _append(target, new, plan, options)
        if target.generation.pending or target.manifest.published[:1] != (target.generation.number,):
            carry_out(target, execution)
        forget(target, options["keep"])
        return family(target.manifest.family).run(target, target.generation)


def compact(store: Location | TopicRun | MixtureRun) -> int:
    """Join the parts of the data that updates added, so that the store has few files and is quick to read.

    Every generation keeps its results, and later updates make the same draws with or without it. Updates do this
    themselves whenever eight parts have gathered. An update that was cut short is finished first.

    Parameters
    ----------
    store
        The store's path or URL, or a run.

    Returns
    -------
    int
        How many parts fewer the store has.

    Examples
    --------
    >>> import dnrm
    >>> corpus = dnrm.Corpus.from_tokens([["tax"], ["war"]], [1, 2])
    >>> run = dnrm.fit(dnrm.TopicModel(topics=2), corpus, warmup=2, draws=1, chains=1)
    >>> for year in 3, 4:
    ...     run = dnrm.update(run, dnrm.Corpus.from_tokens([["tax", "war"]], [year]), warmup=2)
    >>> dnrm.compact(run)
    1
    """
    target = existing(store)
    with writing(target):
        refuse_replacement(target)
        target.manifest = target.read_manifest()
        if target.generation.number < 2:
            return 0
        if not target.generation.finished or target.generation.pending:
            carry_out(target, Execution())
        fewer = join_parts(target)
        carry_out(target, Execution())  # which lists the new folders for other readers
        return fewer


def forget(store: Store, keep: int | None) -> None:
    """Delete the draws of all but the last `keep` generations. The caller holds the lock."""
    if store.forget([each.number for each in store.manifest.generations[:-keep]] if keep else []):
        carry_out(store, Execution())  # which lists what is left for other readers


def _check_finished(store: Store) -> None:
    generation = store.generation
    if not generation.finished and not generation.pending:
        raise StoreError(
            f"{store} stopped at sweep {generation.sweeps} of {generation.plan.sweeps}. "
            "Finish it with `dnrm resume` before adding data."
        )


def _check_size(store: Store, new: Any, plan: Plan, execution: Execution) -> None:
    """An update that is too large must be refused before it is pending, or it would stand in the way of the next."""
    kind = family(store.manifest.family)
    check_plan(plan, len(new.epochs))
    if execution.client is None:
        needed = kind.update_memory(kind.model(**store.manifest.model), new, plan, store)
        check_memory(needed, "This update", "Use a larger machine, or a cluster (--scheduler).")


def _append(store: Store, new: Any, plan: Plan, options: UpdateOptions) -> None:
    """Write the data, and then the pending generation that makes them count."""
    kind, generation = family(store.manifest.family), new_generation(store.generation.number + 1, plan, new)
    withdrawn = getattr(new, "withdrawal", NO_WITHDRAWAL).epochs  # of what it replaces, which must be sampled again too
    generation = replace(generation, pending=True, withdrawn=len(withdrawn))
    if kind.schedule:
        earliest = int(np.append(new.epoch, withdrawn).min(initial=generation.n_epochs))
        generation = replace(generation, first_epoch=earliest, may_add=options["grow"])
        generation = kind.schedule(store, generation, new, options["recent"], options["refresh"])
    posterior_of(kind.run(store, store.generation)).keep_consensus()  # which the new one inherits its ids from
    kind.write_update(store, generation, new)
    store.commit(generation)
