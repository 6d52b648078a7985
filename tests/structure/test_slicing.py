"""A large leaf is solved in slices, and nobody can tell."""

from unittest.mock import patch

import numpy as np
import pytest

import bqdask
from bqdask.model.flattening import flatten
from bqdask.plan.compiling import compile_plan
from tests.conditions import result_faults
from tests.highs import solve_with_highs
from tests.plan.test_plan import assert_solves, fan
from tests.solver.test_stopping import covering
from tests.structure.islands import island, slices


def unsplit():
    return patch("bqdask.plan.compiling.sliced", return_value=None)


@pytest.mark.parametrize("hours", [600, 613])
@pytest.mark.parametrize("partitions", [1, 2, 7])
def test_slices_give_the_optimum_in_the_iterations_of_the_whole(hours, partitions):
    tree = island(hours)
    assert slices(tree) >= 8
    result = bqdask.solve(tree, partitions=partitions)
    assert (result.status, result_faults(tree, result)) == ("optimal", [])
    assert result.objective == pytest.approx(solve_with_highs(tree).objective, rel=1e-7)
    with unsplit():
        assert abs(result.iterations - bqdask.solve(tree).iterations) <= 3


def test_a_certificate_names_the_users_node():
    tree = island(fuel_cap=-1.0)
    result = bqdask.solve(tree)
    assert (result.status, result_faults(tree, result)) == ("infeasible", [])
    assert {miss.node for miss in result.certificate.violations} <= set(tree)


@pytest.mark.parametrize("saved_whole", [False, True])
def test_a_checkpoint_goes_between_the_whole_and_its_slices(saved_whole, tmp_path):
    def solve(is_whole, **options):
        with unsplit() if is_whole else patch.dict({}):
            return bqdask.solve(tree, checkpoint=tmp_path, **options)

    tree = island()
    solve(saved_whole, max_iter=8)
    result = solve(not saved_whole)
    assert (result.history[0].number, result_faults(tree, result)) == (8, [])
    assert result.iterations <= bqdask.solve(tree).iterations + 3


def test_siblings_that_touch_different_columns_share_one_narrow_pattern():
    rng, siblings = np.random.default_rng(0), 40
    leaf = bqdask.NodeLP([3.0, 4.0, 5.0], rng.uniform(1, 2, (3, 3)), row_lower=[1.0, 2.0, 3.0])
    links = (np.eye(3 * siblings)[rng.choice(3 * siblings, 3, replace=False)] for _ in range(siblings))
    root = bqdask.NodeLP(rng.uniform(0.01, 0.1, 3 * siblings), upper=rng.choice([0.0, 1.0, np.inf], 3 * siblings))
    tree = fan(root, [leaf.replace(T=T) for T in links])
    assert [program.layout.border for program in compile_plan(flatten(tree), lambda work: 1).programs] == [0, 3]
    for partitions in 1, 3:
        assert_solves(tree, partitions=partitions)


def test_a_heavy_tail_has_the_same_bits_whoever_helps():
    tree = covering(6000)
    assert compile_plan(flatten(tree), lambda work: 1).programs[0].layout.is_heavy
    one, three = (bqdask.solve(tree, scheduler="threads", workers=count, partitions=1) for count in (1, 3))
    assert (one.status, result_faults(tree, one)) == ("optimal", [])
    assert np.array_equal(one.x.flat, three.x.flat)
