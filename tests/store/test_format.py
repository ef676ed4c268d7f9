"""The store as others read it, and stores that are damaged, foreign or in the way."""

import json
import shutil
import subprocess
import sys

import fsspec
import numpy as np
import pytest
import zarr
from fsspec.implementations.local import LocalFileSystem

import dnrm
from dnrm.store.arrays import Array
from dnrm.store.files import LocalFiles
from dnrm.store.manifest import checksum
from dnrm.store.store import Store
from dnrm.store.view import is_published
from support import runs

WITHOUT_DNRM = """
import sys
sys.modules["dnrm"] = sys.modules["nrm_kernels"] = None
import xarray
tree = xarray.open_datatree(sys.argv[1], engine="zarr").load()
assert tree["sample_stats"]["complete"].all()
print(tree["posterior"]["share"].dims, tree["posterior"]["concentration"].values[0].tolist())
print(tree["constant_data"]["word"].values.tolist())
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return runs.fit(store=tmp_path_factory.mktemp("finished") / "run.zarr")


@pytest.fixture
def copy(finished, store):
    return shutil.copytree(finished.store, store)


def test_xarray_opens_it_without_dnrm(finished):
    command = [sys.executable, "-W", "error::UserWarning", "-c", WITHOUT_DNRM, finished.store]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    concentration = finished.tree["posterior"]["concentration"].values[0].tolist()
    assert lines == [f"('chain', 'draw', 'epoch', 'topic') {concentration}", str(runs.corpus().vocabulary.tolist())]


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("dtype", ["bool", "int16", "uint64", "float32"])
def test_zarr_reads_what_was_appended(tmp_path, axis, dtype):
    values = np.random.default_rng(0).integers(0, 3, (11, 13)).astype(dtype)
    files, array = LocalFiles(str(tmp_path)), Array("a", values.shape, values.dtype, ["x", "y"], 4, axis)
    edges = [0, 1, 1, 4, 10, values.shape[axis]]
    for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        array.write(files, np.ones_like(values).take(range(start, edges[-1]), axis), start)  # never committed
        array.write(files, values.take(range(start, stop), axis), start)
    array.describe(files)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "a")[:], values, strict=True)


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("harm", [flip_a_byte, lambda path: path.unlink(), lambda path: path.write_bytes(b"")])
@pytest.mark.parametrize(
    "pattern", ["data/0/tokens/c/0", "data/0/epoch/c/0", "draws/0/topic/share/c/0/0", "checkpoint/**/seats-0.npz"]
)
def test_a_damaged_file_is_a_plain_error(copy, pattern, harm):
    harm(next(copy.glob(pattern)))
    with pytest.raises(dnrm.StoreError, match="is damaged"):
        dnrm.resume(copy, draws=5)


def test_a_missing_chunk_does_not_read_as_zeros(copy):
    (copy / "draws/0/topic/size/c/0").unlink()
    with pytest.raises(dnrm.StoreError, match=r"damaged.*missing"):
        dnrm.open(copy).topics()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"generations": []}, "damaged"),
        ({"generations": [{"number": 0}]}, "damaged"),
        ({"family": "trees"}, "does not know"),
    ],
)
def test_an_unusable_manifest(copy, change, message):
    root = json.loads((copy / "zarr.json").read_text())
    root["attributes"]["dnrm"] |= change
    root["attributes"]["dnrm"]["checksum"] = checksum(root["attributes"]["dnrm"])
    (copy / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(dnrm.StoreError, match=message):
        dnrm.open(copy)


@pytest.mark.parametrize("kind", ["zarr", "folder", "file"])
def test_a_foreign_path_is_neither_read_nor_replaced(store, kind):
    if kind == "zarr":
        zarr.create_group(store)
    else:
        path = store / "checkpoint" / "weights" if kind == "folder" else store
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    before = sorted(store.parent.rglob("*"))
    for attempt in dnrm.open, dnrm.resume, lambda store: runs.fit(store=store, overwrite=True):
        with pytest.raises(dnrm.StoreError, match="not a dnrm store"):
            attempt(store)
    assert sorted(store.parent.rglob("*")) == before


def test_resuming_a_finished_run_writes_nothing(copy):
    before = {path: path.stat().st_mtime_ns for path in copy.rglob("*")}
    assert dnrm.resume(copy).finished
    assert {path: path.stat().st_mtime_ns for path in copy.rglob("*")} == before


@pytest.mark.parametrize(
    ("old", "new"),
    [('"hidden": [1]', '"hidden": [3]'), ('"seed": 5', '"seed": 4'), ('"format_version": 3', '"format_version": 2')],
)
def test_one_altered_bit_of_the_manifest_is_noticed(copy, old, new):
    dnrm.open(copy).hide([1])
    root = copy / "zarr.json"
    root.write_text(root.read_text().replace(old, new))
    with pytest.raises(dnrm.StoreError, match=r"damaged.*checksum"):
        dnrm.open(copy)


@pytest.mark.parametrize("harm", [flip_a_byte, lambda path: path.write_bytes(b"x")])
def test_a_damaged_consensus_is_worked_out_again(store, harm):
    expected = runs.fit(store=store, chains=2).topics()
    for path in store.glob("draws/0/consensus/*.npz"):
        harm(path)
    with pytest.warns(dnrm.DataWarning, match=r"damaged.*worked out again") as said:
        assert dnrm.resume(store).topics().equals(expected)
    assert not any("pickle" in str(each.message) for each in said)


def test_inherited_ids_that_cannot_be_worked_out_again_are_not_guessed(copy):
    dnrm.update(copy, refresh=True, keep=1)
    (copy / "draws/1/consensus/4.npz").unlink()
    (copy / "draws/1/consensus/first.npz").write_bytes(b"x")
    with pytest.raises(dnrm.StoreError, match="ids may change"):
        dnrm.open(copy).topics()


def test_an_open_run_whose_draws_were_dropped_is_not_called_damaged(copy):
    reader = dnrm.open(copy)
    dnrm.update(copy, refresh=True, keep=1)
    with pytest.raises(dnrm.StoreError, match=r"deleted .* by keep=.*Open it again"):
        reader.topics()


@pytest.mark.parametrize("keep", [1, None])
def test_the_next_update_finishes_deleting_what_keep_gave_up(copy, monkeypatch, keep):
    delete = Store.delete
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Store, "delete", lambda self, folder: sys.exit() if folder == "draws/0" else delete(self, folder))
        dnrm.update(copy, refresh=True, keep=1)
    with pytest.warns(dnrm.DataWarning, match="Skipped"):
        assert dnrm.update(copy, runs.corpus(), keep=keep).generation == 1
    assert not (copy / "draws/0").exists() and not (copy / "checkpoint/files/0").exists()
    assert is_published(Store.open(copy))


class RealFolders(LocalFileSystem):
    protocol = "folders"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("folders://"))


@pytest.mark.parametrize("protocol", ["local", "folders"])
def test_folders_are_made_where_they_are_real(store, protocol):
    fsspec.register_implementation("folders", RealFolders)
    runs.assert_same(dnrm.resume(runs.stopped(f"{protocol}://{store}", 4)), runs.undisturbed())
    assert dnrm.open(store).finished
