"""Settings that could not be carried out are refused before anything is written."""

import resource

import numpy as np
import psutil
import pytest

import dnrm
from dnrm.api.families import family
from dnrm.core import memory
from dnrm.process import limits
from dnrm.store.store import Store
from dnrm.topics.sampler import TopicSampler
from support import runs
from support.themes import snapshot


@pytest.mark.parametrize(
    ("setting", "value"),
    [("word_concentration", 1e6), ("concentration", 1e6), ("mass", 1e300), ("document_concentration", 1e300)],
)
def test_an_extreme_parameter_is_named(store, setting, value):
    with pytest.raises(dnrm.InputError, match=f"^{setting}"):
        dnrm.fit(dnrm.TopicModel(**{setting: value}), runs.corpus(), store=store)
    assert not store.exists()


@pytest.mark.parametrize("name", ["concentration", "word_concentration", "document_concentration"])
def test_a_prior_that_forces_one_is_named_and_a_vague_one_is_not(name):
    with pytest.raises(dnrm.InputError, match=rf"^The prior \(1e\+06, 1e-15\) of {name}"):
        dnrm.fit(dnrm.TopicModel(priors={name: (1e6, 1e-15)}), runs.corpus())
    assert limits.least_value(dnrm.TopicModel(priors={name: (1, 1e-15)}), name) == 0


def test_a_mixtures_too():
    with pytest.raises(dnrm.InputError, match=r"concentration=1e\+06 asks for .* clusters"):
        dnrm.fit(dnrm.MixtureModel(concentration=1e6), dnrm.Observations(np.arange(10.0)))


@pytest.mark.parametrize("draws", [10**10, 10**400], ids=["billions", "beyond floats"])
def test_more_draws_than_could_be_read(store, draws):
    runs.fit(store=store)
    before = snapshot(store)
    for attempt in (
        lambda: runs.fit(store=store, overwrite=True, draws=draws),
        lambda: dnrm.resume(store, draws=draws),
        lambda: dnrm.update(store, refresh=True, draws=draws),
    ):
        with pytest.raises(dnrm.InputError, match=r"draws needs about .* GB of memory"):
            attempt()
    assert snapshot(store) == before


@pytest.mark.parametrize("name", ["topics", "mixture"])
def test_an_update_counts_what_is_stored_and_is_refused_before_it_is_pending(name, store, monkeypatch):
    model, data = dnrm.TopicModel(topics=2), runs.corpus()
    if name == "mixture":
        model, data = dnrm.MixtureModel(), dnrm.Observations(np.arange(100.0))
    dnrm.fit(model, data, store=store, warmup=1, draws=1, thin=1)
    before, needed = snapshot(store), family(name).memory(model, data, family(name).default_plan(model, data, False))
    monkeypatch.setattr(memory, "_limits", lambda: [(needed - 1, "this machine has")])
    with pytest.raises(dnrm.InputError, match="This update needs"):
        dnrm.update(store, refresh=True)
    assert snapshot(store) == before


@pytest.fixture
def large_fit(monkeypatch):
    """One of about a gigabyte."""
    monkeypatch.setattr(Store, "begin", lambda _: pytest.fail("The fit was not refused."))
    return lambda: dnrm.fit(dnrm.TopicModel(topics=10_000, word_concentration=400), runs.corpus())


@pytest.mark.parametrize(("kind", "flag"), [(resource.RLIMIT_AS, "v"), (resource.RLIMIT_DATA, "d")])
def test_ulimit_counts(kind, flag, large_fit, monkeypatch):
    used = psutil.Process().memory_info()
    limit, unlimited = (used.vms if flag == "v" else used.rss) + 3 * 10**8, resource.RLIM_INFINITY
    monkeypatch.setattr(resource, "getrlimit", lambda asked: (limit if asked == kind else unlimited, unlimited))
    with pytest.raises(dnrm.InputError, match=f"This fit needs .* `ulimit -{flag}` leaves 0.3 GB"):
        large_fit()


@pytest.mark.parametrize(
    ("membership", "limited"),
    [
        ("0::/", "memory.max"),
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu:/a\n4:memory:/docker/f00", "memory/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_container_or_job_counts(tmp_path, membership, limited, large_fit, monkeypatch):
    for name, text in {"cgroup": membership, "slurm/job_7/step_0/memory.max": "max", limited: "300000000\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    with pytest.raises(dnrm.InputError, match=r"container or job is limited to 0\.3 GB"):
        large_fit()


def test_a_draw_that_is_not_a_number_is_never_stored(store, monkeypatch):
    record = TopicSampler.record

    def spoil(draw):
        return draw | {"draw": draw["draw"] | {"concentration": np.array([np.nan])}}

    def spoilt(self, graph, data, chain, number):
        draw, chain = record(self, graph, data, chain, number)
        return graph.add(spoil, draw), chain

    runs.stopped(store, 3)
    monkeypatch.setattr(TopicSampler, "record", spoilt)
    with pytest.raises(dnrm.InputError, match="no number for 'concentration'"):
        dnrm.resume(store)
    assert dnrm.open(store).n_draws == 1
