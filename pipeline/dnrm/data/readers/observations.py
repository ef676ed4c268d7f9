"""Reading numeric tables: for a first fit, or in the manner of an earlier one."""

from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from dnrm.core.notes import collected_notes, note, some
from dnrm.core.options import takes
from dnrm.data.cells import check_decimal_points, name_key
from dnrm.data.epochs import Epochs
from dnrm.data.formats.columns import TIME_NAMES, detect_time, get_column, has_column
from dnrm.data.kinds import checked_censoring, checked_kinds, to_frame, value_columns, with_columns
from dnrm.data.observations import Observations, cell_columns, column_positions
from dnrm.data.options import NewRowOptions, ObservationOptions
from dnrm.data.readers.keywords import checked_options, note_unused, note_unused_by, time_like
from dnrm.data.readers.sources import Source, find_parts, label_of
from dnrm.data.readers.tables import origins_of, read_batches, time_column, wanted_table
from dnrm.data.reading import ObservationReading, column_names, time_settings
from dnrm.data.roles import with_roles
from dnrm.data.times import date_parts
from dnrm.errors import EmptyInput, InputError

_TIME_NAMES = TIME_NAMES - {"time", "period"}  # among measurements, these are as often durations


@takes(ObservationOptions)
def read_observations(source: Source, **options: Unpack[ObservationOptions]) -> Observations:
    """Read the rows of a table for a mixture, with or without times.

    Parameters
    ----------
    source
        A path, pattern, fsspec URL or folder, a list of those, a pandas, Polars, Arrow or Dask frame, or a list of
        records.
    **options
        Which columns to read, and how: see `ObservationOptions`.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"year": [2020, 2021, 2021], "depth": ["1,5", "2,25", "4"]})
    >>> read_observations(frame, time="year", epoch=1).values.ravel()
    array([1.5 , 2.25, 4.  ])
    """
    settings: dict[str, Any] = {
        **options,
        **time_settings(options["time"]),
        "columns": column_names(options["columns"]),
        "id": None if options["id"] is None else str(options["id"]),
        "metadata": column_names(options["metadata"]),
        "kinds": checked_kinds(options["kinds"]),
        "censored": checked_censoring(options["censored"]),
    }
    asked, parts = ObservationReading(**settings), find_parts(source)
    note_unused_by(parts, asked)
    cells = _read(parts, asked, True, {"id", "metadata"})
    reading = with_columns(cells.reading, cells.reading.columns)
    found = with_roles(reading, cells.values, cells.times, not asked.columns, asked.id is not None)
    if (found.columns, found.has_text) != (reading.columns, reading.has_text):  # so that 007 is not 7, as in updates
        with collected_notes():
            cells = _read(parts, found, True, {"id", "metadata"})
    return cells._replace(reading=found).observations(None)


def read_observations_like(
    source: Source | Observations, reading: ObservationReading, epochs: Epochs, **options: Unpack[NewRowOptions]
) -> Observations:
    """Read new rows as those of earlier observations were read.

    The epochs are the earlier ones, extended to reach the latest row; a row from before the first has a negative
    epoch. Stray dates and constant columns are accepted.
    """
    layout = checked_options(options, NewRowOptions, "rows")
    layout["columns"] = column_names(layout.get("columns") or reading.columns)
    if len(layout["columns"]) != len(reading.columns):
        raise InputError(f"columns= (--columns) must match the earlier ones, {some(reading.columns, 30)}, in number.")
    if isinstance(source, Observations):
        note_unused(options.keys() - {"columns", "allow_gaps"}, "Observations, which are read already")
        return _placed(source, layout["columns"], reading, epochs)
    layout["metadata"] = column_names(layout.get("metadata", reading.metadata))
    reading = replace(reading.renamed(layout["columns"]), **layout | time_like(layout, reading))
    return _read(find_parts(source), reading, False, set(options)).observations(epochs)


def _placed(source: Observations, names: tuple[str, ...], reading: ObservationReading, epochs: Epochs) -> Observations:
    order = column_positions(source.columns, names)
    is_dated = reading.dated and source.reading.dated
    times = source.times if is_dated else None
    values: np.ndarray | pd.DataFrame = source.values[:, order]
    if lost := [name for name in source.reading.censored if len(source.reading.censored) > len(reading.censored)]:
        raise InputError(f"These rows have bounds for {some(lost, 8)}, and the run was not fitted with them all.")
    if source.reading.levels or reading.censored:
        own = source.reading.renamed(
            tuple(
                dict(zip(np.array(source.columns)[order], reading.columns, strict=True)).get(name, name)
                for name in source.columns
            )
        )
        bounds = {name: reading.censored.get(name, pair) for name, pair in own.censored.items()}
        # The run's kinds hold, and it may have taken 0 and 1 as numbers or codes where these rows took them as answers.
        coded = [name for name in own.levels if own.kind(name) == "binary" and "1" in reading.levels.get(name, ["1"])]
        levels = {name: known for name, known in own.levels.items() if name not in coded}
        values = to_frame(source.table, replace(own, censored=bounds, levels=levels))
    missing = "keep" if source.reading.missing == "keep" else reading.missing
    placed = Observations.from_reading(values, times, replace(reading, date_format=None, missing=missing), epochs)
    placed.rows, placed.n_input_rows = source.rows[placed.rows], source.n_input_rows
    placed.input_origins = source.input_origins
    placed.input_ids, placed.input_metadata = source.input_ids, source.input_metadata
    return placed


class _Cells(NamedTuple):
    reading: ObservationReading
    values: dict[str, pd.Series]
    times: pd.Series | None
    ids: pd.Series | None
    metadata: dict[str, pd.Series]
    has_semicolons: bool
    origins: np.ndarray

    def observations(self, earlier: Epochs | None) -> Observations:
        reading, values = self.reading, pd.DataFrame(self.values, copy=False)
        if self.has_semicolons and reading.decimal is None:
            check_decimal_points({name: cells for name, cells in self.values.items() if not reading.has_levels(name)})
        rows = Observations.from_reading(values, self.times, reading, earlier, self.ids, self.metadata)
        rows.input_origins = self.origins
        return rows


def _read(parts: list[Any], reading: ObservationReading, is_first: bool, asked: set[str]) -> _Cells:
    """New rows may lack the id and the metadata of the earlier ones, unless those options were `asked` for again."""
    batches: list[dict[tuple[str, str], pd.Series]] = []  # each column by its option and its name
    wanted_columns, has_semicolons, origins = [], False, []
    for part in parts:
        names = (*reading.columns, *reading.bound_columns, reading.time, reading.id, *reading.metadata)
        names = tuple(name for name in names if name not in reading.censored)
        is_all = bool(reading.columns and (reading.time or not reading.dated) and not reading.censored)
        label = label_of(part)
        for table in read_batches(part, reading, wanted_table(reading, names, is_all)):
            if not batches:
                reading = _settle(table, reading, label)
                wanted_columns = _wanted_columns(table, reading, is_first, asked)
            origins.append(origins_of(table, part, reading.id, reading.time))
            has_semicolons |= table.attrs.get("separator") == ";"
            batches.append({(option, name): get_column(table, name, option, label) for option, name in wanted_columns})
            if reading.time:
                batches[-1]["time", reading.time] = time_column(table, reading.time, reading.epoch, label)
    if not batches:
        raise EmptyInput("The input has no rows.")

    def read(*options: str) -> dict[str, pd.Series]:
        return {
            key[1]: _joined([batch[key] for batch in batches]).reset_index(drop=True)
            for key in wanted_columns
            if key[0] in options
        }

    times, ids = (next(iter(read(option).values()), None) for option in ("time", "id"))
    return _Cells(
        reading, read("columns", "censored"), times, ids, read("metadata"), has_semicolons, np.concatenate(origins)
    )


def _wanted_columns(
    table: pd.DataFrame, reading: ObservationReading, is_first: bool, asked: set[str]
) -> list[tuple[str, str]]:
    cells = [
        ("columns" if name in reading.columns else "censored", name) for name in cell_columns(table, reading, is_first)
    ]
    others = [("time", reading.time), ("id", reading.id), *(("metadata", name) for name in reading.metadata)]
    return cells + [
        (option, name) for option, name in others if name and (option in {"time", *asked} or has_column(table, name))
    ]


def _joined(parts: list[pd.Series]) -> pd.Series:
    if len({str(part.dtype) for part in parts}) > 1 and any(part.dtype.kind not in "if" for part in parts):
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]


def _settle(table: pd.DataFrame, reading: ObservationReading, label: str) -> ObservationReading:
    """Decide which columns hold the time and the values."""
    if reading.time is None and reading.dated and table.shape[1] > 1:
        named = *reading.columns, *reading.kinds, *reading.bound_columns, reading.id or "", *reading.metadata
        reading = replace(reading, time=detect_time(table, set(map(name_key, named)), label, _TIME_NAMES))
        if reading.time:
            note(f"Took the column {reading.time!r} as the time. Use time='none' (--time none) for one epoch.")
    if reading.columns:
        return replace(reading, columns=tuple(dict.fromkeys((*reading.columns, *reading.censored))))
    parts = date_parts(table, get_column(table, reading.time, "time", label), reading.epoch) if reading.time else []
    names = value_columns((*table.columns.drop([part.name for part in parts]), *reading.censored), reading)
    if not names:
        raise InputError(f"{label} has no columns of values. Its columns are {some(table.columns, 30)}.")
    return replace(reading, columns=names)
