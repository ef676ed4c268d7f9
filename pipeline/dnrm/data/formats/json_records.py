"""JSON and JSON Lines, in the shapes that APIs and pandas write."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import pandas as pd

from dnrm.core.notes import some
from dnrm.data.cells import name_key
from dnrm.data.files.input_file import Content
from dnrm.data.files.text import utf8_blocks
from dnrm.data.formats import records
from dnrm.data.formats.columns import TEXT_NAMES, Wanted
from dnrm.data.formats.json_values import JsonValues
from dnrm.data.formats.records import Record, field_names, flattened, records_frame
from dnrm.data.limits import check_columns
from dnrm.errors import InputError

_BATCH_CHARACTERS = 32_000_000


def read_json(content: Content, encoding: str | None, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """Read one JSON value, or a run of them, as tables with the same columns."""
    batches = _batches(content, encoding, wanted)
    first, is_last = next(batches)
    names = field_names(first, wanted)
    if not is_last and (absent := wanted.keys - set(map(name_key, names))):  # a field may first appear far down
        for batch, _ in batches:
            names += (late := [name for name in field_names(batch, wanted) if name_key(name) in absent])
            if not (absent := absent - set(map(name_key, late))):
                break
        names = [names[position] for position in wanted.among(names)]
        batches = _batches(content, encoding, wanted)
        next(batches)
    yield records_frame(first, names)
    del first
    for batch, _ in batches:
        yield records_frame(batch, names)


def _batches(content: Content, encoding: str | None, wanted: Wanted) -> Iterator[tuple[list[Record], bool]]:
    label, batch, start = content.label, list[Record](), 0
    values = JsonValues(utf8_blocks(content, encoding), label)
    if not values.peek():
        raise InputError(f"{label} is empty.")
    try:
        is_lines = content.file.suffix in (".jsonl", ".ndjson")
        for number, record in enumerate(_records(values, wanted, is_lines, label), 1):
            if number == 1:
                has_keys = isinstance(record, dict)
            if isinstance(record, dict) != has_keys:
                stranger = number if has_keys else 1
                raise InputError(f"Record {stranger:,} of {label} is not an object with keys, as the others are.")
            if len(batch) >= records.BATCH_RECORDS or (batch and values.n_read - start > _BATCH_CHARACTERS):
                yield batch, False
                batch, start = [], values.n_read
            batch.append(flattened(record) if has_keys else _numbered(record, label))
    except RecursionError as error:
        raise InputError(f"{label} is nested too deeply to be a table.") from error
    yield batch, True


def _numbered(row: Any, label: str) -> Record:
    cells = row if isinstance(row, list) else [row]
    check_columns(len(cells), label)
    return {f"column{position}": cell for position, cell in enumerate(cells, 1)}


def _records(values: JsonValues, wanted: Wanted, is_lines: bool, label: str) -> Iterator[Any]:
    if values.opens_list_of_records():
        while values.peek():
            yield from values.elements() if values.peek() == "[" else [values.value()]
        return
    first = values.value()
    if values.peek():
        yield first
        yield from values.following()
    elif isinstance(first, dict):
        yield from _unwrap(first, wanted, is_lines, label)
    else:
        yield from first if isinstance(first, list) else [first]


def _unwrap(document: Record, wanted: Wanted, is_lines: bool, label: str) -> list[Any]:
    """The records in a file that is one object."""
    columns, rows = document.get("columns"), document.get("data")
    if isinstance(columns, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        return [dict(zip(map(str, columns), row, strict=False)) for row in rows]
    parts = list(document.values())
    lists = [key for key, part in document.items() if isinstance(part, list) and part and isinstance(part[0], dict)]
    if lists and not _is_one_record(document, lists, wanted, is_lines):
        lists = [key for key in lists if _has_text(document[key][0], wanted)] or lists
        if len(lists) > 1:
            raise InputError(f"{label} holds several lists of records: {some(lists, 8)}. Save the one to read alone.")
        return document[lists[0]]
    if parts and all(isinstance(part, list) for part in parts):
        if len(set(map(len, parts))) > 1:
            raise InputError(f"The lists in {label} differ in length, so they are not the columns of one table.")
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if parts and all(isinstance(part, dict) for part in parts):
        if all(key.isdigit() for key in chain(*parts)):  # column -> row number -> value
            by_row: dict[str, Record] = {}
            for name, part in document.items():
                for key, value in part.items():
                    by_row.setdefault(key, {})[name] = value
            return list(by_row.values())
        if not (wanted.keys and wanted.keys <= set(map(name_key, flattened(document)))):
            return [{"key": key, **part} for key, part in document.items()]
    return [document]


def _is_one_record(document: Record, lists: list[str], wanted: Wanted, is_lines: bool) -> bool:
    """Whether an object is a record that has lists among its fields, rather than an envelope around a list."""
    lists_have_text = any(_has_text(document[key][0], wanted) for key in lists)
    if _has_text(document, wanted) and (is_lines or wanted.keys or not lists_have_text):
        return True
    has_prose = any(isinstance(part, str) and len(part.split()) > 10 for part in document.values())
    return not (wanted.keys and lists_have_text) and (
        has_prose or "text" in document or (is_lines and not lists_have_text)
    )


def _has_text(record: Record, wanted: Wanted) -> bool:
    """Whether it has the fields that were asked for or, failing any, one that is named like text."""
    fields = {name_key(name): value for name, value in flattened(record).items()}
    if wanted.keys:
        return wanted.keys <= fields.keys()
    return any(isinstance(fields.get(name), str) for name in TEXT_NAMES)
