"""Bounds on the expectation of a linear function of the decisions."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from numbers import Real
from operator import attrgetter
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from bqdask.errors import ModelError
from bqdask.model.alignment import NO_LABELS
from bqdask.model.labels import Names, is_pandas
from bqdask.model.matrix import Matrix, Pattern
from bqdask.model.node import NodeLP
from bqdask.model.sums import Sums
from bqdask.model.tree import FlatTree
from bqdask.model.validation import admit_nothing, impossible_bounds, uncrossed
from bqdask.support.arrays import Floats, Ints, distinct, pick, unique_rows

KEY = "expectations"  # in `tree.graph`

Coefficients = dict[str, float]
SparseRow = tuple[Ints, Floats]  # columns, ascending, and their coefficients


class Expectation(NamedTuple):
    terms: Coefficients | Callable[[Hashable], Any]
    lower: float
    upper: float


def bound_expectation(
    tree: nx.DiGraph,
    name: str,
    terms: Mapping[str, float] | Callable[[Any], Mapping[str, float] | None],
    *,
    lower: float | None = None,
    upper: float | None = None,
) -> None:
    """Add the row `lower <= sum over nodes of probability * (coefficients @ x) <= upper` to a tree.

    `terms` maps names of columns to coefficients, which hold at every node that has such a column. Or it is a
    function from a node's label to such a mapping for that node, or to None. A second call with the same name
    replaces the bound.

    The row follows the root's own rows, and `Result.expectations()` has its value and its price.

    Raises ModelError for bounds or coefficients that make no sense; and, when the tree is used, for an unknown column.

    >>> import bqdask
    >>> supply = bqdask.NodeLP([1.0, 3.0], [[1.0, 1.0]], b=[2.0], column_names=["coal", "wind"])
    >>> demands = {"low": (0.5, supply), "high": (0.5, supply.replace(b=[6.0]))}
    >>> tree = bqdask.tree_from_outcomes(bqdask.NodeLP([]), [demands])
    >>> bound_expectation(tree, "co2", {"coal": 0.5}, upper=1.5)
    >>> bqdask.solve(tree).expectations().round(5)
      name  lower  upper  value  price
    0  co2   -inf    1.5    1.5   -4.0
    """
    if not isinstance(tree, nx.DiGraph):
        raise ModelError(f"a scenario tree is a networkx.DiGraph, not a {type(tree).__name__}")
    if not isinstance(name, str):
        raise ModelError(f"the name of an expectation is text, not {name!r}")
    place = f"expectation {name!r}"
    if lower is None and upper is None:
        raise ModelError(f"{place} has no bound: give lower, upper or both")
    least, most = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if not (isinstance(least, Real) and isinstance(most, Real)):
        raise ModelError(f"{place} has the impossible bounds [{least!r}, {most!r}]")
    if admit_nothing(*(sides := np.array([least, most], float))):
        raise ModelError(f"{place} has {impossible_bounds(*sides)}")
    bound = Expectation(terms if callable(terms) else _coefficients(terms, place), *map(float, uncrossed(*sides)))
    # A new dict, since copies of the tree share the old one.
    tree.graph[KEY] = {**tree.graph.get(KEY, {}), name: bound}


def expectations_of(tree: nx.DiGraph) -> dict[str, Expectation]:
    bounds = tree.graph.get(KEY, {})
    # Before there were such bounds, a program was free to keep data of its own under this key.
    return {name: it for name, it in bounds.items() if isinstance(it, Expectation)} if isinstance(bounds, dict) else {}


def sums_of(bounds: dict[str, Expectation], tree: FlatTree) -> Sums:
    """All nodes' terms, the root's too. Only the names of the columns are read."""
    columns = _Columns(tree.lps, tree.lp_index)
    found = [
        columns.by_node(bound.terms, tree.nodes, name) if callable(bound.terms) else columns.by_name(bound.terms, name)
        for name, bound in bounds.items()
    ]
    first, which = unique_rows(*(number for _, number in found))
    terms = [_matrix([entries[number[node]] for entries, number in found]) for node in first.tolist()]
    return Sums(len(bounds), terms, which)


def with_expectations(tree: FlatTree, bounds: dict[str, Expectation], sums: Sums) -> FlatTree:
    """With a row of the root for each bound, which holds the root's own terms."""
    root = _with_rows(tree.lp(0), bounds, sums.terms[sums.which[0]])
    used, others = np.unique(tree.lp_index[1:], return_inverse=True)
    return replace(tree, lps=[root, *pick(tree.lps, used)], lp_index=np.append(0, others + 1), sums=sums.below_root())


class _Columns:
    """Finds a bound's terms among the nodes' columns: the distinct SparseRow, and which of them each node has."""

    def __init__(self, lps: list[NodeLP], lp_index: Ints) -> None:
        lists, number = distinct(list(map(attrgetter("column_names"), lps)))
        equal: dict[Names, int] = {}
        self._which = np.array([equal.setdefault(names, len(equal)) for names in lists])[number[lp_index]]
        self._places = [dict(zip(names, range(len(names)), strict=True)) for names in equal]

    def by_name(self, terms: Coefficients, name: str) -> tuple[list[SparseRow], Ints]:
        known = set[str]().union(*self._places)
        for column in (column for column in terms if column not in known):
            raise ModelError(f"expectation {name!r}: no node has a column {column!r}{_suggestion(column, known)}")
        return [_entries(terms, places) for places in self._places], self._which

    def by_node(
        self, terms: Callable[[Hashable], Any], nodes: list[Hashable], name: str
    ) -> tuple[list[SparseRow], Ints]:
        numbers: dict[tuple[Any, ...], int] = {}
        entries, which = list[SparseRow](), []
        for node, kind in zip(nodes, self._which.tolist(), strict=True):
            given, places, place = terms(node), self._places[kind], f"expectation {name!r} at node {node!r}"
            own = {} if given is None else _coefficients(given, place)
            which.append(numbers.setdefault((kind, *own.items()), len(numbers)))
            if len(entries) < len(numbers):
                for column in (column for column in own if column not in places):
                    raise ModelError(f"{place}: the node has no column {column!r}{_suggestion(column, set(places))}")
                entries.append(_entries(own, places))
        return entries, np.array(which)


def _coefficients(terms: Any, place: str) -> Coefficients:
    if not isinstance(terms, Mapping) and not (is_pandas(terms) and terms.ndim == 1):
        raise ModelError(f"{place}: the terms must map names of columns to numbers, but are a {type(terms).__name__}")
    coefficients = {}
    for column, value in terms.items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise ModelError(f"{place}: the coefficient of {column!r} is {value!r}, which is not a finite number")
        if str(column) in coefficients:
            raise ModelError(f"{place}: the column {column!r} has two coefficients")
        coefficients[str(column)] = float(value)
    return coefficients


def _suggestion(column: str, known: set[str]) -> str:
    return "".join(f" (did you mean {close!r}?)" for close in get_close_matches(column, known, 1))


def _entries(terms: Coefficients, places: dict[str, int]) -> SparseRow:
    pairs = sorted((places[column], terms[column]) for column in terms.keys() & places.keys() if terms[column])
    return np.array([column for column, _ in pairs], np.int64), np.array([value for _, value in pairs])


def _matrix(rows: list[SparseRow]) -> Matrix:
    row = np.arange(len(rows)).repeat([len(columns) for columns, _ in rows])
    column, values = map(np.concatenate, zip(*rows, strict=True))
    return Matrix(Pattern.of((len(rows), column.max(initial=-1) + 1), row, column), values)


def _with_rows(root: NodeLP, bounds: dict[str, Expectation], terms: Matrix) -> NodeLP:
    for name in bounds.keys() & root.row_names:
        raise ModelError(f"expectation {name!r} has the name of one of the root's rows")
    own, new = root.matrices[0], terms.pattern
    places = np.append(own.pattern.rows, root.rows + new.rows), np.append(own.pattern.columns, new.columns)
    matrix = Matrix(Pattern.of((root.rows + len(bounds), root.columns), *places), np.append(own.values, terms.values))
    return root.with_labels(NO_LABELS).replace(
        A=matrix,
        row_lower=np.append(root.row_lower, [bound.lower for bound in bounds.values()]),
        row_upper=np.append(root.row_upper, [bound.upper for bound in bounds.values()]),
        row_names=(*root.row_names, *bounds),
    )
