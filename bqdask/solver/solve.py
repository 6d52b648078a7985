"""From a scenario tree to its optimum."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from typing import Any

import networkx as nx

from bqdask.model.tree import FlatTree, flatten
from bqdask.plan.groups import find_groups
from bqdask.plan.plan import compile_plan
from bqdask.result.records import Iteration, TaskSpan
from bqdask.result.result import Result
from bqdask.result.values import NodeValues
from bqdask.runtime.backend import Backend
from bqdask.solver.arguments import check_count, check_number
from bqdask.solver.session import Problem, Session, Stop
from bqdask.solver.strategy import Verdict, decide


def solve(
    tree: nx.DiGraph | FlatTree,
    *,
    scheduler: Any = None,
    workers: int | None = None,
    partitions: int | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    gather: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> Result:
    """Optimize a scenario tree of NodeLPs.

    `scheduler` is "sync", "threads", "processes", a scheduler's address or a distributed Client; by default the
    current Client, or else threads. `workers` counts the threads or processes, by default one a core.
    `partitions` is the number of pieces that the tree is cut into; equal numbers give equal bits anywhere.

    The status is `optimal` once the residuals and the gap are at most `tol`. After `max_iter` iterations or
    `time_limit` seconds, or on Ctrl-C, the result holds the best iterate so far. `callback` gets each Iteration.

    Raises ModelError for a malformed tree, and InputError for a bad option.

    >>> from bqdask import NodeLP
    >>> tree = nx.DiGraph()
    >>> tree.add_node("now", lp=NodeLP([1.0], column_names=["stock"]))
    >>> for name, demand in [("low", 2.0), ("high", 6.0)]:
    ...     tree.add_node(name, lp=NodeLP([3.0], [[1.0]], T=[[1.0]], row_lower=[demand]))
    ...     tree.add_edge("now", name, probability=0.5)
    >>> result = solve(tree)
    >>> result.status, round(result.first_stage["stock"], 6)
    ('optimal', 6.0)
    """
    check_count("workers", workers, 1)
    check_count("partitions", partitions, 1)
    check_count("max_iter", max_iter, 0)
    check_number("tol", tol, lambda value: 0 < value < 1, "between 0 and 1")
    if time_limit is not None:
        check_number("time_limit", time_limit, lambda value: value >= 0, "of seconds, at least 0")

    called = time.time()
    flat = flatten(tree)
    groups = find_groups(flat)
    grouping = time.time() - called
    with Backend(scheduler, workers, partitions) as backend:
        connected = time.time()
        plan = compile_plan(flat, groups, backend.partitions)
        deadline = math.inf if time_limit is None else called + time_limit
        session = Session(backend, math.inf if max_iter is None else max_iter, deadline, callback)
        problem = session.open(plan, "optimize")
        try:
            verdict = decide(session, problem, tol)
        except Stop as stop:
            verdict = Verdict(stop.status)
        except KeyboardInterrupt:
            verdict = Verdict("interrupted")
        return _result(session, problem, verdict, grouping + session.began - connected)


def _result(session: Session, problem: Problem, verdict: Verdict, compile_seconds: float) -> Result:
    tree, best = problem.plan.tree, problem.best
    vectors = verdict.point or problem.gather()
    if verdict.certificate or best is None:
        objective = -tree.sign * math.inf if verdict.status == "unbounded" else math.nan
        primal_residual, dual_residual, gap = verdict.primal_residual, math.nan, math.nan
    else:
        objective = problem.units.objective(best.measures.primal_objective)
        primal_residual, dual_residual, gap, _ = best.errors
    spans = (span for runner in session.runners for span in runner.spans)
    return Result(
        verdict.status,
        objective,
        session.iterations,
        primal_residual,
        dual_residual,
        gap,
        x=NodeValues(tree, tree.column_start, vectors.x),
        duals=NodeValues(tree, tree.row_start, vectors.duals),
        reduced_costs=NodeValues(tree, tree.column_start, vectors.reduced_costs),
        tree=tree,
        certificate=verdict.certificate,
        seconds={"compile": compile_seconds, "solve": time.time() - session.began},
        history=session.history,
        timeline=[
            TaskSpan(kind, worker, start - session.began, stop - session.began)
            for kind, worker, start, stop in spans
        ],
    )
