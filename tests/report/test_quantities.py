import numpy as np
import pytest

import bqdask
from bqdask.model.extensive import joined
from bqdask.model.flattening import flatten
from bqdask.report.quantities import NamedValues, Quantity, earlier_names
from bqdask.report.spread import by_stage
from tests.report.problems import fixed, uneven_tree


def variables_of(root, *stages):
    tree = flatten(bqdask.tree_from_outcomes(root, [[(1 / len(lps), lp) for lp in lps] for lps in stages]))
    return NamedValues(tree, joined(tree, "lower"), "variable")


def test_a_variable_is_followed_by_its_name_and_not_its_position():
    variables = variables_of(fixed([1, 2], ["a", "b"]), [fixed([3, 4], ["b", "a"]), fixed([5], ["b"])])
    a, b = variables.named("a"), variables.named("b")
    assert (a.nodes.tolist(), a.values.tolist()) == ([0, 1], [1, 4])
    assert (b.nodes.tolist(), b.values.tolist()) == ([0, 1, 2], [2, 3, 5])


def test_a_star_sums_the_matches_at_each_node_and_brackets_are_plain_text():
    variables = variables_of(fixed([1, 2, 4], ["x[a]", "x[b]", "xa"]), [fixed([8, 16], ["x[c]", "y"])])
    assert variables.named("x[*]").values.tolist() == [3, 8]


def test_names_that_count_the_stages_make_one_quantity():
    stages = [[fixed([t * k, k], [f"BUY{t}", f"S{t}X"]) for k in (1, 2)] for t in (9, 10)]
    quantities, available = variables_of(fixed([0, 0], ["BUY8", "S8X"]), *stages).liveliest(9)
    assert [one.title for one in quantities] == ["BUY8 → BUY10", "S8X → S10X"]
    assert (available, quantities[0].values.tolist()) == (2, [0, 9, 18, 10, 20, 10, 20])


def test_columns_that_are_merely_numbered_through_are_not_joined():
    names = [f"C{number:07}" for number in range(1, 61)]
    assert earlier_names(names[28:36], set(names[:28])) == {}
    assert earlier_names(names[36:], set(names[28:36])) == {}


def test_variables_that_depend_on_the_scenario_are_preferred_to_large_ones():
    names = ["idle", "huge", "lively"]
    outcomes = [fixed([0, 1e6 + 100 * k, k], names) for k in (1, 5)]
    quantities, available = variables_of(fixed([0, 0, 0], names), outcomes).liveliest(1)
    assert ([one.title for one in quantities], available) == (["lively"], 3)


def test_a_fan_is_conditional_on_the_stage_and_ignores_what_cannot_happen():
    tree = flatten(uneven_tree())
    spread = by_stage(tree, NamedValues(tree, joined(tree, "lower"), "variable").named("level"))
    assert spread.mean == pytest.approx([1, 6, 24])
    assert spread.quantile(1).tolist() == [1, 10, 40]
    assert spread.quantile(0.75).tolist() == [1, 10, 20]


@pytest.mark.parametrize("share", [0, 0.05, 0.25, 0.75, 0.95, 1])
def test_quantiles_agree_with_numpy_at_every_stage(share):
    random, lp = np.random.default_rng(3), fixed([0], ["x"])
    stages = [[(p, lp) for p in random.dirichlet(np.ones(count))] for count in (7, 1, 5)]
    tree = flatten(bqdask.tree_from_outcomes(lp, stages))
    values = random.normal(size=len(tree.nodes))
    expected = [
        np.quantile(values[at], share, weights=tree.probability[at], method="inverted_cdf")
        for at in (tree.stage == stage for stage in range(tree.stages))
    ]
    assert by_stage(tree, Quantity("x", np.arange(len(values)), values)).quantile(share).tolist() == expected
