"""A problem that the workers cannot hold is refused before they get any of it."""

import re

import dask.config
import pytest

import bqdask
from bqdask.runtime import capacity
from tests.runtime.clusters import assert_optimal, in_process, production

TREE = production((20, 20), size=20)
# These workers share the test's process, whose memory they would take for their own.
UNMANAGED = {f"distributed.worker.memory.{name}": False for name in ("target", "spill", "pause", "terminate")}


def test_too_few_workers_are_refused_with_the_number_that_serves():
    with dask.config.set(UNMANAGED):
        with in_process(1, memory_limit="2MB") as client:
            with pytest.raises(bqdask.InputError, match="planned for 1 worker of 2 MB each") as refusal:
                bqdask.solve(TREE, scheduler=client)
            assert not client.cluster.scheduler.tasks
        workers = int(re.search(r"at least (\d+) such workers", str(refusal.value))[1])
        with in_process(workers + 1, memory_limit="2MB") as client:
            assert_optimal(bqdask.solve(TREE, scheduler=client, partitions=workers + 1), TREE)


def test_a_part_that_no_worker_holds_is_named():
    with (
        dask.config.set(UNMANAGED),
        in_process(3, memory_limit="100kB") as client,
        pytest.raises(bqdask.InputError, match="One part of it needs"),
    ):
        bqdask.solve(lopsided(), scheduler=client, partitions=3)


def lopsided():
    small = bqdask.NodeLP([1.0], [[1.0]], T=[[1.0] + [0.0] * 1499], row_lower=[1.0])
    return bqdask.tree_from_outcomes(bqdask.NodeLP([1.0] * 1500), [[(1 / 300, small)] * 300])


def test_processes_share_this_machines_memory(monkeypatch):
    monkeypatch.setattr(capacity, "available_memory", lambda: 10**6)
    with pytest.raises(bqdask.InputError, match="planned for 1 worker of 1 MB each"):
        bqdask.solve(TREE, scheduler="processes", workers=1)
