"""Pyomo's own route to HiGHS, which shares no code with the builders."""

import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs


def optimum(model):
    solver = Highs()
    solver.highs_options = {"threads": 1}
    return solver.solve(model).best_feasible_objective


def relaxed(model):
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    return model
