"""`dnrm fit`, `resume`, `topics` and `demo`, as a user runs them."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import dnrm
from dnrm.cli import demo, main

SHORT = ["--warmup", "60", "--draws", "3", "--thin", "2"]
THEMES = ["harbour ships sailors anchor cargo", "wheat harvest farmers barley plough"]


@pytest.fixture
def letters():
    rows = [(f"{1900 + row % 4}-03-01", f"{THEMES[row // 4 % 2]} " * 3) for row in range(80)]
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


def test_the_demo_prints_histories_and_credits_its_source(tmp_path, capsys, monkeypatch):
    corpus = demo.speeches()
    assert len(corpus.epochs) == 24 and corpus.n_documents > 20_000
    monkeypatch.setattr(demo, "speeches", lambda: corpus.select(slice(None, None, 20)))
    assert main(["demo", "--out", str(tmp_path), *SHORT]) == 0
    printed = capsys.readouterr().out
    assert "of the words, from the 1" in printed and "American Presidency Project" in printed
    assert (tmp_path / "report.html").exists() and dnrm.open(tmp_path / "run.zarr").finished


def test_help_imports_no_heavy_library():
    script = "import sys; from dnrm.cli import _parser; _parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "dnrm.cli.fit" in loaded
    assert not {"numpy", "pandas", "numba", "dask", "xarray"} & set(loaded)
