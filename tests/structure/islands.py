"""A model with a few large scenarios."""

import numpy as np
from scipy import sparse

import bqdask
from bqdask.model.flattening import flatten
from bqdask.plan.compiling import compile_plan


def island(hours=600, plants=4, scenarios=2, fuel_cap=0.5):
    """Capacities, then years of dispatch with a store and a cap on fuel: leaves that the plan cuts into slices."""
    rng, each_hour = np.random.default_rng(0), sparse.eye_array(hours)
    balance = [sparse.kron(each_hour, np.ones((1, plants))), sparse.eye_array(hours, k=-1) * 0.9 - each_hour]
    fuel = np.tile(np.eye(plants)[:1], hours)
    A = sparse.block_array([balance, [sparse.eye_array(hours * plants), None], [fuel, None], [balance[0], None]])
    c, years = np.append(np.tile(np.arange(1.0, plants + 1), hours), np.zeros(hours)) / hours, []
    for _ in range(scenarios):
        demand, available = rng.uniform(1, 2, hours), rng.uniform(0.5, 1, (hours, plants, 1)) * np.eye(plants)
        T = np.vstack([np.zeros((hours, plants)), *-available, np.zeros((1 + hours, plants))])
        lower = np.append(demand, np.full(hours * plants + 1 + hours, -np.inf))
        upper = np.concatenate([demand, np.zeros(hours * plants), [hours * fuel_cap], np.full(hours, 3.0)])
        years.append((1 / scenarios, bqdask.NodeLP(c, A, T=T, row_lower=lower, row_upper=upper, upper=2.0)))
    return bqdask.tree_from_outcomes(bqdask.NodeLP(np.ones(plants)), [years])


def slices(tree):
    return len(compile_plan(flatten(tree), lambda work: 1).arrangement.parent) - len(tree)
