"""A dense extensive form built round a known optimum, and ways to spoil it by a clear margin.

Everything here minimizes, and is of size about 1. `random_trees` scales it and cuts it into nodes.
"""

import numpy as np

# How far a contradiction misses, and how steeply a ray descends per unit of probability.
MARGIN = 1.0, 3.0


def entries(rng, shape, density=1.0):
    """Entries of either sign, none so small that it makes a nearly singular basis."""
    return rng.choice([-1, 1], shape) * rng.uniform(0.4, 2, shape) * (rng.random(shape) < density)


class Side:
    """The rows or the columns of the LP."""

    def __init__(self):
        self.node = np.zeros(0, int)
        self.lower, self.upper = np.zeros(0), np.zeros(0)
        self.value = np.zeros(0)  # at the planted point
        self.multiplier = np.zeros(0)  # with the node's probability in it
        self.unit = np.zeros(0)  # what a value of 1 becomes when the LP is scaled

    def __len__(self):
        return len(self.node)

    def of(self, *nodes):
        return np.flatnonzero(np.isin(self.node, nodes))

    def extend(self, node, lower, upper, value, multiplier=0.0, unit=1.0):
        added = {"node": node, "lower": lower, "upper": upper, "multiplier": multiplier, "unit": unit}
        for name, values in {**added, "value": value}.items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(values, np.size(value))))

    def implied_bound(self, rng, among):
        """Random weights on some finite bounds, and the least value that these allow the weighted sum."""
        weights = np.zeros(len(self))
        weights[among] = entries(rng, len(among), density=0.7)
        bound = np.where(weights > 0, self.lower, self.upper)
        weights[np.isinf(bound)] = 0
        return weights, weights @ np.where(weights == 0, 0, bound)

    def free_direction(self, rng, among):
        """A random direction that no bound ever stops."""
        direction = np.zeros(len(self))
        direction[among] = entries(rng, len(among), density=0.7)
        return np.where(np.isinf(np.where(direction > 0, self.upper, self.lower)), direction, 0)


class PlantedLP:
    """The costs are whatever makes the planted multipliers dual feasible."""

    def __init__(self, parent, probability):
        self.parent, self.probability = parent, probability
        self.rows, self.columns = Side(), Side()
        self.A = np.zeros((0, 0))

    @property
    def c(self):
        return self.rows.multiplier @ self.A + self.columns.multiplier

    def ancestors(self, node):
        """The node itself, then its parent, and so on: indexed by lag."""
        return [node, *self.ancestors(self.parent[node])] if node else [0]

    def children(self, node):
        return [child for child, parent in enumerate(self.parent) if parent == node]

    def add_columns(self, node, lower, upper, value, multiplier=0.0, unit=1.0):
        self.columns.extend(node, lower, upper, value, multiplier, unit)
        self.A = np.pad(self.A, [(0, 0), (0, np.size(value))])

    def add_rows(self, node, matrix, lower, upper, multiplier=0.0, unit=1.0):
        self.rows.extend(node, lower, upper, matrix @ self.columns.value, multiplier, unit)
        self.A = np.vstack([self.A, matrix])

    def on_columns(self, node, values):
        row = np.zeros(len(self.columns))
        row[self.columns.of(node)] = values
        return row


def limit_recourse(lp, rng, node):
    """A demand with so little recourse that it binds the parent, however unlikely the node is."""
    parent = lp.parent[node]
    capacity, price = rng.uniform(0.5, 2, 2)
    dual = price * lp.probability[parent]
    lp.add_columns(node, 0, capacity, capacity, multiplier=lp.probability[node] * price / 2 - dual)
    row = lp.on_columns(parent, entries(rng, len(lp.columns.of(parent))))
    row[-1] = 1
    lp.add_rows(node, row, row @ lp.columns.value, np.inf, multiplier=dual)


def add_ray(lp, rng, lags):
    """A column that undoes a free move of others, at a profit. The planted point stays feasible."""
    node = rng.choice(np.flatnonzero(lp.probability > 0))
    moved = [node, *lp.children(node)] if lags else [node]
    move = lp.columns.free_direction(rng, lp.columns.of(*moved))
    column = lp.rows.free_direction(rng, lp.rows.of(node)) - lp.A @ move
    cost = -lp.c @ move - lp.probability[node] * rng.uniform(*MARGIN)
    lp.add_columns(node, 0, np.inf, 0.0, multiplier=cost - lp.rows.multiplier @ column)
    lp.A[:, -1] = column


def add_contradiction(lp, rng, lags):
    """Rows that rule out every point: either within one scenario, or only for two siblings together."""
    node = int(rng.integers(len(lp.parent)))
    siblings = [other for other in lp.children(lp.parent[node]) if other != node]
    if siblings and rng.random() < 0.5:
        shared = lp.on_columns(lp.parent[node], entries(rng, len(lp.columns.of(lp.parent[node]))))
        level = shared @ lp.columns.value
        _imply(lp, rng, [node], shared, level)
        _imply(lp, rng, [rng.choice(siblings)], -shared, -level - rng.uniform(*MARGIN))
    else:
        _imply(lp, rng, lp.ancestors(node) if lags else [node], 0, -rng.uniform(*MARGIN))


def _imply(lp, rng, path, left, right):
    """Add a row at `path[0]` which, with the rows and bounds of the path, implies `left'x <= right`."""
    row_weights, row_least = lp.rows.implied_bound(rng, lp.rows.of(*path))
    column_weights, column_least = lp.columns.implied_bound(rng, lp.columns.of(*path))
    lp.add_rows(path[0], left + row_weights @ lp.A + column_weights, -np.inf, right + row_least + column_least)
