"""A writer replaces dnrm's own earlier output, and nothing else."""

import csv
import errno
import os
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import dnrm
from dnrm.cli import main
from dnrm.output import files as output
from dnrm.output.files import RECORD, Output, is_ours, replacing

ROWS = pd.DataFrame({"x": [0.1, 0.3, 0.2, 9.0, 9.2, 9.1]})
SHORT = "--warmup 2 --draws 2"
WORKFLOW = 'input.paths = "inbox"\nmodel.kind = "mixture"\nfit = {warmup = 2, draws = 2}\noutput.store = "flow"\n'


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    (folder / "inbox").mkdir()
    (folder / "mine").mkdir()
    ROWS.to_csv(folder / "inbox/a.csv", index=False)
    dnrm.export_table(ROWS, folder / "inbox/exported.csv")
    dnrm.fit(dnrm.MixtureModel(), dnrm.read_observations(ROWS), store=folder / "run", warmup=2, draws=2)
    notes = pd.DataFrame({"cluster": [0], "label": ["the small ones"]})
    notes.to_parquet(folder / "mine/clusters.parquet", index=False)
    dnrm.export_table(notes, folder / "mine/clusters.csv")
    (folder / "mine/labels.csv").write_text("row,cluster\n0,small\n")
    (folder / "mine/report.html").write_text("<!doctype html>\n<title>My notes on dnrm</title>")
    notes.to_csv(folder / "mine/excel.csv", encoding="utf-8-sig", quoting=csv.QUOTE_ALL, index=False)
    (folder / "mine/figure.svg").write_text("<svg>dnrm</svg>")
    (folder / "link.csv").symlink_to("inbox/exported.csv")
    (folder / "notify.py").write_text("print('news')")
    for name, keys in {
        "report": 'output.report = "inbox/a.csv"',
        "link": 'output.summary = "link.csv"',
        "effects": 'effects.x = {column = "x", table = "inbox/exported.csv"}',
        "script": 'output.summary = "notify.py"\nalert.command = ["python", "notify.py"]',
        "tables": 'output.tables = "mine"',
    }.items():
        (folder / f"{name}.toml").write_text(WORKFLOW + keys)
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(prepared, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "copy", symlinks=True))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("report run -o inbox/a.csv", "--overwrite"),
        ("report run -o inbox/exported.csv", "not on record as a report"),
        ("report run -o mine/report.html", "--overwrite"),
        ("report run -o inbox/a.csv --texts inbox --overwrite", "is an input"),
        ("report run -o run/zarr.json --overwrite", "part of the store"),
        ("report run -o run/draws/0/new/report.html", "part of the store"),
        ("transform run inbox -o inbox/a.csv --overwrite", "is an input"),
        ("transform run inbox/*.csv -o inbox/exported.csv", "is an input"),
        ("transform run inbox -o link.csv", "is an input"),
        ("transform run inbox -o mine/clusters.parquet", "--overwrite"),
        ("transform run inbox -o mine/excel.csv", "--overwrite"),
        ("mixture inbox/exported.csv -o new --labels inbox/exported.csv --overwrite", "is an input"),
        ("mixture inbox -o new --labels mine/labels.csv", "--overwrite"),
        ("mixture inbox -o run --labels run/zarr.json --overwrite", "part of the store"),
        ("mixture inbox -o new --labels new", "paths of their own"),
        ("export run -o mine", "clusters.csv exists"),
        ("export run -o mine --format parquet", "clusters.parquet exists"),
        ("export run -o run/posterior", "part of the store"),
        # The store is missing, so these are refused before it is opened.
        ("effects missing x --plot new.svg -o mine/excel.csv", "excel.csv exists"),
        ("frex missing --plot mine/figure.svg", "figure.svg exists"),
        ("correlations missing -o inbox/a.csv/pairs.csv", "Cannot write"),
        ("demo --out mine", "report.html exists"),
        ("run report.toml", "is an input"),
        ("run link.toml", "is an input"),
        ("run effects.toml", "is an input"),
        ("run script.toml", "is an input"),
        ("run tables.toml", "the workflow did not write it"),
    ],
)
def test_a_command_that_would_replace_a_file_writes_nothing(command, cause, capsys):
    before = contents()
    assert main(command.split()) == 2
    assert cause in capsys.readouterr().err
    assert contents() == before


def test_a_table_is_the_users_once_a_spreadsheet_has_saved_it():
    path = dnrm.export_table(dnrm.open("run").cluster_table(), "clusters.csv")
    pd.read_csv(path).to_csv(path, index=False, encoding="utf-8-sig")
    with pytest.raises(dnrm.InputError, match="left as it is"):
        dnrm.export_table(ROWS, path)


def test_a_file_that_appears_during_the_work_is_kept():
    with pytest.raises(dnrm.InputError, match="left as it is"), replacing(Path("late.csv")):
        Path("late.csv").write_text("mine")
    assert Path("late.csv").read_text() == "mine" and not list(Path().glob(".*"))


def test_a_full_disk_is_reported_with_the_files_name():
    with pytest.raises(OSError, match=r"No space.*big\.csv"), replacing(Path("big.csv")):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_an_export_leaves_the_users_own_table():
    for name in "mine/excel.csv", shutil.copy("inbox/exported.csv", "inbox/kept.csv"):
        before = contents()
        with pytest.raises(dnrm.InputError, match="overwrite=True"):
            dnrm.export_table(ROWS[:1], name)
        assert contents() == before
        assert len(pd.read_csv(dnrm.export_table(ROWS[:2], name, overwrite=True))) == 2


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("report run -o mine/report.html", "report.html"),
        ("export run -o mine", "labels.csv"),
        ("export run -o mine --format parquet", "clusters.parquet"),
        ("transform run inbox -o mine/excel.csv", "excel.csv"),
        (f"mixture inbox -o new --labels mine/labels.csv {SHORT}", "labels.csv"),
    ],
)
def test_a_file_is_replaced_on_request_and_is_then_ours_and_keeps_its_mode(command, name):
    path = Path("mine", name)
    for mode, flags in (0o600, ["--overwrite"]), (0o664, []):
        shutil.rmtree("new", ignore_errors=True)
        path.chmod(mode)
        inode = path.stat().st_ino
        assert main([*command.split(), *flags]) == 0
        assert path.stat().st_ino != inode and stat.S_IMODE(path.stat().st_mode) == mode


@pytest.mark.parametrize("is_renamed", [False, True])
def test_a_kill_beside_the_rename_leaves_a_file_that_is_ours(monkeypatch, is_renamed):
    def killed(draft, path):
        if is_renamed:
            draft.replace(path)
        raise SystemExit

    dnrm.export_table(ROWS[:1], "a.csv")
    with Path(RECORD).open("a") as record:
        record.write("0123")  # an entry that was cut short
    monkeypatch.setattr(output, "rename", killed)
    with pytest.raises(SystemExit):
        dnrm.export_table(ROWS[:2], "a.csv")
    assert len(pd.read_csv("a.csv")) == 1 + is_renamed and is_ours(Path("a.csv"), Output.TABLE)


def test_writers_in_one_folder_lose_none_of_each_others_entries():
    def write(number):
        for name in f"{number}.csv", "shared.csv":
            with replacing(Path("many", name)) as draft:
                draft.write_text(str(number))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(200)))
    assert sum(is_ours(path, Output.TABLE) for path in Path("many").iterdir()) == 201


def test_a_workflow_owns_what_it_names_and_the_tables_that_it_wrote():
    Path("flow.toml").write_text(f'{WORKFLOW}output.report = "mine/report.html"\noutput.tables = "tables"\n')
    Path("flow.toml").write_text(Path("flow.toml").read_text() + 'output.summary = "inbox/summary.json"')
    with pytest.warns(dnrm.DataWarning, match="Skipped 6 of 12"):  # the inbox has the same rows twice
        dnrm.run_workflow("flow.toml")
    for name in "tables/notes.csv", "tables/clusters.csv", "inbox/summary.json":
        Path(name).write_text("mine")
    (ROWS + 0.01).to_csv("inbox/b.csv", index=False)
    assert dnrm.run_workflow("flow.toml")["generation"] == 1
    assert [path.as_posix() for path, content in contents().items() if content == b"mine"] == ["tables/notes.csv"]
    assert "My notes" not in Path("mine/report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["any.csv", "any.parquet", "run/beside.csv"])
def test_any_table_may_take_the_place_of_an_empty_file_or_of_another(name):
    Path(name).touch()
    dnrm.export_table(pd.DataFrame({'a "line",\nor two': [1]}), name)
    assert dnrm.read_observations(dnrm.export_table(ROWS, name)).columns == ("x",)
