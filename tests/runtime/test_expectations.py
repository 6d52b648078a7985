import pytest

import bqdask
from tests.model.test_expectations import supply


def test_a_bounded_expectation_that_stays_on_the_cluster_shows_only_the_users_lines(client):
    tree = supply(40)
    local = bqdask.solve(tree, partitions=2)
    with bqdask.solve(tree, scheduler=client, partitions=2, gather=False) as result:
        assert result.release is not None
        assert result.x["root"].tolist() == []
        assert result.duals["root"].tolist() == [pytest.approx(-4)]
        assert result.duals["root/7"].tolist() == local.duals["root/7"].tolist()
        assert result.expectations().equals(local.expectations())
