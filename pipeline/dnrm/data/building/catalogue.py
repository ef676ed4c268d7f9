"""The table of documents: their ids, times and metadata, settled over all pieces at once."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.building.memory import joined_excerpts
from dnrm.data.epochs import Epochs
from dnrm.data.metadata import typed_metadata
from dnrm.data.reading import Reading
from dnrm.data.times.timeline import place
from dnrm.errors import EmptyInput, InputError

_WHOLE_NUMBER = r"(?:0|-?[1-9][0-9]{0,18})(?:\.0)?"
_MOST_UNSEGMENTED = 0.1


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Which of the pieces' rows become documents, and what is known of those."""

    usable: NDArray[np.bool_]
    documents: pd.DataFrame
    metadata: pd.DataFrame
    blank: NDArray[np.bool_]
    has_ids: bool
    epochs: Epochs
    reading: Reading
    utc_offsets: NDArray[np.int32] | None


def make_catalogue(
    row_tables: Sequence[pd.DataFrame],
    metadata_tables: Sequence[pd.DataFrame],
    reading: Reading,
    earlier: Epochs | None,
) -> Catalogue:
    """Settle ids, times and epochs from the pieces' ``rows`` and ``metadata``; their tokens are not needed."""
    if not sum(map(len, row_tables)):
        raise EmptyInput("The input has no documents.")
    if len({str(table["time"].dtype) if "time" in table else None for table in row_tables}) > 1:
        row_tables = [table.astype({"time": object}) if "time" in table else table for table in row_tables]
    rows = pd.concat([table.drop(columns="excerpt", errors="ignore") for table in row_tables], ignore_index=True)
    _check_segmentation(rows)
    # Ids and times belong to input rows, of which a paragraph is only a part.
    opens_row = rows["paragraph"].fillna(1).to_numpy() == 1 if "paragraph" in rows else np.ones(len(rows), bool)
    inputs = _chosen(rows.filter(["id", "time", "time_in_name"]), opens_row)
    timeline = place(_times(inputs, reading), len(inputs), reading, earlier)
    usable, position = timeline.usable, cast(Any, slice(None))
    if "paragraph" in rows:
        input_row = np.cumsum(opens_row) - 1
        usable = timeline.usable[input_row]
        position = (np.cumsum(timeline.usable) - 1)[input_row[usable]]

    has_ids, reading = "id" in rows, timeline.reading
    if has_ids:
        ids = typed_ids(inputs["id"][timeline.usable], reading.numeric_ids, allow_repeats=earlier is not None)
        reading = replace(reading, numeric_ids=ids.dtype.kind == "i")
    else:
        ids = pd.Series(np.flatnonzero(timeline.usable), copy=False)
    rows = _chosen(rows.filter(["hash", "paragraph", "blank"]), usable)
    columns = {"id": ids.array[position], "time": timeline.times[position], "epoch": timeline.epoch[position]}
    documents = pd.DataFrame(columns | {"hash": rows["hash"]}, copy=False)
    if "excerpt" in row_tables[0]:
        masks = np.split(usable, np.cumsum([len(table) for table in row_tables])[:-1])
        documents["excerpt"] = joined_excerpts([table["excerpt"] for table in row_tables], masks)
    if "paragraph" in rows:
        documents["id"] = documents["id"].astype(str) + "#" + rows["paragraph"].fillna(1).astype(int).astype(str)
    metadata = typed_metadata(_chosen(pd.concat(metadata_tables, ignore_index=True), usable), earlier is None)
    blank = rows["blank"].eq(True).to_numpy() if "blank" in rows else np.zeros(len(rows), bool)
    utc_offsets = None if timeline.utc_offsets is None else timeline.utc_offsets[position]
    return Catalogue(usable, documents, metadata, blank, has_ids, timeline.epochs, reading, utc_offsets)


def _chosen(table: pd.DataFrame, mask: NDArray[np.bool_]) -> pd.DataFrame:
    return table if mask.all() else table[mask].reset_index(drop=True)


def mixed_input(text_file: str) -> InputError:
    return InputError(
        f"The input mixes tables with plain text files such as {text_file}. "
        "Name one kind, with a pattern such as 'folder/*.csv' or 'folder/*.txt'."
    )


def _times(inputs: pd.DataFrame, reading: Reading) -> pd.Series | None:
    """A table's column, or the dates in the names of plain text files."""
    if "time_in_name" not in inputs:
        return inputs.get("time")
    named = inputs["time_in_name"].rename("time")
    if named.isna().any():
        raise mixed_input(inputs["id"][named.notna()].iloc[0])
    return named if reading.dated and (named != "").mean() >= 0.5 else None  # a few serial numbers look like years


def typed_ids(written: pd.Series, may_be_numbers: bool, allow_repeats: bool) -> pd.Series:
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


def _check_segmentation(rows: pd.DataFrame) -> None:
    if "unsegmented" not in rows or not (count := int(rows["unsegmented"].eq(True).sum())):
        return
    finding = (
        f"{count:,} of {counted(len(rows), 'document')} are in a script that puts no spaces between words. "
        "For Chinese or Japanese, set language='zh' or 'ja' (--language), which needs pip install rjieba janome. "
        "For others, such as Thai, give a tokenizer= (--tokenizer)."
    )
    if count > max(_MOST_UNSEGMENTED * len(rows), 1) or count == len(rows):
        raise InputError(finding)
    note(finding + " As it is, each of their clauses counts as one word.")
