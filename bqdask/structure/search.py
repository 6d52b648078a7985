"""The search for a tree, which needs no names and no order.

In an extensive form, a decision is in one row of each child, and those rows look alike. So the matrix branches at the
entries of a column that lead to rows of one colour. Fine colours are tried first, since they mistake less within a
node for a branching. Coarse ones forgive scenarios whose patterns differ, and last any long column will do.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from bqdask.jit.simd import WIDTHS
from bqdask.model.node import NodeLP
from bqdask.parameters import SEARCH
from bqdask.plan.arrangement import breadth_first
from bqdask.structure.dissection import dissect
from bqdask.structure.found import Structure
from bqdask.structure.graph import Colours, Graph, first_colours, likeness, refined
from bqdask.structure.nesting import Nesting
from bqdask.structure.numbering import numbered
from bqdask.structure.siblings import coarsened, kinds
from bqdask.structure.ties import Places, untie
from bqdask.support.arrays import Bools, Floats, Ints, offsets, ranges
from bqdask.support.cancellation import check_cancelled


def find_structure(given: NodeLP) -> Structure | None:
    if given.A.nnz + given.Q.nnz < SEARCH.fewest_entries:
        return None
    untied = untie(given)
    lp = untied.reduce(given) if untied else given
    rows, lp = lp.rows, _with_products_as_rows(lp)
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
    found = _structure(lp, rows, *best, colours)
    return found._replace(places=untied.then(found.places)) if untied else found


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


def _structure(lp: NodeLP, own_rows: int, tree: Nesting, is_aside: Bools, colours: Colours) -> Structure:
    first = np.full(tree.nodes, tree.graph.vertices)
    np.minimum.at(first, tree.home, np.arange(tree.graph.vertices))
    by_first = np.append(0, 1 + first[1:].argsort())
    tree = tree.reordered(by_first[breadth_first(np.append(-1, by_first.argsort()[tree.parent[by_first[1:]]]))[0]])
    tree, across = _with_rows_placed(tree, np.flatnonzero(is_aside))

    order, is_across = numbered(tree, colours), np.zeros(tree.graph.vertices, bool)
    is_across[across] = True
    columns, rows = order[order < lp.columns], order[(order >= lp.columns) & ~is_across[order]]
    rows = np.insert(rows, tree.rows[0] - len(across), across)
    rows = rows[rows < lp.columns + own_rows]
    places = Places(np.empty(lp.columns, np.int64), np.empty(own_rows, np.int64))
    places.column[columns], places.row[rows - lp.columns] = np.arange(lp.columns), np.arange(own_rows)
    starts = offsets(tree.columns), offsets(np.bincount(tree.home[rows], minlength=tree.nodes))
    return Structure(places, tree.parent, _conditional(tree, abs(lp.c) + abs(lp.Q.diagonal())), *starts, len(across))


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
