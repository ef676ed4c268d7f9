"""Each keyword of a reader has an effect, or is pointed out."""

import pytest

from dnrm import Corpus, DataWarning, InputError, read_corpus
from dnrm.data.readers.corpus import read_corpus_like


def test_a_keyword_without_effect_is_pointed_out(news):
    with pytest.warns(DataWarning, match="sheet= .* no effect"):
        corpus = read_corpus(news, epoch="year", sheet="First")
    with pytest.warns(DataWarning, match="text= .* no effect"):
        read_corpus_like(corpus, corpus.reading, corpus.epochs, text="body")
    with pytest.warns(DataWarning, match="min_length= applies only to text"):
        Corpus.from_counts([[1], [2]], ["tax"], [0, 1], epoch=1, min_length=5)
    with pytest.raises(InputError, match="Did you mean text="):
        read_corpus_like(news, corpus.reading, corpus.epochs, txt="body")
    with pytest.raises(InputError, match="phrases must be True or False"):
        read_corpus(news, phrases="no")
