"""Random tables, written in each format and dialect and read in pieces of any size, give back their documents."""

import csv
import gzip
import io
import json
from contextlib import contextmanager

import fsspec
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dnrm import DataWarning, InputError, read_corpus, read_observations
from dnrm.data import pieces as memory
from dnrm.data import texts as cell_pieces
from dnrm.data.files import input_file, text
from dnrm.data.formats import delimited, json_records, parquet
from support import fuzzing, samples

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")

TEXT = st.text(' ,;|\t\n"\\abé“€1', max_size=25).map(lambda text: f"word {text} end")
FRAMES = st.lists(TEXT, min_size=1, max_size=12).map(
    lambda texts: pd.DataFrame({"year": range(2000, 2000 + len(texts)), "text": texts})
)
BLOCKS = st.sampled_from([2**20, 200, 201, 203])


def seeded(n_examples):
    return settings(derandomize=True, database=None, deadline=None, max_examples=n_examples)


def saved(name, data):
    fsspec.filesystem("memory").pipe(f"/trips/{name}", data.encode() if isinstance(data, str) else data)
    return f"memory://trips/{name}"


@contextmanager
def in_blocks(n_bytes):
    """Treat a small file as a large one is treated."""
    with pytest.MonkeyPatch.context() as patch:
        if n_bytes < 2**20:
            patch.setattr(input_file, "BLOCK_BYTES", n_bytes)
            patch.setattr(delimited, "BATCH_BYTES", 10 * n_bytes)
            patch.setattr(text, "WINDOW_CHARACTERS", n_bytes)
            patch.setattr(memory, "EXCERPT_BYTES_IN_MEMORY", 100)
            for module, name in (json_records, "BATCH_RECORDS"), (parquet, "_BATCH_ROWS"), (cell_pieces, "PIECE_ROWS"):
                patch.setattr(module, name, 5)
        yield


@seeded(70)
@given(
    frame=FRAMES,
    block=BLOCKS,
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    title=st.sampled_from(["", "Report\n", "Report of 2024, final\n\n"]),
    text_first=st.booleans(),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_delimited(assert_same, frame, block, separator, line_end, encoding, quoting, title, text_first, pack):
    ordered = frame.iloc[:, ::-1] if text_first else frame
    written = title + ordered.to_csv(index=False, sep=separator, quoting=quoting, lineterminator="\n")
    with in_blocks(block):
        corpus = read_corpus(saved("a.csv", pack(written.replace("\n", line_end).encode(encoding))))
    assert_same(corpus, read_corpus(frame))


def _workbook(frame):
    buffer = io.BytesIO()
    frame.to_excel(buffer, index=False, engine="openpyxl")
    return buffer.getvalue()


WRITERS = {
    "a.jsonl": lambda frame: frame.to_json(orient="records", lines=True, force_ascii=False),
    "indented.jsonl": lambda frame: "\n".join(json.dumps(record, indent=1) for record in frame.to_dict("records")),
    **{f"{way}.json": lambda frame, way=way: frame.to_json(orient=way) for way in ("records", "split", "columns")},
    "api.json": lambda frame: json.dumps({"status": "ok", "items": frame.to_dict("records")}),
    "a.parquet": lambda frame: frame.to_parquet(),
    "a.xlsx": _workbook,
    "a.zip": lambda frame: samples.zipped({f"{n}.csv": frame[6 * n : 6 * n + 6].to_csv(index=False) for n in (0, 1)}),
}


@pytest.mark.parametrize("name", WRITERS)
@seeded(6)
@given(frame=FRAMES, block=BLOCKS)
def test_other_tables(assert_same, name, frame, block):
    with in_blocks(block):
        corpus = read_corpus(saved(name, WRITERS[name](frame)))
    assert_same(corpus, read_corpus(frame))


PHRASES = st.lists(st.sampled_from(["wheat", "café", "rail,", "in the", "strike."]), min_size=1).map(" ".join)


@pytest.mark.parametrize("name", samples.REFERENCES | samples.NEWS)
@seeded(5)
@given(works=st.lists(st.tuples(st.integers(2019, 2021), PHRASES, PHRASES), min_size=1, max_size=3))
def test_exports(assert_same, name, works):
    works = [samples.WORKS[1], *works]
    is_news, column = name in samples.NEWS, "source" if name in samples.NEWS else "authors"
    expected = pd.DataFrame(
        {
            "date": [f"{year}-03-15" if is_news else year for year, _, _ in works],
            "text": [f"{title}\n\n{body}" for _, title, body in works],
            column: "The Valley Courier" if is_news else "Lee, A.; Roy, B.",
        }
    )
    found = read_corpus(
        saved(name, samples.export(name, works).replace("\n", " \r\n").replace("AB ", "AB\xa0")), metadata=column
    )
    assert_same(found, read_corpus(expected, metadata=column))


@seeded(15)
@given(paragraphs=st.lists(PHRASES, min_size=1, max_size=30), block=BLOCKS)
def test_lines_and_paragraphs(words_of, paragraphs, block):
    expected = words_of(read_corpus(pd.DataFrame({"text": [*paragraphs, "last"]})))
    for joint, mark, options in ("\n\n", "#", {"paragraphs": True}), ("\n", ":", {"input_format": "lines"}):
        with in_blocks(block):
            corpus = read_corpus(saved("a.txt", joint.join([*paragraphs, "last"])), **options)
        assert words_of(corpus) == expected
        assert corpus.documents["id"].tolist() == [f"a.txt{mark}{n + 1}" for n in range(len(expected))]


def test_numbers_that_turn_untidy_far_down():
    values = np.arange(200.0).reshape(100, 2)
    lines = [f"{a:g},{b:g}" for a, b in values]
    with in_blocks(200):
        rows = read_observations(saved("a.csv", "\n".join(["a,b", *lines[:80], "-,1", *lines[80:], "Total,5\n"])))
        assert (rows.values == values).all() and rows.rows[80] == 81
        with pytest.raises(InputError, match="Row 82 "):
            read_observations(saved("a.csv", "\n".join(["a,b", *lines[:80], "1,2,3", *lines[80:]])))


def test_a_field_that_first_appears_far_down_and_an_error_there():
    lines = [json.dumps({"text": "tax", "year": 2000} | ({"party": "Red"} if n == 30 else {})) for n in range(40)]
    with in_blocks(200):
        party = read_corpus(saved("a.jsonl", "\n".join(lines)), metadata="party").metadata["party"]
        assert party.dropna().to_dict() == {30: "Red"}
        with pytest.raises(InputError, match="line 41, column 10"):
            read_corpus(saved("a.jsonl", "\n".join([*lines, '{"text": tax}', *lines])))


def test_an_accent_of_windows_far_down_and_undated_rows_between_excerpts_on_disk():
    rows = "".join(f"{2000 if n % 7 else ''},tax no{n}\n" for n in range(60))
    with in_blocks(200), pytest.warns(DataWarning, match="Windows-1252"):
        corpus = read_corpus(saved("a.csv", f"year,text\n{rows}2001,café\n".encode("cp1252")))
    assert corpus.documents["excerpt"].tolist() == [f"tax no{n}" for n in range(60) if n % 7] + ["café"]


@pytest.mark.parametrize("target", fuzzing.TARGETS)
def test_damaged_files_give_a_result_or_a_message(target):
    assert {fuzzing.run_case(target, number) for number in range(60)} == {True, False}
