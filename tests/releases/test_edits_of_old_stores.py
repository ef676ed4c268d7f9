"""Topics that earlier releases found can be edited too, and keep the edits that they had."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

import dnrm
from support.edits import check_edits


def test_edits_apply_to_format_1_and_outlast_its_upgrade(old_store):
    store = old_store("two_chains")
    run = dnrm.open(store)
    first, *_ = check_edits(run)
    assert dnrm.resume(store, draws=run.n_draws + 1).topics().loc[first, "name"] == "Both"


def test_an_edit_upgrades_format_1_under_a_run_that_is_open(old_store):
    store = old_store("two_chains")
    expected, run = dnrm.open(store).document_topics().values, dnrm.open(store)
    run.rename({run.topics().index[0]: "Sea"})
    np.testing.assert_array_equal(run.document_topics(), expected)


@pytest.fixture
def edited(tmp_path):
    with tarfile.open(Path(__file__).with_name("format_2") / "stores.tar.xz") as archive:
        archive.extractall(tmp_path, [each for each in archive if "edited.zarr" in each.name.split("/")], filter="data")
    return tmp_path / "edited.zarr"


def test_the_edits_of_format_2_move_into_the_manifest(edited):
    file = edited / "checkpoint/files/edits.json"
    old, topics = json.loads(file.read_text()), dnrm.open(edited).topics()
    assert old["names"] and old["merged"] and old["hidden"]
    named = {int(topic): name for topic, name in old["names"].items() if int(topic) not in old["hidden"]}
    assert named and topics.loc[list(named), "name"].to_dict() == named
    assert not {*old["hidden"], *(int(part) for part, whole in old["merged"].items() if int(part) != whole)} & {
        *topics.index
    }
    dnrm.update(edited, refresh=True, warmup=2, draws=2, thin=1, workers=1)
    assert not file.exists()
    shutil.rmtree(edited / "checkpoint")
    assert dnrm.open(edited, generation=0).topics().equals(topics)


def test_damaged_edits_of_format_2_name_their_cure(edited):
    (edited / "checkpoint/files/edits.json").write_text("{")
    with pytest.raises(dnrm.StoreError, match=r"edits\.json, which you can delete"):
        dnrm.open(edited)
