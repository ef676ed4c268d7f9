"""The user's own columns and ids: whether each holds numbers or labels, in one batch of data and across updates."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from dnrm.core.notes import counted, note, some
from dnrm.data.cells import cell_text, distinct_texts, fold
from dnrm.errors import InputError

_WHOLE_NUMBER = r"(?:0|-?[1-9][0-9]{0,18})(?:\.0)?"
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


def typed_ids(written: pd.Series, may_be_numbers: bool, allow_repeats: bool) -> pd.Series:
    """Numbers if they may be and all are whole, otherwise text."""
    if len(blank := written.index[written.fillna("") == ""]):
        raise InputError(
            f"The id is missing in {counted(len(blank), 'row')} (counting from 0: {some(blank)}). "
            "Fill it in, or leave out id= (--id) to number the rows."
        )
    ids = written.reset_index(drop=True)
    if may_be_numbers and ids.str.fullmatch(_WHOLE_NUMBER).all():
        with suppress(pa.ArrowInvalid):  # too large
            ids = pa.array(ids.str.removesuffix(".0")).cast(pa.int64()).to_pandas()
    if not allow_repeats and len(repeats := ids[ids.duplicated()]):
        raise InputError(
            f"Ids must be unique, but there are duplicates in {counted(len(repeats), 'row')}: "
            f"{some(repeats.unique())}. Remove the repeats, or leave out id= (--id) to number the rows."
        )
    return ids


def joined_ids(parts: Sequence[np.ndarray]) -> np.ndarray:
    """The batches' ids end to end, as text if any is."""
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
