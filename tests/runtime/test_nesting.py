"""Solves that are themselves tasks on a cluster."""

from concurrent.futures import ThreadPoolExecutor

from distributed import get_client, get_worker, worker_client

import bqdask
from tests.runtime.clusters import PATIENCE, assert_optimal, in_process, production

TREES = [production(seed=seed) for seed in range(3)]


def assert_all_optimal(futures):
    results = [future.result(PATIENCE) for future in futures]
    for tree, result in zip(TREES, results, strict=False):
        assert_optimal(result, tree)
    return results


def threads_used(result):
    return len({span.worker for span in result.timeline})


def test_a_sweep_of_solves_runs_each_in_its_own_task():
    with in_process(2) as client, client.as_current():
        results = assert_all_optimal(client.map(solve_with_client_at_hand, TREES, partitions=2))
    assert [threads_used(result) for result in results] == [1, 1, 1]


def solve_with_client_at_hand(tree, **options):
    with get_client().as_current():
        return bqdask.solve(tree, **options)


def test_solve_itself_can_be_mapped_over_worker_processes(client):
    assert_all_optimal(client.map(bqdask.solve, TREES))


def test_a_thread_that_a_task_starts_does_not_wait_for_the_cluster():
    def solve_in_thread(tree):
        get_client()  # which becomes the default of the worker's process
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(bqdask.solve, tree).result()

    with in_process(1) as client:
        assert_all_optimal([client.submit(solve_in_thread, TREES[0])])


def test_an_analysis_can_be_a_task():
    def evpi(tree):
        with get_client().as_current():
            return bqdask.analyze(tree).evpi

    with in_process(1) as client:
        assert client.submit(evpi, TREES[0]).result(PATIENCE) == bqdask.analyze(TREES[0], scheduler="sync").evpi


def test_tasks_that_name_their_own_cluster_leave_it_the_threads():
    def solve_twice(tree):
        bqdask.solve(tree, scheduler=get_client(), max_iter=0)
        return bqdask.solve(tree, scheduler=get_worker().scheduler.address)

    with in_process(1) as client:
        assert_all_optimal(client.map(solve_twice, TREES[:2]))


def test_a_task_that_has_seceded_uses_the_cluster():
    def solve(tree):
        with worker_client() as own, own.as_current():
            return bqdask.solve(tree, partitions=2, max_iter=0)

    with in_process(2) as client:
        assert threads_used(client.submit(solve, TREES[0]).result(PATIENCE)) == 2
