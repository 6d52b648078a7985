"""General LP solvers on the extensive form. A peer's clock covers its own set-up and solve.

A peer reads the form from a file, so that its memory includes neither the tree nor bqdask.
"""

import pickle
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.runs import CLARABEL, CORES, HIPO, IPX, MULTISTAGE, PIQP, SIMPLEX, TOLERANCE, Run
from bqdask.support.arrays import Floats

if TYPE_CHECKING:
    from bqdask.model.extensive import ExtensiveForm


class LP(NamedTuple):
    """A minimization, whose optimum is `scale * (objective - constant)`."""

    c: Floats
    A: sparse.csc_matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    scale: float
    constant: float
    Q: sparse.csc_matrix | None = None  # its upper triangle


class Answer(NamedTuple):
    status: str
    objective: float
    iterations: int


# A peer puts the LP in its own format off the clock, and returns the function that is timed.
Timed = Callable[[], Answer]


def minimization(form: "ExtensiveForm") -> LP:
    # Costs times small probabilities fall under the peers' absolute tolerances:
    # without this factor, HiGHS calls a point optimal that is 0.3% off on sgpf5y6.
    scale = form.tree.sign * form.tree.scenarios
    bounds = form.row_lower, form.row_upper, form.lower, form.upper
    return LP(
        scale * form.c,
        sparse.csc_matrix(form.A),
        *bounds,
        scale,
        form.constant,
        sparse.csc_matrix(sparse.triu(scale * form.Q)),
    )


def singleton_rows_as_bounds(lp: LP) -> LP:
    """PIQP has no presolve, and linopy writes every bound as a row."""
    A = lp.A.tocsr()
    A.eliminate_zeros()
    single = np.diff(A.indptr) == 1
    column, weight = A[single].indices, A[single].data
    least, most = np.sort([lp.row_lower[single] / weight, lp.row_upper[single] / weight], axis=0)
    lower, upper = lp.lower.copy(), lp.upper.copy()
    np.maximum.at(lower, column, least)
    np.minimum.at(upper, column, most)
    rows = {"A": A[~single].tocsc(), "row_lower": lp.row_lower[~single], "row_upper": lp.row_upper[~single]}
    return lp._replace(lower=lower, upper=upper, **rows)


def export(problem: str, path: Path, with_bounds: bool) -> Iterator[Run]:
    import bqdask
    from benchmarks.problems import load

    lp = minimization(bqdask.extensive_form(load(problem)))
    with open(path, "wb") as file:
        pickle.dump(singleton_rows_as_bounds(lp) if with_bounds else lp, file)
    yield Run("done")


def solve(peer: str, path: Path) -> Iterator[Run]:
    with open(path, "rb") as file:
        lp = pickle.load(file)
    timed, scale, constant = PREPARE[peer](lp), lp.scale, lp.constant
    del lp
    yield Run("running")
    start = perf_counter()
    status, objective, iterations = timed()
    yield Run(status, perf_counter() - start, objective / scale + constant, iterations)


def model_arguments(lp: LP) -> tuple[Any, ...]:
    """For `Highs.passModel`."""
    import highspy

    rows, columns = lp.A.shape
    layout = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
    vectors = lp.c, lp.lower, lp.upper, lp.row_lower, lp.row_upper
    matrix, continuous = (lp.A.indptr, lp.A.indices, lp.A.data), np.zeros(columns, np.int32)
    return columns, rows, lp.A.nnz, *layout, *vectors, *matrix, continuous


def _highs(method: str, lp: LP) -> Timed:
    import highspy

    if method == "hipo" and version("highspy") != version("highspy-extras"):
        raise RuntimeError("HiPO needs highspy and highspy-extras at one version")
    highs = highspy.Highs()
    options: dict[str, str | float] = {
        "output_flag": False,
        "solver": method,
        "simplex_strategy": 1,  # dual
        "run_crossover": "off",
        "threads": CORES,
        "primal_feasibility_tolerance": TOLERANCE,
        "dual_feasibility_tolerance": TOLERANCE,
        "ipm_optimality_tolerance": TOLERANCE,
    }
    for name, value in options.items():
        # HiGHS refuses an option by a return code alone, and then runs simplex in HiPO's name.
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused {name}={value!r}")
    model = model_arguments(lp)

    def timed() -> Answer:
        highs.passModel(*model)
        highs.run()
        info, status = highs.getInfo(), highs.modelStatusToString(highs.getModelStatus()).lower()
        iterations = info.simplex_iteration_count if method == "simplex" else info.ipm_iteration_count
        return Answer(status, info.objective_function_value, iterations)

    return timed


def _piqp(lp: LP, is_multistage: bool = False) -> Timed:
    import piqp

    solver = piqp.SparseSolver()
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, TOLERANCE)
    if is_multistage:
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    solver.settings.num_threads = CORES
    # By default PIQP calls sgpf5y3 infeasible. Every problem here is feasible, so it need not look.
    solver.settings.eps_primal_inf = solver.settings.eps_dual_inf = sys.float_info.min
    equal = lp.row_lower == lp.row_upper
    unequal = ~equal & (np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper))
    rows = lp.A[equal], lp.row_lower[equal], lp.A[unequal], lp.row_lower[unequal], lp.row_upper[unequal]
    arguments = _quadratic_term(lp), lp.c, *rows, lp.lower, lp.upper

    def timed() -> Answer:
        solver.setup(*arguments)
        status = solver.solve()
        word = "optimal" if status == piqp.PIQP_SOLVED else status.name.removeprefix("PIQP_").lower()
        return Answer(word, solver.result.info.primal_obj, solver.result.info.iter)

    return timed


def _clarabel(lp: LP) -> Timed:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, CORES
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
    rows = sparse.vstack([lp.A, sparse.eye(len(lp.c))], format="csr")
    lower, upper = np.r_[lp.row_lower, lp.lower], np.r_[lp.row_upper, lp.upper]
    equal = lower == upper
    low, high = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    A = sparse.vstack([rows[equal], -rows[low], rows[high]], format="csc")
    b = np.r_[lower[equal], -lower[low], upper[high]]
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(low.sum() + high.sum()))]
    arguments = _quadratic_term(lp), lp.c, A, b, cones, settings

    def timed() -> Answer:
        solution = clarabel.DefaultSolver(*arguments).solve()
        word = "optimal" if solution.status == clarabel.SolverStatus.Solved else str(solution.status)
        return Answer(word, solution.obj_val, solution.iterations)

    return timed


def _quadratic_term(lp: LP) -> sparse.csc_matrix:
    return sparse.csc_matrix((len(lp.c), len(lp.c))) if lp.Q is None else lp.Q


PREPARE: dict[str, Callable[[LP], Timed]] = {
    IPX: partial(_highs, "ipx"),
    HIPO: partial(_highs, "hipo"),
    SIMPLEX: partial(_highs, "simplex"),
    PIQP: _piqp,
    MULTISTAGE: partial(_piqp, is_multistage=True),
    CLARABEL: _clarabel,
}
