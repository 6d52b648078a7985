"""From an open problem to its Result, whatever happens on the way."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bqdask.model.tree import FlatTree
from bqdask.result.costs import node_costs
from bqdask.result.records import Status, TaskSpan
from bqdask.result.result import Result
from bqdask.result.values import NodeValues
from bqdask.runtime.faults import Impatient, Lost, Remote, despite_losses
from bqdask.solver.problem import Problem, Vectors, vector_starts
from bqdask.solver.remote_values import RemoteSolution, RemoteValues
from bqdask.solver.safeguard import fall_back, protect_best
from bqdask.solver.session import Abandoned, Session, Stop
from bqdask.solver.strategy import Verdict, decide


def conclude(session: Session, problem: Problem, tolerance: float, gather: bool) -> Result:
    def attempt() -> Result:
        try:
            return _result(session, problem, _verdict(session, problem, tolerance), gather)
        except Lost:  # a run makes good its own losses, so this is a finished one's best iterate
            if session.urgency():
                raise Impatient from None
            fall_back(problem)
            raise

    with session.backend.impatient_when(session.urgency), suppress(Impatient):
        return despite_losses(attempt)
    problem.best = None
    return _result(session, problem, Verdict(session.urgency() or "time_limit"), gather)


def without_point(tree: FlatTree, status: Status, iterations: int) -> Result:
    """For a solve that was stopped before it had a plan."""
    x, duals, reduced_costs = (NodeValues(tree, start, np.full(start[-1], np.nan)) for start in vector_starts(tree))
    nan = math.nan
    return Result(status, nan, iterations, nan, nan, nan, x=x, duals=duals, reduced_costs=reduced_costs, tree=tree)


def _verdict(session: Session, problem: Problem, tolerance: float) -> Verdict:
    try:
        return decide(session, problem, tolerance)
    except Abandoned as stop:
        status = stop.status
    except Stop as stop:
        return Verdict(stop.status)
    except KeyboardInterrupt:
        session.interruption.set()
        status = "interrupted"
    if problem.checkpoints and problem.best:
        problem.checkpoints.save(problem.plan, problem.runner, problem.best, session.iterations)
    return Verdict(status)


def _result(session: Session, problem: Problem, verdict: Verdict, gather: bool) -> Result:
    tree, best = problem.plan.arrangement.given, problem.best
    if verdict.certificate or best is None:
        objective = -tree.sign * math.inf if verdict.status == "unbounded" else math.nan
        primal_residual, dual_residual, gap = verdict.primal_residual, math.nan, math.nan
    else:
        objective = problem.units.objective(best.measures.primal_objective)
        primal_residual, dual_residual, gap, *_ = best.errors
    (x, duals, reduced_costs), release = _values(session, problem, verdict.point, gather)
    if gather and math.isfinite(objective) and verdict.status != "optimal":  # x was moved into its bounds
        objective = float(tree.probability @ node_costs(tree, x.flat))
    spans = (span for runner in session.runners for span in runner.spans)
    return Result(
        verdict.status,
        objective,
        session.iterations,
        primal_residual,
        dual_residual,
        gap,
        x=x,
        duals=duals,
        reduced_costs=reduced_costs,
        tree=tree,
        certificate=verdict.certificate,
        history=session.history,
        timeline=[
            TaskSpan(kind, worker, start - session.began, stop - session.began) for kind, worker, start, stop in spans
        ],
        release=release,
    )


def _values(
    session: Session, problem: Problem, point: Vectors | None, gather: bool
) -> tuple[list[NodeValues], Callable[[], None] | None]:
    """Each of the Vectors by node; and, if they stay on the cluster, how to free them."""
    tree, runner = problem.plan.arrangement.given, problem.runner
    if gather or point or problem.best is None or not isinstance(runner, Remote):
        vectors = zip(vector_starts(tree), point or problem.gather(), strict=True)
        return [NodeValues(tree, start, flat) for start, flat in vectors], None
    protect_best(problem)
    problem.snapshot = None
    solution = RemoteSolution(problem, runner, problem.price(), session.backend.hand_over())
    return [RemoteValues(solution, field) for field in Vectors._fields], solution.close
