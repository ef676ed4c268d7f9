"""JSON and JSON Lines, in the shapes that APIs and pandas write, and records with named fields as tables."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, cast

import pandas as pd

from dnrm.core.notes import some
from dnrm.data.cells import cell_text, name_key
from dnrm.data.files.input_file import Content
from dnrm.data.files.origins import is_arriving, note_unfinished
from dnrm.data.files.text import text_blocks
from dnrm.data.formats.columns import TEXT_NAMES, Wanted
from dnrm.data.formats.grid import is_value, names_a_column
from dnrm.data.limits import check_columns
from dnrm.errors import InputError

Record = dict[str, Any]
_Value = tuple[Any, int, bool]  # with its length in the file, and whether it is an element of a list

MAX_VALUE_CHARACTERS = 500_000_000
BATCH_RECORDS = 50_000
_BATCH_CHARACTERS = 32_000_000
_EXPORT_RECORDS = 10_000
_MANY_FIELDS = 100  # beyond so many, a key in under `_RARE_SHARE` of the records is read only if it is named
_RARE_SHARE = 0.05
_MOST_FIELDS = 5_000
_LONGEST_PREFIX = 200
_GAP = re.compile(r"[\s,]*")
_START_OF_RECORDS = re.compile(r"\[(?=\s*[\[{])")
_MARGIN = 40  # nearer to the end of the text so far, a number or a word may be cut short


def opens_like_json(opening: str) -> bool:
    return re.match(r'\s*(\{\s*"|\[\s*[\[{"])', opening) is not None


def read_json(content: Content, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """Read one JSON value, or a run of them, as tables with the same columns."""
    batches = _batches(content, wanted)
    first, is_last = next(batches)
    names = _field_names(first, wanted)
    if not is_last and (absent := wanted.keys - set(map(name_key, names))):  # a field may first appear far down
        for batch, _ in batches:
            names += (late := [name for name in _field_names(batch, wanted) if name_key(name) in absent])
            if not (absent := absent - set(map(name_key, late))):
                break
        names = [names[position] for position in wanted.among(names)]
        batches = _batches(content, wanted)
        next(batches)
    yield _frame(first, names)
    del first
    for batch, _ in batches:
        yield _frame(batch, names)


def records_frame(records: Iterable[Mapping[Any, Any]]) -> pd.DataFrame:
    flat = list(map(_flattened, records))
    return _frame(flat, _field_names(flat, Wanted()))


def record_tables(records: Iterator[Record]) -> Iterator[pd.DataFrame]:
    """Records that all have the same fields, some at a time."""
    while batch := list(islice(records, _EXPORT_RECORDS)):
        yield _frame(batch, list(batch[0]))


def _values(content: Content) -> Iterator[_Value]:
    """The file's values. A list of records gives its elements, and so need not fit in memory.

    Python's json module parses each. Unlike the streaming parsers, it takes the NaN that it also writes.
    """
    blocks, decode = text_blocks(content), json.JSONDecoder(strict=False).raw_decode
    text, at, line, column = "", 0, 1, 0  # `text` starts on this line, after so many columns
    is_all = is_in_list = has_any = False
    while (at := cast(re.Match[str], _GAP.match(text, at)).end()) < len(text) or is_in_list or not is_all:
        if text.startswith("]", at) if is_in_list else _START_OF_RECORDS.match(text, at):
            at, is_in_list = at + 1, not is_in_list
            continue
        try:
            value, end = decode(text, at)
        except json.JSONDecodeError as error:
            is_at_end = error.msg.startswith("Unterminated") or error.pos > len(text) - _MARGIN
            if is_all and is_at_end and has_any and is_arriving() and (at == len(text) or not text.endswith("\n")):
                return note_unfinished(content.label, line + text.count("\n", 0, at))
            if is_all or not is_at_end:
                raise InputError(
                    f"{content.label} is not valid JSON at line {line + error.lineno - 1:,}, column "
                    f"{error.colno + column * (error.lineno == 1):,}, near "
                    f"{text[max(error.pos - 20, 0) : error.pos + 20]!r}: {error.msg}. Correct or remove that part."
                ) from error
        except ValueError as error:
            raise InputError(f"{content.label} cannot be read as JSON: {error}") from error
        else:
            if is_all or end < len(text) - _MARGIN:
                yield value, end - at, is_in_list
                at, has_any = end, True
                continue
        n_lines = text.count("\n", 0, at)
        line, column = line + n_lines, at - text.rfind("\n", 0, at) - 1 + column * (n_lines == 0)
        (text, is_all), at = _extended(text[at:], blocks, content.label), 0


def _extended(start: str, blocks: Iterator[str], label: str) -> tuple[str, bool]:
    """The start of a value with several times as much after it, and whether that is the rest of the file."""
    parts, size = [start], len(start)
    for block in blocks:
        parts.append(block)
        if (size := size + len(block)) > MAX_VALUE_CHARACTERS:
            raise InputError(
                f"{label} has one value beyond the limit of {MAX_VALUE_CHARACTERS / 1e6:g} MB. "
                "Save it as JSON Lines or as a list of records, which may be of any length."
            )
        if size > 4 * len(start):
            return "".join(parts), False
    return "".join(parts), True


def _batches(content: Content, wanted: Wanted) -> Iterator[tuple[list[Record], bool]]:
    """The records, some at a time, and whether they are the last."""
    label, batch, size = content.label, list[Record](), 0
    try:
        for number, (record, n_characters, _) in enumerate(_records(content, wanted), 1):
            if number == 1:
                has_keys = isinstance(record, dict)
            if isinstance(record, dict) != has_keys:
                stranger = number if has_keys else 1
                raise InputError(f"Record {stranger:,} of {label} is not an object with keys, as the others are.")
            if len(batch) >= BATCH_RECORDS or size > _BATCH_CHARACTERS:
                yield batch, False
                batch, size = [], 0
            batch.append(_flattened(record) if has_keys else _numbered(record, label))
            size += n_characters
    except RecursionError as error:
        raise InputError(f"{label} is nested too deeply to be a table.") from error
    yield batch, True


def _numbered(row: Any, label: str) -> Record:
    cells = row if isinstance(row, list) else [row]
    check_columns(len(cells), label)
    return {f"column{position}": cell for position, cell in enumerate(cells, 1)}


def _records(content: Content, wanted: Wanted) -> Iterator[_Value]:
    values = _values(content)
    if not (first := list(islice(values, 2))):
        raise InputError(f"{content.label} is empty.")
    whole, _, is_element = first[0]
    if len(first) > 1 or is_element:
        return chain(first, values)
    if isinstance(whole, dict):
        whole = _unwrap(whole, wanted, content.file.suffix in (".jsonl", ".ndjson"), content.label)
    return ((record, 0, True) for record in (whole if isinstance(whole, list) else [whole]))


def _unwrap(document: Record, wanted: Wanted, is_lines: bool, label: str) -> list[Any]:
    """The records in a file that is one object."""
    columns, rows = document.get("columns"), document.get("data")
    if isinstance(columns, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        records = [dict(zip(map(str, columns), row, strict=False)) for row in rows]
        return _indexed(records, document.get("index"))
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
        if wanted.keys and wanted.keys <= set(map(name_key, _flattened(document))):
            return [document]
        if not _is_by_column(document, wanted, label):
            return [{"key": key, **part} for key, part in document.items()]
        by_row: dict[str, Record] = {}
        for name, part in document.items():
            for key, value in part.items():
                by_row.setdefault(key, {})[name] = value
        return _indexed(list(by_row.values()), list(by_row))
    return [document]


def _indexed(records: list[Record], index: object) -> list[Record]:
    """The records of a pandas frame, with its index as a field unless that only counts them."""
    counting = list(map(str, range(len(records))))
    if not isinstance(index, list) or len(index) != len(records) or list(map(str, index)) == counting:
        return records
    return [{"index": key} | record for key, record in zip(index, records, strict=True)]


def _is_by_column(document: dict[str, Record], wanted: Wanted, label: str) -> bool:
    """Whether an object of objects maps each column to its rows, as pandas does, and not each row to its fields."""
    first = next(iter(document.values()))
    outer, inner = list(islice(document, 1000)), list(islice(first, 1000))
    if all(map(is_value, inner)):
        return True
    if names_a_column(inner, wanted.keys) or any(part.keys() != first.keys() for part in document.values()):
        return False
    if names_a_column(outer, wanted.keys):
        return True
    if len(inner) > len(outer) and not all(map(is_value, outer)):
        raise InputError(
            f"The columns of {label} could be {some(outer)} or {some(inner)}. Name them with text= (--text) or "
            "columns= (--columns)."
        )
    return False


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
    fields = {name_key(name): value for name, value in _flattened(record).items()}
    if wanted.keys:
        return wanted.keys <= fields.keys()
    return any(isinstance(fields.get(name), str) for name in TEXT_NAMES)


def _flattened(record: Mapping[Any, Any]) -> Record:
    """Nested keys are joined by dots."""
    is_flat = isinstance(record, dict) and dict not in map(type, record.values())
    return cast(Record, record) if is_flat else dict(_fields(record, ""))


def _field_names(records: Sequence[Record], wanted: Wanted) -> list[str]:
    """The fields that become columns. Among very many, the rare ones do so only if they are asked for."""
    counts = Counter(chain.from_iterable(records))
    names = list(counts)
    names = [names[position] for position in wanted.among(names)]
    if len(names) <= _MANY_FIELDS:
        return names
    usual = {name for name, count in counts.most_common(_MOST_FIELDS) if count > _RARE_SHARE * len(records)}
    return [name for name in names if name in usual or name_key(name) in wanted.keys]


def _frame(records: Sequence[Record], names: Sequence[str]) -> pd.DataFrame:
    columns = {at: pd.Series([record.get(name) for record in records], dtype=object) for at, name in enumerate(names)}
    return pd.DataFrame(columns, range(len(records))).set_axis([cell_text(name) for name in names], axis=1)


def _fields(record: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}."[-_LONGEST_PREFIX:])
        else:
            yield prefix + str(key).strip(), _citation_date(value) if key == "date-parts" else value


def _citation_date(parts: object) -> str | None:
    """Zotero's CSL JSON and Crossref write March 2019 as [[2019, 3]]."""
    match parts:
        case [[int() | str(), *_] as first, *_]:
            return "-".join(str(part).zfill(2) for part in first)
    return None
