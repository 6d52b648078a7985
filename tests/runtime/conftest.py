import dask.config
import pytest

from bqdask.runtime.connection import connected
from tests.runtime.clusters import PATIENCE, eventually, is_empty


@pytest.fixture(autouse=True)
def _no_long_wait_for_workers():
    with dask.config.set({"bqdask.worker-timeout": PATIENCE}):
        yield


@pytest.fixture(scope="package")
def _processes():
    with connected("processes", 2) as client:
        yield client


@pytest.fixture
def client(_processes):
    """On two worker processes, which are replaced if killed. Every test must leave them empty."""
    _processes.wait_for_workers(2, timeout=PATIENCE)
    yield _processes
    eventually(lambda: is_empty(_processes))
