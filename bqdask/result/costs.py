"""What given decisions cost, at each node and along each scenario."""

from itertools import pairwise

import numpy as np

from bqdask.model.extensive import joined
from bqdask.model.tree import FlatTree
from bqdask.model.whole_quadratic import quadratic_terms
from bqdask.support.arrays import Floats


def node_costs(tree: FlatTree, x: Floats) -> Floats:
    """Each node's `c'x + x'Qx / 2 + constant`, not weighted by probability. `x` is in the extensive form's order."""
    count = len(tree.nodes)
    owner = np.arange(count).repeat(np.diff(tree.column_start))
    constants = np.array([lp.constant for lp in tree.lps])[tree.lp_index]
    for node, one, other, value in quadratic_terms(tree):
        constants += np.bincount(node, value * x[one] * x[other], count) / 2
    return constants + np.bincount(owner, joined(tree, "c") * x, count)


def scenario_costs(tree: FlatTree, x: Floats) -> Floats:
    """The sum of the node costs from the root to each leaf, in the order of `tree.is_leaf`."""
    return path_totals(tree, node_costs(tree, x))[tree.is_leaf]


def path_totals(tree: FlatTree, values: np.ndarray) -> np.ndarray:
    """(node,) the sum of the values from the root to each node."""
    total = values.copy()
    for start, end in pairwise(tree.stage_start[1:]):
        total[start:end] += total[tree.parent[start:end]]
    return total
