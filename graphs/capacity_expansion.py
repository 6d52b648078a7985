"""Capacity expansion from a CSV of scenario paths: which plants to build while demand and gas prices unfold?

A plant that is ordered in one period runs from the next. Paths with the same history make the same decisions.

    python graphs/capacity_expansion.py [PERIODS]
"""

import sys
from pathlib import Path

import networkx as nx
import pandas as pd

import bqdask

PATHS = Path(__file__).with_name("capacity_paths.csv")
COLUMNS = ["order_wind", "order_gas", "own_wind", "own_gas", "run_wind", "run_gas", "imports"]
ROWS = ["wind_fleet", "gas_fleet", "wind_limit", "gas_limit", "demand"]
WIND_COST, GAS_COST, IMPORT_PRICE = 38, 30, 140
WIND_AVAILABILITY, FIRST_GAS_FLEET = 0.4, 80
A = [
    [0, 0, 1, 0, 0, 0, 0],  # own = the parent's own + the parent's order
    [0, 0, 0, 1, 0, 0, 0],
    [0, 0, -WIND_AVAILABILITY, 0, 1, 0, 0],  # run <= what is available
    [0, 0, 0, -1, 0, 1, 0],
    [0, 0, 0, 0, 1, 1, 1],  # run + imports = demand
]
T = [
    [-1, 0, -1, 0, 0, 0, 0],
    [0, -1, 0, -1, 0, 0, 0],
    *[[0] * len(COLUMNS)] * 3,
]


def period(stage: int, row: dict) -> bqdask.NodeLP:
    inherited_gas = 0 if stage else FIRST_GAS_FLEET
    return bqdask.NodeLP(
        [WIND_COST, GAS_COST, 0, 0, 0, row["gas_price"], IMPORT_PRICE],
        A,
        T=T if stage else None,
        row_lower=[0, inherited_gas, -float("inf"), -float("inf"), row["demand"]],
        row_upper=[0, inherited_gas, 0, 0, row["demand"]],
        column_names=COLUMNS,
        row_names=ROWS,
    )


def build(size: int = 4) -> nx.DiGraph:
    """The first `size` of the table's four periods."""
    table = pd.read_csv(PATHS)
    years = sorted(set(table["year"]))
    if not 1 <= size <= len(years):
        raise ValueError(f"{PATHS.name} covers 1 to {len(years)} periods, not {size}")
    return bqdask.tree_from_table(table[table["year"].isin(years[:size])], period, stage="year")


if __name__ == "__main__":
    result = bqdask.solve(build(*map(int, sys.argv[1:])))
    print(result)
    print(result.scenario_costs().round(2).to_string(index=False))
