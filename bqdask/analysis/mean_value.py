"""The mean-value problem: one node a stage, with the stage's expected data."""

from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from bqdask.analysis.trees import assemble
from bqdask.model.matrix import Matrix, Pattern
from bqdask.model.node import NodeLP
from bqdask.model.tree import FlatTree
from bqdask.model.validation import INFINITE_BOUND
from bqdask.support.arrays import Floats, Ints, distinct, pick

# A mean below this fraction of its terms' magnitudes is a rounding error, and is set to zero.
CANCELLATION = 1e-13


def why_no_mean(tree: FlatTree) -> str | None:
    """A mean exists if all scenarios have the same stages, and a stage's nodes the same rows and columns."""
    first_leaf = int(tree.is_leaf.argmax())
    if tree.stage[first_leaf] < tree.stages - 1:
        return (
            f"the scenario of node {tree.nodes[first_leaf]!r} has {tree.stage[first_leaf] + 1} stages, "
            f"and others have {tree.stages}"
        )
    first = tree.stage_start[tree.stage]
    for kind, start in (("column", tree.column_start), ("row", tree.row_start)):
        name_lists, which = distinct(list(map(attrgetter(f"{kind}_names"), tree.lps)))
        number = {names: position for position, names in enumerate(name_lists)}
        layout = np.array([number[names] for names in name_lists])[which][tree.lp_index]
        for node in np.flatnonzero(layout != layout[first]):
            one, other = np.diff(start)[[first[node], node]]
            difference = f"{one} and {other} {kind}s" if one != other else f"different {kind} names"
            return f"nodes {tree.nodes[first[node]]!r} and {tree.nodes[node]!r} of one stage have {difference}"
    return None


def mean_value_tree(tree: FlatTree) -> FlatTree:
    """For a tree with normalized probabilities that has a mean."""
    lps = []
    for start, end in pairwise(tree.stage_start):
        weight = np.bincount(tree.lp_index[start:end], tree.probability[start:end])
        used = np.flatnonzero(weight)
        lps.append(_mean_lp(pick(tree.lps, used), weight[used] / weight.sum()))
    return assemble(np.arange(tree.stages) - 1, np.ones(tree.stages), lps, tree.sense)


def _mean_lp(lps: list[NodeLP], weight: Floats) -> NodeLP:
    if len(lps) == 1:
        return lps[0]
    matrices, blocks = (list(map(attrgetter(name), lps)) for name in ("matrices", "quadratic"))
    return NodeLP.assemble(
        *_mean_vectors(lps, weight, "c"),
        *_mean_vectors(lps, weight, "lower", "upper"),
        *_mean_vectors(lps, weight, "row_lower", "row_upper"),
        float(weight @ list(map(attrgetter("constant"), lps))),
        {lag: _mean_matrix(matrices, lag, weight) for lag in sorted(set().union(*matrices))},
        lps[0].given_column_names,
        lps[0].given_row_names,
        {lags: _mean_matrix(blocks, lags, weight) for lags in sorted(set().union(*blocks))},
    )


def _mean_vectors(lps: list[NodeLP], weight: Floats, *names: str) -> list[Floats]:
    """The vectors are summed in one order, so that bounds which are equal at every node stay equal."""
    fields = [list(map(attrgetter(name), lps)) for name in names]
    sharing = [distinct(field)[1] for field in fields]
    _, first, which = np.unique(sharing, axis=1, return_index=True, return_inverse=True)
    share = np.bincount(which.ravel(), weight)[:, None]
    means = []
    for field in fields:
        table = np.array(pick(field, first))
        if names != ("c",):
            table[abs(table) >= INFINITE_BOUND] *= np.inf
        mean = _without_rounding((share * table).sum(axis=0), (share * abs(table)).sum(axis=0))
        means.append(np.where((table == table[0]).all(axis=0), table[0], mean))
    if len(means) == 2:
        means[0] = np.minimum(*means)  # removing rounding from one bound must not take it past the other
    return means


def _mean_matrix(by_node: list[dict[Any, Matrix]], lag: Any, weight: Floats) -> Matrix:
    """A node without this lag has zeros there."""
    present = np.flatnonzero([lag in matrices for matrices in by_node])
    matrices, which = distinct([matrices[lag] for matrices in pick(by_node, present)])
    if len(matrices) == 1 and len(present) == len(by_node):
        return matrices[0]
    shape, values = matrices[0].pattern.shape, list(map(attrgetter("values"), matrices))
    patterns, pattern_of = distinct(list(map(attrgetter("pattern"), matrices)))
    keys = [pattern.rows * shape[1] + pattern.columns for pattern in patterns]
    union = np.unique(np.concatenate(keys))
    slots: Ints = np.concatenate(pick([union.searchsorted(own) for own in keys], pattern_of))
    terms = np.concatenate(values) * np.bincount(which, weight[present]).repeat(list(map(len, values)))
    mean = _without_rounding(np.bincount(slots, terms), np.bincount(slots, abs(terms)))
    return Matrix(Pattern.of(shape, *np.divmod(union, shape[1])), mean)


def _without_rounding(total: np.ndarray, size: np.ndarray) -> Floats:
    return np.where(abs(total) < CANCELLATION * size, 0.0, total)
