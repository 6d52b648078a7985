"""The random trees are what they claim to be, and the direct checks tell right answers from wrong ones."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import eye_array, hstack, vstack

import bqdask
from tests.conditions import TOLERANCE, farkas_faults, optimality_faults, ray_faults
from tests.highs import solve_with_highs
from tests.instances import error
from tests.random_trees import FEATURES, RARE, highs_can_judge, random_tree


@cache
def cases(status):
    trees = [random_tree(seed) for seed in range(80)]
    return [(tree, tree.graph["planted"]) for tree in trees if tree.graph["planted"].status == status]


def judged_forms(status):
    forms = [bqdask.extensive_form(tree) for tree, _ in cases(status) if highs_can_judge(tree)]
    assert forms
    return forms


def solve_form(c, A, form, row_lower, row_upper, bounds):
    """linprog on two-sided rows: the point, and one multiplier for each row."""
    low, high = np.isfinite(form.row_lower), np.isfinite(form.row_upper)
    answer = linprog(c, vstack([-A[low], A[high]]), np.r_[-row_lower[low], row_upper[high]], bounds=bounds)
    y = np.zeros(A.shape[0])
    y[low] -= answer.ineqlin.marginals[: low.sum()]
    y[high] += answer.ineqlin.marginals[low.sum() :]
    return answer.x, y


def farkas_weights(form):
    """The duals of the problem that minimizes the rows' total miss."""
    rows, columns = form.A.shape
    A = hstack([form.A, eye_array(rows), -eye_array(rows)], format="csr")
    bounds = [*zip(form.lower, form.upper, strict=True), *[(0, None)] * (2 * rows)]
    return solve_form(np.r_[np.zeros(columns), np.ones(2 * rows)], A, form, form.row_lower, form.row_upper, bounds)[1]


def steepest_ray(form):
    bounds = np.c_[-1.0 * np.isinf(form.lower), np.isinf(form.upper)]
    zeros = np.zeros(form.A.shape[0])
    return solve_form(form.tree.sign * form.c, form.A, form, zeros, zeros, bounds)[0]


def test_the_seeds_cover_every_feature():
    assert set().union(*(planted.features for _, planted in cases("optimal"))) == set(FEATURES)


def test_a_seed_always_gives_the_same_tree():
    first, second = (bqdask.extensive_form(random_tree(3)) for _ in range(2))
    assert np.array_equal(first.c, second.c)
    assert np.array_equal(first.A.toarray(), second.A.toarray())


def test_planted_optima_meet_the_conditions():
    for tree, planted in cases("optimal"):
        point = planted.x, planted.duals, planted.reduced_costs
        assert optimality_faults(bqdask.extensive_form(tree), *point, planted.objective) == []


@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
def test_highs_finds_the_planted_status(status):
    assert {solve_with_highs(form.tree).status for form in judged_forms(status)} == {status}


def test_highs_optima_equal_the_planted_ones_and_meet_the_conditions():
    for tree, planted in cases("optimal"):
        if highs_can_judge(tree):
            highs = solve_with_highs(tree)
            point = highs.x, highs.duals, highs.reduced_costs
            assert error(highs.objective, planted.objective) <= TOLERANCE
            assert optimality_faults(bqdask.extensive_form(tree), *point, highs.objective) == []


def test_true_farkas_weights_pass_and_spoiled_ones_fail():
    for form in judged_forms("infeasible"):
        y = farkas_weights(form)
        assert farkas_faults(form, y) == []
        assert farkas_faults(form, -y)
        assert farkas_faults(form, 0 * y)
        assert farkas_faults(form, y, reported_margin=1e3)


def test_true_rays_pass_and_spoiled_ones_fail():
    for form in judged_forms("unbounded"):
        ray = steepest_ray(form)
        assert ray_faults(form, ray) == []
        assert ray_faults(form, -ray)
        assert ray_faults(form, ray, reported_slope=0.0)


def test_nothing_certifies_a_tree_that_has_an_optimum():
    rng = np.random.default_rng(0)
    for tree, planted in cases("optimal"):
        form = bqdask.extensive_form(tree)
        for y in form.tree.sign * planted.duals, rng.normal(size=len(planted.duals)):
            assert farkas_faults(form, y, planted.units)
        assert ray_faults(form, -form.tree.sign * form.c, planted.units)


@pytest.mark.parametrize(
    ("x", "dual", "reduced_cost", "objective", "fault"),
    [
        (1.9, 3, 0, 1, "primal residual"),
        (2.1, 3, 0, 1, "complementarity"),
        (2, 2.9, 0, 1, "dual residual"),
        (2, 2, 1, 1, "complementarity"),
        (2, 4, -1, 1, "reduced cost sign"),
        (2, -1, 4, 1, "dual sign"),
        (2, 3, 0, 1.001, "reported objective"),
        (np.nan, 3, 0, 1, "primal residual"),
    ],
)
def test_an_error_in_a_rare_scenario_is_found(x, dual, reduced_cost, objective, fault):
    tree = nx.DiGraph()
    tree.add_node("now", lp=bqdask.NodeLP([1.0], lower=1))
    tree.add_node("calm", lp=bqdask.NodeLP([]))
    tree.add_node("storm", lp=bqdask.NodeLP([3.0], [[1.0]], row_lower=[2.0]))
    tree.add_edge("now", "calm", probability=1 - RARE)
    tree.add_edge("now", "storm", probability=RARE)
    form = bqdask.extensive_form(tree)

    def faults(x, dual, reduced_cost, objective):
        point = np.array([1, x]), np.array([RARE * dual]), np.array([1, RARE * reduced_cost])
        return "; ".join(optimality_faults(form, *point, objective))

    assert faults(2, 3, 0, 1) == ""
    assert fault in faults(x, dual, reduced_cost, objective)
