"""A tree whose nodes are written in Pyomo, one small model each."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csr_array, vstack

from bqdask.arrays import Floats, offsets
from bqdask.builders.pool import Columns, Pool, Rows
from bqdask.builders.pyomo_form import (
    Model,
    Variable,
    column_bounds,
    declared_variables,
    is_integer,
    linear_form,
    refuse_integers,
)
from bqdask.errors import ModelError
from bqdask.extras import require
from bqdask.model.node import NodeLP
from bqdask.model.tree import breadth_first

# A NodeLP has costs on its own columns only. A free column and a row of this name carry the others.
ANCESTORS_COST = "(cost of earlier decisions)"


def tree_from_pyomo(
    tree: nx.DiGraph, build: Callable[[int, Any, Any], Any], *, relax_integers: bool = False
) -> nx.DiGraph:
    """A copy of a tree of data, in which each node has the LP of a Pyomo model, with Pyomo's names and sense.

    `build(stage, data, parent)` returns a new ConcreteModel for one node. The root's `stage` is 0. `data` is
    the node's attribute "data", as the other builders set it, or else the dict of its attributes. `parent` is
    None at the root; elsewhere it has the components of the parent's model, and `parent.parent` the
    grandparent's. Their variables may appear in constraints and in the objective.

    `build` must depend on its arguments alone. If it reads only variables of `parent`, it is called once for
    all nodes of a stage that have the same data object and parents with the same variables.

    Raises ModelError, naming the node and component, for a nonlinear term, a variable of an unrelated model,
    a number that cannot be evaluated, or the use of an integer variable without `relax_integers`. Raises
    ImportError without Pyomo.

    >>> import bqdask, pyomo.environ as pyo
    >>> def build(stage, demand, parent):
    ...     model = pyo.ConcreteModel()
    ...     model.buy = pyo.Var(bounds=(0, None))
    ...     model.cost = pyo.Objective(expr=(3 if parent else 1) * model.buy)
    ...     if parent:
    ...         model.meet = pyo.Constraint(expr=parent.buy + model.buy >= demand)
    ...     return model
    >>> tree = tree_from_pyomo(bqdask.tree_from_outcomes(None, [[(0.5, 2), (0.5, 6)]]), build)
    >>> tree.nodes["root/1"]["lp"].row_names, tree.nodes["root/1"]["lp"].row_lower
    (('meet',), array([6.]))
    """
    require("pyomo", "pyomo")
    nodes, parent, _, _ = breadth_first(tree)
    tree = tree.copy()
    translator = _Translator(build, relax_integers)
    lineages: list[_Lineage | None] = []
    for node, above in zip(nodes, parent.tolist(), strict=True):
        attributes, ancestors = tree.nodes[node], lineages[above] if above >= 0 else None
        data = attributes["data"] if "data" in attributes else dict(attributes)
        is_leaf = not tree.succ[node]
        built = translator.node(node, data, ancestors, is_leaf)
        attributes["lp"] = built.lp
        lineages.append(None if is_leaf else _Lineage(built, ancestors))
    tree.graph["sense"] = translator.sense(tree.graph.get("sense", "min"))
    return tree


@dataclass(frozen=True, eq=False)
class _Built:
    stage: int
    data: Any  # kept alive, since its identity is a key
    lp: NodeLP
    model: Model  # None at a leaf, where nothing can refer to it
    fixed: list[Variable]
    integers: tuple[int, ...]  # columns, which only a descendant's use may bring to light

    @property
    def layout(self) -> Hashable:
        """Equal for nodes with the same variables, since the pool makes equal arrays one object."""
        return id(self.lp.given_column_names), id(self.lp.lower), id(self.lp.upper), self.integers


class _Lineage(NamedTuple):
    built: _Built
    above: _Lineage | None


class _Parent:
    """What `build` sees of an ancestor. Notes whether it looked at more than that node's own variables."""

    def __init__(self, lineage: _Lineage) -> None:
        self._lineage, self._only_variables = lineage, True

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_lineage":
            raise AttributeError(name)
        model, above = self._lineage.built.model, self._lineage.above
        if not hasattr(model, name):
            if name != "parent":
                raise AttributeError(f"the model of stage {self._lineage.built.stage} has no component {name!r}")
            self._only_variables = False
            return above and _Parent(above)
        found = getattr(model, name)
        self._only_variables &= isinstance(found, require("pyomo.core", "pyomo").Var) and not found.is_reference()
        return found


class _Translator:
    def __init__(self, build: Callable[[int, Any, Any], Any], relax_integers: bool) -> None:
        self._build, self._relax_integers, self._pool = build, relax_integers, Pool()
        self._reusable: dict[Hashable, _Built] = {}
        self._owners: dict[int, tuple[_Built, int]] = {}  # of each variable by identity: its node and column
        self._first_with_sense: dict[str, Hashable] = {}

    def node(self, label: Hashable, data: Any, ancestors: _Lineage | None, is_leaf: bool) -> _Built:
        stage = ancestors.built.stage + 1 if ancestors else 0
        key = stage, id(data), ancestors and ancestors.built.layout, is_leaf
        if key in self._reusable:
            return self._reusable[key]
        parent = _Parent(ancestors) if ancestors else None
        try:
            model = self._build(stage, data, parent)
        except Exception as error:
            error.add_note(f"while building node {label!r} from {data!r:.300}")
            raise
        path = _from_root(ancestors)
        own = self._own_variables(model, f"node {label!r}")
        lp = self._lp(label, model, own, path)
        integers = () if is_leaf else tuple(column for column, variable in enumerate(own) if is_integer(variable))
        built = _Built(stage, data, lp, None if is_leaf else model, [one for one in own if one.fixed], integers)
        if not is_leaf:
            self._owners.update((id(variable), (built, column)) for column, variable in enumerate(own))
        if parent is None or parent._only_variables:
            self._reusable[key] = built
        return built

    def sense(self, stated: str) -> str:
        first = self._first_with_sense
        if len(first) > 1:
            raise ModelError(f"node {first['min']!r} minimizes its objective, but node {first['max']!r} maximizes")
        if stated == "max" and "min" in first:
            raise ModelError(f"node {first['min']!r} minimizes its objective, but the tree's sense is 'max'")
        return next(iter(first), stated)

    def _own_variables(self, model: Model, place: str) -> list[Variable]:
        own = []
        for variable in declared_variables(model, place):
            if id(variable) not in self._owners:
                own.append(variable)
            elif self._owners[id(variable)][0].model is model:
                raise ModelError(f"{place}: build returned another node's model; it must make a new one")
        return own

    def _lp(self, label: Hashable, model: Model, own: list[Variable], path: list[_Built]) -> NodeLP:
        place = f"node {label!r}"
        lower, upper = column_bounds(own, place)
        fixed = [variable for variable in own if variable.fixed] + [v for built in path for v in built.fixed]
        form = linear_form(model, fixed, place)
        if not self._relax_integers:
            refuse_integers(form.used(), place)
        if form.sense:
            self._first_with_sense.setdefault(form.sense, label)

        start = offsets([built.lp.columns for built in path] + [len(own)])
        own_column = {id(variable): start[-2] + at for at, variable in enumerate(own)}

        def column(variable: Variable) -> int:
            if id(variable) in own_column:
                return own_column[id(variable)]
            owner, at = self._owners.get(id(variable), (None, 0))
            if owner is None or owner.stage >= len(path) or owner.layout != path[owner.stage].layout:
                raise ModelError(f"{place}: variable {variable.name} is neither its own nor an ancestor's")
            return start[owner.stage] + at

        c, matrix = form.on_columns(np.fromiter(map(column, form.variables), np.int64), start[-1])
        columns = Columns([variable.name for variable in own], c[start[-2] :], lower, upper)
        rows = Rows(form.row_names, matrix, form.row_lower, form.row_upper)
        if c[: start[-2]].any():
            columns, rows = _with_ancestors_cost(columns, rows, c[: start[-2]])
            start[-1] += 1
        return self._pool.node_lp(columns, rows, start, form.constant)


def _from_root(lineage: _Lineage | None) -> list[_Built]:
    path = []
    while lineage:
        path.append(lineage.built)
        lineage = lineage.above
    return path[::-1]


def _with_ancestors_cost(columns: Columns, rows: Rows, costs: Floats) -> tuple[Columns, Rows]:
    definition = csr_array([np.concatenate([-costs, np.zeros(len(columns.c)), [1.0]])])
    rows.matrix.resize(len(rows.names), definition.shape[1])
    return (
        Columns(
            [*columns.names, ANCESTORS_COST],
            np.append(columns.c, 1.0),
            np.append(columns.lower, -np.inf),
            np.append(columns.upper, np.inf),
        ),
        Rows(
            [*rows.names, ANCESTORS_COST],
            vstack([rows.matrix, definition], format="csr"),
            np.append(rows.lower, 0.0),
            np.append(rows.upper, 0.0),
        ),
    )
