import os

import pytest

os.environ["no_proxy"] = "127.0.0.1,localhost"  # the tests' own servers, also behind a proxy


def pytest_addoption(parser):
    parser.addoption("--geweke-sweeps", type=int, default=6000, help="length of the topic model's Geweke chains")
    parser.addoption("--every-form", action="store_true", help="open reports as files and served, at both widths")


@pytest.fixture
def geweke_sweeps(request):
    return request.config.getoption("--geweke-sweeps")
