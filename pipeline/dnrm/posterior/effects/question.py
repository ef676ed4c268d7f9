"""Reading a question about metadata into a design, with a clear word on whatever does not fit."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dnrm.core.checks import one_of
from dnrm.core.notes import counted, note, some
from dnrm.errors import InputError
from dnrm.posterior.effects.outcomes import Units
from dnrm.process.options import column_name

_MOST_VALUES = 1 << 26
_MOST_TERMS = 2000


class Term(NamedTuple):
    """A column over the units that are used."""

    name: str
    code: np.ndarray
    values: pd.Index  # the distinct ones, in order
    is_numeric: bool

    def columns(self, units: np.ndarray, reference: int = 0) -> np.ndarray:
        if self.is_numeric:
            numbers = self.values.to_numpy(float)
            return (numbers - numbers.mean())[self.code[units], np.newaxis]
        return self.code[units, np.newaxis] == np.delete(np.arange(len(self.values)), reference)

    @property
    def width(self) -> int:
        return 1 if self.is_numeric else len(self.values) - 1


class Question:
    """`used` are the units that can answer it. Each lies in a `cell`, for which one unit, its `example`, stands."""

    def __init__(
        self,
        units: Units,
        column: str,
        reference: object,
        cluster: str | None,
        controls: str | Iterable[str] | None,
        by_epoch: bool,
    ) -> None:
        others = list(controls) if isinstance(controls, Iterable) and not isinstance(controls, str) else [controls]
        asked = [("column", column), *(("controls", name) for name in ([] if controls is None else others))]
        asked += [] if cluster is None else [("cluster", cluster)]
        columns = [read_column(units, *each) for each in asked]
        self.used = usable(units, columns)
        terms = [_term(values.iloc[self.used], is_numeric) for values, is_numeric in columns]
        self.cluster = None if cluster is None else terms.pop()
        self.target, *self.controls = terms
        if len(self.target.values) < 2:
            raise InputError(
                f"{self.target.name!r} has the single value {some(self.target.values)}, so there is nothing to compare."
            )
        self.reference = _reference(self.target, reference)
        self.epoch = units.epoch[self.used] * by_epoch
        self.cell = self.epoch.astype(np.int64)
        for term in terms if self.cluster is None else [*terms, self.cluster]:
            _, self.example, self.cell = np.unique(self.cell * len(term.values) + term.code, True, True)
        width = sum(term.width for term in terms)
        if width > _MOST_TERMS or width * np.bincount(self.epoch[self.example]).max() > _MOST_VALUES:
            widest = max(terms, key=lambda term: term.width)
            raise InputError(
                f"{widest.name!r} has {len(widest.values):,} levels, which make too large a regression. "
                "Join some of them, or name the column as cluster."
            )

    @property
    def levels(self) -> pd.Index:
        """What each estimate is for. A slope goes by its column's name."""
        return pd.Index([self.target.name]) if self.target.is_numeric else self.target.values.delete(self.reference)

    def design(self, cells: np.ndarray, controls: list[Term]) -> np.ndarray:
        units = self.example[cells]
        parts = [term.columns(units) for term in controls]
        return np.column_stack([np.ones(len(units)), *parts, self.target.columns(units, self.reference)])


def read_column(units: Units, option: str, term: object) -> tuple[pd.Series, bool]:
    """A metadata column, the epoch or the id, and whether it is to be taken as numbers."""
    name, metadata = column_name(term) if isinstance(term, str) else term, units.metadata
    if isinstance(name, str) and name not in metadata:
        if name == "epoch":
            return pd.Series(units.epoch_labels[units.epoch], name=name), False
        if name == "id" and (ids := units.ids()) is not None:
            return pd.Series(ids, name=name), False
        if metadata.columns.empty:
            raise InputError(f"This run has no metadata. Read the data with metadata=[{name!r}] and fit again.")
    values = metadata[one_of(option, name, metadata.columns)].infer_objects()
    if values.dtype.kind == "f":
        values = values.where(np.isfinite(values))
    return values, values.dtype.kind in "iuf" and name == term and f"factor({name})" not in units.terms


def usable(units: Units, columns: list[tuple[pd.Series, bool]]) -> np.ndarray:
    """The units that have data and all of these columns. A note counts the others."""
    is_used = units.has_data.copy()
    if empty := int((~is_used).sum()):
        note(f"Left out {counted(empty, f'empty {units.noun}')}.")
    for values, _ in columns:
        is_missing = is_used & values.isna().to_numpy()
        if is_missing.sum() == is_used.sum():
            raise InputError(f"{values.name!r} is missing in every {units.noun} that could be used.")
        if is_missing.any():
            note(f"Left out {counted(int(is_missing.sum()), units.noun)} in which {values.name!r} is missing.")
        is_used &= ~is_missing
    return np.flatnonzero(is_used)


def _term(values: pd.Series, is_numeric: bool) -> Term:
    code, distinct = pd.factorize(values, sort=True)
    return Term(str(values.name), code, pd.Index(np.asarray(distinct)), is_numeric)


def _reference(target: Term, reference: object) -> int:
    if reference is None:
        return 0
    if target.is_numeric:
        raise InputError(
            f"{target.name!r} holds numbers, which have a slope and no reference. "
            f"To compare them as labels, write 'factor({target.name})'."
        )
    # The command line has only text, and a column of whole numbers with gaps is read as floats.
    for spelt in (
        [str(level) for level in target.values],
        [str(level).removesuffix(".0").removesuffix(" 00:00:00") for level in target.values],
    ):
        if (wanted := str(reference)) in spelt or (wanted := wanted.removesuffix(".0")) in spelt:
            return spelt.index(wanted)
    raise InputError(f"reference must be a level of {target.name!r} ({some(target.values, 12)}), not {reference!r}.")
