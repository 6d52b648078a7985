"""The search for a tree, which needs no names and no order.

In an extensive form, a decision is in one row of each child, and those rows look alike. So the matrix branches at the
entries of a column that lead to rows of one colour. Fine colours are tried first, since they mistake less within a
node for a branching. Coarse ones forgive scenarios whose patterns differ, and last any long column will do.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from bqdask.jit.simd import WIDTHS
from bqdask.model.node import NodeLP
from bqdask.model.tree import FlatTree
from bqdask.parameters import SEARCH
from bqdask.structure.dissection import dissect
from bqdask.structure.graph import Colours, Graph, first_colours, likeness, refined
from bqdask.structure.nesting import Nesting
from bqdask.structure.numbering import numbered
from bqdask.structure.siblings import coarsened, kinds
from bqdask.support.arrays import Bools, Floats, Ints, offsets, ranges
from bqdask.support.cancellation import check_cancelled
from bqdask.transforms.cutting import Cut, Cutting, breadth_first
from bqdask.transforms.stack import Stack
from bqdask.transforms.ties import find_ties

_log = logging.getLogger("bqdask")


class Structure(NamedTuple):
    stack: Stack  # from the LP to the tree
    tree: FlatTree  # its probabilities are guessed. They weigh the barrier, and the optimum does not depend on them
    tied_copies: int

    def facts(self) -> dict[str, Any]:
        tree = self.tree
        shape = {"stages": tree.stages, "nodes": len(tree.nodes), "scenarios": tree.scenarios}
        columns = {"first_stage_columns": tree.lp(0).columns, "tied_copies": self.tied_copies}
        return shape | columns | {"rows_across": len(tree.sum_rows)}

    def __str__(self) -> str:
        text = "a tree of {stages} stages, {nodes:,} nodes and {scenarios:,} scenarios"
        text += "; tied copies of columns: {tied_copies:,}" * bool(self.tied_copies)
        return (text + "; rows across scenarios: {rows_across:,}" * bool(self.tree.sums)).format(**self.facts())


def find_structure(given: FlatTree) -> Structure | None:
    """In a tree of one node."""
    if len(given.nodes) > 1 or given.sums or given.lp(0).A.nnz + given.lp(0).Q.nnz < SEARCH.fewest_entries:
        return None
    stack = Stack(filter(None, [find_ties(given)]))
    untied = stack.apply(given)
    rows, lp = untied.rows, _with_products_as_rows(untied.lp(0))
    graph = Graph.of(lp)
    colours, best, least = first_colours(lp, graph), None, np.inf
    for branches, is_aside in _branchings(graph, colours):
        check_cancelled()
        is_aside[graph.columns + rows :] = False
        if branches.any() and (work := _work(tree := coarsened(dissect(graph, branches, is_aside)))) < least:
            best, least = (tree, is_aside), work
            if work <= SEARCH.good_work or tree.size[tree.is_leaf].sum() >= SEARCH.good_leaves * tree.size.sum():
                break
    if not best:
        return None
    check_cancelled()
    cutting = _cutting(lp, rows, *best, colours)
    found = Structure(Stack([*stack, cutting]), cutting.apply(untied), given.columns - untied.columns)
    _log.info(f"Found {found}.")
    return found


def _with_products_as_rows(lp: NodeLP) -> NodeLP:
    """A product of two columns binds them to one path of the tree, as a row does."""
    Q = lp.Q.tocoo()
    if not (count := int(np.count_nonzero(is_below := Q.row > Q.col))):
        return lp
    ends = np.column_stack([Q.col[is_below], Q.row[is_below]]).ravel()
    pairs = csr_array((np.ones(2 * count), ends, np.arange(0, 2 * count + 1, 2)), (count, lp.columns))
    row_lower, row_upper = (np.append(side, np.zeros(count)) for side in (lp.row_lower, lp.row_upper))
    return NodeLP(
        lp.c, vstack([lp.A, pairs]), lower=lp.lower, upper=lp.upper, row_lower=row_lower, row_upper=row_upper, Q=lp.Q
    )


def _branchings(graph: Graph, coarse: Colours) -> Iterator[tuple[Bools, Bools]]:
    """Guesses at the columns' links that lead to children, and at the vertices that are rows across scenarios."""
    for rounds in SEARCH.colouring_rounds, 0:
        colours = refined(graph, coarse, rounds)
        branches = likeness(graph, colours, 0, graph.columns) > 1
        yield branches, _across(graph, colours, branches)
    degree = graph.degree
    is_long = degree[: graph.columns] > SEARCH.long * max(graph.entries / graph.columns, 1)
    is_aside = (degree > SEARCH.long * graph.columns**0.5) & (np.arange(graph.vertices) >= graph.columns)
    yield is_long.repeat(degree[: graph.columns]), is_aside


def _across(graph: Graph, colours: Colours, branches: Bools) -> Bools:
    """A row within a scenario is repeated in the others. One across them has more like columns than like rows."""
    is_aside, alike = np.zeros(graph.vertices, bool), likeness(graph, colours, graph.columns, graph.vertices)
    is_decision = np.zeros(graph.columns, bool)
    is_decision[graph.owners(np.flatnonzero(branches))] = True
    links = np.flatnonzero(alike > 1)
    links = links[~is_decision[graph.neighbour[graph.entries + links]]]
    most = np.zeros(graph.vertices, np.int32)
    np.maximum.at(most, graph.owners(graph.entries + links), alike[links])
    rows = np.flatnonzero(most)
    is_aside[rows] = most[rows] > kinds(colours[rows])[1]
    return is_aside


def _work(tree: Nesting) -> float:
    """As a share of the LP's size, if like nodes share lanes. Infinite for a tree that is of no use."""
    (kind, count), total = kinds(tree.depth, tree.shape), tree.size.sum()
    is_varied = kind.max() > SEARCH.few_shapes + total / SEARCH.shape_cost
    if is_varied or tree.size.max() > SEARCH.largest_node * total or tree.depth.max() > SEARCH.deepest:
        return np.inf
    return float(tree.size @ (1 / np.minimum(count, WIDTHS[-1]))) / total


def _cutting(lp: NodeLP, own_rows: int, tree: Nesting, is_aside: Bools, colours: Colours) -> Cutting:
    first = np.full(tree.nodes, tree.graph.vertices)
    np.minimum.at(first, tree.home, np.arange(tree.graph.vertices))
    by_first = np.append(0, 1 + first[1:].argsort())
    tree = tree.reordered(by_first[breadth_first(np.append(-1, by_first.argsort()[tree.parent[by_first[1:]]]))])
    tree, across = _with_rows_placed(tree, np.flatnonzero(is_aside))

    order, is_across = numbered(tree, colours), np.zeros(tree.graph.vertices, bool)
    is_across[across] = True
    rows = np.append(order[(order >= lp.columns) & ~is_across[order]], across) - lp.columns
    cut = Cut(tree.parent, tree.home[lp.columns :][:own_rows], tree.home[: lp.columns])
    orders = rows[rows < own_rows], order[order < lp.columns]
    return Cutting.of(cut, _conditional(tree, abs(lp.c) + abs(lp.Q.diagonal())), orders)


def _with_rows_placed(tree: Nesting, rows: Ints) -> tuple[Nesting, Ints]:
    """A row that was set aside goes to its deepest column, if its others are above that. Also returns the rest."""
    if not len(rows):
        return tree, rows
    graph, home = tree.graph, tree.home.copy()
    sizes = graph.degree[rows]
    nodes, first = home[graph.neighbour[ranges(graph.start[rows], sizes)]], offsets(sizes)[:-1]
    deepest = np.maximum.reduceat(nodes, first)
    ancestor = deepest.repeat(sizes)
    for _ in range(tree.depth.max()):
        ancestor = np.where(ancestor > nodes, tree.parent[ancestor], ancestor)
    fits = np.logical_and.reduceat(ancestor == nodes, first)
    home[rows[fits]] = deepest[fits]
    return Nesting(graph, tree.parent, home), rows[~fits]


def _conditional(tree: Nesting, c: Floats) -> Floats:
    """(node,) what its probability seems to be, given its parent's: the costs of like siblings differ by that."""
    costs = tree.in_subtrees(np.bincount(tree.home[: len(c)], c, tree.nodes))
    kind, count = kinds(tree.parent, tree.shape)
    kind, count = kinds(tree.parent, np.where(count > 1, kind, -1))
    with np.errstate(invalid="ignore"):
        share = costs / np.bincount(kind, costs)[kind]
    return np.where(share > 0, np.maximum(share, SEARCH.least_weight), 1 / count)
