"""A tree that is given path by path, as SCENARIOS sections give it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bqdask.formats.smps.process import Draw, Layer, equally_likely
from bqdask.support.arrays import Floats, Ints, offsets, ranges


class ScenarioList(NamedTuple):
    """Scenario 0 is the core: its own parent, of probability 0, and with its own node in every period."""

    names: list[str]  # (scenario,)
    parent: Ints  # (scenario,)
    branch: Ints  # (scenario,) the first period with a node of its own
    probability: Floats  # (scenario,) of the whole path


class Changes(NamedTuple):
    """The values that scenarios list for one period."""

    scenario: Ints  # (change,)
    position: Ints  # (change,) among the period's entries
    value: Floats  # (change,)


def scenario_values(scenarios: ScenarioList, period: int, core_values: Floats, changes: Changes) -> tuple[Floats, Ints]:
    """The data (node, entry) of a period's nodes, in the order of their owners, and each scenario's node."""
    owns = scenarios.branch <= period
    owner = np.where(owns, np.arange(len(owns)), scenarios.parent)
    while not owns[owner].all():
        owner = owner[owner]
    node = (owns.cumsum() - 1)[owner]

    values = np.tile(core_values, (owns.sum(), 1))
    settled = np.zeros(values.shape, bool)
    own = owns[changes.scenario]
    places = node[changes.scenario[own]], changes.position[own]
    values[places], settled[places], settled[0] = changes.value[own], True, True
    # Each pass inherits from twice as far back, so a line of n descendants takes log n passes.
    donor = node[scenarios.parent[owns]]
    while not settled.all():
        np.copyto(values, values[donor], where=~settled)
        settled |= settled[donor]
        donor = donor[donor]
    return values, node


class Scenarios:
    """A `Process` whose outcomes are the nodes of the full tree."""

    def __init__(self, scenarios: ScenarioList, periods: Sequence[tuple[Floats, Ints]]) -> None:
        """`periods` holds the `scenario_values` of each period."""
        probability = scenarios.probability[1:]
        self._layers = [Layer.single(periods[0][0])]
        above: Ints = np.zeros(len(probability), np.int64)  # each scenario's node in the period before
        weight_above: np.ndarray = np.ones(1)
        for values, node in periods[1:]:
            # Sorting by parent keeps siblings together, and drops the core's nodes that no scenario uses.
            code, here = np.unique(above * len(values) + node[1:], return_inverse=True)
            parent, row = np.divmod(code, len(values))
            weight, whole = np.bincount(here, probability), weight_above[parent]
            conditional = np.divide(weight, whole, out=1 / np.bincount(parent)[parent], where=whole > 0)
            self._layers.append(Layer(parent, conditional, np.arange(len(code)), values[row]))
            above, weight_above = here, weight
        self._leaf_names = np.array(scenarios.names[1:], dtype=object)[above.argsort()]

    def root(self) -> Layer:
        return self._layers[0]

    def branches(self, period: int) -> bool:
        return self._layers[period].nodes > self._layers[period - 1].nodes

    def continuous_law(self) -> None:
        return None

    def node_counts(self) -> list[int]:
        return [layer.nodes for layer in self._layers]

    def outcome_counts(self) -> list[int]:
        return self.node_counts()

    def list_next(self, layers: Sequence[Layer]) -> Layer:
        full, first, counts = self._families(layers)
        children = ranges(first, counts)
        return Layer(np.arange(len(first)).repeat(counts), full.conditional[children], children, full.values)

    def draw_next(self, layers: Sequence[Layer], children: int, draw: Draw) -> Layer:
        full, first, counts = self._families(layers)
        first, end = first.repeat(children), (first + counts).repeat(children)
        cumulative = np.concatenate([[0.0], full.conditional.cumsum()])
        points = cumulative[first] + draw() * (cumulative[end] - cumulative[first])
        drawn = np.minimum(cumulative.searchsorted(points, "right"), end) - 1
        return equally_likely(layers[-1], children, drawn, full.values)

    def data(self, layers: Sequence[Layer], period: int) -> tuple[Floats, Ints]:
        used, outcome = np.unique(layers[period].outcome, return_inverse=True)
        return layers[period].values[used], outcome

    def scenario_names(self, leaves: Layer) -> list[str]:
        return self._leaf_names[leaves.outcome].tolist()

    def _families(self, layers: Sequence[Layer]) -> tuple[Layer, Ints, Ints]:
        """The next period in full, and there the first child and the child count of each last node."""
        full, nodes = self._layers[len(layers)], layers[-1].outcome
        counts = np.bincount(full.parent)
        return full, offsets(counts)[nodes], counts[nodes]
