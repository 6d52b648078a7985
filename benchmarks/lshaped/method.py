"""The rounds of the method, within a box that follows the best plan (after Linderoth and Wright, 2003)."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from benchmarks.lshaped.clocked import ClockedLP, Stopwatch
from benchmarks.lshaped.master import Master
from benchmarks.lshaped.recourse import Recourse
from benchmarks.lshaped.stages import TwoStages
from benchmarks.problems import load
from benchmarks.runs import AGREEMENT, Run
from bqdask.support.arrays import Floats

# The baseline need only be accurate enough to count.
GAP = AGREEMENT / 2
# Shares of the gain that the cuts promised: enough to move the box, and enough to widen it.
SOME_GAIN, GOOD_GAIN = 1e-4, 0.5
# A step of this share of the radius was stopped by the box.
AT_THE_EDGE = 0.999
# A box that may be hiding a better plan is tried this many times as wide before the method stops.
LAST_LOOK = 1000
# HiGHS's codes. Steepest edge, its default, takes longer to set up than a warm subproblem takes to solve.
DANTZIG, DEVEX = 0, 1


class Tuning(NamedTuple):
    scenarios_per_lp: int = 10
    cuts: int = 100  # in each round, at most one for each scenario
    radius: float = 0.1  # of the first box, as a share of the mean-value plan's largest entry
    pricing: int = DEVEX


# The quickest settings that a search found.
TUNED = {
    "stormG2_1000": Tuning(2, 500, 0.03),
    "4node-8192": Tuning(16, 4096, 0.01, DANTZIG),
    "assets-large": Tuning(250, 10, 0.1, DANTZIG),
    "rand0-2000": Tuning(20, 100, 0.1),
    "lsw-ssn": Tuning(1, 1000, 0.02),
    "lsw-20term": Tuning(1, 1000, 0.02),
}


def race(problem: str) -> Iterator[Run]:
    tree = load(problem)
    yield Run("running")
    yield solve(tree, TUNED.get(problem.partition(":")[0], Tuning()))


def solve(tree: nx.DiGraph, tuning: Tuning) -> Run:
    """The run's seconds are those of the processor inside HiGHS, and its iterations the rounds of subproblems."""
    stages, clock = TwoStages.of(tree), Stopwatch()
    first, cuts = stages.first, min(tuning.cuts, len(stages.probability))
    options = {"presolve": "off", "simplex_dual_edge_weight_strategy": tuning.pricing}
    recourse, master = Recourse(stages, tuning.scenarios_per_lp, cuts, clock, **options), Master(first, cuts, clock)

    def try_plan(plan: Floats) -> float:
        costs, slopes = recourse.evaluate(plan)
        master.add_cuts(plan, costs, slopes)
        return float(first.c @ plan + costs.sum())

    best = ClockedLP(stages.mean_value_problem(), clock).solve("the mean-value problem")[0][: len(first.c)]
    least, radius, rounds = try_plan(best), tuning.radius * max(abs(best).max(), 1), 1
    while True:
        plan, estimate = master.propose(best, radius)
        promised, is_boxed_in = least - estimate, abs(plan - best).max() >= AT_THE_EDGE * radius
        negligible = GAP * (abs(first.scale) + abs(least))
        if promised <= negligible:
            if not is_boxed_in or least - master.propose(best, LAST_LOOK * radius)[1] <= negligible:
                return Run("optimal", clock.seconds, least / first.scale + first.constant, rounds)
            radius *= 2
            continue
        cost, rounds = try_plan(plan), rounds + 1
        share = (least - cost) / promised
        if share >= SOME_GAIN:
            best, least = plan, cost
        if share >= GOOD_GAIN and is_boxed_in:
            radius *= 2
        elif share < -1:
            radius /= min(-share, 4)
