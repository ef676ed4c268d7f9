"""Turning new rows into the next part of the stored observations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dnrm.core.notes import note, some
from dnrm.data.arrivals import (
    NO_KEYS,
    Admitted,
    Withdrawal,
    admit,
    described,
    metadata_keys,
    reaching,
    row_keys,
    within_reach,
)
from dnrm.data.cells import cell_text
from dnrm.data.files.origins import FLAGS, OPEN, arriving
from dnrm.data.kinds import WILD_DEVIATIONS, note_wild, to_frame
from dnrm.data.metadata import typed_like
from dnrm.data.observations import Observations
from dnrm.data.readers.observations import read_observations_like
from dnrm.mixture.encoding import check_range
from dnrm.mixture.stored import Arrivals, StoredObservations
from dnrm.store.store import Store

_FEW_REPLICATES = 0.1  # of the rows, which may share an id and a time by accident


def new_rows(store: Store, source: Any, skip_present: bool, options: Mapping[str, Any]) -> Observations:
    """The rows of `source` that the store lacks, or has in another version."""
    stored = StoredObservations(store, store.generation)
    if source is None:
        return _no_rows(stored)
    if isinstance(source, np.ndarray):
        rows = Observations.from_reading(source, None, stored.reading, stored.epochs)
    else:
        with arriving():
            rows = read_observations_like(source, stored.reading, stored.epochs, **options)
    rows.input_metadata = typed_like(rows.input_metadata, stored.metadata_parts)
    check_range(rows.table, (*stored.columns, *rows.reading.bound_columns))
    allow_gaps = options.get("allow_gaps", rows.reading.allow_gaps)
    rows = rows.select(within_reach(rows.epoch, rows.times, stored.epochs, "row", allow_gaps))
    known = _known(stored)
    everything = Admitted(np.ones(len(rows), bool), np.full(len(rows), -1), NO_KEYS)
    found = _admitted(known, rows, stored.listed("outdated", np.uint64)) if skip_present else everything
    _note_oddities(stored, rows.select(found.is_taken))
    new = Arrivals.__new__(Arrivals)
    vars(new).update(vars(_only(rows, found.is_taken, stored.n_input_rows - 1 - known.rows.max())))
    replaces = found.replaces[found.is_taken]
    old = known.select(replaces[replaces >= 0])
    is_fitted = np.isin(old.rows, stored.input_rows())
    new.withdrawal = Withdrawal(stored.stored_numbers[old.rows], old.epoch[is_fitted], found.outdated)
    new.successors, new.epochs = new.rows[replaces >= 0], reaching(stored.epochs, new.epoch)
    return new


def each_once(rows: Observations) -> Observations:
    """For a workflow's first fit, whose files may overlap as later ones do."""
    return _only(rows, _admitted(rows.select(slice(0)), rows, NO_KEYS).is_taken)


def _only(rows: Observations, is_taken: np.ndarray, n_counted: int = 0) -> Observations:
    """Unusable rows keep a number, so that results stay in line with a growing file. But they must have just one.

    So those go that come before a skipped row of their file, and after it the `n_counted` with which the store ends.
    """
    numbers, is_skipped = np.arange(rows.n_input_rows), np.zeros(rows.n_input_rows, bool)
    is_skipped[rows.rows[~is_taken]] = True
    last = pd.Series(np.where(is_skipped, numbers, -1)).groupby(rows.input_origins & ~FLAGS).transform("max").to_numpy()
    stays = (numbers > last + n_counted * (last >= 0)) & (rows.input_origins & OPEN == 0)
    stays[rows.rows] = is_taken
    rows = rows.select(is_taken)
    rows.rows, rows.n_input_rows = (stays.cumsum() - 1)[rows.rows], int(stays.sum())
    rows.input_ids = None if rows.input_ids is None else rows.input_ids[stays]
    rows.input_metadata, rows.input_origins = (
        rows.input_metadata[stays].reset_index(drop=True),
        rows.input_origins[stays],
    )
    return rows


def _no_rows(stored: StoredObservations) -> Observations:
    times = stored.epochs.labels[:1] if stored.reading.dated else None
    reading = replace(stored.reading, date_format=None)
    zeros = to_frame(np.zeros((1, len(reading.columns) + len(reading.bound_columns))), reading)
    none = Observations.from_reading(zeros, times, reading, stored.epochs).select(slice(0))
    none.n_input_rows, none.reading = 0, stored.reading
    return none


class _Known(Observations):
    """Stored rows, with the part that each input row came in."""

    input_parts: np.ndarray


def _known(stored: StoredObservations) -> _Known:
    """In input order, with the held-out rows, which must not slip into the fit."""
    parts = [(stored.times(), stored.table(), stored.input_rows())]
    parts += [stored.held_out()] if stored.store.manifest.held_out else []
    known = _Known.__new__(_Known)
    known.times, known.table, known.rows = map(np.concatenate, zip(*parts, strict=True))
    known.epoch, known.input_ids, known.input_metadata = (
        stored.epochs.locate(known.times).astype(np.int32),
        stored.input_ids,
        stored.input_metadata,
    )
    known.input_origins, known.input_parts = stored.input_sources()
    return known.select(np.argsort(known.rows))


def _admitted(known: Observations, rows: Observations, outdated: np.ndarray) -> Admitted:
    has_ids = rows.input_ids is not None and known.input_ids is not None and not pd.isna(known.input_ids).any()
    columns = rows.input_metadata.columns.intersection(known.input_metadata.columns)

    def describe(own: Observations) -> pd.DataFrame:
        content = row_keys(*np.where(np.isnan(own.table), np.nan, own.table).T)  # NaNs differ in their bits
        details, origins = metadata_keys(own.metadata[columns]), own.input_origins[own.rows]
        parts = own.input_parts[own.rows] if isinstance(own, _Known) else -1
        return described(own.times, content, details, origins, own.ids if has_ids else None, part=parts)

    def spelled(row: int) -> list[str]:
        return list(map(cell_text, known.table[row] if row < len(known) else rows.table[row - len(known)]))

    old, new = describe(known), describe(rows)
    if has_ids:
        _name(old, new)
    return admit(old, new, outdated, spelled, "row")


def _name(old: pd.DataFrame, new: pd.DataFrame) -> None:
    """An id says what a row is about, and may recur. With the time it names the row, unless there are replicates."""
    for own in old, new:
        own["name"] = row_keys(own["id"], own["time"])
    file = new["origin"] & ~FLAGS
    is_stored = new["name"].isin(old["name"])
    is_twice = new[["name"]].assign(file=file).duplicated(keep=False) & ~is_stored
    replicated = pd.concat([old["name"][old["name"].duplicated(keep=False)], new["name"][is_twice]])
    is_usual = len(replicated) > _FEW_REPLICATES * (len(old) + (~is_stored).sum())
    if old["id"].is_unique and old["time"].nunique() > 1:
        _follow_times(old, new, file, is_stored)
    for own in old, new:
        is_replicate = own["name"].isin(replicated) | is_usual
        own["name"], own["is_distinct"] = own["name"].mask(is_replicate, 0), is_replicate & (not is_usual)


def _follow_times(old: pd.DataFrame, new: pd.DataFrame, file: pd.Series, is_stored: pd.Series) -> None:
    """Where no id has recurred so far, one with another time may be a correction, or else a second visit.

    It is a correction if nothing else has changed, or if it is in an export that would have had the first visit too.
    """
    before = pd.Index(old["id"]).get_indexer(pd.Index(new["id"]))
    name, content, time = (old[column].to_numpy()[before] for column in ("name", "content", "time"))
    recurs = (before >= 0) & ~pd.Index(name).isin(new["name"])
    is_export = is_stored.groupby(file).transform("mean") > 0.5
    is_covered = is_export & (new["time"].groupby(file).transform("min") < time)
    is_same = content == new["content"]
    new["name"] = new["name"].mask(recurs & (is_covered | (is_same & is_same[recurs & ~is_covered].all())), name)


def _note_oddities(stored: StoredObservations, rows: Observations) -> None:
    encoding = stored.encoding
    is_wild = np.abs(encoding.units.standard(rows.table[:, encoding.real])) > WILD_DEVIATIONS
    note_wild(dict(zip(encoding.real_names, map(np.flatnonzero, is_wild.T), strict=True)), rows.rows, rows.input_ids)
    if len(rows) and stored.design.columns:
        stored.design.check_new(rows.metadata, "row", "They join the model.")
    lacking = [name for name in stored.input_metadata if name not in rows.input_metadata]
    if len(rows) and (lacking := ["id"] * (stored.input_ids is not None and rows.input_ids is None) + lacking):
        note(f"The new rows lack the {some(lacking, 8)} that the earlier ones have, which is left blank for them.")
