"""What `effects` chooses by itself, and `regress` with its formulas, weights, subsets and joined columns."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm import cli
from dnrm.posterior import effects

pytestmark = pytest.mark.filterwarnings("ignore:Clustered by", "ignore:Adjusted for", "ignore:.*degrees of freedom")

THEMES = ["wheat barley harvest farm", "train rail ticket station", "nurse ward clinic fever"]
PLAN = {"warmup": 20, "draws": 5, "thin": 1, "chains": 2, "workers": 1}
READING = {"text": "text", "time": "year", "epoch": 1, "id": "speech", "paragraphs": True}


def paragraphs(rng, themes):
    return "\n\n".join(" ".join(rng.choice(THEMES[theme].split(), 8)) for theme in themes)


@pytest.fixture(scope="module")
def speeches():
    """Four speakers a year, each with a favourite theme. Nurses come in 2002. Parties differ only in their years."""
    rng, speaker = np.random.default_rng(0), np.arange(48) // 3
    year, party = 2000 + speaker // 4, np.array(list("aaab" + "aabb" + "abbb" + "cccc"))[speaker]
    chances = [[0.8, 0.2, 0], [0.2, 0.8, 0], [0.3, 0.1, 0.6], [0.1, 0.3, 0.6]]
    themes = [rng.choice(3, 10, p=chances[2 * (at >= 2002) + own % 2]) for at, own in zip(year, speaker, strict=True)]
    columns = {"year": year, "party": party, "speaker": speaker, "text": [paragraphs(rng, own) for own in themes]}
    table = pd.DataFrame(columns, pd.Index(101 + np.arange(48), name="speech"))
    return table.assign(hall=np.arange(48) % 4, age=rng.integers(20, 70, 48), weight=rng.lognormal(size=48))


@pytest.fixture(scope="module")
def parliament(speeches, tmp_path_factory):
    corpus = dnrm.read_corpus(speeches, **READING, metadata=["party", "speaker", "hall"])
    store = tmp_path_factory.mktemp("regress") / "run.zarr"
    run = dnrm.fit(dnrm.TopicModel(topics=3, drift=False), corpus, store=store, **PLAN)
    return run, run.topics()["top_words"].str[:20].str.contains("nurse|ward|clinic").idxmax()


def test_the_bare_call_clusters_by_speaker_adjusts_for_time_and_says_so(parliament):
    run, nurses = parliament
    with pytest.warns(dnrm.DataWarning) as notes:
        table = run.effects("party", means=True)
        named = run.effects("party", means=True, cluster="speaker", controls="epoch")
    pd.testing.assert_frame_equal(table, named)
    for words in "Clustered by 'speaker'", "Adjusted for the epoch", "no estimate for 'c': it has no epoch in common":
        assert any(words in str(note.message) for note in notes)
    assert table.attrs["method"] == "480 documents, adjusted for epoch, clustered by speaker (16 clusters)"
    assert table.xs("c", level="level").isna().all(axis=None) and table["q_value"].min() > 0.2
    assert run.effects("party", controls=[], cluster="id").loc[(nurses, "b"), "estimate"] > 0.1
    assert abs(table.loc[(nurses, "b"), "estimate"]) < 0.06


def test_paragraphs_of_one_speech_are_not_independent_witnesses():
    """Twelve speeches, each on one theme, with labels that say next to nothing about it."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"text": [paragraphs(rng, [at % 3] * 40) for at in range(12)], "party": list("AAABBBABBAAB")})
    corpus = dnrm.read_corpus(table, text="text", time=False, paragraphs=True, metadata="party")
    found = dnrm.fit(dnrm.TopicModel(topics=3), corpus, **PLAN).effects("party")
    assert found["q_value"].min() > 0.05 and (found.attrs["clusters"], found.attrs["controls"]) == (12, [])


def test_the_cluster_is_the_coarsest_column_within_the_label(parliament, speeches):
    def chosen(**columns):
        data = speeches.assign(side=speeches["speaker"] % 2, **columns)
        return parliament[0].effects("factor(side)", data=data).attrs["cluster"]

    bench = speeches["speaker"] % 8
    assert chosen(bench=bench) == chosen(bench=bench.mask(speeches.index == 101)) == "bench"
    assert chosen(alias=bench % 2, score=bench + 0.5) == "speaker"
    assert chosen(speaker=np.arange(48) % 7) == "id"


def test_too_many_epochs_are_adjusted_for_in_periods(parliament, monkeypatch):
    monkeypatch.setattr(effects, "_MOST_PERIODS", 2)
    with pytest.warns(dnrm.DataWarning, match="epoch, 2 at a time"):
        assert parliament[0].effects("party").attrs["missing"].keys() <= {"c"}


def test_a_level_with_one_speaker_has_no_estimate(parliament, speeches):
    data = speeches.assign(party=np.where(speeches["speaker"] == 0, "z", np.where(speeches["speaker"] % 2, "x", "y")))
    with pytest.warns(dnrm.DataWarning, match="'z': it hinges on a single cluster of 'speaker'"):
        table = parliament[0].effects("party", data=data)
    assert table["estimate"].isna().tolist() == [False, True] * 3


def test_a_topic_that_neither_group_has_differs_by_zero_but_not_certainly(parliament):
    run, nurses = parliament
    row = run.effects("party", subset="epoch < 2002").loc[nurses, "b"]
    assert row["lower"] < row["estimate"] == 0 < row["upper"] and row["upper"] > 0.005 and row["p_value"] == 1


def test_means_their_difference_a_formula_and_the_plot_agree(parliament, speeches):
    run, options = parliament[0], {"data": speeches, "weights": "weight", "subset": "party != 'c'"}
    table = run.effects("party", controls=[], means=True, **options)
    means = run.regress("0 + party", **options)["estimate"].unstack()
    np.testing.assert_allclose(table[["reference_mean", "mean"]], means, atol=1e-9)
    np.testing.assert_allclose(table["mean"] - table["reference_mean"], table["estimate"], atol=1e-12)
    np.testing.assert_allclose(run.regress("party", **options).xs("party[T.b]", level="term"), table.iloc[:, :5])
    ax = dnrm.plots.effects(table)
    assert sorted(ax.lines[0].get_xdata()) == sorted(table["estimate"])
    texts = " ".join(" ".join(text.get_text().split()) for text in ax.texts)
    assert "{:.1%} vs {:.1%}".format(*table.iloc[0, 5:]) in texts and table.attrs["method"] in texts
    plt.close("all")


def test_coefficients_are_those_of_weighted_least_squares(parliament, speeches):
    run, data = parliament[0], speeches.assign(treatment=np.arange(48) % 2).sample(frac=1, random_state=0)
    table = run.regress("treatment * age + C(party)", data=data, weights="weight", cluster="speaker", subset="age > 24")
    shares = run.document_topics().to_pandas()
    own = data.loc[shares.index.str.partition("#").get_level_values(0).astype(int)]
    x = own.eval("[age ** 0, treatment, age, party == 'b', party == 'c', treatment * age]", engine="python")
    root = np.sqrt(own["weight"] * (own["age"] > 24)).to_numpy()[:, np.newaxis]
    expected = np.linalg.lstsq(np.array(x, float).T * root, (shares.to_numpy() > 0.5) * root)[0]
    terms = ["Intercept", "treatment", "age", "C(party)[T.b]", "C(party)[T.c]", "treatment:age"]
    assert table.index.names == ["topic", "term"] and table.index.unique("term").tolist() == terms
    np.testing.assert_allclose(table["estimate"], expected.T.ravel(), rtol=0.05, atol=0.02 * np.abs(expected).min())
    text = run.methods(effects=table)
    assert all(words in text for words in ("treatment * age + C(party)", "age > 24", "weights in weight", "speaker"))


def test_terms_that_repeat_each_other_are_missing_with_the_reason(parliament, speeches):
    with pytest.warns(dnrm.DataWarning, match="'age', 'months': each cannot be told apart"):
        table = parliament[0].regress("age + months + hall", data=speeches.assign(months=12 * speeches["age"]))
    assert table["estimate"].isna().tolist() == [False, True, True, False] * 3


def test_names_and_levels_from_the_data_stay_text(parliament, speeches, tmp_path):
    run, name, levels = parliament[0], 'it\'s a "col`umn" + 1/0', ["__a", "__b", "{x}'] + 1/0", "=1+1"]
    odd = pd.DataFrame({name: levels * 12, "home town": levels * 12, "a.b": speeches["age"]}, speeches.index)
    table = run.effects(name, data=odd, reference="__a")
    assert set(table.index.unique("level")) == set(levels[1:])
    found = run.regress("C(`home town`) + a.b", data=odd, subset="`home town` != '=1+1'")
    assert found.index.unique("term").tolist()[1:] == [f"C(`home town`)[T.{own}]" for own in levels[1:3]] + ["a.b"]
    assert "'=1+1" in pd.read_csv(dnrm.export_table(table, tmp_path / "odd.csv"))["level"].tolist()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("center(aeg)", {}, "Did you mean 'age'"),
        ("share ~ age", {}, "give only the terms"),
        ("age +* (", {}, "Cannot read the formula"),
        ("s(age)", {}, r"bs\(x"),
        ("log(hall)", {}, "infinite"),
        ("party", {"subset": "party == 'a'"}, "single value"),
        ("age", {"subset": "aeg > 17"}, "Did you mean 'age'"),
        ("age", {"subset": "age = 17"}, "subset must be"),
        ("age", {"subset": "age > 99"}, "No document meets"),
        ("age", {"weights": "party"}, "Weights must be numbers"),
        ("age", {"weights": "weight", "data": lambda own: own.assign(weight=own["age"] - 40)}, "at least 0"),
        ("age", {"weights": "weight", "data": lambda own: own.assign(weight=own["age"].shift())}, "nan for 10 doc"),
        ("age", {"weights": "weight", "data": lambda own: own.assign(weight=0)}, "are 0"),
        ("age", {"data": lambda own: own.assign(age=np.nan)}, "only documents in which 'age' is missing"),
        ("age", {"data": lambda own: own.set_axis(own.index - 1)}, r"lacks 1 id \('148'\), and has 1"),
        ("age", {"data": lambda own: own.iloc[[0, 0, 1]]}, "repeats '101'"),
        ("age", {"data": lambda own: [1, 2]}, "data must be a data frame"),
    ],
)
def test_a_question_without_an_answer_is_refused(parliament, speeches, formula, options, message):
    with pytest.raises(dnrm.InputError, match=message):
        parliament[0].regress(formula, **options | {"data": options.get("data", pd.DataFrame.copy)(speeches)})


def test_a_word_among_numbers_is_pointed_out(parliament, speeches):
    ages = (speeches["age"] % 12).astype(str).mask(speeches.index < 110, "unknown")
    with pytest.warns(dnrm.DataWarning) as notes:
        parliament[0].regress("age", data=ages)
    assert "'age' is taken as labels, since it holds 'unknown'" in str(notes[0].message)


def test_documents_without_a_row_are_left_out_and_a_paragraph_may_have_its_own(parliament, speeches):
    run = parliament[0]
    with pytest.warns(dnrm.DataWarning, match="80 documents for which data has no row"):
        assert run.regress("age", data=speeches[8:]).attrs["observations"] == 400
    shares = run.document_topics().to_pandas()
    coded = run.effects("coded", data=(shares.iloc[:, 0] > 0.5).rename("coded"))
    assert coded["estimate"].iloc[0] > 0.95 and coded["upper"].max() <= 1


def test_the_command_and_a_workflow_give_the_same_table(parliament, speeches, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    speeches.drop(columns="age").to_csv("speeches.csv")
    speeches[["age"]].div(2).to_csv("people.csv", sep=";", decimal=",")
    (tmp_path / "flow.toml").write_text("""
        input = {paths = "speeches.csv", text = "text", time = "year", epoch = 1, id = "speech", paragraphs = true}
        model = {topics = 3}
        fit = {warmup = 2, draws = 2, chains = 1}
        output = {store = "run.zarr"}
        [effects.age]
        formula = "party * center(age)"
        data = "people.csv"
        weights = "weight"
        subset = "hall > 0"
        table = "age.csv"
    """)
    assert dnrm.run_workflow("flow.toml") and not dnrm.run_workflow("flow.toml")
    flags = ["party * center(age)", "--data", "people.csv", "--weights", "weight", "--subset", "hall > 0"]
    assert cli.main(["regress", "run.zarr", *flags, "-o", "same.csv", "--plot", "age.png"]) == 0
    table, options = pd.read_csv("age.csv"), {"weights": "weight", "subset": "hall > 0"}
    pd.testing.assert_frame_equal(table, pd.read_csv("same.csv"))
    expected = dnrm.open("run.zarr").regress(flags[0], data=speeches[["age"]] / 2, **options)
    np.testing.assert_allclose(table[list(expected)], expected)
    assert table["method"].str.endswith("where hall > 0, weighted by weight, clustered by id (36 clusters)").all()
    speeches[["age"]].to_csv("people.csv")
    assert dnrm.run_workflow("flow.toml")
    assert cli.main(["regress", "run.zarr", *flags, "-o", "people.csv", "--overwrite"]) == 2
    for name in "party.csv", "party.tex":
        assert cli.main(["effects", parliament[0].store, "party", "-o", name]) == 0
        assert "no epoch in common" in (tmp_path / name).read_text("utf-8")
    assert cli.main(["effects", parliament[0].store, "party"]) == 0
    assert "adjusted for epoch, clustered by speaker" in capsys.readouterr().out
    plt.close("all")
