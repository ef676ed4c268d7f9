"""A published model gives the run's results, less whatever rests on a few documents."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from dnrm.cli import main
from support.themes import THEMES, documents, vectors

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
PLAN = {"warmup": 60, "draws": 6, "thin": 1, "chains": 2, "workers": 1}
READING = {"text": "text", "time": "date", "id": "id", "epoch": "year", "min_documents": 1, "metadata": ["theme"]}


def fit(frame, model=None, store=None, **reading):
    corpus = dnrm.read_corpus(frame, **READING | reading)
    return dnrm.fit(model or dnrm.TopicModel(topics=3), corpus, store=store, **PLAN)


def years(sizes):
    """The third theme comes in 2004."""
    parts = [documents(year, THEMES[: 2 + (year >= 2004)], n) for year, n in sizes.items()]
    frame = pd.concat(parts, ignore_index=True)
    return frame.assign(text=frame["text"].str.replace(r"\w+[k-t]\b ?", "", regex=True))  # the rarest words


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fit(years(dict.fromkeys(range(2001, 2007), 45)), store=tmp_path_factory.mktemp("whole") / "run.zarr")


@pytest.fixture(scope="module")
def published(run, tmp_path_factory):
    return dnrm.open(run.publish(tmp_path_factory.mktemp("published") / "model.zarr", by="theme"))


def test_where_nothing_is_withheld_its_results_are_the_runs(run, published):
    assert "take-off" in run.events()["event"].tolist()
    for name in "topics", "events", "lifetimes":
        pd.testing.assert_frame_equal(getattr(published, name)(), getattr(run, name)())
    pd.testing.assert_frame_equal(published.events(census=True), run.events(census=True))
    for options in {}, {"of": "words"}, {"of": "documents"}, {"of": "weight"}, {"by": "theme"}:
        xr.testing.assert_identical(published.shares(**options, census=True), run.shares(**options, census=True))
        xr.testing.assert_identical(published.shares(**options), run.shares(**options))
    for name in "alive", "topic_word", "top_words":
        ours, theirs = (getattr(each, name)() for each in (published, run))
        xr.testing.assert_allclose(*((each["probability"] if name == "top_words" else each) for each in (ours, theirs)))
    unseen = years({2000: 3, 2003: 20, 2009: 20})
    xr.testing.assert_allclose(published.transform(unseen), run.transform(unseen), atol=0.02)
    assert published.score(unseen).perplexity == pytest.approx(run.score(unseen).perplexity, rel=0.01)


def test_plain_xarray_sees_the_words_in_both(run, published):
    whole = xr.open_datatree(run.store, engine="zarr")
    for words in whole["posterior_summary"], xr.open_zarr(published.store):
        assert words["top_words"].values.tolist() == run.topics()["top_words"].tolist()
        best = words["word"].values[words["word_probability"].values.argmax(axis=1)].tolist()
        assert best == run.topics(words=1)["top_words"].tolist()
    assert (
        whole["constant_data"]["theme"].values.tolist() == years(dict.fromkeys(range(2001, 2007), 45))["theme"].tolist()
    )


def test_what_needs_documents_or_draws_says_so(published):
    for call in published.document_topics, published.diagnostics, lambda: dnrm.resume(published.store):
        with pytest.raises(dnrm.StoreError, match="is a published model"):
            call()
    with pytest.raises(dnrm.InputError, match=r"interval=0\.9 alone"):
        published.shares(0.5)
    with pytest.raises(dnrm.InputError, match="only the shares of words by 'theme'"):
        published.shares(by="desk")


def test_with_a_cluster_its_bands_and_its_five_sources_are_of_those(tmp_path):
    frame = years({2001: 42, 2002: 42}).assign(author=lambda rows: rows.index % 7)
    frame.loc[frame["author"] < 4, "text"] += " jargon"
    whole = fit(frame, metadata=["author"])
    model = dnrm.open(whole.publish(tmp_path / "model.zarr", cluster="author"))
    assert "jargon" not in model.topic_word()["word"]
    ours = model.shares()
    xr.testing.assert_identical(ours, whole.shares(cluster="author").sel(topic=ours["topic"]))
    with pytest.raises(dnrm.InputError, match="not published with cluster='theme'"):
        model.events(cluster="theme")


def test_words_epochs_and_groups_need_five_documents(tmp_path):
    frame = years({2000: 4, 2001: 40, 2002: 3, 2003: 40, 2004: 5}).assign(desk="large")
    frame.loc[[4, 5, 6, 7], "text"] += " fourfold" * 30
    frame.loc[[8, 9, 10, 11, 50], "text"] += " fivefold"
    frame.loc[10:14, "desk"], frame.loc[50:53, "desk"], frame.loc[60:65, "desk"] = "five", "four", "six"
    whole = fit(frame, metadata=["desk"])
    model = dnrm.open(whole.publish(tmp_path / "model.zarr", by="desk"))
    assert set(whole.topic_word()["word"].values) - set(model.topic_word()["word"].values) >= {"fourfold"}
    assert "fivefold" in model.topic_word()["word"] and "fourfold" in str(whole.topics()["name"].tolist())
    assert "fourfold" not in str(model.topics().to_dict())
    assert model.shares()["epoch"].dt.year.values.tolist() == [2001, 2003, 2004]
    dates = pd.concat([model.events()[["epoch", "lower", "upper"]].stack(), model.topics()["birth"]])
    assert set(dates.dt.year) <= {2001, 2003, 2004}
    # In 2003, "six" goes with "four", which the rest would otherwise give away.
    assert model.shares(by="desk")["documents"].to_pandas().T.to_dict("list") == {
        "five": [5, 0, 0],
        "large": [35, 30, 5],
    }
    assert model.transform(frame[:50]).sum("topic").values == pytest.approx(1, abs=1e-5)


def test_paragraphs_and_copies_of_one_text_count_once(tmp_path):
    frame = years({2001: 40})
    frame.loc[0, "text"] = "\n\n".join(f"{text} repeated" for text in frame["text"][:6])
    frame.loc[1:6, "text"] = frame.loc[1, "text"] + " copied"
    frame.loc[7:12, "text"] = "agreed"
    words = dnrm.open(fit(frame, paragraphs=True).publish(tmp_path / "model.zarr")).topic_word()["word"].values
    assert {"repeated", "copied", "agreed"} & set(words) == {"agreed"}


def test_a_topic_of_one_document_is_withheld(tmp_path):
    frame = years({2001: 40})
    frame.loc[0, "text"] = " ".join(documents(2001, ["virus"], 10)["text"])
    whole = fit(frame)
    own = whole.document_topics()[0].idxmax().item()
    assert set(whole.topics().index) - set(dnrm.open(whole.publish(tmp_path / "model.zarr")).topics().index) == {own}


def test_edits_are_published_and_change_no_other_share(run, tmp_path):
    edited = dnrm.open(shutil.copytree(run.store, tmp_path / "run.zarr"))
    first, second, third = edited.topics().nlargest(3, "share").index
    edited.merge([first, second], name="Both").hide([third])
    model, unseen = dnrm.open(edited.publish(tmp_path / "model.zarr")), years({2005: 30})
    pd.testing.assert_frame_equal(model.topics(), edited.topics())
    xr.testing.assert_allclose(model.transform(unseen), edited.transform(unseen), atol=0.02)
    xr.testing.assert_allclose(model.topic_word(), edited.topic_word(), atol=0.01)


def test_too_few_documents_are_refused(tmp_path):
    with pytest.raises(dnrm.InputError, match="No epoch has 5 documents"):
        fit(years({2001: 4, 2002: 4})).publish(tmp_path / "model.zarr")
    assert not list(tmp_path.iterdir())


def test_the_commands(run, tmp_path, capsys):
    model = str(tmp_path / "model.zarr")
    years({2005: 3}).to_csv(tmp_path / "new.csv", index=False)
    assert main(["publish", run.store, "-o", model]) == 0
    assert main(["topics", model]) == main(["transform", model, str(tmp_path / "new.csv")]) == 0
    assert "farma" in capsys.readouterr().out
    assert main(["publish", run.store, "-o", model]) == 2
    assert main(["publish", run.store, "-o", model, "--overwrite"]) == 0
    (tmp_path / "model.zarr/notes.txt").write_text("mine")
    for target in model, run.store, str(tmp_path / "new.csv"):
        assert main(["publish", run.store, "-o", target, "--overwrite"]) == 2
    assert main(["fit", str(tmp_path / "new.csv"), "-o", model, "--overwrite"]) == 2
    assert (tmp_path / "model.zarr/notes.txt").read_text() == "mine"


def test_damage_and_a_later_version_are_named(published, tmp_path):
    model = shutil.copytree(published.store, tmp_path / "model.zarr")
    chunk = model / "component_word/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-5] + b"xxxxx")
    with pytest.raises(dnrm.StoreError, match="damaged"):
        dnrm.open(model).transform(years({2001: 2}))
    root = json.loads((model / "zarr.json").read_text())
    root["attributes"]["dnrm_published"]["version"] += 1
    (model / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(dnrm.StoreError, match=r"[Uu]pgrade"):
        dnrm.open(model)


def test_short_paragraphs_of_copies_and_quoted_paragraphs_add_no_sources(tmp_path):
    frame = years({2001: 40, 2002: 40, 2003: 1})
    frame.loc[:5, "text"] = frame["text"][0] + "\n\nyours janedoe"
    frame.loc[80, "text"] = "\n\n".join(frame["text"][10:16])
    model = xr.open_zarr(fit(frame, paragraphs=True).publish(tmp_path / "model.zarr"))
    assert "janedoe" not in model["word"].values.tolist() and model.sizes["epoch"] == 2


def test_it_is_not_put_among_a_stores_data_or_over_a_damaged_folder(run, tmp_path):
    with pytest.raises(dnrm.StoreError, match="would be part of the store"):
        run.publish(f"{run.store}/data/1")
    (tmp_path / "zarr.json").write_text("{")
    with pytest.raises(dnrm.StoreError, match="damaged"):
        run.publish(tmp_path, overwrite=True)


def _likeness(path, secret):
    """The highest cosine of a vector with any row of its length in a Zarr group."""
    arrays = (each.values for node in xr.open_datatree(path, engine="zarr").subtree for each in node.variables.values())
    rows = np.vstack([each.reshape(-1, len(secret)) for each in arrays if each.shape[-1:] == secret.shape])
    return (rows @ secret / np.linalg.norm(rows, axis=1) / np.linalg.norm(secret)).max()


def test_no_texts_vector_is_published_and_yet_vectors_place_new_documents(tmp_path):
    frame = years(dict.fromkeys([2004, 2005], 90)).assign(text=lambda frame: frame["text"].str[:11])
    secret, given = np.eye(16)[15], list(vectors(frame) - 0.5)
    frame.loc[0, "text"] = "\n\n".join(f"farma farm{letter} " * 20 for letter in "abcdefgh")
    given[:1] = secret + np.random.default_rng(0).normal(0, 0.02, (8, 16))
    frame["text"] = frame["text"].str.replace(r"\b\w{1,4}$", "", regex=True)
    run = fit(frame, store=tmp_path / "run.zarr", paragraphs=True, embeddings=np.array(given))
    model = dnrm.open(run.publish(tmp_path / "model.zarr"))
    assert _likeness(run.store, secret) > 0.8  # its paragraphs have a landmark to themselves
    assert _likeness(model.store, secret) < 0.5
    assert max(_likeness(model.store, each) for each in given[8:40]) < 0.98

    unseen = years({2005: 12}).assign(text="unheard")
    ours, theirs = (each.transform(unseen, embeddings=vectors(unseen) - 0.5).idxmax("topic") for each in (model, run))
    assert ours.values.tolist() == theirs.values.tolist()
    assert len(set(zip(ours.values, unseen["theme"], strict=True))) == len(set(ours.values)) == 3
