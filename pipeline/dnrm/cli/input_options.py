"""The flags that say how to read input, made from the declarations in `dnrm.data.readers.options`."""

import argparse
from collections.abc import Mapping
from typing import Any, cast

from dnrm.cli.flags import add_flags, given
from dnrm.data.readers.options import CorpusOptions, NewDataOptions, ObservationOptions, declared


def add_corpus_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags for reading documents."""
    add_flags(parser, "reading documents", declared(CorpusOptions))


def corpus_options(args: argparse.Namespace) -> CorpusOptions:
    """The keywords for `read_corpus` that were given."""
    return cast(CorpusOptions, given(args, declared(CorpusOptions)))


def add_observation_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags for reading numeric tables."""
    add_flags(parser, "reading observations", declared(ObservationOptions))


def observation_options(args: argparse.Namespace) -> ObservationOptions:
    """The keywords for `read_observations` that were given."""
    return cast(ObservationOptions, given(args, declared(ObservationOptions)))


def with_metadata(reading: Mapping[str, Any], columns: list[str]) -> dict[str, Any]:
    """The options for reading, with the columns that a model names among the metadata."""
    return {**reading, "metadata": [*reading.get("metadata", ()), *columns]} if columns else dict(reading)


def add_layout_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that describe new files for a stored run. Words and epochs are treated as in its first fit."""
    add_flags(parser, "reading the input, where it differs from the first fit's", declared(NewDataOptions))


def layout_options(args: argparse.Namespace) -> dict[str, Any]:
    """The reading keywords for `update`, `transform` and `score` that were given, for a run of either kind."""
    return given(args, declared(NewDataOptions))
