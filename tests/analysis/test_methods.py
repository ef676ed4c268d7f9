"""`methods()` describes the run at hand."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.data.reading import Reading
from dnrm.topics.results import preparation

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")

WORDS = "wheat barley harvest farm train rail ticket station nurse ward clinic fever".split()  # noqa: SIM905


def described(corpus):
    return dnrm.fit(dnrm.TopicModel(topics=2), corpus, warmup=0, draws=2, thin=1, chains=2, workers=1).methods()


def answers(**reading):
    texts = [" ".join(own) for own in np.random.default_rng(0).choice(WORDS, (40, 24))]
    return dnrm.read_corpus(pd.DataFrame({"text": texts + texts[:3], "year": np.arange(43) % 2 + 2000}), **reading)


def test_an_undated_survey_has_no_time_in_it():
    text = described(answers(time=False, extra_stop_words=["farm"], min_length=3, min_documents=2, max_words=9))
    assert not [word for word in ("drift", "epoch", "born", "dynamic") if word in text.partition("References")[0]]
    omitted = "stop words of the language 'en' and 1 stop word of our own, numbers, handles, words of under 3 letters, "
    assert omitted + "words in fewer than 2 documents and all but the 9 most widespread words." in text
    assert "3 documents that copied an earlier one" in text and "sampling of documents" in text


def test_passages_languages_and_vectors_are_told():
    def vectors(texts):
        return np.array([[text.count(word) for word in WORDS[:3]] for text in texts], float) + 0.1

    text = described(answers(epoch=1, passages=12, language=["en", "de"], duplicates="keep", embeddings=vectors))
    told = "86 documents from 43 texts", "passages of about 12 words", "language among", "Copies of a text were kept"
    assert [words for words in (*told, "3 dimensions", "drift", "the 43 source texts") if words not in text] == []


def test_tokens_were_not_prepared():
    text = described(dnrm.Corpus.from_tokens([WORDS[:6], WORDS[6:]] * 5))
    assert "as they were given" in text and "lower case" not in text and "left out" not in text


def test_every_setting_of_reading_is_accounted_for():
    assert {*preparation.STEPS, *preparation.OMISSIONS, *preparation.UNSAID} == {own.name for own in fields(Reading)}
