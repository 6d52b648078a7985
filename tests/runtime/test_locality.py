"""What moves between workers, by their own logs."""

import numpy as np
from dask.utils import key_split

import bqdask
from bqdask.solver.safeguard import SHORTEST_INTERVAL
from tests import instances
from tests.runtime.clusters import eventually, production, task_count


def transfers(client):
    """What the workers have sent, to each other or to the client, since the last call."""

    def drain(dask_worker):
        log = list(dask_worker.transfer_outgoing_log)
        assert len(log) < dask_worker.transfer_outgoing_log.maxlen
        dask_worker.transfer_outgoing_log.clear()
        return log

    return [transfer for log in client.run(drain).values() for transfer in log]


def forget_transfers(client):
    client.run(lambda dask_worker: dask_worker.transfer_outgoing_log.clear())


def is_snapshot(transfer):
    return any(key_split(key) == "snapshot" for key in transfer["keys"])


def held(client, name):
    """The size and the workers of what a sweep has left."""
    tasks = list(client.cluster.scheduler.tasks.values())
    return {
        task.key: (task.nbytes, {worker.address for worker in task.who_has or ()})
        for task in tasks
        if task.key[0] in ("findy", "updy") and task.key[1] == name
    }


@instances.needs_instances
def test_an_iteration_moves_under_a_hundredth_of_the_factors_and_snapshots_are_cheap(client):
    moved, factors, tasks = [], [], []

    def look(iteration):
        moved.append(transfers(client))
        eventually(lambda: all(workers for _, workers in held(client, "factor").values()))
        factors.append(sum(size for size, _ in held(client, "factor").values()))
        tasks.append(task_count(client))

    forget_transfers(client)
    result = bqdask.solve(instances.read("pltexpA4_16"), scheduler=client, callback=look)
    assert result.status == "optimal"
    assert min(factors) > 50e6
    for log in moved[1:]:
        assert 0 < sum(transfer["total"] for transfer in log if not is_snapshot(transfer)) < 0.01 * min(factors)

    # A share of the same run's time, to which the solver fits the snapshots however loaded the machine is.
    snapshots = [max((transfer["duration"] for transfer in log if is_snapshot(transfer)), default=0) for log in moved]
    assert 0 < sum(snapshots) < 0.1 * result.seconds["solve"]

    # Lineage would add some forty tasks in each iteration.
    assert min(tasks[-SHORTEST_INTERVAL:]) < 60


def test_a_second_solve_factors_nothing_and_moves_no_factor(client):
    tree, rng = production((20, 20), size=20), np.random.default_rng(0)
    d = {node: rng.uniform(0.5, 2, lp.columns) for node, lp in tree.nodes(data="lp")}
    b = {node: rng.normal(size=lp.rows) for node, lp in tree.nodes(data="lp")}
    scheduler = client.cluster.scheduler
    with bqdask.factorize(tree, d, scheduler=client, partitions=2) as factors:
        factors.solve(b)
        before = held(client, "factor")
        forget_transfers(client)
        scheduler.transition_log.clear()
        dy = factors.solve(b)
        assert held(client, "factor") == before
        ran = {entry.key[1] for entry in list(scheduler.transition_log) if entry.finish == "processing"}
    assert len(before) == 3
    assert ran and not any(name.startswith("factor") for name in ran)
    assert not before.keys() & {key for transfer in transfers(client) for key in transfer["keys"]}
    with bqdask.factorize(tree, d, scheduler="sync", partitions=2) as local:
        assert dy.flat.tobytes() == local.solve(b).flat.tobytes()
