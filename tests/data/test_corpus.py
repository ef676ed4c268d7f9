"""The corpus itself, its edges, and reading new documents like earlier ones."""

import json

import numpy as np
import pandas as pd
import pytest

from dnrm import Corpus, DataWarning, InputError, read_corpus
from dnrm.data import limits
from dnrm.data.readers.corpus import read_corpus_like
from dnrm.data.reading import Reading


def test_tokens_are_taken_as_given(words_of):
    corpus = Corpus.from_tokens([["The", "1", "The"], [], ["a"]], [3, 0, 1])
    assert words_of(corpus) == ["The 1 The", "", "a"]
    assert corpus.epochs.labels.tolist() == [0, 1, 2, 3]
    assert (corpus.tokens.dtype, corpus.offsets.dtype, corpus.vocabulary.dtype) == (np.int32, np.int64, object)
    assert corpus.documents.dtypes[["id", "epoch", "hash"]].tolist() == [np.int64, np.int32, np.uint64]


def test_selecting_keeps_the_vocabulary_and_epochs(words_of):
    corpus = Corpus.from_tokens([["a", "b"], [], ["c"]], [0, 1, 2], metadata={"party": list("xyz")})
    chosen = corpus.select([2, 0])
    assert words_of(chosen) == ["c", "a b"]
    assert (chosen.documents["id"].tolist(), chosen.metadata["party"].tolist()) == ([2, 0], ["z", "x"])
    assert (chosen.epochs, len(chosen.vocabulary)) == (corpus.epochs, 3)
    assert words_of(corpus.select([False, True, False])) == [""]
    assert corpus.select([]).n_documents == 0


def test_the_hash_never_changes():
    # Stores rely on it to recognise documents. This is BLAKE2b-64 of "a b", little-endian.
    assert Corpus.from_tokens([["a", "b"]], [0]).documents["hash"][0] == 2952434739088078779


def test_excerpts_are_short_or_absent():
    texts = ["word " * 500, "tax"]
    assert len(Corpus.from_texts(texts, [0, 0], epoch=1).documents["excerpt"][0]) == 300
    assert "excerpt" not in Corpus.from_texts(texts, [0, 0], epoch=1, keep_text=False).documents


def test_one_document_of_one_word_without_a_date_works_with_notes():
    with pytest.warns(DataWarning) as notes:
        corpus = read_corpus(pd.DataFrame({"text": ["tax"]}))
    assert (corpus.n_tokens, len(corpus.epochs)) == (1, 1)
    assert ["one epoch" in str(notes[0].message), "one document" in str(notes[1].message)] == [True, True]
    assert notes[0].filename == __file__


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Corpus.from_texts(["tax", "war"], ids=[7, "7"]), "duplicates in 1 row: 7"),
        (lambda: Corpus.from_texts(["tax", "war"], ids=[7, None]), "id is missing"),
        (lambda: Corpus.from_texts(["tax", "war"], [1]), "2 rows but 1 times"),
        (lambda: Corpus.from_texts(["the", "and"]), "only stop words"),
        (lambda: Corpus.from_texts(["tax"], epoch="year"), "needs times"),
        (lambda: Corpus.from_texts(["tax"], language="klingon"), "--language"),
        (lambda: Corpus.from_texts(["tax"], max_share=50), r"max_share must be a number in \(0, 1\], not 50"),
        (lambda: Corpus.from_texts("tax"), "one entry per document"),
        (lambda: Corpus.from_texts([]), "no documents"),
        (lambda: Corpus.from_tokens(["tax cut"]), "not a list of tokens"),
        (lambda: Corpus.from_tokens([[(0, 2)]]), "from_counts"),
        (lambda: Corpus.from_tokens([["tax"] * 1_000_001]), "1,000,001 tokens"),
        (lambda: read_corpus("no/such/file.csv"), "No such file"),
    ],
)
def test_unusable_input_names_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_the_vocabulary_has_a_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORDS", 2)
    with pytest.raises(InputError, match=r"3 words.*--max-words"):
        Corpus.from_tokens([["a", "b", "c"]])


@pytest.fixture
def earlier():
    texts = [f"Usual. {word} social security, beside" for word in ("cut", "fund", "save")] + ["usual tax tax"] * 2
    frame = pd.DataFrame({"key": list("abcde"), "day": ["13/01/2020"] * 4 + ["13/02/2020"], "said": texts})
    options = {"epoch": "month", "phrases": True, "min_documents": 2, "max_share": 0.9, "extra_stop_words": ["beside"]}
    corpus = read_corpus(frame, id="key", **options)
    stored = Reading.from_dict(json.loads(json.dumps(corpus.reading.to_dict())))
    assert stored == corpus.reading
    return stored, corpus.epochs


def test_new_documents_are_read_like_the_earlier_ones(earlier, words_of):
    frame = pd.DataFrame({"KEY": [1], "day": ["02/05/2020"], "said": ["The usual social security, beside Ebola"]})
    corpus = read_corpus_like(frame, *earlier)
    assert corpus.vocabulary.tolist() == ["ebola", "social security"]
    assert words_of(corpus) == ["social security ebola"]
    assert corpus.documents[["id", "epoch"]].to_numpy().tolist() == [["1", 4]]
    assert corpus.epochs == earlier[1].resized(5)


def test_new_documents_may_lie_outside_the_epochs_and_have_other_columns(earlier):
    frame = pd.DataFrame({"date": ["2020-01-01"] * 3 + ["1020-01-01"], "text": ["tax"] * 4})
    with pytest.warns(DataWarning, match="lacks the column 'key'"):
        corpus = read_corpus_like(frame, *earlier)
    assert corpus.documents["epoch"].tolist() == [0, 0, 0, -12_000]
    with pytest.raises(InputError, match="--time"):
        read_corpus_like(frame[["text"]].assign(key=1), *earlier)
    with pytest.raises(InputError, match="--language"):
        read_corpus_like(frame, *earlier, language="de")


def test_a_ready_corpus_is_placed_in_the_earlier_epochs(earlier):
    corpus = Corpus.from_tokens([["tax"]], ["2020-03-09"], epoch="year")
    assert read_corpus_like(corpus, *earlier).documents["epoch"].tolist() == [2]


def test_a_custom_tokenizer_must_be_given_again(words_of):
    first = Corpus.from_texts(["C++ R", "Go"], [0, 1], epoch=1, tokenizer=str.split)
    frame = pd.DataFrame({"text": ["F# R"], "time": [2]})
    with pytest.raises(InputError, match=r"'str\.split'.*--tokenizer"):
        read_corpus_like(frame, first.reading, first.epochs)
    assert words_of(read_corpus_like(frame, first.reading, first.epochs, tokenizer=str.split)) == ["F# R"]


def test_columns_whose_labels_are_in_another_order_are_pointed_out():
    frame = pd.DataFrame({"text": ["tax cut", "trade war"], "year": [2020, 2019]})
    for others in {"times": frame["year"][::-1]}, {"metadata": {"year": frame["year"][::-1]}}:
        with pytest.warns(DataWarning, match="paired by position"):
            Corpus.from_texts(frame["text"], epoch=1, **others)


def test_the_names_of_files_are_not_taken_for_their_texts(tmp_path):
    with pytest.raises(InputError, match="list of files, use read_corpus"):
        Corpus.from_texts([tmp_path / "a.txt", tmp_path / "b.txt"])
