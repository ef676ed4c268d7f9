"""With text=False no output names a document, a row or a group. Each test first finds them with text=True."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.cli import main
from dnrm.theory import Network
from support.themes import THEMES, documents, five_years

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")

SHORT = {"warmup": 12, "draws": 4, "thin": 1}
NODES = ["NODE-a", "NODE-b"]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def marked(table):
    """The marks in the texts are no words, so only an excerpt can hold them."""
    labels = {"desk": np.resize(NODES, len(table)), "side": np.resize(["SIDE-a"] * 2 + ["SIDE-b"] * 2, len(table))}
    return table.assign(id="ID-" + table["id"], text="<<<>>> " + table["text"], **labels)


def found(marks, *places):
    files = [file for place in map(Path, places) for file in (place.iterdir() if place.is_dir() else [place])]
    texts = [pd.read_parquet(file).to_csv() if file.suffix == ".parquet" else file.read_text("utf-8") for file in files]
    return [mark for mark in marks if any(mark in text for text in texts)]


def check_outputs(run, marks):
    """The second export of each format also shows that dnrm knows every table of its own."""
    for text in True, True, False:
        run.report("report.html", text=text)
        assert found(marks, "report.html") == (marks if text else [])
        for form in "csv", "parquet":
            names = {path.stem for path in run.export(form, format=form, text=text)}
            assert found(marks, form) == (marks if text else []) and {"shares", "lifetimes"} < names


@pytest.mark.parametrize("keep_text", [True, False])
def test_topics_with_a_network_and_groups(keep_text):
    corpus = dnrm.read_corpus(
        marked(five_years()[::3]), text="text", time="date", id="id", metadata=["side", "desk"], keep_text=keep_text
    )
    model = dnrm.TopicModel(
        topics=4, network=Network.shared_and_private(NODES), node="desk", content="side", prevalence=["side"]
    )
    check_outputs(dnrm.fit(model, corpus, chains=2, **SHORT), ["ID-", "NODE-", "SIDE-", *[">>> "] * keep_text])


def test_a_pooled_mixture_with_categories():
    rng, numbers = np.random.default_rng(0), np.arange(60)
    rows = pd.DataFrame({"year": 2000 + numbers // 30, "id": [f"ID-{number % 30}" for number in numbers]})
    rows = rows.assign(x=rng.normal(numbers % 2 * 8), y=rng.normal(size=60), ward=np.resize(["WARD-a", "WARD-b"], 60))
    rows["colour"] = np.resize(["red", "green", "blue"], 60)
    data = dnrm.read_observations(rows, time="year", epoch=1, id="id", metadata=["ward"], kinds={"colour": "category"})
    run = dnrm.fit(dnrm.MixtureModel(prevalence=["ward"]), data, store="run", chains=2, **SHORT)
    check_outputs(run, ["ID-", "WARD-"])
    assert '"points":[[],[]]' in Path("report.html").read_text("utf-8")
    Path("csv/labels.csv").write_text("mine")
    with pytest.warns(dnrm.DataWarning, match="labels.csv is no part"):
        assert not any("row" in pd.read_csv(path) for path in run.export("csv", text=False, overwrite=True))
    assert Path("csv/labels.csv").read_text() == "mine"
    assert main(["export", "run", "-o", "command", "--no-text"]) == 0
    assert found(["ID-", "mean_x"], "command") == ["mean_x"]


def test_a_workflow_and_the_alerts_that_it_has_yet_to_send(capsys):
    script = "import sys; open('posted/alerts', 'ab').write(sys.stdin.buffer.read())"
    flow = f"""
        input = {{paths = "*.csv", text = "text", time = "date", id = "id", epoch = "year"}}
        model = {{topics = 4, content = "side"}}
        fit = {{warmup = 12, draws = 4, thin = 1, chains = 2}}
        update = {{warmup = 4, draws = 2}}
        alert.command = {json.dumps([sys.executable, "-c", script])}
        effects.desk = {{column = "desk", table = "asked/desk.csv"}}
        output = {{store = "run", report = "report.html", summary = "summary.json", tables = "tables", text = true}}
    """
    marks, places = ["ID-", ">>> ", "SIDE-", "NODE-"], ["report.html", "summary.json", "tables", "printed"]
    Path("flow.toml").write_text(flow)
    marked(five_years()).to_csv("old.csv", index=False)
    dnrm.run_workflow("flow.toml")
    marked(documents(2006, THEMES)).to_csv("new.csv", index=False)
    assert main(["run", "--quiet", "flow.toml"]) == 1  # the alert has no folder to write to
    assert all(found(marks, place) for place in places[:-1]) and found(['"title":"Table 1: desk"'], "report.html")

    Path("flow.toml").write_text(flow.replace("text = true", "text = false"))
    Path("posted").mkdir()
    assert main(["run", "--quiet", "flow.toml"]) == 0
    Path("printed").write_text(capsys.readouterr().out)
    assert found(["emerging: virus"], "printed") and found(["virusa"], "posted")
    assert found(marks, *places, "posted") == []
    assert found(marks, "asked") == ["NODE-"]
