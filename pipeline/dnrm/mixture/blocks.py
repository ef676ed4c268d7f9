"""Cutting, joining and completing the kernels' blocks of rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nrm_kernels.mixture.records import Rows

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
