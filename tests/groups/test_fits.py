"""Fits with groups and keywords find what was planted, and every result follows them."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm import cli
from dnrm.run import posterior_of
from dnrm.store.draws import Draws
from dnrm.theory import NGG, Chain, Network, Source
from support.groups import DESKS, EVERYTHING, NETWORK, as_corpus, found, table

PLAN = {"warmup": 100, "draws": 8, "thin": 2, "chains": 1, "workers": 1}
TINY = {"warmup": 0, "draws": 2, "thin": 1, "chains": 1, "workers": 1}


@pytest.fixture(scope="module")
def run():
    return dnrm.fit(EVERYTHING, as_corpus(table()), holdout=0.1, **PLAN | {"chains": 2})


def unseen(words=(), **columns):
    given = {"year": 2001, "side": "left", "desk": "home", "age": 50} | columns
    return as_corpus(pd.DataFrame({"words": [list(words)] * max(map(np.size, given.values()))} | given))


def test_private_topics_are_found_at_their_nodes_alone(run):
    summary = run.network().sel(topic=found(run))
    np.testing.assert_allclose(summary["holds"], np.vstack([np.ones((3, 3)), np.eye(3)]), atol=0.3)
    assert summary["origin"].idxmax("source").values.tolist()[:3] == ["shared"] * 3
    assert (summary["origin"].sel(source=["shared", *DESKS])[3:, 1:] * (1 - np.eye(3)) == 0).all()
    assert (np.diag(summary["share"][3:]) > 0.15).all() and summary["leads_to"].values.tolist() == DESKS
    assert summary[["rate", "rate_lower", "rate_upper"]].to_dataarray().isnull().all()  # after so few draws


def test_learned_rates_are_given_once_they_have_settled():
    model = dnrm.TopicModel(topics=6, network=NETWORK, node="desk", learn_rates=True)
    run = dnrm.fit(model, as_corpus(table()), **PLAN | {"draws": 300, "thin": 4})
    given = run.network().dropna("subsampling")
    assert given.sizes["subsampling"] and (given["rate_lower"] < given["rate_upper"]).all()
    means = run.tree["posterior"]["rate"].mean(("chain", "draw"))
    np.testing.assert_allclose(given["rate"], means.sel(subsampling=given["subsampling"]))


def test_words_by_level_read_the_draws_once_for_all_levels(monkeypatch):
    frame = table().assign(author=[f"author {row % 40}" for row in range(len(table()))])
    run = dnrm.fit(dnrm.TopicModel(topics=3, content="author"), as_corpus(frame), **TINY | {"chains": 2})
    run.top_words()
    reads, read = Counter(), Draws.read
    monkeypatch.setattr(Draws, "read", lambda draws, *args: reads.update([args[:3]]) or read(draws, *args))
    assert run.top_words(5, by="author").sizes["author"] == 40 and 0 < max(reads.values()) <= 2


def test_a_keyword_topic_has_the_first_id_and_its_name(run):
    assert found(run)[1] == 0 and run.topics()["name"][0] == "second"


def test_each_side_has_its_own_wording(run):
    words = run.top_words(1, by="side")
    assert words["word"].dims == ("side", "epoch", "topic", "rank")
    assert words["word"].sel(topic=0, rank=1).values.tolist() == [["1_left"] * 3, ["1_right"] * 3]
    np.testing.assert_allclose(words["probability"].sel(topic=0), 0.3, atol=0.06)
    np.testing.assert_allclose(run.topic_word().sel(topic=0, word=["1_left", "1_right"]), 0.15, atol=0.07)


@pytest.mark.parametrize("year", [2001, 2005])
def test_an_unseen_document_gets_the_shares_of_its_groups(run, year):
    def shares(**columns):
        return run.transform(unseen(["1_3"], year=year, **columns)).sel(topic=found(run)).values

    left, right = shares(side=["left", "right"])
    young, old = shares(age=[25, 75])
    assert left[0] > 2 * right[0] and old[2] > 3 * young[2]
    assert (shares(desk=DESKS)[:, 3:].argmax(axis=1) == np.arange(3)).all()


def test_the_wrong_labels_predict_worse(run):
    frame = table(60, seed=1)
    swapped = frame.assign(side=frame["side"].map({"left": "right", "right": "left"}))
    with pytest.warns(dnrm.DataWarning, match="lack the metadata 'side', 'age', 'desk'"):
        unlabelled = run.score(dnrm.Corpus.from_tokens(frame["words"], frame["year"]))
    assert 1.03 * float(run.score(as_corpus(frame))) < float(unlabelled) < float(run.score(as_corpus(swapped)))
    assert run.holdout_score().perplexity < 0.6 * run.holdout_score().unigram_perplexity


def test_unseen_documents_may_have_new_levels_but_need_a_node(run):
    with pytest.warns(dnrm.DataWarning, match="1 new level: 'centre'. Its documents get"):
        np.testing.assert_allclose(run.transform(unseen(["1_left"], side="centre")).sum(), 1, rtol=1e-5)
    with pytest.raises(dnrm.InputError, match="puts 1 document at no node of the network: it has 'cars'"):
        run.transform(unseen(["1_3"], desk="cars"))


def test_documents_lack_only_the_tokens_of_passing_topics(run):
    """A draw gives a document of n tokens the shares (tokens in the topic + α × prior share) / (n + α).

    So its listed shares lack its tokens in passing topics, and the prior's part in those. The first cannot be negative,
    and over all documents it is what the draws count outside the listed topics. That sum bounds each document's gap.
    """
    posterior, drawn, tokens = posterior_of(run), run.tree["posterior"], run.tree["constant_data"]["epoch_tokens"]
    (n,), alpha = set(posterior.corpus.lengths), drawn["document_concentration"]
    unlisted_prior = float((alpha / (n + alpha)).mean()) * (1 - posterior.prior_shares(slice(None)).sum(axis=1))
    gaps = 1 - run.document_topics().sum("topic").values - unlisted_prior
    passing = ((1 - drawn["share_of_words"].sum("topic")) * tokens).sum("epoch")
    rounding = 1e-6  # of a document's shares, which are summed in single precision
    assert gaps.min() > -rounding
    assert gaps.sum() == pytest.approx(float((passing / (n + alpha)).mean()), abs=len(gaps) * rounding)
    assert passing.mean() < 0.02 * tokens.sum()


def test_the_other_results_follow(run, tmp_path):
    assert run.tree["posterior"]["prevalence_concentration"]["column"].values.tolist() == ["side", "age"]
    ahead, last = run.forecast(1)["mean"][0], run.shares()["mean"].mean("epoch")
    np.testing.assert_allclose(ahead, last, atol=0.1)
    assert "content_concentration" in str(run.diagnostics().parameters.index)
    assert all(
        text in run.methods() for text in ("log-linear in age", "2 levels of side", "3 nodes", "second (1_0, 1_1)")
    )
    run.export(tmp_path)
    assert {"nodes", "sources", "wordings"} <= {path.stem for path in tmp_path.iterdir()}
    run.report(tmp_path / "report.html")
    assert "second" in (tmp_path / "report.html").read_text("utf-8")


def test_an_update_takes_new_levels_and_keeps_the_rest(tmp_path):
    first = dnrm.fit(
        EVERYTHING, as_corpus(table(200)), store=tmp_path / "run.zarr", **PLAN | {"warmup": 60, "draws": 3}
    )
    before, new = found(first), table(120, years=(2003,), seed=2)
    with pytest.raises(dnrm.InputError, match="no node"):
        dnrm.update(first, as_corpus(new.assign(desk="cars")))
    with pytest.raises(dnrm.InputError, match="prevalence, which must be among the metadata, must be one of"):
        dnrm.update(first, as_corpus(new.drop(columns="age")))
    with pytest.warns(dnrm.DataWarning, match="1 new level: 'far left'"):
        run = dnrm.update(first, as_corpus(new.replace({"side": {"left": "far left"}})), warmup=30, draws=5, workers=1)
    assert run.generation == 1 and found(run) == before
    best = run.top_words(1, by="side")["word"].sel(topic=0, epoch=2003, rank=1)
    assert best.sel(side=["far left", "right"]).values.tolist() == ["1_left", "1_right"]


def test_sources_that_share_nothing_end_up_with_no_common_topic():
    network = Network([Source(NGG(0.1, concentration=2), name=desk) for desk in DESKS])
    run = dnrm.fit(
        dnrm.TopicModel(network=network, node="desk", topics=12), as_corpus(table(150)), **PLAN | {"draws": 2}
    )
    summary = run.network()
    assert (summary["share"].where(summary["holds"] == 0, 0.0) == 0).all()


def test_a_keyword_topic_sheds_what_its_keywords_are_not_part_of():
    model = dnrm.TopicModel(keywords={"fifth": ["4_0", "4_1"]}, initial_topics=1)
    run = dnrm.fit(model, as_corpus(table()), **PLAN | {"draws": 2})
    assert len(set(found(run))) == 6 and found(run)[4] == 0


def test_a_keyword_topic_lasts_though_the_corpus_has_no_use_for_it():
    frame = table(60).copy()
    frame.at[7, "words"] = [*frame.at[7, "words"], "Rare"]
    model = dnrm.TopicModel(keywords={"rare": ["rare"], "also": ["0_0"], "again": ["0_0"]})
    run = dnrm.fit(model, as_corpus(frame), **PLAN | {"warmup": 40, "chains": 2, "draws": 4})
    ids = posterior_of(run).draws.read("topic", "id")
    assert np.bincount(ids)[:3].tolist() == [8, 8, 8]


@pytest.mark.parametrize(
    "options",
    [
        {"prevalence": "age", "epoch_layer": False, "document_prior": "ngg", "mass": 20.0},
        {"prevalence": ["side", "factor(age)"], "document_prior": "pitman-yor", "prevalence_concentration": 3.0},
        {"prevalence": ["side"], "epoch_concentration": 20.0, "concentration": 2.0, "discount": 0.0, "survival": 1.0},
        {"content": "age", "drift": False, "content_concentration": 2.0},
        {"network": Chain(NGG(0.5, 2), epochs=3, survival=0.7), "node": "position"},
    ],
    ids=lambda options: ",".join(options),
)
@pytest.mark.filterwarnings("ignore:The column 'age'")
def test_groups_go_with_the_other_options(options):
    frame = table(40).assign(position=np.arange(40) % 3, year=[2000, 2003] * 20)
    frame.at[0, "words"] = []
    corpus = as_corpus(frame)
    run = dnrm.fit(dnrm.TopicModel(**options), corpus, **TINY | {"warmup": 12})
    assert np.isfinite(run.document_topics()).all() and np.isfinite(run.score(corpus).perplexity)
    assert (run.shares()["mean"].sum("topic") <= 1 + 1e-6).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"content": ["side", "desk"]}, "one metadata column"),
        ({"network": NETWORK}, "network and node together"),
        ({"network": NETWORK, "node": "desk", "discount": 0.2}, "sources have their own"),
        ({"network": Network.shared_and_private(DESKS), "node": "desk", "learn_rates": True}, "between 0 and 1"),
        ({"network": "no such.json", "node": "desk"}, "Cannot read the network"),
        ({"network": Network([Source(NGG(0.1, 1)).subsample(0)]), "node": "desk"}, "nothing at the node '0'"),
        ({"keywords": ["tax"]}, "map names to words"),
        ({"keywords": {"economy": []}}, "one or more words"),
        ({"keywords": {"a": ["x"], "b": ["y"]}, "topics": 1}, "fewer than the 2 topics"),
        ({"keyword_weight": 5}, "no effect"),
        ({"priors": {"prevalence_concentration": (1, 1)}}, "no effect"),
    ],
)
def test_a_bad_model_is_refused_by_name(options, message):
    with pytest.raises(dnrm.InputError, match=message):
        dnrm.TopicModel(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prevalence": ["sid"]}, "Did you mean 'side'"),
        ({"prevalence": "~side + age"}, "no formula"),
        ({"content": "one"}, "only the value 'x'"),
        ({"network": NETWORK, "node": "side"}, "puts 20 documents at no node"),
        ({"keywords": {"first": ["0_1x"]}}, "none of the keywords of 'first': '0_1x'. It has '0_1'"),
    ],
)
def test_data_that_do_not_suit_the_model_are_refused_before_the_store_is_made(options, message, tmp_path):
    with pytest.raises(dnrm.InputError, match=message):
        dnrm.fit(dnrm.TopicModel(**options), as_corpus(table(20).assign(one="x")), store=tmp_path / "run.zarr")
    assert not (tmp_path / "run.zarr").exists()


def test_what_is_left_out_or_filled_in_is_said_once():
    frame = table(20).assign(side=["left", "right", None, "left"] * 5, desk="home")
    model = dnrm.TopicModel(prevalence="side", network=NETWORK, node="desk", keywords={"first": ["0_1", "absent"]})
    with pytest.warns(dnrm.DataWarning) as notes:
        run = dnrm.fit(model, as_corpus(frame), **TINY)
    expected = [
        "no value for 5 documents",
        "No document is at the network's node 'arts', 'sport'",
        "Left out 1 keyword",
    ]
    assert [[text in str(note.message) for note in notes].count(True) for text in expected] == [1, 1, 1]
    assert run.document_topics().sizes["document"] == 20
    with pytest.raises(dnrm.InputError, match="Fit with content='side'"):
        run.top_words(by="side")


def test_flags_and_workflow_keys_give_the_same_model(tmp_path):
    frame = table(30)
    frame.assign(words=frame["words"].str.join(" ").str.replace(r"(\d)_", r"w\1x", regex=True)).to_csv(
        tmp_path / "in.csv"
    )
    (tmp_path / "desks.json").write_text(json.dumps(NETWORK.to_dict()))
    flags = "--text words --time year --epoch 1 --min-documents 1 --prevalence side,age --content side --node desk"
    flags += " --learn-rates --keywords second=w1x0,w1x1 --topics 6 --warmup 0 --draws 1 --chains 1"
    paths = [str(tmp_path / "in.csv"), "-o", str(tmp_path / "flags.zarr"), "--network", str(tmp_path / "desks.json")]
    assert cli.main(["fit", *paths, *flags.split()]) == 0
    (tmp_path / "flow.toml").write_text("""
        input = {paths = "in.csv", text = "words", time = "year", epoch = 1, min_documents = 1}
        fit = {warmup = 0, draws = 1, chains = 1}
        output = {store = "flow.zarr"}
        [model]
        topics = 6
        prevalence = ["side", "age"]
        content = "side"
        network = "desks.json"
        node = "desk"
        learn_rates = true
        keywords = {second = ["w1x0", "w1x1"]}
        [edits]
        rename = {0 = "Mine"}
        [effects.sides]
        column = "side"
        controls = ["epoch"]
        table = "sides.csv"
    """)
    assert cli.main(["run", str(tmp_path / "flow.toml")]) == 0
    assert pd.read_csv(tmp_path / "sides.csv", index_col="topic").loc[0, "name"] == "Mine"
    dnrm.open(tmp_path / "flow.zarr").hide(0)
    assert dnrm.run_workflow(tmp_path / "flow.toml") and not dnrm.run_workflow(tmp_path / "flow.toml")
    assert 0 not in pd.read_csv(tmp_path / "sides.csv", index_col="topic").index
    expected = dnrm.TopicModel(**EVERYTHING.to_dict() | {"keywords": {"second": ["w1x0", "w1x1"]}})
    assert dnrm.open(tmp_path / "flags.zarr").model == dnrm.open(tmp_path / "flow.zarr").model == expected
