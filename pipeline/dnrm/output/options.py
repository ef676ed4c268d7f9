"""The options of what a run writes: a report, tables, or a published model."""

from typing import Annotated, Literal, TypeAlias, TypedDict

from dnrm.core.options import Option
from dnrm.posterior.options import IntervalOption, SampleOptions

TableFormat: TypeAlias = Literal["csv", "parquet"]
ThemeCount: TypeAlias = int | Literal["auto", "none"]

THEMES, _MANY_TOPICS = 12, 20


class _Text(TypedDict, total=False):
    text: Annotated[bool, Option(True)]
    """Include excerpts, ids, metadata, labels of groups and single rows. With False, nothing that is written names a
    document, a row or a group."""


class ThemeOption(TypedDict, total=False):
    themes: Annotated[ThemeCount, Option("auto", within="[1, inf)")]
    """How many themes to start from, or none; auto takes 12 if there are over 20 topics."""


def opening_themes(count: ThemeCount, n_topics: int) -> int | None:
    """How many themes a list or a report starts from; None if there are too few topics to need them."""
    if count == "none" or n_topics <= (_MANY_TOPICS if count == "auto" else count):
        return None
    return THEMES if count == "auto" else count


class ReportOptions(_Text, ThemeOption, SampleOptions, total=False):
    title: str | None
    """The page's heading."""


class ExportOptions(_Text, SampleOptions, total=False):
    format: Annotated[TableFormat, Option("csv")]
    """The format of the files, "csv" or "parquet"."""


class PublishOptions(IntervalOption, total=False):
    cluster: Annotated[str | None, Option(metavar="COLUMN")]
    """A kept column, such as the speaker, whose values are the independent witnesses. Bands allow for their sampling,
    and whatever rests on under five of them is left out."""
    by: Annotated[str | None, Option(metavar="COLUMN")]
    """A metadata column, to add its groups' shares and so their labels. By default no label is published."""
