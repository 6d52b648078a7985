"""One scenario of an mpi-sppy model, with its variables and rows assigned to the nodes of its path."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from bqdask.arrays import Ints, offsets
from bqdask.builders.pool import Columns, Rows
from bqdask.builders.pyomo_form import Model, Variable, column_bounds, declared_variables, linear_form
from bqdask.errors import ModelError
from bqdask.extras import require


class Scenario(NamedTuple):
    """The stages are the listed nodes, and last the leaf."""

    nodes: list[Any]  # (stage - 1,) mpi-sppy's ScenarioNodes
    listed: list[tuple[int, ...]]  # (stage - 1,) the column on the path of each variable that a node lists
    columns: list[Columns]  # (stage,)
    rows: list[Rows]  # (stage,)
    column_start: Ints  # (stage + 1,)
    constant: float
    sense: str
    probability: float | str | None  # "uniform", or None if the model does not say


def split_scenario(name: Hashable, model: Model, relax_integers: bool) -> Scenario:
    place = f"scenario {name!r}"
    declared = declared_variables(model, place)
    nodes = list(getattr(model, "_mpisppy_node_list", None) or [])
    if not nodes:
        raise ModelError(f"{place}: the model has no _mpisppy_node_list; call sputils.attach_root_node on it")
    form = linear_form(model, [variable for variable in declared if variable.fixed], place)
    if form.sense is None:
        raise ModelError(f"{place}: the model has no active objective")

    # A variable belongs to the first node that lists it, and to the leaf if none does.
    column: dict[int, int] = {}
    stages: list[list[Variable]] = []
    shared = [_nonanticipative(node, place) for node in nodes]
    for variables in (*shared, form.variables):
        stages.append([])
        for variable in variables:
            if id(variable) not in column:
                column[id(variable)] = len(column)
                stages[-1].append(variable)
    start = offsets([len(variables) for variables in stages])
    c, matrix = form.on_columns(np.array([column[id(one)] for one in form.variables], np.int64), start[-1])

    # A row belongs to the node of its deepest variable, which is its last.
    filled = np.diff(matrix.indptr) > 0
    row_stage = np.full(len(filled), len(nodes))
    row_stage[filled] = start.searchsorted(matrix.indices[matrix.indptr[1:][filled] - 1], "right") - 1

    columns, rows = [], []
    for stage, variables in enumerate(stages):
        names = [variable.name for variable in variables]
        bounds = column_bounds(variables, place, relax_integers)
        columns.append(Columns(names, c[start[stage] : start[stage + 1]], *bounds))
        own = np.flatnonzero(row_stage == stage)
        names = [form.row_names[row] for row in own]
        rows.append(Rows(names, matrix[own], form.row_lower[own], form.row_upper[own]))
    listed = [tuple(column[id(variable)] for variable in variables) for variables in shared]
    return Scenario(nodes, listed, columns, rows, start, form.constant, form.sense, _probability(model, place))


def _nonanticipative(node: Any, place: str) -> list[Variable]:
    """The variables that mpi-sppy's extensive form holds equal across the node's scenarios."""
    surrogates = getattr(node, "surrogate_vardatas", ())
    variables = [variable for variable in node.nonant_vardata_list if variable not in surrogates]
    variables += getattr(node, "nonant_ef_suppl_vardata_list", [])
    for variable in variables:
        if not variable.is_variable_type():
            raise ModelError(f"{place}: node {node.name!r} lists {variable.name}, which is not a variable")
    return variables


def _probability(model: Model, place: str) -> float | str | None:
    given = getattr(model, "_mpisppy_probability", None)
    if given is None or (isinstance(given, str) and given == "uniform"):
        return given
    probability = None if isinstance(given, str) else require("pyomo.core", "pyomo").value(given)
    if probability is None or not 0 <= probability < np.inf:
        raise ModelError(f"{place}: _mpisppy_probability is {given!r}, which is not a probability")
    return float(probability)
