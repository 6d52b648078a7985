"""A solve across a network."""

import pytest

import bqdask
from tests.runtime import hosts
from tests.runtime.clusters import assert_optimal, production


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
