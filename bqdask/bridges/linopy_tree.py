"""A linopy model's LP as a root with a leaf for each scenario."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bqdask.bridges.linopy_form import LinopyForm
from bqdask.bridges.linopy_lines import Family
from bqdask.groups.arrangement import Placement
from bqdask.model.convexity import check_quadratics
from bqdask.model.matrix import Matrix
from bqdask.model.node import NodeLP
from bqdask.model.quadratic import blocks_of
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Bools, Floats, Ints, offsets
from bqdask.transforms.cutting import Cut, Cutting


def split_by_scenario(form: LinopyForm, dimension: Hashable, probabilities: pd.Series) -> tuple[FlatTree, Cutting]:
    """A column goes to its scenario. A row goes where its columns are, whatever its own coordinates say.

    `probabilities` has the scenarios as its index. They only weigh the nodes: the LP stays the same.
    """
    scenarios, count = probabilities.index, len(probabilities) + 1
    column_node = 1 + np.concatenate([family.scenarios(dimension, scenarios) for family in form.variables])
    one, other = (column_node[end] for end in form.Q.nonzero())
    if (one * other * (one - other)).any():  # a product of two scenarios' columns fits no tree of them
        return split_by_scenario(form, None, probabilities.iloc[:0])
    claimed = [family.scenarios(dimension, scenarios) for family in form.constraints]
    row_claim = 1 + np.concatenate([np.zeros(0, np.int64), *claimed])
    row_node, spans = _row_nodes(form.A, column_node, count)

    is_counted = (form.c != 0) | (np.diff(form.Q.indptr) > 0)
    is_counted[form.A[spans].indices] = True
    probability = _weights(probabilities.to_numpy(float), np.bincount(column_node, is_counted, count) > 0)
    cut = Cut(np.append(-1, np.zeros(count - 1, np.int64)), row_node, column_node)
    cutting = Cutting.of(cut, probability, (spans.argsort(kind="stable"), np.arange(len(column_node))))

    vectors = form.c, form.lower, form.upper, form.row_lower, form.row_upper
    whole = NodeLP.assemble(*vectors, 0.0, {0: Matrix.of(form.A)}, None, None, blocks_of(form.Q, len(form.c)))
    tree = cutting.apply(FlatTree.of_one(whole, form.sense))
    column_names = _names(form.variables, dimension, column_node > 0, cutting.columns)
    row_names = _names(form.constraints, dimension, (row_node > 0) & (row_node == row_claim), cutting.rows)
    named = zip(tree.lps, column_names, row_names, strict=True)
    root = "root"
    while root in scenarios.tolist():
        root = f"_{root}"
    lps = [lp.replace(column_names=columns, row_names=rows) for lp, columns, rows in named]
    tree = replace(tree, nodes=[root, *scenarios.tolist()], lps=lps)
    if tree.is_quadratic:
        check_quadratics(tree)
    return tree, cutting


def _row_nodes(A: csr_array, column_node: Ints, count: int) -> tuple[Ints, Bools]:
    """Each row's node, and whether it touches several scenarios, which makes it the root's."""
    first, last = np.zeros((2, A.shape[0]), np.int64)
    filled, node = np.flatnonzero(np.diff(A.indptr)), column_node[A.indices]
    if len(filled):
        first[filled] = np.minimum.reduceat(np.where(node > 0, node, count), A.indptr[filled])
        last[filled] = np.maximum.reduceat(node, A.indptr[filled])
    spans = first < last
    return np.where(spans, 0, last), spans


def _weights(probabilities: Floats, counts: Bools) -> Floats:
    """(node,) A scenario that `counts`, in the objective or in a row across scenarios, cannot weigh nothing."""
    weights = np.append(1.0, probabilities)
    return np.where((weights == 0) & counts, weights[weights > 0].min() / len(weights), weights)


def _names(families: list[Family], dimension: Hashable, is_home: Bools, lines: Placement) -> list[tuple[str, ...]]:
    homes = np.split(is_home, offsets([len(family.cells) for family in families])[1:-1]) if families else []
    named = [family.names_at_home(dimension, home) for family, home in zip(families, homes, strict=True)]
    names = np.concatenate([np.empty(0, object), *named])[lines.order].tolist()
    shared: dict[tuple[str, ...], tuple[str, ...]] = {}
    return [shared.setdefault(own, own) for own in (tuple(names[a:b]) for a, b in pairwise(lines.start.tolist()))]
