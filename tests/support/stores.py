"""Fixtures for the tests that write many small stores."""

import pytest

from support import runs


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    runs.use_small_blocks(monkeypatch)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"
