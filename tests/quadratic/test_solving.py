"""Quadratic costs in the solver.

    python -m tests.quadratic.test_solving 0 1000

checks more random trees.
"""

import argparse
import sys

import numpy as np
import pytest
from scipy import sparse

import bqdask
from bqdask import NodeLP
from bqdask.model.flattening import flatten
from bqdask.plan.compiling import compile_plan
from bqdask.structure.search import find_structure
from graphs import control, portfolio
from tests import instances
from tests.conditions import TOLERANCE, result_faults
from tests.models import ORDERS, as_one_node
from tests.quadratic import references
from tests.quadratic.references import assert_solves, clarabel
from tests.random_trees import highs_can_judge, random_tree
from tests.runtime.clusters import assert_same_bits, in_process
from tests.seeds import add_seed_arguments, run_seeds
from tests.structure.islands import island, slices


def curved_tree(seed):
    """A random tree whose nodes get a diagonal, singular or dense Q, or one that reaches their ancestors."""
    tree, rng = random_tree(seed), np.random.default_rng(seed)
    flat, kind = flatten(tree), ("diagonal", "singular", "dense", "ancestors")[seed % 4]
    unit = np.broadcast_to(tree.graph["planted"].units.columns, flat.columns)
    for node in range(len(flat.nodes)):
        path = [node]
        while kind == "ancestors" and len(path) < 3 and path[-1]:
            path.append(flat.parent[path[-1]])
        units = [unit[flat.column_start[at] : flat.column_start[at + 1]] for at in path]
        ends = np.cumsum([0, *map(len, units)])
        if kind == "diagonal":
            root = np.diag(rng.uniform(0, 2, ends[-1]) * (rng.random(ends[-1]) < 0.7))
        else:
            root = rng.normal(size=(ends[-1] if kind == "dense" else 2, ends[-1]))
        root = np.split(root / np.concatenate(units), ends[1:-1], axis=1)
        Q = {(i, j): flat.sign * root[i].T @ root[j] for j in range(len(path)) for i in range(j + 1)}
        tree.nodes[flat.nodes[node]]["lp"] = flat.lp(node).replace(Q=Q if rng.random() < 0.8 else None)
    return tree


def check(seed):
    tree = curved_tree(seed)
    planted, result = tree.graph["planted"], bqdask.solve(tree, scheduler="sync", partitions=1 + seed % 3)
    if result.status not in ({planted.status, "optimal"} if planted.status == "unbounded" else {planted.status}):
        return [f"{result.status} after {result.iterations} iterations"]
    faults = result_faults(tree, result, planted.units)
    if result.status == "optimal" and highs_can_judge(tree):
        status, objective = clarabel(tree)
        if status == "optimal" and not instances.error(result.objective, objective) <= TOLERANCE:
            faults.append(f"the optimum is {result.objective:.10g}, but Clarabel has {objective:.10g}")
    return faults


@pytest.mark.filterwarnings("ignore::bqdask.InputWarning")
@pytest.mark.parametrize("seed", range(120))
def test_a_random_tree_gets_its_status_and_optimum_with_proof(seed):
    assert check(seed) == []


@references.needs_problems
@pytest.mark.parametrize("name", list(references.manifest()) or [None])
def test_a_public_problem_has_its_listed_optimum(name):
    tree = bqdask.read_smps(references.FOLDER / f"{name}.QPS")
    result = bqdask.solve(tree)
    assert (result.status, result_faults(tree, result)) == ("optimal", [])
    assert instances.error(result.objective, references.manifest()[name]) <= 1e-6


@pytest.mark.parametrize("example", [portfolio, control])
@pytest.mark.parametrize("order", [None, *ORDERS])
def test_the_examples_agree_with_clarabel_as_trees_and_as_flat_programs(example, order):
    tree = example.build(3)
    if order:
        tree = as_one_node(tree, order)
        assert find_structure(flatten(tree)).facts()["scenarios"] >= 27
    assert_solves(tree)


def test_slices_carry_a_diagonal():
    tree = island()
    for node, lp in list(tree.nodes(data="lp")):
        tree.nodes[node]["lp"] = lp.replace(Q=lp.c * np.linspace(1, 2, lp.columns))
    assert slices(tree) >= 8
    assert_solves(tree)


def test_merged_nodes_keep_their_weights_on_a_cost_of_change():
    ramp = NodeLP([1.0], [[1.0]], row_lower=[0.0], Q=bqdask.cost_of_change([3.0]))
    stages = [[(0.3, ramp), (0.7, ramp.replace(row_lower=[2.0]))]]
    stages += [[(1.0, ramp.replace(row_lower=[stage % 5]))] for stage in range(150)]
    tree = bqdask.tree_from_outcomes(NodeLP([1.0]), stages)
    assert len(compile_plan(flatten(tree), lambda work: 1).arrangement.groups) < 5
    assert_solves(tree)


def assert_optimal_in_one_run(lp, most_iterations):
    tree = bqdask.tree_from_outcomes(lp, [])
    result = bqdask.solve(tree)
    assert (result.status, result_faults(tree, result)) == ("optimal", [])
    assert len(result.history) - 1 == result.iterations <= most_iterations
    return result


@pytest.mark.parametrize(
    ("wave", "half_periods", "optimum"),
    [(np.sin, 1, 498.84089), (np.sin, 2, None), (np.sin, 4, None), (np.cos, 4, None)],
)
def test_a_convex_fit_is_solved_though_its_duals_dwarf_the_data(wave, half_periods, optimum):
    # The first is LISWET7 of Maros and Meszaros, with its published optimum. The others have other waves.
    points = 10_002
    data = wave(np.linspace(0, half_periods * np.pi, points)) + 0.1 * np.sin(np.arange(1, points + 1))
    bends = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (points - 2, points))
    lp = NodeLP(-data, bends, row_lower=np.zeros(points - 2), lower=None, Q=1.0, constant=data @ data / 2)
    result = assert_optimal_in_one_run(lp, 60)
    assert optimum is None or result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(("speed", "steps"), [(-10, 20_000), (10, 20_000), (-10, 2000)])
def test_a_mass_is_brought_to_rest_with_the_least_effort_however_fine_the_grid(speed, steps):
    distance, time = 1000.0, 1000.0
    h, shape = time / steps, (steps, steps + 1)
    change, mean = sparse.diags([-1.0, 1.0], [0, 1], shape), sparse.diags([h / 2, h / 2], [0, 1], shape)
    upper = np.repeat([[np.inf], [np.inf], [1.0]], steps + 1, axis=1)  # place, speed and force
    lower, Q = -upper, np.zeros_like(upper)
    lower[:2, [0, -1]] = upper[:2, [0, -1]] = [distance, 0], [speed, 0]
    Q[2] = 2 * mean.sum(axis=0)
    motion = sparse.bmat([[change, -mean, None], [None, change, -mean]])
    lp = NodeLP(0 * Q.ravel(), motion, b=np.zeros(2 * steps), lower=lower.ravel(), upper=upper.ravel(), Q=Q.ravel())
    continuous = 12 * distance**2 / time**3 + 12 * distance * speed / time**2 + 4 * speed**2 / time
    assert assert_optimal_in_one_run(lp, 40).objective == pytest.approx(continuous, rel=1e-5)


@pytest.mark.parametrize("effort", [0.0, 0.01])
def test_a_plate_is_heated_from_its_edge(effort, points=40):
    h, second = 1 / (points - 1), sparse.diags([-1.0, 2.0, -1.0], [0, 1, 2], (points - 2, points))
    inner = sparse.eye(points - 2, points, k=1)
    poisson = sparse.kron(second, inner) + sparse.kron(inner, second)
    bump = np.linspace(0, 1, points) * np.linspace(1, 0, points)
    bump = np.outer(bump, bump).ravel()
    Q, upper = np.where(bump > 0, h * h, effort * h), np.where(bump > 0, 3.5, 10)
    lp = NodeLP(-Q * (bump > 0) * (3 + 5 * bump), poisson, b=np.full(poisson.shape[0], 20 * h * h), upper=upper, Q=Q)
    assert_optimal_in_one_run(lp, 25)


@pytest.mark.parametrize("size", [1, 5, 50, 5000])
def test_a_large_target_is_tracked_though_the_objective_cancels(size):
    target = 1e6 * (1 + 0.1 * np.random.default_rng(size).random(size))
    lp = NodeLP(-2 * target, upper=2e6, Q=2.0, constant=target @ target)
    result = bqdask.solve(bqdask.tree_from_outcomes(lp, []))
    assert (result.status, result.x.flat) == ("optimal", pytest.approx(target, rel=1e-12))
    assert result.iterations <= 15


def test_a_ray_must_have_no_curvature():
    def solved(c):
        later = NodeLP(c, lower=None, Q=bqdask.cost_of_change([1.0, 1.0], Q=[0.0, 1.0]))
        tree = bqdask.tree_from_outcomes(NodeLP([0.0, 0.0], lower=None), [[(0.5, later)] * 2])
        result = bqdask.solve(tree)
        assert result_faults(tree, result) == []
        return result

    assert solved([0.0, -1.0]).status == "optimal"
    assert solved([-1.0, -1.0]).certificate.ray.flat == pytest.approx([1, 0] * 3, abs=1e-8)


def test_a_bound_on_an_expectation_holds_with_a_cost_of_change():
    tree = control.build(2)
    bqdask.bound_expectation(tree, "push", {"force 0": 1.0}, lower=3.0)
    assert assert_solves(tree).expectations()["price"].item() > 0


def test_a_cluster_gives_the_same_bits_and_a_checkpoint_knows_its_q(tmp_path):
    tree = portfolio.build(3)
    with in_process(2) as client:
        assert_same_bits(bqdask.solve(tree, scheduler=client, partitions=3), bqdask.solve(tree, partitions=3))
    bqdask.solve(tree, checkpoint=tmp_path, max_iter=4)
    assert assert_solves(tree, checkpoint=tmp_path).history[0].number == 4
    tree.nodes["root"]["lp"] = tree.nodes["root"]["lp"].replace(Q=1.0)
    with pytest.raises(bqdask.InputError, match="another problem"):
        bqdask.solve(tree, checkpoint=tmp_path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_seed_arguments(parser)
    sys.exit(run_seeds(parser.parse_args(), check, lambda seed: random_tree(seed).graph["planted"]))
