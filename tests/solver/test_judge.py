"""The status and the residuals are those of the returned vectors, on the given tree."""

import numpy as np
import pytest

import bqdask
from bqdask.solver import session
from bqdask.transforms.cutting import Cutting
from bqdask.transforms.presolve import Presolve
from graphs import control, savings
from tests.checkpoint.problems import capped_workshop
from tests.conditions import result_faults
from tests.models import as_one_node
from tests.random_trees import random_tree
from tests.runtime.clusters import in_process
from tests.structure.forms import seasons, with_copies
from tests.structure.islands import island
from tests.structure.test_merging import chains

TREES = {
    "across": capped_workshop,
    "sliced": island,
    "merged": lambda: chains(100, 3),
    "quadratic": control.build,
    "tied": lambda: with_copies(seasons((4, 5)), "first"),
}


def residuals(tree, result):
    """As docs/accuracy.md defines them."""
    form, x, y, z = bqdask.extensive_form(tree), result.x.flat, result.duals.flat, result.reduced_costs.flat
    nearest, p = np.clip(form.A @ x, form.row_lower, form.row_upper), form.tree.probability
    primal = abs(form.A @ x - nearest) / (1 + abs(nearest) + 1e-3 * abs(form.A) @ abs(x))
    size = (
        p.repeat(np.diff(form.tree.column_start)) + abs(form.c) + 1e-3 * (abs(y) @ abs(form.A) + abs(form.Q) @ abs(x))
    )
    dual = abs(form.c + form.Q @ x - y @ form.A - z) / size
    is_stray = np.isinf(np.where(form.tree.sign * y > 0, form.row_lower, form.row_upper))
    stray = is_stray * abs(y) / (p.repeat(np.diff(form.tree.row_start)) + 1e-3 * abs(y))
    return primal.max(), max(dual.max(), stray.max()), (form.c + form.Q @ x / 2) @ x + form.constant


@pytest.mark.parametrize("name", TREES)
def test_the_reported_figures_can_be_recomputed(name):
    tree = TREES[name]()
    result = bqdask.solve(tree, max_iter=1)
    figures = result.primal_residual, result.dual_residual, result.objective
    assert max(figures[:2]) > 1e-6
    assert figures == pytest.approx(residuals(tree, result), rel=1e-6, abs=1e-11)


@pytest.mark.parametrize("max_iter", [1, None])
def test_a_solution_on_a_cluster_is_judged_there_alike(max_iter, monkeypatch):
    trees = [TREES[name]() for name in ("across", "sliced", "merged", "quadratic")] + [savings.build(6)]
    bqdask.bound_expectation(trees[-1], "exposure", {"stocks": 1.0}, upper=60.0)
    local = [bqdask.solve(tree, partitions=20, max_iter=max_iter) for tree in trees]
    for fetching in "collect", "stream", "fetch":
        monkeypatch.setattr(f"bqdask.runtime.cluster.ClusterRunner.{fetching}", pytest.fail)
    with in_process(2) as client:
        for tree, here in zip(trees, local, strict=True):
            with bqdask.solve(tree, scheduler=client, partitions=20, max_iter=max_iter, gather=False) as there:
                assert there.status == here.status
                for figure in "objective", "primal_residual", "dual_residual", "gap":
                    assert getattr(there, figure) == pytest.approx(getattr(here, figure), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("field", ["x", "y", "z"])
@pytest.mark.parametrize("transform", [Presolve, Cutting])
def test_a_fault_on_the_way_back_is_not_called_optimal(transform, field, monkeypatch):
    def faulty(self, point):
        point = backward(self, point)
        return point if point.z is None else point._replace(**{field: getattr(point, field) * 1.001})

    backward = transform.backward
    monkeypatch.setattr(transform, "backward", faulty)
    result = bqdask.solve(as_one_node(seasons((4, 5))))
    assert result.status == "numerical_error"
    assert max(result.primal_residual, result.dual_residual) > 1e-5


def test_bounds_that_meet_at_some_nodes_only_get_exact_reduced_costs():
    leaf = bqdask.NodeLP([1.0, 3.3], [[1.0, 1.0]], T=[[1.0]], row_lower=[5.0])
    outcomes = [(0.1, leaf.replace(upper=[number % 2, np.inf])) for number in range(10)]
    tree = bqdask.tree_from_outcomes(bqdask.NodeLP([4.0]), [outcomes])
    for clean in True, False:
        result = bqdask.solve(tree, clean=clean, tol=1e-12)
        assert (result.status, result_faults(tree, result)) == ("optimal", [])
        assert result.reduced_costs[result.tree.nodes[1]][0] == pytest.approx(0.1 * (1 - 3.3), rel=1e-11)


@pytest.mark.filterwarnings("ignore::bqdask.InputWarning")
@pytest.mark.parametrize("stop", ["iteration_limit", "interrupted"])
def test_a_stop_during_polishing_keeps_the_optimum(stop, monkeypatch):
    def interrupt(line):
        if line.number == first:
            raise KeyboardInterrupt

    tree, first = next(
        (tree, first) for tree in map(random_tree, range(200)) if (first := polishing_starts(tree, monkeypatch))
    )
    options = {"max_iter": first} if stop == "iteration_limit" else {"callback": interrupt}
    result = bqdask.solve(tree, **options)
    assert (result.status, result.iterations, result_faults(tree, result)) == ("optimal", first, [])


def polishing_starts(tree, monkeypatch):
    """The first optimal iteration, if the solve goes on after it."""
    with monkeypatch.context() as patch:
        patch.setattr(type(session.STOPPING), "polishing", 0)
        hasty = bqdask.solve(tree)
    return hasty.status == "optimal" and hasty.iterations < bqdask.solve(tree).iterations and hasty.iterations


def test_the_graph_of_a_flat_lp_is_that_of_the_tree_in_it():
    tree = seasons((4, 5))
    assert list(bqdask.iteration_graph(as_one_node(tree), partitions=3)) == list(
        bqdask.iteration_graph(tree, partitions=3)
    )
