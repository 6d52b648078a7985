"""The small public problems, on default options."""

import pytest

import bqdask
from tests import instances
from tests.conditions import TOLERANCE, result_faults

SMALL = instances.manifest("small")


@instances.needs_instances
@pytest.mark.filterwarnings("ignore::bqdask.errors.InputWarning")
@pytest.mark.parametrize("name", SMALL)
def test_a_public_problem_gets_its_listed_answer_with_proof(name):
    tree = instances.read(name)
    result = bqdask.solve(tree)
    assert result.status == SMALL[name]["status"]
    if result.status == "optimal":
        assert instances.error(result.objective, SMALL[name]["objective"]) <= TOLERANCE
    assert result_faults(tree, result) == []


@instances.needs_instances
@pytest.mark.parametrize("name", instances.manifest("hard"))
def test_a_problem_without_a_reference_meets_the_optimality_conditions(name):
    tree = instances.read(name)
    result = bqdask.solve(tree)
    assert result.status == "optimal"
    assert result_faults(tree, result) == []
