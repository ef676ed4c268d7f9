"""Copies in a fit, in its results and in its updates."""

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.run import posterior_of
from dnrm.store.parts import join_parts
from dnrm.topics import stored
from support.themes import THEMES, documents, prose

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
PLAN = {"warmup": 10, "draws": 3, "thin": 1, "workers": 1}
READING = {"text": "text", "time": "date", "epoch": "year", "min_documents": 1}
STORY, FOOTER = documents(1999, ["navy"], 1, length=60)["text"][0], prose(25, 0)


def dated(year, *texts):
    return pd.DataFrame({"date": f"{year}-07-01", "text": texts})


def fit(*frames, store=None, holdout=None, **reading):
    corpus = dnrm.read_corpus(pd.concat(frames, ignore_index=True), **READING | reading)
    return dnrm.fit(dnrm.TopicModel(topics=3), corpus, store=store, holdout=holdout, chains=1, **PLAN)


def corpus_of(run):
    return posterior_of(run).corpus


def test_a_copy_has_its_originals_shares_and_is_not_listed_again():
    copies = dated(2002, STORY, *(f"{STORY} {outlet}" for outlet in ("reuters", "times", "post")))
    run = fit(copies, dated(2001, STORY), documents(2001, THEMES[:3], 12))
    shares = run.document_topics().values
    assert len(shares) == 17 and (shares[:4] == shares[4]).all() and not (shares[5:] == shares[4]).all(axis=1).any()
    assert set(run.typical_documents(n=20)["document"]) == set(range(4, 17))
    assert corpus_of(run).sources.tolist() == [0] * 5 + [*range(1, 13)]
    for new in copies, dnrm.read_corpus(copies, **READING):
        assert run.transform(new)["known_tokens"].values.tolist() == [60] * 4


def test_a_copy_gets_no_landmarks_until_it_stands_for_its_original():
    frame = pd.concat([documents(2001, THEMES[:3], 30), dated(2002, STORY, STORY).assign(id=["a", "b"])])
    run = fit(frame, id="id", embeddings=(given := np.random.default_rng(0).normal(size=(32, 4))))
    assert np.flatnonzero(corpus_of(run).landmark_lengths == 0).tolist() == [31]
    after = corpus_of(dnrm.update(run, dated(2002, FOOTER).assign(id="a"), embeddings=given[:1], **PLAN))
    heir = np.flatnonzero(after.column("id") == "b")
    assert set(after.landmarks_of(heir)) == set(corpus_of(run).landmarks_of(np.array([30])))


@pytest.mark.parametrize("split", [{"paragraphs": True}, {"passages": 25}])
def test_a_shared_footer_joins_no_texts_but_a_copy_does(split):
    posts = [f"{prose(25, seed)}\n\n{FOOTER}" for seed in range(1, 7)]
    run = fit(dated(2001, *posts), dated(2002, posts[3]), **split)
    assert corpus_of(run).sources.tolist() == np.repeat([0, 1, 2, 3, 4, 5, 3], 2).tolist()


def test_reprints_in_passages_are_one_source_though_each_keeps_its_byline():
    reprints = [f"{prose(7, seed)} {prose(300, 99)}" for seed in range(12)]
    assert not corpus_of(fit(dated(2001, *reprints), passages=50)).sources.any()


@pytest.mark.parametrize(
    ("reading", "as_corpus", "lengths", "originals"),
    [
        ({}, False, [0, 0, 20], [6, 6, 9]),
        ({}, True, [0, 0, 45], [6, 6, 9]),
        ({"keep_text": False}, False, [0, 61, 45], [6, 8, 9]),
        ({"duplicates": "keep"}, True, [60, 61, 45], [7, 8, 9]),
    ],
)
def test_an_update_finds_copies_of_what_is_stored(reading, as_corpus, lengths, originals):
    run = fit(dated(2001, *(f"{prose(30, seed)} {FOOTER}" for seed in range(1, 7)), STORY), **reading)
    new = pd.concat([dated(2002, STORY), dated(2003, f"{STORY} navya", f"{prose(20, 9)} {FOOTER}")])
    corpus = corpus_of(dnrm.update(run, dnrm.read_corpus(new, **READING) if as_corpus else new, **PLAN))
    assert (corpus.lengths[7:].tolist(), corpus.originals[7:].tolist()) == (lengths, originals)


def test_an_update_knows_the_forms_that_are_stored():
    bills = [f"A bill to amend the tariff schedule and to suspend the duty on {prose(4, seed)}" for seed in range(7)]
    run = dnrm.update(fit(dated(2001, *bills[:6])), dated(2002, bills[6]), **PLAN)
    assert corpus_of(run).repeated.tolist() == [0] * 7


def test_updates_compare_with_the_latest_words_even_after_compaction(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "REMEMBERED_WORDS", 60)
    store, texts = tmp_path / "run.zarr", [prose(30, seed) for seed in range(3)]
    fit(dated(2001, texts[0], STORY), store=store)
    for text in texts[1:]:
        run = dnrm.update(store, dated(2002, text), **PLAN)
    assert join_parts(posterior_of(run).store) == 1
    with pytest.warns(dnrm.DataWarning, match="copies in 3 documents"):
        run = dnrm.update(store, dated(2003, *(f"{text} again" for text in texts), STORY), **PLAN)
    assert corpus_of(run).originals[4:].tolist() == [4, 2, 3, 1]


def test_an_update_of_nothing_but_copies_lets_no_held_out_text_in():
    frame = documents(2001, THEMES[:3], 12)
    run = fit(frame, holdout=0.25)
    run = dnrm.update(run, dated(2002, *(frame["text"] + " again")), **PLAN)
    assert corpus_of(run).lengths.tolist() == [30] * 9 + [0] * 12
    assert np.isfinite(run.document_topics()).all()


def test_copies_of_one_story_are_no_take_off():
    story = "mayor opens glass bridge across northern canal after seven years delay costing city millions"
    years = [documents(year, THEMES[:3], 30, length=15) for year in range(2011, 2019)]
    frame = pd.concat([*years, dated(2016, *(f"{story} {outlet}" for outlet in "abcdefghijkl"))])
    corpus = dnrm.read_corpus(frame, **READING)
    run = dnrm.fit(dnrm.TopicModel(), corpus, **PLAN | {"warmup": 40, "draws": 10, "chains": 2})
    assert run.events().query("event == 'take-off'").empty
