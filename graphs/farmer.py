"""The farmer's problem of Birge and Louveaux: divide 500 acres among three crops before the yields are known.

With three harvests the expected profit is 108,390, on 170 acres of wheat, 80 of corn and 250 of beets.
The objective is a cost, so it is minus the profit.

    python graphs/farmer.py [HARVESTS]
"""

import sys

import networkx as nx
import numpy as np

import bqdask

CROPS = ["wheat", "corn", "beets"]
ACRES = 500
PLANTING_COST = [150, 230, 260]  # an acre
MEAN_YIELD = np.array([2.5, 3, 20])  # tons an acre
CATTLE_FEED = [200, 240, 0]  # tons
BEET_QUOTA = 6000  # tons that fetch the full price


def build(size: int = 3) -> nx.DiGraph:
    """`size` equally likely harvests, from 20% below the mean yield to 20% above it."""
    planting = bqdask.NodeLP(PLANTING_COST, [[1, 1, 1]], row_upper=[ACRES], column_names=CROPS, row_names=["land"])
    # For each crop: harvest + bought - sold >= feed.
    market = bqdask.NodeLP(
        c=[238, 210, -170, -150, -36, -10],
        A=[
            [1, 0, -1, 0, 0, 0],
            [0, 1, 0, -1, 0, 0],
            [0, 0, 0, 0, -1, -1],
        ],
        row_lower=CATTLE_FEED,
        upper=[np.inf, np.inf, np.inf, np.inf, BEET_QUOTA, np.inf],
        column_names=["buy_wheat", "buy_corn", "sell_wheat", "sell_corn", "sell_beets", "dump_beets"],
        row_names=CROPS,
    )

    tree = nx.DiGraph()
    tree.add_node("planting", lp=planting)
    for number, weather in enumerate(np.linspace(0.8, 1.2, size) if size > 1 else [1.0]):
        tree.add_node(f"harvest{number}", lp=market.replace(T=np.diag(weather * MEAN_YIELD)))
        tree.add_edge("planting", f"harvest{number}", probability=1 / size)
    return tree


if __name__ == "__main__":
    result = bqdask.solve(build(*map(int, sys.argv[1:])))
    print(result)
    print(f"Expected profit: {-result.objective:,.0f}")
