"""Several languages in one corpus, and lemmas."""

import json

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm import Corpus, DataWarning, InputError, read_corpus
from dnrm.cli import main
from dnrm.data.readers.corpus import read_corpus_like
from dnrm.data.reading import Reading
from dnrm.run import view_of
from dnrm.topics.sweep.keywords import find_keywords

TEXTS = {
    "Die Ernte war in diesem Jahr sehr schlecht": "de",
    "Soldiers die in the war, and the harvest fails": "en",
    "L'économie de la guerre n'est pas bonne pour les paysans": "fr",
    "<p class='the first of the lines'>Der Krieg hat die Ernte zerstört</p>": "de",
}
CODES = ["en", "de", "fr"]


@pytest.mark.parametrize("options", [{}, {"phrases": True}, {"lemmas": True}, {"extra_stop_words": ["Ernte", "war"]}])
def test_each_document_is_read_as_if_its_language_were_the_only_one(options, words_of):
    texts, options = [*TEXTS] * 3, options | {"duplicates": "keep"}
    corpus = Corpus.from_texts(texts, language=CODES, **options)
    assert corpus.metadata["language"].tolist() == [*TEXTS.values()] * 3
    for code in CODES:
        own = corpus.select(corpus.metadata["language"] == code)
        alone = Corpus.from_texts([text for text in texts if TEXTS[text] == code], language=code, **options)
        assert words_of(own) == words_of(alone)
    assert Reading.from_dict(json.loads(json.dumps(corpus.reading.to_dict()))) == corpus.reading


def test_new_documents_follow(words_of):
    first = Corpus.from_texts(list(TEXTS), language="English, de,fr", lemmas=True)
    with pytest.warns(DataWarning, match="No words are left in 1 document"):
        new = pd.DataFrame({"text": ["The wars were long", "Die Steuern auf den Straßen", "1914"]})
        new = read_corpus_like(new, first.reading, first.epochs)
    assert words_of(new) == ["war long", "steuer strasse", ""]
    assert new.metadata["language"].fillna("").tolist() == ["en", "de", ""]
    read = read_corpus_like(Corpus.from_texts(["Ernte", "Krieg"], language="de"), first.reading, first.epochs)
    assert read.metadata["language"].tolist() == ["de", "de"]


@pytest.mark.parametrize("kept", ["language", "Language", ["LANGUAGE", "language"]])
def test_a_kept_column_of_languages_is_believed(words_of, kept):
    frame = pd.DataFrame(
        {"text": ["die war hat Kind"] * 2 + ["The war is over"], "Language": ["EN-us", "German", None]}
    )
    corpus = read_corpus(frame, time="none", language=["de", "en"], metadata=kept)
    assert corpus.metadata.to_dict("list") == {"language": ["en", "de", "en"]}
    assert words_of(corpus) == ["die war hat kind", "kind", "war"]
    with pytest.raises(InputError, match="has 'German', which is none of language="):
        read_corpus(frame, time="none", language=["fr", "en"], metadata="language")


@pytest.mark.parametrize("name", ["texts.csv", "texts.txt"])
def test_a_model_may_name_the_language_although_no_column_has_it(tmp_path, name):
    (tmp_path / name).write_text("\n".join(["text"] * (name == "texts.csv") + [*TEXTS][::2]), encoding="utf-8")
    layout = {"input_format": "csv" if name == "texts.csv" else "lines", "time": "none"}
    corpus = read_corpus(tmp_path / name, language=CODES, metadata="Language", **layout)
    assert corpus.metadata["language"].tolist() == ["de", "fr"]


def test_one_language_in_a_list_is_that_language():
    assert (
        Corpus.from_texts(list(TEXTS), language=["de"]).reading == Corpus.from_texts(list(TEXTS), language="de").reading
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"language": ["en", "klingon"]}, "is not known"),
        ({"language": ["en", "none"]}, "cannot list 'none'"),
        ({"language": ["en", "xx"]}, "'xx' cannot be told from other languages"),
        ({"language": None, "lemmas": True}, "no lemmas for language='none'"),
        ({"language": "ko", "lemmas": True}, "no lemmas for language='ko'"),
    ],
)
def test_what_is_not_known_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Corpus.from_texts(list(TEXTS), **options)


def test_lemmas_join_the_forms_of_a_word(words_of):
    texts = ["Taxes rose, and the children's tax rises", "WHO warns of zorbles and mice"]
    assert words_of(Corpus.from_texts(texts, lemmas=True))[1] == "WHO warn zorbles mouse"
    cased = ["The United States united", "honourable friends, honourable wars"]
    for options in {}, {"tokenizer": str.split}:
        corpus = Corpus.from_texts(cased, lemmas=True, extra_stop_words=["honourable wars"], **options)
        assert words_of(corpus)[0] == "united states unite" and "war" not in corpus.vocabulary
    corpus = Corpus.from_texts(texts, lemmas=True, extra_stop_words=["rise", "rose"])
    assert words_of(corpus)[0] == "tax child tax" and len(set(corpus.vocabulary)) == len(corpus.vocabulary)
    keywords = dnrm.TopicModel(keywords={"family": ["Children", "taxes", "absent"]}).keywords
    (found,) = find_keywords(keywords, corpus.vocabulary, corpus.reading)
    assert corpus.vocabulary[found[:2]].tolist() == ["child", "tax"] and found[2] == -1


def test_a_topic_spans_the_languages_and_lists_its_words_in_each(tmp_path, capsys):
    words = {
        "en": ["ship sail harbour fleet", "farm wheat plough harvest"],
        "de": ["schiff segel hafen flotte", "hof weizen pflug ernte"],
    }
    rng, subject, codes = np.random.default_rng(0), np.arange(200) % 2, ["en", "en", "de", "de"] * 50
    texts = [" ".join(rng.choice(words[code][own].split(), 4)) for code, own in zip(codes, subject, strict=True)]
    vectors = np.eye(8)[subject] + rng.normal(0, 0.1, (200, 8))
    corpus = Corpus.from_texts(texts, metadata={"language": codes}, language=["en", "de", "fr"], embeddings=vectors)
    store = str(tmp_path / "run.zarr")
    run = dnrm.fit(dnrm.TopicModel(topics=2), corpus, store=store, warmup=20, draws=4, chains=1, progress=False)

    def sets(lists):
        return [set(own.replace(",", "").split() if isinstance(own, str) else own) for own in lists]

    topics = run.topics(words=4)
    assert "top_words_fr" not in topics
    order = 1 if "ship" in topics["top_words_en"].iloc[0] else -1
    wordings = view_of(run, True).content().data["groups"][0]["languages"]
    assert not main(["topics", store, "--words", "4"])
    printed = capsys.readouterr().out
    for code, planted in words.items():
        assert sets(topics[f"top_words_{code}"]) == sets(planted[::order])
        assert sets(run.top_words(4, by="language")["word"].sel(language=code).values[0]) == sets(planted[::order])
        assert sets(own[:4] for own in wordings[code]) == sets(planted[::order])
        assert all(f" {code}: {own}\n" in printed for own in topics[f"top_words_{code}"])


def test_a_published_model_lists_a_word_in_the_languages_in_which_five_documents_use_it(tmp_path):
    """A name is common in English, and in one German document. Only one document is in Spanish."""
    texts = ["harvest wheat merkel", "ernte weizen"] * 10 + ["ernte weizen merkel", "merkel"]
    codes = {"language": ["en", "de"] * 10 + ["de", "es"]}
    corpus = Corpus.from_texts(texts, language=["en", "de", "es"], metadata=codes)
    run = dnrm.fit(dnrm.TopicModel(topics=1), corpus, warmup=3, draws=3, thin=1, chains=1, workers=1)
    model = dnrm.open(run.publish(tmp_path / "model.zarr"))

    def listed(table):
        return {name[-2:]: set(", ".join(own).split(", ")) - {""} for name, own in table.filter(like="words_").items()}

    expected = {"en": {"harvest", "wheat", "merkel"}, "de": {"ernte", "weizen"}}
    assert listed(model.topics()) == expected and "merkel" in listed(run.topics())["de"]
    words = model.top_words(5, by="language")["word"]
    assert {code: set(words.sel(language=code).values.flat) - {""} for code in expected} == expected
    assert model.tree["word_language"].sel(word="merkel").values.tolist() == [1, 0]
