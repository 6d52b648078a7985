import networkx as nx
import numpy as np
import pytest

import bqdask
from bqdask import NodeLP
from bqdask.model.flattening import flatten
from bqdask.transforms.cutting import arranged
from bqdask.transforms.presolve import find_presolve
from tests.conditions import result_faults
from tests.highs import solve_with_highs

INF = np.inf


def cascading_tree(sense, capacities=(1.0, 2.0, 3.5, 9.0)):
    """Each leaf has a row of every kind that presolve removes, and some go only after others."""
    sign = -1 if sense == "max" else 1
    A = [
        [2, 0, 0, 0, 0, 0],  # fixes x0
        [1, 1, 1, 0, 0, 0],  # then forces x1 and x2 to zero
        [0, 1, 0, -2, 0, 0],  # then bounds x3, differently at each leaf
        [0, 0, 0, 0, 0, 0],  # empty
        [0, 0, 1, 0, 0, 1],  # redundant
        [1, 0, 0, 1, 1, 1],  # free
        [0, 1, 1, 1, 1, 1],  # reaches the parent, and stays
    ]
    tree = nx.DiGraph(sense=sense)
    tree.add_node("root", lp=NodeLP([sign * 2.5], upper=1))
    leaf = NodeLP(
        sign * np.array([1, -3, 4, 1, 5, 2]),
        A,
        T=np.eye(7)[:, 6:],
        row_upper=[4, 2, INF, 0, 10, INF, INF],
        upper=[INF, INF, INF, INF, INF, 1],
    )
    for capacity in capacities:
        tree.add_node(capacity, lp=leaf.replace(row_lower=[4, -INF, -2 * capacity, 0, -INF, -INF, 6]))
        tree.add_edge("root", capacity, probability=1 / len(capacities))
    return tree


def test_reductions_cascade_and_keep_the_pattern_shared():
    _, leaves = arranged(flatten(cascading_tree("min"))).groups
    reduced = find_presolve(leaves, np.zeros(leaves.rows, bool), 1.0).apply(leaves)
    assert np.flatnonzero(reduced.is_bounded).tolist() == [6]
    assert reduced.is_fixed.tolist() == [True, True, True, False, False, False]
    assert reduced.upper.table()[:, 3].tolist() == [1, 2, 3.5, 9]


@pytest.mark.parametrize("sense", ["min", "max"])
def test_removed_rows_get_their_duals_back(sense):
    tree = cascading_tree(sense)
    result = bqdask.solve(tree)
    assert result.objective == pytest.approx(solve_with_highs(tree).objective, rel=1e-7)
    assert result_faults(tree, result) == []
    assert abs(result.duals[1.0][:3]).min() > 0.1


def test_a_row_that_one_node_cannot_meet_stays_and_is_blamed():
    result = bqdask.solve(cascading_tree("min", capacities=(1.0, -1.0, 2.0)))
    assert result.status == "infeasible"
    assert {violation.node for violation in result.certificate.violations} == {-1.0}


def test_an_entry_at_rounding_level_forces_nothing():
    tree = nx.DiGraph()
    tree.add_node(0, lp=NodeLP([1, -1], [[1, 1e-17]], row_upper=0, upper=3))
    assert bqdask.solve(tree).objective == pytest.approx(-3)
