import logging
import math
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import bqdask
from bqdask import NodeLP
from bqdask.analysis import foresight
from graphs import farmer
from tests.analysis import references
from tests.analysis.models import ORDER, RUSH, newsvendor
from tests.random_trees import highs_can_judge, random_tree

CLOSE = {"rel": 1e-7, "abs": 1e-7}


def test_the_farmer_has_the_textbook_values():
    found = bqdask.analyze(farmer.build())
    assert (found.status, found.notes, found.normalized) == ("optimal", [], False)
    assert (found.rp, found.ev, found.eev) == approx((-108390, -118600, -107240))
    assert (round(found.evpi, 2), round(found.vss, 2)) == (7015.56, 1150)
    assert found.mean_value_plan[0] == approx({"wheat": 120, "corn": 80, "beets": 300})


@pytest.mark.parametrize("seed", range(24))
def test_every_value_agrees_with_its_definition(seed):
    tree = references.production_tree(seed, recourse=seed % 2 == 0)
    found, optimum = bqdask.analyze(tree), references.optimum(tree)
    if math.isinf(optimum):
        assert found.status == "infeasible"
        return
    assert found.rp == approx(optimum, **CLOSE)
    assert found.ws == approx(references.wait_and_see(tree), **CLOSE)

    plan, mean = found.mean_value_plan, references.mean_value_chain(tree)
    assert found.ev == approx(references.optimum(mean), **CLOSE)
    assert found.ev == approx(references.optimum(references.following(mean, plan)), **CLOSE)
    expected = [references.optimum(references.following(tree, plan[:count])) for count in range(1, len(plan))]
    assert found.eev_by_stage == approx(expected, **CLOSE)

    sign = found.result.tree.sign
    assert all(sign * a <= sign * b for a, b in pairwise([found.ws, found.rp, *found.eev_by_stage]))
    assert (found.evpi, found.vss) == (sign * (found.rp - found.ws), sign * (found.eev - found.rp))


@pytest.mark.parametrize("seed", [seed for seed in range(50) if highs_can_judge(random_tree(seed))])
def test_awkward_trees_get_their_status_and_their_wait_and_see_value(seed):
    tree = random_tree(seed)
    found = bqdask.analyze(tree)
    assert found.status == tree.graph["planted"].status
    if found.status == "optimal":
        assert found.ws == approx(references.wait_and_see(tree), **CLOSE)
    else:
        assert math.isnan(found.evpi) and found.status in found.notes[0]


def test_scenarios_are_solved_in_batches_no_larger_than_the_tree(monkeypatch, caplog):
    monkeypatch.setattr(foresight, "BATCH_SIZE", 1)
    tree = references.production_tree(3, [3, 3, 3], uneven=True)
    with caplog.at_level(logging.INFO, "bqdask"):
        assert bqdask.analyze(tree).ws == approx(references.wait_and_see(tree), **CLOSE)
    assert "wait-and-see problems, batch 2 of" in caplog.text


def test_an_infeasible_mean_value_plan_is_a_finding_that_names_the_scenarios():
    found = bqdask.analyze(newsvendor({"low": (0.8, 2), "high": (0.1, 8), "peak": (0.1, 9)}, rush_limit=1))
    assert (found.status, found.eev, found.vss) == ("optimal", math.inf, math.inf)
    assert found.infeasible_nodes == ["root/peak", "root/high"]
    assert "infeasible at node 'root/peak', where demand misses its bound by 4.7" in found.notes[0]
    assert found.evpi == approx(8.3 - 3.3)


def test_the_scenarios_below_a_failing_node_are_called_as_their_file_calls_them():
    tree = newsvendor({"low": (0.9, 2), "high": (0.1, 9)}, rush_limit=1)
    nx.set_node_attributes(tree, {"root/low": "CALM", "root/high": "BOOM"}, "scenario")
    assert bqdask.analyze(tree).notes[1] == "The scenarios in which it fails: BOOM."


def test_a_plan_on_the_edge_of_feasibility_is_feasible():
    """Every scenario needs exactly a third, which no solver's plan holds exactly."""
    leaf = NodeLP([1.0], [[0.0], [1.0]], T=[[3.0], [0.0]], b=[1.0, 1.0])
    tree = bqdask.tree_from_outcomes(ORDER, [{k: (0.5, leaf.replace(b=[1.0, k])) for k in (1, 2)}])
    found = bqdask.analyze(tree, tol=1e-5)
    assert (found.eev, found.notes) == (approx(1 / 3 + 1.5, rel=1e-5), [])


def test_a_later_decision_outside_a_random_bound_is_named():
    middle = NodeLP([-1.0], column_names=["sell"])
    outcomes = {"thin": (0.5, middle.replace(upper=1)), "deep": (0.5, middle.replace(upper=3))}
    found = bqdask.analyze(bqdask.tree_from_outcomes(ORDER, [outcomes, {"end": (1.0, NodeLP([1.0]))}]))
    assert found.vss_by_stage == approx([0, math.inf], abs=1e-7)
    assert "through stage 1 is infeasible at node 'root/thin', where sell misses" in found.notes[0]


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (NodeLP([1.0, 1.0]), "have 1 and 2 columns"),
        (RUSH.replace(column_names=["borrow"]), "different column names"),
        (NodeLP([1.0], column_names=["rush"]), "have 1 and 0 rows"),
    ],
)
def test_stages_that_differ_in_shape_have_no_mean_but_all_the_rest(other, reason):
    tree = bqdask.tree_from_outcomes(ORDER, [{"a": (0.5, RUSH.replace(row_lower=[2])), "b": (0.5, other)}])
    found = bqdask.analyze(tree)
    assert (found.status, found.evpi) == ("optimal", approx(1))
    assert math.isnan(found.vss) and reason in found.notes[0]


def test_scenarios_of_different_lengths_have_no_mean():
    tree = newsvendor({"short": (0.5, 1), "long": (0.5, 2)})
    tree.add_node("later", lp=NodeLP([1.0]))
    tree.add_edge("root/long", "later")
    assert "'root/short' has 2 stages, and others have 3" in bqdask.analyze(tree).notes[0]


def test_a_mean_value_problem_without_an_optimum_gives_no_plan():
    leaf = NodeLP([0.0], [[1.0]], b=[1.0], lower=None)
    tree = bqdask.tree_from_outcomes(ORDER, [{"up": (0.5, leaf), "down": (0.5, leaf.replace(A=[[-1.0]]))}])
    found = bqdask.analyze(tree)
    assert (found.status, found.mean_value_plan) == ("optimal", [])
    assert found.notes == ["The mean-value problem is infeasible, so it gives no plan."]


def test_foresight_may_be_worth_infinitely_much():
    bet, leaf = NodeLP([0.0]), NodeLP([1.0], [[1.0]], b=[0.0], lower=None)
    outcomes = {"win": (0.25, leaf.replace(T=[[1.0]])), "lose": (0.75, leaf.replace(T=[[-1.0]]))}
    found = bqdask.analyze(bqdask.tree_from_outcomes(bet, [outcomes]))
    assert (found.ws, found.evpi, found.vss) == (-math.inf, math.inf, approx(0, abs=1e-7))
    assert "'root/win' is unbounded" in found.notes[0]


def test_a_scenario_of_probability_zero_adds_nothing_to_the_mean():
    tree = newsvendor({"sure": (1.0, 2), "never": (0.0, 50)})
    tree.nodes["root/never"]["lp"] = RUSH.replace(row_lower=None, row_upper=[50])
    assert bqdask.analyze(tree).mean_value_plan[0] == approx({"order": 2})


def test_probabilities_are_normalized_with_one_warning():
    tree = farmer.build()
    nx.set_edge_attributes(tree, 0.3, "probability")
    with pytest.warns(bqdask.InputWarning, match="sum to 0.9. They are normalized") as caught:
        found = bqdask.analyze(tree)
    assert (len(caught), found.normalized, found.rp) == (1, True, approx(-108390))
    assert tree.graph == {}


def test_children_that_are_all_impossible_are_refused():
    tree = farmer.build()
    nx.set_edge_attributes(tree, 0.0, "probability")
    with pytest.raises(bqdask.ModelError, match="'planting': all its children have probability 0"):
        bqdask.analyze(tree)


def test_a_plain_lp_gains_nothing_from_information():
    found = bqdask.analyze(references.chain([NodeLP([1.0], [[1.0]], b=[2.0])], "min"))
    assert np.allclose([found.rp, found.evpi, found.vss], [2, 0, 0], atol=1e-7)
