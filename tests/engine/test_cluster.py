"""What a cluster holds, moves and refuses."""

import shutil

import pytest

import dnrm
from dnrm.core.workers import check_versions
from dnrm.engine import loop
from dnrm.engine.cluster import Cluster
from dnrm.engine.graph import Graph
from support import runs


def test_partitions_stay_on_their_workers_and_the_graph_stays_small(client, store, monkeypatch):
    def held(dask_worker):
        values = list(dask_worker.data.values())
        partitions = [list(value.blocks) for value in values if type(value).__name__ == "Partition"]
        records = [item for value in values if type(value) is dict for item in value.items()]
        seats = [block for block, record in records if type(record).__name__ in ("Seats", "ShareSums")]
        return partitions, set(seats)

    def look(_):
        holdings.append(list(client.run(held).values()))
        tasks.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    holdings, tasks = [], []
    monkeypatch.setattr(Cluster, "most_sweeps_between_restores", 4)
    run = runs.fit(store=store, client=client, draws=22, progress=look)
    for first, second in holdings:
        assert sorted([first[0], second[0]]) == [[[0, 1]], [[2, 3]]]
        assert all(seats <= set(partitions[0]) for partitions, seats in (first, second))
    assert max(tasks[16:]) < 1.5 * max(tasks[4:12])
    assert max(tasks) < 8 * 30  # a sweep has some 30 tasks
    runs.assert_same(run, runs.undisturbed(runs.SHORT | {"draws": 22}))


def test_workers_hold_whole_chains_and_make_many_sweeps_in_a_task(client, store, monkeypatch):
    plan, fuse, homes = runs.LONG | {"chains": 3}, Graph.fused, []
    expected = runs.undisturbed(plan)
    monkeypatch.setattr(Cluster, "stretch_seconds", 1e6)
    monkeypatch.setattr(loop, "FIRST_CHECKPOINT_SECONDS", 1e6)
    monkeypatch.setattr(Graph, "tasks", lambda _: pytest.fail("A chain was divided."))
    monkeypatch.setattr(Graph, "fused", lambda self, keys: homes.append(self.placement.team) or fuse(self, keys))
    runs.assert_same(runs.fit(plan, store=store, client=client), expected)
    assert set(homes) == {(address,) for address in client.nthreads()}
    assert len(homes) < 3 * 12  # for 38 sweeps


@pytest.mark.parametrize(
    ("places", "chains", "limit", "teams"),
    [
        ("abc", 8, 100, "a b c"),
        ("abcd", 2, 100, "ab cd"),
        ("aaaabbbb", 6, 100, "a a a b b b"),
        ("abcd", 1, 100, "abcd"),
        ("abcd", 4, 22, "a b c d"),
        ("abcd", 4, 21, "ab cd"),
        ("abcd", 4, 11, "abcd"),
        ("aabb", 4, 24, "a a b b"),  # the threads of a process share the data
    ],
)
def test_a_chain_is_divided_among_spare_workers_or_for_memory(places, chains, limit, teams):
    cluster = Cluster(None, None, None, memory=lambda held: 10 + held)
    cluster._places, cluster._pool.limits = list(places), dict.fromkeys(places, limit)
    assert cluster.teams(chains) == [tuple(team) for team in teams.split()]


def test_another_version_is_refused_before_anything_is_replaced(client, store):
    def claim(version):
        import dnrm

        dnrm.__version__ = version

    runs.fit(store=store)
    worker = min(client.nthreads())
    client.run(claim, "0.0.1", workers=[worker])
    try:
        with pytest.raises(dnrm.InputError, match=f"{worker}: it has dnrm version 0.0.1"):
            runs.fit(store=store, client=client, overwrite=True)
        with pytest.raises(dnrm.InputError, match="same version"):
            dnrm.resume(store, draws=5, client=client)
    finally:
        client.run(claim, dnrm.__version__)
    runs.assert_same(dnrm.open(store), runs.undisturbed())


def test_the_same_version_with_other_code_is_refused(client, store, tmp_path):
    def pretend(folder):
        import dnrm

        del dnrm._source_hash
        dnrm.__path__[:] = [folder]

    other, worker = tmp_path / "dnrm", min(client.nthreads())
    shutil.copytree(dnrm.__path__[0], other, ignore=shutil.ignore_patterns("__pycache__"))
    check_versions(client)
    try:
        client.run(pretend, str(other), workers=[worker])
        check_versions(client)  # where the code lies does not matter
        (other / "errors.py").write_text((other / "errors.py").read_text() + "# another commit\n")
        client.run(pretend, str(other), workers=[worker])
        with pytest.raises(dnrm.InputError, match=f"{worker}: its dnrm .* has other code"):
            runs.fit(store=store, client=client)
    finally:
        client.run(pretend, dnrm.__path__[0], workers=[worker])


def test_damage_that_a_worker_finds_is_a_plain_error(client, store):
    runs.stopped(store, 3)
    next(store.rglob("seats-3.npz")).unlink()
    with pytest.raises(dnrm.StoreError, match=r"damaged.*seats-3"):
        dnrm.resume(store, client=client)


def test_an_update_draws_what_one_thread_does(client, store, tmp_path):
    corpus, plan = runs.corpus(), {"warmup": 16, "draws": 2, "thin": 1}  # reaches its splits and merges
    old, new = (corpus.select(rows) for rows in (corpus.epoch < 2, corpus.epoch == 2))
    dnrm.fit(runs.MODEL, old, store=store, **runs.SHORT)
    alone = dnrm.update(shutil.copytree(store, tmp_path / "twin.zarr"), new, workers=1, **plan)
    run = dnrm.update(store, new, client=client, **plan)
    assert run.generation == 1
    runs.assert_same(run, runs.everything(alone))
