"""The problems of the checkpoints in stored/. Neither they nor the files may ever change."""

import networkx as nx
import numpy as np

from bqdask import NodeLP, bound_expectation

STORED_ITERATION = 4


def workshop(demands=(3.0, 5.0, 8.0, 4.0)):
    """Three stages, with every kind of row and column, a lag of two, and a row that presolve takes."""
    inf = np.inf
    tree = nx.DiGraph(sense="max")
    root = NodeLP(
        [-2.0, -1.0, 0.5, 1.0],
        [[1.0, 1.0, 0.0, 1.0], [0.0, 1.0, -1.0, 0.0], [4.0, 0.0, 0.0, 0.0]],
        row_lower=[2.0, 0.0, -inf],
        row_upper=[12.0, 0.0, 36.0],
        lower=[0.0, 1.0, -inf, 1.0],
        upper=[inf, 6.0, inf, 1.0],
    )
    middle = NodeLP([5.0, -0.25], [[1.0, 1.0]], T=[[-1.0, -0.5, 0.0, 0.0]], row_upper=[0.0])
    leaf = NodeLP(
        [300.0, 1.0],
        [[100.0, 0.0], [1.0, -0.01]],
        T={1: [[0.0, -1.0], [0.0, 0.0]], 2: [[0.0, 0.0, -0.5, 0.0], [0.0, 0.0, 0.0, 1.0]]},
        row_lower=[-inf, 0.5],
        row_upper=[0.0, inf],
        lower=[0.0, -inf],
        upper=[0.05, 2.0],
    )
    tree.add_node("root", lp=root)
    for number, demand in enumerate(demands):
        tree.add_node(number, lp=middle.replace(upper=[demand, inf]))
        tree.add_edge("root", number, probability=1 / len(demands))
        for name, probability, price in ("low", 0.75, 300.0), ("high", 0.25, 700.0):
            tree.add_node((number, name), lp=leaf.replace(c=[price, 1.0]))
            tree.add_edge(number, (number, name), probability=probability)
    return tree


def capped_workshop(cap=8.0):
    tree = workshop()
    bound_expectation(tree, "cap", {"x0": 1.0, "x1": 0.5}, upper=cap)
    return tree
