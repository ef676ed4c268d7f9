"""Records with named fields as tables, at a cost that follows the fields that they really have."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, cast

import pandas as pd

from dnrm.data.cells import cell_text, name_key
from dnrm.data.formats.columns import Wanted

Record = dict[str, Any]

BATCH_RECORDS = 50_000
_MANY_FIELDS = 100
_RARE_SHARE = 0.05
_MOST_FIELDS = 5_000
_LONGEST_PREFIX = 200


def flattened(record: Mapping[Any, Any]) -> Record:
    """Nested keys are joined by dots."""
    is_flat = isinstance(record, dict) and dict not in map(type, record.values())
    return cast(Record, record) if is_flat else dict(_fields(record, ""))


def field_names(records: Sequence[Record], wanted: Wanted) -> list[str]:
    """The fields that become columns. Among very many, the rare ones do so only if they are asked for."""
    counts = Counter(chain.from_iterable(records))
    names = list(counts)
    names = [names[position] for position in wanted.among(names)]
    if len(names) <= _MANY_FIELDS:
        return names
    usual = {name for name, count in counts.most_common(_MOST_FIELDS) if count > _RARE_SHARE * len(records)}
    return [name for name in names if name in usual or name_key(name) in wanted.keys]


def records_frame(records: Sequence[Record], names: Sequence[str]) -> pd.DataFrame:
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
