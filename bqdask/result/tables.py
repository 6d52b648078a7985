"""A solution as pandas tables."""

from collections.abc import Hashable, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from bqdask.model.extensive import joined_matrix, sum_values
from bqdask.model.tree import FlatTree
from bqdask.result.costs import scenario_costs
from bqdask.result.values import NodeValues
from bqdask.support.arrays import Floats, Ints, distinct, offsets, ranges


def variable_table(tree: FlatTree, x: Floats, reduced_costs: Floats, nodes: range | None = None) -> pd.DataFrame:
    nodes = nodes or range(len(tree.nodes))
    lines = slice(tree.column_start[nodes.start], tree.column_start[nodes.stop])
    return _lines(tree, nodes, "column_names").assign(value=x[lines], reduced_cost=reduced_costs[lines])


def constraint_table(
    tree: FlatTree, x: Floats, duals: Floats, nodes: range | None = None, activity: Floats | None = None
) -> pd.DataFrame:
    nodes = nodes or range(len(tree.nodes))
    lines = slice(tree.row_start[nodes.start], tree.row_start[nodes.stop])
    table, duals = _lines(tree, nodes, "row_names"), duals[lines]
    values = joined_matrix(tree, nodes.start, nodes.stop) @ x if activity is None else activity[lines]
    probability = table["probability"].to_numpy()
    price = np.divide(duals, probability, out=np.full(len(duals), np.nan), where=probability > 0)
    return table.assign(value=values, dual=duals, price=price)


def expectation_table(tree: FlatTree, x: NodeValues, duals: NodeValues) -> pd.DataFrame:
    root, first = tree.lp(0), tree.sum_rows.start
    return pd.DataFrame(
        {
            "name": _texts(root.row_names[first:]),
            "lower": root.row_lower[first:],
            "upper": root.row_upper[first:],
            "value": sum_values(tree, x.flat) if x._activity is None else x._activity[tree.nodes[0]][first:],
            "price": duals[tree.nodes[0]][first:],
        }
    )


def path_table(tree: FlatTree, last: Hashable, x: NodeValues, reduced_costs: NodeValues) -> pd.DataFrame:
    """The variables from the root to one node. Reads no other node's values, which may be on a cluster."""
    if last not in tree.index:
        raise KeyError(f"the tree has no node {last!r}; its last leaf, for one, is {tree.nodes[-1]!r}")
    path = tree.path_to(tree.index[last]).tolist()
    table = _places(tree, np.array(path), [tree.lp(node).column_names for node in path], np.arange(len(path)))
    return table.assign(
        value=np.concatenate([x[tree.nodes[node]] for node in path]),
        reduced_cost=np.concatenate([reduced_costs[tree.nodes[node]] for node in path]),
    )


def cost_table(tree: FlatTree, x: Floats) -> pd.DataFrame:
    leaves = np.flatnonzero(tree.is_leaf)
    return pd.DataFrame(
        {
            "node": _labels(tree, leaves),
            "probability": tree.probability[leaves],
            "cost": scenario_costs(tree, x),
        }
    )


def _lines(tree: FlatTree, nodes: range, names: str) -> pd.DataFrame:
    used, which = np.unique(tree.lp_index[nodes.start : nodes.stop], return_inverse=True)
    return _places(tree, np.array(nodes), [getattr(tree.lps[lp], names) for lp in used.tolist()], which)


def _places(tree: FlatTree, nodes: Ints, name_lists: Sequence[Sequence[str]], which: Ints) -> pd.DataFrame:
    """A line for each name of each node, where `nodes[k]` has the names `name_lists[which[k]]`."""
    lists, number = distinct(name_lists)
    sizes = np.array([len(names) for names in lists])
    counts = sizes[number[which]]
    names = _texts(list(chain.from_iterable(lists)))
    return pd.DataFrame(
        {
            "node": _labels(tree, nodes).repeat(counts),
            "stage": tree.stage[nodes].repeat(counts),
            "probability": tree.probability[nodes].repeat(counts),
            "name": names.take(ranges(offsets(sizes)[number[which]], counts)),
        }
    )


def _labels(tree: FlatTree, nodes: Ints) -> pd.Index:
    """The user's own objects: a tuple stays one label, and 1 beside 1.5 stays an integer."""
    labels = np.fromiter(map(tree.nodes.__getitem__, nodes.tolist()), object, len(nodes))
    if (kinds := set(map(type, labels))) == {str}:
        return _texts(labels)
    return pd.Index(labels, dtype=None if len(kinds) == 1 else object, tupleize_cols=False)


def _texts(texts: Sequence[str] | np.ndarray) -> pd.Index:
    try:
        return pd.Index(texts, dtype=str)
    except UnicodeEncodeError:  # Arrow's strings cannot hold a lone surrogate
        return pd.Index(texts, dtype=object)
