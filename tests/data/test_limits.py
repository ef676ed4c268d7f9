"""A small file that stands for gigabytes is refused or read at the cost of what it really holds."""

import bz2
import gzip
import json
import lzma
import tracemalloc

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dnrm import InputError, read_corpus
from dnrm.data import limits
from dnrm.data.files import input_file, text
from support import samples

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")

ROWS = b"year,text\n" + b"2020,tax cut\n" * 500_000
CELLS = {"A1": "year", "B1": "text", "A2": 2019, "B2": "tax cut", "A3": 2020, "B3": "trade war"}


@pytest.fixture
def read(tmp_path):
    """Read a file, and check that Python allocated little for it."""

    def read(name, data, **options):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        tracemalloc.start()
        try:
            return read_corpus(tmp_path / name, **options)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < 30e6

    return read


PACKED = {
    "a.csv.gz": gzip.compress,
    "a.csv.bz2": lambda data: bz2.compress(data[:130_000]) * 50,
    "a.csv.xz": lambda data: lzma.compress(data, preset=0),
    "a.csv.zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    "one.zip": lambda data: samples.zipped({"a.csv": data}),
    "many.zip": lambda data: samples.zipped({f"{n}.csv": data[:130_000] for n in range(50)}),
    "inner.zip": lambda data: samples.zipped({f"{n}.csv.gz": gzip.compress(data) for n in range(2)}),
    "a.xlsx": lambda data: samples.zipped(samples.xlsx_members(CELLS) | {"xl/sharedStrings.xml": data}),
}


@pytest.mark.parametrize("name", PACKED)
def test_a_file_that_swells_is_refused_before_it_is_read(name, read, monkeypatch):
    monkeypatch.setattr(input_file, "ALLOWANCE_BYTES", 1_000_000)
    with pytest.raises(InputError, match=rf"{name}.* unpacks to more than the limit"):
        read(name, PACKED[name](ROWS))


@pytest.mark.parametrize("name", ["a.csv.gz", "a.csv.xz", "a.csv.zst", "one.zip"])
def test_a_file_that_swells_within_the_allowance_is_read_whole(name, read):
    assert read(name, PACKED[name](b"year,text\n" + (b"2020,tax" + b"\0" * 99_991 + b"\n") * 25)).n_documents == 25


def test_parquet_that_repeats_a_long_text_is_refused(read, tmp_path):
    texts = pa.DictionaryArray.from_arrays(pa.array([0] * 100_000, pa.int32()), ["tax " * 20_000])
    pq.write_table(pa.table({"text": texts}), tmp_path / "b.parquet", store_schema=False)
    with pytest.raises(InputError, match="unpacks to more"):
        read("a.parquet", (tmp_path / "b.parquet").read_bytes())


@pytest.mark.parametrize("stray", ["Z1048576", "XFD1048576"])
def test_a_stray_cell_of_a_workbook_costs_nothing(stray, read, words_of):
    corpus = read("a.xlsx", samples.zipped(samples.xlsx_members(CELLS | {stray: 1})))
    assert words_of(corpus) == ["tax cut", "trade war"]


def test_sheets_that_are_nearly_all_empty_are_refused(read):
    rows = [["year", "text"], [2019, "tax cut"], [2020, "trade war"]]
    assert read("a.ods", samples.zipped(samples.ods_members(rows))).n_documents == 2
    with pytest.raises(InputError, match="stray cells"):
        read("a.ods", samples.zipped(samples.ods_members(rows, gap=1_000_000)))
    with pytest.raises(InputError, match="stray cells"):
        read("a.csv", "year,text" + ",x" * 2000 + "\n" + "2020,tax\n" * 2000)


@pytest.mark.parametrize("options", [{}, {"text": "text", "time": "year"}])
def test_json_with_another_key_in_each_record(options, read):
    lines = (json.dumps({"year": 2000, "text": "tax cut", "seen": {f"user{n}": 1}}) for n in range(4000))
    assert read("a.jsonl", "\n".join(lines), **options).n_tokens == 8000


def test_huge_counts_in_a_small_file_are_refused(read):
    entries = "".join(f"{n} 1 1000000\n" for n in range(1, 101))
    with pytest.raises(InputError, match=r"100 entries of a\.mm stand for 100,000,000 tokens"):
        read("a.mm", "%%MatrixMarket matrix coordinate real general\n100 1 100\n" + entries)


def test_lines_rows_and_texts_have_limits(read, monkeypatch):
    with pytest.raises(InputError, match="limit of 20,000 columns"):
        read("a.csv", "text" + ",x" * 20_000 + "\ntax" + ",1" * 20_000)
    with pytest.raises(InputError, match="limit of 20,000 columns"):
        read("a.csv", "year,text\n" + "2020,tax\n" * 300 + "," * 20_000)
    with pytest.raises(InputError, match="entry beyond the limit"):
        read("a.bib", "@article{a, title = {" + "{tax}\n" * 100_000 + "}}")
    monkeypatch.setattr(text, "MAX_RECORD_BYTES", 1000)
    with pytest.raises(InputError, match="line or a record beyond the limit"):
        read("a.csv", 'text\n"' + "tax\n" * 1000)
    with pytest.raises(InputError, match="line or a record beyond the limit"):
        read("a.csv", "text\n" + "tax " * 1000)
    monkeypatch.setattr(limits, "MAX_DOCUMENT_CHARACTERS", 100)
    with pytest.raises(InputError, match="--paragraphs"):
        read_corpus(pd.DataFrame({"text": ["tax " * 30]}))
