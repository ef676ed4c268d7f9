"""A run as its outputs see it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dnrm.output.tables import Table
from dnrm.posterior.changes import changes
from dnrm.posterior.stored import Posterior, earlier_posterior


class ReportContent(NamedTuple):
    """One model's part of a report."""

    facts: list[tuple[int, str]]  # counts for the heading, each with its noun
    unit: str  # what a share is a share of
    item: str  # what `epoch_sizes` counts
    epoch_sizes: np.ndarray
    components: list[dict[str, Any]]  # in the order of the run's ids; each has at least a `name`
    data: dict[str, Any]  # whatever else the model's script reads

    def adding(self, components: list[dict[str, Any]], data: dict[str, Any]) -> "ReportContent":
        joined = [own | more for own, more in zip(self.components, components, strict=True)]
        return self._replace(components=joined, data=self.data | data)


class View(NamedTuple):
    """What reports, exports and summaries are made from. Whatever it lacks, they all lack.

    They take only results about topics, clusters and epochs from the `posterior`. Whatever can name a document, a row
    or a group comes from the other fields.
    """

    posterior: Posterior
    model: dict[str, Any]  # its options
    content: Callable[[], ReportContent]  # the model's own part of a report
    tables: Mapping[str, Callable[[], Table]]  # by name
    withheld: list[str]  # the names of the tables that it lacks
    screened: Callable[[dict[str, Any]], dict[str, Any]]  # leaves what may be shown of a list of changes

    def changes(self, since: int | None = None) -> dict[str, Any]:
        return self.screened(changes(self.posterior, earlier_posterior(self.posterior, since)))
