"""Few scenarios that hang on hundreds of first-stage columns, each by a row or two.

A leaf's Schur complement is dense in all of these, though the extensive form has a sparse factor.
"""

import numpy as np

from tests.families.draft import Draft
from tests.families.member import Member, draw_features, log_uniform, shares

FEATURE_CHANCES = {"unit commitment": 0.5, "3 stages": 0.4, "rare": 0.4}
LINKS = 150, 450
RARE = 1e-9, 1e-4


def member(seed, size=1):
    """`size` multiplies the number of linking columns."""
    rng = np.random.default_rng(seed)
    features = draw_features(rng, FEATURE_CHANCES)
    links, draft = round(size * log_uniform(rng, *LINKS)), Draft()

    def branch(parent, most):
        probabilities = shares(rng, rng.integers(2, most + 1))
        # Two rare steps on one path would pass the limit of accuracy in docs/accuracy.md.
        if "rare" in features and (parent == 0 or rng.random() < 0.5) and draft.conditional[parent] > max(RARE) * 2:
            probabilities[rng.integers(len(probabilities))] = log_uniform(rng, *RARE)
        return draft.add_children(parent, probabilities / probabilities.sum())

    model = (_Commitment if "unit commitment" in features else _NetworkDesign)(draft, rng, links)
    if "3 stages" in features:
        for middle in branch(0, 2):
            revised = model.revise(middle)
            for leaf in branch(middle, 3):
                model.operate(leaf, revised)
    else:
        for leaf in branch(0, 5):
            model.operate(leaf)
    return Member(draft.tree(), features)


class _Commitment:
    """Relaxed unit commitment. Blocks are shaped (unit, hour)."""

    def __init__(self, draft, rng, links):
        self.draft, self.rng = draft, rng
        hours = int(rng.choice([12, 24, 36]))
        units = max(round(links / hours), 2)
        self.most = log_uniform(rng, 20, 800, (units, 1))
        self.least, self.ramp = self.most * rng.uniform(0.2, 0.6, (2, units, 1))
        self.fuel_cost = rng.uniform(10, 80, (units, 1))
        self.idle_cost = self.least * rng.uniform(2, 10, (units, 1))
        self.penalty = log_uniform(rng, 1e3, 1e6)
        self.demand = self.most.sum() * (0.55 - 0.25 * np.cos(2 * np.pi * np.arange(hours) / 24))
        self.on = draft.add_columns(0, (units, hours), self.idle_cost, upper=1)
        start = draft.add_columns(0, self.on.shape, self.most * rng.uniform(10, 60, (units, 1)), upper=1)
        stop = draft.add_columns(0, self.on.shape, upper=1)
        change = (1, self.on), (-1, np.roll(self.on, 1, axis=1)), (-1, start), (1, stop)
        draft.add_rows(0, self.on.shape, *change, lower=0, upper=0)
        recent_starts = ((1, np.roll(start, lag, axis=1)) for lag in range(rng.integers(2, 6)))
        draft.add_rows(0, self.on.shape, *recent_starts, (-1, self.on), upper=0)

    def revise(self, node):
        """Commit more at short notice."""
        late = self.draft.add_columns(node, self.on.shape, self.idle_cost * self.rng.uniform(2, 6), upper=0.3)
        self.draft.add_rows(node, late.shape, (1, self.on), (1, late), upper=1)
        return late

    def operate(self, node, *revisions):
        draft, shape, committed = self.draft, self.on.shape, (self.on, *revisions)
        power = draft.add_columns(node, shape, self.fuel_cost)
        draft.add_rows(node, shape, (1, power), *((-self.most, on) for on in committed), upper=0)
        draft.add_rows(node, shape, (1, power), *((-self.least, on) for on in committed), lower=0)
        later, earlier = power[:, 1:], power[:, :-1]
        draft.add_rows(node, later.shape, (1, later), (-1, earlier), lower=-self.ramp, upper=self.ramp)
        demand = self.demand * self.rng.uniform(0.8, 1.2) * self.rng.uniform(0.93, 1.07, self.demand.shape)
        short, surplus = draft.add_columns(node, (2, len(demand)), self.penalty)
        draft.add_rows(node, demand.shape, (1, power), (1, short), (-1, surplus), lower=demand, upper=demand)


class _NetworkDesign:
    """Relaxed fixed-charge flows. Every demand must be met, however rare, and the balances sum to zero."""

    def __init__(self, draft, rng, links):
        self.draft, self.rng = draft, rng
        self.places = round(max(links / rng.uniform(4, 12), np.sqrt(links) + 2))
        ring = np.arange(self.places)
        # An arc is its tail and a stride. Those of stride 1 form a ring, which can carry any demand.
        chords = rng.choice(self.places * (self.places - 2), links - self.places, replace=False)
        self.tail = np.r_[ring, chords % self.places]
        self.head = np.r_[ring + 1, chords + 2 + chords // self.places] % self.places
        self.opening_cost = rng.uniform(5e3, 15e3, links)
        self.open = draft.add_columns(0, links, self.opening_cost, upper=1)

    def revise(self, node):
        """Open more arcs, at a higher price."""
        late = self.draft.add_columns(node, self.open.shape, self.opening_cost * self.rng.uniform(1.1, 2.5))
        self.draft.add_rows(node, late.shape, (1, self.open), (1, late), upper=1)
        return late

    def operate(self, node, *revisions):
        draft, rng, arcs = self.draft, self.rng, len(self.open)
        supply = np.zeros(self.places)
        for _ in range(rng.integers(1, 6)):
            supply[rng.choice(self.places, 2, replace=False)] += rng.integers(4, 33) * np.array([1, -1])
        capacity = rng.integers(13, 41, arcs).astype(float)
        capacity[: self.places] += supply[supply > 0].sum()
        flow = draft.add_columns(node, arcs, rng.integers(20, 81, arcs))
        draft.add_rows(node, arcs, (1, flow), *((-capacity, opened) for opened in (self.open, *revisions)), upper=0)
        balance = draft.add_rows(node, self.places, lower=supply, upper=supply)
        draft.add_entries(balance[self.tail], 1, flow)
        draft.add_entries(balance[self.head], -1, flow)
