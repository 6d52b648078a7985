"""Farms that also trade, so that the optimum lies on quotas 1e3 to 1e9 times the right-hand sides.

Wherever a crop sells for more than it costs, now or after a stage in store, only its quota stops the trade.
"""

from typing import NamedTuple

import numpy as np

from tests.families.draft import Draft
from tests.families.member import Member, draw_features, log_uniform, shares

FEATURE_CHANCES = {
    "max": 0.5,
    "storage": 0.5,
    "negated columns": 0.5,
    "quotas as rows": 0.3,
    "quotas as ranges": 0.3,
    "joint quota": 0.25,
    "idle far bounds": 0.5,
    "mixed distances": 0.4,
    "equalities": 0.4,
    "rare trade": 0.3,
}
NEAREST, FARTHEST = 1e3, 1e9
# By the number of stages.
MOST_CHILDREN = {2: 50, 3: 7, 4: 3}


class Farm(NamedTuple):
    land: float
    need: np.ndarray  # (crop,)
    harvest: np.ndarray  # (crop,) of a unit of land
    planting_cost: np.ndarray  # (crop,)
    price: np.ndarray  # (crop,)
    quota: np.ndarray  # (crop,)
    statement: np.ndarray  # (crop,) the quota is a "bound", a "row" or a "range"
    idle_bound: float  # on columns that stay far from it


def member(seed, size=1):
    """`size` multiplies the number of crops."""
    rng = np.random.default_rng(seed)
    features = draw_features(rng, FEATURE_CHANCES)
    stages = int(rng.integers(2, 5))
    farm, draft = _farm(rng, features, round(size * rng.integers(2, 9))), Draft()
    plans = {0: _plan(draft, 0, farm)}
    stores = {}
    for stage in range(1, stages):
        children, parents, plans = rng.integers(2, MOST_CHILDREN[stages] + 1), plans, {}
        for parent, planted in parents.items():
            for node in draft.add_children(parent, shares(rng, children)):
                # The first node always trades, so that some quota binds.
                balance = _trade(draft, rng, features, node, farm, planted, profitable=node == 1)
                if parent in stores:
                    draft.add_entries(balance, 0.95, stores[parent])
                if stage < stages - 1:
                    plans[node] = _plan(draft, node, farm)
                    if "storage" in features:
                        stores[node] = draft.add_columns(node, balance.shape, 0.02 * farm.price, upper=farm.quota)
                        draft.add_entries(balance, -1, stores[node])

    if "negated columns" in features:
        crops = len(farm.need)
        # Columns come in blocks of the crops, and like nodes get like signs.
        draft.negate_columns(np.resize(rng.random(crops) < 0.6, len(draft.c)))
    if "max" in features:
        draft.sense, draft.c = "max", -draft.c
    return Member(draft.tree(), features | {f"{stages} stages"})


def _farm(rng, features, crops):
    land = log_uniform(rng, 1, 500)
    need = land * rng.uniform(0.1, 0.9, crops)
    if "mixed distances" in features:
        distance = log_uniform(rng, NEAREST, FARTHEST, crops)
    else:
        distance = log_uniform(rng, NEAREST, FARTHEST / 10) * rng.uniform(1, 10, crops)
    statements = ["bound"] + ["row"] * ("quotas as rows" in features) + ["range"] * ("quotas as ranges" in features)
    harvest, price = log_uniform(rng, 2, 20, crops), log_uniform(rng, 20, 250, crops)
    idle_bound = land * distance.max() * log_uniform(rng, 10, 100) if "idle far bounds" in features else np.inf
    planting_cost = harvest * price * rng.uniform(0.1, 0.8, crops)
    return Farm(land, need, harvest, planting_cost, price, land * distance, rng.choice(statements, crops), idle_bound)


def _plan(draft, node, farm):
    planted = draft.add_columns(node, farm.need.shape, farm.planting_cost, upper=farm.idle_bound)
    draft.add_rows(node, (), (1, planted), upper=farm.land)
    return planted


def _trade(draft, rng, features, node, farm, planted, profitable):
    """Harvest, buy and sell. Returns the crops' balance rows."""
    crops = len(farm.need)
    markup = rng.uniform(0.98, 3, crops) if "rare trade" in features else rng.uniform(0.6, 1.8, crops)
    if profitable:
        markup[0] = rng.uniform(0.6, 0.95)
    price = farm.price * rng.uniform(0.85, 1.15, crops)
    bought = draft.add_columns(node, crops, markup * price, upper=farm.idle_bound)
    sold = draft.add_columns(node, crops, -price, upper=np.where(farm.statement == "bound", farm.quota, np.inf))
    for statement, lower in ("row", -np.inf), ("range", -farm.land):
        stated = farm.statement == statement
        net_of_harvest = (1, sold[stated]), (-1.0 * (statement == "range"), planted[stated])
        draft.add_rows(node, stated.sum(), *net_of_harvest, lower=lower, upper=farm.quota[stated])
    if "joint quota" in features:
        draft.add_rows(node, (), (1, sold), upper=max(0.5 * farm.quota.sum(), NEAREST * farm.land))
    supply = (farm.harvest * rng.uniform(0.6, 1.4, crops), planted), (1, bought), (-1, sold)
    return draft.add_rows(
        node, crops, *supply, lower=farm.need, upper=farm.need if "equalities" in features else np.inf
    )
