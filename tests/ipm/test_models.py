"""Models as people write them today. The tests solve the smaller ones, and `python -m tests.ipm.test_models` all."""

import sys

import numpy as np
import pytest

import bqdask
from tests import instances, models
from tests.conditions import TOLERANCE, result_faults
from tests.families import far_bounds
from tests.highs import TIGHT, solve_with_highs

MOST_ITERATIONS = 100


def assert_optimal_in_one_run(tree, optimum):
    result = bqdask.solve(tree)
    assert result.status == "optimal"
    assert not optimum or instances.error(result.objective, optimum) <= TOLERANCE
    assert result_faults(tree, result) == []
    assert len(result.history) - 1 == result.iterations <= MOST_ITERATIONS  # a new run would repeat a number
    return result.iterations


@models.needs_models
@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", ["pypsa-example", "farmer-1000", "mesh-20-24-5", "mesh-20-56-3", "netdes-30"])
def test_a_model_reaches_its_listed_optimum(name, flat):
    tree = models.read(name)
    assert_optimal_in_one_run(models.as_one_node(tree) if flat else tree, models.manifest()[name]["objective"])


@models.needs_frameworks
def test_bounds_that_meet_in_only_some_slices_leave_exact_reduced_costs():
    assert_optimal_in_one_run(
        models.read("ucjl-rts", models.FRAMEWORKS), models.manifest(models.FRAMEWORKS)["ucjl-rts"]["objective"]
    )


@models.needs_frameworks
@pytest.mark.parametrize("penalty", [1e6, 1e12])
def test_a_huge_penalty_on_unmet_demand_costs_few_iterations(penalty):
    name = "calliope-national-3m"
    tree = models.read(name, models.FRAMEWORKS)
    lp = tree.nodes[0]["lp"]
    tree.nodes[0]["lp"] = lp.replace(c=np.where(abs(lp.c) == 1e6, np.sign(lp.c) * penalty, lp.c))
    assert assert_optimal_in_one_run(tree, models.manifest(models.FRAMEWORKS)[name]["objective"]) <= 65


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


def main():
    failures = 0
    for folder in (models.FRAMEWORKS, models.FOLDER):
        for name, row in models.manifest(folder).items():
            try:
                print(name, assert_optimal_in_one_run(models.read(name, folder), row["objective"]), flush=True)
            except AssertionError:
                failures += 1
                print(name, "FAILED", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
