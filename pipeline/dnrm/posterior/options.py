"""The options of those results that commands and workflows ask for."""

import os
from collections.abc import Iterable, Sized
from typing import Annotated, Literal, TypedDict

from dnrm.core.options import Option


class IntervalOption(TypedDict, total=False):
    interval: Annotated[float, Option(0.9, within="(0, 1)", metavar="P")]
    """The probability between the bounds."""


class SampleOptions(TypedDict, total=False):
    cluster: Annotated[str | None, Option(metavar="COLUMN")]
    """A kept column, such as the speaker, whose values are the independent witnesses behind bands and events. By
    default those are the source texts, each with its paragraphs and copies, or the ids of a mixture's rows."""
    census: Annotated[bool, Option(False)]
    """Speak only of the documents or rows at hand. Bands then show the model's uncertainty alone."""


class EventOptions(IntervalOption, SampleOptions, total=False):
    pass


class ShareOptions(EventOptions, total=False):
    of: Literal["words", "documents", "rows", "weight"] | None
    """What the shares are of, by default the words or rows."""
    by: Annotated[str | None, Option(metavar="COLUMN")]
    """A kept column, for the shares within each of its groups."""


class CorrelationOptions(IntervalOption, total=False):
    cluster: Annotated[str | None, Option(metavar="COLUMN")]
    """A column, such as the author, within whose values documents are not independent. The paragraphs of one text
    never are."""


class UnitOptions(TypedDict, total=False):
    data: str | os.PathLike[str] | Sized | None
    """A table with further columns, and a row for each id. A frame is joined by its index, and a file by the column
    that held the ids. A text's row serves all its paragraphs. Its columns replace kept ones of the same names."""
    weights: Annotated[str | None, Option(metavar="COLUMN")]
    """A column of survey weights. Their scale does not matter."""
    subset: Annotated[str | None, Option(metavar="CONDITION")]
    """Use only what meets a condition such as "age > 17". It is Python code, as for `pandas.DataFrame.query`."""


class RegressionOptions(IntervalOption, UnitOptions, total=False):
    cluster: Annotated[str | None, Option(metavar="COLUMN")]
    """A column, such as the author, within whose values documents or rows are not independent. By default it is the
    coarsest column that lies within the groups, or else "id", which is the source text or a mixture's id."""


class EffectOptions(RegressionOptions, total=False):
    reference: Annotated[object, Option(metavar="LEVEL")]
    """The level that the others are compared with, by default the first in sorted order."""
    controls: Annotated[str | Iterable[str] | None, Option(metavar="COLUMN")]
    """Columns to adjust for, or "none"; by default "epoch" if the groups are from different periods. An empty list
    also means none."""
    by_epoch: Annotated[bool, Option(False)]
    """Estimate within each epoch that has data."""
    means: Annotated[bool, Option(False)]
    """Add the two shares that each estimate is the difference of. They are the columns `mean` and `reference_mean`."""
