"""Small models whose answers can be worked out by hand."""

import bqdask
from bqdask import NodeLP

ORDER = NodeLP([1.0], column_names=["order"])
RUSH = NodeLP([3.0], [[1.0]], T=[[1.0]], row_lower=[0.0], column_names=["rush"], row_names=["demand"])


def newsvendor(demands, rush_limit=float("inf")):
    """`demands` maps each leaf to its probability and demand. A unit costs 1 now, and 3 later."""
    outcomes = {
        name: (chance, RUSH.replace(row_lower=[demand], upper=rush_limit)) for name, (chance, demand) in demands.items()
    }
    return bqdask.tree_from_outcomes(ORDER, [outcomes])
