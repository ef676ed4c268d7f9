"""Reading on the workers gives the corpus of a local read, and the tokens never reach the driver."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.data.readers import remote
from dnrm.store import columns
from support import runs
from support.themes import prose


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    words = [a + b + "x" for a in "bcdfg" for b in "aeiou"]
    texts = [" ".join([*rng.choice(words, 20), "social security", "rare" + "z" * (row % 50)]) for row in range(90)]
    frame = pd.DataFrame({"date": [f"{2000 + row % 3}-05-01" for row in range(90)], "text": texts, "side": "left"})
    frame.loc[[5, 59], "text"], frame.loc[40, "date"] = "the", "unknown"
    return frame


@pytest.fixture
def files(table, tmp_path):
    for number in range(3):
        table[30 * number : 30 * number + 30].to_csv(tmp_path / f"{number}.csv", index=False)
    return str(tmp_path / "*.csv")


def read_both_ways(client, source, **options):
    corpora, notes = [], []
    for where in None, client:
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always", dnrm.DataWarning)
            corpora.append(dnrm.read_corpus(source, client=where, **options))
        notes.append([str(note.message) for note in told])
    here, there = corpora
    assert isinstance(there.tokens, remote.RemoteTokens)
    assert notes[0] == notes[1]
    assert here.reading == there.reading
    for name in "tokens", "offsets", "vocabulary", "rare_words":
        np.testing.assert_array_equal(np.asarray(getattr(there, name)), getattr(here, name))
    pd.testing.assert_frame_equal(here.documents, there.documents)
    pd.testing.assert_frame_equal(here.metadata, there.metadata)
    return here, there, notes[0]


@pytest.mark.parametrize("in_memory", [False, True])
def test_files_give_the_same_draws(client, files, store, monkeypatch, in_memory):
    here, there, notes = read_both_ways(client, files, phrases=True, metadata="side", min_documents=3)
    assert "social security" in here.reading.learned_phrases
    assert any("without a usable time" in note for note in notes)
    monkeypatch.setattr(remote.RemoteTokens, "__array__", lambda *_, **__: pytest.fail("fetched the tokens"))
    monkeypatch.setattr(columns.chunk_length, "__defaults__", (500,))  # chunks that straddle the files
    chosen = np.arange(here.n_documents) % 7 > 0
    for local, far in (here, there), (here.select(chosen), there.select(chosen)):
        run = dnrm.fit(runs.MODEL, far, store=None if in_memory else store, client=client, overwrite=True, **runs.SHORT)
        runs.assert_same(run, runs.everything(dnrm.fit(runs.MODEL, local, **runs.SHORT)))


def test_copies_are_found_across_the_files(client, table, tmp_path, monkeypatch):
    table["text"] += f" {prose(15, 0)}"
    table.loc[[35, 70, 71], "text"] = [table["text"][0], table["text"][0] + " again", table["text"][3].upper()]
    for number in range(3):
        table[30 * number : 30 * number + 30].to_csv(tmp_path / f"{number}.csv", index=False)
    here, there, _ = read_both_ways(client, tmp_path)
    assert {35, 70, 71} <= set(there.copies().dropna().index) and len(there.copies()) > 80
    np.testing.assert_array_equal(there.select(slice(1, None)).tokens, here.select(slice(1, None)).tokens)
    monkeypatch.setattr(remote.RemoteTokens, "__array__", lambda *_, **__: pytest.fail("fetched the tokens"))
    run = dnrm.fit(runs.MODEL, there, client=client, holdout=0.1, **runs.SHORT)
    runs.assert_same(run, runs.everything(dnrm.fit(runs.MODEL, here, holdout=0.1, **runs.SHORT)))


def test_a_dask_frame_and_a_tokenizer_in_a_file(client, table, tmp_path):
    (tmp_path / "words.py").write_text("import re\ndef split(text):\n    return re.findall('[a-z]{3,}', text)\n")
    read_both_ways(client, dd.from_pandas(table, npartitions=4), tokenizer=f"{tmp_path}/words.py:split")


def test_the_first_table_settles_the_columns(client, table, tmp_path):
    table[:30].to_csv(tmp_path / "0.csv", index=False)
    table[60:].assign(body=table["text"] * 9).to_csv(tmp_path / "1.csv", index=False)
    (tmp_path / "2.csv").write_bytes("date,text\n2001-01-01,un café crème\n".encode("cp1252"))
    here, _, notes = read_both_ways(client, tmp_path)
    assert here.reading.text == ("text",)
    assert any("Windows-1252" in note for note in notes)


def test_text_files_are_dated_by_all_their_names(client, table, tmp_path):
    for name, text in zip(["1999 memo", "alpha", "beta"], table["text"], strict=False):
        (tmp_path / f"{name}.txt").write_text(text)
    here, _, _ = read_both_ways(client, tmp_path)
    assert not here.reading.dated
    table.to_csv(tmp_path / "more.csv")
    with pytest.raises(dnrm.InputError, match="mixes tables"):
        dnrm.read_corpus(tmp_path, client=client)


def test_a_bad_file_is_a_plain_error(client, files, tmp_path):
    (tmp_path / "3.csv").write_text("when,what\n2001,words\n")
    with pytest.raises(dnrm.InputError, match=r"3\.csv"):
        dnrm.read_corpus(files, text="text", client=client)


def test_input_that_changes_before_a_second_fit_is_refused(client, files, table, tmp_path):
    _, corpus, _ = read_both_ways(client, files)
    dnrm.fit(runs.MODEL, corpus, **runs.SHORT)
    table[60:].to_csv(tmp_path / "0.csv", index=False)
    with pytest.raises(dnrm.InputError, match="has changed"):
        dnrm.fit(runs.MODEL, corpus, **runs.SHORT)
