"""The commands that fit and list, as a user runs them."""

import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm import cli
from dnrm.cli import demo, main

SHORT = ["--warmup", "60", "--draws", "3", "--thin", "2", "--chains", "2"]
THEMES = ["harbour ships sailors anchor cargo", "wheat harvest farmers barley plough"]


@pytest.fixture
def letters():
    rng, words = np.random.default_rng(0), [theme.split() * 3 for theme in THEMES]
    rows = [(f"{1900 + row % 4}-03-01", " ".join(rng.permutation(words[row // 4 % 2]))) for row in range(80)]
    return pd.DataFrame(rows, columns=["date", "text"])


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
def test_fit_resume_and_list(letters, suffix, tmp_path, capsys):
    source, store = tmp_path / f"letters.{suffix}", str(tmp_path / "run.zarr")
    writers = {"csv": letters.to_csv, "parquet": letters.to_parquet}
    writers.get(suffix, lambda path, index: letters.to_json(path, orient="records", lines=True))(source, index=False)
    assert main(["fit", str(source), "-o", store, "--epoch", "year", "--progress", *SHORT]) == 0
    shown = capsys.readouterr()
    assert "harbour" in shown.out and "sampling" in shown.err and "topics" in shown.err and "left" in shown.err

    source.unlink()
    assert main(["resume", store, "--draws", "5"]) == 0
    assert dnrm.open(store).n_draws == 5
    capsys.readouterr()
    assert main(["topics", store, "--format", "json", "--words", "5"]) == 0
    largest = sorted(json.loads(capsys.readouterr().out), key=lambda topic: -topic["share"])[:2]
    assert {frozenset(topic["top_words"].split(", ")) for topic in largest} == {frozenset(t.split()) for t in THEMES}


def test_bad_input_exits_with_two_and_keeps_the_store(letters, tmp_path, capsys):
    source, store = str(tmp_path / "letters.csv"), str(tmp_path / "run.zarr")
    letters.to_csv(source, index=False)
    fit = ["fit", source, "-o", store, "--epoch", "year", *SHORT]
    assert main(fit) == 0
    before = dnrm.open(store).tree["posterior"].load()
    for arguments, cause in [
        (fit, "--overwrite"),
        ([*fit, "--overwrite", "--text", "body"], "body"),
        ([*fit, "--overwrite", "--discount", "2"], "discount"),
        ([*fit, "--overwrite", "--thin", "0"], "thin"),
        (["fit", "missing.csv", "-o", store, "--overwrite"], "missing.csv"),
        (["fit", source, "-o", str(tmp_path), "--overwrite"], "not a dnrm store"),
        (["resume", store, "--draws", "1"], "at least 3"),
        (["topics", str(tmp_path / "nothing.zarr")], "no store"),
    ]:
        capsys.readouterr()
        assert main(arguments) == 2
        assert cause in capsys.readouterr().err
    assert dnrm.open(store).tree["posterior"].identical(before)


def test_undated_topics_have_no_lifetimes_and_a_forecast_says_what_it_rests_on(letters, tmp_path, capsys):
    source, store = str(tmp_path / "letters.csv"), str(tmp_path / "run.zarr")
    letters.to_csv(source, index=False)
    assert main(["fit", source, "-o", store, "--time", "none", *SHORT]) == 0
    assert capsys.readouterr().out.splitlines()[0].split() == [
        "topic",
        "of",
        "words",
        "sources",
        "stability",
        "top",
        "words",
    ]
    assert main(["forecast", store]) == 0
    assert "one epoch" in capsys.readouterr().err
    assert main(["clusters", store]) == 2
    assert "dnrm topics" in capsys.readouterr().err


def test_numbers_lead_to_the_mixture_and_its_clusters(tmp_path, capsys):
    source, store = str(tmp_path / "sizes.csv"), str(tmp_path / "run.zarr")
    pd.DataFrame({"size": np.random.default_rng(0).normal(np.repeat([0, 50], 60))}).to_csv(source, index=False)
    assert main(["fit", source, "-o", store]) == 2
    assert "dnrm mixture" in capsys.readouterr().err
    assert main(["mixture", source, "-o", store, *SHORT]) == 0
    listed = capsys.readouterr().out
    assert main(["topics", store]) == 2
    assert "dnrm clusters" in capsys.readouterr().err
    assert main(["clusters", store]) == 0
    assert capsys.readouterr().out == listed
    for form, read in ("csv", pd.read_csv), ("json", pd.read_json):
        assert main(["clusters", store, "--format", form]) == 0
        largest = read(io.StringIO(capsys.readouterr().out)).nlargest(2, "share")
        assert sorted(largest["mean_size"]) == pytest.approx([0, 50], abs=1)


def test_a_mistyped_command_line_gets_a_short_answer(capsys):
    assert main([]) == 2
    assert "dnrm demo" in capsys.readouterr().err
    for mistake, advice in ("--topic=10", "Did you mean --topics?"), ("--topics=many", "a whole number or auto"):
        with pytest.raises(SystemExit, match="2"):
            main(["fit", "letters.csv", "-o", "run.zarr", mistake])
        usage, error = capsys.readouterr().err.splitlines()
        assert usage.startswith("usage: dnrm fit") and advice in error


def test_the_demo_prints_histories_and_credits_its_source(tmp_path, capsys, monkeypatch):
    corpus = demo.speeches()
    assert len(corpus.epochs) == 24 and corpus.n_documents > 20_000
    monkeypatch.setattr(demo, "speeches", lambda: corpus.select(slice(None, None, 20)))
    assert main(["demo", "--out", str(tmp_path), *SHORT]) == 0
    printed = capsys.readouterr().out
    assert (
        "of the words; " in printed
        and "peak 1" in printed
        and "onverged: " in printed
        and "American Presidency Project" in printed
    )
    run = dnrm.open(tmp_path / "run.zarr")
    assert (tmp_path / "report.html").exists() and run.finished
    again = run.rename({run.topics().index[0]: "Trade"}).report(tmp_path / "again.html").read_text("utf-8")
    assert "<title>The State of the Union<" in again and '"isCut":' not in again


@pytest.mark.parametrize(("words", "allowed"), [([], set()), (list(cli._COMMANDS), {"numpy"})])
def test_help_imports_no_heavy_library(words, allowed):
    script = "import sys; from dnrm.cli import _parser; _parser(sys.argv); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script, *words], capture_output=True, text=True, check=True
    ).stdout.split()
    assert ("dnrm.cli.fitting" in loaded) == bool(words)
    assert {"numpy", "pandas", "numba", "dask", "xarray"} & set(loaded) <= allowed


def test_a_mixture_reads_the_columns_that_prevalence_names(tmp_path):
    rows = pd.DataFrame({"ward": np.resize(["East", "West"], 40), "x": np.sin(np.arange(40))})
    rows.to_csv(tmp_path / "a.csv", index=False)
    assert main(["mixture", str(tmp_path / "a.csv"), "-o", str(tmp_path / "one"), "--prevalence", "ward", *SHORT]) == 0
    keys = 'input.paths = "a.csv"\nmodel = {kind = "mixture", prevalence = "ward"}\nfit = {warmup = 4, draws = 2}'
    (tmp_path / "flow.toml").write_text(f'{keys}\noutput.store = "two"')
    dnrm.run_workflow(tmp_path / "flow.toml")
    assert [dnrm.open(tmp_path / name).columns for name in ("one", "two")] == [("x",)] * 2
