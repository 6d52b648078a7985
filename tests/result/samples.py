"""A result with values chosen by hand, and the labels and names that files find hardest."""

from dataclasses import replace

import networkx as nx
import numpy as np

from bqdask import NodeLP, Result
from bqdask.model.flattening import flatten
from bqdask.result.values import NodeValues


def sample_result(**changes):
    tree = nx.DiGraph(sense="max")
    root = NodeLP([1, 2], [[1, 1]], row_upper=[9], constant=10, column_names=["=A1", "NA"], row_names=["'007"])
    tree.add_node("now", lp=root)
    later = NodeLP([3], [[2]], T=[[1, 0]], row_upper=[8], column_names=['größe, "b"\r\n<i>'], row_names=["@x"])
    tree.add_node(("wet", 1), lp=later)
    tree.add_node(-1, lp=later)
    tree.add_node("deep", lp=NodeLP([4], T={2: [[0, 1]]}, b=[2], constant=1, column_names=["1e3"], row_names=[""]))
    tree.add_weighted_edges_from([("now", ("wet", 1), 0.25), ("now", -1, 0.75), (-1, "deep", 1)])
    flat = flatten(tree)
    result = Result(
        status="optimal",
        objective=0.1 + 0.2,
        iterations=7,
        primal_residual=1e-9,
        dual_residual=2e-10,
        gap=3e-300,
        x=NodeValues(flat, flat.column_start, np.array([1.0, 2, 3, 4, 5])),
        duals=NodeValues(flat, flat.row_start, np.array([1, 0.5, -1.5, 0])),
        reduced_costs=NodeValues(flat, flat.column_start, np.array([0, 1 / 3, -np.pi, 1e-17, 1e22])),
        tree=flat,
    )
    return replace(result, **changes)
