"""One run proves that there is no optimum, and the auxiliary problems only explain that."""

import runpy

import pytest

import bqdask
from tests import instances
from tests.conditions import result_faults
from tests.models import as_one_node

ALM = instances.FOLDER.parent / "generators" / "alm.py"


def assert_proved_by_one_run(tree, status, most_iterations):
    result = bqdask.solve(tree)
    assert (result.status, result_faults(tree, result)) == (status, [])
    proved = [line.number for line in result.history if line.phase == "optimize"]
    assert proved == list(range(len(proved))) and proved[-1] <= most_iterations
    return result, proved[-1]


@instances.needs_faults
def test_a_problem_whose_elastic_form_is_hard_is_proved_by_its_own_iterates():
    assert_proved_by_one_run(bqdask.read_smps(instances.FAULTS / "gran.mps.gz"), "infeasible", 20)


@pytest.mark.skipif(not ALM.exists(), reason=f"the asset-liability model is not in {ALM}")
def test_a_limit_on_risk_that_cannot_be_met_is_proved_as_soon_as_one_that_can():
    alm = runpy.run_path(str(ALM))["alm"]
    neighbour = bqdask.solve(alm((6, 5, 5, 4), mean=1.0))
    assert_proved_by_one_run(alm((6, 5, 5, 4), cvar=0.05, mean=1.0), "infeasible", 2 * neighbour.iterations)


@instances.needs_instances
@pytest.mark.parametrize("name", ["adlittle", "israel", "stormG2_8", "4node-16"])
def test_the_wrong_sense_is_proved_unbounded_as_soon_as_the_right_one_is_solved(name):
    tree = as_one_node(instances.read(name))
    neighbour = bqdask.solve(tree)
    tree.graph["sense"] = "max"
    assert_proved_by_one_run(tree, "unbounded", 2 * neighbour.iterations)


@instances.needs_instances
@pytest.mark.parametrize("more", [0, 2])
def test_a_limit_that_stops_the_diagnosis_keeps_the_proof(more):
    tree = instances.read("refinery")
    _, proved = assert_proved_by_one_run(tree, "infeasible", 30)
    result = bqdask.solve(tree, max_iter=proved + more)
    assert (result.status, result.iterations, result_faults(tree, result)) == ("infeasible", proved + more, [])
