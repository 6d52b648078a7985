"""Splitting large leaves into subtrees, so that lanes and threads have work and a block stays in cache.

What lies between a leaf's slices stays in it, as the *top*, and the slices become its children. A row of the top
may have entries in its children's columns. It is then in their borders, as its ancestors' columns are.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bqdask.parameters import GROUPING, SLICING
from bqdask.plan.arrangement import Arrangement, Lines, breadth_first
from bqdask.plan.groups import Group, Raised, kinds_of
from bqdask.plan.slicing import TOP, Slices, find_slices
from bqdask.plan.varying import Varying
from bqdask.plan.wiring import Wires, Wiring, distinct_rows, find_wires
from bqdask.support.arrays import Ints, classes, offsets, ranges, sorted_distinct
from bqdask.support.cancellation import check_cancelled
from bqdask.symbolic.cliques import Cliques


class _Split(NamedTuple):
    """One group's. In each Cliques the first is the top's, and then come the slices'."""

    top: Group
    slices: list[tuple[Ints, Group]]  # some slices' numbers, and their group, whose nodes count (leaf, slice)
    rows: Cliques
    columns: Cliques
    origins: Cliques


def split(arrangement: Arrangement) -> Arrangement | None:
    """None if no leaf gains."""
    splits = {}
    for number, group in enumerate(arrangement.groups):
        is_leaf = arrangement.tree.is_leaf[group.nodes].all()
        if (
            is_leaf
            and not group.products.lag.size
            and len(group.row) >= SLICING.large_leaf
            and len(group.nodes) < SLICING.many_nodes
        ):
            check_cancelled()
            if (slices := find_slices(group)) and (found := _Splitter(group, slices).split(number)):
                splits[number] = found
    return _with_splits(arrangement, splits) if splits else None


class _Members(NamedTuple):
    """The rows, the columns or the origins of the top and of each slice."""

    of: Cliques
    rank: Ints  # (line,) among those of its slice or the top

    @staticmethod
    def by(label: Ints, count: int) -> _Members:
        found, rank = Cliques.grouped(label + 1, np.arange(len(label)), count + 1), np.empty(len(label), np.int64)
        rank[found.members] = ranges(0 * found.sizes, found.sizes)
        return _Members(found, rank)

    def table(self, slices: Ints) -> Ints:
        """(slice, line) of some that have equally many."""
        return self.of.members[self.of.start[slices + 1, None] + np.arange(self.of.sizes[slices[0] + 1])]


class _Splitter:
    def __init__(self, group: Group, slices: Slices) -> None:
        self.group, self.count = group, slices.total
        self.rows, self.columns = _Members.by(slices.row, slices.total), _Members.by(slices.column, slices.total)
        self.origins, self.row_origin, self.column_origin = _origins(group, slices)

        is_own = group.lag == 0
        of_row, of_column = slices.row[group.row], np.where(is_own, slices.column[group.column * is_own], TOP)
        is_free = np.isinf(group.row_lower.base) & np.isinf(group.row_upper.base)
        home = np.where(is_free[group.row] & (of_row == TOP), TOP - 1, np.maximum(of_row, of_column))
        self.entries = Cliques.grouped(home + 2, np.arange(len(home)), slices.total + 2)
        # Each entry as its slice sees it. A raised one has the lag -1.
        self.lag = np.where(of_row == of_column, 0, np.where(of_row == TOP, -1, 1)) + group.lag
        self.row = self.rows.rank[group.row]
        self.column = np.where(is_own, self.columns.rank[group.column * is_own], group.column)
        self.shared_rows = sorted_distinct(self.row[(self.lag < 0) & (home >= 0)])

        to_top = self.entries.members[self.entries.start[2] :]
        self.to_top = to_top = to_top[abs(self.lag[to_top]) * is_own[to_top] == 1]
        line = np.where(self.lag[to_top] < 0, ~self.row[to_top], self.column[to_top])
        self.wires: Wires = find_wires(home[to_top], line, slices.total)
        self.wire = np.full(len(home), -1)
        self.wire[to_top] = self.wires.wire

    def split(self, number: int) -> _Split | None:
        sizes = [members.sizes[1:] for members in (self.rows.of, self.columns.of, self.origins)]
        first, shape = distinct_rows(np.column_stack([*sizes, self.wires.counts]))
        groups = []
        for alike in classes(shape) if len(first) <= SLICING.most_shapes else ():
            for found in self._groups(alike):
                groups.append(found)
                if len(groups) > SLICING.most_shapes:
                    return None
        return _Split(self._top(), groups, self.rows.of, self.columns.of, self.origins) if groups else None

    def _top(self) -> Group:
        group, entries = self.group, self.entries.members[self.entries.start[1] : self.entries.start[2]]
        rows, columns = (members.table(np.array([TOP]))[0] for members in (self.rows, self.columns))
        return group._replace(
            lag=self.lag[entries],
            row=self.row[entries],
            column=self.column[entries],
            values=group.values.take(entries),
            **{name: getattr(group, name).take(columns) for name in _OF_COLUMNS},
            **{name: getattr(group, name).take(rows) for name in _OF_ROWS},
            origins=int(self.origins.sizes[0]),
            row_origin=self.row_origin[rows],
            column_origin=self.column_origin[columns],
            shared_rows=self.shared_rows,
            pieces=self._pieces,
            squares=group.squares and group.squares.take(columns),
        )

    @property
    def _pieces(self) -> int:
        return int(np.bincount(self.origins.members).max())

    def _groups(self, slices: Ints) -> Iterator[tuple[Ints, Group]]:
        """Of slices of one shape."""
        check_cancelled()
        group, wires = self.group, self.wires.table(slices)
        rows, columns = self.rows.table(slices), self.columns.table(slices)
        origins = self.row_origin[rows], self.column_origin[columns]
        label = distinct_rows(np.hstack([wires < 0, *origins] if group.origins > 1 else [wires < 0]))[1]
        if not label.any():
            (lag, row, column), entries = self._union(slices, wires[0])
            if entries.size > GROUPING.union_growth * np.count_nonzero(entries >= 0):
                label = distinct_rows(entries < 0)[1]
        if not label.any():
            variants, own = int(group.variant.max()) + 1, np.flatnonzero(lag >= 0)
            values, raised = Varying.join([group.values, Varying(np.zeros(1))]), np.flatnonzero(lag < 0)
            wiring = Wiring.of(wires)
            found = Group(
                nodes=np.arange(len(group.nodes) * len(slices)),
                variant=(group.variant[:, None] * len(slices) + np.arange(len(slices))).ravel(),
                parent=-1,
                lag=lag[own],
                row=row[own],
                column=column[own],
                values=values.stacked(entries[:, own], variants),
                **{name: getattr(group, name).stacked(columns, variants) for name in _OF_COLUMNS},
                **{name: getattr(group, name).stacked(rows, variants) for name in _OF_ROWS},
                origins=int(self.origins.sizes[slices[0] + 1]),
                row_origin=origins[0][0],
                column_origin=origins[1][0],
                wiring=wiring._replace(of_variant=np.tile(wiring.of_variant, variants))
                if wiring.lines.size
                else wiring,
                raised=Raised(row[raised], column[raised], values.stacked(entries[:, raised], variants)),
                pieces=self._pieces,
                squares=group.squares and group.squares.stacked(columns, variants),
            )
            kinds = kinds_of(found)
            label = label if kinds is None else distinct_rows(kinds.reshape(variants, -1).T)[1]
            if not label.any():
                yield slices, found
                return
        for alike in classes(label):
            yield from self._groups(slices[alike])

    def _union(self, slices: Ints, wires: Ints) -> tuple[tuple[Ints, ...], Ints]:
        """The slices' pattern, which names the lines of these wires; and (slice, entry) the group's entry, or -1."""
        sizes = self.entries.sizes[slices + 2]
        entries = self.entries.members[ranges(self.entries.start[slices + 2], sizes)]
        lag, row, column, wire = self.lag[entries], self.row[entries], self.column[entries], self.wire[entries]
        for line, wired in (row, (wire >= 0) & (lag < 0)), (column, (wire >= 0) & (lag > 0)):
            line[wired] = np.maximum(wires, ~wires)[wire[wired]]
        shape = int(lag.max(initial=0)) + 2, int(row.max(initial=0)) + 1, int(column.max(initial=0)) + 1
        keys = ((lag + 1) * shape[1] + row) * shape[2] + column
        union = sorted_distinct(keys)
        table = np.full((len(slices), len(union)), -1)
        table[np.arange(len(slices)).repeat(sizes), union.searchsorted(keys)] = entries
        lag, row, column = np.unravel_index(union, shape)
        return (lag - 1, row, column), table


def _origins(group: Group, slices: Slices) -> tuple[Cliques, Ints, Ints]:
    """Those of the top, which keeps the first, and of each slice; and each row's and column's rank among them."""
    if group.origins == 1:
        each = Cliques(np.arange(slices.total + 2), np.zeros(slices.total + 1, np.int64))
        return each, group.row_origin, group.column_origin
    keys = (
        (slices.row + 1) * group.origins + group.row_origin,
        (slices.column + 1) * group.origins + group.column_origin,
    )
    pairs = sorted_distinct(np.concatenate([[0], *keys]))
    start = pairs.searchsorted(np.arange(slices.total + 2) * group.origins)
    row, column = (pairs.searchsorted(key) - start[key // group.origins] for key in keys)
    return Cliques(start, pairs % group.origins), row, column


def _with_splits(old: Arrangement, splits: dict[int, _Split]) -> Arrangement:
    """Until they are put in breadth-first order, the slices follow the old nodes, by group, leaf and slice."""
    leaves = [old.groups[number].nodes for number in splits]
    counts = [len(found.rows.start) - 2 for found in splits.values()]
    parent = np.concatenate(
        [old.tree.parent, *(nodes.repeat(count) for nodes, count in zip(leaves, counts, strict=True))]
    )
    order, stage_start = breadth_first(parent)
    number, nodes = np.append(order.argsort(), -1), len(old.tree.nodes)

    def divided(start: Ints, field: str) -> tuple[Ints, Ints]:
        """Where each new node's rows, columns or origins start, and which of the old tree's each is."""
        sizes, starts, members = [np.diff(start)], [start[:-1].copy()], [np.arange(start[-1])]
        for found, some in zip(splits.values(), leaves, strict=True):
            shares, end = getattr(found, field), sum(map(len, members))
            members.append((start[some, None] + shares.members).ravel())
            first = end + len(shares.members) * np.arange(len(some))[:, None] + shares.start[:-1]
            sizes[0][some], starts[0][some] = shares.sizes[0], first[:, 0]
            sizes.append(np.tile(shares.sizes[1:], len(some)))
            starts.append(first[:, 1:].ravel())
        size = np.concatenate(sizes)[order]
        return offsets(size), np.concatenate(members)[ranges(np.concatenate(starts)[order], size)]

    groups = [splits[at].top if at in splits else group for at, group in enumerate(old.groups)]
    groups = [group._replace(nodes=number[group.nodes]) for group in groups]
    for (at, found), some, count in zip(splits.items(), leaves, counts, strict=True):
        table = number[nodes : (nodes := nodes + len(some) * count)].reshape(len(some), count)
        groups += [group._replace(nodes=table[:, slices].ravel(), parent=at) for slices, group in found.slices]

    (row_start, rows), (column_start, columns) = divided(old.rows.start, "rows"), divided(old.columns.start, "columns")
    origin_start, origins = divided(old.origin_start, "origins")
    return replace(
        old,
        tree=replace(old.tree, nodes=order.tolist(), parent=number[parent[order]], stage_start=stage_start),
        groups=groups,
        rows=Lines(row_start, old.rows.given(rows)),
        columns=Lines(column_start, old.columns.given(columns)),
        origin_start=origin_start,
        origins=old.origins[origins],
    )


_OF_COLUMNS, _OF_ROWS = ("c", "lower", "upper"), ("row_lower", "row_upper")
