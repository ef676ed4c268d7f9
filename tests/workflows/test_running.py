"""Running workflow files as a scheduler would."""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest

import dnrm
from dnrm.cli import main
from dnrm.store.store import Store
from dnrm.workflow.alerts import send
from support.themes import THEMES, documents, five_years, snapshot, topic_of

INPUT = """
[input]
paths = ["inbox/*.csv"]
text = "text"
time = "date"
epoch = "year"
[fit]
warmup = 150
chains = 1
draws = 10
thin = 1
"""
OUTPUT = """
[output]
store = "out/run.zarr"
summary = "out/summary.json"
"""


@pytest.fixture
def flow(tmp_path):
    (tmp_path / "inbox").mkdir()
    five_years().to_csv(tmp_path / "inbox/old.csv", index=False)
    (tmp_path / "news.toml").write_text(INPUT + OUTPUT)
    yield tmp_path / "news.toml"
    logging.getLogger("dnrm").setLevel(logging.NOTSET)


def append(flow, text):
    flow.write_text(flow.read_text() + text)


def test_fit_then_idle_then_update(flow, capsys):
    folder = flow.parent
    flow.write_text(flow.read_text().replace("chains = 1", "chains = 2"))
    append(flow, 'report = "out/report.html"\n[update]\nkeep = 1\n')
    assert dnrm.run_workflow(flow)["added"] == 300
    before = snapshot(folder)
    assert main(["run", str(flow)]) == 0
    assert snapshot(folder) == before
    assert capsys.readouterr().out == ""

    os.utime(folder / "inbox/old.csv")
    (folder / "inbox/empty.csv").write_text("id,date,text\n")
    assert dnrm.run_workflow(flow) is None

    pd.concat([five_years()[-20:], documents(2006, THEMES)]).to_csv(folder / "inbox/overlap.csv", index=False)
    assert main(["run", str(flow)]) == 0
    run, summary = dnrm.open(folder / "out/run.zarr"), json.loads((folder / "out/summary.json").read_text())
    assert (summary["generation"], summary["added"], summary["seen"]) == (1, 60, 360)
    assert [entry["topic"] for entry in summary["born"]] == [topic_of(run, "virus")]
    assert "born: topic" in capsys.readouterr().out
    assert "virusa" in (folder / "out/report.html").read_text()
    assert run.history()["draws"].tolist() == [0, 10]

    flow.write_text(flow.read_text().replace('"year"', '"month"'))
    with pytest.raises(dnrm.InputError, match=r"\[input\] epoch in news.toml is not what"):
        dnrm.run_workflow(flow)


def test_a_killed_run_is_finished_by_the_next_and_an_overlapping_one_stands_back(flow):
    store = flow.parent / "out/run.zarr"
    dnrm.run_workflow(flow)
    earlier = dnrm.open(store).topics()
    documents(2006, THEMES).to_csv(flow.parent / "inbox/new.csv", index=False)
    append(flow, "[update]\nwarmup = 150\n")
    with subprocess.Popen([sys.executable, "-m", "dnrm", "run", flow], stderr=subprocess.PIPE) as process:
        while not Store.open(store).generation.pending:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGSTOP)
        try:
            before = snapshot(flow.parent)
            assert dnrm.run_workflow(flow) is None
            assert snapshot(flow.parent) == before
        finally:
            process.kill()
        assert b"\r" not in process.stderr.read()
    pd.testing.assert_frame_equal(dnrm.open(store).topics(), earlier)
    with pytest.warns(dnrm.DataWarning, match="Skipped 60 of 60"):
        summary = dnrm.run_workflow(flow)
    assert (summary["generation"], summary["seen"], len(summary["born"])) == (1, 360, 1)


def test_a_verdict_under_the_required_one_fails_after_writing(flow):
    flow.write_text(flow.read_text().replace("warmup = 150", "warmup = 4"))
    append(flow, '[diagnostics]\nrequire = "converged"\n')
    assert main(["run", str(flow)]) == 1
    assert not json.loads((flow.parent / "out/summary.json").read_text())["diagnostics"]["passed"]


def test_a_mixture_from_a_url(flow):
    def publish(years):
        values = np.random.default_rng(0).normal(size=40 * years) + np.tile([0, 10], 20 * years)
        pd.DataFrame({"t": np.arange(40 * years) // 40, "x": values}).to_csv(url, index=False)

    url = f"memory://{flow.parent.name}/rows.csv"
    flow.write_text(
        f'input = {{paths = "{url}", time = "t", epoch = 1}}\nmodel.kind = "mixture"\nfit.draws = 20{OUTPUT}'
    )
    publish(2)
    assert dnrm.run_workflow(flow)["seen"] == 80
    assert dnrm.run_workflow(flow) is None
    publish(3)
    with pytest.warns(dnrm.DataWarning, match="Skipped 80"):
        assert dnrm.run_workflow(flow)["seen"] == 120


def test_a_backtest_sees_only_the_past(flow):
    documents(2006, THEMES).to_csv(flow.parent / "inbox/new.csv", index=False)
    flow.write_text(INPUT + "[backtest]\ninitial_epochs = 4\n")
    usual, novel = dnrm.run_workflow(flow)["backtest"]
    assert (usual["epoch"], novel["epoch"]) == ("2005-01-01", "2006-01-01")
    assert usual["perplexity"] < usual["unigram_perplexity"] / 2
    assert usual["unknown_tokens"] < 5 < 300 < novel["unknown_tokens"]
    assert usual["born_share"] < 0.02 < 0.1 < novel["born_share"]
    assert dnrm.run_workflow(flow) is None


def test_a_comparison_scores_the_same_tokens(flow):
    flow.write_text(INPUT + "[compare.auto]\n[compare.one]\ntopics = 1\n")
    auto, one = dnrm.run_workflow(flow)["compare"]
    assert auto["unigram_perplexity"] == one["unigram_perplexity"]
    assert auto["perplexity"] < one["perplexity"] / 1.5


def test_an_alert_gets_the_story_as_data_and_again_if_it_failed(flow, capsys):
    folder, script = flow.parent, "import sys; open('posted/alerts', 'ab').write(sys.stdin.buffer.read())"
    flow.write_text(flow.read_text().replace("warmup = 150", "warmup = 4"))
    append(flow, f"[update]\nwarmup = 4\n[alert]\ncommand = {json.dumps([sys.executable, '-c', script])}\n")
    dnrm.run_workflow(flow)
    new = documents(2006, THEMES, length=20)
    new.assign(text=new["text"] + " $(touch made) `touch made`").to_csv(folder / "inbox/new.csv", index=False)
    assert main(["run", str(flow)]) == 1
    assert "ended with status 1" in capsys.readouterr().err
    (folder / "posted").mkdir()
    assert main(["run", str(flow)]) == main(["run", str(flow)]) == 0
    (posted,) = map(json.loads, (folder / "posted/alerts").read_text().splitlines())
    assert posted == json.loads((folder / "out/summary.json").read_text())
    assert "$(touch made)" in posted["emerging"][0]["examples"][0]["excerpt"]
    assert not (folder / "made").exists()


@pytest.mark.parametrize(
    "keys", ['command = "mail me"', "command = []", 'command = ["a"]\nwhen = ["new"]', 'command = ["a"]\ntimeout = 0']
)
def test_a_bad_alert_is_refused_before_any_work(flow, keys):
    append(flow, f"[alert]\n{keys}\n")
    with pytest.raises(dnrm.InputError, match=r"\[alert\]"):
        dnrm.run_workflow(flow)
    assert not (flow.parent / "out").exists()


@pytest.mark.parametrize("script", ["sleep 60 & echo $! > pid; wait", "(sleep 60 & echo $! > pid); sleep 60"])
def test_an_alert_that_timed_out_is_stopped_with_all_that_it_started(tmp_path, script):
    with pytest.raises(ChildProcessError, match="was stopped"):
        send({"command": ["sh", "-c", script], "timeout": 1}, {"generation": 0}, tmp_path)
    with suppress(psutil.NoSuchProcess):
        child = psutil.Process(int((tmp_path / "pid").read_text()))
        psutil.wait_procs([child], 1)
        assert child.status() == psutil.STATUS_ZOMBIE


def test_whole_texts_come_from_the_files_that_are_left(flow, caplog):
    folder = flow.parent
    flow.write_text(flow.read_text().replace("warmup = 150", "warmup = 4"))
    append(flow, 'report = "out/report.html"\ntexts = true\n')
    dnrm.run_workflow(flow)
    assert '"hasTexts":true' in (folder / "out/report.html").read_text("utf-8")
    (folder / "inbox/old.csv").unlink()
    run = dnrm.open(folder / "out/run.zarr")
    run.rename({run.topics().index[0]: "Seafaring"})
    assert main(["run", str(flow)]) == 0
    assert "Seafaring" in (folder / "out/report.html").read_text("utf-8") and "only the openings" in caplog.text


@pytest.mark.parametrize("flags", [[], ["--quiet"]])
def test_a_slow_fit_prints_lines_unless_it_is_quiet(flow, flags, capsys, caplog, monkeypatch):
    caplog.set_level("NOTSET", "dnrm")  # so that the command's level is undone
    monkeypatch.setattr("dnrm.engine.progress.LINE_SECONDS", 0.0)
    assert main(["run", *flags, str(flow)]) == 0
    assert ("] search, 0 of 1 chains done" in capsys.readouterr().err) == (not flags)
