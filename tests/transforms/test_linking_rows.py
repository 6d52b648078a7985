import numpy as np
import pytest
from scipy import sparse

import bqdask
from bqdask.model.flattening import flatten
from bqdask.plan.compiling import compile_plan
from tests.conditions import result_faults

HOURS, SCENARIOS = 1200, 8


def year(rng):
    """Each hour: gas + wind + taken from the store = demand, and wind <= availability * capacity."""
    eye = sparse.eye_array(HOURS)
    A = sparse.block_array([[eye, eye, 0.9 * sparse.eye_array(HOURS, k=-1) - eye], [None, eye, None], [eye, eye, None]])
    demand, zeros, far = rng.uniform(5, 10, HOURS), np.zeros(HOURS), np.full(HOURS, np.inf)
    return bqdask.NodeLP(
        np.repeat([1.0, 0.01, 0.001], HOURS),
        A,
        T=np.concatenate([zeros, -rng.uniform(0.1, 1, HOURS), zeros])[:, None],
        row_lower=np.concatenate([demand, -far, -far]),
        row_upper=np.concatenate([demand, zeros, zeros + 30]),
        column_names=[f"{kind}{hour}" for kind in ("gas", "wind", "level") for hour in range(HOURS)],
    )


@pytest.mark.parametrize(("cap", "status"), [(1000.0, "optimal"), (-1.0, "infeasible")])
def test_large_leaves_under_a_row_across_scenarios_are_still_sliced(cap, status):
    rng = np.random.default_rng(0)
    years = [(1 / SCENARIOS, year(rng)) for _ in range(SCENARIOS)]
    tree = bqdask.tree_from_outcomes(bqdask.NodeLP([800.0]), [years])
    bqdask.bound_expectation(tree, "gas", {f"gas{hour}": 1.0 for hour in range(HOURS)}, upper=cap)
    _, tops, *slices = compile_plan(flatten(tree), lambda work: 1).arrangement.groups
    assert len(tops.nodes) == SCENARIOS
    assert slices and all(group.lag[0] == -2 for group in slices)
    result = bqdask.solve(tree)
    assert (result.status, result_faults(tree, result)) == (status, [])
