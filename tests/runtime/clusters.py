"""Clusters on loopback, trees to solve on them, and ways to look inside."""

import time
from contextlib import contextmanager
from functools import cache

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster

import bqdask
from tests.highs import solve_with_highs

# Only a test that fails waits this long.
PATIENCE = 120


def eventually(condition):
    """The condition's first true value."""
    give_up = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(0.02)
    return value


@contextmanager
def in_process(workers, threads=1, **options):
    """A Client on real workers that talk over TCP, but start at once because they share this process."""
    with (
        dask.config.set(scheduler=dask.config.get("scheduler", None)),  # a task's get_client() changes it for good
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=False,
            **{"memory_limit": 0, **options},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def at(number, action):
    """A callback that acts once, though a solve that goes back logs the same number again."""
    pending = [action]
    return lambda iteration: iteration.number == number and pending and pending.pop()()


def hosts_listened_on(pid):
    connections = psutil.Process(pid).net_connections()
    return {connection.laddr.ip for connection in connections if connection.status == psutil.CONN_LISTEN}


def task_count(client):
    return len(client.cluster.scheduler.tasks)


def is_empty(client):
    stored = client.run(lambda dask_worker: len(dask_worker.data))
    return not task_count(client) and not any(stored.values())


@cache
def production(branches=(3, 4), size=5, seed=0):
    """Stock is made, sold and carried over, under random demand."""
    rng = np.random.default_rng(seed)
    eye = np.eye(size)
    use = eye + rng.uniform(0.0, 1.0, (size, size)) * (rng.random((size, size)) < 5 / size)
    stage = bqdask.NodeLP(
        np.concatenate([rng.uniform(1, 2, size), np.full(size, 0.1), np.full(size, 9.0)]),
        np.block([[eye, -eye, eye], [use, 0 * eye, 0 * eye]]),
        row_lower=np.repeat([2.0, -np.inf], size),
        row_upper=np.repeat([2.0, 20.0], size),
    )
    later = stage.replace(T=np.block([[0 * eye, eye, 0 * eye], [np.zeros((size, 3 * size))]]))

    def outcome():
        demand = rng.uniform(1, 6, size)
        return later.replace(
            row_lower=np.concatenate([demand, stage.row_lower[size:]]),
            row_upper=np.concatenate([demand, stage.row_upper[size:]]),
        )

    return bqdask.tree_from_outcomes(stage, [[(1 / n, outcome()) for _ in range(n)] for n in branches])


def assert_optimal(result, tree):
    reference = solve_with_highs(tree).objective
    assert result.status == "optimal"
    assert abs(result.objective - reference) <= 1e-6 * (1 + abs(reference))
    lp = bqdask.extensive_form(tree)
    assert abs(lp.c @ result.x.flat + lp.constant - reference) <= 1e-6 * (1 + abs(reference))


def assert_same_bits(result, other):
    assert [line[:8] for line in result.history] == [line[:8] for line in other.history]
    for name in ("x", "duals", "reduced_costs"):
        assert getattr(result, name).flat.tobytes() == getattr(other, name).flat.tobytes()
