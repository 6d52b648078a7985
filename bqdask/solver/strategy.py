"""What to try, and in which order, until there is an optimum or a proof that there is none."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bqdask.certificates.auxiliary import elastic_problem, ray_problem
from bqdask.certificates.verifying import Certifier
from bqdask.groups.arrangement import Arrangement
from bqdask.ipm.rules import Tuning
from bqdask.ipm.state import Scale
from bqdask.model.point import Point
from bqdask.parameters import CERTIFICATE, STEPPING, STOPPING
from bqdask.plan.compiling import packed
from bqdask.plan.draft import draft_of
from bqdask.plan.plan import Plan
from bqdask.result.records import Infeasibility, Status, Unboundedness
from bqdask.solver.problem import Problem
from bqdask.solver.session import Session
from bqdask.support.arrays import Floats
from bqdask.transforms.stack import Stack

# For a second run, if the first has stalled and no certificate explains that.
CAREFUL = Tuning(correctors=3, short_step=0.9, step_fraction=0.9, may_be_bold=False, headroom=1e8)
# For a third. A long chain of rows can make the solution far larger than any of the data, and no iterate need show it.
FROM_AFAR = Tuning(start=Scale(1e6, 1e6))
# With Q the duals grow with x, and along a chain they add up. The scaling of the costs sees neither.
QUADRATIC_START = Scale(1.0, 1e4)


class Disproof(NamedTuple):
    status: Status
    certificate: Infeasibility | Unboundedness
    x: Floats  # of the given tree: a feasible point, or one of least violation


def decide(session: Session, problem: Problem, tolerance: float) -> Disproof | None:
    """Without a proof, the problem's best iterate is as near to an optimum as the method gets."""
    if problem.guess:
        if session.follow(problem, _first_tuning(problem), tolerance, suspicious=True):
            return None
        problem.guess = None
    if session.follow(problem, _first_tuning(problem), tolerance, suspicious=True):
        return None
    # Such signs only postpone the search for a certificate: a point that runs off along a ray can hide its misses.
    seems_solvable = problem.error <= STOPPING.near * tolerance or all(_feasible_sides(session, problem, tolerance))
    if not seems_solvable and (proof := _disprove(session, problem, tolerance)):
        return proof
    if any(session.follow(problem, _for(problem, tuning), tolerance) for tuning in (CAREFUL, FROM_AFAR)):
        return None
    return _disprove(session, problem, tolerance) if seems_solvable else None


def _first_tuning(problem: Problem) -> Tuning:
    plan = problem.plan
    is_dear = plan.factoring > STEPPING.factoring_dominates * plan.work
    return _for(problem, Tuning(correctors=2, short_step=0.9) if is_dear else Tuning())


def _for(problem: Problem, tuning: Tuning) -> Tuning:
    if not _is_quadratic(problem):
        return tuning
    return tuning._replace(equal_steps=True, start=max(tuning.start, QUADRATIC_START))


def _is_quadratic(problem: Problem) -> bool:
    return problem.plan.is_quadratic


def _feasible_sides(session: Session, problem: Problem, tolerance: float) -> tuple[bool, bool]:
    """Whether any iterate so far was primal feasible, and whether any was dual feasible."""
    seen = [line for line in session.history if line.phase == problem.phase]
    return (
        any(line.primal_residual <= tolerance for line in seen),
        any(line.dual_residual <= tolerance for line in seen),
    )


def _disprove(session: Session, problem: Problem, tolerance: float) -> Disproof | None:
    """Look for a certificate of infeasibility; and, once a feasible point is known, of unboundedness."""
    is_feasible, is_bounded = _feasible_sides(session, problem, tolerance)
    if is_feasible and is_bounded and problem.error <= STOPPING.near * tolerance:
        return None
    plan, certifier = problem.plan, Certifier(problem.plan, problem.as_given)
    # The user's own units give the clearest diagnosis, and scaled rows the easier LP.
    for row_scale in (np.ones_like(certifier.planned.factors.row), certifier.planned.factors.row):
        for x, duals, *_ in _solutions(session, plan, elastic_problem(plan.arrangement, row_scale), "feasibility"):
            given_x = plan.outer.backward(Point(x)).x
            if certifier.given.misses(given_x)[1].max(initial=0.0) <= tolerance:
                # Far along a ray, the summands of Q x cancel, and hide the dual residual.
                ray = None if is_bounded and not _is_quadratic(problem) else _find_ray(session, plan, certifier)
                return Disproof("unbounded", ray, given_x) if ray else None
            if farkas := certifier.infeasibility(x, duals, certifier.planned.for_all_rows(row_scale), tolerance):
                return Disproof("infeasible", farkas, given_x)
    return None


def _find_ray(session: Session, plan: Plan, certifier: Certifier) -> Unboundedness | None:
    for penalty, tolerance in CERTIFICATE.ray_attempts:
        directions = ray_problem(plan.arrangement, certifier.planned.factors, penalty)
        for direction, *_ in _solutions(session, plan, directions, "ray", tolerance):
            if ray := certifier.unboundedness(direction):
                return ray
    return None


def _solutions(
    session: Session, plan: Plan, auxiliary: Arrangement, phase: str, tolerance: float = CERTIFICATE.tolerance
) -> Iterator[Point]:
    """Ever better solutions of an auxiliary problem, as points of the plan's tree, until one is accurate."""
    with session.stoppable():
        draft = draft_of(auxiliary, session.backend.is_local)
        plan = packed(plan.tree, draft, session.backend.partitions, Stack(), plan.tree)
    problem = session.open(plan, phase)
    try:
        for tuning in (_first_tuning(problem), CAREFUL, FROM_AFAR):
            session.follow(problem, tuning, tolerance)
            if problem.best:
                yield problem.solution()
            if problem.error <= CERTIFICATE.tolerance:
                break
    finally:
        problem.runner.close()
