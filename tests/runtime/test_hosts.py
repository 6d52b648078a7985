"""A solve across a network."""

import pytest

import bqdask
from tests.runtime import hosts
from tests.runtime.clusters import PATIENCE, assert_optimal, production
from tests.spread.trees import year, years


@hosts.needs_hosts
def test_a_solve_over_tls_outlives_a_host_that_is_cut_off():
    with hosts.cluster(milliseconds=1) as network:
        facts = hosts.solve(network, in_mid_solve=lambda: network.cut_off(2))
    assert_optimal(local := bqdask.solve(tree := production((6, 4, 3))), tree)
    assert (facts["status"], facts["objective"]) == ("optimal", pytest.approx(local.objective, rel=1e-7))
    assert [worker.rpartition(":")[0] for worker in facts["before"]] == [
        f"tls://{host}" for host in hosts.ADDRESSES[1:]
    ]
    assert facts["after"] == facts["before"][::2]


@hosts.needs_hosts
def test_deferred_nodes_are_built_and_solved_on_other_hosts():
    with hosts.cluster() as network:
        output = network.python(0, "-c", hosts.DEFERRED_CLIENT).communicate(timeout=2 * PATIENCE)[0]
    (status, objective, kind, *last), local = output.split(), bqdask.solve(years(9, year))
    assert (status, kind, float(objective)) == ("optimal", "RemoteLP", pytest.approx(local.objective, rel=1e-7))
    assert list(map(float, last)) == pytest.approx(local.x[8], abs=1e-5)
