"""A member of a seeded family of problems, with what is known of its answer."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from tests.conditions import UNSCALED, Units


class Member(NamedTuple):
    tree: nx.DiGraph
    features: frozenset[str]
    status: str = "optimal"
    units: Units = UNSCALED
    highs_can_judge: bool = True
    farkas: np.ndarray | None = None  # (row,) the planted proof, in the extensive form's order


def draw_features(rng, chances):
    return frozenset(feature for feature, chance in chances.items() if rng.random() < chance)


def log_uniform(rng, low, high, shape=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), shape))


def shares(rng, count):
    """Unequal probabilities, none of them tiny."""
    weights = rng.uniform(0.2, 1, count)
    return weights / weights.sum()
