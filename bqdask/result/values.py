"""A vector at every node."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bqdask.model.point import Point
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Floats, Ints

# Tables that are too large for memory are made this many lines at a time.
BATCH_LINES = 1 << 15


def batches(start: Ints) -> list[range]:
    """Runs of nodes with about BATCH_LINES lines each. `start` has the first line of each node."""
    firsts = np.unique(start[:-1].searchsorted(np.arange(0, start[-1] + 1, BATCH_LINES)))
    return [range(*ends) for ends in pairwise(np.union1d(firsts, [len(start) - 1]).tolist())]


class NodeValues(Mapping[Hashable, Floats]):
    """Maps each node to its piece of one vector in the extensive form's order."""

    def __init__(self, tree: FlatTree, start: Ints, flat: Floats) -> None:
        self._tree, self._start, self._flat = tree, start, flat
        self._activity: NodeValues | None = None  # of x: its rows' values, if the matrix is not at hand

    @property
    def flat(self) -> Floats:
        """All nodes' values end to end, as the rows or columns of `extensive_form`."""
        return self._flat

    def _spooled(self, folder: Path) -> Floats:
        """`flat`; but values that are on a cluster come into a scratch file in this folder."""
        return self.flat

    def __getitem__(self, node: Hashable) -> Floats:
        position = self._tree.index[node]
        return self._flat[self._start[position] : self._start[position + 1]]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._tree.nodes)

    def __len__(self) -> int:
        return len(self._tree.nodes)

    def __repr__(self) -> str:
        return f"<{self._start[-1]:,} values at {len(self):,} nodes>"


def by_node(tree: FlatTree, point: Point) -> dict[str, Any]:
    """A Result's three vectors."""
    x, reduced_costs = (NodeValues(tree, tree.column_start, flat) for flat in (point.x, point.z))
    x._activity = None if point.activity is None else NodeValues(tree, tree.row_start, point.activity)
    return {"x": x, "duals": NodeValues(tree, tree.row_start, point.y), "reduced_costs": reduced_costs}


def largest_first(
    tree: FlatTree, kind: str, values: Floats, most: int | None = None
) -> list[tuple[Hashable, str, float]]:
    """The node, name and value of each "row" or "column" whose value is not zero."""
    places, start = np.flatnonzero(values), getattr(tree, f"{kind}_start")
    places = places[np.argsort(-abs(values[places]), kind="stable")][:most]
    nodes = start.searchsorted(places, "right") - 1
    found = zip(nodes.tolist(), (places - start[nodes]).tolist(), values[places].tolist(), strict=True)
    return [(tree.nodes[node], getattr(tree.lp(node), f"{kind}_names")[line], value) for node, line, value in found]
