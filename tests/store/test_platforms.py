"""What Windows and macOS need, with their behaviour imitated."""

import fcntl
import io
import os
import sys

import pytest

import dnrm
from dnrm.cli import main
from dnrm.core import disk
from dnrm.store.files import LocalFiles
from support import runs


def test_windows_waits_for_a_reader_to_close_the_file(tmp_path, monkeypatch):
    replace, refusals = os.replace, [PermissionError(13, "Access is denied")] * 2

    def refusing(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(sys, "platform", "win32")
    LocalFiles(str(tmp_path)).put("a", b"new")
    assert (tmp_path / "a").read_bytes() == b"new"
    refusals += [PermissionError(13, "Access is denied")] * 100
    monkeypatch.setattr(disk, "_PAUSES", (0.0, 0.0))
    with pytest.raises(PermissionError, match=str(tmp_path / "a")):
        LocalFiles(str(tmp_path)).put("a", b"newer")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]


def test_macos_empties_the_drives_cache_on_both_sides_of_a_commit(store, monkeypatch):
    runs.stopped(store, 5)
    replace, steps = os.replace, []

    def noting(source, target):
        steps.append(os.path.relpath(target, store))
        replace(source, target)

    monkeypatch.setattr(os, "replace", noting)
    monkeypatch.setattr(disk, "sys", type("sys", (), {"platform": "darwin"}))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: steps.append(command))
    monkeypatch.setattr("dnrm.store.lease.RENEWAL_SECONDS", 600.0)
    dnrm.resume(store)
    commit = steps.index("zarr.json")
    assert steps[commit - 1 : commit + 2] == [51, "zarr.json", 51]


def test_words_that_a_pipes_code_page_lacks_are_escaped(store, monkeypatch):
    corpus = dnrm.Corpus.from_tokens([["café", "мир"] * 5] * 10, [0, 1] * 5)
    dnrm.fit(runs.MODEL, corpus, store=store, **runs.SHORT)
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["topics", str(store)]) == 0
    assert "café".encode("cp1252") in pipe.buffer.getvalue()
    assert rb"\u043c\u0438\u0440" in pipe.buffer.getvalue()
