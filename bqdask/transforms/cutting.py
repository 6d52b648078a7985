"""Cutting a problem into another tree of nodes.

Any tree will do in which each entry's row and column lie on one path from the root. The search, the linopy bridge,
merging and slicing each propose a Cut. `plan.draft` prices it, and it is built here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from bqdask.groups.arrangement import Arrangement, Placement
from bqdask.groups.grouping import find_groups
from bqdask.groups.origins import OriginFinder, Weighting
from bqdask.model.by_node import Entries, node_blocks, node_lps, node_matrices
from bqdask.model.extensive import joined, joined_entries
from bqdask.model.node import VECTORS
from bqdask.model.point import Point
from bqdask.model.tree import FlatTree, path_products, stage_starts
from bqdask.model.whole_quadratic import joined_quadratic
from bqdask.support.arrays import Floats, Ints, offsets
from bqdask.support.cancellation import check_cancelled
from bqdask.transforms.linking_rows import as_sums, hand_down, with_linking_rows


class Cut(NamedTuple):
    """The root comes first."""

    parent: Ints  # (node,)
    row_home: Ints  # (row,) the node
    column_home: Ints

    @staticmethod
    def of(parent: Ints, rows: Placement, columns: Placement) -> Cut:
        return Cut(parent, rows.homes, columns.homes)


class Cutting(NamedTuple):
    """A cut with its nodes in breadth-first order, and the lines of each node in order too.

    Given probabilities, its nodes make a scenario tree of their own. Then the rows across its scenarios must be the
    root's last. Otherwise each line keeps the probability of its *origin*, the node that it was in.
    """

    parent: Ints
    rows: Placement
    columns: Placement
    conditional: Floats | None = None

    @staticmethod
    def of(cut: Cut, conditional: Floats | None = None, orders: tuple[Ints, Ints] | None = None) -> Cutting:
        """A node's rows and columns keep their order, or take that in which `orders` lists them."""
        order = breadth_first(cut.parent)
        number, lines = np.append(order.argsort(), -1), []
        for home, listed in zip(cut[1:], orders or [np.arange(len(home)) for home in cut[1:]], strict=True):
            by_node = listed[number[home[listed]].argsort(kind="stable")]
            lines.append(Placement(offsets(np.bincount(home, minlength=len(order))[order]), by_node))
        return Cutting(
            number[cut.parent[order]], lines[0], lines[1], None if conditional is None else conditional[order]
        )

    def apply(self, tree: FlatTree) -> FlatTree:
        """Stored checkpoints are of such trees, so the numbers must not change by a bit."""
        rows, columns, stage_start = self.rows, self.columns, stage_starts(self.parent)
        stage, starts = np.arange(len(stage_start) - 1).repeat(np.diff(stage_start)), (rows.start, columns.start)
        c, *bounds = (joined(tree, name)[(rows if name.startswith("row") else columns).order] for name in VECTORS)
        Q = tree.lp(0).Q if len(tree.nodes) == 1 else joined_quadratic(tree)
        entries = self._reordered(joined_entries(tree), rows)
        check_cancelled()
        if self.conditional is None:
            conditional = probability = np.ones(len(stage))
            weight, sums = tree.probability.repeat(np.diff(tree.column_start))[columns.order], None
            matrices = hand_down(entries, bounds[2], bounds[3], stage, *starts)
        else:
            conditional, probability = self.conditional, path_products(self.parent, stage_start, self.conditional)
            divisor = np.where(probability > 0, probability, 1.0)
            sums = as_sums(entries, divisor, *starts)
            weight, matrices = divisor.repeat(np.diff(columns.start)), node_matrices(entries, stage, *starts)
            c /= weight
        blocks = node_blocks(self._reordered(Q.tocoo(), columns), weight, stage, columns.start)
        lps = node_lps([c, *bounds], matrices, blocks, *starts)
        lps[0] = lps[0].replace(constant=tree.constant)
        shape = self.parent, stage_start, conditional, probability
        return FlatTree(list(range(len(stage))), *shape, lps, np.arange(len(stage)), tree.sense, sums)

    def forward(self, point: Point) -> Point:
        """The nodes are others, so an iterate's weights are not known on either side."""
        return point.moved(lambda y: y[self.rows.order], lambda x: x[self.columns.order])._replace(weight=None)

    def backward(self, point: Point) -> Point:
        rows, columns = (lines.listed(slice(None)) for lines in (self.rows, self.columns))
        return point.moved(lambda y: y[rows], lambda x: x[columns])._replace(weight=None)

    def _reordered(self, matrix: coo_array, rows: Placement) -> Entries:
        return Entries.of(
            csr_array((matrix.data, (rows.listed(matrix.row), self.columns.listed(matrix.col))), matrix.shape)
        )


def arranged(tree: FlatTree, cut: Cut | None = None, weighting: Weighting | None = None) -> Arrangement:
    """The tree in groups: of its own nodes, or of the cut's."""
    rows, columns = Placement(tree.row_start), Placement(tree.column_start)
    if cut is None:
        return Arrangement(
            tree.parent,
            find_groups(with_linking_rows(tree), OriginFinder(tree, None, weighting)),
            rows,
            columns,
            tree.sign,
        )
    cutting = Cutting.of(cut)
    groups = find_groups(cutting.apply(tree), OriginFinder(tree, (cutting.rows, cutting.columns), weighting))
    return Arrangement(cutting.parent, groups, cutting.rows, cutting.columns, tree.sign)


def breadth_first(parent: Ints) -> Ints:
    """The nodes in that order."""
    children = parent.argsort(kind="stable")[1:].tolist()
    order, ends = [0], offsets(np.bincount(parent[1:], minlength=len(parent))).tolist()
    for node in order:  # grows as it is read
        order += children[ends[node] : ends[node + 1]]
    return np.array(order)
