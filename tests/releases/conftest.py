import shutil
import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """For each format, a folder with the stores that its release wrote, and their results. Do not change them."""
    folder = tmp_path_factory.mktemp("released")
    for path in Path(__file__).parent.glob("format_*/stores.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(folder / path.parent.name, filter="data")
    return folder


@pytest.fixture
def old_store(released, tmp_path):
    """Gives a copy of one of those stores."""
    return lambda name, version=1: shutil.copytree(
        released / f"format_{version}/{name}.zarr", tmp_path / f"{name}.zarr"
    )
