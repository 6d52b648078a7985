import pytest

import bqdask
from bqdask.model.flattening import flatten
from tests import instances
from tests.formats.texts import refused
from tests.highs import solve_with_highs

pytestmark = [instances.needs_instances, pytest.mark.filterwarnings("ignore::bqdask.errors.InputWarning")]

# HiGHS takes seconds on larger ones, whose optima the solver's own tests check.
LARGEST_SOLVED_COLUMNS = 5000


@pytest.mark.parametrize("name", instances.manifest("small", "large", "huge"))
def test_a_public_problem_has_its_listed_size_and_optimum(name):
    tree, row = instances.read(name), instances.manifest()[name]
    flat = flatten(tree)
    for measure in ("stages", "scenarios", "rows", "columns"):
        assert getattr(flat, measure) == int(row[measure])
    if flat.columns <= LARGEST_SOLVED_COLUMNS:
        reference = solve_with_highs(tree)
        assert reference.status == row["status"]
        assert not row["objective"] or instances.error(reference.objective, row["objective"]) < 1e-9


@pytest.mark.parametrize(("name", "section"), [("dakota-cc", "CHANCE"), ("hv21-icc", "ICC")])
def test_chance_constraints_are_refused_by_name(name, section):
    with refused(f"line 2: section {section} is not supported"):
        instances.read(name)


@pytest.mark.parametrize("name", ["lsw-gbd", "lsw-lands"])
def test_a_sampled_optimum_is_near_the_published_estimate(name):
    optimum = solve_with_highs(instances.read(name, sample=300)).objective
    assert instances.error(optimum, instances.manifest()[name]["objective"]) < 2e-3


def test_1e70_scenarios_are_counted_and_refused():
    assert f"{bqdask.load_smps(*instances.files('lsw-ssn')).size().scenarios:.3e}" == "1.018e+70"
    with refused("1.018e.70 scenarios.*--sample"):
        instances.read("lsw-ssn")
