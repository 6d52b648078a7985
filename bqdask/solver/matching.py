"""Laying an earlier solution over a tree: nodes by their labels, and rows and columns by their names."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from bqdask.errors import InputError
from bqdask.model.point import Point
from bqdask.model.tree import FlatTree
from bqdask.result.result import Result
from bqdask.support.arrays import Floats, Ints, distinct, offsets, ranges
from bqdask.support.warn import warn_of_input

if TYPE_CHECKING:
    from pandas import DataFrame

    from bqdask.result.formats import Solution

Start: TypeAlias = "Result | Solution | str | os.PathLike[str]"


class _Named(NamedTuple):
    """Rows, or columns."""

    labels: Iterable[Hashable]
    label: Ints  # (line,) into those
    names: Iterable[str]
    name: Ints


def opened(start: Start) -> Result | Solution:
    """Raises InputError for what is no start."""
    if isinstance(start, Result):
        return start
    from bqdask.result.storage import Solution, read_solution

    if isinstance(start, str | os.PathLike):
        return read_solution(start)
    if not isinstance(start, Solution):
        raise InputError(f"start must be a Result, a solution or its file's path, not a {type(start).__name__}")
    return start


def matched(start: Result | Solution, tree: FlatTree) -> Point | None:
    """None, with a warning, if the start has no value for any column."""
    if isinstance(start, Result):
        x = _from_tree(start.tree, start.x.flat, tree, "column_names")
        with np.errstate(divide="ignore", invalid="ignore"):
            prices = start.duals.flat / start.tree.probability.repeat(np.diff(start.tree.row_start))
        prices = _from_tree(start.tree, prices, tree, "row_names")
    else:
        x = _from_table(start.variables, "value", _lines(tree, "column_names"))
        prices = _from_table(start.constraints, "price", _lines(tree, "row_names"))
    if not np.isfinite(x).any():
        warn_of_input(
            "the start has no value for any of the tree's columns, so the solve starts cold. "
            f"Nodes are matched by label, such as {tree.nodes[0]!r}, and columns by name."
        )
        return None
    prices[np.isinf(prices)] = np.nan
    return Point(x, prices * tree.probability.repeat(np.diff(tree.row_start)))


def _from_tree(old: FlatTree, values: Floats, new: FlatTree, kind: str) -> Floats:
    if list(old.nodes) == list(new.nodes):
        (lists, which), (others, other_which) = _name_lists(old, kind), _name_lists(new, kind)
        if lists == others and np.array_equal(which, other_which):
            return values
    return _laid_over(_lines(old, kind), values, _lines(new, kind))


def _from_table(table: DataFrame, column: str, new: _Named) -> Floats:
    (label, labels), (name, names) = table["node"].factorize(), table["name"].factorize()
    return _laid_over(_Named(labels, label, names, name), table[column].to_numpy(float), new)


def _name_lists(tree: FlatTree, kind: str) -> tuple[list[tuple[str, ...]], Ints]:
    lists, number = distinct([getattr(lp, kind) for lp in tree.lps])
    return lists, number[tree.lp_index]


def _lines(tree: FlatTree, kind: str) -> _Named:
    lists, which = _name_lists(tree, kind)
    sizes = np.array(list(map(len, lists)))
    label = np.arange(len(which)).repeat(sizes[which])
    return _Named(tree.nodes, label, chain.from_iterable(lists), ranges(offsets(sizes)[which], sizes[which]))


def _laid_over(old: _Named, values: Floats, new: _Named) -> Floats:
    """Labels are compared as text, which is all that a file keeps of them."""
    numbers: dict[str, int] = {}

    def numbered(texts: Iterable[Hashable]) -> Ints:
        return np.array([numbers.setdefault(str(text), len(numbers)) for text in texts], np.int64)

    known, wanted = (numbered(each.labels)[each.label] << 32 | numbered(each.names)[each.name] for each in (old, new))
    order = known.argsort(kind="stable")
    known, values = np.append(known[order], -1), np.append(values[order], np.nan)
    place = known[:-1].searchsorted(wanted)
    return np.where(known[place] == wanted, values[place], np.nan)
