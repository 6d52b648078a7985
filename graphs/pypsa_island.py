"""A PyPSA network: how much wind, solar, gas and storage should an island build before it knows the weather?

Each scenario is a week that stands for a year, with its own wind and gas price. CO2 is capped in every one.
Needs the extra `pypsa`.

    python graphs/pypsa_island.py [SCENARIOS]
"""

import sys

import numpy as np
import pandas as pd
import pypsa

import bqdask

HOURS_A_YEAR = 8760
CO2_CAP = 60_000  # tons a year


def build(size: int = 5, hours: int = 168) -> pypsa.Network:
    """`size` equally likely scenarios, from a calm year with dear gas to a windy one with cheap gas."""
    rng, hour = np.random.default_rng(0), np.arange(hours)
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    network.snapshot_weightings[["objective", "generators"]] = HOURS_A_YEAR / hours

    daylight = np.maximum(-np.cos(2 * np.pi * hour / 24), 0)
    new = {"bus": "island", "p_nom_extendable": True}  # capital costs are for a MW and a year
    network.add("Carrier", ["AC", "wind", "solar", "battery", "gas"], co2_emissions=[0, 0, 0, 0, 0.2])
    network.add("Bus", "island", carrier="AC")
    network.add("Load", "demand", bus="island", p_set=80 + 30 * daylight + rng.uniform(0, 10, hours))
    network.add("Generator", "wind", carrier="wind", capital_cost=110_000, p_max_pu=np.ones(hours), **new)
    network.add("Generator", "solar", carrier="solar", capital_cost=60_000, p_max_pu=0.6 * daylight, **new)
    network.add("Generator", "gas", carrier="gas", capital_cost=50_000, efficiency=0.4, **new)
    losses = {"efficiency_store": 0.95, "efficiency_dispatch": 0.95, "cyclic_state_of_charge": True}
    network.add("StorageUnit", "battery", carrier="battery", capital_cost=90_000, max_hours=4, **losses, **new)
    network.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=CO2_CAP)

    network.set_scenarios({f"year{number}": 1 / size for number in range(size)})
    for scenario, luck in zip(network.scenarios, np.linspace(0, 1, size), strict=True):
        weather = 0.3 * np.sin(hour / 9 + rng.uniform(0, 2 * np.pi)) + rng.normal(0, 0.05, hours)
        network.generators_t.p_max_pu[scenario, "wind"] = np.clip(0.3 + 0.15 * luck + weather, 0, 1)
        network.generators.loc[(scenario, "gas"), "marginal_cost"] = 120 - 60 * luck
    return network


if __name__ == "__main__":
    island = build(*map(int, sys.argv[1:]))
    result = bqdask.optimize_pypsa(island, include_objective_constant=False)
    print(result)
    print(island.statistics.supply().unstack("scenario").round())
    print(f"Expected cost: {island.objective:,.0f} a year")
