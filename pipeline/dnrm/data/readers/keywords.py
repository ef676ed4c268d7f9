"""Checking that each keyword which a reader is given has an effect."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from dnrm.core.notes import note
from dnrm.core.options import declared
from dnrm.data.files.input_file import InputFile
from dnrm.data.formats.registry import FORMAT_OF_SUFFIX
from dnrm.data.options import SETTLED
from dnrm.data.readers.sources import Part
from dnrm.data.reading import TableReading, time_settings
from dnrm.errors import InputError

# The options for files, and the formats that have no use for each.
_USELESS_FOR = {
    "input_format": {"frame"},
    "encoding": {"frame", "parquet", "excel"},
    "separator": {"frame", "parquet", "excel", "json"},
    "sheet": {"frame", "parquet", "json", "csv"},
}


def checked_options(options: Mapping[str, object], allowed: type, noun: str) -> dict[str, Any]:
    """The options for new documents or rows, if they are all among the `allowed`."""
    known = declared(allowed)
    for name in sorted(options.keys() - known.keys()):
        if name in SETTLED:
            raise InputError(f"{_spelt(name)} cannot be set for new {noun}: they are treated as the earlier ones were.")
        hint = "".join(f" Did you mean {near}=?" for near in difflib.get_close_matches(name, known, 1))
        raise InputError(f"{_spelt(name)} is not an option for reading new {noun}.{hint}")
    return {name: known[name].checked(name, value) for name, value in options.items()}


def time_like(options: Mapping[str, object], earlier: TableReading) -> dict[str, Any]:
    """New data have times if, and only if, the earlier had."""
    column = time_settings(options["time"])["time"] if "time" in options else earlier.time
    if column and not earlier.dated:
        note_unused(["time"], "a run that was fitted without times")
    return {"time": column if earlier.dated else None}


def note_unused(names: Iterable[str], subject: str) -> None:
    for name in sorted(names):
        note(f"{_spelt(name)} has no effect on {subject}.")


def note_unused_by(parts: list[Part], reading: TableReading) -> None:
    """Point out an option that none of these files or frames has a use for."""
    formats = {_evident_format(part, reading) for part in parts}
    note_unused(
        [name for name, kinds in _USELESS_FOR.items() if getattr(reading, name) and formats <= kinds], "this input"
    )


def _evident_format(part: Part, reading: TableReading) -> str | None:
    if not isinstance(part, InputFile):
        return "frame"
    return reading.input_format or (None if part.suffix == ".xls" else FORMAT_OF_SUFFIX.get(part.suffix))  # often CSV


def _spelt(name: str) -> str:
    return f"{name}= (--{name.replace('_', '-')})"
