"""A start saves iterations if it is near, and changes no answer whatever it is."""

from dataclasses import replace
from statistics import geometric_mean

import networkx as nx
import numpy as np
import pytest

import bqdask
from bqdask import InputError, InputWarning
from bqdask.model.flattening import flatten
from bqdask.result.values import NodeValues
from bqdask.solver.matching import matched
from graphs import control, hydro_thermal
from tests import instances
from tests.changes import KINDS, changed
from tests.conditions import result_faults
from tests.models import as_one_node
from tests.random_trees import random_tree
from tests.runtime.clusters import assert_same_bits, in_process
from tests.solver.test_cleaning import reduced_inflows
from tests.structure.islands import island


def share_of_cold(tree, start):
    warm, cold = bqdask.solve(tree, start=start), bqdask.solve(tree)
    assert (warm.status, warm.objective) == ("optimal", pytest.approx(cold.objective, rel=1e-7))
    return warm.iterations / cold.iterations


@instances.needs_instances
def test_a_change_of_a_hundredth_takes_about_half_the_iterations():
    trees = map(instances.read, ["sgpf5y4", "fxm3_6", "pltexpA3_6", "watc-256", "assets-small", "afiro"])
    solved = [(tree, bqdask.solve(tree)) for tree in trees]
    shares = [share_of_cold(changed(tree, kind), result) for tree, result in solved for kind in KINDS]
    assert geometric_mean(shares) <= 0.6 and max(shares) <= 1.2


def with_a_cap():
    tree = reduced_inflows()
    bqdask.bound_expectation(tree, "fuel", {"thermal[southeast]": 1.0}, upper=60.0)
    return tree


@pytest.mark.parametrize(
    "build", [with_a_cap, island, lambda: control.build(2), lambda: as_one_node(with_a_cap(), "shuffled")]
)
def test_a_start_reaches_a_tree_that_the_solver_has_restated(build):
    tree = build()
    assert share_of_cold(tree, bqdask.solve(tree)) <= 0.6


@pytest.mark.parametrize("ending", ["csv", "json", "parquet"])
def test_a_file_is_as_good_as_the_result(ending, tmp_path):
    tree = hydro_thermal.build(4)
    (earlier := bqdask.solve(tree)).write(path := tmp_path / f"plan.{ending}")
    for start in path, str(path), bqdask.read_solution(path):
        assert_same_bits(bqdask.solve(tree, start=start), bqdask.solve(tree, start=earlier))


def test_values_follow_labels_and_names_and_duals_follow_the_probability():
    def tree(columns, children):
        lp = bqdask.NodeLP(np.ones(len(columns)), np.ones((1, len(columns))), column_names=columns, b=[9.0])
        graph = nx.DiGraph([("now", child, {"probability": chance}) for child, chance in children.items()])
        nx.set_node_attributes(graph, lp, "lp")
        return flatten(graph)

    old, new = tree(["a", "b"], {1: 0.5, 2: 0.5}), tree(["c", "b", "a"], {3: 0.8, 1: 0.2})
    x, duals = NodeValues(old, old.column_start, np.arange(6.0)), NodeValues(old, old.row_start, np.array([7, 4, 1.0]))
    guess = matched(replace(bqdask.solve(old), x=x, duals=duals), new)
    np.testing.assert_array_equal(guess.x, [np.nan, 1, 0, np.nan, np.nan, np.nan, np.nan, 3, 2])
    np.testing.assert_array_equal(guess.y, [7, np.nan, 1.6])


def test_new_stages_start_cold():
    assert share_of_cold(hydro_thermal.build(5), bqdask.solve(hydro_thermal.build(4))) <= 1.2


@pytest.mark.filterwarnings("ignore::bqdask.InputWarning")
@pytest.mark.parametrize("seed", range(60))
def test_a_poor_start_changes_neither_the_status_nor_the_optimum(seed):
    tree, rng = random_tree(seed), np.random.default_rng(seed)
    cold = bqdask.solve(tree, scheduler="sync")

    def poor(values, start):
        size = (0.0, 1.0, 1e6, 1e300, np.inf)[seed % 5]
        return NodeValues(cold.tree, start, size * rng.normal(size=len(values.flat)))

    start = replace(cold, x=poor(cold.x, cold.tree.column_start), duals=poor(cold.duals, cold.tree.row_start))
    warm = bqdask.solve(tree, scheduler="sync", start=start)
    assert (warm.status, warm.objective) == (cold.status, pytest.approx(cold.objective, 1e-7, 1e-7, nan_ok=True))
    assert result_faults(tree, warm, tree.graph["planted"].units) == []


def test_a_cluster_starts_with_the_same_bits():
    earlier = bqdask.solve(tree := reduced_inflows())
    options = {"tree": changed(tree, "sides"), "start": earlier, "partitions": 3}
    with in_process(2) as client:
        assert_same_bits(bqdask.solve(scheduler=client, **options), bqdask.solve(scheduler="sync", **options))


def test_a_start_that_fits_nothing_is_named():
    with pytest.warns(InputWarning, match="no value for any of the tree's columns"):
        assert share_of_cold(reduced_inflows(), bqdask.solve("graphs/plant")) == 1
    with pytest.raises(InputError, match=r"start must be a Result.*not a dict"):
        bqdask.solve("graphs/plant", start={"BUILD": 90})
    with pytest.raises(InputError, match="cannot read nowhere"):
        bqdask.solve("graphs/plant", start="nowhere.csv")


def test_a_frontier_starts_each_point_from_the_one_before():
    tree, weights, lines = reduced_inflows(), [0.4, 0.45, 0.5, 0.55], []
    frontier = bqdask.efficient_frontier(tree, weights, callback=lines.append)
    apart = [bqdask.CVaR(weight).solve(tree) for weight in weights]
    assert frontier["objective"].tolist() == pytest.approx([result.objective for result in apart], rel=1e-7)
    assert len(lines) < 0.8 * sum(len(result.history) for result in apart)
