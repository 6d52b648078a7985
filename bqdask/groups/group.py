"""Nodes that share one pattern, one scaling and one symbolic analysis.

The nodes of a group have their parents in one group too, so the groups form a small tree of their own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bqdask.groups.index_maps import IndexMaps, remapped
from bqdask.groups.varying import Varying, for_variants
from bqdask.support.arrays import Bools, Floats, Ints


class Products(NamedTuple):
    """A triangle of Q, but for the diagonal of the node's own columns. Each entry's later column comes first."""

    lag: Ints = np.zeros((2, 0), np.int64)  # (2, entry)
    column: Ints = np.zeros((2, 0), np.int64)
    values: Varying = Varying(np.zeros(0))


class Origins(NamedTuple):
    """The nodes of the user's tree that a group's rows and columns come from. Their probabilities weigh them."""

    nodes: Ints  # (node, origin)
    weights: Floats  # (node, origin, 3) the probability, and the barrier's first and least weight
    of_row: Ints
    of_column: Ints
    pieces: int = 1  # the most nodes that one of them was cut into


class Group(NamedTuple):
    """An entry with a positive lag is in the column of the ancestor so many stages up; with a negative, in its row."""

    nodes: Ints  # (node,) ascending, so siblings are adjacent
    variant: Ints  # (node,)
    parent: int  # the parents' group, which comes earlier; -1 for the root
    lag: Ints  # (entry,) ascending
    row: Ints  # (entry,)
    column: Ints  # (entry,)
    values: Varying  # (entry,)
    c: Varying
    lower: Varying  # a bound is finite at all nodes or at none
    upper: Varying
    row_lower: Varying
    row_upper: Varying
    origins: Origins
    maps: IndexMaps = IndexMaps()
    squares: Varying | None = None  # (column,) the diagonal of Q
    products: Products = Products()

    @property
    def rows(self) -> int:
        return len(self.row_lower.base)

    @property
    def columns(self) -> int:
        return len(self.c.base)

    @property
    def is_bounded(self) -> Bools:
        """(row,) false for a free row, which the method leaves out."""
        return np.isfinite(self.row_lower.base) | np.isfinite(self.row_upper.base)

    @property
    def is_fixed(self) -> Bools:
        return self.lower.equals(self.upper)

    def linear(self) -> Group:
        return self._replace(squares=None, products=Products())

    def with_entries(self, entries: Ints) -> Group:
        lag, row, column = self.lag[entries], self.row[entries], self.column[entries]
        return self._replace(lag=lag, row=row, column=column, values=self.values.take(entries))

    def mapped_entries(self) -> tuple[Ints, Ints, Ints]:
        """The entries in slots; and (map, those) how far their rows and their columns are from the first map's."""
        near = np.flatnonzero(abs(self.lag) == 1) if self.maps.lines.size else self.lag[:0]
        found, lines = remapped(np.where(self.lag[near] > 0, self.column[near], ~self.row[near]), self.maps.lines)
        return near[found], (lines[0] - lines) * (lines < 0), (lines - lines[0]) * (lines >= 0)

    def of_members(self, members: Ints) -> Group:
        """Without the other nodes and their numbers."""
        used, variant = np.unique(self.variant[members], return_inverse=True)
        origins = self.origins._replace(nodes=self.origins.nodes[members], weights=self.origins.weights[members])
        maps = self.maps._replace(of_variant=self.maps.of_variants(used))
        return for_variants(self, used)._replace(nodes=self.nodes[members], variant=variant, origins=origins, maps=maps)
