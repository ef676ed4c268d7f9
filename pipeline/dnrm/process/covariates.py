"""Metadata columns as numbered levels.

A design follows from the stored parts of the data alone. The first part settles each column's kind and scale, and
later ones only append levels, so an update changes no earlier code.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from dnrm.core.checks import one_of
from dnrm.core.notes import counted, note, some
from dnrm.data.cells import cell_text
from dnrm.errors import InputError
from dnrm.process.options import column_name

MISSING = "(missing)"
UNKNOWN = -1  # the code of a level that the design lacks
MAX_LEVELS = 5000
# A number is rounded to a sixteenth of a standard deviation, so that a slope costs as little as a level does.
STEPS, REACH = 16, 4
GRID = np.arange(-STEPS * REACH, STEPS * REACH + 1) / STEPS


@dataclass(frozen=True)
class Covariate:
    """One column: categorical with `levels`, or numeric with a `scale`, in which case its levels are `GRID`."""

    name: str
    levels: tuple[str, ...] = ()
    centre: float = 0.0
    scale: float = 0.0

    @property
    def is_numeric(self) -> bool:
        return self.scale > 0

    def __len__(self) -> int:
        return len(GRID) if self.is_numeric else len(self.levels)

    def codes(self, values: pd.Series) -> np.ndarray:
        if self.is_numeric:
            standard = np.nan_to_num((_numbers(values) - self.centre) / self.scale)
            return np.rint((standard.clip(-REACH, REACH) + REACH) * STEPS).astype(np.int32)
        positions, labels = level_labels(values)
        return pd.Index(self.levels, dtype=object).get_indexer(labels).astype(np.int32)[positions]

    def extended(self, values: pd.Series) -> Self:
        """With the levels of `values` that it lacks, in their sorted order."""
        if self.is_numeric:
            return self
        new = set(level_labels(values)[1]) - set(self.levels)
        return replace(self, levels=(*self.levels, *sorted(new, key=_sort_key)))


def level_labels(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each value's position among the labels, and those. A number and its text are one label."""
    positions, distinct = pd.factorize(values, use_na_sentinel=False)
    return positions, pd.Index([cell_text(value) or MISSING for value in distinct], dtype=object)


def _sort_key(label: str) -> tuple[bool, int, str]:
    return label == MISSING, len(label) if label.isdecimal() else 1 << 30, label


def _numbers(values: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    if len(texts := values[np.isnan(numbers) & values.notna().to_numpy()]):
        raise InputError(f"The column {values.name!r} held numbers in the first fit, but here it has {some(texts)}.")
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _first_column(term: str, values: pd.Series, is_categorical: bool) -> Covariate:
    name = column_name(term)
    if is_categorical or name != term or values.dtype.kind not in "iuf":
        return Covariate(name)
    numbers = pd.Series(_numbers(values))
    if numbers.nunique() < 2:
        return Covariate(name)
    return Covariate(name, (), float(numbers.mean()), float(numbers.std(ddof=0)))


class Layout(NamedTuple):
    """A design as the sampler sees it. The levels of all columns are numbered in one row."""

    offsets: np.ndarray  # (column + 1): where each column's levels begin
    is_numeric: np.ndarray  # (column)
    parent: np.ndarray  # (column): the column that it is nested in, or −1
    parent_level: np.ndarray  # (level): the level of that column which holds it

    def levels(self, column: int) -> slice:
        return slice(self.offsets[column], self.offsets[column + 1])


@dataclass(frozen=True)
class Design:
    """The columns that one option of a model names."""

    option: str
    columns: tuple[Covariate, ...]

    @classmethod
    def of(cls, option: str, terms: Sequence[str], parts: Sequence[pd.DataFrame], categorical: bool = False) -> Self:
        """From the metadata of the first fit and of each update. With `categorical`, numbers are labels too."""
        columns = []
        for term in terms:
            values = [metadata_column(option, column_name(term), part) for part in parts if len(part)]
            column = _first_column(term, values[0], categorical)
            for part in values:
                column = column.extended(part)
            columns.append(column)
        return cls(option, tuple(columns))

    def codes(self, metadata: pd.DataFrame) -> np.ndarray:
        """(row, column): each row's level within each column, or `UNKNOWN`."""
        codes = np.zeros((len(metadata), len(self.columns)), np.int32)
        for position, column in enumerate(self.columns if len(metadata) else ()):
            codes[:, position] = column.codes(metadata_column(self.option, column.name, metadata))
        return codes

    def layout(self, codes: np.ndarray) -> Layout:
        """A categorical column is nested in the finest of those in which each of its levels meets only one."""
        sizes = [len(column) for column in self.columns]
        offsets, is_numeric = np.cumsum([0, *sizes]), np.array([column.is_numeric for column in self.columns], bool)
        parent, parent_level = np.full(len(sizes), -1), np.full(offsets[-1], -1)
        for outer, inner in combinations([c for c in np.argsort(sizes, kind="stable") if not is_numeric[c]], 2):
            holder = np.zeros(sizes[inner], np.int64)
            holder[codes[:, inner]] = codes[:, outer]
            if (holder[codes[:, inner]] == codes[:, outer]).all():
                parent[inner], parent_level[offsets[inner] : offsets[inner + 1]] = outer, offsets[outer] + holder
        return Layout(offsets, is_numeric, parent, parent_level)

    def check_first(self, metadata: pd.DataFrame, noun: str) -> None:
        """Refuse what a first fit cannot learn from, and say how gaps are filled. `noun` is "document" or "row"."""
        codes = self.codes(metadata)
        for column in self.columns:
            labels = [label for label in column.levels if label != MISSING]
            if not column.is_numeric and len(labels) < 2:
                found = f"only the value {some(labels)}" if labels else "no values"
                raise InputError(
                    f"The column {column.name!r} of {self.option} has {found}, so it tells no {noun}s apart."
                )
            if len(labels) > max(len(metadata) / 2, 20):
                note(
                    f"The column {column.name!r} of {self.option} has {len(labels):,} levels for "
                    f"{counted(len(metadata), noun)}, so little can be learned of each."
                )
        for (first, one), (second, other) in combinations(enumerate(self.columns), 2):
            counts = {len(np.unique(codes[:, each], axis=0)) for each in (first, second, [first, second])}
            if len(counts) == 1 and not (one.is_numeric and other.is_numeric and _differ(codes[:, [first, second]])):
                note(f"The columns {one.name!r} and {other.name!r} make the same groups, so they share one effect.")
        self._check_values(metadata, noun)

    def check_new(self, metadata: pd.DataFrame, noun: str, outcome: str) -> None:
        """The same for further data. `outcome` says what becomes of levels that the design lacks."""
        for column, codes in zip(self.columns, self.codes(metadata).T, strict=True):
            if (codes == UNKNOWN).any():
                new = column.extended(metadata[column.name]).levels[len(column) :]
                note(f"The column {column.name!r} has {counted(len(new), 'new level')}: {some(new)}. {outcome}")
        self._check_values(metadata, noun)

    def _check_values(self, metadata: pd.DataFrame, noun: str) -> None:
        for column in self.columns if len(metadata) else ():
            values, subject = metadata[column.name], f"The column {column.name!r} of {self.option}"
            if len(column.extended(values)) > MAX_LEVELS:
                raise InputError(f"{subject} has more than {MAX_LEVELS:,} levels. Join the rare ones.")
            numbers = _numbers(values) if column.is_numeric else None
            if n_missing := int(values.isna().sum() if numbers is None else np.isnan(numbers).sum()):
                filling = f"the level {MISSING!r}" if numbers is None else f"its mean, {column.centre:.4g}"
                note(f"{subject} has no value for {counted(n_missing, noun)}, which got {filling}.")
            if numbers is not None and (n_far := int((abs(numbers - column.centre) > REACH * column.scale).sum())):
                low, high = (column.centre + side * REACH * column.scale for side in (-1, 1))
                note(
                    f"{subject} is more than {REACH} standard deviations from its mean for {counted(n_far, noun)}, "
                    f"which got the nearest value from {low:.4g} to {high:.4g}. Its logarithm may suit it better."
                )


def _differ(pair: np.ndarray) -> bool:
    return bool(abs(np.corrcoef(pair.T)[0, 1]) < 0.999)


def metadata_column(option: str, name: str, metadata: pd.DataFrame) -> pd.Series:
    if metadata.columns.empty:
        raise InputError(
            f"{option} needs the column {name!r}, but these data have no metadata. "
            f"Read them with metadata=[{name!r}] (--metadata)."
        )
    if name not in metadata and any(sign in name for sign in "~+*"):
        raise InputError(f"{option} takes columns' names, such as ['party', 'age'], and no formula such as {name!r}.")
    return metadata[one_of(f"The column of {option}, which must be among the metadata,", name, metadata.columns)]
