"""Each document gets its own vector, from every form of `embeddings=`, and new documents get vectors like them."""

import json
import os
import sys

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import dnrm
from dnrm import Corpus, DataWarning, InputError, read_corpus
from dnrm.cli import main
from dnrm.data import encoders
from dnrm.data.holdout import set_aside
from dnrm.data.readers.corpus import read_corpus_like
from dnrm.data.reading import Reading
from dnrm.data.request import ENGLISH_MODEL, MULTILINGUAL_MODEL
from nrm_kernels.core import cache as kernel_cache
from support.clusters import LOOPBACK
from support.encoders import hashed, stand_in
from support.themes import documents, snapshot

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")

TEXTS = ["tax cuts loom", "war ends today", "harvest fails badly", "railway strike begins"]
MANY = [f"ship{n} harbour{n % 7}" for n in range(200)]
PLAN = {"warmup": 2, "draws": 2, "thin": 1, "chains": 1, "progress": False}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    kernel_cache._folder()  # settled now, so that compiled kernels stay where they are
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "dnrm" / "encoding"


@pytest.fixture
def model(monkeypatch):
    return stand_in(monkeypatch)


class Encoder:
    encode = staticmethod(hashed)


@pytest.mark.parametrize(
    "given",
    [hashed, Encoder(), hashed(TEXTS).astype(float), hashed(TEXTS).tolist(), pd.DataFrame(hashed(TEXTS)), "Vector"],
)
def test_vectors_stay_with_their_documents_when_rows_are_left_out(given):
    frame = pd.DataFrame({"text": TEXTS, "year": [2003, None, 2001, 2002], "vector": list(hashed(TEXTS))})
    corpus = read_corpus(frame, embeddings=given)
    assert corpus.vectors.dtype == np.float32 and corpus.reading.embedding.dimension == 8
    assert list(corpus.documents) == list(read_corpus(frame, text="text").documents)
    for part in corpus, corpus.select([2, 0]), *set_aside(corpus, 0.4, seed=1):
        assert_array_equal(part.vectors, hashed(part.documents["excerpt"]))
    assert Reading.from_dict(json.loads(json.dumps(corpus.reading.to_dict()))) == corpus.reading


def test_a_paragraph_gets_its_own_vector_or_else_that_of_its_text():
    texts, parts = (
        ["tax cuts\n\nwar ends", "no date\n\nat all", "poor harvest"],
        ["tax cuts", "war ends", "poor harvest"],
    )

    def vectors(given):
        return Corpus.from_texts(texts, [2001, None, 2002], paragraphs=True, embeddings=given).vectors

    assert_array_equal(vectors(hashed), hashed(parts))
    assert_array_equal(vectors(hashed([*parts[:2], "no date", "at all", parts[2]])), hashed(parts))
    with pytest.warns(DataWarning, match="all get that text's vector"):
        assert_array_equal(vectors(hashed(texts)), hashed(texts)[[0, 0, 2]])


@pytest.mark.parametrize(
    ("name", "cell", "save"),
    [
        ("t.parquet", lambda v: v, lambda f, p: f.to_parquet(p)),
        ("t.jsonl", lambda v: v.tolist(), lambda f, p: f.to_json(p, orient="records", lines=True)),
        ("t.csv", lambda v: v.tolist(), lambda f, p: f.to_csv(p, index=False)),
        ("t.csv", lambda v: v, lambda f, p: f.to_csv(p, index=False)),
        ("t.csv", list, lambda f, p: f.to_csv(p, index=False, sep=";")),
        ("t.tsv", lambda v: ",".join(map(str, v)), lambda f, p: f.to_csv(p, index=False, sep="\t")),
        ("t.csv", lambda v: " ".join(map(str, v)).replace(".", ","), lambda f, p: f.to_csv(p, index=False, sep=";")),
    ],
)
@pytest.mark.parametrize("named", [{}, {"text": "speech", "time": "year"}])
def test_a_column_of_vectors_is_read_from_files(tmp_path, name, cell, save, named):
    cells = [*map(cell, hashed(TEXTS)), None]
    save(pd.DataFrame({"speech": [*TEXTS, ""], "year": range(2001, 2006), "vector": cells}), tmp_path / name)
    corpus = read_corpus(tmp_path / name, embeddings="vector", **named)
    assert_allclose(corpus.vectors, [*hashed(TEXTS), np.zeros(8)], atol=1e-6)


def test_tokens_and_counts_take_an_array_but_no_encoder():
    assert_array_equal(Corpus.from_tokens([["a"], ["b"]], embeddings=np.eye(2)).vectors, np.eye(2))
    assert_array_equal(Corpus.from_counts([[1, 0], [0, 2]], embeddings=np.eye(2)).vectors, np.eye(2))
    with pytest.raises(InputError, match="no text to encode"):
        Corpus.from_tokens([["a"], ["b"]], embeddings=hashed)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones((3, 8)), "has 3 rows, but the input has 4 documents"),
        (np.ones(4), "row of several numbers"),
        (np.ones((4, 2, 2)), "row of several numbers"),
        (np.ones((4, 2), complex), "row of several numbers"),
        (["[0.1 ... 0.2]"] * 4, "row of several numbers"),
        (3, "row of numbers for each text"),
        ([[1, 2]] * 3 + [[1, 2, 3]], "vectors of 2 and of 3 numbers"),
        ([[1, 2], [1, np.nan], None, [1e300, 1]], r"NaN or infinite values for 3 documents \(id 1, 2, 3\)"),
        (lambda texts: hashed(texts[1:]), "has 3 rows for a list of 4 texts"),
        (lambda texts: hashed(texts) * np.nan, "NaN"),
        ("absent/model", "Cannot load the model 'absent/model': absent/model is not a valid model identifier. emb"),
        ("./nowhere", "There is no model in .*nowhere"),
    ],
)
def test_bad_vectors_are_refused(model, given, message):
    with pytest.raises(InputError, match=message):
        Corpus.from_texts(TEXTS, embeddings=given)


def test_a_file_of_vectors_is_never_unpickled(tmp_path):
    np.save(tmp_path / "plain.npy", hashed(TEXTS))
    assert_array_equal(Corpus.from_texts(TEXTS, embeddings=tmp_path / "plain.npy").vectors, hashed(TEXTS))
    np.save(tmp_path / "objects.npy", pd.Series(list(hashed(TEXTS))))
    with pytest.raises(InputError, match="holds Python objects is never read"):
        Corpus.from_texts(TEXTS, embeddings=tmp_path / "objects.npy")


def test_a_model_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sentence_transformers", None)
    with pytest.raises(InputError, match=r"pip install 'dnrm\[embeddings\]'"):
        Corpus.from_texts(TEXTS, embeddings=True)


def test_the_default_model_follows_the_language(model):
    Corpus.from_texts(TEXTS, embeddings=False)
    Corpus.from_texts(TEXTS, embeddings=True)
    Corpus.from_texts(TEXTS, embeddings=True, language="de")
    assert model.loaded == [ENGLISH_MODEL, MULTILINGUAL_MODEL]


def test_a_model_reads_the_whole_of_a_long_text_and_only_its_prose(model):
    texts = ["tax " * 100 + "war " * 100, "<p>tax &amp; war</p> https://t.co/x", "", "tax & war"]
    vectors = Corpus.from_texts(texts, embeddings="small").vectors
    tax, war, both = hashed(["tax", "war", "tax & war"], salt="small")
    assert max(len(text) for batch in model.batches for text in batch) <= 4 * model.max_seq_length + 4
    assert np.corrcoef(vectors[0], tax + war)[0, 1] > 0.999
    assert_allclose(vectors[1:], [both, 0 * both, both], atol=1e-6)


def _by_batch(texts):
    """As a real model's last digits do, this depends on the rest of the batch."""
    return hashed(texts) + hashed(texts).mean()


def test_vectors_are_the_same_on_any_workers(tmp_path, capsys):
    alone = Corpus.from_texts(MANY, embeddings=_by_batch, progress=True).vectors
    assert "200/200" in capsys.readouterr().err
    assert_array_equal(Corpus.from_texts(MANY, embeddings=_by_batch, workers=3).vectors, alone)
    for number, part in enumerate([MANY[:70], MANY[70:]]):
        pd.DataFrame({"text": part, "vector": list(hashed(part))}).to_parquet(tmp_path / f"{number}.parquet")
    cluster = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with Client(set_as_default=False, **cluster, **LOOPBACK) as client:
        pattern = tmp_path / "*.parquet"
        assert_array_equal(read_corpus(pattern, embeddings=_by_batch, client=client).vectors, alone)
        assert_array_equal(read_corpus(pattern, embeddings="vector", client=client).vectors, hashed(MANY))


def test_encoding_goes_on_after_an_interruption_and_leaves_nothing(cache):
    def read(stop_at=None, salt=""):
        calls = []

        def encode(texts):
            calls.append(texts)
            if len(calls) == stop_at:
                raise KeyboardInterrupt
            return hashed(texts, salt=salt)

        assert_array_equal(Corpus.from_texts(MANY, embeddings=encode).vectors, hashed(MANY, salt=salt))
        return len(calls)

    with pytest.raises(KeyboardInterrupt):
        read(stop_at=6)
    damaged, *whole = cache.iterdir()
    kept = b"".join(path.read_bytes() for path in whole)
    assert len(whole) == 3 and not any(vector[:2].tobytes() in kept for vector in hashed(MANY))
    damaged.write_bytes(bytes(damaged.stat().st_size))
    assert read(salt="another encoder") == 7
    (cache / "old.batch").touch()
    os.utime(cache / "old.batch", (0, 0))
    assert read() == 7 - 3
    assert not list(cache.iterdir())


def test_a_log_gets_lines_of_progress(monkeypatch, capsys):
    monkeypatch.setattr(encoders, "LINE_SECONDS", 0.0)
    Corpus.from_texts(MANY, embeddings=hashed, progress=False)
    assert capsys.readouterr().err == ""
    Corpus.from_texts(MANY, embeddings=hashed)
    assert capsys.readouterr().err.endswith("dnrm: encoding, 200 of 200 texts\n")


def test_a_moved_model_is_known_by_its_vectors(model, tmp_path):
    for folder in "small", "moved/small", "other":
        (tmp_path / folder).mkdir(parents=True)
    first, frame = Corpus.from_texts(TEXTS, embeddings=tmp_path / "small"), pd.DataFrame({"text": TEXTS})
    for same in tmp_path / "moved/small", "small", model("small", False), lambda texts: hashed(texts, salt="small"):
        again = read_corpus_like(frame, first.reading, first.epochs, embeddings=same)
        assert_array_equal(again.vectors, first.vectors)
        assert again.reading.embedding == first.reading.embedding
    for other in tmp_path / "other", hashed:
        with pytest.raises(InputError, match=r"are not those that the model .*small' gave before"):
            read_corpus_like(frame, first.reading, first.epochs, embeddings=other)


def _news(year):
    return documents(year, ["sea", "farm"], n=20, seed=year, length=6)[["text"]].assign(year=year)


def test_new_documents_are_encoded_by_the_stored_model_which_nothing_else_loads(model, tmp_path, monkeypatch):
    store, corpus = tmp_path / "run.zarr", read_corpus(_news(2001), embeddings="maker/small", epoch=1)
    dnrm.fit(dnrm.TopicModel(topics=2), corpus, store=store, **PLAN)
    model = stand_in(monkeypatch)
    run = dnrm.open(store)
    run.report(tmp_path / "report.html", texts=_news(2001))
    published = dnrm.open(run.publish(tmp_path / "model.zarr"))
    assert model.loaded == []
    published.transform([{"text": "seaa seab seac", "year": 2001}])
    assert model.loaded == ["maker/small"] and model.batches[-1] == ["seaa seab seac"]

    before = snapshot(store)
    for data, options, message in [
        (_news(2002), {"embeddings": "maker/large"}, "encoded by the model 'maker/small', not by"),
        (_news(2002), {"embeddings": np.ones((20, 5))}, "dimension 5, and the earlier ones had 8"),
        (read_corpus(_news(2002), epoch=1), {}, "the new ones have none"),
        (read_corpus(_news(2002), epoch=1, embeddings="large"), {}, "not by the model 'large'"),
    ]:
        with pytest.raises(InputError, match=message):
            dnrm.update(store, data, **options)
    assert snapshot(store) == before and "maker/large" not in model.loaded

    model.batches.clear()
    dnrm.update(store, pd.concat([_news(2001), _news(2002)]), warmup=2, progress=False)
    encoded = {text for batch in model.batches for text in batch}
    assert encoded >= set(_news(2002)["text"]) and not encoded & set(_news(2001)["text"])


def test_vectors_must_be_given_again_and_only_to_a_run_that_had_them():
    plain, first = read_corpus(_news(2001), epoch=1), read_corpus(_news(2001), epoch=1, embeddings=hashed)
    with pytest.raises(InputError, match="vectors from the function 'hashed', and the new ones have none"):
        read_corpus_like(_news(2002), first.reading, first.epochs)
    with pytest.raises(InputError, match="had no vectors"):
        read_corpus_like(_news(2002), plain.reading, plain.epochs, embeddings=hashed)
    with pytest.warns(DataWarning, match="must be of the same model"):
        read_corpus_like(_news(2002), first.reading, first.epochs, embeddings=_by_batch)
    assert_array_equal(
        read_corpus_like(plain, first.reading, first.epochs, embeddings=first.vectors).vectors, first.vectors
    )


def test_a_published_model_does_not_name_the_folder_of_its_encoder(model, tmp_path):
    (folder := tmp_path / "private" / "small").mkdir(parents=True)
    run = dnrm.fit(dnrm.TopicModel(topics=2), read_corpus(_news(2001), embeddings=folder, epoch=1), **PLAN)
    path = run.publish(tmp_path / "model.zarr")
    assert not any(b"private" in file.read_bytes() for file in path.rglob("*.json"))
    assert dnrm.open(path).transform(_news(2001), embeddings=folder).shape[0] == 20


def test_flags_and_workflow_keys(model, tmp_path, monkeypatch):
    def save(year, vectors):
        _news(year).to_csv(tmp_path / f"news{year}.csv", index=False)
        np.save(tmp_path / "vectors.npy", vectors)

    save(2001, hashed(_news(2001)["text"]))
    (workflow := tmp_path / "news.toml").write_text(
        'input = {paths = "news*.csv", epoch = 1, embeddings = "vectors.npy"}\nmodel.topics = 2\n'
        'fit = {warmup = 2, draws = 2, chains = 1}\nupdate.warmup = 2\noutput.store = "run.zarr"\n'
    )
    assert dnrm.run_workflow(workflow)["added"] == 20
    save(2002, hashed(_news(2002)["text"]))
    with pytest.raises(InputError, match="has 20 rows, but the input has 40"):
        dnrm.run_workflow(workflow)
    save(2002, hashed([*_news(2001)["text"], *_news(2002)["text"]]))
    assert dnrm.run_workflow(workflow)["added"] == 20

    monkeypatch.chdir(tmp_path)
    command = "fit news2001.csv -o cli.zarr --embeddings --topics 2 --warmup 2 --draws 2 --chains 1"
    assert not main(command.split())
    assert model.loaded == [ENGLISH_MODEL]


def test_a_workflow_takes_no_missing_column_for_a_model_and_no_embeddings_that_the_fit_lacked(model, tmp_path):
    def run(store, key):
        (workflow := tmp_path / "news.toml").write_text(
            f'input = {{paths = "news*.csv", epoch = 1, text = "text"{key}}}\nmodel.topics = 2\n'
            f'fit = {{warmup = 2, draws = 2, chains = 1}}\noutput.store = "{store}"\n'
        )
        return dnrm.run_workflow(workflow)

    first = _news(2001)
    first.assign(vector=hashed(first["text"]).tolist()).to_csv(tmp_path / "news1.csv", index=False)
    assert run("with.zarr", ', embeddings = "vector"') and run("without.zarr", "")
    assert run("without.zarr", ", embeddings = false") is None
    for store, value in ("without.zarr", "true"), ("with.zarr", "false"):
        with pytest.raises(InputError, match=r"\[input\] embeddings in news.toml is not what"):
            run(store, f", embeddings = {value}")
    _news(2002).to_csv(tmp_path / "news2.csv", index=False)
    with pytest.raises(InputError, match=r"news2\.csv has no column 'vector'"):
        run("with.zarr", ', embeddings = "vector"')
    with pytest.raises(InputError, match="Only the later tables of the input have the column 'vector'"):
        read_corpus([tmp_path / "news2.csv", tmp_path / "news1.csv"], text="text", embeddings="vector")
    assert not model.loaded


def test_vectors_whose_index_is_in_another_order_are_pointed_out():
    frame, given = pd.DataFrame({"text": TEXTS})[::-1], pd.DataFrame(hashed(TEXTS))
    first = Corpus.from_texts(TEXTS, embeddings=given)
    for read in (
        lambda: read_corpus(frame, embeddings=given),
        lambda: read_corpus_like(frame, first.reading, first.epochs, embeddings=given),
        lambda: Corpus.from_tokens(frame["text"].str.split(), embeddings=given),
        lambda: Corpus.from_counts(frame["text"].str.get_dummies(" "), embeddings=given),
    ):
        with pytest.warns(DataWarning, match="same index in different orders"):
            read()


def test_methods_name_a_model_without_the_path_of_its_folder(model, tmp_path):
    (folder := tmp_path / "tuned").mkdir()
    run = dnrm.fit(dnrm.TopicModel(topics=2), Corpus.from_texts(MANY, embeddings=folder), **PLAN)
    assert "from the model 'tuned'." in run.methods()
