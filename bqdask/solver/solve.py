"""From a scenario tree to its optimum."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import networkx as nx

from bqdask.checkpoint.folder import CheckpointFolder
from bqdask.model.flattening import flatten, has_deferred_nodes, laid_out, with_lps
from bqdask.model.node import NodeLP
from bqdask.model.tree import FlatTree
from bqdask.plan.compiling import compile_plan
from bqdask.result.progress import logged
from bqdask.result.records import Iteration
from bqdask.result.result import Result
from bqdask.runtime.backend import Backend
from bqdask.solver.arguments import check_count, check_number, tree_at
from bqdask.solver.conclusion import conclude, without_point
from bqdask.solver.matching import Start, matched, opened
from bqdask.solver.session import Session, Stop
from bqdask.solver.signals import deferred_sigterm


def solve(
    tree: nx.DiGraph | FlatTree | str | os.PathLike[str],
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
    log: bool = False,
    start: Start | None = None,
    clean: bool = True,
) -> Result:
    """Optimize a scenario tree of NodeLPs, or the one that `read_smps` finds at a path.

    `scheduler` is "sync", "threads", "processes", a scheduler's address, a cluster or a distributed Client;
    by default the current Client, or else threads. `workers` counts the threads or processes, by default one
    a core; on your own cluster, it is the number of threads to plan for. `partitions` is the number of pieces
    that the tree is cut into; equal numbers give equal bits anywhere.

    The status is `optimal` once the residuals and the gaps, the whole tree's and each node's, are at most `tol`.
    They are measured on the returned vectors. After `max_iter` iterations or
    `time_limit` seconds, or on Ctrl-C, the result holds the best iterate so far, or NaN if the tree was still
    compiling. `log` prints a line for each Iteration, and `callback` gets it. With `gather=False`, a solution
    stays on your own cluster until it is read, or the result closed.

    A node's `lp` may be a `dask.delayed` call or a Future. On a cluster it is built, checked and packed on a worker.

    `start` is an earlier Result, or a solution file, to start near. Nodes are matched by label, and rows and
    columns by name. With `clean`, an optimum lies exactly on its active bounds, if that meets `tol` too.

    `checkpoint` names a folder in which the iterate is saved, and from which a later call resumes. SIGTERM
    then takes effect only after a save.

    Raises ModelError for a malformed tree, InputError for a bad option or checkpoint, and ClusterError if the
    cluster cannot do the work.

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

    tree, earlier = tree_at(tree), None if start is None else opened(start)
    callback = logged(callback) if log else callback

    called, interruption = time.time(), threading.Event()
    deadline = math.inf if time_limit is None else called + time_limit
    # An ordinary tree is checked before any worker is started. Deferred nodes need the workers for that.
    try:
        given = None if has_deferred_nodes(tree) else flatten(tree, to_solve=True)
    except KeyboardInterrupt as stop:  # even an empty result needs the tree; a second Ctrl-C gets through
        return _stopped(flatten(tree), stop, 0, time.time() - called)
    checkpoints = CheckpointFolder(checkpoint, given) if given and checkpoint is not None else None
    checking = time.time() - called
    with (
        nullcontext() if checkpoint is None else deferred_sigterm(interruption),
        Backend(scheduler, workers, partitions) as backend,
    ):
        connected, spread = time.time(), None
        session = Session(backend, math.inf, deadline, callback, clean, interruption)
        try:
            with session.stoppable():
                if not given:
                    given, spread = _built(tree, backend)
                    if checkpoint is not None:
                        checkpoints = CheckpointFolder(checkpoint, given, spread and spread.digests())
                session.iterations = checkpoints.first_iteration if checkpoints else 0
                guess = None if earlier is None else matched(earlier, given)
                plan = spread.plan() if spread else compile_plan(given, backend.partitions, backend.is_local)
        except (Stop, KeyboardInterrupt) as stop:
            known = given or with_lps(shape := laid_out(tree), [NodeLP([])] * len(shape.lps))
            return _stopped(known, stop, session.iterations, checking + time.time() - connected)
        session.began, session.max_iter = time.time(), math.inf if max_iter is None else session.iterations + max_iter
        problem = session.open(plan, "optimize", checkpoints)
        # The solution of a flat LP is one node's, and cannot stay spread over a cluster.
        problem.guess, problem.gathers = guess, gather or bool(plan.outer) or not backend.outlives_solve
        with spread.explaining_losses() if spread else nullcontext():
            result = conclude(session, problem, tol)
        result.seconds.update(compile=checking + session.began - connected, solve=time.time() - session.began)
        return result


def _built(tree: nx.DiGraph, backend: Backend) -> tuple[FlatTree, Any]:
    """On a cluster the deferred nodes stay there, in a SpreadTree."""
    if backend.is_local:
        with backend.computing():
            return flatten(tree, to_solve=True), None
    from bqdask.runtime.spread import SpreadTree

    spread = SpreadTree(tree, backend)
    return spread.build(), spread


def _stopped(tree: FlatTree, stop: BaseException, iterations: int, seconds: float) -> Result:
    result = without_point(tree, stop.status if isinstance(stop, Stop) else "interrupted", iterations)
    result.seconds.update(compile=seconds, solve=0.0)
    return result
