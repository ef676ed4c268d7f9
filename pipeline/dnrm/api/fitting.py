"""Fitting, resuming and opening runs."""

import uuid
from contextlib import ExitStack
from dataclasses import replace
from importlib.metadata import version
from typing import Any, TypeVar, Unpack, cast, overload

import dnrm
from dnrm.api.families import family
from dnrm.api.options import FitKeywords, ResumeKeywords
from dnrm.api.sampling import (
    Execution,
    carry_out,
    carry_out_replacement,
    changed_plan,
    check_known,
    check_plan,
    existing,
    new_generation,
)
from dnrm.core.checks import whole_number
from dnrm.core.memory import check_memory, fits_with_room
from dnrm.core.notes import collected_notes, note
from dnrm.core.options import takes
from dnrm.data.corpus import Corpus
from dnrm.data.holdout import set_aside
from dnrm.data.observations import Observations
from dnrm.errors import InputError, StoreError
from dnrm.mixture.model import MixtureModel
from dnrm.mixture.run import MixtureRun
from dnrm.posterior.findings import NO_TOPICS, lacks_topics
from dnrm.process.options import Model
from dnrm.run import posterior_of
from dnrm.store.access import (
    check_replaceable,
    drop_replacement,
    move_in,
    next_run,
    readable,
    replacement,
    writing,
)
from dnrm.store.files import TemporaryPlace
from dnrm.store.layout import LEASE
from dnrm.store.manifest import Generation, Manifest, Plan
from dnrm.store.store import HELD_OUT, Location, Store, resolve
from dnrm.store.view import is_published
from dnrm.topics.model import TopicModel
from dnrm.topics.published_run import PublishedRun
from dnrm.topics.run import TopicRun

SameRun = TypeVar("SameRun", TopicRun, MixtureRun)

_LARGEST_IN_MEMORY = 1e9  # bytes for one chain. A run's draws and checkpoints take about as much as its chains
_LEAST_DOCUMENTS, _LEAST_WARMUP = 100, 16  # with less, finding no topics is no news


@overload
def fit(model: TopicModel, data: Corpus, **options: Unpack[FitKeywords]) -> TopicRun: ...
@overload
def fit(model: MixtureModel, data: Observations, **options: Unpack[FitKeywords]) -> MixtureRun: ...
@takes(FitKeywords)
def fit(
    model: TopicModel | MixtureModel, data: Corpus | Observations, **options: Unpack[FitKeywords]
) -> TopicRun | MixtureRun:
    """Sample a model's posterior.

    For topics the defaults of `warmup`, `draws`, `thin` and `chains` follow the size of the corpus, and `seed` is 0.

    Parameters
    ----------
    model, data
        A `TopicModel` and a `Corpus`, or a `MixtureModel` and `Observations`.
    **options
        The `store`, and how long and where to sample: see `FitKeywords`.

    Returns
    -------
    TopicRun or MixtureRun

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C or SIGTERM, once the store has been saved; `resume` continues it.

    Examples
    --------
    >>> import dnrm
    >>> corpus = dnrm.Corpus.from_texts(["ship sail harbour", "farm wheat plough"] * 10)
    >>> run = dnrm.fit(dnrm.TopicModel(topics=2), corpus, warmup=10, draws=5, thin=1)  # a real fit needs the defaults
    >>> run.finished
    True
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be a TopicModel() or a MixtureModel(), not {model!r}.")
    kind, store = family(model.family), options["store"]
    kind.check(model, data)
    plan = changed_plan(kind.default_plan(model, data, options["thorough"]), options)
    execution = Execution.of(options)
    data, aside = set_aside(cast(Any, data), options["holdout"], plan.seed)  # `check` has settled its type
    with collected_notes():  # which the first check has given
        kind.check(model, data)  # what is left may have no tokens
    check_plan(plan, len(data.epochs))
    with ExitStack() as on_failure:
        if execution.client is None:
            remedy = "Use fewer chains, topics or epochs, a lower concentration, or a cluster (--scheduler)."
            check_memory(needed := kind.memory(model, data, plan), "This fit", remedy)
            is_large = needed > _LARGEST_IN_MEMORY or not fits_with_room(plan.chains * needed)
            if store is None and kind.takes_turns and plan.chains > 1 and is_large:
                store = (place := TemporaryPlace()).location
                on_failure.callback(place.remove)
                note(
                    f"The draws of {plan.chains} chains would take too much memory, so the run lies in {store} "
                    "for as long as you use it. To keep it, give store=."
                )
        target = Store(None if store is None else resolve(store))
        run = _fit_into(target, model, data, aside, plan, execution, options["overwrite"])
        on_failure.pop_all()
    is_fair_trial = len(data.epoch) >= _LEAST_DOCUMENTS and plan.warmup >= _LEAST_WARMUP
    if is_fair_trial and lacks_topics(model, posterior_of(run).overview()["share"]):
        note(NO_TOPICS)
    return run


@overload
def resume(store: SameRun, **options: Unpack[ResumeKeywords]) -> SameRun: ...
@overload
def resume(store: Location, **options: Unpack[ResumeKeywords]) -> TopicRun | MixtureRun: ...
@takes(ResumeKeywords)
def resume(store: Location | TopicRun | MixtureRun, **options: Unpack[ResumeKeywords]) -> TopicRun | MixtureRun:
    """Continue a run from its checkpoint, with the draws that it would have made undisturbed.

    Parameters
    ----------
    store
        The store's path or URL, or a run that is held in memory.
    **options
        How many `draws` to make, and where, which need not be as before: see `ResumeKeywords`.

    Examples
    --------
    >>> import dnrm
    >>> run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations([1.0, 1.2, 7.0, 7.3]), warmup=10, draws=5)
    >>> dnrm.resume(run, draws=8).n_draws
    8
    """
    draws, execution, target = options["draws"], Execution.of(options), existing(store)
    if draws is None and _is_done(target):
        return carry_out(target, execution)  # which writes nothing, so it needs no lock
    with writing(target, check=None if draws is None else lambda: _with_draws(target, draws)):
        move_in(target)
        going_on = replacement(target) or target
        going_on.manifest = going_on.read_manifest()
        if draws is not None:
            going_on.commit(_with_draws(going_on, draws))
        if going_on is target:
            return carry_out(target, execution)
        return carry_out_replacement(target, going_on, execution)


def open(store: Location, *, generation: int | None = None) -> TopicRun | MixtureRun:
    """Open a stored run, finished or not. Only complete draws are shown.

    Parameters
    ----------
    store
        The store's path or URL.
    generation
        Which draws to read: 0 for the first fit's, and one more for each update. By default the newest.

    Returns
    -------
    TopicRun or MixtureRun
        A type checker learns which from `isinstance`.

    Examples
    --------
    >>> import dnrm
    >>> rows = dnrm.Observations([1.0, 1.2, 7.0, 7.3])
    >>> fitted = dnrm.fit(dnrm.MixtureModel(), rows, store="run.zarr", warmup=10, draws=5)
    >>> dnrm.open("run.zarr").n_draws
    5
    """
    source = Store(resolve(store))
    if generation is None and (record := source.published_record()):
        return PublishedRun(source, record)
    source = readable(source)
    check_known(source)
    chosen = source.manifest.current
    if generation is not None:
        if whole_number("generation", generation, 0) > chosen.number:
            raise InputError(f"{source} has generations 0 to {chosen.number}, not {generation}.")
        chosen = source.manifest.generations[generation]
        if chosen.forgotten:
            raise InputError(f"The draws of generation {generation} were deleted from {source} by keep= (--keep).")
    return family(source.manifest.family).run(source, chosen)


def _fit_into(
    target: Store, model: Model, data: Any, aside: Any, plan: Plan, execution: Execution, overwrite: bool
) -> TopicRun | MixtureRun:
    check_replaceable(target, overwrite)
    with writing(target, replacing=True):
        check_replaceable(target, overwrite)  # another process may have been quicker
        move_in(target)
        drop_replacement(target)
        fresh = next_run(target) if target.holds_run() else target
        _begin(fresh, model, data, aside, plan)
        try:
            return carry_out(target, execution) if fresh is target else carry_out_replacement(target, fresh, execution)
        except InputError as error:
            if not isinstance(error, StoreError):  # the settings were refused, so there is nothing to resume
                _give_up(target, fresh)
            raise


def _begin(store: Store, model: Model, data: Any, aside: Any, plan: Plan) -> None:
    """Write the data, and then the first manifest."""
    kind = family(model.family)
    store.begin()
    wanted = model.topics if isinstance(model, TopicModel) and model.topics != "auto" else None
    kind.write_data(store, 0, data, **{"topics": wanted} if wanted else {})
    if n_aside := 0 if aside is None else len(aside.epoch):
        kind.write_data(store, HELD_OUT, aside)
    versions = {"dnrm": dnrm.__version__} | {name: version(name) for name in ("numba", "numpy", "zarr")}
    first, identity = replace(new_generation(0, plan, data), wanted=wanted), uuid.uuid4().hex
    store.write_manifest(Manifest(model.family, model.to_dict(), (first,), identity, versions, held_out=n_aside))


def _give_up(target: Store, fresh: Store) -> None:
    """Leave the location free for another try, or with the run that it had."""
    if fresh is not target:
        drop_replacement(target)
    elif not target.generation.draws:
        target.begin()


def _is_done(store: Store) -> bool:
    """Whether the run is finished and shown, and nobody is at work on it."""
    if store.location is None or store.files.get(LEASE) is not None or replacement(store):
        return False
    return store.generation.finished and not store.generation.pending and is_published(store)


def _with_draws(store: Store, draws: int) -> Generation:
    generation = store.generation
    plan = replace(generation.plan, draws=draws)
    if plan.sweeps < generation.sweeps:
        least = -(-(generation.sweeps - plan.warmup) // plan.thin)
        raise InputError(f"draws is the new total and must be at least {least}, as far as {store} has come.")
    check_plan(plan, generation.epochs["count"])
    return replace(generation, plan=plan)
