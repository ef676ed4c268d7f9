"""The options of those results that commands and workflows ask for."""

from collections.abc import Iterable
from typing import Annotated, TypedDict

from dnrm.core.options import Option


class IntervalOption(TypedDict, total=False):
    interval: Annotated[float, Option(0.9, within="(0, 1)", metavar="P")]
    """The probability between the bounds."""


class CorrelationOptions(IntervalOption, total=False):
    cluster: Annotated[str | None, Option(metavar="COLUMN")]
    """A column, such as the author, within whose values documents are not independent. "id" joins the paragraphs of
    one text."""


class EffectOptions(CorrelationOptions, total=False):
    reference: Annotated[object, Option(metavar="LEVEL")]
    """The level that the others are compared with, by default the first in sorted order."""
    controls: Annotated[str | Iterable[str] | None, Option(metavar="COLUMN")]
    """Columns to adjust for. Here and as `cluster`, "epoch" and "id" may be named too."""
    by_epoch: Annotated[bool, Option(False)]
    """Estimate within each epoch that has data."""
