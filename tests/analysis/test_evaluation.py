import math

import numpy as np
import pytest
from pytest import approx

import bqdask
from bqdask import NodeLP
from graphs import farmer
from tests.analysis import references
from tests.analysis.models import ORDER, newsvendor

DEMANDS = {"low": (0.7, 2), "high": (0.2, 6), "peak": (0.1, 9)}


@pytest.mark.parametrize("seed", range(6))
def test_the_mean_is_the_optimum_of_another_tree_with_its_root_fixed(seed):
    tree, other = references.production_tree(seed, [2, 2]), references.production_tree(seed, [3, 4])
    other.nodes["root"]["lp"] = tree.nodes["root"]["lp"]
    decision = bqdask.solve(tree).first_stage
    expected = references.optimum(references.following(other, [decision]))
    assert bqdask.evaluate(other, decision).mean == approx(expected, rel=1e-7)


def test_the_farmer_has_the_textbook_profit_in_each_harvest():
    found = bqdask.evaluate(farmer.build(), {"beets": 250, "corn": 80, "wheat": 170})
    assert dict(found.costs[["node", "cost"]].to_numpy()) == approx(
        {"harvest0": -48820, "harvest1": -109350, "harvest2": -167000}
    )


def test_the_tail_splits_a_scenario_that_straddles_the_level():
    found = bqdask.evaluate(newsvendor(DEMANDS), [2])  # costs 2, 14 and 23
    assert [found.var(level) for level in (0, 0.7, 0.8, 0.95)] == approx([2, 2, 14, 23])
    assert [found.cvar(level) for level in (0, 0.8, 0.95)] == approx([found.mean, 18.5, 23])
    with pytest.raises(bqdask.InputError, match="level"):
        found.cvar(95)


def test_the_tail_of_a_profit_is_its_low_end():
    sales = {k: (0.5, NodeLP([1.0], upper=k)) for k in (1, 5)}
    found = bqdask.evaluate(bqdask.tree_from_outcomes(ORDER, [sales], sense="max"), [0])
    assert (found.mean, found.cvar(0.9)) == approx((3, 1))


def test_infeasible_scenarios_are_named_and_the_others_still_priced():
    found = bqdask.evaluate(newsvendor(DEMANDS, rush_limit=2), [4.5])
    assert (found.status, found.mean, found.cvar(0.5), found.cvar()) == ("infeasible", *[math.inf] * 3)
    assert found.costs["cost"].tolist() == approx([4.5, 9, math.inf])
    assert found.violations == [("root/peak", "demand", approx(2.5))]
    assert "infeasible at node 'root/peak'" in repr(found)


@pytest.mark.parametrize(("plan", "name"), [([300, 100, 101], "land"), ([-1, 80, 250], "wheat")])
def test_a_decision_that_breaks_its_own_stage_is_infeasible_everywhere(plan, name):
    found = bqdask.evaluate(farmer.build(), plan)
    assert [violation[:2] for violation in found.violations] == [("planting", name)]
    assert np.isposinf(found.costs["cost"]).all()


def test_rounding_in_a_decision_is_no_infeasibility_but_a_little_more_is():
    tree = newsvendor({"low": (0.5, 2), "high": (0.5, 1000 / 3)}, rush_limit=0)
    assert bqdask.evaluate(tree, [333.3333]).status == "optimal"
    assert bqdask.evaluate(tree, [333.33]).status == "infeasible"
    assert bqdask.evaluate(farmer.build(), [170.0001, 80, 250]).status == "optimal"


def test_a_scenario_that_cannot_happen_has_no_cost():
    found = bqdask.evaluate(newsvendor({"sure": (1.0, 2), "never": (0.0, 9)}), [1])
    assert found.costs["cost"].tolist() == approx([4, math.nan], nan_ok=True)
    assert (found.mean, found.cvar()) == approx((4, 4))


def test_unbounded_recourse_is_reported():
    found = bqdask.evaluate(bqdask.tree_from_outcomes(ORDER, [{"free": (1.0, NodeLP([-1.0]))}]), [1])
    assert (found.status, found.mean) == ("unbounded", -math.inf)


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ({"wheat": 1, "corn": 1}, "no value for the root's column 'beets'"),
        ({"wheat": 1, "corn": 1, "beets": 1, "rye": 1}, "'rye', which is not a column"),
        ([1, 2], "the root has 3 columns"),
        ([1, math.nan, 2], "nan for 'corn'"),
        (["a", "b", "c"], "real numbers"),
    ],
)
def test_a_decision_that_does_not_match_the_root_is_refused(decision, message):
    with pytest.raises(bqdask.InputError, match=message):
        bqdask.evaluate(farmer.build(), decision)
