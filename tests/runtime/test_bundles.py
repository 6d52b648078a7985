"""What a cluster costs does not grow with its cores, nor the client's memory with the problem."""

import sys
import threading

import dask.config
import numpy as np
import pandas as pd
import pytest
from dask_jobqueue import SLURMCluster
from distributed import Client, SchedulerPlugin

import bqdask
from bqdask.checkpoint import folder
from bqdask.parameters import PARTITIONING
from bqdask.plan.partition import partitioned
from bqdask.plan.segments import Segment
from bqdask.runtime import store
from bqdask.runtime.adaptive import expected_threads
from bqdask.runtime.bundles import bundles_of
from bqdask.runtime.placement import place
from tests.runtime.clusters import PATIENCE, assert_optimal, assert_same_bits, at, eventually, in_process, production
from tests.structure.islands import island

TREE = production((6, 7, 3))


class Counter(SchedulerPlugin):
    def __init__(self):
        self.graphs = []

    def update_graph(self, scheduler, *, tasks, **details):
        if names := [key[:2] for key in tasks if key[0] in ("findy", "updy", "findysparse", "send", "keep")]:
            self.graphs.append(names)


@pytest.mark.parametrize(("workers", "partitions"), [(1, 5), (3, 3), (3, 40), (2, 64)])
def test_a_worker_has_seven_tasks_an_iteration_in_one_graph_and_the_bits_stay(workers, partitions):
    with in_process(workers, threads=4) as client:
        client.cluster.scheduler.add_plugin(counter := Counter())
        result = bqdask.solve(TREE, scheduler=client, partitions=partitions)
    assert_same_bits(result, bqdask.solve(TREE, scheduler="sync", partitions=partitions))
    iterations = [graph for graph in counter.graphs if ("findysparse", "predict") in graph]
    assert len(iterations) == result.iterations + 1
    for graph in iterations:
        assert graph.count(("findy", "factor")) == graph.count(("findysparse", "predict")) == workers
        assert len(graph) <= 9 * (workers + 1) + 4  # the scheduler also lists the two inputs


@pytest.mark.parametrize(("workers", "threads"), [(16, 1), (17, 1), (256, 1), (256, 3), (100, 64)])
def test_no_task_hears_from_more_than_sixteen_others(workers, threads):
    parent = np.append(-1, np.zeros(workers * threads, np.int64))
    children = partitioned(parent, 1.0 * (parent == 0), workers * threads).children
    bundles = bundles_of(children, place(children, {f"worker {number}": threads for number in range(workers)}))
    assert max(len(bundle.children) for bundle in bundles) <= 16
    assert sorted(part for bundle in bundles for part in bundle.parts) == list(range(len(children)))
    assert sorted(child for bundle in bundles for child in bundle.children) == list(range(len(bundles) - 1))


def test_several_levels_of_tasks_give_the_same_bits(monkeypatch):
    monkeypatch.setattr(type(PARTITIONING), "fan_in", 2)
    with in_process(3) as client:
        client.cluster.scheduler.add_plugin(counter := Counter())
        result = bqdask.solve(TREE, scheduler=client, partitions=9)
    assert_same_bits(result, bqdask.solve(TREE, scheduler="sync", partitions=9))
    assert max(graph.count(("updy", "factor")) for graph in counter.graphs) > 2


@pytest.mark.parametrize("extension", ["csv", "json", "parquet"])
@pytest.mark.parametrize("tree", [TREE, island()], ids=["tree", "slices"])
def test_a_solution_and_its_checkpoint_come_in_small_pieces(tree, extension, tmp_path, monkeypatch):
    local = bqdask.solve(tree, scheduler="sync", partitions=3, checkpoint=tmp_path / "local")
    local.write(whole := tmp_path / f"local.{extension}")
    for name, value in {
        "runtime.windows.WINDOW": 700,
        "result.values.BATCH_LINES": 300,
        "plan.segments.CHUNK": 1,
    }.items():
        monkeypatch.setattr(f"bqdask.{name}", value)
    monkeypatch.setattr("bqdask.support.spool.LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr("bqdask.runtime.cluster.ClusterRunner.collect", pytest.fail)
    monkeypatch.setattr(folder.CheckpointFolder, "is_due", False)
    with (
        in_process(2) as client,
        bqdask.solve(tree, scheduler=client, partitions=3, gather=False, checkpoint=tmp_path) as result,
    ):
        result.write(pieces := tmp_path / f"remote.{extension}")
    for table in "variables", "constraints":
        pd.testing.assert_frame_equal(*(getattr(bqdask.read_solution(path), table) for path in (whole, pieces)))
    assert (tmp_path / folder.FILE_NAME).read_bytes() == (tmp_path / "local" / folder.FILE_NAME).read_bytes()


@pytest.mark.parametrize("is_local", [True, False])
def test_the_iterations_go_on_during_a_save(is_local, client, tmp_path, monkeypatch):
    may_finish, export = threading.Event(), Segment.iterate

    def slowly(*arguments):
        assert may_finish.wait(PATIENCE)
        return export(*arguments)

    monkeypatch.setattr(Segment, "iterate", slowly)
    options = {"scheduler": "threads" if is_local else client, "checkpoint": tmp_path}
    assert_optimal(result := bqdask.solve(TREE, callback=at(4, may_finish.set), **options), TREE)
    assert bqdask.solve(TREE, **options).history[0].number == result.iterations


def test_the_scheduler_is_told_each_iteration_and_its_gap(monkeypatch):
    def look(line):
        name = f"{line.number}: gap {line.gap:.0e}".replace("-", "\N{MINUS SIGN}")
        eventually(lambda: name in client.cluster.scheduler.task_prefixes)

    monkeypatch.setattr(store, "ANNOUNCING", 0.0)
    with in_process(1) as client:
        result = bqdask.solve(TREE, scheduler=client, callback=look)
        assert [event["gap"] for _, event in client.get_events("bqdask")] == [line.gap for line in result.history]


def test_an_adaptive_cluster_grows_for_a_solve_and_shrinks_afterwards():
    def wait_for_all():
        eventually(lambda: len(client.nthreads()) == 3)

    with in_process(0) as client:
        client.cluster.adapt(maximum=3, interval="50ms", wait_count=2)
        result = bqdask.solve(TREE, scheduler=client, partitions=3, callback=at(1, wait_for_all))
        eventually(lambda: not client.nthreads())
    assert_optimal(result, TREE)
    assert len({span.worker for span in result.timeline if span.kind == "findy"}) == 3


def test_queued_jobs_count_with_the_cores_of_the_users_configuration():
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"jobqueue.slurm.cores": 16, "jobqueue.slurm.memory": "8GB"}),
        SLURMCluster(scheduler_options=options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for _ in range(4):  # as `scale` does, but nothing is submitted
            cluster.worker_spec.update(cluster.new_worker_spec())
        assert expected_threads(client) == 64
        cluster.worker_spec.clear()


def test_another_python_on_a_worker_is_named_before_it_gets_any_bytecode(client, monkeypatch):
    def claim(version):
        sys.version_info = version or sys.true_version

    worker, sent, run = min(client.nthreads()), [], client.run
    run(lambda: setattr(sys, "true_version", sys.version_info))
    run(claim, (3, 99, 0), workers=[worker])
    monkeypatch.setattr(
        client, "run", lambda function, *rest, **named: sent.append(function) or run(function, *rest, **named)
    )
    try:
        with pytest.raises(bqdask.ClusterError, match=rf"worker {worker} runs Python 3\.99, but the client 3\.1"):
            bqdask.solve(TREE, scheduler=client)
    finally:
        run(claim, None, workers=[worker])
    assert np.all([function is eval for function in sent]) and sent
