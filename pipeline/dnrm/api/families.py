"""The registry of models: what `fit`, `resume`, `update`, `open` and workflows need from each kind."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from dnrm.engine.sampler import Sampler
from dnrm.errors import StoreError
from dnrm.mixture import family as mixture
from dnrm.mixture.intake import new_rows
from dnrm.mixture.model import MixtureModel
from dnrm.mixture.run import MixtureRun
from dnrm.mixture.sampler import MixtureSampler
from dnrm.mixture.stored import write_observations
from dnrm.process.options import Model
from dnrm.store.manifest import Plan
from dnrm.store.store import Store
from dnrm.topics import family as topics
from dnrm.topics.model import TopicModel
from dnrm.topics.run import TopicRun
from dnrm.topics.sampler import TopicSampler
from dnrm.topics.stored import write_corpus
from dnrm.topics.update.intake import new_documents, with_first_uses
from dnrm.topics.update.schedule import recent_epochs, update_plan


class Family(NamedTuple):
    """One kind of model. Its functions take that kind's own model and data."""

    model: type[Model]
    default_plan: Plan
    check: Callable[[Any, Any], None]  # refuses data that the model cannot be fitted to
    memory: Callable[[Any, Any, Plan], float]  # about how many bytes a fit in one process takes
    update_memory: Callable[[Any, Any, Plan, Store], float]  # the same for new data with those of a store
    write_data: Callable[[Store, int | str, Any], None]  # writes one part of the data
    sampler: Callable[[Store], Sampler]
    checkpoint_version: int
    run: type[TopicRun] | type[MixtureRun]
    # (store, source, whether to skip what is present, reading options) → the next part of the data
    take_new: Callable[[Store, Any, bool, Mapping[str, Any]], Any]
    update_plan: Callable[[Plan], Plan]  # an update's default plan, given the first fit's
    # How many stored epochs an update draws again by default; None where it cannot hold the older ones.
    recent_epochs: Callable[[Store], int] | None = None
    # The bytes that a store's chains take together; None where `memory` counts them all, and they never take turns.
    memory_side_by_side: Callable[[Store], float] | None = None
    # (store, the next part, the first epoch that is drawn again) → that part, with what it adds to the earlier ones
    amend: Callable[[Store, Any, int], Any] | None = None


FAMILIES = {
    TopicModel.family: Family(
        model=TopicModel,
        default_plan=topics.DEFAULT_PLAN,
        check=topics.check_data,
        memory=topics.memory_needed,
        update_memory=topics.memory_needed,
        write_data=write_corpus,
        sampler=TopicSampler,
        checkpoint_version=TopicSampler.schema.version,
        run=TopicRun,
        take_new=new_documents,
        update_plan=update_plan,
        recent_epochs=recent_epochs,
        memory_side_by_side=topics.memory_side_by_side,
        amend=with_first_uses,
    ),
    MixtureModel.family: Family(
        model=MixtureModel,
        default_plan=mixture.DEFAULT_PLAN,
        check=mixture.check_data,
        memory=mixture.memory_needed,
        update_memory=mixture.update_memory,
        write_data=write_observations,
        sampler=MixtureSampler,
        checkpoint_version=MixtureSampler.schema.version,
        run=MixtureRun,
        take_new=new_rows,
        update_plan=mixture.update_plan,
    ),
}


def family(name: str) -> Family:
    if name not in FAMILIES:
        raise StoreError(f"This dnrm does not know models of the kind {name!r}. Upgrade dnrm.")
    return FAMILIES[name]
