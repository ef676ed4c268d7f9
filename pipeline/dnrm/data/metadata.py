"""The user's own columns: whether each holds numbers or labels, in one batch of data and across updates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dnrm.core.notes import note, some
from dnrm.data.cells import cell_text, distinct_texts, fold

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)


def typed_metadata(metadata: pd.DataFrame, is_first: bool) -> pd.DataFrame:
    """Numbers where every cell is one, otherwise text, so that a column's type does not depend on the file's.

    A later batch stays text until `typed_like` sees it, since its few cells cannot tell.
    """
    texts = metadata.assign(**{str(name): _texts(column) for name, column in metadata.items()})
    for name, column in texts.items():
        _note_spellings(column, str(name))
    return typed_like(texts, []) if is_first else texts


def typed_like(metadata: pd.DataFrame, earlier: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Read each column as the first of the `earlier` batches that has any value in it was read."""
    columns = {}
    for name, column in metadata.items():
        first = next((part[name] for part in earlier if name in part and part[name].notna().any()), None)
        texts = columns[str(name)] = _texts(column)
        if first is not None and first.dtype.kind not in "iuf":
            continue
        if all(map(_PLAIN_NUMBER.fullmatch, texts.dropna().unique())):
            columns[str(name)] = pd.to_numeric(texts)
        elif first is not None:  # "1.50" was stored as 1.5, and must stay one label with it
            numbers = [cell for cell in texts.dropna().unique() if _PLAIN_NUMBER.fullmatch(cell)]
            columns[str(name)] = texts.replace({cell: cell_text(float(cell)) for cell in numbers})
    return metadata.assign(**columns)


def joined_metadata(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The batches end to end. A column that is text in any of them is text in all."""
    whole = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    return whole.assign(**{str(name): _texts(column) for name, column in whole.items() if column.dtype == object})


def joined_ids(parts: Sequence[np.ndarray]) -> np.ndarray:
    """The same for the batches' ids."""
    if any(part.dtype.kind == "O" and len(part) for part in parts):
        parts = [part if part.dtype.kind == "O" else part.astype(str).astype(object) for part in parts]
    return np.concatenate([part for part in parts if len(part)] or parts)


def _texts(column: pd.Series) -> pd.Series:
    codes, distinct = distinct_texts(column)
    texts = distinct.astype(str).take(codes).set_axis(column.index)
    return texts.where(texts != "")


def _note_spellings(texts: pd.Series, name: str) -> None:
    spellings = pd.Series(texts.dropna().unique(), dtype=str)
    if all(map(_PLAIN_NUMBER.fullmatch, spellings)):
        return
    keys = spellings.map(lambda spelling: fold(spelling).rstrip("."))
    if len(alike := spellings[keys.duplicated(keep=False)]):
        note(
            f"The metadata {name!r} has values that differ only in how they are typed: {some(alike)}. They stay apart."
        )
