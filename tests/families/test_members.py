"""The families have the traits that make them hard, whatever our solver does with them."""

import numpy as np
import pytest

import bqdask
from tests.conditions import farkas_faults
from tests.families import far_bounds, infeasible, meshed, wide_links
from tests.highs import TIGHT, solve_with_highs


@pytest.mark.parametrize("seed", range(5))
def test_a_network_has_only_free_columns_and_many_singleton_rows(seed):
    form = bqdask.extensive_form(meshed.member(seed).tree)
    assert np.isinf([form.lower, form.upper]).all()
    assert np.mean(np.diff(form.A.indptr) == 1) > 0.3


@pytest.mark.parametrize("seed", range(10))
def test_a_farm_s_optimum_is_far_larger_than_its_right_hand_sides(seed):
    tree = far_bounds.member(seed).tree
    land = tree.nodes[0]["lp"].row_upper[0]
    assert abs(solve_with_highs(tree, **TIGHT).x).max() > 0.5 * far_bounds.NEAREST * land


@pytest.mark.parametrize("seed", range(5))
def test_size_makes_thousands_of_links_with_few_entries_each(seed):
    tree = wide_links.member(seed, size=10).tree
    T = tree.nodes[1]["lp"].T[1]
    links = len(np.unique(T.indices))
    assert links > 1000
    assert T.nnz <= 2 * links


def test_every_kind_of_infeasibility_comes_with_a_proof_as_a_tree_and_flat():
    seen = set()
    for seed in range(1, 120, 2):
        member = infeasible.member(seed, size=0.7)
        assert farkas_faults(bqdask.extensive_form(member.tree), member.farkas, member.units) == []
        seen |= member.features
    assert seen >= {*infeasible.KINDS, "tree", "flat", "scaled rows", "margin 1e-5", "margin 1e-1"}
