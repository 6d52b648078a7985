"""A Pyomo model as arrays, by Pyomo's standard form compiler."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bqdask.arrays import Floats, Ints
from bqdask.errors import ModelError
from bqdask.extras import require

Model = Any  # Pyomo is optional, so its types cannot be named here
Variable = Any

# A constraint among constants holds if it misses by no more than this share of its largest number, or of 1.
ROUNDING = 1e-9


class LinearForm(NamedTuple):
    variables: list[Variable]  # (variable,) those that a row or the objective uses
    c: Floats  # (variable,)
    constant: float
    sense: str | None  # None without an objective
    A: csr_array  # (row, variable)
    row_lower: Floats  # (row,)
    row_upper: Floats  # (row,)
    row_names: list[str]  # (row,)

    def used(self) -> list[Variable]:
        """The variables with a coefficient other than zero."""
        return [self.variables[at] for at in np.union1d(self.A.indices, np.flatnonzero(self.c)).tolist()]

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


def column_bounds(variables: Sequence[Variable], place: str) -> tuple[Floats, Floats]:
    """The variables' bounds, which meet at a fixed one. Raises ModelError for a bound that has no value."""
    lower, upper = np.empty((2, len(variables)))
    for at, variable in enumerate(variables):
        if variable.fixed:
            lower[at] = upper[at] = _fixed_value(variable, place)
            continue
        try:
            least, most = variable.bounds
            lower[at], upper[at] = -np.inf if least is None else least, np.inf if most is None else most
        except _refusals() as error:
            raise ModelError(f"{place}: a bound of variable {variable.name} has no value: {_cause(error)}") from error
    return lower, upper


def is_integer(variable: Variable) -> bool:
    return not variable.fixed and not variable.is_continuous()


def refuse_integers(variables: Iterable[Variable], place: str) -> None:
    for variable in filter(is_integer, variables):
        raise ModelError(
            f"{place}: variable {variable.name} has the domain {variable.domain}, but bqdask solves "
            "linear programs; give relax_integers=True to solve the relaxation"
        )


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
    side, rhs = np.array([row.bound_type for row in compiled.rows]), compiled.rhs
    row_lower = np.maximum.reduceat(np.where(side <= 0, rhs, -np.inf), first)
    row_upper = np.minimum.reduceat(np.where(side >= 0, rhs, np.inf), first)
    A = csr_array(compiled.A, dtype=float)[first]
    A.eliminate_zeros()
    row_names = [compiled.rows[row].constraint.name for row in first]
    return LinearForm(compiled.columns, c, constant, sense, A, row_lower, row_upper, row_names)


def evaluated(expression: Any, place: str) -> Any:
    """The value of a number or an expression. Raises ModelError about `place` if it has none."""
    try:
        return require("pyomo.core", "pyomo").value(expression)
    except _refusals() as error:
        raise ModelError(f"{place} has no value: {_cause(error)}") from error


def _compile(model: Model, fixed: Sequence[Variable], place: str) -> Any:
    # A fixed variable stays a column, and so gets its reduced cost, unless the model is linear only with
    # that variable as a constant.
    if fixed:
        with suppress(*_refusals()), _freed(fixed):
            return _write(model)
    try:
        return _write(model)
    except _refusals() as error:
        raise ModelError(f"{place}: {_without_value(model) or _cause(error)}") from error


def _write(model: Model) -> Any:
    forms = require("pyomo.repn.plugins.standard_form", "pyomo")

    def write() -> Any:
        mixed = forms.StandardFormFormat.MIXED_STANDARD_FORM
        compiled = forms.LinearStandardFormCompiler().write(model, format=mixed, set_sense=None)
        # Pyomo leaves a placeholder for a constant that has no value, which raises only here.
        compiled.rhs, compiled.c_offset = np.asarray(compiled.rhs, float), np.asarray(compiled.c_offset, float)
        return compiled

    with suppress(require("pyomo.common.errors", "pyomo").InfeasibleConstraintException):
        return write()
    # Pyomo allows no rounding in a constraint among constants, such as 0.1 + 0.2 == 0.3.
    met = list(filter(_is_met_by_constants, _active(model, "Constraint")))
    for constraint in met:
        constraint.deactivate()
    try:
        return write()
    finally:
        for constraint in met:
            constraint.activate()


def _is_met_by_constants(constraint: Any) -> bool:
    body = require("pyomo.repn", "pyomo").generate_standard_repn(constraint.body, quadratic=False)
    if not body.is_constant():
        return False
    terms = require("pyomo.core.expr", "pyomo").identify_variables(constraint.body)
    slack = ROUNDING * max(1, abs(body.constant), *(abs(term.value) for term in terms if term.fixed))
    least, most = constraint.lb, constraint.ub
    return (least is None or least - slack <= body.constant) and (most is None or body.constant <= most + slack)


def _without_value(model: Model) -> str | None:
    """The first objective or constraint that cannot be evaluated, which Pyomo's own error does not name."""
    expand = require("pyomo.repn", "pyomo").generate_standard_repn
    for kind in ("Objective", "Constraint"):
        for component in _active(model, kind):
            try:
                for part in [component.expr] if kind == "Objective" else component.to_bounded_expression():
                    if part is not None:
                        expand(part, quadratic=False)
            except _refusals() as error:
                return f"{kind.lower()} {component.name} cannot be evaluated: {_cause(error)}"
    return None


def _active(model: Model, kind: str) -> Iterable[Any]:
    return model.component_data_objects(getattr(require("pyomo.core", "pyomo"), kind), active=True)


def _refusals() -> tuple[type[Exception], ...]:
    return ValueError, TypeError, ArithmeticError, require("pyomo.common.errors", "pyomo").PyomoException


def _cause(error: Exception) -> str:
    return "it divides by zero" if isinstance(error, ZeroDivisionError) else " ".join(str(error).split())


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
