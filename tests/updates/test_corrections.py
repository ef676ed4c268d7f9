"""Documents and rows that are corrected under their ids."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from dnrm.cli import main
from dnrm.data.files.origins import arriving
from dnrm.run import posterior_of
from support.themes import THEMES, documents, prose, topic_of

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
PLAN = {"warmup": 2, "draws": 2, "thin": 1, "workers": 1}
READING = {"text": "text", "time": "date", "id": "id", "epoch": "year", "min_documents": 1}


def fit(frame, model=None, holdout=None, store=None, **reading):
    corpus = dnrm.read_corpus(frame, **READING | reading)
    return dnrm.fit(model or dnrm.TopicModel(topics=3), corpus, chains=1, holdout=holdout, store=store, **PLAN)


def words(run):
    corpus = posterior_of(run).corpus
    tokens = corpus.vocabulary[corpus.tokens_of(np.arange(len(corpus.lengths)))]
    return dict(zip(corpus.column("id"), map(" ".join, np.split(tokens, corpus.lengths.cumsum()[:-1])), strict=True))


def texts(frame):
    return dict(zip(frame["id"], frame["text"], strict=True))


def test_the_old_version_leaves_every_result_of_the_new_generation_alone(first_fit, store, tmp_path, capsys):
    old = documents(2003, THEMES[:4])[:1]
    new = documents(2005, ["navy"], 1, seed=1).assign(id=old["id"])
    new.to_csv(tmp_path / "corrected.csv", index=False)
    assert main(["update", str(store), str(tmp_path / "corrected.csv"), "--draws", "4", "--workers", "1"]) == 0
    assert "Added 0 and replaced 1, which makes 300" in capsys.readouterr().out
    run = dnrm.open(store)
    assert words(run) == words(first_fit) | texts(new)
    assert run.history()["resampled_from"].iloc[-1].year <= 2003
    assert run.tree["constant_data"]["epoch_tokens"].values.tolist() == [1800, 1800, 1770, 1800, 1830]
    expected = first_fit.document_topics().idxmax("topic").to_series()
    expected[old["id"]] = topic_of(run, "navy")
    assert run.document_topics().idxmax("topic").to_series().to_dict() == expected.to_dict()
    excerpts = set(run.typical_documents(n=300)["excerpt"])
    assert new["text"][0] in excerpts and old["text"][0] not in excerpts
    xr.testing.assert_identical(dnrm.open(store, generation=0).document_topics(), first_fit.document_topics())
    with pytest.warns(dnrm.DataWarning, match="the store has a corrected version"):
        assert dnrm.update(store, old).generation == 1


def test_which_version_counts(tmp_path):
    def write(name, *frames):
        pd.concat(frames).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    first = documents(2001, THEMES[:3], 4)
    second, third = (first[:1].assign(text=prose(12, seed)) for seed in (1, 2))
    run = dnrm.update(fit(write("a.csv", first)), [write("b.csv", second), write("c.csv", third)], **PLAN)
    assert words(run) == texts(first) | texts(third)
    assert dnrm.update(run, [tmp_path / "a.csv", tmp_path / "b.csv"], **PLAN).generation == 1
    run = dnrm.update(run, write("c.csv", third, second), **PLAN)
    assert words(run) == texts(first) | texts(second), "the file that brought a version may take it back"
    assert words(dnrm.update(run, first, skip_present=False, **PLAN)) == texts(first)


def test_ids_that_start_afresh_are_refused():
    first, second = (documents(year, THEMES[:3], 12).assign(id=range(12)) for year in (2001, 2002))
    with pytest.raises(dnrm.InputError, match="ids of their own"):
        dnrm.update(fit(first), second)
    with arriving(), pytest.raises(dnrm.InputError, match="ids of their own"):
        dnrm.read_corpus([first, second], **READING)


def test_paragraphs_go_with_their_text_even_if_held_out():
    frame = pd.DataFrame({"id": ["a", "b"], "date": 2001})
    frame["text"] = ["\n\n".join(f"{prose(12, 10 * text + part)} tax" for part in range(4)) for text in range(2)]
    run = fit(frame, holdout=0.5, paragraphs=True)
    held = 4 - sum(name.startswith("b") for name in words(run))
    run = dnrm.update(run, frame.assign(text=[f"{prose(12, 0)}\n\n{prose(12, 7)}", frame["text"][1]]), **PLAN)
    assert {name: text for name, text in words(run).items() if name[0] == "a"} == {
        "a#1": prose(12, 0),
        "a#2": prose(12, 7),
    }
    assert 0 < run.holdout_score().documents == held < 4


def test_metadata_that_the_model_uses(tmp_path):
    frame = documents(2001, THEMES[:3], 9).assign(desk=["typo", *"abababab"])
    model = dnrm.TopicModel(topics=3, content="desk", keywords={"farms": ["farma"]}, document_prior="ngg")
    run = fit(frame, model, metadata=["desk"], embeddings=(vectors := np.random.default_rng(0).normal(size=(9, 3))))
    assert dnrm.update(run, frame.drop(columns="desk"), embeddings=vectors).generation == 0
    run = dnrm.update(run, frame.assign(desk=[*"abbbbbaab"]), embeddings=vectors, **PLAN)
    assert run.history()["withdrawn"].tolist() == [0, 5] and words(run) == texts(frame)
    listed = run.typical_documents(n=9).set_index("document")["desk"].to_dict()
    assert listed == dict(zip(frame["id"], "abbbbbaab", strict=True))


def test_copies_keep_an_original():
    story, other = prose(60, 0), prose(60, 1)
    frame = pd.DataFrame({"id": [*"abc"], "date": [2001, 2002, 2003], "text": [story, f"{story} wire", story]})
    run = dnrm.update(fit(frame), frame[:1].assign(date=2002), **PLAN)
    assert words(run) == {"a": story, "b": "", "c": ""}
    run = dnrm.update(run, frame[:1].assign(text=other), **PLAN)
    corpus = posterior_of(run).corpus
    assert words(run) == {"a": other, "b": story, "c": ""}
    assert dict(zip(*corpus.column("id")[[np.arange(3), corpus.originals]], strict=True)) == {
        "a": "a",
        "b": "b",
        "c": "b",
    }
    run = dnrm.update(run, frame[:1].assign(text=f"{other} mended"), **PLAN)
    assert words(run)["a"] == f"{other} mended", "it is no copy of what it replaces"


def measured(run):
    rows = posterior_of(run).data
    table = pd.DataFrame({"time": rows.times(), "size": rows.table()[:, 0]}, rows.input_rows()).sort_index()
    return table.assign(name=rows.input_ids[table.index])[["name", "time", "size"]].to_numpy().tolist()


def mixture(frame, **options):
    rows = dnrm.read_observations(frame, time="time", epoch=1, id="name")
    return dnrm.fit(dnrm.MixtureModel(), rows, chains=1, **PLAN | options)


def test_a_panels_row_is_corrected_in_its_place(tmp_path):
    size = np.tile([0, 30], 12) + np.random.default_rng(0).normal(size=24).round(1)
    panel = pd.DataFrame({"name": [*"abcdefgh"] * 3, "time": np.repeat([0, 1, 2], 8), "size": size})
    first = mixture(panel[:16], store=tmp_path / "run.zarr", warmup=40, draws=10)
    mended = panel.assign(size=panel["size"].mask(panel.index == 2, 29.5))
    dnrm.update(first, mended, **PLAN)
    assert dnrm.update(first.store, panel).generation == 1
    mended.loc[2, "size"], mended.loc[17, "size"] = 30.5, 0.5
    dnrm.update(first.store, mended.loc[[17, 2]], **PLAN)
    assert dnrm.compact(first.store) == 1
    run = dnrm.open(first.store)
    assert measured(run) == mended.to_numpy().tolist()
    assert run.clusters().values.tolist() == first.clusters().values[(mended["size"] > 15) * 1].tolist()
    assert measured(dnrm.open(first.store, generation=0)) == panel[:16].to_numpy().tolist()


def test_a_time_is_corrected_but_visits_and_replicates_are_added():
    visits = pd.DataFrame({"name": [*"abcdef"], "time": [0, 0, 1, 1, 2, 2], "size": [1.0, 2, 3, 4, 5, 6]})
    visits.loc[0, "time"], run = 2, mixture(visits)
    run = dnrm.update(run, visits[:1], **PLAN)
    later = pd.DataFrame({"name": [*"bbc"], "time": 3, "size": [2.0, 2.0, 7.0]})
    assert measured(dnrm.update(run, later, **PLAN)) == pd.concat([visits, later]).to_numpy().tolist()
