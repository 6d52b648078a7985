"""Meshed power networks with storage and expansion, written as PyPSA and linopy write them.

Every variable is declared free, and has its bounds as rows. Shedding makes each member feasible.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np

from tests.families.draft import Draft
from tests.families.member import Member, draw_features, log_uniform, shares

FEATURE_CHANCES = {
    "CO2 cap": 0.4,
    "wide reactances": 0.5,
    "parallel lines": 0.3,
    "equal costs": 0.5,
    "repeated capacity bounds": 0.5,
    "unlimited expansion": 0.3,
}
# Buses times snapshots times scenarios at size 1, so that HiGHS needs about a tenth of a second.
MOST_BUS_HOURS = 400
USABLE_LINE_SHARE = 0.7
HOURS_A_YEAR = 8760


class Carrier(NamedTuple):
    share_of_buses: float
    extendable_share: float
    capital_cost: float  # a MW and year
    marginal_cost: float  # a MWh
    emission: float = 0.0  # tonnes a MWh


PLANTS = {
    "wind": Carrier(0.7, 0.8, 9e4, 0.01),
    "solar": Carrier(0.7, 0.8, 4e4, 0.01),
    "gas": Carrier(0.5, 0.7, 4.7e4, 55.0, 0.45),
    "coal": Carrier(0.3, 0.0, 1e5, 25.0, 0.9),
}
BATTERY = Carrier(0.5, 0.8, 6e4, 0.01)


class Assets(NamedTuple):
    """Lines, batteries or the plants of one carrier."""

    place: np.ndarray  # (asset,) a bus; or (asset, 2) for lines
    installed: np.ndarray  # (asset,) MW
    extendable: np.ndarray  # (asset,)
    capacity: np.ndarray  # (extendable asset,) the root's columns
    marginal_cost: np.ndarray  # (asset,)


class Network(NamedTuple):
    peak_load: np.ndarray  # (bus,)
    lines: Assets
    kirchhoff: np.ndarray  # (cycle, line) signed reactances
    plants: dict[str, Assets]
    batteries: Assets
    storage_hours: float
    efficiency: float
    shedding_price: float
    allowed_intensity: float | None  # tonnes a MWh of load


def member(seed, size=1):
    """`size` multiplies the numbers of buses and of snapshots."""
    rng = np.random.default_rng(seed)
    features = draw_features(rng, FEATURE_CHANCES)
    buses, snapshots, scenarios = (int(log_uniform(rng, low, high + 1)) for low, high in [(4, 14), (4, 24), (2, 5)])
    snapshots = min(snapshots, MOST_BUS_HOURS // (buses * scenarios))
    buses, snapshots = round(size * buses), round(size * snapshots)
    draft = Draft()
    network = _network(draft, rng, features, buses, scenarios)
    hour = rng.uniform(0, 24) + np.arange(snapshots) * max(24 / snapshots, rng.choice([1, 3]))
    for node in draft.add_children(0, shares(rng, scenarios)):
        _operate(draft, rng, node, network, hour)
    return Member(draft.tree(), features)


def _network(draft, rng, features, buses, scenarios):
    def assets(place, carrier, typical):
        count, spread = len(place), 0.0 if "equal costs" in features else 0.1
        installed, extendable = typical * log_uniform(rng, 0.1, 2, count), rng.random(count) < carrier.extendable_share
        capital, marginal = np.c_[[carrier.capital_cost, carrier.marginal_cost]] * (1 + spread * rng.random((2, count)))
        capacity = draft.add_columns(0, extendable.sum(), capital[extendable], lower=-np.inf)
        least = installed[extendable] * (rng.random(len(capacity)) < 0.5)
        most = installed[extendable] * rng.uniform(2, 20, len(capacity))
        # PyPSA gives the capacities' bounds the scenario dimension.
        shape = scenarios if "repeated capacity bounds" in features else 1, len(capacity)
        draft.add_rows(0, shape, (1, capacity), lower=least)
        if "unlimited expansion" not in features:
            draft.add_rows(0, shape, (1, capacity), upper=most)
        return Assets(place, installed, extendable, capacity, marginal)

    def spread_over_buses(carrier):
        place = rng.choice(buses, max(rng.binomial(buses, carrier.share_of_buses), 1), replace=False)
        return assets(place, carrier, peak_load.mean())

    peak_load = log_uniform(rng, 50, 8000, buses)
    ends, cycles = _grid(rng, buses, "parallel lines" in features)
    reactance = log_uniform(rng, *((1e-2, 1e3) if "wide reactances" in features else (0.8, 200)), len(ends))
    return Network(
        peak_load,
        assets(ends, Carrier(1.0, rng.uniform(0.3, 1), log_uniform(rng, 1e4, 5e4), 0.0), peak_load.mean()),
        cycles * reactance,
        {name: spread_over_buses(carrier) for name, carrier in PLANTS.items()},
        spread_over_buses(BATTERY),
        storage_hours=rng.choice([3.0, 6.0]),
        efficiency=rng.choice([0.9, 0.96, 1.0]),
        shedding_price=rng.choice([1e3, 2e3, 1e4]),
        allowed_intensity=log_uniform(rng, 0.01, 0.4) if "CO2 cap" in features else None,
    )


def _grid(rng, buses, parallel):
    """The lines' ends, and a basis of cycles as (cycle, line) signs. Lines join near neighbours, as real ones do."""
    position = rng.random((buses, 2))
    distance = np.linalg.norm(position[:, None] - position, axis=2)
    spanning = nx.minimum_spanning_tree(nx.from_numpy_array(distance))
    others = [(a, b) for a in range(buses) for b in range(a) if parallel or not spanning.has_edge(a, b)]
    others.sort(key=lambda pair: distance[pair] * rng.uniform(1, 2))
    chords = others[: max(round(buses * rng.uniform(0.3, 0.9)), 2)]
    ends = [*spanning.edges, *chords]
    branch = {pair: line for line, pair in enumerate(spanning.edges)}
    cycles = np.zeros((len(chords), len(ends)))
    for number, (start, end) in enumerate(chords):
        cycles[number, len(branch) + number] = 1
        for a, b in nx.utils.pairwise(nx.shortest_path(spanning, end, start)):
            cycles[number, branch[min(a, b), max(a, b)]] = 1 if a < b else -1
    return np.array(ends), cycles


def _operate(draft, rng, node, network, hour):
    """One scenario's rows and columns, each block shaped (snapshot, asset)."""
    snapshots, buses = len(hour), len(network.peak_load)
    weight = HOURS_A_YEAR / snapshots
    daily = 0.75 - 0.2 * np.cos(2 * np.pi * hour[:, None] / 24)
    load = network.peak_load * daily * rng.uniform(0.85, 1.15) * rng.uniform(0.95, 1.05, (snapshots, buses))
    balance = draft.add_rows(node, load.shape, lower=load, upper=load)

    flow = _limited(draft, node, snapshots, network.lines, -USABLE_LINE_SHARE, USABLE_LINE_SHARE)
    for end, sign in enumerate([-1, 1]):
        draft.add_entries(balance[:, network.lines.place[:, end]], sign, flow)
    cycles = draft.add_rows(node, (snapshots, len(network.kirchhoff)), lower=0, upper=0)
    cycle, line = network.kirchhoff.nonzero()
    draft.add_entries(cycles[:, cycle], network.kirchhoff[cycle, line], flow[:, line])

    emissions = []
    for name, plants in network.plants.items():
        available = _availability(rng, name, hour, len(plants.place))
        dispatch = _limited(draft, node, snapshots, plants, 0, available, weight * plants.marginal_cost)
        draft.add_entries(balance[:, plants.place], 1, dispatch)
        emissions.append((weight * PLANTS[name].emission, dispatch))
    if network.allowed_intensity is not None:
        draft.add_rows(node, (), *emissions, upper=network.allowed_intensity * weight * load.sum())

    shed = draft.add_columns(node, load.shape, weight * network.shedding_price, lower=-np.inf)
    draft.add_rows(node, load.shape, (1, shed), lower=0)
    draft.add_rows(node, load.shape, (1, shed), upper=1e5)
    draft.add_entries(balance, 1, shed)
    _store(draft, node, network, balance, weight, step=hour[1] - hour[0])


def _store(draft, node, network, balance, weight, step):
    batteries, snapshots = network.batteries, len(balance)
    discharge = _limited(draft, node, snapshots, batteries, 0, 1, weight * batteries.marginal_cost)
    charge = _limited(draft, node, snapshots, batteries, 0, 1)
    level = _limited(draft, node, snapshots, batteries, 0, network.storage_hours)
    change = (-step / network.efficiency, discharge), (step * network.efficiency, charge)
    draft.add_rows(node, level.shape, (-1, level), (1, np.roll(level, 1, axis=0)), *change, lower=0, upper=0)
    draft.add_entries(balance[:, batteries.place], 1, discharge)
    draft.add_entries(balance[:, batteries.place], -1, charge)


def _limited(draft, node, snapshots, assets, least, most, cost=0.0):
    """Free columns, and rows that keep them between these shares of their assets' capacities."""
    shape = snapshots, len(assets.installed)
    columns = draft.add_columns(node, shape, cost, lower=-np.inf)
    for side, share in ("lower", np.broadcast_to(least, shape)), ("upper", np.broadcast_to(most, shape)):
        rows = draft.add_rows(node, shape, (1, columns), **{side: share * assets.installed * ~assets.extendable})
        draft.add_entries(rows[:, assets.extendable], -share[:, assets.extendable], assets.capacity)
    return columns


def _availability(rng, carrier, hour, plants):
    shape = len(hour), plants
    if carrier == "solar":
        return np.maximum(-np.cos(2 * np.pi * hour[:, None] / 24), 0) * rng.uniform(0.3, 0.9, shape)
    if carrier == "wind":
        return np.clip(rng.beta(1.2, 2, (len(hour), 1)) * rng.uniform(0.5, 1.5, shape), 0, 1)
    return np.ones(shape)
