"""What surveys, chats, archives and reference managers export is read rightly, or refused with the cause."""

import csv
import io
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dnrm import DataWarning, InputError, read_corpus, read_observations
from dnrm.data.formats.registry import FORMATS, imported

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")

TEXTS = ["Farmers expect a poor harvest", "Railway workers strike over prices", "Heavy rain delays the barley"]
WORDS = ["farmers expect poor harvest", "railway workers strike prices", "heavy rain delays barley"]
YEARS = [2019, 2020, 2021]
WORKS = list(zip(YEARS, TEXTS, strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(name, content, encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return tmp_path / name

    return save


def years(corpus):
    return [int(str(time)[:4]) for time in corpus.documents["time"]]


def test_every_format_names_functions_that_exist():
    assert all(callable(imported(name)) for known in FORMATS.values() for name in (known.reader, known.sign) if name)


@pytest.mark.parametrize(
    "further",
    [
        [["Response ID", "Which news do you remember?"], ['{"ImportId":"_recordId"}', '{"ImportId":"QID1_TEXT"}']],
        [["", "Open-Ended Response"]],
    ],
)
def test_a_survey_has_further_rows_of_header(further, saved, words_of):
    table = io.StringIO()
    csv.writer(table).writerows([["ResponseId", "Q1"], *further, *([f"R_{year}", text] for year, text in WORKS)])
    with pytest.warns(DataWarning, match="survey's questions"):
        assert words_of(read_corpus(saved("survey.csv", table.getvalue()), text="Q1", time="none")) == WORDS


@pytest.mark.parametrize("first", [TEXTS[0], [{"type": "plain", "text": TEXTS[0]}]])
def test_a_message_with_formatted_words_is_one_text(first, saved, words_of):
    texts = [first, ["Railway ", {"type": "bold", "text": "workers strike"}, " over prices"], TEXTS[2]]
    messages = [{"date": f"{year}-03-15T10:00:00", "text": text} for year, text in zip(YEARS, texts, strict=True)]
    assert words_of(read_corpus(saved("result.json", json.dumps({"name": "Town", "messages": messages})))) == WORDS


def test_a_title_in_a_list_joins_its_abstract(words_of):
    works = [{"title": ["Field notes"], "abstract": text} for text in TEXTS]
    assert words_of(read_corpus(works, text=["title", "abstract"])) == [f"field notes {words}" for words in WORDS]


def test_objects_are_not_taken_for_text(saved):
    works = [{"abstract": {word: [at] for at, word in enumerate(text.split())}} for text in TEXTS]
    with pytest.raises(InputError, match=r"'abstract' is a nested object.*'abstract\.Farmers'"):
        read_corpus(saved("works.json", json.dumps({"meta": {"count": 3}, "results": works})), text="abstract")
    with pytest.raises(InputError, match="holds nested objects"):
        read_corpus([{"text": [{"name": "Ann Lee"}]}])


MAIL = "From desk@example.org Fri Mar 15 10:00:00 {}\nDate: Fri, 15 Mar {} 10:00\nSubject: News\n\n{}, we hear\n\n"
UNKNOWN = {
    "list.mbox": "".join(MAIL.format(year, year, text) for year, text in WORKS),
    "tweets.js": "window.YTD.tweets.part0 = "
    + json.dumps([{"tweet": {"id": year, "lang": "en", "full_text": text}} for year, text in WORKS], indent=2),
    "film.srt": "".join(f"{n}\n00:00:0{n},000 --> 00:00:0{n},900\n{text}\n\n" for n, text in enumerate(TEXTS)),
    "notes.rst": "\n".join(TEXTS),
}


@pytest.mark.parametrize("name", UNKNOWN)
def test_an_unknown_format_is_not_a_table_of_its_lines(name, saved):
    with pytest.raises(InputError, match=r"not a table.*--input-format"):
        read_corpus(saved(name, UNKNOWN[name]))


def test_a_table_is_read_under_any_suffix(saved, words_of):
    assert words_of(read_corpus(saved("a.dat", "".join(f"{a}|{b}\n" for a, b in [("when", "what"), *WORKS])))) == WORDS
    assert words_of(read_corpus(saved("b.dat", "\n".join(["text", *TEXTS])))) == WORDS
    assert read_observations(saved("c.dat", "1.5\n2\n4\n")).values.ravel().tolist() == [1.5, 2, 4]


def test_the_files_that_describe_a_dataset_are_not_read_in_its_place(saved, tmp_path):
    saved("dataset_info.json", json.dumps({"description": "Short items of local news from three years"}))
    pd.DataFrame({"text": TEXTS}).to_feather(tmp_path / "data-00000-of-00001.arrow")
    with pytest.raises(InputError, match=r"Arrow files.*to_parquet"):
        read_corpus(tmp_path)


def test_a_text_file_with_even_columns_is_a_table(saved, words_of):
    rows = ["PT\tAU\tTI\tSO\tPY", *(f"J\tDoe, J\t{text}\tFIELD NOTES\t{year}\t" for year, text in WORKS)]
    assert words_of(read_corpus(saved("savedrecs.txt", "\r\n".join(rows), "utf-8-sig"))) == WORDS


@pytest.mark.parametrize("name", ["library.ris", "library.txt"])
@pytest.mark.parametrize(
    "entry",
    [
        "TY  - Journal Article\nTI  - {1}\nPY  - {0}\nER  - \n\n",
        "Record #1 of 3\nProvider: A library\n\nTY  -  JOUR\nTI  -  {1}\nPY  -  {0}\nER  -\n\n",
        "TY  - JOUR\nTI  - {1}\nPY  - {0}\n",
        "@article(key{0},\n title = {{{1}}},\n year = {0}\n)\n",
        '@article{{ same,\n Title = "{1}",\n% note = {{x}},\n Year = {{{0}}},\n}}\n',
    ],
)
def test_references_as_their_writers_vary_them(entry, name, saved, words_of):
    corpus = read_corpus(saved(name, "".join(entry.format(*work) for work in WORKS)))
    assert (words_of(corpus), years(corpus)) == (WORDS, YEARS)


def test_references_without_years_need_no_time(saved, words_of):
    path = saved("library.ris", "".join(f"TY  - JOUR\nTI  - {text}\nER  - \n\n" for text in TEXTS))
    with pytest.raises(InputError, match=r"'year' .* is empty.*time='none'"):
        read_corpus(path)
    assert words_of(read_corpus(path, time="none")) == WORDS


def test_pubmed_gives_its_dois(saved):
    entry = "PMID- 1{0}\nDP  - {0} Mar\nTI  - {1}\nAID - S{0} [pii]\nAID - 10.5555/x{0} [doi]\n\n"
    corpus = read_corpus(saved("pubmed.nbib", "".join(entry.format(*work) for work in WORKS)), metadata="doi")
    assert corpus.metadata["doi"].tolist() == [f"10.5555/x{year}" for year in YEARS]


def test_tex_becomes_text_and_loses_no_word(saved, words_of):
    title = r"Farmer{\textendash}miller disputes: 5% of \texttt{caf\'e} & \emph{bar} owners"
    corpus = read_corpus(saved("a.bib", f"@article{{a,\n title = {{{title}}},\n year = 2020}}"))
    assert words_of(corpus) == ["farmer miller disputes café bar owners"]
    with pytest.raises(InputError, match=r"unbalanced brace.*line 2"):
        read_corpus(saved("a.bib", "@article{a, title={Tax}}\n@article{b, title={Open\n@article{c, title={War}}"))


@pytest.mark.parametrize(
    "article",
    [
        "Dokument 1 von 3\n\nDer Bote\n\nFreitag 15. März {0}\n\nNews\n\nAUTOR: Ann Lee\n\nRUBRIK: Land\n\n"
        "LÄNGE: 6 Wörter\n\nUPDATE: {1}\n\nUPDATE: 16. März {0}\n\nSPRACHE: GERMAN\n\nAlle Rechte vorbehalten\n\n",
        "Document 1 de 3\n\nLe Courrier\n\nVendredi 1er mars {0}\n\nNews\n\nAUTEUR: Ann Lee\n\nLONGUEUR: 6 mots\n\n"
        "UPDATE: {1}\n\nDATE-CHARGEMENT: 2 mars {0}\n\nLANGUE: FRENCH\n\nTous droits réservés\n\n",
    ],
    ids=["German", "French"],
)
def test_nexis_in_other_languages(article, saved, words_of):
    corpus = read_corpus(saved("a.txt", "".join(article.format(*work) for work in WORKS)))
    assert (words_of(corpus), years(corpus)) == ([f"news update {words}" for words in WORDS], YEARS)


@pytest.mark.parametrize("orient", ["columns", "split"])
def test_the_index_of_a_frame_survives_json(orient, saved, words_of):
    frame = pd.DataFrame({"year": YEARS, "text": TEXTS}, index=["a", "b", "c"])
    for options in {}, {"text": "text", "time": "year"}:
        assert words_of(read_corpus(saved("a.json", frame.to_json(orient=orient)), **options)) == WORDS
    assert read_corpus(saved("a.json", frame.to_json(orient=orient)), id="index").documents["id"].tolist() == [*"abc"]
    dated = pd.DataFrame({"text": TEXTS}, pd.to_datetime([f"{year}-03-15" for year in YEARS]))
    assert years(read_corpus(saved("a.json", dated.to_json(orient=orient, date_format="iso")))) == YEARS


def test_json_that_could_be_read_either_way_round_is_asked_about(saved):
    path = saved("a.json", pd.DataFrame({"depth": [1, 2, 4], "width": [5, 7, 6]}, [*"abc"]).to_json())
    with pytest.raises(InputError, match=r"'depth', 'width' or 'a', 'b', 'c'.*--columns"):
        read_observations(path)
    assert read_observations(path, columns=["depth", "width"]).values.tolist() == [[1, 5], [2, 7], [4, 6]]


def test_a_list_of_records_may_hold_nan_and_must_be_whole(saved, words_of):
    records = json.dumps([{"text": text, "size": float("nan")} for text in TEXTS])
    assert words_of(read_corpus(saved("a.json", records))) == WORDS
    with pytest.raises(InputError, match="not valid JSON"):
        read_corpus(saved("a.json", records[:-1]))


@pytest.mark.parametrize("by_pandas", [False, True])
def test_a_field_of_a_parquet_struct_is_named_as_in_json(by_pandas, tmp_path):
    columns = {"text": TEXTS, "user": [{"home": {"town": town}} for town in ("Oslo", "Rome", "Oslo")]}
    pq.write_table(pa.table(pd.DataFrame(columns) if by_pandas else columns), tmp_path / "a.parquet")
    corpus = read_corpus(tmp_path / "a.parquet", text="text", time="none", metadata="user.home.town")
    assert corpus.metadata["user.home.town"].tolist() == ["Oslo", "Rome", "Oslo"]


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1250", "Rząd przyjął ustawę o własności gruntów"),
        ("cp1250", "Vláda schválila nový zákon o státním rozpočtu, který řeší příjmy"),
        ("cp1251", "привет мир"),
        ("cp1253", "Ο νόμος της κυβέρνησης"),
        ("mac_roman", "Die Bürger wählen größere Züge für die Städte"),
        *(("cp1252", text) for text in ("naïve reforms", "costs £5", "perché è così", "crème", "Müller")),
    ],
)
@pytest.mark.parametrize("n_before", [0, 3])
def test_text_in_a_code_page_is_recognised(encoding, text, n_before, saved):
    path = saved("a.csv", "year;text\n" + f"2020;tax{' ' * 100_000}\n" * n_before + f"2021;{text}", encoding)
    with pytest.warns(DataWarning, match="not UTF-8"):
        assert read_corpus(path).documents["excerpt"].iloc[-1] == text


def test_a_bare_na_is_missing_and_a_quoted_one_is_namibia(saved):
    rows = 'country,text\n"ZA","tax, ""NA"", cut"\nNA,"war"\n"NA","peace"\n"BW","rain"\n'
    with pytest.warns(DataWarning, match="Took NA in the column 'country'"):
        corpus = read_corpus(saved("r.csv", rows), metadata="country")
    assert corpus.metadata["country"].fillna("").tolist() == ["ZA", "", "NA", "BW"]
    assert corpus.documents["excerpt"][0] == 'tax, "NA", cut'


def test_points_between_semicolons_could_mark_thousands(saved):
    path = saved("a.csv", "a;b;c\n1.234;2.500;12.000\n900;3.100;11.000\n")
    with pytest.raises(InputError, match=r"'1\.234' could mark decimals or.*thousands.*--decimal"):
        read_observations(path)
    assert read_observations(path, decimal=",").values[0].tolist() == [1234, 2500, 12000]
    assert read_observations(path, decimal=".").values[0].tolist() == [1.234, 2.5, 12]
    for telling, first in ("0.125", 1.234), ("1.5", 1.234), ("1234.567", 1.234), ("1,5", 1234), ("1.000.000", 1234):
        assert read_observations(saved("a.csv", f"a;b\n1.234;2\n2.500;{telling}\n")).values[0, 0] == first


@pytest.mark.parametrize("title", ["My survey\n\n", "Survey, 2020\nSource: our own\n\n", "# Ours\n# Wave two\n", ""])
@pytest.mark.parametrize("name", ["Answer given", "What worries you most this year?"])
def test_one_column_of_texts_may_have_a_title(title, name, saved, words_of):
    corpus = read_corpus(saved("a.csv", title + "\n".join([name, *TEXTS])), min_documents=1)
    assert corpus.reading.text == (name,) and corpus.n_documents == 3


@pytest.mark.parametrize("rows", [["", *TEXTS], ["", "No idea", TEXTS[0], "", *TEXTS[1:]], ["No idea", *TEXTS]])
def test_the_name_of_one_column_is_no_title(rows, saved):
    assert read_corpus(saved("a.csv", "\n".join(["Answer", *rows])), min_documents=1).reading.text == ("Answer",)


def test_one_column_of_numbers_may_have_a_title(saved):
    rows = read_observations(saved("a.csv", "Speeds of galaxies\nvelocity\n1.5\n2.5\n9\n"))
    assert list(rows.columns) == ["velocity"] and rows.values.ravel().tolist() == [1.5, 2.5, 9]


def test_verse_with_even_commas_is_no_table(saved):
    verse = "Come rain, come snow, come hail\n" + "We plough, we sow, we reap\n" * 4
    assert read_corpus(saved("song.txt", verse), min_documents=1).n_documents == 1


def test_a_category_keeps_a_quoted_na(saved):
    path = saved("a.csv", 'country,x\n"ZA",1\n"NA",2.5\nNA,3\n"BW",4\n')
    rows = read_observations(path, kinds={"country": "category"})
    assert rows.reading.levels["country"] == ["BW", "NA", "ZA"] and rows.values[:, 1].tolist() == [1, 2.5, 4]


def test_na_in_a_sheet_is_missing_unless_it_is_among_codes(tmp_path):
    table = pd.DataFrame({"text": TEXTS, "party": ["Left", "NA", "Right"], "country": ["ZA", "NA", "BW"]})
    table.to_excel(tmp_path / "a.xlsx", index=False)
    metadata = read_corpus(tmp_path / "a.xlsx", metadata=["party", "country"], min_documents=1).metadata
    assert metadata.iloc[1].fillna("").tolist() == ["", "NA"]
