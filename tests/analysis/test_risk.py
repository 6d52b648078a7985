import networkx as nx
import numpy as np
import pytest
from pytest import approx

import bqdask
from bqdask import CVaR
from bqdask.analysis import risk_trees
from graphs import farmer, savings
from tests.analysis import references
from tests.analysis.models import newsvendor
from tests.random_trees import highs_can_judge, random_tree

CLOSE = {"rel": 1e-7, "abs": 1e-7}
MEASURES = [(0.3, 0.5), (0.7, 0.9), (1.0, 0.2), (0.5, 0.95), (0.6, 0.0)]
both_kinds = pytest.mark.parametrize("nested", [False, True], ids=["total", "nested"])


def planted(status, count):
    trees = (random_tree(seed) for seed in range(200))
    wanted = (tree for tree in trees if tree.graph["planted"].status == status and highs_can_judge(tree))
    return [next(wanted) for _ in range(count)]


def assert_agrees(tree, risk):
    result = risk.solve(tree)
    expected = references.risk_averse_optimum(tree, risk.weight, risk.level, risk.nested)
    assert (result.status, result.objective) == ("optimal", approx(expected, **CLOSE))


@both_kinds
@pytest.mark.parametrize("seed", range(15))
def test_the_optimum_agrees_with_an_independent_formulation(seed, nested):
    assert_agrees(references.production_tree(seed, uneven=seed % 3 == 0), CVaR(*MEASURES[seed % 5], nested))


@both_kinds
def test_awkward_trees_agree_with_it_too(nested):
    for tree in planted("optimal", 15):
        assert_agrees(tree, CVaR(0.4, 0.8, nested))


@pytest.mark.parametrize("uneven", [False, True])
def test_levels_of_relays_leave_the_nested_optimum_as_it_is(monkeypatch, uneven):
    monkeypatch.setattr(risk_trees, "FAN_OUT", 2)
    tree, risk = references.production_tree(2, [2, 5, 3], uneven=uneven), CVaR(0.6, 0.7, nested=True)
    assert len(risk.transform(tree)) > len(tree)
    assert_agrees(tree, risk)


@both_kinds
def test_weight_zero_is_risk_neutral_and_small_weights_tend_to_it(nested):
    tree = savings.build()
    neutral = bqdask.solve(tree).objective
    assert CVaR(0, nested=nested).solve(tree).objective == approx(neutral, rel=1e-12)
    assert CVaR(1e-9, nested=nested).solve(tree).objective == approx(neutral, **CLOSE)


@both_kinds
def test_the_transformed_tree_is_an_ordinary_one_with_small_blocks(nested):
    tree, risk = references.production_tree(4, [2, 60]), CVaR(0.5, 0.9, nested)
    averse = risk.transform(tree)
    assert references.optimum(averse) == approx(risk.solve(tree).objective, **CLOSE)
    lps = [lp for _, lp in averse.nodes(data="lp")]
    assert max(lp.columns for lp in lps) <= 7 + 3 + risk_trees.FAN_OUT
    assert max(lp.rows for lp in lps) <= 2 + 3


def test_nodes_that_shared_their_data_still_do():
    averse = CVaR(0.5).transform(farmer.build(50))
    leaves = [averse.nodes[leaf]["lp"] for leaf in averse["planting"]]
    assert len({(id(lp.c), id(lp.row_lower), id(lp.matrices[0])) for lp in leaves}) == 1


def test_added_names_never_clash_with_those_already_there():
    twice = CVaR(0.5).transform(CVaR(0.5).transform(farmer.build()))
    assert list(bqdask.solve(twice).first_stage)[3:] == ["cvar_budget", "_cvar_budget"]


@both_kinds
def test_the_result_has_the_users_own_nodes_variables_and_costs(nested):
    tree = references.production_tree(1, [2, 14])
    result, neutral = CVaR(0.5, 0.8, nested).solve(tree), bqdask.solve(tree)
    for table in (bqdask.Result.variables, bqdask.Result.constraints):
        assert table(result)[["node", "name"]].equals(table(neutral)[["node", "name"]])
    form = bqdask.extensive_form(tree)
    rows = form.A @ result.x.flat
    assert rows == approx(rows.clip(form.row_lower, form.row_upper), abs=1e-7)


def test_duals_are_derivatives_of_the_risk_averse_objective():
    def solved(peak):
        return CVaR(0.1, 0.9).solve(newsvendor({"low": (0.9, 2), "high": (0.1, peak)}))

    assert solved(6).duals["root/high"][0] == approx(solved(7).objective - solved(6).objective)


@both_kinds
def test_certificates_are_about_the_users_own_rows_and_columns(nested):
    for tree in planted("infeasible", 3):
        result = CVaR(0.5, 0.8, nested).solve(tree)
        assert (result.status, len(result.certificate.y.flat)) == ("infeasible", result.tree.rows)
        assert all(row in tree.nodes[node]["lp"].row_names for node, row, _ in result.certificate.violations)
    tree = savings.build()
    tree.nodes["root"]["lp"] = tree.nodes["root"]["lp"].replace(row_upper=None)
    result = CVaR(0.5, 0.8, nested).solve(tree)
    assert (result.status, len(result.certificate.ray.flat)) == ("unbounded", result.tree.columns)
    assert all(name in tree.nodes[node]["lp"].column_names for node, name, _ in result.certificate.columns)


@pytest.mark.parametrize("seed", range(4))
def test_the_frontier_trades_mean_for_cvar(seed):
    tree = references.production_tree(seed, [3, 3])
    frontier = bqdask.efficient_frontier(tree, level=0.8)
    weight, mean, cvar = (frontier[name].to_numpy() for name in ("weight", "mean", "cvar"))
    sign = 1 if tree.graph["sense"] == "min" else -1
    assert frontier["objective"].to_numpy() == approx((1 - weight) * mean + weight * cvar, **CLOSE)
    assert (sign * np.diff(mean) > -1e-6).all() and (sign * np.diff(cvar) < 1e-6).all()
    assert list(frontier["first_stage"][0]) == list(tree.nodes["root"]["lp"].column_names)


def test_probabilities_are_normalized():
    tree = farmer.build()
    nx.set_edge_attributes(tree, 0.2, "probability")
    with pytest.warns(bqdask.InputWarning, match="normalized"):
        assert CVaR(0.5).solve(tree).objective == approx(CVaR(0.5).solve(farmer.build()).objective)


@pytest.mark.parametrize("arguments", [(-0.1,), (1.1,), (np.nan,), ("half",), (0.5, 1), (0.5, 95), (0.5, -1)])
def test_a_weight_or_level_out_of_range_is_refused(arguments):
    with pytest.raises(bqdask.InputError, match=["weight", "level"][len(arguments) - 1]):
        CVaR(*arguments)


@pytest.mark.parametrize("weights", [[], 0.5])
def test_a_frontier_needs_a_list_of_weights(weights):
    with pytest.raises(bqdask.InputError, match="weights must list"):
        bqdask.efficient_frontier(farmer.build(), weights)
