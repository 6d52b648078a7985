"""What a diagonal Q adds to an iteration."""

from collections.abc import Iterator, Sequence
from functools import cache

import networkx as nx
import numpy as np

import bqdask
from benchmarks import tables
from benchmarks.ours import warm_up
from benchmarks.problems import load
from benchmarks.runs import Run
from benchmarks.tables import figure
from benchmarks.verdicts import Contest

CURVATURE, ROUNDS, ITERATIONS = "curvature", 3, 6


def laps(problem: str) -> Iterator[Run]:
    """The two take turns, and each one's quickest median iteration counts."""
    warm_up({})
    linear = load(problem)
    curved, squares = linear.copy(), cache(lambda columns: bqdask.NodeLP(np.zeros(columns), Q=1e-3).quadratic)
    with_squares = cache(lambda lp: lp.replace(Q=squares(lp.columns)))
    nx.set_node_attributes(curved, {node: with_squares(lp) for node, lp in linear.nodes(data="lp")}, "lp")
    yield Run("running")
    histories = [bqdask.solve(tree, max_iter=ITERATIONS).history for _ in range(ROUNDS) for tree in (linear, curved)]
    seconds = [float(np.median(np.diff([line.seconds for line in history]))) for history in histories]
    yield Run("done", min(seconds[1::2]), figures={"linear": min(seconds[::2])})


def table(contests: Sequence[Contest]) -> str:
    def row(contest: Contest) -> list[str]:
        run = contest.runs.get(CURVATURE, Run())
        if not run.seconds or run.status != "done":
            return [contest.problem, run.status]
        linear = run.figures["linear"]
        return [contest.problem, figure(1e3 * linear), figure(1e3 * run.seconds), f"{run.seconds / linear - 1:+.0%}"]

    return tables.table(["Problem", "Linear, ms", "With a diagonal Q, ms", "Adds"], map(row, contests))
