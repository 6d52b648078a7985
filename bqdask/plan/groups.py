"""Groups of nodes that can share one pattern, one scaling and one symbolic analysis.

The nodes of a group have their parents in one group too, so the groups form a small tree of their own.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from bqdask.model.matrix import Matrix, Pattern
from bqdask.model.node import VECTORS, NodeLP
from bqdask.model.tree import FlatTree
from bqdask.model.validation import INFINITE_BOUND
from bqdask.parameters import GROUPING
from bqdask.plan.varying import Varying
from bqdask.plan.wiring import Wiring, distinct_rows, find_wires
from bqdask.support.arrays import Ints, classes, distinct, offsets, ranges, sorted_distinct
from bqdask.support.cancellation import check_cancelled


class Raised(NamedTuple):
    """A node's entries in rows of its parent. Only a split node's pieces have any."""

    row: Ints = np.zeros(0, np.int64)  # (entry,)
    column: Ints = np.zeros(0, np.int64)
    values: Varying = Varying(np.zeros(0))


class Products(NamedTuple):
    """A triangle of Q, but for the diagonal of the node's own columns. Each entry's later column comes first."""

    lag: Ints = np.zeros((2, 0), np.int64)  # (2, entry)
    column: Ints = np.zeros((2, 0), np.int64)
    values: Varying = Varying(np.zeros(0))


class Group(NamedTuple):
    nodes: Ints  # (node,) ascending, so siblings are adjacent
    variant: Ints  # (node,)
    parent: int  # the parents' group, which comes earlier; -1 for the root
    lag: Ints  # (entry,) 0 for A; ascending
    row: Ints  # (entry,)
    column: Ints  # (entry,) of the node `lag` stages up
    values: Varying  # (entry,)
    c: Varying
    lower: Varying  # a bound is finite at all nodes or at none
    upper: Varying
    row_lower: Varying
    row_upper: Varying
    origins: int  # how many of the user's nodes each node is made of
    row_origin: Ints  # (row,) which of them
    column_origin: Ints
    wiring: Wiring = Wiring()
    raised: Raised = Raised()
    shared_rows: Ints = np.zeros(0, np.int64)  # in which children have entries
    pieces: int = 1  # the most nodes that one of its origins was split into
    squares: Varying | None = None  # (column,) the diagonal of Q
    products: Products = Products()

    def linear(self) -> Group:
        return self._replace(squares=None, products=Products())

    @property
    def rows(self) -> int:
        return len(self.row_lower.base)

    @property
    def columns(self) -> int:
        return len(self.c.base)


def find_groups(tree: FlatTree, shape: Ints | None = None) -> list[Group]:
    """Parents before children. Nodes of different `shape` stay apart; by default, that is their size."""
    if shape is None:
        shape = np.diff(tree.row_start) * (tree.columns + 1) + np.diff(tree.column_start)
    first_child = 1 + np.cumsum(tree.child_count) - tree.child_count
    groups, pinned = list(_split(tree, np.zeros(1, np.int64), -1, _NONE)), _pinned_columns(tree)
    for parent, group in enumerate(groups):  # grows as it is read
        if tree.child_count[group.nodes].any():
            children = ranges(first_child[group.nodes], tree.child_count[group.nodes])
            for alike in classes(shape[children]):
                groups += _split(tree, children[alike], parent, pinned.get(tree.stage[group.nodes[0]], _NONE))
    return groups


def _pinned_columns(tree: FlatTree) -> dict[int, Ints]:
    """By stage, the columns that later descendants than children touch. They must be the same for all children."""
    lags = set().union(*map(attrgetter("matrices"), tree.lps)) if tree.stages > 2 else {0}
    if tree.stages < 3 or max([*lags, *(lag for lp in tree.lps for _, lag in lp.quadratic)]) < 2:
        return {}
    touched: dict[int, dict[int, Ints]] = {}
    for stage, lp in zip(
        *divmod(sorted_distinct(tree.stage * len(tree.lps) + tree.lp_index), len(tree.lps)), strict=True
    ):
        for lag in tree.lps[lp].matrices.keys() - {0, 1}:
            columns = tree.lps[lp].matrices[lag].pattern.columns
            touched.setdefault(stage - lag, {})[id(columns)] = columns
        for pair, block in tree.lps[lp].quadratic.items():
            for lag, columns in zip(pair, (block.pattern.rows, block.pattern.columns), strict=True):
                touched.setdefault(stage - lag, {})[id(columns)] = columns
    return {stage: np.concatenate(list(some.values())) for stage, some in touched.items()}


def _split(tree: FlatTree, nodes: Ints, parent: int, pinned: Ints) -> Iterator[Group]:
    """The groups that nodes of one shape fall into."""
    check_cancelled()
    if len(nodes) == 1:
        used, variant = tree.lp_index[nodes], np.zeros(1, np.int64)
    else:
        used, variant = np.unique(tree.lp_index[nodes], return_inverse=True)
    lps = [tree.lps[lp] for lp in used.tolist()]
    matrices = list(map(attrgetter("matrices"), lps))
    by_lag = {lag: [own.get(lag) or _ABSENT for own in matrices] for lag in sorted(set().union(*matrices))}

    costs = list(map(attrgetter("quadratic"), lps))
    blocks = {lags: [own.get(lags) or _ABSENT for own in costs] for lags in sorted(set().union(*costs))}

    may_wire = len(lps) > 1 and 1 in by_lag and blocks.keys() <= {(0, 0)}
    label, wiring = _wire(by_lag, pinned) if may_wire else (None, Wiring())
    if label is None:
        label = _pattern_clusters([*by_lag.values(), *blocks.values()], len(lps))
    if label is None:
        group = _merge(nodes, variant, parent, lps, by_lag)._replace(wiring=wiring)
        group = _with_quadratic(group, blocks) if blocks else group
        label = kinds_of(group)
        if label is None:
            yield group
            return
    for alike in classes(label[variant]):
        yield from _split(tree, nodes[alike], parent, pinned)


def _wire(by_lag: dict[int, list[Matrix]], pinned: Ints) -> tuple[Ints | None, Wiring]:
    """If the variants mostly touch different columns of the parent, make all name those of the first, in place.

    They need equally many wires for that. Otherwise each gets a label.
    """
    patterns, which = distinct(list(map(attrgetter("pattern"), by_lag[1])))
    if len(patterns) < 3:
        return None, Wiring()
    sizes = [len(pattern.rows) for pattern in patterns]
    owner, column = np.arange(len(patterns)).repeat(sizes), np.concatenate([pattern.columns for pattern in patterns])
    wires = find_wires(owner, column, len(patterns), np.isin(column, pinned))
    if len(sorted_distinct(wires.lines)) <= GROUPING.map_gain * wires.counts.max() + GROUPING.map_allowance:
        return None, Wiring()
    if np.ptp(wires.counts):
        return wires.counts[which], Wiring()

    lines, row = wires.table(np.arange(len(patterns))), np.concatenate([pattern.rows for pattern in patterns])
    column = np.where(wires.wire < 0, column, lines[0, wires.wire])
    order, ends = np.lexsort((column, row, owner)), offsets(sizes)
    rows, columns, orders = (np.split(each, ends[1:-1]) for each in (row[order], column[order], order - ends[owner]))
    renamed = list(map(Pattern.of, repeat(max(map(attrgetter("shape"), patterns))), rows, columns))
    by_lag[1] = [Matrix(renamed[k], old.values[orders[k]]) for k, old in zip(which.tolist(), by_lag[1], strict=True)]
    return None, Wiring.of(lines[which])


def _pattern_clusters(by_kind: list[list[Matrix]], variants: int) -> Ints | None:
    """A label for each variant, unless all can share the union of their patterns."""
    if variants == 1:
        return None
    found = [distinct(list(map(attrgetter("pattern"), matrices))) for matrices in by_kind]
    if all(len(patterns) == 1 for patterns, _ in found):
        return None
    keys = [[pattern.rows * pattern.shape[1] + pattern.columns for pattern in patterns] for patterns, _ in found]
    combinations, combination = np.unique([which for _, which in found], axis=1, return_inverse=True)
    label = np.zeros(combinations.shape[1], np.int64)
    pending = [np.arange(len(label))]
    while pending:
        members = pending.pop()
        union = mean = 0.0
        for lag_keys, which in zip(keys, combinations, strict=True):
            entries = np.sort(np.concatenate([lag_keys[pattern] for pattern in which[members].tolist()]))
            union += np.count_nonzero(np.diff(entries, prepend=-1))
            mean += len(entries) / len(members)
        if union <= GROUPING.union_growth * mean + GROUPING.union_allowance:
            label[members] = members[0]
        else:
            half = len(members) // 2 if len(members) <= 8 else -(-len(members) // 16) * 8  # whole blocks
            pending += [members[:half], members[half:]]
    return label[combination.ravel()] if label.any() else None


def _merge(nodes: Ints, variant: Ints, parent: int, lps: list[NodeLP], by_lag: dict[int, list[Matrix]]) -> Group:
    rows, columns, values = zip(*map(_union, by_lag.values()), strict=True)
    lag = np.array(list(by_lag)).repeat([len(row) for row in rows])
    row, column, entries = np.concatenate(rows), np.concatenate(columns), Varying.join(values)
    used = np.flatnonzero(entries.magnitude())
    if len(used) < len(row):
        lag, row, column, entries = lag[used], row[used], column[used], entries.take(used)
    c, *bounds = (Varying.stack(list(map(attrgetter(name), lps))) for name in VECTORS)
    lower, upper, row_lower, row_upper = map(_with_infinities, bounds)
    origins = 1, np.zeros(lps[0].rows, np.int64), np.zeros(lps[0].columns, np.int64)
    return Group(nodes, variant, parent, lag, row, column, entries, c, lower, upper, row_lower, row_upper, *origins)


def _with_quadratic(group: Group, blocks: dict[tuple[int, int], list[Matrix]]) -> Group:
    squares, lags, columns, pieces = Varying(np.zeros(group.columns)), [], [], []
    for (i, j), matrices in blocks.items():
        one, other, values = _union(matrices)
        if j == 0:
            squares = squares.put(one[one == other], values.take(np.flatnonzero(one == other)))
        kept = np.flatnonzero((i < j) | (one > other) | ((one == other) & (j > 0)))
        if i == j and (one != other).any():  # rounding may have left the two triangles apart
            values = _symmetric(one, other, values)
        lags.append(np.array([[i], [j]]).repeat(len(kept), axis=1))
        columns.append([one[kept], other[kept]])
        pieces.append(values.take(kept))
    return group._replace(squares=squares, products=Products(np.hstack(lags), np.hstack(columns), Varying.join(pieces)))


def _symmetric(one: Ints, other: Ints, values: Varying) -> Varying:
    width = int(max(one.max(), other.max())) + 1
    keys, mirrored = one * width + other, other * width + one
    partner = np.minimum(keys.searchsorted(mirrored), len(keys) - 1)
    table = values.table()
    return Varying.of((table + table[:, partner] * (keys[partner] == mirrored)) / 2)


def _union(matrices: list[Matrix]) -> tuple[Ints, Ints, Varying]:
    patterns, _ = distinct(list(map(attrgetter("pattern"), matrices)))
    if len(patterns) == 1:
        return patterns[0].rows, patterns[0].columns, Varying.stack(list(map(attrgetter("values"), matrices)))
    matrices, which = distinct(matrices)
    width = max(max(pattern.shape[1] for pattern in patterns), 1)
    keys = np.concatenate([matrix.pattern.rows * width + matrix.pattern.columns for matrix in matrices])
    union, slot = np.unique(keys, return_inverse=True)
    table = np.zeros((len(matrices), len(union)))
    owner = np.arange(len(matrices)).repeat([len(matrix.values) for matrix in matrices])
    table[owner, slot] = np.concatenate([matrix.values for matrix in matrices])
    return union // width, union % width, Varying.of(table).for_variants(which)


def _with_infinities(bound: Varying) -> Varying:
    base = np.where(abs(bound.base) < INFINITE_BOUND, bound.base, np.copysign(np.inf, bound.base))
    if not len(bound.slots):
        return Varying(base)
    values = np.where(abs(bound.values) < INFINITE_BOUND, bound.values, np.copysign(np.inf, bound.values))
    finite = np.isfinite(values).any(axis=0)
    return Varying(base, bound.slots[finite], values[:, finite]) if finite.any() else Varying(base)


def kinds_of(group: Group) -> Ints | None:
    """A label for each variant, unless all agree in which bounds they have, and roughly in scale."""
    bounds = group.lower, group.upper, group.row_lower, group.row_upper
    traits = [np.isfinite(bound.values) for bound in bounds if len(bound.slots)]
    if len(group.values.slots):
        traits += _scale_levels(group)
    traits = [trait[:, (trait != trait[0]).any(axis=0)] for trait in traits]
    if not any(trait.size for trait in traits):
        return None
    return distinct_rows(np.hstack(traits).astype(np.int8))[1]


def _scale_levels(group: Group) -> list[Ints]:
    """(variant, line) for rows and for own columns: by how many SCALE_SPREADs each falls short of the largest."""
    sizes, largest = abs(group.values.values), group.values.magnitude()
    if not ((sizes > 0) & (sizes * GROUPING.scale_spread < largest[group.values.slots])).any():
        return []
    levels = []
    for line in (group.row, np.where(group.lag == 0, group.column, -1)):
        entries = np.flatnonzero(np.isin(line, line[group.values.slots]) & (line >= 0))
        if len(entries):
            entries = entries[line[entries].argsort(kind="stable")]
            starts = np.flatnonzero(np.diff(line[entries], prepend=-1))
            norms = np.maximum.reduceat(abs(group.values.take(entries).table()), starts, axis=1)
            share = np.where(norms > 0, norms / norms.max(axis=0), 1.0)
            if len(share) > 1:
                levels.append((np.log(share) / -np.log(GROUPING.scale_spread)).astype(np.int8))
    return levels


_ABSENT, _NONE = Matrix.empty(0, 0), np.zeros(0, np.int64)
