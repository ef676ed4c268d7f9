"""Parquet, as pandas, Spark and Dask write it."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dnrm.data.cells import name_key
from dnrm.data.files.input_file import MAX_RATIO, Content, check_expansion
from dnrm.data.formats.columns import Wanted, plain_frame
from dnrm.errors import InputError

_BATCH_BYTES = 48_000_000
_BATCH_ROWS = 50_000
_PROBE_ROWS = 4096
_CELL_BYTES = 8
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(content: Content, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """The folders on the way to a file, such as ``year=2020/``, give it further columns."""
    folders = re.findall(r"(?:^|(?<=/))([^/=]+)=([^/]*)/", content.label)
    partition = {key: None if value == _NO_PARTITION else unquote(value) for key, value in folders}
    with content.seekable() as raw:
        try:
            for table in _tables(raw, wanted._replace(keys=wanted.keys - set(map(name_key, partition))), content.label):
                table = table.drop(columns="__null_dask_index__", errors="ignore")
                yield table.assign(**{key: value for key, value in partition.items() if key not in table})
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, OverflowError) as error:
            raise InputError(f"{content.label} is damaged or not a Parquet file: {error}") from error


def _tables(raw: IO[bytes], wanted: Wanted, label: str) -> Iterator[pd.DataFrame]:
    # Spark's timestamps would wrap around before 1677 if they were read as nanoseconds.
    file = pq.ParquetFile(raw, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us")
    names = file.schema_arrow.names
    chosen = [names[position] for position in wanted.among(names)]
    n_bytes = _unpacked_size(raw, file, chosen, label)
    batch_rows = min(max(_BATCH_BYTES * file.metadata.num_rows // max(n_bytes, 1), 1), _BATCH_ROWS)
    described = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    ranges = [index for index in described if isinstance(index, dict) and index["name"] not in (None, *names)]
    start = 0
    for batch in file.iter_batches(batch_rows, columns=None if chosen == names else chosen, use_threads=False):
        table = plain_frame(_flat(pa.Table.from_batches([batch])).to_pandas(integer_object_nulls=True))
        for index in ranges:  # pandas stores an index that counts up as its start and step alone
            table[str(index["name"])] = index["start"] + index["step"] * np.arange(start, start + len(table))
        start += len(table)
        yield table


def _flat(table: pa.Table) -> pa.Table:
    """The fields of structs become columns with names such as "user.name", as in JSON."""
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _unpacked_size(raw: IO[bytes], file: pq.ParquetFile, chosen: list[str], label: str) -> int:
    """About how large the columns are in memory. A file is refused as soon as that proves to be beyond the limit.

    The details of single columns are not consulted, since Arrow aborts the process if they are damaged.
    """
    packed, metadata = raw.seek(0, io.SEEK_END), file.metadata
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    size = sum(max(group.total_byte_size, _CELL_BYTES * len(chosen) * group.num_rows) for group in groups)
    check_expansion(packed, size, label)
    texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY" and column.path in chosen]
    coded = pq.ParquetFile(raw, metadata=metadata, read_dictionary=texts, buffer_size=1 << 20, pre_buffer=False)
    # A text that is stored once and repeated by its number is as large as its repeats.
    for number, group in enumerate(groups if texts else []):
        with suppress(OSError, pa.ArrowException):  # some encodings have no numbers, and damage shows later
            for batch in coded.iter_batches(_PROBE_ROWS, [number], texts, use_threads=False):
                columns = [column for column in batch.columns if pa.types.is_dictionary(column.type)]
                lengths = [(pc.binary_length(column.dictionary), column.indices) for column in columns]
                longest = sum(pc.max(distinct).as_py() or 0 for distinct, _ in lengths)
                if longest * group.num_rows < MAX_RATIO * packed / len(groups):
                    break
                size += sum(pc.sum(distinct.take(indices)).as_py() or 0 for distinct, indices in lengths)
                check_expansion(packed, size, label)
    return size
