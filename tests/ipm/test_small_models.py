"""Models whose answers can be worked out on paper, and solves that are cut short."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import bqdask
from bqdask import NodeLP
from tests.conditions import TOLERANCE, result_faults


def chain(*lps, sense="min"):
    tree = nx.path_graph(len(lps), nx.DiGraph)
    tree.graph["sense"] = sense
    nx.set_node_attributes(tree, dict(enumerate(lps)), "lp")
    return tree


def proved(tree, status):
    result = bqdask.solve(tree, scheduler="sync")
    assert result.status == status
    assert result_faults(tree, result) == []
    return result


def close_to(value):
    return pytest.approx(value, rel=TOLERANCE, abs=TOLERANCE)


def stock_removal(stock):
    def period(cost, most_left=np.inf, **balance):
        names = {"column_names": ["removed", "left"], "row_names": ["stock"]}
        return NodeLP([cost, 0], [[1, 1]], upper=[1000, most_left], **balance, **names)

    carried = {"T": [[0, -1]], "b": [0]}
    return chain(period(550, b=[stock]), period(600, **carried), period(650, most_left=0, **carried))


def test_a_stock_is_removed_in_the_cheapest_periods():
    result = proved(stock_removal(1500), "optimal")
    assert result.objective == close_to(850_000)
    assert result.first_stage == close_to({"removed": 1000, "left": 500})


def test_too_large_a_stock_is_infeasible_by_its_excess():
    result = proved(stock_removal(3500), "infeasible")
    violations = result.certificate.violations
    assert np.isnan(result.objective)
    assert {violation.row for violation in violations} == {"stock"}
    assert sum(violation.amount for violation in violations) == pytest.approx(500, rel=1e-4)
    assert f"node {violations[0].node!r}, row stock" in str(result.certificate)


def with_empty_row(right_hand_side):
    leaf = NodeLP([2], [[1], [0]], T=[[1], [0]], b=[4, right_hand_side], row_names=["demand", "empty"])
    return chain(NodeLP([1], upper=3), leaf)


def test_an_empty_row_that_asks_for_three_is_named_as_infeasible():
    [violation] = proved(with_empty_row(3), "infeasible").certificate.violations
    assert violation == (1, "empty", close_to(3))


def test_an_empty_row_that_asks_for_nothing_is_ignored():
    assert proved(with_empty_row(0), "optimal").objective == close_to(5)


def test_a_balanced_transportation_problem_solves_with_its_redundant_row():
    costs, amounts = [8, 6, 10, 9, 12, 13], [20, 30, 10, 25, 15]
    A = np.vstack([np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))])
    result = proved(chain(NodeLP(costs, A, b=amounts)), "optimal")
    assert result.objective == close_to(linprog(costs, A_eq=A, b_eq=amounts).fun)


def all_fixed(total):
    return chain(NodeLP([1], lower=2, upper=2), NodeLP([5], [[1]], T=[[1]], b=[total], lower=3, upper=3))


def test_fixed_variables_that_meet_the_rows_are_optimal():
    assert proved(all_fixed(5), "optimal").objective == close_to(17)


def test_fixed_variables_that_miss_a_row_are_infeasible():
    assert proved(all_fixed(6), "infeasible").certificate.violations == [(1, "r0", close_to(1))]


@pytest.mark.parametrize("cost", [-1, 0, 1])
def test_a_free_variable_with_two_values_is_infeasible_and_not_unbounded(cost):
    tree = chain(NodeLP([cost], [[1], [1]], b=[1, 2], lower=None))
    violations = proved(tree, "infeasible").certificate.violations
    assert sum(abs(violation.amount) for violation in violations) == close_to(1)


@pytest.mark.parametrize(("sense", "objective"), [("min", -np.inf), ("max", np.inf)])
def test_an_unbounded_objective_is_infinite_in_its_own_sense(sense, objective):
    tree = chain(NodeLP([1], lower=None), NodeLP([1], [[1]], T=[[-1]], b=[0], lower=None), sense=sense)
    assert proved(tree, "unbounded").objective == objective


def production(sense="min"):
    """It has one primal and one dual optimum, with multipliers of both signs on rows and on columns."""
    sign = 1 if sense == "min" else -1
    tree = nx.DiGraph(sense=sense)
    root = NodeLP(sign * np.array([1, 1.5, 9]), [[1, 1, 1]], row_upper=[5], upper=[2, np.inf, np.inf])
    tree.add_node("now", lp=root)
    for name, probability, demand in ("low", 0.3, 6), ("high", 0.7, 11):
        rows = {"T": [[1, 1, 1], [0, 0, 0]], "row_lower": [demand, 1], "row_upper": [np.inf, 1]}
        tree.add_node(name, lp=NodeLP(sign * np.array([4, -1, 2]), [[1, 0, 0], [0, 1, 1]], **rows))
        tree.add_edge("now", name, probability=probability)
    return tree


@pytest.mark.parametrize("sense", ["min", "max"])
def test_duals_and_reduced_costs_are_the_marginals_of_linprog(sense):
    form = bqdask.extensive_form(production(sense))
    A, sign = form.A.toarray(), form.tree.sign
    equal = form.row_lower == form.row_upper
    side = np.where(np.isinf(form.row_upper), -1, 1)[~equal]
    bound = np.where(np.isinf(form.row_upper), form.row_lower, form.row_upper)
    rows = side[:, None] * A[~equal], side * bound[~equal], A[equal], bound[equal]
    reference = linprog(sign * form.c, *rows, bounds=np.c_[form.lower, form.upper])
    duals = np.empty(len(A))
    duals[equal], duals[~equal] = reference.eqlin.marginals, side * reference.ineqlin.marginals

    result = proved(production(sense), "optimal")
    assert result.objective == close_to(sign * reference.fun)
    assert result.x.flat == close_to(reference.x)
    assert result.duals.flat == close_to(sign * duals)
    assert result.reduced_costs.flat == close_to(sign * (reference.lower.marginals + reference.upper.marginals))


def test_a_chain_of_5000_stages_solves():
    """Each period needs one unit. Even periods sell it at 1 and odd ones at 3, so storing at 0.5 pays."""
    cheap = NodeLP([1, 0.5], [[1, -1]], T=[[0, 1]], b=[1])
    periods = [cheap, cheap.replace(c=[3, 0.5])] * 2500
    result = proved(chain(cheap.replace(T=None), *periods[1:]), "optimal")
    assert result.objective == close_to(2500 * 2.5)


def interrupt_at(number):
    def callback(iteration):
        if iteration.number == number:
            raise KeyboardInterrupt

    return callback


def assert_is_the_best_iterate(result):
    form = bqdask.extensive_form(result.tree)
    assert np.isfinite([*result.x.flat, *result.duals.flat, *result.reduced_costs.flat]).all()
    assert result.objective == close_to(form.c @ result.x.flat)
    errors = [max(step.primal_residual, step.dual_residual, step.gap) for step in result.history]
    assert max(result.primal_residual, result.dual_residual, result.gap) <= min(errors, default=np.inf) * 1.01


def test_the_iteration_limit_returns_the_best_iterate():
    result = bqdask.solve(production(), max_iter=2)
    assert (result.status, result.iterations) == ("iteration_limit", 2)
    assert_is_the_best_iterate(result)


def test_the_time_limit_returns_the_best_iterate():
    result = bqdask.solve(production(), time_limit=1e-9)
    assert result.status == "time_limit"
    assert_is_the_best_iterate(result)


@pytest.mark.parametrize("scheduler", ["sync", "threads"])
def test_an_interrupt_returns_what_a_limit_at_that_iteration_would(scheduler):
    options = {"scheduler": scheduler, "partitions": 2}
    result = bqdask.solve(production(), callback=interrupt_at(2), **options)
    assert (result.status, result.iterations) == ("interrupted", 2)
    assert_is_the_best_iterate(result)
    assert np.array_equal(result.x.flat, bqdask.solve(production(), max_iter=2, **options).x.flat)
