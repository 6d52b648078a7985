"""The tutorial's road salt, from a table."""

import pandas as pd

from bqdask import NodeLP, tree_from_table

AUTUMN = NodeLP([50, 2], [[1, -1]], b=[0], upper=[None, 900])
WINTERS = pd.DataFrame(
    {
        "scenario": ["green", "green", "late", "late", "early", "early", "hard", "hard"],
        "probability": [0.4, 0.4, 0.3, 0.3, 0.2, 0.2, 0.1, 0.1],
        "stage": [1, 2] * 4,
        "need": [100, 150, 100, 450, 400, 150, 400, 600],
        "price": [80, 80, 80, 110, 110, 95, 110, 140],
    }
)


def month(stage, row):
    return AUTUMN.replace(T=[[0, 1]], c=[row["price"], 2], b=[row["need"]])


def salt_tree(table, build=month):
    return tree_from_table(table, build, root=AUTUMN)
