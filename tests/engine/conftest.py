import pytest
from distributed import Client, LocalCluster

from support.clusters import LOOPBACK
from support.stores import small_blocks, store  # noqa: F401


@pytest.fixture(scope="package")
def client():
    """Two worker processes on loopback. They end with this folder, since even an idle cluster takes CPU time."""
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
