"""The smaller of the models that people write today. The benchmark has the others."""

import pytest

import bqdask
from tests import instances, models
from tests.conditions import TOLERANCE, result_faults
from tests.families import far_bounds
from tests.highs import TIGHT, solve_with_highs

MOST_ITERATIONS = 120


def assert_optimal_in_one_run(tree, optimum):
    result = bqdask.solve(tree)
    assert result.status == "optimal"
    assert instances.error(result.objective, optimum) <= TOLERANCE
    assert result_faults(tree, result) == []
    assert len(result.history) - 1 == result.iterations <= MOST_ITERATIONS  # a new run would repeat a number


@models.needs_models
@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", ["pypsa-example", "farmer-1000", "mesh-20-24-5", "mesh-20-56-3", "netdes-30"])
def test_a_model_reaches_its_listed_optimum(name, flat):
    tree = models.read(name)
    assert_optimal_in_one_run(models.as_one_node(tree) if flat else tree, models.manifest()[name]["objective"])


@instances.needs_instances
def test_an_optimum_on_far_bounds():
    assert_optimal_in_one_run(bqdask.read_smps(instances.FOLDER.parent / "faults" / "far-bounds"), -1042626332.5)


@pytest.mark.parametrize("seed", range(8))
def test_bounds_that_stand_for_no_limit_do_not_spoil_far_ones_that_bind(seed):
    tree = far_bounds.member(seed).tree
    optimum = solve_with_highs(tree, **TIGHT).objective
    for node, lp in tree.nodes(data="lp"):
        tree.nodes[node]["lp"] = lp.replace(lower=lp.lower.clip(-1e18), upper=lp.upper.clip(max=1e18))
    assert_optimal_in_one_run(tree, optimum)


@instances.needs_instances
@pytest.mark.filterwarnings("ignore::bqdask.errors.InputWarning")
@pytest.mark.parametrize(
    "name",
    [name for name, row in instances.manifest("small").items() if row["stages"] != "1" and int(row["rows"]) < 2e4],
)
def test_a_public_problem_is_right_as_one_flat_node_too(name):
    assert_optimal_in_one_run(models.as_one_node(instances.read(name)), instances.manifest()[name]["objective"])
