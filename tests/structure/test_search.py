"""A flat LP is solved as the tree that is in it, and answered as the one node that it is."""

import numpy as np
import pytest
from scipy import sparse

import bqdask
from bqdask.model.flattening import flatten
from bqdask.parameters import SEARCH
from bqdask.structure import search
from bqdask.transforms.cutting import arranged
from tests import instances
from tests.conditions import result_faults
from tests.highs import solve_with_highs
from tests.models import ORDERS, as_one_node
from tests.random_trees import random_tree
from tests.structure.forms import changed, one_node, seasons, with_copies


def structure_of(tree):
    return search.find_structure(flatten(tree))


def stage_widths(tree):
    return np.diff(structure_of(tree).tree.stage_start).tolist()


def assert_solves(tree, status="optimal", **options):
    result = bqdask.solve(tree, **options)
    assert (result.status, result_faults(tree, result)) == (status, [])
    assert list(result.x) == list(result.duals) == list(tree)
    if status == "optimal":
        assert result.objective == pytest.approx(solve_with_highs(tree).objective, rel=1e-7)
    return result


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("branching", [(30,), (4, 5), (2, 2, 2, 2), (3, 2, 4)])
def test_the_tree_is_found_in_any_order_and_siblings_share_a_pattern(branching, order):
    tree = seasons(branching)
    flat = as_one_node(tree, order)
    assert stage_widths(flat) == [1, *np.cumprod(branching)]
    assert len(arranged(structure_of(flat).tree).groups) == 1 + len(branching)
    assert assert_solves(flat).iterations <= bqdask.solve(tree).iterations + 2


def test_the_probabilities_are_read_from_the_costs():
    tree = seasons((4, 5))
    assert structure_of(as_one_node(tree)).tree.conditional == pytest.approx(flatten(tree).conditional)


def test_scenarios_whose_patterns_differ_are_found():
    flat = as_one_node(seasons((60,), gaps=0.3))
    assert structure_of(flat).facts()["scenarios"] == 60
    assert_solves(flat)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("ties", ["first", "previous"])
@pytest.mark.parametrize("branching", [(30,), (2, 3, 2)])
def test_tied_copies_become_one_and_every_tie_gets_its_price(branching, ties, sense):
    flat = with_copies(seasons(branching), ties)
    lp, flat.graph["sense"] = flat.nodes[0]["lp"], sense
    upper = np.where(np.arange(lp.columns) % 27 < 9, np.random.default_rng(0).integers(3, 7, lp.columns), np.inf)
    changed(flat, c=lp.c if sense == "min" else -lp.c, upper=upper, constant=7.0)
    assert stage_widths(flat) == [1, *np.cumprod(branching)]
    assert_solves(flat)


@pytest.mark.parametrize("form", [as_one_node, lambda tree: with_copies(tree, "first")])
def test_certificates_speak_of_the_flat_lp(form):
    flat = form(seasons((4, 5)))
    lp = flat.nodes[0]["lp"]
    row = np.flatnonzero(np.isinf(lp.row_lower))[-1]
    changed(flat, row_upper=np.where(np.arange(lp.rows) == row, -1.0, lp.row_upper))
    worst = assert_solves(flat, "infeasible").certificate.violations[0]
    assert worst == (0, lp.row_names[row], pytest.approx(-1.0, abs=1e-6))

    changed(flat, row_upper=lp.row_upper, c=np.where(np.arange(lp.columns) == lp.columns - 1, -9.0, lp.c))
    assert lp.column_names[-1] in [name for _, name, _ in assert_solves(flat, "unbounded").certificate.columns]


def test_copies_whose_bounds_exclude_each_other_are_infeasible():
    flat = with_copies(seasons((30,)), "previous")
    first, last = (np.arange(30 * 54) == column for column in (0, 29 * 54))
    assert_solves(changed(flat, lower=2.0 * first, upper=np.where(last, 1.0, np.inf)), "infeasible")


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("cap", "status"), [(0.9, "optimal"), (-1.0, "infeasible")])
def test_rows_across_scenarios_leave_the_tree_whole(order, cap, status):
    tree = seasons((4, 5))
    names, free = tree.nodes[()]["lp"].column_names, bqdask.solve(tree)
    for good in 0, 3:
        made = sum(p * free.x[node][good] for node, p in zip(free.tree.nodes, free.tree.probability, strict=True))
        bqdask.bound_expectation(tree, f"cap{good}", {names[good]: 1.0}, upper=cap * made)
    flat = as_one_node(tree, order)
    assert (stage_widths(flat), structure_of(flat).facts()["rows_across"]) == ([1, 4, 20], 2)
    assert_solves(flat, status)


def test_an_lp_without_structure_stays_whole():
    A = sparse.random_array((300, 400), density=0.02, rng=0)
    assert structure_of(one_node(c=np.ones(400), A=A, row_lower=A.sum(axis=1))) is None


@pytest.mark.parametrize("seed", range(60))
def test_whatever_is_found_in_a_random_tree_gives_its_status_with_proof(seed, monkeypatch):
    monkeypatch.setattr(type(SEARCH), "fewest_entries", 1)
    tree = random_tree(seed)
    flat, member = as_one_node(tree), tree.graph["planted"]
    result = bqdask.solve(flat)
    assert (result.status, result_faults(flat, result, member.units)) == (member.status, [])


@instances.needs_instances
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("name", "scenarios"), [("pltexpA3_6", 36), ("fxm3_6", 36), ("sgpf5y3", 25)])
def test_public_problems_give_up_their_scenarios(name, scenarios, order):
    flat = as_one_node(instances.read(name), order)
    assert structure_of(flat).facts()["scenarios"] == scenarios
    assert_solves(flat)


def test_a_checkpoint_resumes_whatever_a_later_search_would_find(tmp_path, monkeypatch):
    flat = with_copies(seasons((4, 5)), "first")
    bqdask.solve(flat, checkpoint=tmp_path, max_iter=5)
    with pytest.raises(bqdask.InputError, match="another problem"):
        bqdask.solve(with_copies(seasons((4, 5), seed=1), "first"), checkpoint=tmp_path)
    monkeypatch.setattr(type(SEARCH), "fewest_entries", np.inf)
    assert assert_solves(flat, checkpoint=tmp_path).history[0].number == 5


def test_a_checkpoint_of_the_whole_node_still_resumes(tmp_path, monkeypatch):
    flat = as_one_node(seasons((4, 5)))
    with monkeypatch.context() as patch:
        patch.setattr(type(SEARCH), "fewest_entries", np.inf)
        bqdask.solve(flat, checkpoint=tmp_path, max_iter=5)
    assert assert_solves(flat, checkpoint=tmp_path).history[0].number == 5
