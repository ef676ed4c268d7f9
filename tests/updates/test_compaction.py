"""Joining the parts of a store changes no result and no later draw, wherever it is killed."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from dnrm.cli import main
from dnrm.run import posterior_of
from dnrm.theory import Network
from dnrm.topics.sampler import TopicSampler
from nrm_kernels.topics.blocks import token_words
from support.crashes import snapshots
from support.eager import EagerGraph
from support.themes import THEMES, documents

READING = {"text": "text", "time": "date", "id": "id", "epoch": "year", "min_documents": 2}
SHORT = {"warmup": 0, "draws": 1, "thin": 1}


def batch(number):
    """With a late document, a rare word that the next batch has too, and metadata whose type and gaps vary."""
    frame = pd.concat([documents(2002 + number, THEMES[:3], 6), documents(2001, THEMES[:1], 1, seed=number + 1)])
    desk = ["a", "b", "a", "b", "a", "b", "a"]
    return frame.assign(
        text=frame["text"] + [f" rare{'x' * number}", f" rare{'x' * (number + 1)}", *[""] * 5],
        desk=desk,
        note=[None, 1.5, "x"][number % 3],
    )


@pytest.fixture(scope="module")
def updated(tmp_path_factory):
    corpus = dnrm.read_corpus(batch(0), metadata=["desk", "note"], **READING)
    store = tmp_path_factory.mktemp("parts") / "run.zarr"
    dnrm.fit(dnrm.TopicModel(topics=3), corpus, store=store, chains=1, **SHORT)
    for number in 1, 2, 3:
        dnrm.update(store, batch(number), **SHORT)
    return store


def contents(run):
    corpus = posterior_of(run).corpus
    tokens = corpus.vocabulary[corpus.tokens_of(np.arange(len(corpus.lengths)))]
    columns = {name: corpus.column(name).tolist() for name in ("id", "time", "hash", "excerpt")}
    return columns, tokens.tolist(), corpus.n_words, corpus.metadata.to_json(), corpus.early_uses().to_json()


def test_results_and_later_draws_stay(updated, tmp_path, monkeypatch):
    loose, joined = (shutil.copytree(updated, tmp_path / name) for name in ("loose", "joined"))
    opened = dnrm.open(joined)
    assert main(["compact", str(joined)]) == 0
    assert sorted(path.name for path in (joined / "data").iterdir()) == ["0", "1_3", "zarr.json"]
    assert contents(opened) == contents(dnrm.open(loose))
    old, same = (dnrm.open(store, generation=2) for store in (loose, joined))
    assert contents(old) == contents(same)
    xr.testing.assert_identical(old.document_topics(), same.document_topics())
    plain = dnrm.update(loose, batch(4), **SHORT)
    assert [len(plan.pieces) for plan in posterior_of(plain).corpus.blocks] == [1, 3, 1]
    xr.testing.assert_identical(dnrm.update(joined, batch(4), **SHORT).document_topics(), plain.document_topics())
    monkeypatch.setattr("dnrm.api.updating._LOOSE_PARTS", 1)
    assert contents(dnrm.update(joined, batch(5), **SHORT))[0]["id"][:35] == contents(plain)[0]["id"]
    assert contents(dnrm.open(joined, generation=4)) == contents(plain)
    assert (joined / "data/1_4").is_dir()
    assert "1_4" in xr.open_datatree(joined, engine="zarr")["data"]


def sampled_tokens(run):
    """Each token's row and word, as the chains see them."""
    posterior, found = posterior_of(run), []
    sampler = TopicSampler(posterior.store)
    for number, block in sampler.load(EagerGraph(), range(len(sampler.block_sizes))).blocks.items():
        found.append(np.column_stack([posterior.corpus.blocks[number].row[block.document], token_words(block)]))
    return pd.DataFrame(np.vstack(found), columns=["row", "word"]).sort_values(["row", "word"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"content": "desk"},
        {"prevalence": ["desk"], "network": Network.shared_and_private(["a", "b"]), "node": "desk"},
    ],
    ids=["plain", "content", "network"],
)
def test_blocks_join_and_first_uses_return(options):
    corpus = dnrm.read_corpus(batch(0), metadata=["desk"], **READING)
    run = dnrm.fit(dnrm.TopicModel(topics=3, **options), corpus, chains=1, **SHORT)
    for number in 1, 2:
        run = dnrm.update(run, batch(number)[:6], **SHORT)
    dnrm.compact(run)
    run = dnrm.update(run, batch(3)[:6], recent=1, **SHORT)
    after, stored = sampled_tokens(run), posterior_of(run).corpus
    assert len(stored.blocks) == (4 if "content" in options else 3)
    rows = after.groupby("word")["row"].agg(list)
    assert [rows[list(stored.vocabulary).index(word)] for word in ("rarexx", "rarexxx")] == [[8, 13], [14, 19]]
    tokens = pd.DataFrame({"row": np.repeat(np.arange(25), stored.lengths), "word": stored.tokens_of(np.arange(25))})
    np.testing.assert_array_equal(tokens.sort_values(["row", "word"]), after[["row", "word"]])


def test_a_mixture_keeps_its_rows_and_later_draws(tmp_path):
    def rows(day):
        size = np.tile([0.0, 30.0], 4) + np.random.default_rng(day).normal(size=8)
        return pd.DataFrame(
            {"day": [day] * 6 + [0] * 2, "size": size, "name": [f"{day}-{n}" for n in range(8)], "ward": "ab"[day % 2]}
        )

    loose, joined = tmp_path / "loose", tmp_path / "joined"
    data = dnrm.read_observations(rows(0), time="day", epoch=1, id="name", metadata=["ward"])
    dnrm.fit(dnrm.MixtureModel(), data, store=loose, warmup=20, draws=2)
    for day in 1, 2:
        dnrm.update(loose, rows(day), warmup=1)
    assert dnrm.compact(shutil.copytree(loose, joined)) == 1
    plain, same = (dnrm.update(store, rows(3), warmup=1) for store in (loose, joined))
    assert [len(plan.pieces) for plan in posterior_of(same).data.blocks] == [1, 2, 1]
    xr.testing.assert_identical(same.probabilities(), plain.probabilities())
    members = same.members(same.clusters()[1].item(), n=99).set_index("id").sort_index()
    given = pd.concat(map(rows, range(4)))[1::2].set_index("name").sort_index()
    np.testing.assert_array_equal(members[["time", "size", "ward"]], given[["day", "size", "ward"]])


def test_a_kill_loses_nothing(updated, tmp_path):
    store, expected = shutil.copytree(updated, tmp_path / "run.zarr"), contents(dnrm.open(updated))
    with snapshots(store, tmp_path / "killed", every=25) as copies:
        assert dnrm.compact(store) == 2
    assert {bool(posterior_of(dnrm.open(copy)).store.manifest.joined) for copy in copies} == {False, True}
    for copy in copies:
        assert contents(dnrm.open(copy)) == expected
    for copy in copies[0], copies[-1]:
        dnrm.compact(copy)
        assert contents(dnrm.open(copy)) == expected
        assert len(list((copy / "data").iterdir())) == 3
