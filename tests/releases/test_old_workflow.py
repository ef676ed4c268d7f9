"""A nightly job that a release began goes on, though its outputs are on no record."""

import tarfile
from pathlib import Path

import pandas as pd
import pytest

import dnrm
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


def test_the_excerpts_that_it_exported_in_spite_of_text_false_are_removed(flow):
    ledger = flow.parent / "nightly.zarr/checkpoint/files/workflow.json"
    flow.write_text(flow.read_text().replace('tables = "tables"', 'tables = "tables", text = false'))
    ledger.write_text(ledger.read_text().replace('"tables": "tables"', '"tables": "tables", "text": false'))
    dnrm.run_workflow(flow)
    assert {path.stem for path in flow.parent.glob("tables/*document*")} == {"shares_of_documents"}
    assert dnrm.run_workflow(flow) is None
