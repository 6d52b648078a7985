"""Hydro-thermal scheduling in Pyomo: release water now, or keep it against a drought?

Monthly inflows follow a Markov chain. The price of the water balance is what one more unit of inflow would
change in the expected cost, so its negative is the value of water.

    python graphs/hydro_thermal.py [MONTHS]
"""

import sys

import networkx as nx
import pandas as pd
import pyomo.environ as pyo

import bqdask

# Water is measured by the energy it gives, in GWh.
DEMAND, TURBINE, RESERVOIR, FIRST_VOLUME = 100, 90, 150, 65
INFLOW = {"dry": 12, "normal": 47, "wet": 93}
TRANSITION = [
    [0.6, 0.3, 0.1],
    [0.25, 0.5, 0.25],
    [0.1, 0.3, 0.6],
]
FUEL_COST = {"coal": 30, "gas": 80, "blackout": 500}
CAPACITY = {"coal": 40, "gas": 25, "blackout": DEMAND}


def month(stage: int, inflow: float, parent) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.volume = pyo.Var(bounds=(0, RESERVOIR))
    model.hydro = pyo.Var(bounds=(0, TURBINE))
    model.spill = pyo.Var(bounds=(0, None))
    model.thermal = pyo.Var(list(CAPACITY), bounds=lambda _, plant: (0, CAPACITY[plant]))

    stored = parent.volume if parent else FIRST_VOLUME
    model.water = pyo.Constraint(expr=model.volume + model.hydro + model.spill - stored == inflow)
    model.demand = pyo.Constraint(expr=model.hydro + sum(model.thermal.values()) == DEMAND)
    model.cost = pyo.Objective(expr=sum(cost * model.thermal[plant] for plant, cost in FUEL_COST.items()))
    return model


def build(size: int = 5) -> nx.DiGraph:
    """`size` months, of which the first is normal."""
    inflows = bqdask.tree_from_markov(INFLOW["normal"], [INFLOW] * (size - 1), TRANSITION, start=TRANSITION[1])
    return bqdask.tree_from_pyomo(inflows, month)


def water_values(result: bqdask.Result) -> pd.Series:
    """The value of a unit of water at each node."""
    return -result.constraints().query("name == 'water'").set_index("node")["price"]


if __name__ == "__main__":
    result = bqdask.solve(build(*map(int, sys.argv[1:])))
    print(result)
    print("The value of water, now and after next month's inflow:")
    print(water_values(result).head(1 + len(INFLOW)).round(2).to_string(header=False))
