"""The options of what a run writes: a report, tables, or a published model."""

from typing import Annotated, Literal, TypeAlias

from dnrm.core.options import Option
from dnrm.posterior.options import IntervalOption, SampleOptions

TableFormat: TypeAlias = Literal["csv", "parquet"]


class _Text(SampleOptions, total=False):
    text: Annotated[bool, Option(True)]
    """Include excerpts, ids, metadata, labels of groups and single rows. With False, nothing that is written names a
    document, a row or a group."""


class ReportOptions(_Text, total=False):
    title: str | None
    """The page's heading."""


class ExportOptions(_Text, total=False):
    format: Annotated[TableFormat, Option("csv")]
    """The format of the files, "csv" or "parquet"."""


class PublishOptions(IntervalOption, total=False):
    cluster: Annotated[str | None, Option(metavar="COLUMN")]
    """A kept column, such as the speaker, whose values are the independent witnesses. Bands allow for their sampling,
    and whatever rests on under five of them is left out."""
    by: Annotated[str | None, Option(metavar="COLUMN")]
    """A metadata column, to add its groups' shares and so their labels. By default no label is published."""
