"""A nightly job that a release began goes on, though its outputs are on no record."""

import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import dnrm
from dnrm.store.layout import LEDGER
from releases.make_fixtures import documents


@pytest.fixture
def flow(tmp_path):
    with tarfile.open(Path(__file__).with_name("format_2") / "stores.tar.xz") as archive:
        archive.extractall(tmp_path, (each for each in archive if each.name.startswith("workflow/")), filter="data")
    return tmp_path / "workflow/nightly.toml"


def test_its_next_night_replaces_its_outputs_and_no_other_file(flow):
    folder = flow.parent
    (folder / "tables/notes.csv").write_text("mine")
    assert dnrm.run_workflow(flow) is None
    before = (folder / "desk.csv").read_bytes()
    documents([2004], 1).to_csv(folder / "inbox/1.csv", index=False)
    summary = dnrm.run_workflow(flow)
    assert summary["generation"] == 1 and (folder / "desk.csv").read_bytes() != before
    assert pd.read_csv(folder / "tables/document_topics.csv")["document"].nunique() == summary["seen"]
    assert (folder / "tables/notes.csv").read_text() == "mine"


def test_its_ledger_loses_its_secrets_and_outlasts_the_checkpoints(flow):
    store, secret = flow.parent / "nightly.zarr", "https://example.org/words.txt?token=s3cr3t"
    ledger = json.loads((old := store / "checkpoint/files/workflow.json").read_text())
    ledger["files"]["1/docs.csv?token=s3cr3t"] = ledger["files"]["0.csv"]
    ledger["settled"]["extra_stop_words"] = secret
    ledger["unsent"] = [{"diagnostics": {"findings": [{"advice": f"dnrm resume {secret}"}]}}]
    old.write_text(json.dumps(ledger))
    dnrm.open(store).rename({1: "Sea"})
    assert not any(b"s3cr3t" in path.read_bytes() for path in store.rglob("*.json"))
    shutil.rmtree(store / "checkpoint")
    assert json.loads((store / LEDGER).read_text())["files"]["0.csv"] == ledger["files"]["0.csv"]


def test_the_excerpts_that_it_exported_in_spite_of_text_false_are_removed(flow):
    ledger = flow.parent / "nightly.zarr/checkpoint/files/workflow.json"
    flow.write_text(flow.read_text().replace('tables = "tables"', 'tables = "tables", text = false'))
    ledger.write_text(ledger.read_text().replace('"tables": "tables"', '"tables": "tables", "text": false'))
    dnrm.run_workflow(flow)
    assert {path.stem for path in flow.parent.glob("tables/*document*")} == {"shares_of_documents"}
    assert dnrm.run_workflow(flow) is None
