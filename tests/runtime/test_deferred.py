"""Deferred nodes on worker processes: what the client sees, and what a lost worker costs."""

import os
import signal

import dask
import numpy as np
import pytest

import bqdask
from bqdask.model.matrix import Matrix
from tests.runtime.clusters import assert_optimal, at
from tests.spread.trees import year, years


def kill_a_worker(client):
    os.kill(max(client.run(os.getpid).values()), signal.SIGKILL)


def test_no_matrix_comes_to_the_client(client, monkeypatch, tmp_path):
    tree, whole = years(20, dask.delayed(year)), years(20, year)
    for each in tree, whole:
        bqdask.bound_expectation(each, "bought", {"bought0": 1.0}, upper=0.1)
    original = Matrix.__init__

    def guarded(self, pattern, values):
        assert len(values) < 12, "a node's matrix is in the client"
        original(self, pattern, values)

    with monkeypatch.context() as patch:
        patch.setattr(Matrix, "__init__", guarded)
        with bqdask.solve(tree, scheduler=client, gather=False, checkpoint=tmp_path) as result:
            result.write(tmp_path / "plan.csv")
        bqdask.solve(tree, scheduler=client, start=tmp_path / "plan.csv")
    assert_optimal(result, whole)


def test_a_lost_workers_nodes_are_built_again(client):
    result = bqdask.solve(
        years(20, dask.delayed(year)), scheduler=client, callback=at(3, lambda: kill_a_worker(client))
    )
    assert_optimal(result, years(20, year))


def test_nodes_that_come_out_differently_stop_the_solve(client):
    tree = years(20, dask.delayed(lambda _: year(np.random.default_rng().integers(10**9))))
    with pytest.raises(bqdask.InputError, match=r"node \d+ had to be built again, and came out differently"):
        bqdask.solve(tree, scheduler=client, callback=at(3, lambda: kill_a_worker(client)))


def test_a_scattered_node_that_is_gone_stops_the_solve(client):
    futures = client.scatter([year(number) for number in range(20)])
    with pytest.raises(bqdask.ClusterError, match=r"node \d+: its Future was cancelled, or was scattered"):
        bqdask.solve(years(20, futures.__getitem__), scheduler=client, callback=at(3, lambda: kill_a_worker(client)))
    client.cancel(futures)
