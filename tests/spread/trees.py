"""Trees whose nodes are built on the workers."""

import dask
import networkx as nx
import numpy as np
from scipy import sparse

import bqdask


def same(lp):
    return lp


def deferred(tree, chosen=lambda number: True):
    """A copy, in which the chosen nodes' LPs are delayed calls."""
    tree = tree.copy()
    for number, (_, data) in enumerate(tree.nodes(data=True)):
        if chosen(number):
            data["lp"] = dask.delayed(same, traverse=False)(data["lp"])
    return tree


def year(number, products=12):
    """Demands are met from the root's capacities, or bought. No two years share a number."""
    rng, eye = np.random.default_rng(number), sparse.eye_array(products)
    return bqdask.NodeLP(
        np.append(rng.uniform(1, 2, products), rng.uniform(8, 12, products)),
        sparse.block_array([[sparse.diags_array(rng.uniform(0.8, 1, products)), eye], [eye, None]]),
        T=sparse.vstack([0 * eye, -eye]),
        row_lower=np.append(rng.uniform(1, 9, products), np.full(products, -np.inf)),
        row_upper=np.append(np.full(products, np.inf), np.zeros(products)),
        column_names=[f"{kind}{product}" for kind in ("made", "bought") for product in range(products)],
    )


def years(count, build, products=12):
    tree = nx.DiGraph()
    tree.add_node("now", lp=bqdask.NodeLP(np.full(products, 3.0), column_names=[f"x{k}" for k in range(products)]))
    for number in range(count):
        tree.add_node(number, lp=build(number))
        tree.add_edge("now", number, probability=1 / count)
    return tree
