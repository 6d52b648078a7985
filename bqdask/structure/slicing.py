"""Cutting large leaves into slices, so that SIMD lanes and threads have work and a block stays in cache.

The slices are found from the pattern alone. What lies between them stays in the leaf, as their parent: the *top*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bqdask.groups.arrangement import Arrangement
from bqdask.groups.group import Group
from bqdask.parameters import SLICING
from bqdask.support.arrays import Bools, Ints, offsets, sorted_distinct
from bqdask.support.cancellation import check_cancelled
from bqdask.symbolic.cliques import Cliques
from bqdask.symbolic.percolation import parts_of
from bqdask.transforms.cutting import Cut

TOP = -1


class _Slices(NamedTuple):
    """Which slice each row and column is in, from 0 on, or TOP. No entry joins two slices."""

    total: int
    row: Ints
    column: Ints


class _Periods(NamedTuple):
    total: int
    column: Ints  # (column,) its period, or TOP
    first: Ints  # (row,) the first and the last period of its columns, or TOP for both
    last: Ints


def sliced(whole: Arrangement) -> Cut | None:
    """The slices follow the other nodes. None if no leaf gains."""
    cut, inner = None, {group.parent for group in whole.groups}
    for number, group in enumerate(whole.groups):
        is_large = len(group.row) >= SLICING.large_leaf and len(group.nodes) < SLICING.many_nodes
        if is_large and number not in inner and not group.products.lag.size and (slices := _find_slices(group)):
            cut, nodes = cut or Cut.of(whole.parent, whole.rows, whole.columns), group.nodes
            first = len(cut.parent) + slices.total * np.arange(len(nodes))[:, None]
            for lines, home, label in zip((whole.rows, whole.columns), cut[1:], slices[1:], strict=True):
                lines.scatter(nodes, home, np.where(label == TOP, nodes[:, None], first + label))
            cut = cut._replace(parent=np.append(cut.parent, nodes.repeat(slices.total)))
    return cut


def _find_slices(group: Group) -> _Slices | None:
    """Each slice is some consecutive *periods*, such as the hours of an energy model."""
    check_cancelled()
    own = group.lag == 0
    row, column = group.row[own], group.column[own]
    if not (periods := _periods(group, row, column)):
        return None
    slices = _gathered(periods, _length(group, periods), row, column)
    # An index map reaches from a node to its parent only, so the lines that use one stay in the top.
    mapped = group.mapped_entries()[0]
    slices.row[group.row[mapped[group.lag[mapped] > 0]]] = TOP
    slices.column[group.column[mapped[group.lag[mapped] < 0]]] = TOP
    on_top = np.count_nonzero(slices.row == TOP) + np.count_nonzero(slices.column == TOP)
    return slices if slices.total > 1 and on_top <= SLICING.largest_top * (group.rows + group.columns) else None


def _periods(group: Group, row: Ints, column: Ints) -> _Periods | None:
    joins = np.bincount(row, minlength=group.rows)[row] > 1
    length = np.bincount(column[joins], minlength=group.columns)
    is_long = length > SLICING.long_column * max(length.sum() / max(np.count_nonzero(length), 1), 2.0)
    row, column = row[~is_long[column]], column[~is_long[column]]
    rows = Cliques(offsets(np.bincount(row, minlength=group.rows)), column)
    joining = rows.select(rows.sizes > 1)
    if not len(joining.members):
        return None
    part = parts_of(joining, _kinds(joining, group.row_lower.equals(group.row_upper)[rows.sizes > 1]), group.columns)

    size = np.bincount(part, minlength=group.columns)
    is_period = (size >= SLICING.fragment * np.quantile(size[part], 0.75)) & (size > 1)
    # A model's loops make the periods in order.
    first = np.full(group.columns, group.columns)
    np.minimum.at(first, part, np.arange(group.columns))
    count, period = int(np.count_nonzero(is_period)), np.full(group.columns, TOP)
    period[part[np.sort(first[is_period])]] = np.arange(count)
    # A row over many periods, like a yearly cap, tells nothing of where a fragment belongs.
    label, (first, last) = period[part[column]], _span(row, period[part[column]], group.rows)
    is_local = np.bincount(row[(first[row] < label) & (label < last[row])], minlength=group.rows) == 0
    near_row, near_part = row[is_local[row]], part[column[is_local[row]]]
    for _ in range(SLICING.fragment_steps):
        of_row = _earliest(near_row, period[near_part], group.rows, count)
        lost = np.flatnonzero((period[near_part] == TOP) & (of_row[near_row] != TOP))
        if not len(lost):
            break
        period = np.maximum(period, _earliest(near_part[lost], of_row[near_row[lost]], group.columns, count))
    return _Periods(count, period[part], *_span(row, period[part[column]], group.rows)) if count > 1 else None


def _kinds(rows: Cliques, is_equality: Bools) -> Ints:
    """(row,) rows of one kind agree in their columns' lengths, and in being equalities."""
    length = np.bincount(rows.members)
    code = np.random.default_rng(0).integers(1 << 40, size=length.max() + 1)
    signature = 2 * np.add.reduceat(code[length[rows.members]], rows.start[:-1]) + is_equality
    return sorted_distinct(signature).searchsorted(signature)


def _span(line: Ints, label: Ints, lines: int) -> tuple[Ints, Ints]:
    """(line,) the least and the greatest of its entries' labels that are not TOP."""
    least, greatest = np.full(lines, np.iinfo(np.int64).max), np.full(lines, TOP)
    np.minimum.at(least, line[label != TOP], label[label != TOP])
    np.maximum.at(greatest, line, label)
    return np.minimum(least, greatest), greatest


def _earliest(line: Ints, period: Ints, lines: int, count: int) -> Ints:
    """In a cycle, the last period comes before the first."""
    first, last = _span(line, period, lines)
    return np.where(last - first > count / 2, last, first)


def _length(group: Group, periods: _Periods) -> int:
    """Of a slice, in periods. Where it can, it divides their number."""
    local = (periods.last > periods.first) & (periods.last - periods.first < periods.total / 2)
    across = (periods.last - periods.first)[local].sum() / periods.total
    line = np.where(group.lag < 0, group.row, group.column)
    shared = sum(len(sorted_distinct(line[group.lag == lag])) for lag in sorted_distinct(group.lag) if lag)
    border = 2 * across + shared + np.count_nonzero(periods.column == TOP)
    entries = max(SLICING.slice_entries, SLICING.entries_per_schur_entry * border**2 / 2)
    least = min(int(np.ceil(entries * periods.total / len(group.row))), periods.total)
    return next((length for length in range(least, 2 * least + 1) if periods.total % length == 0), least)


def _gathered(periods: _Periods, length: int, row: Ints, column: Ints) -> _Slices:
    """A column outside the periods joins a slice if all its rows are in that."""
    first, last = periods.first // length, periods.last // length
    of_row, of_column = np.where(first == last, first, TOP), periods.column // length
    outside = np.flatnonzero(of_column[column] == TOP)
    first, last = _span(column[outside], of_row[row[outside]], len(of_column))
    return _Slices(-(-periods.total // length), of_row, np.where((first == last) & (first != TOP), first, of_column))
