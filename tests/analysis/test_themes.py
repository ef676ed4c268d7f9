"""Themes, filler and a topic's own words, where all three are planted."""

import json
import pickle
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy import linalg, sparse

import dnrm
from analysis.pages import barriers, opened, saved
from analysis.planted import MARKUP
from dnrm.cli import main
from dnrm.posterior.components import merged_similarity
from dnrm.posterior.consensus import divide
from dnrm.posterior.matching import Matching
from dnrm.topics.results.filler import co_occurrence, find_filler
from support.themes import snapshot, theme_words

# The first two have words in common, and never a document. The others share documents, and no word.
FAMILIES = [("navy", "army"), ("bank", "coin"), ("farm", "corn")]
SUBJECTS = [subject for family in FAMILIES for subject in family]


def speeches(years, n=120):
    """Forms of address are a fifth of a speech, and twice that in 2004. "state" is every subject's commonest word."""
    rng, rows, ranks = np.random.default_rng(years), [], 0.85 ** np.arange(20) / (0.85 ** np.arange(20)).sum()
    for year, number in np.ndindex(len(years), n):
        main = SUBJECTS[number % 6]
        side = "war" if number % 6 < 2 else SUBJECTS[number % 6 ^ 1] if rng.random() < 0.5 else main
        address = rng.beta(3, 12 if years[year] < 2004 else 4.5)
        sources = rng.choice(
            [main, side, "state", "sir"], 50, p=[*np.array([0.6, 0.27, 0.13]) * (1 - address), address]
        )
        words = [each if each == "state" else theme_words(each)[rng.choice(20, p=ranks)] for each in sources]
        rows.append((" ".join(words), years[year]))
    return pd.DataFrame(rows, columns=["text", "year"])


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    corpus = dnrm.read_corpus(speeches([2001, 2002, 2003, 2004]), text="text", time="year", epoch=1)
    store = tmp_path_factory.mktemp("themes") / "run.zarr"
    return dnrm.fit(dnrm.TopicModel(topics=7), corpus, store=store, warmup=60, draws=12, thin=1, chains=2, workers=1)


@pytest.fixture(scope="module")
def id_of(fitted):
    return {words[:-1]: topic for topic, words in fitted.topics(words=1)["top_words"].items()}


@pytest.fixture
def own(fitted, tmp_path):
    return dnrm.open(shutil.copytree(fitted.store, tmp_path / "run.zarr"))


def groups(themes):
    return {frozenset(held) for held in themes.topics()["holds"]}


def test_themes_are_the_planted_families_and_filler_takes_none_of_theirs(fitted, id_of):
    families, sir = {frozenset(id_of[subject] for subject in family) for family in FAMILIES}, {id_of["sir"]}
    assert groups(fitted.themes(4)) == families | {frozenset(sir)}
    assert {held - sir for held in groups(fitted.themes(3))} == families
    levels = [groups(fitted.themes(n)) for n in range(1, 8)]
    assert [len(level) for level in levels] == list(range(1, 8)) and groups(fitted.themes()) == levels[-1]
    assert all(any(held <= whole for whole in few) for few, many in pairwise(levels) for held in many)
    assert groups(fitted.themes(5).themes(2)) == levels[1]


def test_with_embeddings_topics_that_lie_near_each_other_make_a_theme():
    """They share no word and no document."""
    rng, subject = np.random.default_rng(0), np.arange(240) % 6
    texts = [" ".join(rng.choice(theme_words(SUBJECTS[each]), 12)) for each in subject]
    vectors = np.hstack([np.eye(6)[subject], np.eye(3)[subject % 3]]) + rng.normal(0, 0.05, (240, 9))
    corpus = dnrm.Corpus.from_texts(texts, embeddings=vectors)
    run = dnrm.fit(dnrm.TopicModel(topics=6), corpus, warmup=5, draws=4, thin=1, chains=1, workers=1)
    found = run.themes(3).document_topics().argmax("topic").values
    assert len(set(zip(found, subject % 3, strict=True))) == len(set(found)) == 3


def test_a_theme_is_the_sum_of_its_topics_and_nothing_is_stored(fitted):
    before, themes = snapshot(Path(fitted.store)), fitted.themes(4)
    draws, documents = fitted.tree["posterior"]["share"], fitted.document_topics()
    for theme, held in themes.topics()["holds"].items():
        assert theme == held[0] == fitted.topics()["share"][held].idxmax()
        np.testing.assert_allclose(
            themes.tree["posterior"]["share"].sel(topic=theme), draws.sel(topic=held).sum("topic"), 1e-6
        )
        np.testing.assert_allclose(
            themes.document_topics().sel(topic=theme), documents.sel(topic=held).sum("topic"), 1e-5
        )
    assert set(themes.events()["topic"]) == set(themes.topics().index) and "4 themes" in (text := themes.methods())
    assert text.count('" holds ') == 3 and "merged topics" not in text
    assert themes.rename({theme: "Mine"}).topics().loc[theme, "name"] == "Mine"
    assert len(fitted.topics()) == 7 and snapshot(Path(fitted.store)) == before


def test_a_theme_is_stable_where_chains_only_cut_it_differently():
    """Two chains pair four words in different ways. A third topic is the same in both."""
    counts = sparse.csr_array(100.0 * np.array([[1, 1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 2]] * 2))
    counts = sparse.vstack([counts[:3], counts[3:][:, [0, 2, 1, 3, 4]]], "csr")
    members = np.arange(6) % 3
    found = divide(Matching(np.arange(3), np.array(list("abc")), 3, np.arange(6) // 3, members, members), counts)
    assert (found.stability < 0.9).tolist() == [True, True, False]
    for parts, is_stable in ([0, 0, 1], True), ([0, 1, 0], False):
        assert (merged_similarity(found, np.eye(2)[parts], counts)[:, 0].mean() >= 0.9) == is_stable


def test_themes_follow_the_users_edits_and_are_stored_on_request(own, id_of):
    navy, army, bank, coin, farm, corn = (id_of[subject] for subject in SUBJECTS)
    own.merge([bank, corn], name="Odd").rename({navy: "Fleet"}).hide(id_of["sir"])
    themes = own.themes(2)
    table = themes.topics().explode("holds").reset_index().set_index("holds")
    assert set(table.index) == {navy, army, bank, coin, farm} and table.loc[army, "name"].startswith("Fleet + army")
    assert table.loc[bank, "name"].startswith("Odd") and themes.topics()["share"].sum() == pytest.approx(
        own.topics()["share"].sum()
    )
    assert own.themes(2).hide(themes.topics().index[0]).reset_edits().topics().equals(themes.topics())
    stale = own.themes(3)
    assert dnrm.open(themes.save_edits().store).topics()["name"].equals(table.groupby("topic")["name"].first())
    with pytest.raises(dnrm.InputError, match="edited after"):
        stale.save_edits()
    assert len(own.reset_edits().topics()) == 7


def test_themes_can_be_pickled_whatever_has_been_worked_out(fitted, monkeypatch):
    monkeypatch.setattr("dnrm.topics.results.document_shares._CHUNK_VALUES", 1000)  # lazy, as those of a large corpus
    themes = dnrm.open(fitted.store).themes(3)
    table, trends, shares = themes.topics(), themes.regress("time"), themes.document_topics()
    again = pickle.loads(pickle.dumps(themes))
    assert again.topics().equals(table) and again.regress("time").equals(trends)
    assert again.document_topics().equals(shares)


def test_themes_are_compared_with_themes_after_an_update(own):
    updated = dnrm.update(own.store, speeches([2005], 60), warmup=4, draws=4, thin=1, workers=1)
    changes = updated.themes(4).changes()
    assert changes["since_generation"] == 0 and not changes["dead"] and not changes["born"]


def test_bad_requests_for_themes(fitted, mixture, tmp_path):
    for n, message in (0, "at least 1"), (2.5, "whole number"), ("3", "whole number"), (8, "only 7 topics"):
        with pytest.raises(dnrm.InputError, match=message):
            fitted.themes(n)
    with pytest.raises(dnrm.InputError, match="needs a topic model"):
        mixture.report(tmp_path / "report.html", themes=2)
    assert main(["publish", fitted.store, "-o", str(tmp_path / "model.zarr"), "--themes", "4"]) == 0
    published, columns = dnrm.open(tmp_path / "model.zarr"), ["name", "top_words", "filler"]
    assert published.topics()[columns].to_dict() == fitted.themes(4).topics()[columns].to_dict()
    with pytest.raises(dnrm.StoreError, match="publish its themes"):
        published.themes(2)


def test_commands_and_workflows_start_from_themes(own, id_of, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("dnrm.output.options.THEMES", 4)
    monkeypatch.setattr("dnrm.output.options._MANY_TOPICS", 6)
    assert main(["topics", own.store]) == 0
    *blocks, last = capsys.readouterr().out.split("\n\n")[1:]
    listed = {frozenset(int(line.split()[0]) for line in block.splitlines()[1:]) for block in blocks}
    assert listed == groups(own.themes(4)) - {frozenset([id_of["sir"]])} and "(filler) sira" in last
    assert main(["topics", own.store, "--themes", "2", "--format", "json"]) == 0
    assert {frozenset(row["holds"]) for row in json.loads(capsys.readouterr().out)} == groups(own.themes(2))
    for command, n_rows in ("frex", 3), ("correlations", 3), ("forecast", 5):
        assert main([command, own.store, "--themes", "3", "--format", "json"]) == 0
        assert len(json.loads(capsys.readouterr().out)) == n_rows
    speeches([2004], 6).to_csv(tmp_path / "unseen.csv", index=False)
    assert main(["transform", own.store, str(tmp_path / "unseen.csv"), "--themes", "3"]) == 0
    assert capsys.readouterr().out.count("topic_") == 3

    (tmp_path / "speeches.csv").write_text("text,year\n")  # nothing is new
    keys = (
        'input.paths = "speeches.csv"\nedits.themes = 4\noutput = {store = "run.zarr", report = "a.html", themes = 2}'
    )
    (tmp_path / "flow.toml").write_text(keys)
    assert dnrm.run_workflow(tmp_path / "flow.toml")["topics"] == 4
    assert (tmp_path / "a.html").read_text("utf-8").count('"holds":') == 2
    assert main(["edit", own.store, "--reset", "--themes", "3"]) == 0 and len(dnrm.open(own.store).topics()) == 3


def test_the_report_opens_themes_into_topics(browser, own, id_of, tmp_path):
    themes = own.rename({id_of["navy"]: MARKUP}).themes(4).topics()
    theme = next(theme for theme, held in themes["holds"].items() if id_of["navy"] in held)
    with opened(browser, own.report(tmp_path / "report.html", themes=4), width=360) as page:
        expect(page.locator("main h2").first).to_have_text("Themes through time")
        assert saved(page, "Themes").set_index("theme")["share"].to_dict() == pytest.approx(
            themes["share"].to_dict(), 1e-3
        )
        expect(page.locator("#themes li").last).to_contain_text("filler")
        for headline in "#cards", "#river", "#events":
            expect(page.locator(headline)).not_to_contain_text("sira")
        page.click(f"#theme-{theme}")
        expect(page.locator(".opened ul[aria-label] button")).to_have_count(2)
        assert not barriers(page)
        page.locator(".opened button", has_text=MARKUP).last.click()
        expect(page.locator("#detail .kicker")).to_have_text(f"Topic {id_of['navy']}")
        page.click(f"#theme-{theme}")
        expect(page.locator(".opened")).to_have_count(0)
        page.click("#detail .within a")
        expect(page.locator(f"#theme-{theme}")).to_have_attribute("aria-expanded", "true")


def test_filler_is_marked_and_makes_no_headline(fitted, id_of):
    topics, sir = fitted.topics(), id_of["sir"]
    assert topics.index[topics["filler"]].tolist() == [sir]
    before, after = fitted.shares(of="words")["mean"].sel(topic=sir)[-2:]
    assert after > 1.5 * before and sir not in [
        entry["topic"] for kind in ("rising", "events") for entry in fitted.changes()[kind]
    ]
    legend = dnrm.plots.shares(fitted).get_legend()
    dnrm.plots.runs.plt.close()
    assert "sira" not in str([text.get_text() for text in legend.get_texts()]) + fitted._repr_html_()
    assert any("are filler" in finding.text and "sira" in finding.text for finding in fitted.diagnostics().findings)


@pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
def test_a_plot_of_effects_shows_filler_only_if_asked(fitted, id_of):
    table = fitted.regress("time")
    plots = dnrm.plots.effects(table), dnrm.plots.effects(table, [id_of["sir"]])
    dnrm.plots.runs.plt.close("all")
    assert ["sira" in str(ax.get_yticklabels()) for ax in plots] == [False, True]


def test_topics_show_their_own_words(fitted):
    assert fitted.topics(words=2, relevance=1)["top_words"].str.contains("state").sum() >= 5
    assert not fitted.topics(words=2)["top_words"].str.contains("state").any()


@pytest.mark.parametrize(
    ("weights", "length"),
    [
        ([0.1] * 10, 60),
        ([3.0] + [0.1] * 10, 60),  # one subject has three quarters of the words
        ([0.5, 0.5], 60),
        ([2.0, 0.3, 0.3], 60),
        ([0.8] * 20, 2000),  # every document mixes many subjects
        ([0.03] * 10, 8),
    ],
)
@pytest.mark.parametrize("filler", [0.0, 0.1, 0.3])
def test_filler_is_told_from_subjects_by_true_shares(weights, length, filler):
    rng, n_topics = np.random.default_rng(0), len(weights) + bool(filler)
    thin, epochs, ranks = filler * rng.gamma(20, 1 / 20, (600, 1)), np.arange(600) % 5, 1 / np.arange(1, 201)
    subjects = rng.gamma(weights, size=(600, len(weights))) + 1e-300
    subjects[epochs < 2, 1::3] = 0.0  # some are born late
    shares = np.hstack([subjects / subjects.sum(axis=1, keepdims=True) * (1 - thin), *[thin] * bool(filler)])
    tokens = rng.multinomial(length, shares)
    words = rng.multinomial(tokens, ranks / ranks.sum())
    pairs = co_occurrence(lambda: [(slice(None), tokens / length)], np.full(600, length), epochs)
    counts = sparse.csr_array(linalg.block_diag(*words.sum(axis=0)), dtype=float)
    found = find_filler(pairs, counts, lambda: sparse.csr_array(words.reshape(600, -1)))
    assert np.flatnonzero(found).tolist() == list(range(len(weights), n_topics))
