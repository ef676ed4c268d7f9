"""What later versions will do to a store: add to the state and the draws, and be met by this version."""

import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

import dnrm
from dnrm.api import families
from dnrm.cli import main
from dnrm.engine.checkpoints import read_record
from dnrm.engine.schema import Migration, Record, adding
from dnrm.run import posterior_of
from dnrm.store.store import Store
from dnrm.topics.sampler import TopicSampler
from support import runs
from support.crashes import snapshots
from support.themes import snapshot

from .make_fixtures import documents

QUICK = {"warmup": 4, "draws": 2, "thin": 1, "workers": 1}


class Census(NamedTuple):
    n_documents: int
    sweeps: int


def count_documents(sums, data):
    assert sums.keys() == data.blocks.keys(), "the data are those that the checkpoint has seen"
    return sum(len(block["rest"]) for block in sums.values())


def take_census(graph, streams, settings, data, chain):
    """A step over a whole chain: a new shared record from each block's records and data."""
    counts = [graph.add(count_documents, *part) for part in zip(chain.local["sums"], data, strict=True)]
    census = graph.add(lambda *counts: {"n_documents": np.asarray(sum(counts))}, *counts)
    return chain._replace(shared=chain.shared | {"census": census})


def one_more_sweep(census):
    return census._replace(sweeps=census.sweeps + 1)


def with_census(draw, census):
    return draw | {"draw": draw["draw"] | {"age": np.array([census.sweeps])}, "extra": {"one": np.ones(2)}}


class LaterSampler:
    """Two versions on: the state has gained a record, that record a field, and the draws a column and a frame."""

    component = "topic"
    schema = replace(
        TopicSampler.schema,
        shared={**TopicSampler.schema.shared, "census": Record(Census, "n_documents sweeps")},
        migrations=(
            *TopicSampler.schema.migrations,
            Migration(take_census, shared=tuple(TopicSampler.schema.shared)),
            adding("census", {"sweeps": 0}),
        ),
    )

    def __init__(self, store):
        self.store, self.plain = store, TopicSampler(store)
        self.block_sizes, self.settings = self.plain.block_sizes, self.plain.settings
        self.load, self.in_use, self.n_shards = self.plain.load, self.plain.in_use, self.plain.n_shards

    def start(self, graph, streams, data):
        earlier = self.store.manifest.generations[-2]
        census = graph.add(read_record, self.store, f"{earlier.checkpoint}/0/census", Census)
        return self.joined(self.plain.start(graph, streams, data), census)

    def sweep(self, graph, streams, data, chain):
        census = graph.add(one_more_sweep, chain.shared["census"])
        return self.joined(self.plain.sweep(graph, streams, data, self.apart(chain)), census)

    def record(self, graph, data, chain):
        draw, recorded = self.plain.record(graph, data, self.apart(chain))
        return graph.add(with_census, draw, chain.shared["census"]), self.joined(recorded, chain.shared["census"])

    def apart(self, chain):
        return chain._replace(shared={name: ref for name, ref in chain.shared.items() if name != "census"})

    def joined(self, chain, census):
        return chain._replace(shared=chain.shared | {"census": census})


def use_later_version(patch, sampler=LaterSampler):
    later = families.FAMILIES["topics"]._replace(sampler=sampler, checkpoint_version=sampler.schema.version)
    patch.setitem(families.FAMILIES, "topics", later)


def census_of(store, generation=-1):
    opened = Store.open(store)
    return read_record(opened, f"{opened.manifest.generations[generation].checkpoint}/0/census", Census)


def known_draws(run):
    return {name: values for name, values in runs.everything(run).items() if "extra" not in name and name != "draw/age"}


@pytest.mark.parametrize(("name", "census"), [("cut_in_draws", (80, 5)), ("cut_in_update", (100, 9))])
def test_an_old_store_resumes_after_the_state_has_gained_a_field(old_store, name, census, tmp_path, monkeypatch):
    expected = known_draws(dnrm.resume(old_store(name).rename(tmp_path / "twin.zarr"), workers=1))
    use_later_version(monkeypatch)
    store = old_store(name)
    np.testing.assert_equal(known_draws(dnrm.resume(store, workers=2)), expected)
    assert census_of(store) == census


def test_an_update_starts_from_the_migrated_generation_before(old_store, monkeypatch):
    use_later_version(monkeypatch)
    store = old_store("topics")
    dnrm.update(store, documents([2004], 1), **QUICK)
    assert (census_of(store, 0), census_of(store, 1)) == ((80, 0), (80, 6))


def test_a_state_that_outgrows_its_schema_says_what_to_do(old_store, monkeypatch):
    class Forgetful(LaterSampler):
        schema = replace(LaterSampler.schema, migrations=LaterSampler.schema.migrations[:-1])

    use_later_version(monkeypatch, Forgetful)
    with pytest.raises(TypeError, match=r"differ in sweeps.*add a migration"):
        dnrm.resume(old_store("cut_in_draws"))


def test_a_kill_at_any_step_of_a_migration_loses_nothing(old_store, tmp_path, monkeypatch):
    use_later_version(monkeypatch)
    store, swept = old_store("cut_in_draws"), []
    shares = dnrm.open(store).document_topics()
    with snapshots(store, tmp_path, only=lambda: not swept) as copies:
        expected = known_draws(dnrm.resume(store, workers=1, progress=swept.append))
    stages = {}
    for killed in copies:
        np.testing.assert_array_equal(dnrm.open(killed).document_topics(), shares)
        manifest = Store.open(killed).manifest
        stages.setdefault((manifest.format_version, manifest.current.schema), []).append(killed)
    assert list(stages) == [(1, 1), (3, 1), (3, LaterSampler.schema.version)]
    for killed in (each[at] for each in stages.values() for at in (0, -1)):
        np.testing.assert_equal(known_draws(dnrm.resume(killed, workers=1)), expected)
        assert [len(list((killed / folder).glob("*-*"))) for folder in ("checkpoint/files/0", "draws/0/sums")] == [1, 1]


def test_a_result_that_needs_a_newer_column_names_the_command_that_adds_it(old_store, monkeypatch):
    use_later_version(monkeypatch)
    store = old_store("topics")
    for run in dnrm.open(store), dnrm.resume(store, draws=8):  # none of the draws have it, and then only some
        assert "age" not in posterior_of(run).draws.statistics
        for column in ("draw", "age"), ("extra", "one"):
            with pytest.raises(dnrm.StoreError, match=f"did not record.*: dnrm update {store} --refresh$"):
                posterior_of(run).draws.read(*column)
    assert Store.open(store).array("draws/0/draw/age")[6:].tolist() == [2, 4]
    assert main(["update", str(store), "--refresh", "--warmup", "2", "--draws", "2", "--thin", "1"]) == 0
    assert posterior_of(dnrm.open(store)).draws.read("draw", "age").tolist() == [7, 8]


def test_a_retired_column_is_no_longer_offered(old_store, monkeypatch):
    store, record = old_store("topics"), TopicSampler.record

    def without(draw):
        return draw | {"draw": {name: values for name, values in draw["draw"].items() if name != "word_survival"}}

    def record_less(self, graph, data, chain):
        draw, chain = record(self, graph, data, chain)
        return graph.add(without, draw), chain

    monkeypatch.setattr(TopicSampler, "record", record_less)
    with pytest.raises(dnrm.StoreError, match=r"newer version.*draw/word_survival"):
        dnrm.resume(store, draws=7)
    retired = replace(TopicSampler.schema, retired_columns=(*TopicSampler.schema.retired_columns, "draw/word_survival"))
    monkeypatch.setattr("dnrm.topics.sampler.schema_of", lambda _: retired)
    posterior = dnrm.resume(store, draws=7).tree["posterior"]
    assert (posterior.sizes["draw"], "word_survival" in posterior) == (7, False)


def test_a_newer_checkpoint_can_be_read_from_but_not_carried_on(old_store):
    store = old_store("cut_in_draws")
    with pytest.MonkeyPatch.context() as patch:
        use_later_version(patch)
        topics = dnrm.resume(store).topics()
    before = snapshot(store)
    assert dnrm.open(store).topics().equals(topics)
    for attempt in lambda: dnrm.resume(store, draws=9), lambda: dnrm.update(store, refresh=True):
        with pytest.raises(dnrm.StoreError, match=r"newer version of dnrm: its checkpoint has version.*Upgrade"):
            attempt()
    assert snapshot(store) == before


@pytest.mark.parametrize(
    ("where", "change"),
    [
        ((), {"format_version": 99, "generations": "of another shape"}),
        ((), {"novelty": 1}),
        (("model",), {"novelty": 1}),
        (("generations", 0), {"novelty": 1}),
        (("generations", 0, "plan"), {"novelty": 1}),
    ],
)
def test_a_newer_manifest_is_not_called_damaged(old_store, where, change):
    store = old_store("topics")
    root = json.loads((store / "zarr.json").read_text())
    part = root["attributes"]["dnrm"]
    for step in where:
        part = part[step]
    part |= change
    (store / "zarr.json").write_text(json.dumps(root))
    for attempt in dnrm.open, dnrm.resume:
        with pytest.raises(dnrm.StoreError, match=r"newer version of dnrm: .*(99|'novelty').*Upgrade"):
            attempt(store)
