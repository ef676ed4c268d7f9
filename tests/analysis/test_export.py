import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from analysis.planted import ESCAPE, FORMULA
from dnrm.cli import main
from dnrm.output import tables as export
from dnrm.output.files import RECORD

FORMULAS = [FORMULA, "+1+1", "-1+1", "@SUM(1)", "\t=1+1", " =1+1", "＝1+1"]


def cells(text):
    return [cell for row in csv.reader(io.StringIO(text)) for cell in row]


def test_formulas_stay_text_in_values_labels_and_headers(tmp_path):
    table = pd.DataFrame({FORMULA: pd.Categorical(FORMULAS), "change": -1.5}, pd.Index(FORMULAS, name="id"))
    text = dnrm.export_table(table, tmp_path / "table.csv").read_text("utf-8-sig")
    rows = [[f"'{formula}", f"'{formula}", "-1.5"] for formula in FORMULAS]
    assert list(csv.reader(io.StringIO(text))) == [["id", f"'{FORMULA}", "change"], *rows]
    assert pd.read_parquet(dnrm.export_table(table, tmp_path / "table.parquet"))["id"].tolist() == FORMULAS


def test_text_stays_text_in_latex(tmp_path):
    table = pd.DataFrame({"a<b": ["[x_&{>}", r"\input ~^|*"], "share": [0.5, np.nan]})
    assert dnrm.export_table(table, tmp_path / "table.tex").read_text("utf-8").splitlines()[3:-2] == [
        r"a\textless{}b & share \\",
        r"\midrule",
        r"{[}x\_\&\{\textgreater{}\} & $0.500$ \\",
        r"\textbackslash{}input \textasciitilde{}\textasciicircum{}\textbar{}{*} & -- \\",
    ]


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_a_lazy_array_is_written_in_parts(tmp_path, monkeypatch, suffix, read):
    monkeypatch.setattr(export, "_BLOCK_ROWS", 4)
    array = xr.DataArray(np.arange(10.0).reshape(5, 2), {"word": ["数据", "b"]}, ("row", "word"), name="p")
    written = read(dnrm.export_table(array.chunk(row=2), tmp_path / f"array.{suffix}"))
    assert written.to_dict("list") == array.to_dataframe().reset_index().to_dict("list")


def test_a_failed_export_leaves_the_old_file(tmp_path):
    path = dnrm.export_table(pd.DataFrame({"old": [1]}), tmp_path / "kept.csv")
    with pytest.raises(dnrm.InputError, match="at least one dimension"):
        dnrm.export_table(xr.DataArray(1.0), path)
    assert set(tmp_path.iterdir()) == {path, tmp_path / RECORD} and list(pd.read_csv(path)) == ["old"]


def test_no_exported_table_holds_a_formula(run, tmp_path, capsys):
    assert main(["export", run.store, "-o", str(tmp_path)]) == 0
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(map(str, tmp_path.glob("*.csv")))
    every = [cell for path in tmp_path.iterdir() for cell in cells(path.read_text("utf-8-sig"))]
    assert f"'{FORMULA}" in every and not any(cell.startswith("=") for cell in every)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "shares.csv")["upper"], run.shares()["upper"].values.ravel())


def test_parquet_keeps_types(run, mixture, tmp_path):
    for source, folder in ((run, tmp_path / "topics"), (mixture, tmp_path / "clusters")):
        source.export(folder, format="parquet")
        written, expected = pd.read_parquet(folder / "lifetimes.parquet"), source.lifetimes().reset_index()
        pd.testing.assert_frame_equal(written, expected.astype(written.dtypes))
        assert written["death"].dtype.kind == expected["death"].dtype.kind


@pytest.mark.parametrize("layout", ["table", "csv", "json"])
def test_listed_topics_cannot_steer_a_terminal_or_a_spreadsheet(run, capsys, layout):
    assert main(["topics", run.store, "--format", layout]) == 0
    printed = capsys.readouterr().out
    assert "\x1b" not in printed and "[2Jwipe" in printed
    if layout == "csv":
        assert any(cell.startswith(f"'{FORMULA}, ") for cell in cells(printed))
    if layout == "json":
        assert any(ESCAPE in topic["top_words"] for topic in json.loads(printed))
