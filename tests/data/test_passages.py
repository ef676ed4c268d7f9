"""Long texts, cut into even pieces."""

import numpy as np
import pandas as pd
import pytest

from dnrm import Corpus, InputError, read_corpus
from dnrm.data.files import text
from dnrm.data.readers import parts
from dnrm.data.texts import split_passages
from support.themes import prose

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")


def test_passages_are_even_and_lose_no_word(words_of):
    book = prose(110, 0)
    corpus = Corpus.from_texts({"book": book, "note": prose(29, 1), "none": None}, passages=20)
    assert corpus.documents["id"].tolist() == [*(f"book#{n}" for n in range(1, 7)), "note#1", "none#1"]
    assert np.diff(corpus.offsets).tolist() == [18, 19, 18, 18, 19, 18, 29, 0]
    assert " ".join(words_of(corpus)[:6]) == book


@pytest.mark.parametrize(("paragraphs", "lengths"), [(True, [5, 20, 20, 15]), (False, [20, 20, 20])])
@pytest.mark.parametrize("input_format", ["text", "csv"])
def test_with_paragraphs_only_the_long_ones_are_cut(tmp_path, input_format, paragraphs, lengths):
    book = "\n\n".join(prose(size, size) for size in (5, 40, 15))
    (tmp_path / "book").write_text(book if input_format == "text" else f'text\n"{book}"')
    corpus = read_corpus(tmp_path / "book", input_format=input_format, paragraphs=paragraphs, passages=20)
    assert np.diff(corpus.offsets).tolist() == lengths
    assert corpus.documents["id"].str[-2:].tolist() == [f"#{n + 1}" for n in range(len(lengths))]


def test_a_file_that_is_too_long_for_one_document_is_cut_as_it_is_read(tmp_path, monkeypatch, words_of):
    monkeypatch.setattr(text, "WINDOW_CHARACTERS", 1000)
    monkeypatch.setattr(parts, "MAX_DOCUMENT_CHARACTERS", 2000)
    book = "\n".join([prose(10, 0)] * 20_000)
    (tmp_path / "book.txt").write_text(book)
    corpus = read_corpus(tmp_path / "book.txt", passages=200, duplicates="keep")
    assert " ".join(words_of(corpus)).split() == book.split() and np.ptp(np.diff(corpus.offsets)) < 20


def test_no_cut_turns_markup_into_words(words_of):
    page = f'<script>{"var x; " * 30}</script><p class="one two three four">{prose(40, 0)}</p>'
    assert " ".join(words_of(Corpus.from_texts([page], passages=10))) == prose(40, 0)


def test_a_script_without_spaces_is_cut_too():
    assert split_passages("经济发展" * 20, 10) == ["经济发展" * 5] * 4


def test_passages_need_text_and_a_sensible_length():
    with pytest.raises(InputError, match="passages"):
        Corpus.from_texts(["farm"], passages=True)
    with pytest.raises(InputError, match="need text"):
        read_corpus(pd.DataFrame({"text": [["farm", "wheat"]]}), passages=20)
