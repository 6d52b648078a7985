"""From years of inflows to a plan: how much thermal power should four hydro regions contract for next year?

No two years are alike, so `reduce_scenarios` first makes a tree of them. FOLDER holds hist_0.csv to hist_3.csv, the
monthly inflows to Brazil's regions from Lingquan Ding's msppy. Without it, the inflows are simulated.

    python graphs/inflows.py [FOLDER | YEARS]
"""

import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import bqdask

# Energy is in gigawatt-months, and a stage is a quarter.
REGIONS = ["southeast", "south", "northeast", "north"]
DEMAND, TURBINES = np.array([135, 35, 32, 20]), np.array([136, 39, 30, 23])
RESERVOIR, FIRST_VOLUME = np.array([200, 20, 52, 13]), np.array([59, 6, 13, 5])
TRADE = np.array([30, 15, 9, 12])  # the most that a region can import or export
CONTRACT_FEE, FUEL, DEFICIT, TRANSPORT, KEPT_WATER = 240, 40, 600, 2, 70  # the fee is for all four quarters
BRANCHING = [4, 3, 2, 1]

# The simulation: each logarithm strays from its quarter's, and keeps a share of that in the next.
TYPICAL = np.array([[160, 19, 42, 34], [90, 21, 24, 30], [54, 28, 10, 5.4], [87, 26, 18, 7.5]])
SPREAD, MEMORY = np.array([0.22, 0.5, 0.32, 0.26]), 0.6


def history(folder: str | Path) -> pd.DataFrame:
    """A line for each year and quarter. Years with a gap in any region are left out."""
    months = {
        name: pd.read_csv(Path(folder, f"hist_{at}.csv"), sep=";", index_col=0) for at, name in enumerate(REGIONS)
    }
    years = pd.concat(months, axis=1).dropna()
    quarters = years.to_numpy().reshape(len(years), len(REGIONS), 4, 3).sum(axis=-1) / 1000
    return as_table(quarters.transpose(0, 2, 1), years.index)


def next_straying(straying: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(path, region) in standard deviations. Half of the weather is common to all regions."""
    weather = (rng.normal(size=straying.shape) + rng.normal(size=(len(straying), 1))) / 2**0.5
    return MEMORY * straying + (1 - MEMORY**2) ** 0.5 * weather


def simulated(years: int, rng: np.random.Generator) -> pd.DataFrame:
    straying = [np.zeros((years, len(REGIONS)))]
    for _ in TYPICAL:
        straying.append(next_straying(straying[-1], rng))
    return as_table(TYPICAL * np.exp(SPREAD * np.stack(straying[1:], axis=1)), range(years))


def as_table(inflows: np.ndarray, years) -> pd.DataFrame:
    """From (year, quarter, region)."""
    index = pd.MultiIndex.from_product([years, [1, 2, 3, 4]], names=["scenario", "stage"])
    return pd.DataFrame(inflows.reshape(-1, len(REGIONS)), index, REGIONS).reset_index()


def named(*kinds: str) -> list[str]:
    return [f"{kind}[{region}]" for kind in kinds for region in REGIONS]


ONE, NONE, EACH = np.eye(4), np.zeros((4, 4)), np.ones(4)
CONTRACT = bqdask.NodeLP(CONTRACT_FEE * EACH, column_names=named("contract"))


def quarter(stage: int, row: dict) -> bqdask.NodeLP:
    water = np.hstack([ONE, ONE, ONE, NONE, NONE, NONE, NONE])
    demand = np.hstack([NONE, ONE, NONE, ONE, ONE, ONE, -ONE])
    contracted = np.hstack([NONE, NONE, NONE, ONE, NONE, NONE, NONE])
    grid = np.repeat([0, 0, 0, 0, 0, 1, -1], 4)
    links = {stage: np.vstack([NONE, NONE, -ONE, 0 * EACH])}
    if stage > 1:
        links[1] = np.zeros((13, 28))
        links[1][:4, :4] = -ONE
    inflow = np.array([row[region] for region in REGIONS]) + (FIRST_VOLUME if stage == 1 else 0)
    return bqdask.NodeLP(
        np.repeat([-KEPT_WATER * (stage == 4), 0, 0, FUEL, DEFICIT, TRANSPORT, 0], 4),
        np.vstack([water, demand, contracted, grid]),
        T=links,
        row_lower=[*inflow, *DEMAND, *[None] * 4, 0],
        row_upper=[*inflow, *DEMAND, *[0] * 4, 0],
        upper=[*RESERVOIR, *TURBINES, *[None] * 12, *TRADE, *TRADE],
        column_names=named("volume", "hydro", "spill", "thermal", "deficit", "import", "export"),
        row_names=[*named("water", "demand", "contracted"), "grid"],
    )


def tree_of(table: pd.DataFrame, **options) -> nx.DiGraph:
    return bqdask.tree_from_table(table, quarter, root=CONTRACT, **options)


def reduced(paths: pd.DataFrame) -> pd.DataFrame:
    return bqdask.reduce_scenarios(paths, BRANCHING, probability=None)


def build(size: int = 1000) -> nx.DiGraph:
    """From `size` simulated years."""
    return tree_of(reduced(simulated(size, np.random.default_rng(0))))


if __name__ == "__main__":
    source = sys.argv[1] if sys.argv[1:] else "1000"
    print(bqdask.solve(build(int(source)) if source.isdigit() else tree_of(reduced(history(source)))))
