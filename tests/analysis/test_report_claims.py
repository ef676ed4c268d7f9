"""The report claims only what Python found: of groups, wordings, stability, bands and a mixture's members."""

import io
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import dnrm
from analysis.pages import barriers, download, figures_in, is_phone, press, saved
from dnrm.cli import main
from dnrm.output.components import component_data, river_data
from dnrm.run import posterior_of
from dnrm.topics.results.groups import wording_contrast

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")

FORMULA = "side * center(time)"
SHORT = {"warmup": 40, "draws": 12, "thin": 1, "workers": 1}


@pytest.fixture(scope="module")
def posts():
    """Three sides with two outlets each. One side writes little, and nothing in 2002.

    The right surely has more on tax, and one outlet of the left much more on sport. Each side has its word for a tax.
    Rain stops for a year and comes back, and a flu arrives for good.
    """
    rng, rows = np.random.default_rng(0), []
    for year in range(2000, 2005):
        for outlet in range(6):
            side = ["left", "right", "tiny"][outlet // 2]
            tax, rain = 4 + 3 * (side == "right"), (12 - 10 * (outlet == 0)) * (year != 2002)
            counts = {"tax": tax, "rain": rain, "sport": 20 - tax - rain, "flu": 4 * (year >= 2003)}
            for subject in rng.permutation(np.repeat(list(counts), list(counts.values()))):
                words = (
                    [subject] * 6 + [subject + letter for letter in "abcdef"] + [f"levy{side}"] * 2 * (subject == "tax")
                )
                rows.append((list(rng.choice(words, 25)), year, side, f"outlet {outlet}"))
    frame = pd.DataFrame(rows, columns=["words", "year", "side", "outlet"])
    return frame[(frame["side"] != "tiny") | ((frame.index % 8 == 0) & (frame["year"] != 2002))]


@pytest.fixture(scope="module")
def sided(posts, tmp_path_factory):
    """The topic of sport is just short of stable, and that of tax just stable."""
    metadata = {"side": posts["side"].replace("tiny", "tiny <i>").tolist(), "outlet": posts["outlet"].tolist()}
    corpus = dnrm.Corpus.from_tokens(posts["words"].tolist(), posts["year"].tolist(), epoch=1, metadata=metadata)
    store = tmp_path_factory.mktemp("claims") / "run.zarr"
    run = dnrm.fit(dnrm.TopicModel(topics=4, content="side"), corpus, store=store, chains=2, **SHORT)
    words = run.topics()["top_words"]
    posterior_of(run).components.consensus.stability[:] = np.select(
        [words.str.contains("sport"), words.str.contains("tax")], [0.8996, 0.9004], 0.99
    )
    return run


@pytest.fixture(scope="module")
def id_of(sided):
    return lambda word: sided.topics()["top_words"].str.contains(word).idxmax()


@pytest.fixture(scope="module")
def report(sided):
    return sided.report(Path(sided.store).with_name("report.html"), regress=FORMULA)


def picture_text(page, title):
    return "".join(ElementTree.parse(download(page, f"Save as SVG: {title}")).getroot().itertext())


def test_effects_wordings_and_a_regression(visit, report, sided, id_of):
    with pytest.warns(dnrm.DataWarning) as notes:
        effects = sided.effects("side", means=True).dropna()
    with visit(report, "#group=side") as page:
        groups, shown = page.locator("#groups"), saved(page, "Effects of side").set_index(["topic", "level"])
        order = effects.assign(doubtful=effects["q_value"] >= 0.05, size=-effects["estimate"].abs())
        assert shown.index.tolist() == order.sort_values(["doubtful", "size"]).index.tolist()
        assert shown.index.tolist() not in [order.sort_values(key).index.tolist() for key in ("size", "p_value")]
        assert any("degrees of freedom" in str(note.message) for note in notes)
        for note in notes:
            expect(groups).to_contain_text(str(note.message))
        expect(page.locator("#found-groups")).to_contain_text("degrees of freedom")
        first, row = effects.loc[shown.index[0]], groups.locator("tbody tr").first
        expect(row).to_contain_text(f"{shown.index[0][1]}: {first['mean']:.1%}left: {first['reference_mean']:.1%}")
        ticks = groups.locator("thead text").all()
        at = [float(tick.get_attribute("x")[:-1]) for tick in ticks]
        scale = np.polyfit(at, [float(tick.text_content().replace("−", "-")) for tick in ticks], 1)
        dot = float(row.locator("circle").get_attribute("cx")[:-1])
        assert np.polyval(scale, dot) == pytest.approx(100 * first["estimate"], abs=0.05)

        script = """lines => lines.map((line) => [line.dataset.side, [...line.querySelectorAll(":scope > span")].map(
            ({ children: [word, size] }) => [word.textContent, word.tagName === "B", size.textContent])])"""
        rows = groups.locator("tbody tr").all()
        for (topic, level), row in zip(shown.index, rows, strict=True):
            for side, words in row.locator(".words").evaluate_all(script):
                pair = (level, "left") if side == level else ("left", level)
                contrast = wording_contrast(posterior_of(sided), topic, pair).nlargest(4)
                assert [word for word, *_ in words] == contrast[contrast > 0].index.tolist()
                for word, _, size in words:
                    assert float(size) == pytest.approx(1000 * contrast[word], rel=0.06)
                if topic == id_of("tax") and level == "right":
                    assert words[0][:2] == [f"levy{side}", True]
                if topic == id_of("rain") and level == "right":
                    assert not words[0][1]
        assert groups.locator(".words").count() == 2 * len(rows)

        term = "side[T.right]:center(time)"
        page.select_option("#group", f"Table 1: {FORMULA}, {term}")
        expected, shown = (
            sided.regress(FORMULA).xs(term, level="term"),
            saved(page, "Effects of Table 1").set_index("topic"),
        )
        for name in "estimate", "lower", "upper":
            assert shown[name].to_dict() == pytest.approx(expected[name].to_dict(), rel=1e-3)
        press(groups.get_by_role("link", name="tax"))
        expect(page.locator("#detail .effects + .wordings [data-side=right] b").first).to_have_text("levyright")
        assert is_phone(page) or barriers(page) == []


def test_doubt_is_marked_and_terms_are_explained(visit, report, sided, id_of):
    sport, tax = id_of("sport"), id_of("tax")
    name = sided.topics().loc[sport, "name"]
    with visit(report, f"#topic={sport}&compare={sport}-{tax}") as page:
        shown = [figures_in(card)["Stability"] for card in page.locator("#compared .card").all()]
        assert (
            [value for value, _ in shown] == ["0.89", "0.90"]
            and "nothing" in shown[0][1]
            and "nothing" not in shown[1][1]
        )
        for place in "#main-components", "#compared .legend", "#list":
            assert page.locator(place).text_content().count("unstable") == 1
        expect(page.locator("#cards")).not_to_contain_text("sport")
        assert page.locator("#river [fill='url(#hatch)']").count() == 1
        assert re.search(r"sport[^?]{0,30} \?.*hatched.*unstable", picture_text(page, "Share of the words, by topic"))
        assert f"{name} (unstable)" in picture_text(page, "Topics side by side")
        for title in "Topics side by side", f"Topic {sport} (unstable): {name}":
            assert "90% intervals" in picture_text(page, title)

        tops = "all => all.flatMap((band) => [...band.points].map(({ y }) => y))"
        assert min(page.locator("#compared polygon, #detail .plot polygon").evaluate_all(tops)) >= 8
        assert page.locator(".group", has_text="By side").locator(".plot polyline").count() == 4  # one has a gap

        expect(page.locator("#events")).not_to_contain_text("rain")
        expect(page.locator("#found-take-off li")).to_have_text([re.compile("flu.*Took off in 2003")])
        for place, words in {
            "#found-take-off": "To take off is",
            "#found-fade": "To fade is",
            "#fade": "To fade is",
            "#detail": "Stability is",
            ".trust": "are called chains",
        }.items():
            expect(page.locator(place)).to_contain_text(words)
        assert "posterior" not in page.inner_text("main")
    assert re.search(r"0\.89 +nothing", str(sided.diagnostics())) and "0.89 unstable" in sided._repr_html_()


def test_the_largest_topics_say_if_a_stable_one_is_passed_over(visit, report, id_of, tmp_path):
    text = re.sub(r'"quotable":\[.*?\]', f'"quotable":[{id_of("tax")}]', report.read_text("utf-8"))
    (tmp_path / "report.html").write_text(text, "utf-8")
    with visit(tmp_path / "report.html") as page:
        expect(page.locator("#found-largest")).to_contain_text("Topics whose shares have not settled are left out.")


def test_a_return_to_the_usual_level_is_dated_but_has_no_size():
    gone = {"rain": [4, 5], "flu": range(6), "tax": []}
    rows = [([word] * 9, year) for word, years in gone.items() for year in range(8) if year not in years] * 30
    corpus = dnrm.Corpus.from_tokens(*map(list, zip(*rows, strict=True)), epoch=1)
    run = dnrm.fit(dnrm.TopicModel(topics=3), corpus, chains=1, **SHORT)
    parts = zip(run.topics()["name"].loc[posterior_of(run).ids], component_data(posterior_of(run)), strict=True)
    sizes = {name: burst["take-off"][-1] for name, own in parts for burst in own["bursts"] if "take-off" in burst}
    assert sizes["rain"] == 0 and sizes["flu"] > 0.3


def test_which_regressions_a_report_takes(sided, run, tmp_path, capsys):
    path, ask = tmp_path / "report.html", ["report", sided.store, "-o", str(tmp_path / "report.html")]
    assert main([*ask, "--regress", "0 + side", "--subset", "time > 2001"]) == 0
    assert "coefficients of 0 + side" in path.read_text("utf-8") and "where time > 2001" in path.read_text("utf-8")
    assert main([*ask, "--weights", "side"]) != 0 and "goes with --regress" in capsys.readouterr().err
    for options, cause in [
        ({"regress": "side", "text": False}, "--no-text"),
        ({"regress": run.effects("party")}, "another run"),
        ({"regress": [sided.effects("side", by_epoch=True)]}, "by epoch"),
        ({"regress": sided.topics()}, "needs a table from"),
    ]:
        with pytest.raises(dnrm.InputError, match=cause):
            sided.report(path, **options)


def test_the_overview_of_many_epochs_says_what_it_smooths_and_leaves_out():
    sizes = np.concatenate([[1], np.zeros(59, int), np.full(180, 10)])
    found = river_data(sizes)
    assert (found["epochs"][0], found["epochs"][-1], found["span"]) == (60, 239, 9)
    assert found["omitted"] == pytest.approx(1 / sizes.sum(), rel=1e-3)


@pytest.fixture(scope="module")
def lands(tmp_path_factory):
    """China passes from one large cluster to the other, by way of a cluster of its own with under 1% of the rows."""
    names = ["China", "Hong Kong, China", *(f"Land {number}" for number in range(118))]
    rows = pd.DataFrame({"id": names * 3, "year": np.repeat([2000, 2001, 2002], 120)})
    rows["x"] = np.random.default_rng(0).normal(rows.index % 2 * 20.0)
    rows.loc[[120, 240], "x"] = 90.0, 20.0
    data, folder = dnrm.read_observations(rows, time="year", epoch=1, id="id"), tmp_path_factory.mktemp("lands")
    run = dnrm.fit(dnrm.MixtureModel(), data, store=folder / "run.zarr", chains=1, **SHORT)
    return run, run.report(folder / "report.html")


def test_a_mixtures_members_are_those_of_the_command(visit, lands, capsys):
    run, path = lands
    assert main(["clusters", run.store, "--members", "--format", "csv"]) == 0
    listed = pd.read_csv(io.StringIO(capsys.readouterr().out)).rename(columns={"time": "epoch"})
    assert listed["cluster"].value_counts().min() == 1
    with visit(path) as page:
        expect(page.locator("#list [role=option]")).to_have_count(listed["cluster"].nunique())
        for cluster, own in listed.groupby("cluster"):
            press(page.locator(f"#option-{cluster}"))
            assert saved(page, "Members")[["id", "epoch"]].values.tolist() == own[["id", "epoch"]].values.tolist()
        columns, moves = ["id", "from_cluster", "to_cluster"], saved(page, "Who moved").sort_values("epoch")
        assert moves[columns].values.tolist() == run.moves()[columns].values.tolist() and "China" in moves["id"].values
        page.fill("#search", "china")
        expect(page.locator("#list [role=option] small")).to_have_text([re.compile("rows? of China")] * 3)
        names = page.locator(".sought tbody th")
        expect(names).to_have_text(["China"] * 3 + ["Hong Kong, China"])
        found, china = (table.query("id == 'China'").sort_values("epoch") for table in (saved(page, "Found"), listed))
        assert found["cluster"].tolist() == china["cluster"].tolist()
        assert "90% interval" in picture_text(page, "Density")
