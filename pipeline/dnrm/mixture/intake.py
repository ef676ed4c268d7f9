"""Turning new rows into the next part of the stored observations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dnrm.core.notes import note, some
from dnrm.data.arrivals import already_present, reaching, row_keys, within_reach
from dnrm.data.kinds import WILD_DEVIATIONS, note_wild, to_frame
from dnrm.data.metadata import typed_like
from dnrm.data.observations import Observations
from dnrm.data.readers.observations import read_observations_like
from dnrm.mixture.encoding import check_range
from dnrm.mixture.stored import StoredObservations, read_held_out
from dnrm.store.store import Store


def new_rows(store: Store, source: Any, skip_present: bool, options: Mapping[str, Any]) -> Observations:
    """The rows of `source` that the store lacks."""
    stored = StoredObservations(store, store.generation)
    if source is None:
        return _no_rows(stored)
    if isinstance(source, np.ndarray):
        rows = Observations.from_reading(source, None, stored.reading, stored.epochs)
    else:
        rows = read_observations_like(source, stored.reading, stored.epochs, **options)
    rows.input_metadata = typed_like(rows.input_metadata, stored.metadata_parts)
    check_range(rows.table, (*stored.columns, *rows.reading.bound_columns))
    allow_gaps = options.get("allow_gaps", rows.reading.allow_gaps)
    keep = within_reach(rows.epoch, rows.times, stored.epochs, "row", allow_gaps)
    present = _present(store, stored, rows) if skip_present else np.zeros(len(rows), bool)
    _note_oddities(stored, rows.select(keep & ~present))
    # Skipped rows have their numbers already, so the labels of a growing file stay in line with it.
    remaining = np.delete(np.arange(rows.n_input_rows), rows.rows[present])
    rows.rows, rows.n_input_rows = rows.rows - np.cumsum(present), len(remaining)
    rows.input_ids = None if rows.input_ids is None else rows.input_ids[remaining]
    rows.input_metadata = rows.input_metadata.iloc[remaining].reset_index(drop=True)
    rows = rows.select(keep & ~present)
    rows.epochs = reaching(stored.epochs, rows.epoch)
    return rows


def _no_rows(stored: StoredObservations) -> Observations:
    times = stored.epochs.labels[:1] if stored.reading.dated else None
    reading = replace(stored.reading, date_format=None)
    zeros = to_frame(np.zeros((1, len(reading.columns) + len(reading.bound_columns))), reading)
    none = Observations.from_reading(zeros, times, reading, stored.epochs).select(slice(0))
    none.n_input_rows, none.reading = 0, stored.reading
    return none


def _present(store: Store, stored: StoredObservations, rows: Observations) -> np.ndarray:
    """Which rows the store has already. Rows with different ids are different, however alike their values."""
    parts = [
        (stored.times(), stored.table(), stored.input_rows()),
        *([read_held_out(store)] if store.manifest.held_out else []),
    ]
    by_id = rows.input_ids is not None and stored.input_ids is not None and not pd.isna(stored.input_ids).any()

    def keys(table: np.ndarray, numbers: np.ndarray, ids: np.ndarray | None) -> np.ndarray:
        hashes = row_keys(np.where(np.isnan(table), np.nan, table))  # NaNs differ in their bits
        return (
            hashes ^ pd.util.hash_array(ids[numbers].astype(str).astype(object))
            if by_id and ids is not None
            else hashes
        )

    times = np.concatenate([times for times, _, _ in parts])
    known = np.concatenate([keys(table, numbers, stored.input_ids) for _, table, numbers in parts])
    by = "id, time and values" if by_id else "time and values"
    return already_present(rows.times, keys(rows.table, rows.rows, rows.input_ids), times, known, "row", by)


def _note_oddities(stored: StoredObservations, rows: Observations) -> None:
    encoding = stored.encoding
    is_wild = np.abs(encoding.units.standard(rows.table[:, encoding.real])) > WILD_DEVIATIONS
    note_wild(dict(zip(encoding.real_names, map(np.flatnonzero, is_wild.T), strict=True)), rows.rows, rows.input_ids)
    if len(rows) and stored.design.columns:
        stored.design.check_new(rows.metadata, "row", "They join the model.")
    lacking = [name for name in stored.input_metadata if name not in rows.input_metadata]
    if len(rows) and (lacking := ["id"] * (stored.input_ids is not None and rows.input_ids is None) + lacking):
        note(f"The new rows lack the {some(lacking, 8)} that the earlier ones have, which is left blank for them.")
