"""The options that say how long and where to sample."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, TypeAlias, TypedDict

from dnrm.core.options import Option
from dnrm.data.options import NewDataOptions
from dnrm.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

    from dnrm.engine.progress import Progress
    from dnrm.store.store import Location

_FromZero: TypeAlias = Annotated[int | None, Option(within="[0, inf)")]
_FromOne: TypeAlias = Annotated[int | None, Option(within="[1, inf)")]


class _Sweeps(TypedDict, total=False):
    warmup: _FromZero
    """Sweeps to discard first; a chain takes `warmup + draws * thin`. A first fit's search for topics grows with it."""
    draws: _FromOne
    """Draws to keep per chain."""
    thin: _FromOne
    """Sweeps per draw."""
    seed: _FromZero
    """The seed of all random draws."""


class PlanOptions(_Sweeps, total=False):
    chains: _FromOne
    """Independent chains."""


class FitOptions(PlanOptions, total=False):
    thorough: Annotated[bool, Option(False)]
    """Search and sample about four times as long, which predicts a little better. It sets the plan's defaults."""
    holdout: Annotated[float | None, Option(within="[0, 1)", metavar="SHARE")]
    """The share of the documents or rows to set aside at random, and score. See `run.holdout_score()`."""


class ResumeOptions(TypedDict, total=False):
    draws: _FromOne
    """The new total per chain, by default that of the plan."""


class UpdateOptions(_Sweeps, total=False):
    recent: _FromZero
    """How many of the last stored epochs are sampled again: by default one, and now and then more. So are all epochs
    from that of the earliest new document. Older ones keep their results. A mixture samples all."""
    grow: Annotated[bool, Option(True)]
    """Let new topics be born. With False, a new subject goes to the nearest topics or to "other"."""
    refresh: Annotated[bool, Option(False)]
    """Sample all epochs again, as long as the first fit did. With nothing new, it still makes a generation."""
    skip_present: Annotated[bool, Option(True)]
    """Skip what the store has: by id, or without ids as part of a file or frame that comes again. False adds every
    row, and lets a document replace any other of its id."""
    keep: _FromOne
    """Afterwards, delete the draws of all but this many generations. By default all are kept."""


def _checked_progress(name: str, value: object) -> object:
    if not (value in (True, False) or callable(value)):
        raise InputError(f"{name} must be True, False, None or a function, not {value!r}.")
    return value


class ProgressOption(TypedDict, total=False):
    progress: Annotated[bool | Callable[["Progress"], object] | None, Option(check=_checked_progress)]
    """Show a bar. By default a terminal or a notebook gets one, and a log gets a line now and then. Or give a function,
    which is called after each sweep with the `phase`, `sweep`, `sweeps` and components `in_use`."""


class _Workers(TypedDict, total=False):
    workers: _FromOne
    """How many threads to use, by default one per core. The draws do not depend on it."""


class ClusterOptions(_Workers, total=False):
    """What commands and workflows take in place of a `client`."""

    scheduler: Annotated[str | None, Option(metavar="ADDRESS")]
    """Run on this Dask cluster instead."""
    tls_ca_file: Annotated[str | None, Option(metavar="FILE")]
    """For a tls:// scheduler: the authority's certificate."""
    tls_cert: Annotated[str | None, Option(metavar="FILE")]
    """This client's certificate."""
    tls_key: Annotated[str | None, Option(metavar="FILE")]
    """Its key, unless the certificate's file holds it."""


class ExecutionOptions(_Workers, ProgressOption, total=False):
    client: "Client | None"
    """A `distributed.Client` on which to run the same graphs instead."""


class FitKeywords(FitOptions, ExecutionOptions, total=False):
    store: "Location | None"
    """A path or fsspec URL for the Zarr store. None keeps the run in memory."""
    overwrite: Annotated[bool, Option(False)]
    """Replace a run that `store` already holds. That run stays until the new one is finished."""


class ResumeKeywords(ResumeOptions, ExecutionOptions, total=False):
    pass


class UpdateKeywords(UpdateOptions, ExecutionOptions, NewDataOptions, total=False):
    pass
