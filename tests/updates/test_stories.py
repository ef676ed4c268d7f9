"""Stories are announced once, soon, from their first text, and not in a calm stream."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dnrm
from dnrm.posterior.changes import LISTS
from dnrm.run import posterior_of
from dnrm.topics.results.stories import new_stories
from support.themes import THEMES, documents, five_years

SHORT = {"warmup": 4, "draws": 2}
WORDS, TOPICS, SIZE, LENGTH = 1500, 10, 300, 20


def stream(seed, n_batches, story_from=None):
    """Topics whose shares vary by batch. From `story_from` on, 2% of the documents tell of 20 further words."""
    rng, usual = np.random.default_rng(seed), 1 / np.arange(1, WORDS + 1)
    topics = np.pad(rng.dirichlet(200 * usual / usual.sum(), TOPICS), ((0, 0), (0, 20)))
    story, batches = np.append(np.zeros(WORDS), usual[:20] / usual[:20].sum()), []
    for batch in range(n_batches):
        chances = rng.dirichlet(2 * rng.dirichlet(np.full(TOPICS, 20.0)), SIZE) @ topics
        if story_from is not None and batch >= story_from:
            chances[::50] = 0.3 * chances[::50] + 0.7 * story
        batches.append(sparse.csr_array(rng.poisson(LENGTH * chances).clip(0, 1)))
    return sparse.vstack(batches, "csr"), SIZE * np.arange(n_batches + 1)


CALM = stream(0, 12)


def test_a_small_story_is_announced_once_from_its_start():
    for seed in range(2):
        holds, edges = stream(seed, 11, story_from=8)
        (story,) = (story for stop in (10, 11) for story in new_stories(holds, edges[:stop]))
        assert story.words[0] >= WORDS
        assert story.first == edges[8]
        assert not new_stories(holds, edges)


def test_a_calm_stream_raises_no_alarm():
    holds, edges = CALM
    assert not any(new_stories(holds, edges[:stop]) for stop in range(3, 14))


def telling(*batches):
    """The stories of a calm stream's last batch, once its last batches have these `(rows, words)` added."""
    holds, edges = CALM[0].tolil(), CALM[1]
    for start, additions in zip(edges[-len(batches) - 1 :], batches, strict=False):
        for rows, words in additions:
            holds[np.ix_(start + np.array(rows), words)] = 1
    return new_stories(holds.tocsr(), edges)


def test_a_few_texts_are_a_story_if_they_have_much_in_common():
    rare = np.flatnonzero((CALM[0][:-SIZE].sum(axis=0) == 4) & (CALM[0][-SIZE:].sum(axis=0) == 0))[:4]
    (story,) = telling([(range(4), rare)])
    assert set(story.words[:4]) == set(rare) and set(story.rows) == {*(11 * SIZE + np.arange(4))}
    assert not telling([(range(4 * n, 4 * n + 4), [word]) for n, word in enumerate(rare)])


def test_a_stray_use_of_one_word_does_not_date_a_story():
    (story,) = telling([([SIZE - 1], [WORDS + 1])], [(range(12), [WORDS]), (range(8), [WORDS + 1, WORDS + 2])])
    assert story.first == 11 * SIZE


def test_a_large_story_hides_no_other():
    old, new = (range(SIZE * 2 // 5), [WORDS, WORDS + 1]), (range(0, SIZE, 10), [WORDS + 2, WORDS + 3])
    assert [set(story.words) for story in telling([old], [old, new])] == [set(new[1])]


def test_a_story_keeps_the_first_use_of_a_word_that_was_too_rare(store):
    def year(number, n_mentions):
        frame = documents(number, THEMES[:4])
        frame.loc[: n_mentions - 1, "text"] += f" zika {'outbreak' * (n_mentions > 1)}"
        return frame

    assert dnrm.update(store, year(2006, 0), **SHORT).changes()["emerging"] == []
    early = year(2007, 1).assign(date=lambda frame: np.where(frame.index == 0, "2007-12-30", frame["date"]))
    assert "zika" not in dnrm.update(store, early, **SHORT).topic_word()["word"]
    run = dnrm.update(store, year(2008, 12), **SHORT)
    (story,) = json.loads(json.dumps(run.changes()))["emerging"]
    assert set(story["top_words"]) == {"zika", "outbreak"}
    assert (story["since"], story["documents"]) == ("2007-12-30", 13)
    assert story["examples"][0] == {"id": "2007-0-0", "time": "2007-12-30", "excerpt": early["text"][0].strip()}
    assert run.tree["constant_data"]["document_tokens"].sel(document="2007-0-0") == 31
    assert posterior_of(run).word_counts[:, [-2, -1]].sum() == pytest.approx(25), "all uses are in topics"
    later = dnrm.update(store, year(2009, 12), **SHORT)
    assert later.changes()["emerging"] == []
    assert [each["since"] for each in later.changes(since=1)["emerging"]] == ["2007-12-30"]


def test_every_entry_has_examples_of_its_own_theme(store):
    virus = documents(2006, ["virus"], n=20, seed=1).assign(date="2006-09-01")
    new = pd.concat([documents(2006, ["farm"] * 4 + ["bank", "navy"], n=120), virus])
    changes = dnrm.update(store, new).changes()
    assert all(changes[kind] for kind in ("emerging", "born", "dead", "rising"))
    for entry in (entry for kind in LISTS for entry in changes[kind]):
        theme = entry["top_words"][0][:-1]
        assert entry["examples"]
        assert all(each["excerpt"].count(theme) > 15 for each in entry["examples"]), entry
        assert pd.Timestamp(entry["since"]).year == 2006
    assert changes["born"][0]["since"] == changes["emerging"][0]["since"] == "2006-09-01"


def test_texts_that_only_share_a_word_are_no_part_of_a_story():
    court, hears, arguments, deaf = WORDS + np.arange(4)
    (story,) = telling([(range(10), [court, arguments]), (range(6, 13), [hears]), (range(10, 12), [deaf])])
    assert set(story.words) == {court, hears, arguments} and set(story.rows) == {*(11 * SIZE + np.arange(10))}
    assert story.share == 10 / SIZE


def test_a_story_that_goes_on_as_it_was_is_no_news(monkeypatch):
    monkeypatch.setattr("dnrm.topics.results.stories._goes_on", lambda *_: False)  # as if it had never been told
    assert not telling(*[[(range(30), [WORDS, WORDS + 1])]] * 4)
    assert telling(*[[(range(4), [WORDS, WORDS + 1])]] * 3, [(range(30), [WORDS, WORDS + 1])])


@pytest.mark.parametrize(("n_texts", "cluster", "expected"), [(1, None, []), (12, None, [12]), (12, "outlet", [])])
def test_a_story_needs_several_sources(n_texts, cluster, expected):
    frame = five_years().assign(outlet=lambda frame: frame.index % 6 + 1)
    news = [f"{text} zika outbreak" for text in documents(2005, THEMES[:4], n=12, seed=1)["text"]]
    news = ["\n\n".join(own) for own in np.array_split(news, n_texts)]
    frame = pd.concat([frame, pd.DataFrame({"date": "2005-07-01", "text": news, "outlet": 0})])
    corpus = dnrm.read_corpus(frame, text="text", time="date", epoch="year", paragraphs=True, metadata=["outlet"])
    found = dnrm.fit(dnrm.TopicModel(topics=4), corpus, chains=1, **SHORT).changes(cluster=cluster)["emerging"]
    assert [story["documents"] for story in found if story["dominated"]] == expected and len(found) == len(expected)


def test_a_known_word_that_surges_keeps_all_its_texts():
    (story,) = telling(*[[(range(9), [WORDS])]] * 11, [(range(60), [WORDS]), (range(8), [WORDS + 1])])
    assert story.words[0] == WORDS and story.share == 60 / SIZE
