"""A Pyomo model as arrays, by Pyomo's standard form compiler."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bqdask.arrays import Floats, Ints
from bqdask.errors import ModelError
from bqdask.extras import require

Model = Any  # Pyomo is optional, so its types cannot be named here
Variable = Any


class LinearForm(NamedTuple):
    variables: list[Variable]  # (variable,) those that a row or the objective uses
    c: Floats  # (variable,)
    constant: float
    sense: str | None  # None without an objective
    A: csr_array  # (row, variable)
    row_lower: Floats  # (row,)
    row_upper: Floats  # (row,)
    row_names: list[str]  # (row,)

    def on_columns(self, column: Ints, width: int) -> tuple[Floats, csr_array]:
        """`c` and `A`, with each variable moved to the given column."""
        A = csr_array((self.A.data.copy(), column[self.A.indices], self.A.indptr), (self.A.shape[0], width))
        A.sort_indices()
        return np.bincount(column, self.c, width).astype(float), A


def declared_variables(model: Model, place: str) -> list[Variable]:
    """Every variable of a model, in order of declaration. Raises ModelError if it is no concrete model."""
    core = require("pyomo.core", "pyomo")
    if not isinstance(model, core.base.block.BlockData):
        raise ModelError(f"{place}: a Pyomo ConcreteModel must be returned, not a {type(model).__name__}")
    if not model.is_constructed():
        raise ModelError(f"{place}: the model is abstract; return model.create_instance(data)")
    return list(model.component_data_objects(core.Var))


def column_bounds(variables: Sequence[Variable], place: str, relax_integers: bool) -> tuple[Floats, Floats]:
    """The variables' bounds, which meet at a fixed one. Raises ModelError for an integer variable."""
    lower, upper = np.empty((2, len(variables)))
    for at, variable in enumerate(variables):
        if variable.fixed:
            lower[at] = upper[at] = _fixed_value(variable, place)
        elif relax_integers or variable.is_continuous():
            least, most = variable.bounds
            lower[at], upper[at] = -np.inf if least is None else least, np.inf if most is None else most
        else:
            raise ModelError(
                f"{place}: variable {variable.name} has the domain {variable.domain}, but bqdask solves "
                "linear programs; give relax_integers=True to solve the relaxation"
            )
    return lower, upper


def linear_form(model: Model, fixed: Sequence[Variable], place: str) -> LinearForm:
    """The model's active rows and objective. Raises ModelError, naming a component that is not linear."""
    for variable in fixed:
        _fixed_value(variable, place)
    compiled = _compile(model, fixed, place)
    if len(compiled.objectives) > 1:
        names = " and ".join(objective.name for objective in compiled.objectives[:2])
        raise ModelError(f"{place}: the objectives {names} are both active; deactivate all but one")
    c, constant, sense = np.zeros(len(compiled.columns)), 0.0, None
    if compiled.objectives:
        c, constant = compiled.c.toarray()[0], float(compiled.c_offset[0])
        sense = "min" if compiled.objectives[0].is_minimizing() else "max"

    # Pyomo splits a range into two neighbouring rows. Its form with whole ranges rounds their lower bounds.
    first = np.flatnonzero(np.diff([0, *(id(row.constraint) for row in compiled.rows)]))
    side, rhs = np.array([row.bound_type for row in compiled.rows]), np.asarray(compiled.rhs, float)
    row_lower = np.maximum.reduceat(np.where(side <= 0, rhs, -np.inf), first)
    row_upper = np.minimum.reduceat(np.where(side >= 0, rhs, np.inf), first)
    A = csr_array(compiled.A, dtype=float)[first]
    A.eliminate_zeros()
    row_names = [compiled.rows[row].constraint.name for row in first]
    return LinearForm(compiled.columns, c, constant, sense, A, row_lower, row_upper, row_names)


def _compile(model: Model, fixed: Sequence[Variable], place: str) -> Any:
    forms = require("pyomo.repn.plugins.standard_form", "pyomo")
    refusals = ValueError, TypeError, require("pyomo.common.errors", "pyomo").PyomoException

    def write() -> Any:
        mixed = forms.StandardFormFormat.MIXED_STANDARD_FORM
        return forms.LinearStandardFormCompiler().write(model, format=mixed, set_sense=None)

    # A fixed variable stays a column, and so gets its reduced cost, unless the model is linear only with
    # that variable as a constant.
    if fixed:
        with suppress(*refusals), _freed(fixed):
            return write()
    try:
        return write()
    except refusals as error:
        raise ModelError(f"{place}: {' '.join(str(error).split())}") from error


@contextmanager
def _freed(fixed: Sequence[Variable]) -> Iterator[None]:
    for variable in fixed:
        variable.fixed = False
    try:
        yield
    finally:
        for variable in fixed:
            variable.fixed = True


def _fixed_value(variable: Variable, place: str) -> float:
    if variable.value is None:
        raise ModelError(f"{place}: variable {variable.name} is fixed, but has no value")
    return float(variable.value)
