"""A run as its outputs see it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from dnrm.posterior.changes import changes
from dnrm.posterior.export import Table
from dnrm.posterior.history import earlier_posterior
from dnrm.posterior.stored import Posterior
from dnrm.viz.report.content import Content


class View(NamedTuple):
    """What reports, exports and summaries are made from. Whatever it lacks, they all lack.

    They take only results about topics, clusters and epochs from the `posterior`. Whatever can name a document, a row
    or a group comes from the other fields.
    """

    posterior: Posterior
    model: dict[str, Any]  # its options
    content: Callable[[], Content]  # the model's own part of a report
    tables: Mapping[str, Callable[[], Table]]  # by name
    withheld: list[str]  # the names of the tables that it lacks
    screened: Callable[[dict[str, Any]], dict[str, Any]]  # leaves what may be shown of a list of changes

    def changes(self, since: int | None = None) -> dict[str, Any]:
        return self.screened(changes(self.posterior, earlier_posterior(self.posterior, since)))
