"""The rows that a mixture is fitted to."""

import copy
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dnrm.core.notes import counted, some
from dnrm.core.options import takes
from dnrm.data.cells import Column, Columns, as_column, as_frame, as_ids, metadata_frame, name_key
from dnrm.data.epochs import Epochs, epoch_setting, parse_step
from dnrm.data.kinds import (
    checked_censoring,
    checked_kinds,
    inspect_columns,
    to_table,
    usable_rows,
    value_columns,
    with_columns,
)
from dnrm.data.metadata import typed_ids, typed_metadata
from dnrm.data.options import Epoch, ValueOptions
from dnrm.data.reading import ObservationReading, column_names
from dnrm.data.roles import with_roles
from dnrm.data.times import place
from dnrm.errors import InputError, printable


@takes(ValueOptions)
class Observations:
    """The rows of a table in input order, each placed in an epoch.

    Parameters
    ----------
    values
        An array of shape (n,) or (n, dimensions), or a data frame. A C-ordered float64 array is not copied.
    times
        One date or number per row. Without them, a frame's index of dates serves, or all rows share one epoch.
    epoch
        As in `read_corpus`.
    columns
        Names for the dimensions, or the columns to take from a frame.
    ids
        What each row is about, such as a country, which may repeat. Give one per row, or a frame's column by name.
    metadata
        Columns to keep beside the rows without fitting them: a frame, a dict, or the names of a frame's columns.
    **options
        How the times are written, and what kind of values each column has: see `ValueOptions`.

    Attributes
    ----------
    values : float64 array (n, dimensions)
        The usable rows. Those with no time, and by default those with a missing or infinite value, are left out and
        reported. A category is its level's position in ``reading.levels``, and a missing or censored cell is NaN.
    table : float64 array
        ``values``, followed by the lower and the upper bound of each censored column.
    columns : tuple of str
    epochs : Epochs
    epoch : int32 array (n,)
        Each row's position in ``epochs``.
    times : array (n,)
        ``datetime64[s]`` or numbers; zeros if there were no times.
    rows : int64 array (n,)
        Each row's number in the input, from 0.
    n_input_rows : int
    input_ids, input_metadata : array or None, and DataFrame
        For every row of the input. ``ids`` and ``metadata`` have those of the usable rows.
    input_origins : int64 array
        A hash of each input row's file, by which an update knows that file again.
    reading : ObservationReading

    Examples
    --------
    >>> Observations([[1.0, 2.0], [1.5, 0.5], [3.0, 1.0]], [2001, 2001, 2003], epoch=1)
    <Observations: 3 rows of x0, x1; 3 epochs of width 1, starting 2001 to 2003>
    """

    def __init__(
        self,
        values: ArrayLike | pd.DataFrame,
        times: Column | None = None,
        epoch: Epoch = "auto",
        *,
        columns: Sequence[str] | None = None,
        ids: Column | str | None = None,
        metadata: Columns | Sequence[str] | None = None,
        **options: Unpack[ValueOptions],
    ) -> None:
        are_names = isinstance(metadata, Sequence)
        settings: dict[str, Any] = {
            **options,
            "columns": column_names(columns),
            "id": ids if isinstance(ids, str) else None,
            "metadata": column_names(metadata) if are_names else (),
            "kinds": checked_kinds(options["kinds"]),
            "censored": checked_censoring(options["censored"]),
        }
        reading = ObservationReading(epoch=epoch_setting(epoch), **settings)
        if (frame := as_frame(values)) is not None:
            ids = _column(frame, reading.id) if reading.id else ids
            metadata = {name: _column(frame, name) for name in reading.metadata} if are_names else metadata
            if reading.id or reading.metadata or reading.censored:
                names = reading.columns or value_columns(map(str, frame.columns), reading)
                reading = replace(reading, columns=tuple(dict.fromkeys((*names, *reading.censored))))
            values = _chosen_columns(frame, reading, is_first=True)
        elif reading.id or reading.metadata or reading.censored:
            raise InputError("ids=, metadata= and censored= can name columns only if values is a data frame.")
        index, step = getattr(values, "index", None), parse_step(reading.epoch)
        if (
            times is None
            and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
            and not (step and step[0] == "number")
        ):
            times = index
        values, reading = _as_columns(values, reading)
        cells = dict(pd.DataFrame(values, columns=None if frame is not None else reading.columns, copy=False).items())
        dates = None if times is None else as_column(times, len(values), "times")
        is_open = frame is not None and columns is None
        found = with_roles(reading, cast(dict[str, pd.Series], cells), dates, is_open, ids is not None)
        if left_out := [name for name in reading.columns if name not in found.columns]:
            ids = cells[found.id] if found.id in left_out else ids
            values = cast(pd.DataFrame, values).drop(columns=left_out)
        self._fill(values, times, found, None, ids, cast(Columns | None, metadata))

    @classmethod
    def from_reading(
        cls,
        values: ArrayLike | pd.DataFrame,
        times: Column | None,
        reading: ObservationReading,
        epochs: Epochs | None = None,
        ids: Column | None = None,
        metadata: Columns | None = None,
    ) -> Self:
        """Build observations under ready-made settings; with ``epochs``, as new rows for an earlier fit."""
        observations = cls.__new__(cls)
        observations._fill(values, times, reading, epochs, ids, metadata)
        return observations

    def _fill(
        self,
        values: ArrayLike | pd.DataFrame,
        times: Column | None,
        reading: ObservationReading,
        earlier: Epochs | None,
        ids: Column | None,
        metadata: Columns | None,
    ) -> None:
        matrix, reading = as_table(values if earlier is None else by_name(values, reading), reading)
        self.columns, self.n_input_rows = reading.columns, len(matrix)
        named = None if ids is None else typed_ids(as_ids(as_column(ids, len(matrix), "ids")), True, allow_repeats=True)
        self.input_ids: NDArray[Any] | None = None if named is None else named.to_numpy()
        self.input_origins = np.broadcast_to(np.int64(0), len(matrix))
        self.input_metadata = typed_metadata(metadata_frame(len(matrix), metadata), earlier is None)
        raw_times = None if times is None else as_column(times, len(matrix), "times")
        finite = usable_rows(matrix, reading, earlier is None)
        timeline = place(raw_times, len(matrix), reading, earlier)
        usable = finite & timeline.usable
        if not usable.any():
            raise InputError("No row has both a time and a finite value in every column.")
        kept: Any = slice(None) if finite.all() else finite[timeline.usable]
        self.table: NDArray[np.float64] = np.ascontiguousarray(matrix if usable.all() else matrix[usable])
        self.rows: NDArray[np.int64] = np.flatnonzero(usable)
        self.times: NDArray[Any] = timeline.times[kept]
        self.epoch: NDArray[np.int32] = timeline.epoch[kept]
        self.epochs = timeline.epochs
        self.reading = replace(timeline.reading, columns=self.columns)
        if earlier is None and len(self) > 1:
            inspect_columns(self.table, self.reading, self.rows, self.input_ids)

    @property
    def values(self) -> NDArray[np.float64]:
        """The usable rows, as numbers."""
        return self.table[:, : len(self.columns)] if self.reading.censored else self.table

    @property
    def ids(self) -> NDArray[Any]:
        """The usable rows' ids, or their numbers if none were given."""
        return self.rows if self.input_ids is None else self.input_ids[self.rows]

    @property
    def metadata(self) -> pd.DataFrame:
        """The usable rows' metadata."""
        return self.input_metadata.iloc[self.rows].reset_index(drop=True)

    def select(self, rows: ArrayLike | slice) -> Self:
        """Keep some rows. The epochs and the rows' numbers stay.

        Parameters
        ----------
        rows
            Positions, a mask or a slice.

        Examples
        --------
        >>> observations = Observations([1.0, 5.0, 9.0])
        >>> observations.select(observations.values[:, 0] > 2).rows
        array([1, 2])
        """
        chosen = copy.copy(self)
        for name in "table", "rows", "times", "epoch":
            setattr(chosen, name, np.ascontiguousarray(getattr(self, name)[rows]))
        return chosen

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Observations: {counted(len(self), 'row')} of {printable(', '.join(self.columns))}; {self.epochs}>"


def column_positions(present: Iterable[object], wanted: Sequence[str], may_rename: bool = False) -> list[int] | slice:
    """Where the wanted columns are. All are taken in their order if they have no names, or are to get new ones."""
    names = list(map(str, present))
    places = {name_key(name): at for at, name in enumerate(names)} | {name: at for at, name in enumerate(names)}
    found = [places.get(name, places.get(name_key(name))) for name in wanted]
    if not (absent := [name for name, at in zip(wanted, found, strict=True) if at is None]):
        return [at for at in found if at is not None]
    is_unnamed = any(all(re.fullmatch(r"x?\d+", name) for name in own) for own in (names, wanted))
    if (may_rename or is_unnamed) and all(at in (None, own) for own, at in enumerate(found)):
        return slice(None)
    raise InputError(f"There is no column {some(absent, 8)}. The columns are {some(names, 30)}.")


def by_name(values: Any, reading: ObservationReading) -> Any:
    """New rows or points with the fitted columns in their order, if they come with names. An array stays as it is."""
    if isinstance(values, pd.Series) and len(reading.columns) > 1:  # one row
        values = values.to_frame().T
    return values if (frame := as_frame(values)) is None else _chosen_columns(frame, reading, is_first=False)


def _chosen_columns(frame: pd.DataFrame, reading: ObservationReading, is_first: bool) -> pd.DataFrame:
    """The part of a frame that `as_table` takes. New rows may lack a censored column's bounds."""
    if not reading.censored:
        return frame.iloc[:, column_positions(frame.columns, reading.columns, is_first)] if reading.columns else frame
    names = cell_columns(frame.columns, reading, is_first)
    return pd.DataFrame({name: _column(frame, name).array for name in names}, frame.index)


def cell_columns(present: Iterable[object], reading: ObservationReading, is_first: bool) -> list[str]:
    """The columns to read from a table that has these."""
    keys, names = {name_key(str(name)) for name in present}, []
    for name in reading.columns:
        own, bounds = [name] * (name_key(name) in keys), reading.censored.get(name, [])
        needs_bounds = is_first or not own or any(name_key(bound) in keys for bound in bounds)
        names += own + bounds * needs_bounds if bounds else [name]
    return list(dict.fromkeys(names))


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if isinstance(at := column_positions(frame.columns, [name]), slice):
        raise InputError(f"There is no column {name!r}. The columns are {some(map(str, frame.columns), 30)}.")
    return frame.iloc[:, at[0]]


def as_table(values: Any, reading: ObservationReading) -> tuple[NDArray[np.float64], ObservationReading]:
    """The table of numbers, and the reading with its columns and levels. Names matter only if some are censored."""
    values, reading = _as_columns(values, reading)
    if isinstance(values, np.ndarray):
        if not reading.kinds and not reading.censored and values.dtype.kind in "biuf":
            return values.astype(np.float64, copy=reading.missing == "keep" and bool(np.isinf(values).any())), reading
        values = pd.DataFrame(values, columns=reading.columns, copy=False)
    return to_table({str(name): column for name, column in values.items()}, reading)


def _as_columns(values: Any, reading: ObservationReading) -> tuple[np.ndarray | pd.DataFrame, ObservationReading]:
    """A matrix, or a frame whose names are those of the reading."""
    names = reading.columns
    if reading.censored and isinstance(values, pd.DataFrame):
        return values, with_columns(reading, names)
    if isinstance(values, pd.Series) and values.name is not None:
        values = values.to_frame()
    values = values if (frame := as_frame(values)) is None else frame
    if isinstance(values, pd.DataFrame):
        names = names or tuple(map(str, values.columns))
    else:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        try:
            values = np.asarray(values)
        except ValueError as error:
            raise InputError("Every row of values must have the same length.") from error
        values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or 0 in values.shape:
        raise InputError(f"values must have shape (n,) or (n, dimensions) and not be empty, but has {values.shape}.")
    names = names or tuple(f"x{position}" for position in range(values.shape[1]))
    if len(names) != values.shape[1]:
        raise InputError(f"Expected {counted(len(names), 'column')} ({some(names, 8)}), but got {values.shape[1]}.")
    if len(set(names)) < len(names):
        raise InputError(f"The columns need distinct names, but are {some(names, 30)}.")
    named = values.set_axis(list(names), axis=1) if isinstance(values, pd.DataFrame) else values
    return named, with_columns(reading, names)
