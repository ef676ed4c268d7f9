"""The bar, the lines for a log, and Ctrl-C before the first sweep."""

import itertools
import signal
import threading
from types import SimpleNamespace

import numba
import pytest

import dnrm
from dnrm.engine import progress
from dnrm.engine.progress import Progress, reporting
from dnrm.store.manifest import Plan
from dnrm.topics.sampler import TopicSampler
from support import runs

FIRST = SimpleNamespace(number=0, sweeps=0, plan=Plan(warmup=5, draws=995, thin=1, chains=2, seed=0))


@pytest.fixture
def clock(monkeypatch):
    """Lets so many seconds pass between two looks."""
    return lambda step: monkeypatch.setattr(
        progress, "time", SimpleNamespace(monotonic=itertools.count(0, step).__next__)
    )


def test_the_bar_counts_our_functions_while_they_compile(capsys):
    def ours():
        return 1

    ours.__module__ = "nrm_kernels.core.special"
    with reporting(True, "topic", FIRST) as reporter:
        numba.njit(lambda: 0)()
        numba.njit(ours)()
        reporter.started(1)
        reporter.swept(Progress("warm-up", 1, 1000, 7))
    shown = capsys.readouterr().err
    assert "compiling function 1 " in shown and "compiling function 2" not in shown
    assert "search, 1 of 2 chains done" in shown and "warm-up" in shown and "7 topics" in shown


def test_a_log_gets_a_line_in_ten_seconds_and_later_fewer(clock, capsys):
    clock(1)
    with reporting(None, "topic", FIRST) as reporter:
        for sweep in range(1, 1001):
            reporter.swept(Progress("sampling", sweep, 1000, 7))
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "dnrm: [00:10] sampling, sweep 10 of 1000, 7 topics"
    gaps = [b - a for a, b in itertools.pairwise(int(line.split()[4]) for line in lines)]
    assert min(gaps) == 10 and 40 < gaps[-1] <= 50


def test_a_slow_fit_tells_a_log_of_its_search_and_sweeps_unless_asked_not_to(clock, capsys):
    clock(10)
    runs.fit(chains=2, progress=False)
    assert capsys.readouterr() == ("", "")
    runs.fit(chains=2)
    out, err = capsys.readouterr()
    assert not out and "\r" not in err
    assert all(f"search, {done} of 2 chains done" in err for done in range(3)) and "sampling, sweep 6 of 6" in err
    clock(0)
    runs.fit(chains=2)
    assert capsys.readouterr() == ("", "")


def test_ctrl_c_does_not_wait_for_the_searches(store, monkeypatch):
    start, begun, over, threads = TopicSampler.start, [], threading.Event(), []

    def search(chain, counts):
        begun.append(chain)
        threads.append(threading.current_thread())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        assert over.wait(60)
        begun.append("the end")
        return counts

    def slow_start(self, graph, streams, data):
        state = start(self, graph, streams, data)
        return state._replace(
            shared=state.shared | {"counts": graph.add(search, streams.chain, state.shared["counts"])}
        )

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TopicSampler, "start", slow_start)
        runs.fit(store=store, chains=3, workers=1)
    assert begun == [0]
    over.set()
    threads[0].join()
    assert begun == [0, "the end"], "the others never begin"
    runs.assert_same(dnrm.resume(store), runs.undisturbed(runs.SHORT | {"chains": 3}))
