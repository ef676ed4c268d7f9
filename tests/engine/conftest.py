import pytest
from distributed import Client, LocalCluster

from support.stores import small_and_quick, store  # noqa: F401


@pytest.fixture(scope="session")
def client():
    """Two worker processes on loopback."""
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
