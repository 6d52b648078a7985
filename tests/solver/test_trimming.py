"""Where the optimum is not unique, values and duals do not stay far out along the optimal face."""

from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest

import bqdask
from bqdask import NodeLP
from bqdask.solver import trimming
from bqdask.solver.problem import Problem
from tests import models
from tests.conditions import result_faults
from tests.highs import solve_with_highs
from tests.models import as_one_node
from tests.random_trees import random_tree


def solved(tree, **options):
    tree = bqdask.tree_from_outcomes(tree, []) if isinstance(tree, NodeLP) else tree
    result = bqdask.solve(tree, **options)
    assert (result.status, result_faults(tree, result)) == ("optimal", [])
    return result


@pytest.mark.parametrize(("lower", "upper", "least"), [(0, np.inf, 170), (None, 1e9, 170), (200, 1e12, 200)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_capacity_without_cost_is_the_peak(lower, upper, least, sign):
    demand, ends = np.linspace(50, 170, 24), sorted([sign * (-np.inf if lower is None else lower), sign * upper])
    bounds = {"lower": np.r_[demand, ends[0]], "upper": np.r_[demand * np.inf, ends[1]]}
    lp = NodeLP(np.r_[np.ones(24), 0], np.c_[np.eye(24), -sign * np.ones(24)], row_upper=0, **bounds)
    assert solved(lp).x.flat[-1] == pytest.approx(sign * least, rel=1e-12)


def free_capacities(branches=12):
    """The root's capacity limits the leaves' output. Each middle node has one too, of at least half the root's."""
    demand = np.random.default_rng(0).uniform(10, 100, (branches, branches))
    middle = NodeLP([0], [[1]], T=[[-0.5]], row_lower=0)
    leaf = NodeLP([1], [[1], [1], [1]], T={1: [[0], [-2.2], [0]], 2: [[0], [0], [-1]]}, row_upper=[np.inf, 0, 0])
    tree = bqdask.tree_from_outcomes(NodeLP([0]), [[(1 / branches, middle)] * branches])
    for node, own in zip(list(tree)[1:], demand / np.arange(1, branches + 1)[:, None], strict=True):
        for number, amount in enumerate(own):
            tree.add_node((node, number), lp=leaf.replace(row_lower=[amount, -np.inf, -np.inf]))
            tree.add_edge(node, (node, number), probability=1 / branches)
    return tree, [demand[0].max(), *[demand[0].max() / 2] * branches]


@pytest.mark.parametrize("partitions", [1, 5, 30])
def test_capacities_whose_rows_are_in_descendants_are_least_however_the_tree_is_cut(partitions):
    tree, least = free_capacities()
    assert solved(tree, partitions=partitions).x.flat[: len(least)] == pytest.approx(least, rel=1e-12)
    assert solved(tree, partitions=partitions, clean=False).x.flat[0] > 1.1 * least[0]


def test_capacities_in_a_flat_lp_are_least():
    tree, least = free_capacities(20)
    assert solved(as_one_node(tree)).x.flat[: len(least)] == pytest.approx(least, rel=1e-12)


def test_capacities_that_share_a_row_add_up_to_the_peak():
    lp = NodeLP([1, 0, 0], [[1, -1, -2]], row_upper=0, lower=[30, 0, 0])
    assert solved(lp).x.flat[1:] @ [1, 2] == pytest.approx(30, rel=1e-12)


def test_a_split_free_variable_is_on_one_side():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(30, 12)), rng.normal(size=30)
    tree = bqdask.tree_from_outcomes(
        NodeLP(np.r_[np.zeros(24), np.ones(60)], np.c_[A, -3 * A, np.eye(30), -np.eye(30)], b=b), []
    )
    assert solved(tree).x.flat == pytest.approx(solve_with_highs(tree).x, abs=1e-9)


def test_no_flow_goes_round_a_cycle_without_cost():
    rng, grid = np.random.default_rng(0), nx.gnm_random_graph(40, 160, seed=1, directed=True)
    nx.add_cycle(grid, range(40))
    A = np.c_[nx.incidence_matrix(grid, oriented=True).toarray() * rng.uniform(1, 9, grid.size()), np.eye(40)]
    lp = NodeLP(np.r_[np.zeros(grid.size()), rng.uniform(1, 2, 40)], A, b=np.zeros(40))
    outcomes = [(1 / 11, lp.replace(b=rng.uniform(0, 100, 40))) for _ in range(11)]
    tree = bqdask.tree_from_outcomes(NodeLP([1]), [outcomes])
    with pytest.warns(bqdask.InputWarning, match="no node's rows touch"):
        flows = solved(tree).x.flat[1:].reshape(11, -1)
    for flow in flows:
        assert nx.is_directed_acyclic_graph(nx.DiGraph([arc for arc, x in zip(grid.edges, flow, strict=False) if x]))


def test_columns_that_are_parallel_in_their_own_node_alone_are_left():
    root = NodeLP([1, -1], [[1, -1]], b=[0])
    later = NodeLP([1], [[1], [0]], T=[[1, 0], [0, 1]], row_lower=[4, 0], row_upper=[np.inf, 4])
    assert solved(bqdask.tree_from_outcomes(root, [[(1, later)]])).x.flat == pytest.approx([4, 4, 0])


def test_opposing_rows_have_one_dual_between_them():
    sides = {"row_lower": [4, -np.inf, 1], "row_upper": [np.inf, 8, np.inf]}
    assert solved(NodeLP([1, 2, 1], [[1, 1, 0], [2, 2, 0], [0, 1, 1]], **sides)).duals.flat == pytest.approx([1, 0, 1])


@models.needs_models
def test_a_plant_that_is_unavailable_has_no_vast_duals():
    tree = models.read("mesh-20-24-5")
    assert abs(solved(tree).duals.flat).sum() < abs(solved(tree, clean=False).duals.flat).sum() / 100


def test_what_the_judge_rejects_is_not_returned():
    tree, least = free_capacities(3)
    with patch.object(trimming, "_approach", lambda matrix, limits, x, aim: np.copyto(x, aim)):
        assert solved(tree).x.flat[0] > least[0]


@pytest.mark.filterwarnings("ignore::bqdask.InputWarning")
def test_the_judge_accepts_the_trimming_of_random_trees():

    counts = []
    for tree in filter(lambda tree: tree.graph["planted"].status == "optimal", map(random_tree, range(60))):
        with (
            patch.object(type(trimming.CLEANING), "far_dual", 0.0),
            patch.object(Problem, "_answer", autospec=True, side_effect=Problem._answer) as answer,
        ):
            solved(tree, scheduler="sync", partitions=3)
        counts.append(answer.call_count)
    assert np.mean(counts) < 1.1
