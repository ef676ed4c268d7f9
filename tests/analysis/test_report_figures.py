"""The report's figures are those of the Python calls, and a reader can work with them."""

import shlex
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import dnrm
from analysis.pages import barriers, download, figures_in, line_in, opened, saved
from analysis.planted import MARKUP
from dnrm.cli import main
from dnrm.posterior.changes import headlines
from dnrm.run import posterior_of

TAIL = "and so the voyage ends"


def year(label):
    return str(label)[:4]


def check_component(page, run, noun, number, share, of):
    """The dates, the figures and the chart of the selected topic or cluster."""
    figures, band = figures_in(page.locator("#detail")), run.shares(of=of).sel({noun: number})
    events = run.events().query(f"{noun} == {number}").set_index("event")
    for event in "take-off", "peak", "fade":
        expected = ["None", ""]
        if event in events.index:
            epoch, lower, upper = map(year, events.loc[event, ["epoch", "lower", "upper"]])
            expected = [epoch, f"{lower} only" if lower == upper else f"{lower} to {upper}"]
        assert figures[event.capitalize()] == expected
    years, percents = line_in(page.locator("#detail .share"))
    assert percents == pytest.approx(100 * band["mean"].values, abs=0.1)
    assert f"{years[percents.argmax()]:.0f}" == figures["Peak"][0] or np.ptp(np.sort(percents)[-2:]) < 0.01
    for name, value in (f"Share of all {of}", share), ("At its peak", band["mean"].values.max()):
        assert float(figures[name][0].rstrip("%")) == pytest.approx(100 * value, abs=0.051)
    table = saved(page, f"{noun.capitalize()} {number}")
    for name in "mean", "lower", "upper":
        assert table[name].tolist() == pytest.approx(band[name].values, abs=1e-5)


@pytest.fixture(scope="module")
def report(run, tmp_path_factory):
    return run.report(tmp_path_factory.mktemp("figures") / "report.html")


@pytest.fixture(scope="module")
def news():
    """Long texts on ships and farms, half of them twice with one word changed. A plague breaks out in 2004."""
    rng, rows = np.random.default_rng(0), []
    themes = {name: [f"{name}{letter}" for letter in "abcdefghij"] for name in ("ship", "farm", "plague")}
    for when in range(2000, 2005):
        for number in range(30):
            desk = "coast" if number % 2 else "inland"
            theme = (
                "plague" if when == 2004 and number < 14 else "ship" if rng.random() < 0.2 + number % 2 / 2 else "farm"
            )
            text = " ".join([*rng.choice(themes[theme], 90), *[desk] * 9 * (theme == "ship")])
            rows += [(f"{start}{text} {TAIL}", when, desk) for start in ["", "Again "][: 1 + number % 2]]
    return pd.DataFrame(rows, columns=["text", "year", "desk"])


@pytest.fixture(scope="module")
def updated(news, tmp_path_factory):
    store = tmp_path_factory.mktemp("updated") / "run.zarr"
    # The copies stay in the fit, so that it falls to the report to quote each text once.
    early = news.query("year < 2004")
    corpus = dnrm.read_corpus(early, text="text", time="year", epoch=1, metadata=["desk"], duplicates="keep")
    dnrm.fit(dnrm.TopicModel(topics=3, content="desk"), corpus, store=store, warmup=40, draws=10, thin=1, chains=1)
    run = dnrm.update(store, news.query("year == 2004"), warmup=40, draws=10)
    posterior_of(run).components.consensus.stability[:] = 0.5
    return run, run.report(store.with_name("report.html"), texts=news.sample(frac=1, random_state=0))


def test_a_topic_run_with_groups(visit, report, run, topic_of):
    topic, topics = topic_of("sail"), run.topics()
    with visit(report, f"#topic-{topic}") as page:
        check_component(page, run, "topic", topic, topics.loc[topic, "share"], "words")
        assert figures_in(page.locator("#detail"))["Stability"][0] == f"{topics.loc[topic, 'stability'] - 0.005:.2f}"
        expect(page.locator("#found-largest li").first).to_contain_text(f"Holds {topics['share'].max():.1%} of all")
        expect(page.locator("#found-fade")).to_contain_text("Faded in 2004, after a peak of")
        expect(page.locator("#stability")).to_contain_text(f"{topics['stable'].sum()} of {len(topics)} topics")

        effects = eval(page.inner_text("#groups code"), {"run": run}).droplevel("level")
        shown = saved(page, "Effects of party").set_index("topic")
        for name in "estimate", "lower", "upper", "q_value":
            assert shown[name].tolist() == pytest.approx(effects.loc[shown.index, name].tolist(), rel=1e-3)
        farm = 100 * effects.loc[topic_of("farm"), "estimate"]
        expect(page.locator("#found-groups")).to_contain_text(f"−{-farm:.1f} points")
        by_party = run.shares(by="party", of="words")["mean"].sel(topic=topic)
        assert line_in(page.locator("#detail .group .plot"))[1] == pytest.approx(100 * by_party[-1].values, abs=0.1)
        passages = saved(page, "Passages")
        shares = run.document_topics().sel(topic=topic, document=passages["document"].str.lstrip("'").tolist())
        assert passages["share"].tolist() == pytest.approx(shares.values, abs=1e-3)
        assert passages["document"].str.startswith("'=").all()  # a spreadsheet would run these ids
        page.click("text=See the statistics")
        assert barriers(page) == []


def test_an_updated_run(visit, updated):
    run, path = updated
    found, topic = run.changes(), run.topics()["top_words"].str.contains("ship").idxmax()
    with visit(path, f"#topic={topic}") as page:
        assert page.locator("main > section").first.get_attribute("id") == "news"
        (story,), card = found["emerging"], page.locator("#news .story")
        expect(card).to_contain_text(f"Since {story['since']}, in {story['documents']} documents: {story['share']:.1%}")
        expect(card.locator(".lead")).to_have_text(", ".join(story["top_words"][:6]))
        assert card.locator("blockquote").all_text_contents() == [each["excerpt"] for each in story["examples"]]
        assert "plague" in card.locator("b").first.inner_text()
        entries = [entry for entry in headlines(found) if entry is not story]
        expect(page.locator(".changes tbody th", has_text="unstable")).to_have_count(
            sum(entry["topic"] in run.topics().index for entry in entries)
        )
        shown = saved(page, "Changes")[["topic", "change", "share_before", "share"]]
        assert entries and shown.to_dict("records") == [{name: entry[name] for name in shown} for entry in entries]
        before, after = page.locator(".changes tbody tr").first.locator("td").all_inner_texts()[1:]
        assert before.endswith(year(entries[0]["period_before"][0])) and f"to {entries[0]['interval'][1]:.1%}" in after
        check_component(page, run, "topic", topic, run.topics().loc[topic, "share"], "words")
        expect(page.locator("#stability")).to_contain_text("one mode only")
        assert barriers(page) == []


def test_a_mixture(visit, mixture, tmp_path):
    table = mixture.cluster_table()
    cluster = table["birth"].idxmax()
    with visit(mixture.report(tmp_path / "report.html"), f"#cluster={cluster}") as page:
        check_component(page, mixture, "cluster", cluster, (mixture.clusters() == cluster).mean().item(), "rows")
        members, shown = mixture.members(cluster, None), saved(page, "Members")
        assert shown["id"].tolist() == [f"row {row}" for row in members.index]
        assert shown["probability"].tolist() == pytest.approx(members["probability"].tolist(), abs=1e-4)
        assert page.locator("#density-charts .plot").nth(2).locator(".title").all_text_contents() == [*mixture.columns]
        assert barriers(page) == []


def test_passages_follow_the_period_and_the_search_and_are_whole(browser, updated, news, tmp_path):
    run, path = updated
    topic = run.topics()["top_words"].str.contains("ship").idxmax()
    with opened(browser, path, address=f"#topic={topic}&from=2001&to=2002&q=coast") as page:
        shown = saved(page, "Passages")
        assert set(shown["epoch"]) == {2001, 2002} and shown["text"].str.contains("coast").all()
        assert shown["text"].isin(news["text"]).all() and shown["text"].str.removeprefix("Again ").is_unique
        first = page.locator(".passages figure").first
        expect(first.locator("mark").first).to_have_text("coast")
        expect(first.locator("b").first).to_contain_text("ship")
        first.get_by_text("Read in full").click()
        assert first.locator("blockquote").text_content() == shown["text"][0]
    with pytest.raises(dnrm.InputError, match="None of the run's documents"):
        run.report(tmp_path / "other.html", texts=news.assign(text="other words"))
    with pytest.raises(dnrm.InputError, match="--no-text"):
        run.report(tmp_path / "other.html", texts=news, text=False)


def test_comparing_naming_saving_and_going_back(browser, report, run, topic_of, tmp_path):
    sail, farm, name = topic_of("sail"), topic_of("farm"), f"it's $(x) \"{MARKUP}"
    with opened(browser, report, address=f"#topic={sail}") as page:
        page.press("#compare-it", "Enter")
        page.click(f"#option-{farm}")
        page.press("#compare-it", "Enter")
        expect(page.locator("#compare-it")).to_be_focused()
        assert saved(page, "Topics side by side")["topic"].nunique() == 2
        for key in "End", "Enter":
            page.press("#share-chart", key)
        assert "from=2007" in page.url and page.locator(".periods li").count() == 1
        page.fill("#name", name)
        page.press("#name", "Enter")
        page.reload()
        expect(page.locator("#compared .lead").last).to_have_text(name)
        command = shlex.split(page.inner_text("#shell-command"))
        drawing = ElementTree.parse(download(page, "Save as SVG: Topics side by side"))
        assert name in drawing.getroot().itertext()
        assert download(page, "Save as PNG: Topics side by side").read_bytes().startswith(b"\x89PNG")
        for _ in range(3):
            page.go_back()
        expect(page.locator("#detail .kicker")).to_have_text(f"Topic {sail}")
        page.go_forward()
        expect(page.locator("#detail .kicker")).to_have_text(f"Topic {farm}")
    store = shutil.copytree(run.store, tmp_path / "run.zarr")
    assert main([str(store) if word == "STORE" else word for word in command[1:]]) == 0
    assert dnrm.open(store).topics().loc[farm, "name"] == name


def test_notebooks_show_results_and_keep_text_as_text(run, corpus, mixture):
    tables = {"run": run, "corpus": corpus, "diagnostics": run.diagnostics(), "mixture": mixture}
    shown = {
        name: "".join(ElementTree.fromstring(each._repr_html_().replace("\x1b", "")).itertext())
        for name, each in tables.items()
    }
    assert all(MARKUP in shown[name] for name in ("run", "corpus", "diagnostics"))
    assert f"{run.topics()['share'].max():.1%}" in shown["run"] and "240 documents" in shown["corpus"]
    assert f"{mixture.cluster_table()['share'].max():.1%}" in shown["mixture"]
    assert run.diagnostics().summary in shown["diagnostics"]
