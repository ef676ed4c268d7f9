"""The keywords of `fit`, `resume` and `update` as types, so that their overloads need not repeat them."""

from typing import TYPE_CHECKING, TypedDict, TypeVar

from dnrm.data.options import NewDataOptions
from dnrm.engine.progress import Callback
from dnrm.mixture.run import MixtureRun
from dnrm.store.store import Location
from dnrm.topics.run import TopicRun

if TYPE_CHECKING:
    from distributed import Client

SameRun = TypeVar("SameRun", TopicRun, MixtureRun)


class ResumeKeywords(TypedDict, total=False):
    draws: int | None
    workers: int | None
    client: "Client | None"
    progress: bool | Callback | None


class _PlanKeywords(ResumeKeywords, total=False):
    warmup: int | None
    thin: int | None
    seed: int | None


class FitKeywords(_PlanKeywords, total=False):
    store: Location | None
    chains: int | None
    holdout: float | None
    overwrite: bool


class UpdateKeywords(_PlanKeywords, NewDataOptions, total=False):
    recent: int | None
    refresh: bool
    skip_present: bool
    keep: int | None
