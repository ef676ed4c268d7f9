"""Adding new data to a run, as a new generation of draws."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack, overload

from dnrm.api.families import family
from dnrm.api.fitting import new_generation
from dnrm.api.keywords import SameRun, UpdateKeywords
from dnrm.api.sampling import Execution, carry_out, check_plan, existing
from dnrm.core.checks import switch
from dnrm.core.memory import check_memory
from dnrm.core.sampling_options import UPDATE
from dnrm.data.corpus import Corpus
from dnrm.data.observations import Observations
from dnrm.data.options import NewDataOptions
from dnrm.data.readers.sources import Source
from dnrm.engine.progress import Callback
from dnrm.errors import InputError, StoreError
from dnrm.mixture.run import MixtureRun
from dnrm.store.access import refuse_replacement, writing
from dnrm.store.manifest import Plan
from dnrm.store.parts import join_parts, loose_parts, reading_once
from dnrm.store.store import Location, Store
from dnrm.store.upgrade import upgrade_format
from dnrm.topics.run import TopicRun

if TYPE_CHECKING:
    from distributed import Client

NewData = Corpus | Observations | Source | None
_LOOSE_PARTS = 8  # reading so many in one update takes about as long as joining them


@overload
def update(store: SameRun, data: NewData = None, **keywords: Unpack[UpdateKeywords]) -> SameRun: ...
@overload
def update(store: Location, data: NewData = None, **keywords: Unpack[UpdateKeywords]) -> TopicRun | MixtureRun: ...
def update(
    store: Location | TopicRun | MixtureRun,
    data: NewData = None,
    *,
    recent: int | None = None,
    refresh: bool = False,
    skip_present: bool = True,
    keep: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool | Callback | None = None,
    **reading: Unpack[NewDataOptions],
) -> TopicRun | MixtureRun:
    """Add documents or rows to a run, and continue its chains from where they stand.

    Ids keep their meaning, and new topics or clusters can be born. The draws form a new generation,
    which `dnrm.open` shows only once it is whole. An earlier update that was cut short is finished first.
    If nothing in `data` is new, the store is left as it is.

    Parameters
    ----------
    store
        The store's path or URL, or a run.
    data
        A `Corpus` or `Observations`, or files or a frame, which are read as the earlier ones were.
        Only a refresh can do without.
    recent
        How many of the last stored epochs have their tokens' topics drawn again: by default as many as hold a
        quarter of the tokens, and at least 2. So do all epochs from that of the earliest new document. Older
        tokens keep their topics. Mixtures hold nothing.
    refresh
        Hold nothing, and sample as long as the first fit did. With nothing new, it still makes a generation.
    skip_present
        Skip what the store has: by id, or without ids by time and content. False adds every row.
    keep
        Afterwards, delete the draws of all but this many generations. By default all are kept.
    warmup, draws, thin, seed
        As for `fit`. By default a topic model takes about a sixth of the first fit's sweeps, and a
        mixture a quarter of its warm-up and as many draws.
    workers, client, progress
        As for `fit`.
    **reading
        Options of `read_corpus` or `read_observations` that describe the files, such as `text` or
        `date_format`, where they differ from before; and the `tokenizer`, if it was your own.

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
    execution = Execution(workers, client, progress)
    if switch("refresh", refresh) and recent is not None:
        raise InputError("refresh=True (--refresh) redraws all epochs, so recent= (--recent) has no effect with it.")
    if data is None and not refresh:
        raise InputError("Give the new data, or refresh=True (--refresh) to sample all epochs again without any.")
    for name, value in ("recent", recent), ("keep", keep):
        if value is not None:
            UPDATE[name].check(name, value)
    given = {"warmup": warmup, "draws": draws, "thin": thin, "seed": seed}
    target = existing(store)
    with writing(target), reading_once(target):
        refuse_replacement(target)
        target.manifest = target.read_manifest()
        kind, first = family(target.manifest.family), target.manifest.generations[0].plan
        plan = first if refresh else kind.update_plan(first)
        plan = replace(plan, **{name: value for name, value in given.items() if value is not None})
        check_plan(plan, target.generation.epochs["count"])
        _check_finished(target)
        new = kind.take_new(target, data, switch("skip_present", skip_present), reading)
        if target.generation.pending:
            carry_out(target, execution)
        if len(new.epoch) or refresh:
            _check_size(target, new, plan, execution)
            if loose_parts(target) >= _LOOSE_PARTS:
                _join(target)
            _append(target, new, plan, 0 if refresh else _first_epoch(target, new, recent))
        if target.generation.pending or target.manifest.published[:1] != (target.generation.number,):
            carry_out(target, execution)
        forget(target, keep)
        return kind.run(target, target.generation)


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
        if not target.generation.finished:
            carry_out(target, Execution())
        fewer = _join(target)
        carry_out(target, Execution())  # which lists the new folders for other readers
        return fewer


def _join(store: Store) -> int:
    upgrade_format(store)
    return join_parts(store)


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


def _first_epoch(store: Store, new: Any, recent: int | None) -> int:
    """The epoch before which assignments are held."""
    by_default = family(store.manifest.family).recent_epochs
    if by_default is None:
        return 0
    first_recent = store.generation.epochs["count"] - (by_default(store) if recent is None else recent)
    return max(int(new.epoch.min(initial=first_recent)), 0)


def _append(store: Store, new: Any, plan: Plan, first_epoch: int) -> None:
    """Write the data, and then the pending generation that makes them count."""
    kind, number = family(store.manifest.family), store.generation.number + 1
    kind.write_data(store, number, kind.amend(store, new, first_epoch) if kind.amend else new)
    store.commit(replace(new_generation(number, plan, new), first_epoch=first_epoch))
