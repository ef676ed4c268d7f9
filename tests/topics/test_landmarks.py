"""Vectors place the documents, and every result still speaks of words."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from threadpoolctl import threadpool_limits

import dnrm
from dnrm.api.families import family
from dnrm.run import posterior_of
from dnrm.topics import landmarks
from dnrm.topics.landmarks import find_landmarks, quantised
from support.themes import THEMES, documents, topic_of, vectors

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
PLAN = {"warmup": 8, "draws": 6, "thin": 1, "chains": 2, "workers": 1}
READING = {"text": "text", "time": "date", "id": "id", "epoch": "year", "min_documents": 1, "metadata": ["desk"]}


def headlines(years, themes=THEMES[:3], n=90):
    """A word of its theme beside two of no theme. Every fifth has no word at all."""
    frame = pd.concat([documents(year, themes, n, length=1) for year in years], ignore_index=True)
    frame["text"] = frame["theme"] + np.where(frame["text"].str[-1] < "d", "a", "b") + " said today"
    return frame.assign(text=frame["text"].mask(frame.index % 5 == 0, "the"), desk=np.where(frame.index % 2, "a", "b"))


def fit(frame, model=None, **options):
    corpus = dnrm.read_corpus(frame, **READING, stop_words=["the"], embeddings=vectors(frame))
    return dnrm.fit(model or dnrm.TopicModel(topics=3), corpus, **PLAN | options)


def largest(shares):
    return shares.idxmax("topic").values.tolist()


def topics_of(run, frame):
    return frame["theme"].map({theme: topic_of(run, theme) for theme in set(frame["theme"])}).tolist()


@pytest.fixture(scope="module")
def frame():
    return headlines([2001, 2002])


@pytest.fixture(scope="module")
def run(frame, tmp_path_factory):
    return fit(frame, store=tmp_path_factory.mktemp("landmarks") / "run.zarr")


def test_vectors_place_documents_without_words_in_the_fit_and_after_it(run, frame):
    assert largest(run.document_topics()) == topics_of(run, frame)
    unseen = headlines([2003], n=12).assign(text="the")
    shares = run.transform(unseen, embeddings=vectors(unseen))
    assert largest(shares) == topics_of(run, unseen)
    assert (shares.max("topic") > 0.9).all()
    assert not shares["known_tokens"].any()


def test_results_count_real_words_only(run, frame):
    words = frame["text"][frame["text"] != "the"].str.split().explode()
    tree = xr.open_datatree(run.store, engine="zarr")
    assert sorted(tree["posterior_summary"]["word"].values) == sorted(set(words))
    assert tree["constant_data"]["document_tokens"].sum() == tree["constant_data"]["epoch_tokens"].sum() == len(words)
    np.testing.assert_allclose(tree["posterior"]["size"].sum("topic"), len(words), rtol=0.02)
    for measure in "words", "documents":
        np.testing.assert_allclose(run.shares(of=measure)["mean"].sum("topic"), 1, atol=0.02)
    np.testing.assert_allclose(run.topic_word().sel(word="said"), 1 / 3, atol=0.08)
    by_desk = run.shares(by="desk", of="words")["mean"].mean("desk")
    np.testing.assert_allclose(by_desk, run.shares(of="words")["mean"], atol=1e-3)


def test_a_score_does_not_look_at_the_vectors_of_what_it_predicts(run):
    unseen = headlines([2002], n=30)
    right, wrong = (run.score(unseen, embeddings=each) for each in (vectors(unseen), np.roll(vectors(unseen), 1, 0)))
    assert right.to_dict() == wrong.to_dict() == run.score(unseen).to_dict()


def test_a_subject_without_any_word_spoils_no_result(frame):
    frame = frame.assign(text=frame["text"].mask(frame["theme"] == "navy", "the"))
    run = fit(frame)
    found = np.array(largest(run.document_topics()))
    assert not set(found[frame["theme"] == "farm"]) & set(found[frame["theme"] == "bank"])
    assert np.isfinite(run.topic_word().dropna("topic")).all()
    assert np.isfinite(run.shares(of="words").to_dataarray()).all()
    assert run.topics()["share"].sum() == pytest.approx(1, abs=0.03)


def test_groups_keywords_and_a_holdout_work_with_vectors_through_an_update(frame):
    model = dnrm.TopicModel(topics=3, prevalence=["desk"], content="desk", keywords={"sea": ["navya", "navyb"]})
    new = headlines([2003], n=30).replace("today", "tonight", regex=True)
    run = dnrm.update(fit(frame, model, holdout=0.1), new, embeddings=vectors(new), warmup=10, draws=4, workers=1)
    assert topic_of(run, "navy") == 0
    assert largest(run.document_topics()[-30:]) == topics_of(run, new)
    said = run.top_words(3, by="desk").sel(rank=1)["probability"]
    np.testing.assert_allclose(said, 1 / 3, atol=0.15)
    assert run.holdout_score().perplexity < 20


def test_a_story_that_first_appears_in_an_update_gets_landmarks_and_a_topic(frame):
    run, usual, news = fit(frame), headlines([2003], n=45), headlines([2004], THEMES[1:4], n=60)
    counts, before = [posterior_of(run).corpus.n_landmarks], topics_of(run, frame)
    for new in usual, news:
        run = dnrm.update(run, new, embeddings=vectors(new), draws=4, workers=1)
        counts.append(posterior_of(run).corpus.n_landmarks)
    assert counts[0] == counts[1] < counts[2]
    assert largest(run.document_topics()[-60:]) == topics_of(run, news)
    assert topic_of(run, "rail") not in before
    assert topics_of(run, frame) == before
    shares = run.transform(news, embeddings=vectors(news))
    assert largest(shares) == topics_of(run, news)
    assert dnrm.compact(run) == 1
    run = dnrm.update(run, refresh=True, warmup=4, draws=2, workers=1)
    assert largest(run.transform(news, embeddings=vectors(news))) == largest(shares)


def landmarks_by_id(run):
    corpus = posterior_of(run).corpus
    tokens = corpus.landmarks.centres[corpus.landmarks_of(np.arange(len(corpus.lengths)))]
    return pd.DataFrame(tokens).groupby(np.repeat(corpus.column("id"), corpus.landmark_lengths)).sum()


def with_vectors(frame):
    return frame.assign(vector=list(vectors(frame)))


def fit_column(frame, store=None):
    corpus = dnrm.read_corpus(frame, **READING, stop_words=["the"], embeddings="vector", duplicates="keep")
    return dnrm.fit(dnrm.TopicModel(topics=3), corpus, store=store, **PLAN)


def test_an_update_of_all_epochs_has_the_landmarks_of_a_new_fit_in_any_order(frame, tmp_path):
    frame, late, later = map(with_vectors, (frame, headlines([2003], n=30), headlines([2004], THEMES[1:4])))
    corrected = with_vectors(frame[1:2].assign(theme="rail", text="raila said today"))
    run = fit_column(frame, tmp_path / "run")
    before = landmarks_by_id(run)
    for new in late, pd.concat([later, corrected]):
        run = dnrm.update(run, new, draws=2, workers=1)
    whole = pd.concat([frame.drop(index=1), late, later, corrected])
    expected = landmarks_by_id(fit_column(whole[::-1]))
    pd.testing.assert_frame_equal(landmarks_by_id(run), expected)

    run = dnrm.update(run, last := with_vectors(headlines([2005], THEMES[1:4], n=30)), draws=2, workers=1)
    assert dnrm.compact(run) == 2
    pd.testing.assert_frame_equal(landmarks_by_id(run).drop(last["id"]), expected)
    pd.testing.assert_frame_equal(landmarks_by_id(dnrm.open(run.store, generation=0)), before)
    assert largest(run.document_topics()[-30:]) == topics_of(run, last)


@pytest.mark.parametrize("keep_text", [True, False])
def test_vectors_are_kept_only_with_the_text(frame, tmp_path, keep_text):
    corpus = dnrm.read_corpus(with_vectors(frame), **READING, embeddings="vector", keep_text=keep_text)
    run = dnrm.fit(dnrm.TopicModel(topics=3), corpus, store=tmp_path / "run", **PLAN)
    run = dnrm.update(run, new := with_vectors(headlines([2003], n=120)), draws=2, workers=1)
    assert len(list(tmp_path.rglob("vectors"))) == 2 * keep_text
    assert largest(run.document_topics()[-120:]) == topics_of(run, new)
    assert len(xr.open_datatree(run.store, engine="zarr")["constant_data"]["document"]) == 300


def test_a_resumed_fit_has_the_draws_of_a_whole_one(run, frame):
    resumed = dnrm.resume(fit(frame, draws=3), draws=6, workers=2)
    xr.testing.assert_identical(resumed.document_topics(), run.document_topics())
    xr.testing.assert_identical(resumed.shares(by="desk", of="words"), run.shares(by="desk", of="words"))


@pytest.mark.parametrize("given", [np.ones((12, 4)), np.zeros((12, 4)), np.eye(12)[np.arange(12) % 3]])
def test_too_few_distinct_vectors_leave_the_words_to_decide(given):
    corpus = dnrm.Corpus.from_texts(["ship sail " * 10, "farm plough " * 10] * 6, embeddings=given, duplicates="keep")
    with pytest.warns(dnrm.DataWarning, match="topics go by words alone"):
        run = dnrm.fit(dnrm.TopicModel(topics=2), corpus, **PLAN)
    assert posterior_of(run).corpus.n_landmarks == 0
    assert run.transform(["ship sail ship sail"]).equals(run.transform(["ship sail ship sail"], embeddings=given[:1]))
    assert run.transform(corpus).argmax("topic").values.tolist() in ([0, 1] * 6, [1, 0] * 6)


def test_landmarks_do_not_depend_on_the_order_of_any_sum(monkeypatch):
    monkeypatch.setattr(landmarks, "_drawn", lambda given: np.arange(len(given)))  # its lots go by the columns
    given, sources = quantised(np.random.default_rng(0).normal(size=(600, 384))), np.arange(600)
    found = []
    for threads, order in (1, np.arange(384)), (2, np.arange(384)[::-1]):
        with threadpool_limits(threads):
            near, member = find_landmarks(given[:, order], sources, 20)
            found.append((near.centres[:, order], member, *near.tokens_for(given[:, order])))
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert np.bincount(member[member >= 0]).min() >= landmarks.LEAST_MEMBERS


def test_binary_vectors_give_the_same_landmarks_in_any_order():
    given = quantised(np.random.default_rng(0).integers(2, size=(400, 64)))
    ours, theirs = (find_landmarks(each, np.arange(400), 20)[0] for each in (given, given[::-1]))
    np.testing.assert_array_equal(ours.centres, theirs.centres)


def test_a_large_part_that_all_vectors_share_blurs_no_landmark():
    rng, theme = np.random.default_rng(0), np.arange(600) % 6
    member = find_landmarks(quantised(np.eye(16)[theme] + rng.normal(300, 0.1, (600, 16))), np.arange(600), 20)[1]
    assert member.max() > 30
    assert (pd.Series(theme).groupby(member).nunique().drop(-1, errors="ignore") == 1).all()


def test_small_updates_of_one_epoch_store_only_their_own_landmarks():
    run = dnrm.update(
        fit_column(with_vectors(headlines([2001]))), with_vectors(headlines([2001], n=3).assign(id=[*"xyz"])), draws=2
    )
    assert [len(each) for each in posterior_of(run).corpus.parts_of("landmark_member")] == [90, 3]


@pytest.mark.parametrize(("n", "length", "chains"), [(60_000, 6, 4), (5000, 6, 12), (9000, 100, 8)])
def test_many_short_texts_with_vectors_get_few_chains(n, length, chains):
    corpus = dnrm.Corpus.from_counts(np.full((n, 2), length // 2), ["a", "b"], embeddings=np.ones((n, 2)))
    plan = family("topics").default_plan(dnrm.TopicModel(), corpus, False)
    assert plan.chains == chains and plan.chains * plan.draws >= 200


def test_only_a_bounded_sample_is_searched_so_that_the_work_grows_linearly(monkeypatch):
    monkeypatch.setattr(landmarks, "MOST_LANDMARKS", 20)
    monkeypatch.setattr(landmarks, "_SAMPLE", 240)
    given = quantised(np.random.default_rng(0).normal(size=(3000, 8)))
    given[7] = 0
    near, member = find_landmarks(given, np.arange(3000), 20)
    assert len(near.centres) <= 20
    assert np.count_nonzero(member >= 0) <= 240
    assert near.tokens_for(given)[1].tolist() == [20] * 7 + [0] + [20] * 2992


def test_diagnostics_suggest_embeddings_only_for_short_texts_with_few_stable_topics():
    def suggests(run):
        return any("embeddings=" in finding.advice for finding in run.diagnostics().findings)

    def shuffled(length, **reading):
        words = np.random.default_rng(0).integers(300, size=(1200 // length, length)).astype(str)
        return dnrm.fit(dnrm.TopicModel(topics=6), dnrm.Corpus.from_tokens(words, **reading), **PLAN)

    assert suggests(shuffled(4))
    assert not suggests(shuffled(4, embeddings=np.random.default_rng(0).normal(size=(300, 8))))
    assert not suggests(shuffled(30))
    clear = dnrm.Corpus.from_texts(["ship sail", "farm plough"] * 30)
    assert not suggests(dnrm.fit(dnrm.TopicModel(topics=2), clear, **PLAN))
