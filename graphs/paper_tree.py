"""The tree of the paper's Figure 1: a root, two children, and three leaves under each.

The paper gives the shape but no numbers. Here each node makes two goods within a capacity, buys what it lacks
at a high price, and hands its stock to its children. Every row is an equality and every variable is
nonnegative, as in the paper's standard form. Node (i, j) has the paper's blocks A_ij and T_ij.

    python graphs/paper_tree.py [LEAVES_PER_CHILD]
"""

import sys

import networkx as nx
import numpy as np

import bqdask

CAPACITY = 10
COLUMNS = ["make1", "make2", "buy1", "buy2", "stock1", "stock2", "idle"]
COSTS = [2, 3, 9, 11, 0.5, 0.5, 0]
ROWS = ["capacity", "demand1", "demand2"]
A = [
    [1, 1, 0, 0, 0, 0, 1],
    [1, 0, 1, 0, -1, 0, 0],
    [0, 1, 0, 1, 0, -1, 0],
]
T = [
    [0, 0, 0, 0, 0, 0, 0],
    [0, 0, 0, 0, 1, 0, 0],
    [0, 0, 0, 0, 0, 1, 0],
]


def build(size: int = 3) -> nx.DiGraph:
    """Two children with `size` leaves each."""
    root = bqdask.NodeLP(COSTS, A, b=[CAPACITY, 3, 2], column_names=COLUMNS, row_names=ROWS)
    later = root.replace(T=T)

    tree = nx.DiGraph()
    tree.add_node(0, lp=root)
    for i, (probability, demand) in enumerate([(0.6, np.array([4, 3])), (0.4, np.array([7, 5]))], 1):
        tree.add_node((i, 0), lp=later.replace(b=[CAPACITY, *demand]))
        tree.add_edge(0, (i, 0), probability=probability)
        for j, growth in enumerate(np.linspace(0.5, 1.5, size), 1):
            tree.add_node((i, j), lp=later.replace(b=[CAPACITY, *(growth * demand)]))
            tree.add_edge((i, 0), (i, j), probability=1 / size)
    return tree


if __name__ == "__main__":
    tree = build(*map(int, sys.argv[1:]))
    nx.write_network_text(tree, ascii_only=True)
    print(bqdask.solve(tree))
