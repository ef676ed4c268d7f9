"""The blocks of rows that the kernels take, and the way to them from a table in the user's columns and units.

The sampler works in standard units, whatever the data's own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dnrm.data.kinds import bound_pairs, stand_ins, wild_cells
from dnrm.data.reading import ObservationReading
from dnrm.errors import InputError
from nrm_kernels.mixture.columns import join_columns
from nrm_kernels.mixture.likelihoods.kinds import KINDS, Likelihood
from nrm_kernels.mixture.likelihoods.registry import LIKELIHOODS
from nrm_kernels.mixture.records import Columns, Rows

FARTHEST = 1e100  # in standard units; squares of more would overflow
_RESOLUTION_ROWS = 100_000
_WIDEST_HEAP = 0.01  # in standard units
_BY_ROW = "values", "cells", "low", "high", "covariates", "epoch"


def real_rows(values: np.ndarray, epoch: np.ndarray | None = None) -> Rows:
    """Complete rows of real numbers, by default all in the first epoch."""
    none = np.zeros((len(values), 0))
    epoch = np.zeros(len(values), np.int16) if epoch is None else epoch
    return Rows(np.ascontiguousarray(values), none, none, none, none, epoch, 0, int(epoch.max(initial=0)) + 1, 0)


def select_rows(rows: Rows, chosen: np.ndarray | slice) -> Rows:
    fields: dict[str, Any] = {name: np.ascontiguousarray(getattr(rows, name)[chosen]) for name in _BY_ROW}
    return rows._replace(**fields)


def join_rows(blocks: Sequence[Rows], n_epochs: int) -> Rows:
    """One block, whose sums cover every epoch."""
    names = _BY_ROW if len(blocks) > 1 else ()
    fields: dict[str, Any] = {name: np.concatenate([getattr(rows, name) for rows in blocks]) for name in names}
    return blocks[0]._replace(**fields, first_epoch=0, n_epochs=n_epochs, start=0)


def hidden_values(rows: Rows) -> np.ndarray:
    """The present values of the missing and censored real cells."""
    return rows.values[rows.low < rows.high] if rows.low.size else np.zeros(0)


def completed(rows: Rows, hidden: np.ndarray) -> Rows:
    """The rows with these `hidden_values`, if there are any yet, in a copy that a kernel may change."""
    if not rows.low.size:
        return rows
    values = rows.values.copy()
    if len(hidden):
        values[rows.low < rows.high] = hidden
    return rows._replace(values=values)


class Units(NamedTuple):
    """Each real column's mean and standard deviation in the first fit, without its wild values. Updates keep them."""

    location: np.ndarray
    spread: np.ndarray
    resolution: np.ndarray  # the smallest gap between values, or the width of a heap of ties, in standard units

    @classmethod
    def of(cls, columns: Iterable[np.ndarray]) -> Self:
        return cls(*np.array([_describe(column) for column in columns]).reshape(-1, 3).T.copy())

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        return cls(*(np.array(fields[name], float) for name in cls._fields))

    def to_dict(self) -> dict[str, Any]:
        return {name: value.tolist() for name, value in self._asdict().items()}

    def standard(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return ((values - self.location) / self.spread).clip(-FARTHEST, FARTHEST)

    def original(self, values: np.ndarray) -> np.ndarray:
        return self.location + self.spread * values

    @property
    def log_volume(self) -> float:
        """What a log-density loses on the way back to the data's units."""
        return float(np.log(self.spread).sum())


def check_range(values: np.ndarray, columns: tuple[str, ...]) -> None:
    """Refuse values whose variances a float cannot hold."""
    for name, column in zip(columns, values.T, strict=True):
        largest = np.abs(column).max(initial=0.0, where=np.isfinite(column))
        if largest > 1e150 or 0 < largest < 1e-150:
            raise InputError(f"Column {name!r} reaches {largest:g}, whose square is out of range. Rescale it.")


def _describe(column: np.ndarray) -> tuple[float, float, float]:
    if (is_left_out := np.isnan(column) | wild_cells(column)).any():
        column = column[~is_left_out]
    location, spread = (column.mean(), column.std()) if len(column) else (0.0, 0.0)
    if spread == 0:  # a single row
        return location, abs(location) or 1.0, 1.0
    values, counts = np.unique(column[:: len(column) // _RESOLUTION_ROWS + 1], return_counts=True)
    if not len(gaps := np.diff(values) / spread):
        return location, spread, 1.0
    # A heap, as of zeros or at a cap, counts as rounded from the stretch that so many rows would fill elsewhere.
    heap = np.median(gaps) * (counts.max() / np.median(counts) - 1)
    return location, spread, max(gaps.min(), min(heap, _WIDEST_HEAP))


def _likelihood(kind: str) -> Likelihood:
    return next(each for each in LIKELIHOODS if each.name == KINDS[kind].likelihood)


@dataclass(frozen=True, eq=False)
class Encoding:
    """What the first fit settles about the columns. Updates keep it."""

    reading: ObservationReading
    units: Units  # of the real columns
    priors: list[np.ndarray]  # of the others

    @classmethod
    def of(cls, table: np.ndarray, reading: ObservationReading) -> Self:
        priors = []
        for at, name in enumerate(reading.columns):
            if reading.kind(name) != "real":
                cells = table[~np.isnan(table[:, at]), at]
                choose_prior = _likelihood(reading.kind(name)).choose_prior
                priors.append(choose_prior(cells if len(cells) else np.zeros(1), len(reading.levels.get(name, ()))))
        return cls(reading, Units.of(stand_ins(table, reading, at) for at in real_positions(reading)), priors)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        priors = [np.array(prior, float) for prior in fields["priors"]]
        return cls(ObservationReading.from_dict(fields["reading"]), Units.from_dict(fields["units"]), priors)

    def to_dict(self) -> dict[str, Any]:
        return {
            "reading": self.reading.to_dict(),
            "units": self.units.to_dict(),
            "priors": [prior.tolist() for prior in self.priors],
        }

    @cached_property
    def real(self) -> list[int]:
        """Where the real columns are in a table."""
        return real_positions(self.reading)

    @cached_property
    def others(self) -> list[int]:
        return sorted(set(range(len(self.reading.columns))) - set(self.real))

    @property
    def real_names(self) -> list[str]:
        return [self.reading.columns[at] for at in self.real]

    @cached_property
    def columns(self) -> Columns:
        return join_columns(self._likelihoods, self.priors)

    @cached_property
    def features(self) -> list[tuple[str, str | None]]:
        """What `describe` gives: for each column that is not real, its name, with each of its levels if it has any."""
        names = [self.reading.columns[at] for at in self.others]
        return [(name, level) for name in names for level in self.reading.levels.get(name, [None])]

    def describe(self, points: np.ndarray) -> np.ndarray:
        """The mean and the variance (2, ..., feature) of rows that follow these points (..., parameter)."""
        _, base, base_at, _, point_at = self.columns
        parts = [
            likelihood.describe(base[base_at[at] : base_at[at + 1]], points[..., point_at[at] : point_at[at + 1]])
            for at, likelihood in enumerate(self._likelihoods)
        ]
        return np.concatenate([np.zeros((2, *points.shape[:-1], 0)), *parts], axis=-1)

    def observed(self, rows: Rows) -> np.ndarray:
        """The rows' real values and then their `features`, with NaN where one is not known."""
        parts = [np.where(rows.low < rows.high, np.nan, rows.values) if rows.low.size else rows.values]
        for at, cells in zip(self.others, rows.cells.T[..., np.newaxis], strict=True):
            levels = self.reading.levels.get(self.reading.columns[at])
            parts.append(0 * cells + (cells == np.arange(len(levels))) if levels else cells)
        return np.hstack(parts)

    def rows(self, table: np.ndarray, epoch: np.ndarray, with_bounds: bool = False) -> Rows:
        """In standard units. The rows have bounds if they have gaps, or if asked."""
        values = table if table.shape[1] == len(self.real) else table[:, self.real]
        rows = real_rows(self.units.standard(values), epoch.clip(-(2**15), 2**15 - 1).astype(np.int16))
        rows = rows._replace(cells=np.ascontiguousarray(table[:, self.others]))
        if not (with_bounds or has_gaps(table, self.reading)):
            return rows
        low, high = np.where(np.isnan(values), -np.inf, values), np.where(np.isnan(values), np.inf, values)
        for name, bounds in zip(self.reading.censored, bound_pairs(table, self.reading), strict=True):
            low[:, self.real_names.index(name)], high[:, self.real_names.index(name)] = bounds.T
        low, high = (
            np.ascontiguousarray(np.where(np.isinf(end), end, self.units.standard(end))) for end in (low, high)
        )
        return rows._replace(values=np.zeros(low.shape).clip(low, high), low=low, high=high)

    def units_for(self, table: np.ndarray) -> Units:
        """For sampling all these rows, whose later ones may have brought a heap of ties."""
        own = Units.of(stand_ins(table, self.reading, at) for at in self.real)
        heaps = np.minimum(own.resolution * own.spread / self.units.spread, _WIDEST_HEAP)
        return self.units._replace(resolution=np.maximum(self.units.resolution, heaps))

    def is_whole(self, position: int) -> bool:
        return position in self.others and KINDS[self.reading.kind(self.reading.columns[position])].is_whole

    def is_possible(self, table: np.ndarray) -> bool:
        """Whether the columns that are not real hold what their kinds allow. The kernels look cells up unchecked."""
        for at in self.others:
            name, cells = self.reading.columns[at], table[~np.isnan(table[:, at]), at]
            accepts, n_levels = KINDS[self.reading.kind(name)].accepts, len(self.reading.levels.get(name, ()))
            if np.isinf(cells).any():
                return False
            if not (accepts(cells) if accepts else (cells >= 0) & (cells < n_levels)).all():
                return False
        return True

    def log_volumes(self, table: np.ndarray) -> np.ndarray | float:
        """What each row's log-density loses on the way back to the data's units. Only known values have a density."""
        if not has_gaps(table, self.reading):
            return self.units.log_volume
        return ~np.isnan(table[:, self.real]) @ np.log(self.units.spread)

    @property
    def _likelihoods(self) -> list[Likelihood]:
        return [_likelihood(self.reading.kind(self.reading.columns[at])) for at in self.others]


def real_positions(reading: ObservationReading) -> list[int]:
    return [at for at, name in enumerate(reading.columns) if reading.kind(name) == "real"]


def has_gaps(table: np.ndarray, reading: ObservationReading) -> bool:
    """Whether any real value is missing or censored."""
    return any(np.isnan(table[:, at]).any() for at in real_positions(reading))
