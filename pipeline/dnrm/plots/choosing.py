"""Which kind of run a plot needs, and which of its topics or clusters to show."""

from typing import TypeVar

from dnrm.errors import InputError
from dnrm.output.axes import drawable
from dnrm.posterior.selection import Ids, select
from dnrm.posterior.stored import Posterior
from dnrm.run import Run, posterior_of

LINES, ROWS = 6, 30
_Kind = TypeVar("_Kind", bound=Posterior)


def require(run: Run, kind: type[_Kind], plot: str) -> _Kind:
    posterior = posterior_of(run)
    if not isinstance(posterior, kind):
        raise InputError(f"{plot} needs a run with {kind.noun}s, and this one has {posterior.noun}s.")
    return posterior


def choose(posterior: Posterior, ids: Ids | None, most: int) -> dict[int, str]:
    """The labels of the components to show, by position."""
    if ids is None:
        ids = posterior.overview()["share"].nlargest(most).index
    every, names = posterior.ids, posterior.names()
    return {
        position: drawable(f"{every[position]}: {names[position]}") for position in select(posterior.noun, every, ids)
    }
