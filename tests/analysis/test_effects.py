"""Effects and correlations: against the textbook's formulas, against planted truth, and on bad input."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special

import dnrm
from dnrm import cli
from dnrm.posterior.estimation import estimate
from dnrm.posterior.outcomes import Outcomes, corrected, correction
from dnrm.posterior.regression import ALONE, CellSums, Regression
from dnrm.posterior.sample import Units
from nrm_kernels.topics.shrinkage import share_shrinkage

pytestmark = pytest.mark.filterwarnings("ignore:Clustered by", "ignore:Adjusted for")

SHORT = {"warmup": 60, "draws": 10, "thin": 1, "seed": 1}


@pytest.fixture(scope="module")
def study():
    """Side b has 30 points more of the topic "x". Half of both topics' words are common, and documents are short."""
    rng, n = np.random.default_rng(0), 2000
    side, author = np.arange(n) % 2, np.arange(n) % 20
    is_x = rng.random((n, 4)) < rng.beta(0.35 + 0.3 * side, 0.65 - 0.3 * side)[:, np.newaxis]
    words = np.char.add(np.where(is_x, "x", "y"), rng.integers(4, size=is_x.shape).astype(str))
    words = np.where(rng.random(is_x.shape) < 0.4, "the", words).tolist()
    metadata = pd.DataFrame({"side": np.array(["a", "b"])[side], "author": author, "dose": 10.0 * side, "one": "c"})
    metadata = metadata.assign(age=rng.normal(size=n), gaps=metadata["side"].mask(np.arange(n) < 7))
    corpus = dnrm.Corpus.from_tokens(words, np.arange(n) // 1000, metadata=metadata.assign(twice=2 * metadata["age"]))
    run = dnrm.fit(dnrm.TopicModel(topics=2, drift=False), corpus, chains=2, **SHORT)
    return run, int(run.topic_word().sel(word="x0").mean("epoch").compute().idxmax())


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("cluster", [[ALONE] * 12, [0, 0, 0, 0, 1, 1, 2, 3, 3, 4, ALONE, ALONE]])
def test_errors_and_degrees_of_freedom_are_those_of_the_dense_formulas(cluster, is_weighted):
    rng, cluster = np.random.default_rng(0), np.array(cluster)
    cells, sizes = np.column_stack([np.ones(12), rng.normal(size=(12, 2))]), rng.integers(1, 4, 12)
    cell, weights = np.repeat(np.arange(12), sizes), rng.lognormal(0, 1.0 * is_weighted, 12)
    root, y = np.sqrt(weights[cell]), rng.normal(size=len(cell))
    x = cells[cell] * root[:, np.newaxis]
    influence, rest = np.linalg.pinv(x)[-1], np.eye(len(x)) - x @ np.linalg.pinv(x)
    group, scores = np.where(cluster[cell] == ALONE, -1 - np.arange(len(x)), cluster[cell]), []
    for own in (group == each for each in np.unique(group)):
        values, axes = np.linalg.eigh(rest[np.ix_(own, own)])
        scores.append(root * (rest[:, own] @ (axes / np.sqrt(values)) @ axes.T @ influence[own]))
    spectrum = np.linalg.eigvalsh(np.array(scores) @ np.array(scores).T)
    bias = spectrum.sum() / ((influence * root) ** 2).sum()
    assert is_weighted or bias == pytest.approx(1)

    fit = Regression(cells, np.array([2]), sizes, weights, cluster)
    sums = CellSums(*(np.bincount(cell, y**power)[:, np.newaxis] for power in (1, 2)))
    assert fit.estimates(sums.plain).item() == pytest.approx(influence * root @ y)
    assert fit.variances(sums).item() == pytest.approx(((scores @ y) ** 2).sum() / bias)
    assert fit.freedom.item() == pytest.approx(spectrum.sum() ** 2 / (spectrum**2).sum(), rel=1e-4)


def estimated(side, shares, chains=()):
    """The difference between two sides in these shares (unit, component)."""
    n, zeros = len(side), np.zeros(shares.shape[1])
    units = Units(np.arange(n), np.ones(n), np.arange(n), 0 * side, None, "row", np.ones(n, bool))
    own, *others = (partial(list, [(slice(0, n), values)]) for values in (shares, *chains))
    design = sparse.csr_array(np.column_stack([np.ones(n), side]))
    return estimate(design, np.array([1]), units, Outcomes(pd.Index(zeros), own, others, zeros), 0.9)


def test_chains_widen_an_interval_where_they_disagree_and_not_where_they_are_noisy():
    rng, side = np.random.default_rng(0), np.arange(400) % 2
    noisy = rng.random((6, 400, 50))
    disagreeing = noisy + np.linspace(-0.1, 0.1, 6)[:, np.newaxis, np.newaxis] * side[:, np.newaxis]
    found = [estimated(side, noisy.mean(axis=0), chains) for chains in ((), noisy, disagreeing)]
    alone, with_noise, with_disagreement = (np.median(each.upper - each.lower) for each in found)
    assert with_noise < 1.1 * alone and with_disagreement > 5 * alone


def test_a_corrected_share_below_zero_adds_nothing_to_a_difference():
    side = np.arange(40) % 2
    shares = np.random.default_rng(0).normal(np.where(side, 0.4, -0.3), 0.01)
    assert estimated(side, shares[:, np.newaxis]).estimate.item() == pytest.approx(shares[side == 1].mean())


def test_the_correction_undoes_the_shrinkage_of_enumerated_shares():
    """All texts of three tokens from two words. A group's true share is 0.32, and the model's prior says 0.3."""
    every, words = np.array(list(np.ndindex(2, 2, 2))), np.array([[0.8, 0.1], [0.2, 0.9]])
    counts = np.column_stack([3 - every.sum(axis=1), every.sum(axis=1)])

    def joint(share):  # (text, topics of its tokens)
        weights = 2 * np.array([share, 1 - share])
        return words[every[:, np.newaxis], every].prod(axis=2) * special.poch(weights, counts).prod(axis=1) / 24

    rng, chances = np.random.default_rng(0), joint(0.3).sum(axis=1)
    means, texts = (
        joint(0.3) @ counts / 3 / chances[:, np.newaxis],
        np.repeat(np.arange(8), (4000 * chances).astype(int)),
    )
    prior, offsets = np.tile([0.3, 0.7], (len(texts), 1)), 3 * np.arange(len(texts) + 1)
    shrinkage = share_shrinkage(rng, words[every[texts].ravel()].astype(np.float32), offsets, 2 * prior, means[texts])
    mended = corrected(means, prior[:8], correction(means[texts], prior, shrinkage))
    assert joint(0.32).sum(axis=1) @ means[:, 0] < 0.314
    assert joint(0.32).sum(axis=1) @ mended[:, 0] == pytest.approx(0.32, abs=0.0003)


def test_a_planted_effect_is_not_weakened_by_short_documents(study):
    run, x = study
    # The documents were drawn independently. By default their 20 authors are the witnesses, which widens the interval.
    row, default = (run.effects("side", interval=0.99, cluster=own).loc[x, "b"] for own in ("id", None))
    assert default["estimate"] == pytest.approx(row["estimate"]) and default["q_value"] < 1e-3
    assert default["lower"] < 0.3 < default["upper"] < 0.42
    plain = run.document_topics().sel(topic=x).values.reshape(-1, 2).mean(axis=0)
    assert plain[1] - plain[0] < row["lower"] < 0.3 < row["upper"] < 0.42
    assert row["p_value"] <= row["q_value"] < 1e-3


def test_the_groups_shares_differ_by_the_effect_and_average_to_the_whole(study):
    run = study[0]
    sides, whole = run.shares(by="side", of="documents")["mean"], run.shares(of="documents")["mean"]
    expected = run.effects("side", by_epoch=True)["estimate"].droplevel("level").unstack("topic")
    np.testing.assert_allclose(sides.diff("side").squeeze("side"), expected, atol=1e-5)
    np.testing.assert_allclose(sides.mean("side"), whole, atol=1e-3)


def test_references_slopes_and_epochs_agree(study):
    run, x = study
    estimate = run.effects("side").loc[(x, "b"), "estimate"]
    assert run.effects("side", reference="b").loc[(x, "a"), "estimate"] == pytest.approx(-estimate)
    assert run.effects("dose").loc[(x, "dose"), "estimate"] == pytest.approx(estimate / 10)
    assert run.effects("factor(dose)", reference="0").loc[(x, 10.0), "estimate"] == pytest.approx(estimate)
    by_epoch = run.effects("side", by_epoch=True, cluster="author")
    assert by_epoch.loc[x, "b"]["estimate"].mean() == pytest.approx(estimate)
    assert len(dnrm.plots.effects(by_epoch, x).get_legend().get_texts()) == 1
    plt.close("all")


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        ("sied", {}, "Did you mean 'side'"),
        ("one", {}, "single value"),
        ("side", {"reference": "c"}, "must be a level"),
        ("age", {"reference": 1}, r"factor\(age\)"),
        ("side", {"controls": ["age", "factor(author)"]}, "'author' is collinear with 'side'"),
        ("side", {"cluster": "side"}, "too few clusters"),
        ("side", {"cluster": "writer"}, "cluster must be one of"),
        ("side", {"interval": 90}, "interval"),
        ("epoch", {"by_epoch": True}, "within no epoch"),
    ],
)
def test_a_question_without_an_answer_is_refused(study, column, options, message):
    with pytest.raises(dnrm.InputError, match=message):
        study[0].effects(column, **options)


def test_what_is_left_out_is_noted(study):
    run = study[0]
    with pytest.warns(dnrm.DataWarning, match="7 documents in which 'gaps' is missing"):
        assert run.effects("gaps").attrs["observations"] == 1993
    with pytest.warns(dnrm.DataWarning, match="'twice' is constant or collinear"):
        repeated = run.effects("side", controls=["age", "twice"])
    pd.testing.assert_frame_equal(repeated, run.effects("side", controls="age"))
    with pytest.warns(dnrm.DataWarning, match="degrees of freedom"):
        run.effects("side", cluster="epoch")


def test_the_paragraphs_of_a_text_are_one_cluster():
    texts = pd.DataFrame({"text": ["navy ship\n\ntax cut", "tax tax\n\nship cut"] * 6, "side": list("aabb") * 3})
    corpus = dnrm.read_corpus(texts, text="text", time=False, paragraphs=True, min_documents=1, metadata="side")
    run = dnrm.fit(dnrm.TopicModel(topics=2), corpus, warmup=0, draws=2, thin=1, chains=1)
    about = run.effects("side", cluster="id").attrs
    assert (about["observations"], about["clusters"]) == (24, 12)


def test_a_clusters_share_of_the_rows_has_effects():
    rng, ward = np.random.default_rng(0), np.arange(400) % 2
    is_high = rng.random(400) < 0.3 + 0.4 * ward
    rows = dnrm.Observations(rng.normal(12.0 * is_high), metadata=pd.DataFrame({"ward": ward == 1}))
    run = dnrm.fit(dnrm.MixtureModel(), rows, **SHORT)
    table = run.effects("ward").droplevel("level")
    high = table[run.cluster_table().filter(like="mean_").iloc[:, 0] > 6]
    assert high["estimate"].sum() == pytest.approx(is_high[ward == 1].mean() - is_high[ward == 0].mean(), abs=0.01)
    assert high["lower"].max() > 0.2


def test_correlations_are_those_of_the_documents(run):
    found = run.correlations()
    np.testing.assert_allclose(found["mean"], np.corrcoef(run.document_topics().values.T), atol=1e-6)
    width = (found["upper"] - found["lower"]).values[np.triu_indices(len(run.topics()), 1)]
    assert ((width > 0.01) & (width < 0.4)).all()


def test_frex_passes_over_a_word_that_all_topics_use(study):
    run, x = study
    assert run.frex(1, weight=0).loc[x, "word"].item() == "the"
    assert run.frex(1, weight=0.7).loc[x, "word"].item().startswith("x")


@pytest.mark.filterwarnings("ignore:Glyph .* missing")
def test_the_commands_write_tables_and_figures(run, tmp_path, capsys):
    for command in ["effects", run.store, "party"], ["correlations", run.store], ["frex", run.store]:
        assert cli.main([*command, "-o", str(tmp_path / "table.tex"), "--plot", str(tmp_path / "figure.svg")]) == 0
    text = (tmp_path / "table.tex").read_text("utf-8")
    assert r"\$x\_\{" in text and r"\textless{}/script" in text and "\x1b" not in text
    (tmp_path / "mine.svg").write_text("<svg/>")
    assert cli.main(["effects", run.store, "party", "--plot", str(tmp_path / "mine.svg")]) == 2
    assert cli.main(["effects", run.store, "party", "--reference", "Urban"]) == 0
    assert "differences from 'Urban'" in capsys.readouterr().out
    plt.close("all")


def test_levels_that_most_epochs_lack_give_estimates_without_intervals():
    rng, numbers = np.random.default_rng(0), np.arange(120)
    rows = pd.DataFrame({"x": rng.normal(numbers % 2 * 8), "year": numbers // 20, "ward": numbers * 7 % 50})
    data = dnrm.read_observations(rows, time="year", epoch=1, metadata=["ward"])
    run = dnrm.fit(dnrm.MixtureModel(), data, warmup=8, draws=4)
    with pytest.warns(dnrm.DataWarning) as notes:
        table = run.effects("factor(ward)", by_epoch=True)
    assert {note.category for note in notes} == {dnrm.DataWarning} and "no interval" in str(table.attrs["cautions"])
    assert table["estimate"].notna().any() and table["lower"].isna().all()
