"""A result without the rows, columns and nodes that we added to the user's tree."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bqdask.model.extensive import sum_values
from bqdask.model.partial_sums import PARTIAL_SUM
from bqdask.model.tree import FlatTree
from bqdask.result.records import Infeasibility, Unboundedness, Violation
from bqdask.result.result import Result
from bqdask.result.values import NodeValues, batches
from bqdask.support.arrays import Floats, Ints, ranges
from bqdask.support.spool import unload, zeros


def restricted(result: Result, tree: FlatTree, nodes: Ints | None = None) -> Result:
    """The user's lines come first in each of these `nodes`; by default there are no others.

    The added rows only define the added columns, so a proof stays one without them.
    """
    larger, kept = result.tree, np.arange(len(tree.nodes)) if nodes is None else nodes

    def by_column(values: NodeValues) -> NodeValues:
        return _Restricted(tree, tree.column_start, values, larger.column_start[kept])

    def by_row(values: NodeValues) -> NodeValues:
        return _Restricted(tree, tree.row_start, values, larger.row_start[kept])

    x, certificate = by_column(result.x), result.certificate
    if isinstance(certificate, Infeasibility):
        y = by_row(certificate.y)
        certificate = replace(certificate, y=y, violations=_violations(tree, certificate.violations, x.flat, y.flat))
    elif isinstance(certificate, Unboundedness):
        ray = by_column(certificate.ray)
        certificate = replace(certificate, ray=ray, columns=largest_entries(tree, ray, len(certificate.columns)))
    duals, reduced_costs = by_row(result.duals), by_column(result.reduced_costs)
    return replace(result, tree=tree, x=x, duals=duals, reduced_costs=reduced_costs, certificate=certificate)


class _Restricted(NodeValues):
    """Reads no more than is asked for, since the values may be on a cluster."""

    def __init__(self, tree: FlatTree, start: Ints, whole: NodeValues, start_in_whole: Ints) -> None:
        super().__init__(tree, start, np.zeros(0))
        self._whole, self._start_in_whole = whole, start_in_whole

    @cached_property
    def flat(self) -> Floats:
        return self._whole.flat[ranges(self._start_in_whole, np.diff(self._start))]

    def _spooled(self, folder: Path) -> Floats:
        whole, start, flat = self._whole._spooled(folder), self._start, zeros(self._start[-1], folder)
        for nodes in batches(start):
            own = start[nodes.start : nodes.stop + 1]
            flat[own[0] : own[-1]] = whole[ranges(self._start_in_whole[nodes.start : nodes.stop], np.diff(own))]
            unload(whole, flat)
        return flat

    def __getitem__(self, node: Hashable) -> Floats:
        position = self._tree.index[node]
        return self._whole[node][: self._start[position + 1] - self._start[position]]

    def __contains__(self, node: object) -> bool:
        return node in self._tree.index


def _violations(tree: FlatTree, found: list[Violation], x: Floats, y: Floats) -> list[Violation]:
    """A miss in a partial sum is a miss of the row that it is part of."""
    if not tree.sums or not any(miss.row.startswith(PARTIAL_SUM) for miss in found):
        return found
    root, first, values = tree.lp(0), tree.sum_rows.start, sum_values(tree, x)
    names, amounts = root.row_names[first:], np.clip(values, root.row_lower[first:], root.row_upper[first:]) - values
    remeasured = {(tree.nodes[0], name) for name in names}
    kept = [miss for miss in found if not miss.row.startswith(PARTIAL_SUM) and miss[:2] not in remeasured]
    for row in np.flatnonzero(amounts * y[first : root.rows] > 0).tolist():
        kept.append(Violation(tree.nodes[0], names[row], float(amounts[row])))
    return sorted(kept, key=lambda miss: -abs(miss.amount))


def largest_entries(tree: FlatTree, ray: NodeValues, count: int) -> list[tuple[Hashable, str, float]]:
    places = np.argsort(-abs(ray.flat), kind="stable")[: min(count, np.count_nonzero(ray.flat))]
    nodes = tree.column_start.searchsorted(places, "right") - 1
    return [
        (tree.nodes[node], tree.lp(node).column_names[place - tree.column_start[node]], float(ray.flat[place]))
        for node, place in zip(nodes, places, strict=True)
    ]
