"""An optimum lies exactly on its active bounds."""

from unittest.mock import patch

import numpy as np
import pytest

import bqdask
from bqdask import NodeLP
from bqdask.parameters import CLEANING
from graphs import control, farmer, inflows
from tests import instances
from tests.conditions import noise_share, result_faults
from tests.models import as_one_node
from tests.random_trees import random_tree
from tests.structure.islands import island


def test_active_bounds_of_every_kind_are_met_exactly_and_slack_rows_have_no_dual():
    root = NodeLP(
        [1.0, 1.0, -1.0, 0.0, -2.0],
        [[1, 1, 1, 0, 1], [0, 0, 1, 1, 0], [1, 0, 0, 1, 0]],
        row_lower=[-50, -3.3, 0],
        row_upper=[np.inf, 700, 0],
        lower=[0, 0.1, -5, None, 0],
        upper=[9, 9, 1 / 3, None, 0.7],
    )
    result = bqdask.solve(bqdask.tree_from_outcomes(root, []))
    assert result.x.flat.tolist() == [0, 0.1, 1 / 3, 0, 0.7]
    assert result.duals.flat[:2].tolist() == [0, 0]
    assert bqdask.solve(bqdask.tree_from_outcomes(root, []), clean=False).x.flat[0] > 0


def reduced_inflows():
    paths = inflows.simulated(200, np.random.default_rng(0))
    return inflows.tree_of(bqdask.reduce_scenarios(paths, [3, 3, 2, 2], probability=None))


TREES = {
    "farmer": lambda: farmer.build(40),
    "flat": lambda: as_one_node(reduced_inflows(), "shuffled"),
    "inflows": reduced_inflows,
    "quadratic": lambda: control.build(2),
    "sliced": island,
}


@pytest.mark.parametrize("name", TREES)
def test_the_clean_point_is_optimal_and_exactly_complementary(name):
    tree = TREES[name]()
    result, form = bqdask.solve(tree, partitions=3), bqdask.extensive_form(tree)
    assert (result.status, result_faults(tree, result)) == ("optimal", [])
    x, activity = result.x.flat, form.A @ result.x.flat
    is_slack = np.minimum(activity - form.row_lower, form.row_upper - activity) > 1e-6
    assert not result.duals.flat[is_slack].any()
    room = np.minimum(x - form.lower, form.upper - x)
    assert not room[abs(result.reduced_costs.flat) > 1e-7].any()
    assert np.count_nonzero(room == 0) > np.count_nonzero(bqdask.solve(tree, clean=False).x.flat == x)


@instances.needs_instances
@pytest.mark.parametrize("name", ["sgpf5y4", "fxm3_6", "pltexpA3_6", "watc-256"])
def test_a_public_problem_loses_its_noise(name):
    tree = instances.read(name)
    assert noise_share(bqdask.solve(tree, clean=False).x.flat) > 0.1
    assert noise_share(bqdask.solve(tree).x.flat) <= 0.01


def test_a_clean_point_that_misses_the_tolerance_is_dropped():
    tree = reduced_inflows()
    with patch.object(type(CLEANING), "negligible", 1e8):
        result = bqdask.solve(tree)
    assert result.status == "optimal"
    assert np.array_equal(result.x.flat, bqdask.solve(tree, clean=False).x.flat)


@pytest.mark.filterwarnings("ignore::bqdask.InputWarning")
def test_nearly_every_random_tree_is_cleaned():
    results = (bqdask.solve(random_tree(seed), scheduler="sync") for seed in range(100))
    is_clean = [result.gap != result.history[-1].gap for result in results if result.status == "optimal"]
    assert np.mean(is_clean) > 0.9
