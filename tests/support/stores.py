"""Fixtures for the tests that write many small stores."""

import os

import pytest

from support import runs


@pytest.fixture(autouse=True)
def small_and_quick(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # it matters only in a power cut
    runs.use_small_blocks(monkeypatch)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"
