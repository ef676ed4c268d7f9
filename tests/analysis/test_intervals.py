"""One rule for every band: the seed, the model and the sampling of witnesses, wherever a band is shown."""

import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import dnrm
from dnrm import plots
from dnrm.cli import main
from dnrm.posterior.witnesses import Tally, Voices
from support.populations import fitted, texts, topic_of

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
RULES = [{}, {"cluster": "speaker"}, {"census": True}]


@pytest.fixture(scope="module")
def speeches():
    """Thirty a year, each of three paragraphs on one theme. From 2003 on, one of six speakers takes up a third."""
    year, number = np.divmod(np.arange(180), 30)
    theme = np.where((year >= 3) & (number < 5), "virus", np.where(number < 15, "farm", "rail"))
    frame = texts([(2000 + when, own, 8) for when, own in zip(year, theme, strict=True) for _ in range(3)])
    frame = frame.groupby(np.arange(len(frame)) // 3).agg({"year": "first", "text": "\n\n".join})
    return frame.assign(speaker=[f"speaker {each}" for each in number // 5], topic=np.where(number % 2, "odd", "even"))


@pytest.fixture(scope="module")
def spoken(speeches, tmp_path_factory):
    store = tmp_path_factory.mktemp("intervals") / "run.zarr"
    return fitted(speeches, store, paragraphs=True, metadata=["speaker", "topic"])


def width(band):
    return band["upper"] - band["lower"]


def test_a_band_is_as_wide_as_that_of_a_proportion_among_its_witnesses(spoken):
    rail = topic_of(spoken, "rail")
    texts, speakers, census = (spoken.shares(**rule).sel(topic=rail) for rule in RULES)
    np.testing.assert_allclose(texts["mean"], 0.5, atol=0.01)
    np.testing.assert_allclose(width(texts), np.ptp(stats.beta.interval(0.9, 15.5, 15.5)), rtol=0.06)
    np.testing.assert_allclose(width(speakers), np.ptp(stats.beta.interval(0.9, 3.5, 3.5)), rtol=0.1)
    assert width(census).max() < 0.1 and (texts.attrs["of"], census.attrs["sample"]) == ("words", "census")
    groups = spoken.shares(by="topic").sel(topic=rail, topic_group="odd")
    np.testing.assert_allclose(width(groups), np.ptp(stats.beta.interval(0.9, 8.5, 7.5)), rtol=0.06)
    assert width(spoken.shares(by="topic", census=True).sel(topic=rail)).max() < 0.05


def test_a_weight_gains_only_what_its_draws_leave_out(spoken, run):
    rail = topic_of(spoken, "rail")
    texts, speakers, census = (width(spoken.shares(of="weight", **rule).sel(topic=rail)) for rule in RULES)
    assert (census + 0.05 < texts).all() and (texts + 0.1 < speakers).all()
    plain, census = run.shares(of="weight"), run.shares(of="weight", census=True)  # each document is its own text
    np.testing.assert_allclose(plain["lower"], census["lower"], atol=1e-12)


@pytest.mark.parametrize("of", ["words", "documents", "weight"])
def test_no_band_claims_a_certain_zero(spoken, of):
    virus = topic_of(spoken, "virus")
    for by in None, "speaker":
        assert spoken.shares(of=of, by=by, census=True)["upper"].min() > 0
    early = spoken.shares(of=of).sel(topic=virus, epoch=2000)
    assert early["mean"] < 0.01 and 0.02 < early["upper"] < 0.1


def test_a_mixtures_bands_and_forecasts_follow_the_rule(mixture, run):
    band = mixture.shares()
    assert band.attrs["of"] == "rows" and band["upper"].min() > 0.01 and band["lower"].max() < 0.99
    assert 0.18 < width(band).isel(epoch=-1).max() < 0.26  # half of sixty rows
    assert width(mixture.shares(census=True)).isel(epoch=-1).median() < 0.1
    assert run.forecast()["upper"].min() > 0.01


def test_a_lone_witness_is_judged_by_its_neighbours():
    rng = np.random.default_rng(0)
    tally = Tally(np.arange(4000), np.arange(4000), np.ones(4000), np.full(4000, 1000))
    assert tally.sizes(tally.held(rng.beta(5, 44, 4000))) == pytest.approx(50, rel=0.15)


def test_each_topic_says_whom_it_rests_on(spoken):
    virus, rail, table = topic_of(spoken, "virus"), topic_of(spoken, "rail"), spoken.sources()
    assert table.loc[[virus, rail], "sources"].tolist() == pytest.approx([15, 90], rel=0.05)
    assert table.loc[virus, ["dominated", "column", "level"]].tolist() == [True, "speaker", "speaker 0"]
    assert not table.loc[rail, "dominated"]
    assert spoken.sources(cluster="speaker").loc[rail, "sources"] == pytest.approx(3, rel=0.05)
    pd.testing.assert_frame_equal(spoken.topics()[["sources", "dominated"]], table[["sources", "dominated"]])
    take_off = spoken.events().query("event == 'take-off'")
    assert take_off[["topic", "epoch", "dominated"]].to_numpy().tolist() == [[virus, 2003, True]]
    assert "take-off" not in spoken.events(cluster="speaker")["event"].tolist()


def test_merged_topics_have_the_band_of_their_sum(spoken, tmp_path):
    merged, parts = dnrm.open(shutil.copytree(spoken.store, tmp_path / "run.zarr")), ["farm", "virus"]
    parts = [topic_of(spoken, theme) for theme in parts]
    both, rest = merged.merge(parts).shares().sel(topic=parts[0]), spoken.shares().sel(topic=topic_of(spoken, "rail"))
    np.testing.assert_allclose(both["lower"], 1 - rest["upper"], atol=0.01)
    assert merged.topics().loc[parts[0], "sources"] == pytest.approx(90, rel=0.05)


def test_xarray_alone_sees_the_default_band(spoken):
    summary = xr.open_datatree(spoken.store, engine="zarr")["posterior_summary"]
    for name, expected in spoken.shares().items():
        np.testing.assert_allclose(summary[f"share_{name}"], expected)
    np.testing.assert_allclose(summary["sources"], spoken.topics()["sources"])


@pytest.mark.parametrize(("labels", "dominated"), [(range(2000, 2004), False), ("ABCD", True)])
def test_a_kept_year_is_no_speaker_but_one_who_holds_office_that_long_is(labels, dominated):
    month = np.arange(480) // 10
    voices = Voices(np.arange(480), pd.DataFrame({"kept": np.repeat(list(labels), 120)}), month, np.ones(480))
    assert voices.behind(month < 6).dominated == dominated


@pytest.mark.parametrize("rule", RULES[1:], ids=["cluster", "census"])
def test_every_output_takes_the_rule(spoken, rule, tmp_path, capsys):
    upper, events = spoken.shares(**rule)["upper"].values, spoken.events(**rule)
    flags = ["--census"] if "census" in rule else ["--cluster", "speaker"]
    assert main(["shares", spoken.store, "--format", "csv", *flags]) == 0
    np.testing.assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["upper"], upper.ravel())
    assert main(["events", spoken.store, "--format", "json", *flags]) == 0
    assert [row["event"] for row in json.loads(capsys.readouterr().out)] == events["event"].tolist()
    assert main(["export", spoken.store, "-o", str(tmp_path), *flags]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "shares.csv")["upper"], upper.ravel())
    np.testing.assert_allclose(pd.read_csv(tmp_path / "events.csv")["sources"], events["sources"])
    page = spoken.report(tmp_path / "report.html", **rule).read_text()
    np.testing.assert_allclose(json.loads(re.search(r'"upper":(\[.*?\])', page)[1]), upper[:, 0], atol=1e-4)
    ax = plots.shares(spoken, spoken.topics().index[0], **rule)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(upper[:, 0].max())
    plots.runs.plt.close(ax.figure)


@pytest.mark.parametrize("rule", RULES, ids=["default", "cluster", "census"])
def test_the_groups_in_a_report_take_its_rule(spoken, rule, tmp_path):
    page = spoken.report(tmp_path / "report.html", **rule).read_text()
    halves, speakers = json.JSONDecoder().raw_decode(page.partition('"groups":')[2])[0]
    upper = spoken.shares(by="topic", **rule)["upper"].values
    np.testing.assert_allclose(next(iter(halves["paths"].values()))[0]["upper"], upper[0, :, 0], atol=1e-4)
    assert halves["cluster"] == rule.get("cluster", "id")
    if "cluster" in rule:
        assert not speakers["effects"] and "too few clusters" in speakers["cautions"][0]


def test_a_workflow_keeps_its_cluster_and_its_outputs_take_it(speeches, tmp_path):
    speeches.to_csv(tmp_path / "speeches.csv", index=False)
    text = """
        input = {paths = "speeches.csv", text = "text", time = "year", epoch = 1}
        fit = {warmup = 40, draws = 4, chains = 2}
        output = {store = "run.zarr", tables = "tables", cluster = "speaker"}
        publish = {path = "model.zarr", cluster = "speaker"}
    """
    (flow := tmp_path / "flow.toml").write_text(text.replace('tables", ', 'tables", census = true, '))
    with pytest.raises(dnrm.InputError, match="either cluster= or census"):
        dnrm.run_workflow(flow)
    flow.write_text(text.replace("publish =", "# "))
    dnrm.run_workflow(flow)
    expected = dnrm.open(tmp_path / "run.zarr").shares(cluster="speaker")["upper"].values.ravel()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "tables/shares.csv")["upper"], expected)
    flow.write_text(text)
    with pytest.raises(dnrm.InputError, match="nothing to publish"):  # no word has five speakers
        dnrm.run_workflow(flow)


def test_bad_rules_are_named(spoken):
    for rule, message in [
        ({"cluster": "speakers"}, "Did you mean 'speaker'"),
        ({"cluster": "speaker", "census": True}, "either cluster= or census"),
        ({"census": "yes"}, "census must be True or False"),
    ]:
        for result in spoken.shares, spoken.events:
            with pytest.raises(dnrm.InputError, match=message):
                result(**rule)
