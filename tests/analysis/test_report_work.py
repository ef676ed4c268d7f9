"""Working in the report: searching, following links, naming, comparing and tapping."""

import json
import re
import shlex
import shutil
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import dnrm
from analysis.pages import is_phone, press, saved, serving
from dnrm.cli import main

SUBJECTS = ["senate", "cannon", "museum", "tariff", "farm", "ship", "coal", "school"]
SENTENCES = {
    "senate": ["The New Deal holds.", "A great deal is new.", "It is new. Deal with it.", "Women’s rights grow."],
    "cannon": ["The artillery of the Department.", "A new gun costs a great deal."],
    "museum": ["Art in Łódź, Panamá and the Große Straße.", "Women like art."],
    "tariff": ["The tariff is high, as any tariff is.", "No tariff of 1828."],
}


@pytest.fixture(scope="module")
def papers():
    """Texts too long for a store, each with a sentence at its end. Ships give way to coal in 2002."""
    rng, rows = np.random.default_rng(0), []
    for subject in SUBJECTS:
        words = [*map("".join, rng.choice(list("bcdfghjklmnpqrstvwxz"), (16, 4))), *[subject] * 4]
        for year in {"ship": range(2000, 2002), "coal": range(2002, 2005)}.get(subject, range(2000, 2005)):
            sentences = np.resize(SENTENCES.get(subject, ["So it is."]), 6)
            rows += [(f"{' '.join(rng.choice(words, 110))}. {sentence}", year) for sentence in sentences]
    return pd.DataFrame(rows, columns=["text", "year"])


@pytest.fixture(scope="module")
def fitted(papers, tmp_path_factory):
    corpus = dnrm.read_corpus(papers, text="text", time="year", epoch=1, duplicates="keep")
    store = tmp_path_factory.mktemp("work") / "run.zarr"
    return dnrm.fit(dnrm.TopicModel(topics=8), corpus, store=store, warmup=60, draws=8, thin=1, chains=1, workers=1)


@pytest.fixture(scope="module")
def id_of(fitted):
    return {subject: fitted.topics()["top_words"].str.contains(subject).idxmax() for subject in SUBJECTS}


@pytest.fixture(scope="module")
def report(fitted, papers, tmp_path_factory):
    return fitted.report(tmp_path_factory.mktemp("work") / "report.html", texts=papers, title="The <Papers>")


@pytest.fixture
def own(fitted, tmp_path):
    return dnrm.open(shutil.copytree(fitted.store, tmp_path / "run.zarr"))


def search(page, query):
    """The ids that are listed, and the first one's caption, passages in view and marks in those."""
    page.fill("#search", query)
    return page.evaluate("""() => {
        const texts = (selector) => [...document.querySelectorAll(selector)].map((node) => node.textContent);
        const shown = "#detail:not([hidden]) .passages figure:not([hidden])";
        const ids = [...byId("list").children].map((row) => Number(row.id.slice(7)));
        return [ids, texts(".passages > .caption")[0], texts(`${shown} blockquote`), texts(`${shown} mark`)];
    }""")


def name_it(page, name):
    page.fill("#name", name)
    page.press("#name", "Enter")


def run_command(page, run):
    words = shlex.split(page.inner_text("#shell-command"))[1:]
    assert main([run.store if word == "STORE" else word for word in words]) == 0
    return dnrm.open(run.store)


def test_a_search_finds_what_its_caption_says(visit, report, id_of):
    with visit(report) as page:
        for query, subject, written in [
            ('"new deal"', "senate", "New Deal"),
            ("NEW DEAL", "senate", "New Deal"),
            ("art", "museum", "Art|art"),
            ("artil", "cannon", "artillery"),
            ('"tariff"', "tariff", "tariff"),
            ("“tariff”?", "tariff", "tariff"),
            ("the tariff", "tariff", "The tariff"),
            ("tariff of 1828", "tariff", "tariff of 1828"),
            ("women's", "senate", "Women’s"),
            ("lodz panama", "museum", "Łódź|Panamá"),
            ("GROSSE STRASSE", "museum", "Große Straße"),
        ]:
            ids, _, passages, marks = search(page, query)
            assert ids[0] == id_of[subject], query
            assert passages and all(re.search(written, passage) for passage in passages), query
            assert marks and all(re.fullmatch(written, mark) for mark in marks), query
        assert search(page, "art")[0] == [id_of["museum"]]
        assert {id_of["museum"], id_of["cannon"]} == set(search(page, "art*")[0])
        assert search(page, '"new deal"')[0] == [id_of["senate"]]

        ids, caption, *_ = search(page, "new deal")
        together = saved(page, "Passages")["text"].str.contains("New Deal").tolist()
        assert together == sorted(together, reverse=True) and id_of["cannon"] in ids
        assert f"{sum(together)} have “new deal”. {together.count(False)} more have “new” and “deal” apart." in caption
        page.click(f"#option-{id_of['cannon']}")
        expect(page.locator(".passages > .caption")).to_contain_text("None has “new deal”.")
        assert search(page, "zeppelin tariff")[0] == [id_of["tariff"]]
        expect(page.locator("#found")).to_contain_text("No passage on this page has “zeppelin tariff”.")
        reasons = [text.partition("such as ")[2].split(", ") for text in page.locator("figcaption").all_text_contents()]
        assert all(len(set(words)) == len(words) for words in reasons) and max(map(len, reasons)) == 5


def test_a_link_to_what_the_page_lacks_says_so(visit, own, id_of, tmp_path):
    farm, ship, coal, school = (id_of[subject] for subject in ("farm", "ship", "coal", "school"))
    path = own.hide([farm]).merge([ship, coal], name="Trade").report(tmp_path / "report.html", text=False)
    with visit(path, f"#topic-{farm}") as page:
        notice, detail = page.locator("#notice"), page.locator("#detail")
        expect(notice).to_contain_text(f"Topic {farm} was hidden")
        expect(notice).to_be_in_viewport()
        expect(detail).to_be_hidden()
        for address, words in [
            ("cluster=1", "no cluster “1”"),
            ("theme=1", "no theme “1”"),
            (f"topic={school}&from=1999", "no epoch “1999”"),
            (f"compare={school}-{farm}", f"Topic {farm} was hidden"),
            ("topic=<img src=x>", "no topic “<img src=x>”"),
            (f"topic={coal}", f"Topic {coal} is part of Trade"),
        ]:
            page.evaluate("address => location.hash = address", address)
            expect(notice).to_contain_text(words)
        expect(detail).to_be_hidden()
        press(notice.get_by_role("link"))
        expect(detail.locator("h3")).to_have_text("Trade")
        expect(notice).to_be_hidden()
        for query in "the school", '"Schöol’s"':  # without passages, the topics' words still answer
            assert search(page, query)[0] == [school]


def test_no_name_is_lost_and_the_stores_newer_one_wins(visit, own, id_of, tmp_path):
    farm, ship, path = id_of["farm"], id_of["ship"], tmp_path / "report.html"
    with visit(own.report(path), f"#topic={farm}") as page:
        page.fill("#name", "Far")
        page.select_option("#from", "2001")
        other = page.context.new_page()
        other.goto(page.url.replace(f"topic={farm}", f"topic={ship}"))
        name_it(other, "Navy")
        expect(page.locator(f"#option-{ship}")).to_contain_text("Navy")
        page.press("#name", "End")
        page.keyboard.type("ms\n")
        expect(other.locator(f"#option-{farm}")).to_contain_text("Farms")
        page.reload()
        assert search(page, "navy")[0] == [ship]
        stored = run_command(page, own)
        assert stored.topics().loc[[farm, ship], "name"].tolist() == ["Farms", "Navy"]
        stored.rename({ship: "Fleet"}).report(path)
        other.reload()
        expect(other.locator("#detail h3")).to_have_text("Fleet")
        expect(other.locator("#shell-command")).to_have_count(0)


def test_naming_a_theme_names_no_single_topic(visit, own, tmp_path):
    themes = own.themes(3)
    holds = themes.topics()["holds"]
    theme = holds.map(len).idxmax()
    with visit(themes.report(tmp_path / "report.html"), f"#topic={theme}") as page:
        name_it(page, "All's well")
        own.report(tmp_path / "report.html")
        python, stored = page.inner_text("#python-command"), run_command(page, own)
        for named in stored.topics(), eval(python, {"run": stored.reset_edits()}).topics():
            assert named.loc[theme, "name"] == "All's well" and len(named) == 9 - len(holds[theme])
        page.reload()
        expect(page.locator("#detail h3")).not_to_have_text("All's well")


def test_one_chains_names_get_no_command(visit, run, tmp_path):
    with visit(run.chain(0).report(tmp_path / "report.html", text=False)) as page:
        name_it(page, "Mine")
        expect(page.locator("#detail")).to_contain_text("The run cannot keep them")
        expect(page.locator("#shell-command")).to_have_count(0)


def test_a_mixtures_links_and_taps(visit, mixture, tmp_path):
    with visit(mixture.report(tmp_path / "report.html"), "#cluster=99&across=z") as page:
        expect(page.locator("#notice p")).to_contain_text(["no cluster “99”", "no column “z”"])
        expect(page.locator("#detail")).to_be_hidden()
        press(page.locator("#notice button"))
        for chart in page.locator("#density-charts .plot").all():
            press(chart)
            expect(chart.locator(".tip")).to_be_visible()


def test_compare_keeps_its_six_and_saves_their_ids(visit, report, id_of):
    *six, seventh, _ = id_of.values()
    with visit(report, f"#topic={seventh}&compare={'-'.join(map(str, six))}") as page:
        expect(page.locator("#detail .full")).to_contain_text("Remove one")
        for button in "#compare-it", "#compare-add":
            page.locator(button).dispatch_event("click")
        assert saved(page, "Topics side by side")["topic"].unique().tolist() == six
        press(page.get_by_label(f"Remove Topic {six[0]}"))
        press(page.locator("#compare-it"))
        assert saved(page, "Topics side by side")["topic"].unique().tolist() == [*six[1:], seventh]


def test_a_chart_shows_its_value_and_its_period_does_not_stick(visit, fitted, report, id_of):
    farm = id_of["farm"]
    share = fitted.shares()["mean"].sel(topic=farm).values[0]
    with visit(report, f"#topic={farm}") as page:

        def point_and_pick(chart, shown):
            where, before = {"position": {"x": 70, "y": 150}}, page.url
            (chart.tap if is_phone(page) else chart.hover)(**where)
            expect(page.locator(".tip:visible").filter(has_text=shown)).to_have_count(1)
            assert page.url == before
            press(chart, **where)
            assert page.url != before

        for leave in lambda: page.fill("#search", "tariff"), lambda: press(page.locator(f"#option-{id_of['school']}")):
            page.evaluate(f"go({{ topic: {farm}, q: '' }})")
            point_and_pick(page.locator("#share-chart"), f"2000: {share:.1%}")
            expect(page.locator(".periods li")).to_have_count(1)
            expect(page.locator(".passages > .caption")).to_contain_text("from other epochs")
            leave()
            expect(page.locator(".periods li")).to_have_count(5)
        point_and_pick(page.locator("#river .chart"), re.compile(r"\D2000: \d"))

        expect(page.locator("#take-off li")).to_contain_text(["coal"])
        page.select_option("#until", "2001")
        expect(page.locator("#take-off")).to_contain_text("No topic takes off in this period.")
        page.select_option("#since", "2002")
        assert saved(page, "Each fade")[["topic", "epoch"]].values.tolist() == [[id_of["ship"], 2002]]


def test_a_new_report_keeps_the_title_and_whole_texts(own, report, run, tmp_path):
    def data_of(path):
        return json.loads(re.search('application/json">([^<]*)', path.read_text("utf-8"))[1])

    path, first = tmp_path / "report.html", data_of(report)
    shutil.copy(report, path)
    with pytest.warns(dnrm.DataWarning, match="keeps the whole texts"):
        own.rename({own.topics().index[0]: "Trade"}).report(path, overwrite=True)
    assert data_of(path)["documents"] == first["documents"] and "<title>The &lt;Papers&gt;<" in path.read_text("utf-8")
    for other, options in (own, {"text": False}), (run, {}):
        shutil.copy(report, path)
        assert not re.search("Papers|New Deal", other.report(path, overwrite=True, **options).read_text("utf-8"))


@pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
@pytest.mark.parametrize("keep_text", [True, False])
@pytest.mark.parametrize("earlier", ["report.html", "run.zarr/pattern.html"])
def test_no_text_is_kept_that_was_corrected_or_that_the_run_was_to_forget(papers, keep_text, earlier, tmp_path):
    frame = papers[papers["year"] == 2004][::4].reset_index(names="id")
    frame["text"] += np.where(frame.index == 0, " SECRET", " PUBLIC")
    corpus = dnrm.read_corpus(frame, text="text", time="year", id="id", epoch=1, keep_text=keep_text)
    short, store = {"warmup": 2, "draws": 2, "thin": 1, "workers": 1}, tmp_path / "run.zarr"
    run = dnrm.fit(dnrm.TopicModel(topics=2), corpus, store=store, chains=1, **short)
    assert "SECRET" in run.report(tmp_path / earlier, texts=frame).read_text("utf-8")
    run = dnrm.update(store, frame.replace("SECRET", "redacted", regex=True), **short)
    page = run.report(tmp_path / "report.html").read_text("utf-8")
    assert "SECRET" not in page and ("PUBLIC" in page) == keep_text
    assert "PUBLIC" not in run.report(tmp_path / "report.html", text=False).read_text("utf-8")


@pytest.fixture
def firefox(tmp_path):
    """Playwright cannot drive the Firefox that people have. This one saves files in `tmp_path`."""
    missing = "Saving, copying and naming are not tested in Firefox. That takes firefox, geckodriver and selenium."
    webdriver = pytest.importorskip("selenium.webdriver", reason=missing)
    if not (shutil.which("firefox") and shutil.which("geckodriver")):
        pytest.skip(missing)
    options = webdriver.FirefoxOptions()
    options.add_argument("-headless")
    options.set_preference("browser.download.folderList", 2)
    options.set_preference("browser.download.dir", str(tmp_path))
    with webdriver.Firefox(options, webdriver.FirefoxService(shutil.which("geckodriver"))) as driver:
        yield driver


def test_saving_copying_and_naming_in_firefox(firefox, report, id_of, tmp_path):
    from selenium.webdriver import Keys
    from selenium.webdriver.support.wait import WebDriverWait

    find, until = partial(firefox.find_element, "css selector"), WebDriverWait(firefox, 30, 0.1).until

    def downloaded(label, ending):
        find(f"[aria-label^='Save as {label}']").click()
        until(
            lambda _: [path for path in tmp_path.glob(ending) if path.stat().st_size and not [*tmp_path.glob("*.part")]]
        )
        (path,) = tmp_path.glob(ending)
        content = path.read_bytes()
        path.unlink()
        return content

    with serving(report) as served:
        for url in report.as_uri(), served:
            tabs = {}
            for subject, name in ("ship", "Navy"), ("farm", "Łąki"):
                firefox.switch_to.new_window("tab")
                firefox.get(f"{url}#topic={id_of[subject]}")
                tabs[firefox.current_window_handle] = name
            for tab, name in tabs.items():
                firefox.switch_to.window(tab)
                find("#name").send_keys(name, Keys.ENTER)
            firefox.refresh()
            command = find("#shell-command").text
            assert "=Navy'" in command and "=Łąki'" in command
            assert "Łąki" in downloaded("SVG: Topic ", "*.svg").decode()
            assert downloaded("PNG: Topic ", "*.png").startswith(b"\x89PNG")
            assert '"Łąki"' in downloaded("CSV: Topics", "*.csv").decode()
            find("#shell-command + button").click()
            until(lambda _: find("#status").get_property("textContent") == "Copied")
            find("#search").send_keys(Keys.COMMAND if sys.platform == "darwin" else Keys.CONTROL, "v")
            assert find("#search").get_property("value") == command
            firefox.get(f'{url}#q="new deal"')
            until(lambda _: firefox.find_elements("xpath", "//blockquote/mark[. = 'New Deal']"))
