"""Multistage stochastic linear programs, solved by Birge-Qi factorization on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bqdask.version import __version__

if TYPE_CHECKING:
    from bqdask.analysis.estimation import estimate
    from bqdask.analysis.evaluation import evaluate
    from bqdask.analysis.information import analyze
    from bqdask.analysis.risk import CVaR, efficient_frontier
    from bqdask.bridges.linopy_models import solve_linopy
    from bqdask.bridges.pypsa_networks import optimize_pypsa
    from bqdask.builders.branching import tree_from_markov, tree_from_outcomes
    from bqdask.builders.mpisppy_models import tree_from_mpisppy
    from bqdask.builders.pyomo_nodes import tree_from_pyomo
    from bqdask.builders.reduction import reduce_scenarios
    from bqdask.builders.table import tree_from_table
    from bqdask.errors import ClusterError, InputError, InputWarning, ModelError
    from bqdask.model.expectations import bound_expectation
    from bqdask.model.extensive import extensive_form
    from bqdask.model.node import NodeLP
    from bqdask.model.quadratic import cost_of_change
    from bqdask.report.public import plot, plot_reduction, write_report
    from bqdask.result.result import Result
    from bqdask.result.storage import read_solution
    from bqdask.smps.mps_writer import write_mps
    from bqdask.smps.reader import load_smps, read_smps
    from bqdask.smps.smps_writer import write_smps
    from bqdask.solver.drawing import iteration_graph
    from bqdask.solver.factorize import Factors, factorize
    from bqdask.solver.solve import solve

# Names load on first use, so that `bqdask --help` waits for neither numba nor Dask.
_HOMES = {
    "CVaR": "analysis.risk",
    "analyze": "analysis.information",
    "bound_expectation": "model.expectations",
    "efficient_frontier": "analysis.risk",
    "estimate": "analysis.estimation",
    "evaluate": "analysis.evaluation",
    "ClusterError": "errors",
    "InputError": "errors",
    "InputWarning": "errors",
    "ModelError": "errors",
    "NodeLP": "model.node",
    "Result": "result.result",
    "Factors": "solver.factorize",
    "factorize": "solver.factorize",
    "iteration_graph": "solver.drawing",
    "solve": "solver.solve",
    "cost_of_change": "model.quadratic",
    "extensive_form": "model.extensive",
    "load_smps": "smps.reader",
    "optimize_pypsa": "bridges.pypsa_networks",
    "plot": "report.public",
    "plot_reduction": "report.public",
    "reduce_scenarios": "builders.reduction",
    "read_smps": "smps.reader",
    "read_solution": "result.storage",
    "solve_linopy": "bridges.linopy_models",
    "tree_from_markov": "builders.branching",
    "tree_from_mpisppy": "builders.mpisppy_models",
    "tree_from_outcomes": "builders.branching",
    "tree_from_pyomo": "builders.pyomo_nodes",
    "tree_from_table": "builders.table",
    "write_mps": "smps.mps_writer",
    "write_report": "report.public",
    "write_smps": "smps.smps_writer",
}

__all__ = [
    "CVaR",
    "ClusterError",
    "Factors",
    "InputError",
    "InputWarning",
    "ModelError",
    "NodeLP",
    "Result",
    "__version__",
    "analyze",
    "bound_expectation",
    "cost_of_change",
    "efficient_frontier",
    "estimate",
    "evaluate",
    "extensive_form",
    "factorize",
    "iteration_graph",
    "load_smps",
    "optimize_pypsa",
    "plot",
    "plot_reduction",
    "read_smps",
    "read_solution",
    "reduce_scenarios",
    "solve",
    "solve_linopy",
    "tree_from_markov",
    "tree_from_mpisppy",
    "tree_from_outcomes",
    "tree_from_pyomo",
    "tree_from_table",
    "write_mps",
    "write_report",
    "write_smps",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bqdask' has no attribute {name!r}")
    return getattr(import_module(f"bqdask.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
