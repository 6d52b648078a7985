"""A Pyomo model as arrays, by the expression walker of Pyomo's writers.

Pyomo's standard form compiler would do this too, but it takes longer to set up than a small model takes to read.
"""

from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import compress, count
from math import inf
from typing import Any, NamedTuple

import numpy as np

from bqdask.builders.pyomo.parts import Lister, Parts, Variable, pyomo
from bqdask.builders.pyomo.pool import RowData, SparseRows, Squares
from bqdask.errors import ModelError
from bqdask.support.arrays import Bools, Floats

# A constraint among constants holds if it misses by no more than this share of its largest number, or of 1.
CONSTANT_ROW_SLACK = 1e-9


class LinearForm(NamedTuple):
    variables: list[Variable]  # (variable,) those with a coefficient other than zero
    c: Floats  # (variable,)
    constant: float
    sense: str | None  # None without an objective
    rows: RowData  # on the variables


def column_bounds(variables: Sequence[Variable], place: str) -> tuple[Floats, Floats]:
    """The variables' bounds, which meet at a fixed one. Raises ModelError for a bound that has no value."""
    lower, upper = array("d"), array("d")
    for variable in variables:
        if variable.fixed and variable.value is None:
            raise ModelError(f"{place}: variable {variable.name} is fixed, but has no value")
        try:
            least, most = (variable.value, variable.value) if variable.fixed else variable.bounds
            lower.append(-inf if least is None else least)
            upper.append(inf if most is None else most)
        except _refusals() as error:
            raise ModelError(f"{place}: a bound of variable {variable.name} has no value: {_cause(error)}") from error
    return np.array(lower), np.array(upper)


def integer_columns(variables: Sequence[Variable]) -> list[int]:
    """The positions of those that are neither fixed nor continuous."""
    one_of_each_domain = {id(variable.domain): variable for variable in variables}
    discrete = {domain for domain, variable in one_of_each_domain.items() if not variable.is_continuous()}
    return [at for at, one in enumerate(variables) if id(one.domain) in discrete and not one.fixed] if discrete else []


def refuse_integers(variables: Sequence[Variable], place: str) -> None:
    for at in integer_columns(variables):
        raise ModelError(
            f"{place}: variable {variables[at].name} has the domain {variables[at].domain}, but bqdask solves "
            "linear programs; give relax_integers=True to solve the relaxation"
        )


def evaluated(expression: Any, place: str) -> Any:
    """The value of a number or an expression. Raises ModelError about `place` if it has none."""
    try:
        return pyomo().value(expression)
    except _refusals() as error:
        raise ModelError(f"{place} has no value: {_cause(error)}") from error


class _ByIdentity:
    """The order in which Pyomo's walker puts a product's two variables. Any serves."""

    def __getitem__(self, identity: int) -> int:
        return identity


class Reader(Lister):
    """Reads many models with one walker, which knows a variable by its identity."""

    def __init__(self) -> None:
        super().__init__()
        self.var_map: dict[int, Variable] = {}
        self.var_order = _ByIdentity()
        self._expressions: dict[int, Any] = {}
        self._walk = pyomo("repn.linear").LinearRepnVisitor(self._expressions, var_recorder=self).walk_expression
        self._walk_quadratic = pyomo("repn.quadratic").QuadraticRepnVisitor({}, var_recorder=self)

    def linear_form(self, parts: Parts, fixed: Sequence[Variable], place: str) -> LinearForm:
        """The model's active rows and objective. Raises ModelError, naming a component of too high a degree."""
        # A fixed variable stays a column, and so gets its reduced cost, unless the model is a convex QP or an LP
        # only with that variable as a constant.
        form = None
        if fixed:
            with suppress(ModelError), _freed(fixed):
                form = self._read(parts, place)
        if form is None or not len(form.rows.squares.values):
            return form or self._read(parts, place)
        one, other, _ = squares = form.rows.squares
        is_fixed = np.array([variable.fixed for variable in form.variables])
        if not (is_mixed := is_fixed[one] != is_fixed[other]).any():
            return _linearized(form, is_fixed[one])
        if squares.is_convex(form.sense):
            return form
        factors = {id(form.variables[at]) for at in np.append(one[is_mixed], other[is_mixed]).tolist()}
        return self.linear_form(parts, [variable for variable in fixed if id(variable) not in factors], place)

    def add(self, variable: Variable) -> None:
        """The walker has met a new variable. Its whole component is noted, to keep the order of the indices."""
        component = variable.parent_component()
        if component is not variable and component is not None:
            siblings = component.values(pyomo().SortComponents.ORDERED_INDICES)
            self.var_map.update({id(one): one for one in siblings if not one.fixed})
        self.var_map[id(variable)] = variable

    def _read(self, parts: Parts, place: str) -> LinearForm:
        try:
            return _Reading(self._walk, self._walk_quadratic.walk_expression, place).form(parts, self.var_map)
        finally:
            self.var_map.clear()
            self._expressions.clear()
            self._walk_quadratic.subexpression_cache.clear()


class _Reading:
    """One pass over a model."""

    def __init__(self, walk: Callable[[Any], Any], walk_objective: Callable[[Any], Any], place: str) -> None:
        self._walk, self._walk_objective, self._place = walk, walk_objective, place
        self._squares: dict[tuple[int, int], float] = {}
        self._identities: list[int] = []
        self._values = array("d")  # which refuses Pyomo's placeholder for a number that has no value

    def form(self, parts: Parts, met_variables: dict[int, Variable]) -> LinearForm:
        """The walker fills `met_variables`."""
        constant, sense = self._objective(parts.objectives)
        costs = len(self._values)
        names, lengths, lower, upper = self._constraints(parts)

        position = dict(zip(met_variables, count()))
        met = np.fromiter(map(position.__getitem__, self._identities), np.int64, len(self._identities))
        pairs = np.array([(position[one], position[other]) for one, other in self._squares], np.int64).reshape(-1, 2).T
        is_used = np.bincount(np.append(met, pairs), minlength=len(position)) > 0
        variables = list(compress(met_variables.values(), is_used.tolist()))
        columns, values = is_used.cumsum()[met] - 1, np.array(self._values)
        c = np.zeros(len(variables))
        c[columns[:costs]] = values[:costs]
        matrix = SparseRows(np.arange(len(names)).repeat(lengths), columns[costs:], values[costs:])
        squares = Squares(pairs[0], pairs[1], np.array(list(self._squares.values()))).moved(is_used.cumsum() - 1)
        rows = RowData(names, matrix, np.array(lower), np.array(upper), squares)
        return LinearForm(variables, c, constant, sense, rows)

    def _objective(self, objectives: list[Any]) -> tuple[float, str | None]:
        constant, sense = 0.0, None
        for objective in objectives:
            try:
                terms = self._walk_objective(objective.expr)
                self._squares = {
                    pair: float(value) for pair, value in (getattr(terms, "quadratic", None) or {}).items()
                }
                self._values.extend(terms.linear.values())
                constant = float(terms.constant)
            except _refusals() as error:
                raise self._without_value("objective", objective, error) from error
            if terms.nonlinear is not None:
                raise self._nonlinear("objective", objective)
            if sense:
                both = f"{objectives[0].name} and {objective.name}"
                raise ModelError(f"{self._place}: the objectives {both} are both active; deactivate all but one")
            self._identities += terms.linear
            sense = "min" if objective.is_minimizing() else "max"
        return constant, sense

    def _constraints(self, parts: Parts) -> tuple[list[str], list[int], list[float], list[float]]:
        names, lengths, lower, upper = [], [], [], []
        walk, identities, values, value = self._walk, self._identities, self._values, pyomo().value
        for constraint in parts.constraints:
            try:
                if hasattr(constraint, "template_expr"):
                    _ = constraint.expr  # has Pyomo fill in the template's indices
                least, body, most = constraint.to_bounded_expression()
                least, most = -inf if least is None else value(least), inf if most is None else value(most)
                if least == -inf and most == inf:
                    continue
                terms = walk(body)
                values.extend(terms.linear.values())
                least, most, constant = float(least), float(most), float(terms.constant)
            except _refusals() as error:
                raise self._without_value("constraint", constraint, error) from error
            if terms.nonlinear is not None:
                raise self._nonlinear("constraint", constraint)
            if terms.linear:
                identities += terms.linear
                names.append(parts.names[id(constraint)])
                lengths.append(len(terms.linear))
                lower.append(least - constant)
                upper.append(most - constant)
            elif not least <= constant <= most:
                self._allow_rounding(
                    constraint, body, constant, least - constant if constant < least else constant - most
                )
        return names, lengths, lower, upper

    def _allow_rounding(self, constraint: Any, body: Any, constant: float, miss: float) -> None:
        """As in 0.1 + 0.2 == 0.3."""
        expr = pyomo("core.expr")
        numbers = [one for one in expr.identify_variables(body) if one.fixed]
        numbers += expr.identify_mutable_parameters(body)
        largest = max(1, abs(constant), *(abs(pyomo().value(one, exception=False) or 0) for one in numbers))
        if not miss < CONSTANT_ROW_SLACK * largest:
            raise ModelError(
                f"{self._place}: the model has an infeasible constraint, '{constraint.name}', "
                f"which holds only constants and misses by {miss:.3g}"
            )

    def _nonlinear(self, kind: str, component: Any) -> ModelError:
        return ModelError(
            f"{self._place}: the {kind} ({component.name}) contains nonlinear terms, but bqdask solves "
            "linear programs, with at most a quadratic objective"
        )

    def _without_value(self, kind: str, component: Any, error: Exception) -> ModelError:
        try:  # The walker's own error does not say which number is at fault.
            for part in [component.expr] if kind == "objective" else component.to_bounded_expression():
                if part is not None:
                    for variable in pyomo("core.expr").identify_variables(part):
                        if variable.fixed and variable.value is None:
                            raise ValueError(f"variable {variable.name} is fixed, but has no value")
                    pyomo("repn").generate_standard_repn(part, quadratic=False)
        except _refusals() as plainer:
            error = plainer
        return ModelError(f"{self._place}: {kind} {component.name} cannot be evaluated: {_cause(error)}")


def _linearized(form: LinearForm, chosen: Bools) -> LinearForm:
    """With these products of two fixed variables replaced by their tangents, which keeps value and gradient."""
    one, other, values = form.rows.squares.only(chosen)
    at, c = np.array([variable.value or 0.0 for variable in form.variables]), form.c
    c = c + np.bincount(one, values * at[other], len(c)) + np.bincount(other, values * at[one], len(c))
    rows = form.rows._replace(squares=form.rows.squares.only(~chosen))
    return form._replace(c=c, constant=form.constant - float(values @ (at[one] * at[other])), rows=rows)


def _refusals() -> tuple[type[Exception], ...]:
    return ValueError, TypeError, ArithmeticError, pyomo("common.errors").PyomoException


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
