import gc
import os

import pytest

os.environ["no_proxy"] = "127.0.0.1,localhost"  # the tests' own servers, also behind a proxy
os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"  # its idle threads would spin on a core that another test needs


def pytest_addoption(parser):
    parser.addoption("--geweke-sweeps", type=int, default=6000, help="length of the topic model's Geweke chains")
    parser.addoption("--every-form", action="store_true", help="open reports as files and served, at both widths")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Modules are never garbage, yet the collector would go through them again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def without_waiting_for_the_disk():
    """Syncing matters only in a power cut. The processes that tests start still sync."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)  # which also fails on a closed file
        yield


@pytest.fixture
def geweke_sweeps(request):
    return request.config.getoption("--geweke-sweeps")
