"""How the random data unfolds, one period after another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bqdask.support.arrays import Floats, Ints

# Each call gives fresh points of (0, 1), one for each node of the layer being drawn.
Draw = Callable[[], Floats]


class Layer(NamedTuple):
    """The nodes of one period, with siblings next to each other."""

    parent: Ints  # (node,) into the layer above
    conditional: Floats  # (node,) probability given the parent
    outcome: Ints  # (node,) into values
    values: Floats  # (outcome, entry) what becomes known in this period

    @staticmethod
    def single(values: Floats, outcome: int = 0) -> Layer:
        """One node, which is sure to be reached."""
        return Layer(np.zeros(1, np.int64), np.ones(1), np.array([outcome]), values)

    @property
    def nodes(self) -> int:
        return len(self.parent)


class Process(Protocol):
    """The laws of a stoch file. `layers` are the periods so far, from the root down."""

    def root(self) -> Layer: ...

    def branches(self, period: int) -> bool:
        """Whether anything uncertain becomes known in this period."""

    def continuous_law(self) -> str | None:
        """The place and name of a law whose outcomes cannot be listed, if there is one."""

    def node_counts(self) -> Sequence[float]:
        """The nodes in each period of the full tree: exact integers, or infinity."""

    def outcome_counts(self) -> Sequence[float]:
        """At most how many different LPs each period has."""

    def list_next(self, layers: Sequence[Layer]) -> Layer:
        """All the children of the last layer's nodes."""

    def draw_next(self, layers: Sequence[Layer], children: int, draw: Draw) -> Layer:
        """This many equally likely children for each of the last layer's nodes."""

    def data(self, layers: Sequence[Layer], period: int) -> tuple[Floats, Ints]:
        """Values (outcome, entry) of the entries that the period's LPs hold, and each node's outcome."""

    def scenario_names(self, leaves: Layer) -> list[str] | None: ...


def equally_likely(above: Layer, children: int, outcome: Ints, values: Floats) -> Layer:
    parent = np.arange(above.nodes).repeat(children)
    return Layer(parent, np.full(len(parent), 1 / children), outcome, values)
