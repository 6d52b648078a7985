"""Rows across scenarios cost a border unknown each, wherever they are."""

import numpy as np
import pytest
from scipy import sparse

import bqdask
from benchmarks.linking import alm, rows_across
from bqdask.model.flattening import flatten
from bqdask.plan.compiling import compile_plan
from graphs import savings
from tests.conditions import result_faults
from tests.highs import solve_with_highs
from tests.models import as_one_node
from tests.structure.forms import seasons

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


def plan_of(tree):
    return compile_plan(flatten(tree), lambda work: 1)


def assert_solves(tree):
    result = bqdask.solve(tree)
    assert (result.status, result_faults(tree, result)) == ("optimal", [])
    assert result.objective == pytest.approx(solve_with_highs(tree).objective, rel=1e-7)
    return result


def test_they_add_no_row_or_column_and_like_leaves_stay_one_group():
    root, leaves = plan_of(tree := rows_across(8, 300)).arrangement.groups
    assert (root.rows, root.columns, leaves.rows, leaves.columns, len(leaves.nodes)) == (8, 20, 40, 40, 300)
    assert_solves(tree)


def test_nodes_that_shared_their_data_still_do():
    tree = savings.build(8)
    bqdask.bound_expectation(tree, "exposure", {"stocks": 1.0}, upper=60.0)
    assert max(group.variant.max() for group in plan_of(tree).arrangement.groups) < 3


def test_a_deep_tree_takes_about_the_iterations_of_its_flat_form():
    tree = alm((6, 5, 5, 4), mean=1.0)
    assert assert_solves(tree).iterations <= bqdask.solve(as_one_node(tree)).iterations + 5


def test_rows_within_subtrees_move_down_to_them():
    tree = seasons((30, 4))
    for branch in range(30):
        below = {(branch, leaf): {"x0": 1.0} for leaf in range(4)}
        bqdask.bound_expectation(tree, f"cap{branch}", below.get, upper=2 * tree.edges[(), (branch,)]["probability"])
    plan = plan_of(tree)
    assert [group.rows for group in plan.arrangement.groups] == [18, 19, 18]
    assert plan.programs[-1].layout.border == 9 + 1
    assert assert_solves(tree).expectations()["price"].min() < 0


def test_rows_between_neighbours_share_one_narrow_border():
    tree = seasons((40,))
    for leaf in range(39):
        weights = [1 / tree.edges[(), (each,)]["probability"] for each in (leaf, leaf + 1)]
        terms = {(leaf,): {"x0": weights[0]}, (leaf + 1,): {"x0": -weights[1]}}
        bqdask.bound_expectation(tree, f"ramp{leaf}", terms.get, lower=-0.5, upper=0.5)
    assert max(program.layout.border for program in plan_of(tree).programs) == 9 + 2
    assert_solves(tree)


@pytest.mark.parametrize("is_flat", [False, True])
def test_a_row_without_bounds_changes_nothing(is_flat):
    tree = seasons((4, 5))
    free = bqdask.solve(tree).objective
    bqdask.bound_expectation(tree, "total", {"x0": 1.0}, upper=np.inf)
    assert assert_solves(as_one_node(tree) if is_flat else tree).objective == pytest.approx(free)
