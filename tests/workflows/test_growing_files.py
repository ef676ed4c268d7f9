"""Files that are caught while they are written, and runs that are killed."""

import shutil

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.data.files.origins import arriving
from dnrm.run import posterior_of
from support.crashes import snapshots
from support.runs import everything
from support.themes import THEMES, documents

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
FLOW = """
input = {{paths = "inbox/*", time = "date", epoch = "year", {reading}}}
model.kind = "{kind}"
fit = {{warmup = 2, draws = 2, thin = 1, chains = 1}}
update = {{warmup = 2, draws = 2, {update}}}
cluster.workers = 1
output.store = "run.zarr"
"""


def workflow(folder, kind, reading, update="keep = 1"):
    (folder / "inbox").mkdir(parents=True)
    (folder / "flow.toml").write_text(FLOW.format(kind=kind, reading=reading, update=update))
    return folder / "flow.toml"


def stored(flow):
    return posterior_of(dnrm.open(flow.with_name("run.zarr")))


@pytest.mark.parametrize(
    ("columns", "marks"),
    [(["date", "text"], ["farmz", "bankz"]), (["date", "text", "id"], [",101", ",101"])],
    ids=["cut in the text", "cut in the id"],
)
def test_a_log_of_documents_ends_whole(tmp_path, columns, marks):
    frame = documents(2001, THEMES[:3], 8, length=12).assign(id=[10, 101, 1, 2, 1012, 3, 1013, 4])
    frame.loc[[4, 6], "text"] += [" farmz farma", " bankz banka"]
    flow = workflow(tmp_path, "topics", 'min_documents = 1, text = "text"' + ', id = "id"' * ("id" in columns))
    log, whole = tmp_path / "inbox/log.csv", frame[columns].to_csv(index=False)
    whole = whole.replace(",101\n", ",11\n")
    log.write_text(whole[: whole.index(marks[0]) + 4])
    shutil.copy(log, tmp_path / "inbox/copy.csv")
    assert dnrm.run_workflow(flow)["seen"] == 5
    log.write_text(whole[: whole.rindex(marks[1]) + 3])
    assert dnrm.run_workflow(flow)["replaced"] == 1
    log.rename(tmp_path / "inbox/rotated.csv").write_text(whole)
    log.touch()
    assert dnrm.run_workflow(flow)["seen"] == 8
    corpus = stored(flow).corpus
    ids = frame["id"].replace(101, 11) if "id" in columns else range(8)
    assert sorted(zip(corpus.column("id"), corpus.column("excerpt"), strict=True)) == sorted(
        zip(ids, frame["text"], strict=True)
    )
    assert corpus.lengths.sum() == 8 * 12 + 4


def test_a_log_of_measurements_stays_in_line_with_its_file(tmp_path):
    values = np.random.default_rng(0).choice([10.5, 11.5, 12.5], 60)
    values[[5, 29]], values[[19, 44]] = np.nan, 12.5
    lines = ["date,size\n", *(f"2001-05-01,{value}\n".replace("nan", "") for value in values)]
    flow = workflow(tmp_path, "mixture", 'columns = ["size"]')
    for rows, more in (20, 13), (31, 4), (45, 12), (61, 0):
        (tmp_path / "inbox/log.csv").write_text("".join(lines)[: len("".join(lines[:rows])) + more])
        dnrm.run_workflow(flow)
    data = stored(flow).data
    np.testing.assert_array_equal(
        pd.Series(data.table()[:, 0], data.input_rows()).reindex(range(data.n_input_rows)), values
    )


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("a.csv", 'date,text,desk\n2001,"tax, cut",a\n2002,"Zürich\n""war"", debt",b\n'),
        ("a.jsonl", '{"date": 2001, "text": "tax, cut"}\n{"date": 2002, "text": "Zürich"}\n'),
        ("a.json", '[{"date": 2001, "text": "tax, cut"},\n{"date": 2002, "text": "Zürich"}]'),
    ],
)
def test_a_row_that_breaks_off_is_left_for_later(tmp_path, name, written):
    payload = written.encode()
    for cut in payload.index(b"2002") + 2, payload.index(b"Z") + 2, len(payload) - 5:
        (tmp_path / name).write_bytes(payload[:cut])
        with arriving(), pytest.warns(dnrm.DataWarning, match="breaks off within the row that starts on line [23]"):
            assert dnrm.read_corpus(tmp_path / name, text="text", time="date", epoch=1).n_documents == 1


def test_so_is_one_that_lacks_only_its_id(tmp_path):
    (tmp_path / "a.csv").write_text("text,id\ntax cut,1\nwar debt,")
    with arriving(), pytest.warns(dnrm.DataWarning, match="breaks off before the id"):
        assert dnrm.read_corpus(tmp_path / "a.csv", id="id", time="none").n_documents == 1


def test_a_text_file_that_grows_and_is_renamed(tmp_path):
    flow, first, second = workflow(tmp_path, "topics", "min_documents = 1"), *documents(2001, THEMES, 2)["text"]
    flow.write_text(flow.read_text().replace('time = "date", ', ""))
    (tmp_path / "inbox/2001-01-01.txt").write_text(first)
    (growing := tmp_path / "inbox/2001-01-02.txt").write_text(second[:50])
    dnrm.run_workflow(flow)
    growing.write_text(second)
    dnrm.run_workflow(flow)
    growing.rename(tmp_path / "inbox/2001-01-02 final.txt")
    assert dnrm.run_workflow(flow) is None
    assert stored(flow).corpus.column("excerpt").tolist() == [first, second]


@pytest.mark.parametrize(
    ("kind", "reading", "update", "every"),
    [
        ("topics", 'text = "text", id = "id"', "keep = 1", 131),
        ("mixture", 'columns = ["size"]', "keep = 1, skip_present = false, refresh = true", 97),
    ],
)
def test_a_kill_anywhere_changes_no_data_and_no_draw(tmp_path, kind, reading, update, every):
    flow = workflow(tmp_path / "job", kind, reading, update)
    first = documents(2001, THEMES[:3], 8).assign(size=np.arange(8) / 3)
    second = pd.concat(
        [first[2:3].assign(text="banka bankb", size=9.5), documents(2002, THEMES[:3], 3).assign(size=0.5)]
    )
    for night, frame in enumerate([first, second]):
        frame.to_csv(flow.with_name("inbox") / f"{night}.csv", index=False)
        with snapshots(flow.parent, tmp_path / f"night{night}", every, always="workflow.json") as copies:
            summary = dnrm.run_workflow(flow)
        expected = everything(run := dnrm.open(flow.with_name("run.zarr")))
        data = run.tree["constant_data"].load()
        assert len(copies) >= 2 and summary["seen"] == [8, 11 + (kind == "mixture")][night]
        whole = flow.parent.rename(tmp_path / "whole")
        for copy in copies:
            copy.rename(flow.parent)
            again, run = dnrm.run_workflow(flow) or summary, dnrm.open(flow.with_name("run.zarr"))
            assert again | {"created": ""} == summary | {"created": ""}
            assert run.history()["draws"].tolist() == [[2], [0, 2]][night]
            assert run.tree["constant_data"].identical(data)
            np.testing.assert_equal(everything(run), expected)
            shutil.rmtree(flow.parent)
        whole.rename(flow.parent)
