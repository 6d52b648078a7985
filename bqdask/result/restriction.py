"""A result without the rows, columns and nodes that an analysis has added to the user's tree."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

from bqdask.model.point import Point
from bqdask.model.tree import FlatTree
from bqdask.result.records import Infeasibility, Unboundedness
from bqdask.result.result import Result
from bqdask.result.values import NodeValues, by_node
from bqdask.support.arrays import Ints


def restricted(result: Result, tree: FlatTree, nodes: Ints) -> Result:
    """The user's lines come first in each of these `nodes`.

    The added rows only define the added columns, so a proof stays one without them.
    """
    (rows, columns), certificate = tree.places_in(result.tree, nodes), result.certificate
    if isinstance(certificate, Infeasibility):
        conflict = [limits for limits in certificate.conflict if _has(tree, limits.kind, *limits.members[0])]
        certificate = replace(
            certificate, y=NodeValues(tree, tree.row_start, certificate.y.flat[rows]), conflict=conflict
        )
    elif isinstance(certificate, Unboundedness):
        certificate = Unboundedness.along(tree, certificate.ray.flat[columns], certificate.slope)
    point = Point(result.x.flat[columns], result.duals.flat[rows], result.reduced_costs.flat[columns])
    return replace(result, tree=tree, certificate=certificate, **by_node(tree, point))


def _has(tree: FlatTree, kind: str, node: Hashable, name: str) -> bool:
    return node in tree.index and name in getattr(tree.lp(tree.index[node]), f"{kind}_names")
