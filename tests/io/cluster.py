"""A Dask cluster of two worker processes on loopback, for any test module to import.

Use it as `from tests.io.cluster import client  # noqa: F401`, and take `client` as an argument.
"""

import pytest


@pytest.fixture(scope="module")
def client():
    """A client that is Dask's default scheduler for the tests of one module."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected
