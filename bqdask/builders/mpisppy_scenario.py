"""One scenario of an mpi-sppy model, with its variables and rows assigned to the nodes of its path."""

import sys
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bqdask.arrays import Ints, offsets
from bqdask.builders.pool import Columns, Rows
from bqdask.builders.pyomo_form import (
    LinearForm,
    Model,
    Variable,
    column_bounds,
    declared_variables,
    evaluated,
    linear_form,
    refuse_integers,
)
from bqdask.errors import ModelError

# A variable's place in a node's lists: 0 for its nonanticipative list or 1 for the supplement, and the position.
Slot = tuple[int, int]


class Node(NamedTuple):
    """What a scenario says of a node on its path."""

    name: Hashable
    cond_prob: Any
    held: dict[Slot, int]  # the variables that the extensive form holds equal across the node's scenarios
    surrogates: set[Slot]  # where this scenario has a variable of its own


class WholeScenario(NamedTuple):
    """The numbers of a model, which need not be kept."""

    nodes: list[Node]
    columns: Columns  # the form's variables, and then those that only a node lists; their costs are the form's
    form: LinearForm  # without its variables
    sense: str
    probability: float | str | None  # "uniform", or None if the model does not say


class Scenario(NamedTuple):
    """The stages are the listed nodes, and last the leaf."""

    nodes: list[Node]  # (stage - 1,)
    listed: list[tuple[int, ...]]  # (stage - 1,) the column on the path of each variable that a node lists
    columns: list[Columns]  # (stage,)
    rows: list[Rows]  # (stage,)
    column_start: Ints  # (stage + 1,)


def read_scenario(name: Hashable, model: Model, relax_integers: bool) -> WholeScenario:
    place = f"scenario {name!r}"
    declared = declared_variables(model, place)
    path = list(getattr(model, "_mpisppy_node_list", None) or [])
    if not path:
        raise ModelError(f"{place}: the model has no _mpisppy_node_list; call sputils.attach_root_node on it")
    form = linear_form(model, [variable for variable in declared if variable.fixed], place)
    if form.sense is None:
        raise ModelError(f"{place}: the model has no active objective")
    if not relax_integers:
        refuse_integers(form.used(), place)

    variables = list(form.variables)
    number = {id(variable): at for at, variable in enumerate(variables)}
    nodes = []
    for node in path:
        held, surrogates = _listed(node, place)
        for variable in held.values():
            if number.setdefault(id(variable), len(variables)) == len(variables):
                variables.append(variable)
        numbers = {slot: number[id(variable)] for slot, variable in held.items()}
        nodes.append(Node(node.name, getattr(node, "cond_prob", None), numbers, surrogates))
    columns = Columns([sys.intern(one.name) for one in variables], form.c, *column_bounds(variables, place))
    bare = form._replace(variables=[], row_names=list(map(sys.intern, form.row_names)))
    return WholeScenario(nodes, columns, bare, form.sense, _probability(model, place))


def split_scenario(whole: WholeScenario, held_names: Mapping[Hashable, Mapping[Slot, str]]) -> Scenario:
    """`held_names` has, for each node, the variables that any of its scenarios holds.

    Where this one has a surrogate instead, a free column that it does not use stands in for the others' variable.
    """
    form, names = whole.form, list(whole.columns.names)
    shared = []
    for node in whole.nodes:
        held = dict(node.held)
        for slot in sorted(node.surrogates & held_names[node.name].keys()):
            held[slot] = len(names)
            names.append(held_names[node.name][slot])
        shared.append([held[slot] for slot in sorted(held)])
    free = np.full(len(names) - len(whole.columns.names), np.inf)
    lower, upper = np.append(whole.columns.lower, -free), np.append(whole.columns.upper, free)

    # A variable belongs to the first node that lists it, and to the leaf if none does.
    column: dict[int, int] = {}
    stages: list[list[int]] = []
    for variables in (*shared, range(len(form.c))):
        stages.append([])
        for variable in variables:
            if variable not in column:
                column[variable] = len(column)
                stages[-1].append(variable)
    start = offsets([len(variables) for variables in stages])
    c, matrix = form.on_columns(np.array([column[one] for one in range(len(form.c))], np.int64), start[-1])

    # A row belongs to the node of its deepest variable, which is its last.
    filled = np.diff(matrix.indptr) > 0
    row_stage = np.full(len(filled), len(whole.nodes))
    row_stage[filled] = start.searchsorted(matrix.indices[matrix.indptr[1:][filled] - 1], "right") - 1

    columns, rows = [], []
    for stage, own in enumerate(stages):
        columns.append(Columns([names[one] for one in own], c[start[stage] : start[stage + 1]], lower[own], upper[own]))
        at = np.flatnonzero(row_stage == stage)
        rows.append(Rows([form.row_names[row] for row in at], matrix[at], form.row_lower[at], form.row_upper[at]))
    listed = [tuple(column[variable] for variable in variables) for variables in shared]
    return Scenario(whole.nodes, listed, columns, rows, start)


def _listed(node: Any, place: str) -> tuple[dict[Slot, Variable], set[Slot]]:
    """The variables that mpi-sppy's extensive form holds equal, and the slots of the surrogates."""
    surrogates = getattr(node, "surrogate_vardatas", ())
    lists = node.nonant_vardata_list, getattr(node, "nonant_ef_suppl_vardata_list", [])
    slots = {(kind, at): variable for kind, variables in enumerate(lists) for at, variable in enumerate(variables)}
    held = {slot: variable for slot, variable in slots.items() if slot[0] or variable not in surrogates}
    for variable in held.values():
        if not variable.is_variable_type():
            raise ModelError(f"{place}: node {node.name!r} lists {variable.name}, which is not a variable")
    return held, slots.keys() - held.keys()


def _probability(model: Model, place: str) -> float | str | None:
    given = getattr(model, "_mpisppy_probability", None)
    if given is None or (isinstance(given, str) and given == "uniform"):
        return given
    probability = None if isinstance(given, str) else evaluated(given, f"{place}: _mpisppy_probability")
    if probability is None or not 0 <= probability < np.inf:
        raise ModelError(f"{place}: _mpisppy_probability is {given!r}, which is not a probability")
    return float(probability)
