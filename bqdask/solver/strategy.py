"""What to try, and in which order, until there is an optimum or a proof that there is none."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bqdask.ipm.auxiliary import elastic_problem, ray_problem
from bqdask.ipm.certificates import Judge
from bqdask.ipm.rules import Tuning
from bqdask.ipm.state import Scale
from bqdask.parameters import CERTIFICATE, STEPPING, STOPPING
from bqdask.plan.arrangement import Arrangement
from bqdask.plan.plan import compile_as_arranged
from bqdask.result.records import Infeasibility, Status, Unboundedness
from bqdask.solver.problem import Problem, Vectors
from bqdask.solver.session import Session

# For a second run, if the first has stalled and no certificate explains that.
CAREFUL = Tuning(correctors=3, short_step=0.9, step_fraction=0.9, may_be_bold=False, headroom=1e8)
# For a third. A long chain of rows can make the solution far larger than any of the data, and no iterate need show it.
FROM_AFAR = Tuning(start=Scale(1e6, 1e6))
# With Q the duals grow with x, and along a chain they add up. The scaling of the costs sees neither.
QUADRATIC_START = Scale(1.0, 1e4)


class Verdict(NamedTuple):
    status: Status
    certificate: Infeasibility | Unboundedness | None = None
    point: Vectors | None = None  # of least violation, where there is no optimum
    primal_residual: float = np.nan  # at that point


def decide(session: Session, problem: Problem, tolerance: float) -> Verdict:
    if problem.guess:
        if session.follow(problem, _first_tuning(problem), tolerance, suspicious=True):
            return Verdict("optimal")
        problem.guess = None
    if session.follow(problem, _first_tuning(problem), tolerance, suspicious=True):
        return Verdict("optimal")
    # Such signs only postpone the search for a certificate: a point that runs off along a ray can hide its misses.
    seems_solvable = problem.error <= STOPPING.near * tolerance or all(_feasible_sides(session, problem, tolerance))
    if not seems_solvable and (verdict := _disprove(session, problem, tolerance)):
        return verdict
    if any(session.follow(problem, _for(problem, tuning), tolerance) for tuning in (CAREFUL, FROM_AFAR)):
        return Verdict("optimal")
    if seems_solvable and (verdict := _disprove(session, problem, tolerance)):
        return verdict
    return Verdict("near_optimal" if problem.error <= STOPPING.near * tolerance else "numerical_error")


def _first_tuning(problem: Problem) -> Tuning:
    plan = problem.plan
    is_dear = plan.factoring > STEPPING.factoring_dominates * plan.work
    return _for(problem, Tuning(correctors=2, short_step=0.9) if is_dear else Tuning())


def _for(problem: Problem, tuning: Tuning) -> Tuning:
    if not _is_quadratic(problem):
        return tuning
    return tuning._replace(equal_steps=True, start=max(tuning.start, QUADRATIC_START))


def _is_quadratic(problem: Problem) -> bool:
    return any(group.squares for group in problem.plan.groups)


def _feasible_sides(session: Session, problem: Problem, tolerance: float) -> tuple[bool, bool]:
    """Whether any iterate so far was primal feasible, and whether any was dual feasible."""
    seen = [line for line in session.history if line.phase == problem.phase]
    return (
        any(line.primal_residual <= tolerance for line in seen),
        any(line.dual_residual <= tolerance for line in seen),
    )


def _disprove(session: Session, problem: Problem, tolerance: float) -> Verdict | None:
    """Look for a certificate of infeasibility; and, once a feasible point is known, of unboundedness."""
    arrangement, tree = problem.plan.whole, problem.plan.whole.given
    is_feasible, is_bounded = _feasible_sides(session, problem, tolerance)
    if is_feasible and is_bounded and problem.error <= STOPPING.near * tolerance:
        return None
    judge = Judge(arrangement)
    # The user's own units give the clearest diagnosis, and scaled rows the easier LP.
    for row_scale in (np.ones_like(judge.scaling.row), judge.scaling.row):
        for x, duals, _ in _solutions(session, elastic_problem(arrangement, row_scale), "feasibility"):
            point = Vectors(x, np.full(tree.rows, np.nan), np.full(tree.columns, np.nan))
            residual = float(judge.misses(x)[1].max(initial=0.0))
            if residual <= tolerance:
                # Far along a ray, the terms of Q x cancel, and hide the dual residual.
                ray = None if is_bounded and not _is_quadratic(problem) else _find_ray(session, judge)
                return Verdict("unbounded", ray, point, residual) if ray else None
            if farkas := judge.infeasibility(x, duals, judge.for_all_rows(row_scale), tolerance):
                return Verdict("infeasible", farkas, point, residual)
    return None


def _find_ray(session: Session, judge: Judge) -> Unboundedness | None:
    for penalty, tolerance in CERTIFICATE.ray_attempts:
        for direction, *_ in _solutions(
            session, ray_problem(judge.arrangement, judge.scaling, penalty), "ray", tolerance
        ):
            if ray := judge.unboundedness(direction):
                return ray
    return None


def _solutions(
    session: Session, arrangement: Arrangement, phase: str, tolerance: float = CERTIFICATE.tolerance
) -> Iterator[Vectors]:
    """Ever better solutions of an auxiliary problem, until one is accurate."""
    with session.stoppable():
        plan = compile_as_arranged(arrangement, session.backend.partitions, session.backend.is_local)
    problem = session.open(plan, phase)
    try:
        for tuning in (_first_tuning(problem), CAREFUL, FROM_AFAR):
            session.follow(problem, tuning, tolerance)
            yield problem.gather()
            if problem.error <= CERTIFICATE.tolerance:
                break
    finally:
        problem.runner.close()
