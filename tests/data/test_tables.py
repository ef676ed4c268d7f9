"""A table gives the same corpus however it was saved, or a message that names the cause."""

import bz2
import csv
import gzip
import io
import json
import lzma

import dask.dataframe as dd
import fsspec
import pandas as pd
import pyarrow as pa
import pytest

from dnrm import DataWarning, InputError, read_corpus
from support.samples import zipped

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")

OPTIONS = {"id": "id", "metadata": ["party"], "epoch": "year"}


def as_csv(frame, **options):
    return frame.to_csv(index=False, **{"lineterminator": "\n"} | options)


def workbook(sheets, **options):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, **options)
    return buffer.getvalue()


def in_memory(name, data):
    fsspec.filesystem("memory").pipe(f"/tables/{name}", data.encode() if isinstance(data, str) else data)
    return f"memory://tables/{name}"


SAVED = {
    "plain.csv": as_csv,
    "semicolons.csv": lambda news: as_csv(news, sep=";"),
    "bars.csv": lambda news: as_csv(news, sep="|"),
    "tabs.tsv": lambda news: as_csv(news, sep="\t"),
    "quoted.CSV": lambda news: as_csv(news, quoting=csv.QUOTE_ALL),
    "backslashes.csv": lambda news: as_csv(news, quoting=csv.QUOTE_ALL, doublequote=False, escapechar="\\"),
    "windows.csv": lambda news: as_csv(news).replace("\n", "\r\n").encode("cp1252"),
    "mac.csv": lambda news: as_csv(news).replace("\n", "\r"),
    "marked.csv": lambda news: as_csv(news).encode("utf-8-sig"),
    "unicode.txt": lambda news: as_csv(news, sep="\t").encode("utf-16"),
    "unmarked.csv": lambda news: as_csv(news).encode("utf-16-be"),
    "decomposed.csv": lambda news: as_csv(news).replace("é", "e\u0301"),
    "title.csv": lambda news: "News, 2021 to 2023\nDate,2024-01-01\n\n" + as_csv(news),
    "hint.csv": lambda news: "sep=;\n" + as_csv(news, sep=";"),
    "gaps.csv": lambda news: as_csv(news).replace("\n13,", "\n\n,,,\n  \n13,") + ",,,\n\n",
    "totals.csv": lambda news: as_csv(news) + "Total,,,\n",
    "glued.csv": lambda news: as_csv(news[:2]) + as_csv(news[2:]),
    "names.csv": lambda news: as_csv(news.rename(columns=lambda name: f" {name.upper()} ")),
    "index [1].csv": lambda news: news.to_csv(),
    "a.csv.gz": lambda news: gzip.compress(as_csv(news).encode()),
    "a.csv.bz2": lambda news: bz2.compress(as_csv(news).encode()),
    "a.csv.xz": lambda news: lzma.compress(as_csv(news).encode()),
    "a.csv.zst": lambda news: pa.compress(as_csv(news).encode(), "zstd", asbytes=True),
    "a.zip": lambda news: zipped({"news.csv": as_csv(news)}),
    "two.zip": lambda news: zipped({"a/1.csv": as_csv(news[:1]), "a/2.parquet": news[1:].to_parquet(), "README": ""}),
    "a.parquet": lambda news: news.to_parquet(),
    "indexed.parquet": lambda news: news.set_index("id").to_parquet(),
    "a.jsonl": lambda news: news.to_json(orient="records", lines=True),
    "records.json": lambda news: news.to_json(orient="records", indent=2),
    "columns.json": lambda news: news.to_json(),
    "split.json": lambda news: news.to_json(orient="split"),
    "index.json": lambda news: news.to_json(orient="index"),
    "lists.json": lambda news: json.dumps(news.to_dict("list")),
    "api.json": lambda news: json.dumps({"status": "ok", "items": news.to_dict("records")}),
    "dates.xlsx": lambda news: workbook({"news": news.astype({"date": "datetime64[s]"})}),
    "moved.xlsx": lambda news: workbook({"about": pd.DataFrame(["By us"]), "news": news}, startrow=2, startcol=1),
    "really_csv.xls": as_csv,
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_gives_the_same_corpus(name, news, tmp_path, assert_same):
    data = SAVED[name](news)
    (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
    assert_same(read_corpus(tmp_path / name, **OPTIONS), read_corpus(news, **OPTIONS))


def test_the_clean_twin_is_read_rightly(news, words_of):
    corpus = read_corpus(news, **OPTIONS)
    assert words_of(corpus)[:2] == ["café owners protest tax calling unfair", "senate said tax stays"]
    assert corpus.documents["id"].tolist() == [11, 12, 13, 14]
    assert corpus.documents["epoch"].tolist() == [0, 0, 1, 2]
    assert corpus.metadata["party"].tolist() == ["Green", "Red", "Green", "Blue"]


def test_many_files_and_dask_frames_give_the_corpus_of_one(news, tmp_path, assert_same):
    (tmp_path / "a.csv").write_text(as_csv(news[:1]), "utf-8")
    (tmp_path / "b.csv").write_text(as_csv(news[:0]), "utf-8")
    news[1:].astype({"date": "datetime64[s]"}).to_parquet(tmp_path / "c.parquet")
    for source in tmp_path, f"{tmp_path}/*", sorted(tmp_path.iterdir()), dd.from_pandas(news, npartitions=3):
        assert_same(read_corpus(source, **OPTIONS), read_corpus(news, **OPTIONS))


def test_a_partitioned_folder_supplies_its_key(news, tmp_path):
    news.to_parquet(tmp_path, partition_cols=["party"])
    corpus = read_corpus(tmp_path, **OPTIONS)
    assert dict(zip(corpus.documents["id"], corpus.metadata["party"], strict=True))[14] == "Blue"


def test_a_folder_of_text_files_is_dated_by_their_names(tmp_path):
    names = {
        "1790-Washington-1.txt": "1790-01-01",
        "1801/03/04/speech.txt": "1801-03-04",
        "18120619.txt": "1812-06-19",
        "note 25.12.1820.txt": "1820-12-25",
        "speech_March_4_1829.md": "1829-03-04",
    }
    for name in [*names, "README.md", ".hidden.txt"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("Fellow citizens, the union stands.")
    documents = read_corpus(tmp_path).documents
    assert dict(zip(documents["id"], documents["time"].astype(str), strict=True)) == names


def test_serial_numbers_are_not_taken_for_years():
    urls = [in_memory(f"note_{number}.txt", "tax") for number in (17, 1999, 4242)]
    with pytest.warns(DataWarning, match="no dates"):
        assert read_corpus(urls).n_documents == 3


def test_a_text_file_can_hold_a_document_per_line(words_of):
    assert words_of(read_corpus(in_memory("a.txt", "tax cut\n\nwar\n"), input_format="lines")) == ["tax cut", "", "war"]


def test_stray_quotes_in_a_tab_file_do_not_swallow_rows(words_of):
    url = in_memory("a.tsv", 'year\ttext\n2020\t"tax cut\n2021\tscreen of 5"\n')
    assert words_of(read_corpus(url)) == ["tax cut", "screen"]


@pytest.mark.parametrize("cell", ['"a 12" pipe burst"', '"a "big" pipe burst"', '"pipe" burst'])
def test_a_stray_quote_costs_no_row_and_is_reported(cell, words_of):
    url = in_memory("a.csv", f'year,text,party\n2020,"tax, cut",Red\n2021,{cell},Blue\n2022,"war\nends",Red\n')
    with pytest.warns(DataWarning, match=r"stray quote.*line 3"):
        corpus = read_corpus(url, metadata="party")
    assert corpus.metadata["party"].tolist() == ["Red", "Blue", "Red"]
    assert words_of(corpus)[::2] == ["tax cut", "war ends"] and {"pipe", "burst"} <= set(words_of(corpus)[1].split())


@pytest.mark.parametrize("cell", ['"a 12" pipe, burst"', '"a "big", old pipe burst"', '"a pipe\nof 12" burst"'])
def test_a_stray_quote_that_hides_where_a_field_ends_is_refused(cell):
    url = in_memory("a.csv", f'year,text,party\n2020,"tax, cut",Red\n2021,{cell},Blue\n2022,"war\nends",Red\n')
    with pytest.raises(InputError, match=r"unbalanced quote.*line 3"):
        read_corpus(url)


def test_a_backslash_is_text_where_quotes_are_doubled():
    frame = pd.DataFrame({"text": [r"the code \"x\" fails", r"see C:\new\data"]})
    assert read_corpus(in_memory("a.csv", as_csv(frame))).documents["excerpt"].tolist() == frame["text"].tolist()


def test_a_single_column_keeps_its_commas_and_its_missing_cells(words_of):
    assert words_of(read_corpus(in_memory("a.csv", 'text\ntax, cut\n""\n\nwar, peace\n'))) == [
        "tax cut",
        "",
        "war peace",
    ]


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.csv", "", "is empty"),
        ("a.csv", "date,text\n", "no documents"),
        ("a.csv", "date,text\n2020,tax, cut\n2021,war\n", "Row 2 .* 3 fields"),
        ("a.csv", 'date,text\n2020,war\n2021,"tax, cut\n', "unbalanced quote .* line 3"),
        ("a.csv", "text\nnaïve café\n".encode() + b"caf\xe9 tax", "as utf-8, at the end of .*caf.*--encoding"),
        ("a.csv", "title,abstract\non the new tax,we study the new tax\n", "'title', 'abstract'.*--text"),
        ("a.csv", "sent,seen,text\n2020-01-01,2020-01-02,tax\n", "'sent', 'seen'.*--time"),
        ("a.csv", "<html><table>", "HTML"),
        ("a.pdf", "%PDF-1.4\ntax", "PDF"),
        ("a.csv.gz", gzip.compress(b"date,text\n2020,tax\n", mtime=0)[:-5], "Cannot read a.csv.gz"),
        ("a.jsonl", '{"text": "tax"}\n{"text": "cut', "line 2"),
        ("a.parquet", "junk", "not a Parquet file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_unusable_files_name_the_cause(name, data, cause):
    with pytest.raises(InputError, match=cause):
        read_corpus(in_memory(name, data))


def test_options_settle_what_cannot_be_detected(news, words_of):
    url = in_memory("a.csv", "date,text\n2020,привет мир\n".encode("cp1251"))
    assert words_of(read_corpus(url, encoding="cp1251")) == ["привет мир"]
    url = in_memory("a.xlsx", workbook({"old": news[:1], "new": news[1:]}))
    with pytest.raises(InputError, match=r"'old', 'new'.*--sheet"):
        read_corpus(url)
    assert read_corpus(url, sheet="New").n_documents == 3
    with pytest.raises(InputError, match="Did you mean 'text'"):
        read_corpus(news, text="txt")
    assert words_of(read_corpus(news, text=["party", "text"]))[1] == "red senate said tax stays"


@pytest.mark.parametrize(
    ("name", "remark"),
    [
        ("windows.csv", "Windows-1252"),
        ("title.csv", "2 rows above"),
        ("totals.csv", "'Total'"),
        ("gaps.csv", "empty row"),
    ],
)
def test_what_is_skipped_or_assumed_is_reported(name, remark, news):
    with pytest.warns(DataWarning, match=remark):
        read_corpus(in_memory("a.csv", SAVED[name](news)), **OPTIONS)


def test_names_from_the_input_cannot_steer_a_terminal():
    url = in_memory("\x1b[2Ja.csv", "year,\x1b]0;x\x07\n2020,1\n\n,\n2021\n")
    with pytest.raises(InputError) as raised:
        read_corpus(url, text="body")
    with pytest.warns(DataWarning) as notes:
        read_corpus(url, text="year", time="none", keep_numbers=True)
    assert all(r"\x1b[2Ja.csv" in str(told) and str(told).isprintable() for told in (raised.value, notes[0].message))


def test_a_time_that_is_guessed_is_announced_and_a_doubtful_one_is_asked_for():
    frame = pd.DataFrame({"withdrawn": ["2022-01-15", None, None], "text": ["tax", "war", "peace"]})
    with pytest.raises(InputError, match="'withdrawn', which is mostly empty"):
        read_corpus(frame)
    with pytest.warns(DataWarning, match="Took the column 'fiscal year'"):
        read_corpus(frame.assign(**{"fiscal year": 2001, "birth year": 1950}))


def test_the_json_of_a_reference_manager_is_dated(tmp_path):
    works = [{"text": "tax cut", "issued": {"date-parts": parts}} for parts in ([[2019, 3, 4]], [["2020"]], [[None]])]
    (tmp_path / "library.json").write_text(json.dumps(works))
    with pytest.warns(DataWarning, match="Left out 1 row"):
        corpus = read_corpus(tmp_path / "library.json", epoch="year")
    assert corpus.documents["time"].astype(str).tolist() == ["2019-03-04", "2020-01-01"]


def test_a_document_of_word_is_not_called_a_damaged_workbook(tmp_path):
    (tmp_path / "news.docx").write_bytes(zipped({"[Content_Types].xml": "<a/>", "word/document.xml": "<a/>"}))
    with pytest.raises(InputError, match="Save it as plain text"):
        read_corpus(tmp_path / "news.docx")
