"""What a store keeps of documents that were read with `keep_text=False`."""

import pandas as pd
import pytest
import xarray as xr

import dnrm
from support.leaks import found_in
from support.themes import THEMES, documents

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
PLAN = {"warmup": 8, "draws": 2, "thin": 1}
READING = {"text": "text", "time": "date", "id": "id", "epoch": "year"}


def fit(frame, store=None, **reading):
    corpus = dnrm.read_corpus(frame, **READING | reading)
    return dnrm.fit(dnrm.TopicModel(topics=2), corpus, store=store, chains=1, holdout=0.1, **PLAN)


def backwards(frame):
    return frame.assign(text=[" ".join(text.split()[::-1]) for text in frame["text"]])


def with_word(year, word, n):
    frame = documents(year, THEMES[:2], 20)
    frame.loc[: n - 1, "text"] += f" {word}"
    return frame


def vocabulary(run):
    return run.tree["constant_data"]["word"].values.tolist()


@pytest.mark.parametrize("as_corpus", [False, True])
def test_the_stored_words_do_not_depend_on_their_order(tmp_path, as_corpus):
    tokens = []
    for name, turn in ("forwards.zarr", pd.DataFrame), ("backwards.zarr", backwards):
        fit(turn(documents(2001, THEMES[:2])), tmp_path / name, keep_text=False)
        news = turn(documents(2002, THEMES[:3]))
        dnrm.update(tmp_path / name, dnrm.read_corpus(news, **READING) if as_corpus else news, **PLAN)
        parts = xr.open_datatree(tmp_path / name, engine="zarr")["data"].children
        tokens.append({name: part["tokens"].values.tolist() for name, part in parts.items()})
    assert tokens[0] == tokens[1] and len(tokens[0]) == 3


def test_the_draws_are_those_of_a_fit_that_keeps_text():
    kept, bare = (fit(documents(2001, THEMES[:2]), keep_text=keep).tree["posterior"] for keep in (True, False))
    xr.testing.assert_equal(kept.to_dataset(), bare.to_dataset())


def test_a_new_word_counts_from_the_first_batch_that_has_enough_of_it(tmp_path):
    store = tmp_path / "run.zarr"
    fit(with_word(2001, "zeppelin", 2), store, keep_text=False, min_documents=3)
    assert "zeppelin" not in vocabulary(dnrm.update(store, with_word(2002, "zeppelin", 2), **PLAN))
    assert found_in(store, ["zeppelin"]) == {}
    assert "zeppelin" in vocabulary(dnrm.update(store, with_word(2003, "zeppelin", 3), **PLAN))


def test_under_max_words_it_must_still_beat_the_words_that_were_left_out():
    run = fit(documents(2001, THEMES[:2], 20), keep_text=False, max_words=20, min_documents=1)
    assert "zeppelin" not in vocabulary(run := dnrm.update(run, with_word(2002, "zeppelin", 2), **PLAN))
    assert "zeppelin" in vocabulary(dnrm.update(run, with_word(2003, "zeppelin", 20), **PLAN))


def test_a_phrase_of_one_document_is_not_kept(tmp_path):
    frame = with_word(2001, "ada quill and " * 5, 1)
    for keep in True, False:
        fit(frame, tmp_path / f"{keep}.zarr", keep_text=keep, phrases=True, min_documents=3)
        assert bool(found_in(tmp_path / f"{keep}.zarr", ["ada quill"])) == keep
