"""A PyPSA network, from the network to the filled-in network; and what one row across all scenarios costs."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from statistics import median
from time import perf_counter

import numpy as np

import bqdask
from benchmarks import tables
from benchmarks.ours import is_proved
from benchmarks.problems import load
from benchmarks.runs import CORES, TOLERANCE, Run
from benchmarks.tables import figure
from benchmarks.verdicts import Contest, seconds
from tests import models

NETWORKS = ("bus-2920-10",)
OURS, ACROSS = "optimize_pypsa", "a row across scenarios"
PEERS = {f"optimize(), {method}": method for method in ("hipo", "ipx", "simplex")}  # the likeliest winner first
# Enough of the network to load every module and kernel that the run needs.
WARM_UP_SNAPSHOTS = 400
# The row asks for this share more than its value at the optimum, so that it binds.
TIGHTENING = 0.01
REPEATS = 3


def optimize(problem: str, solver: str) -> Iterator[Run]:
    """Imports, a warm-up and reading the file are off the clock. HiGHS gets the model in memory, without crossover."""
    import pypsa

    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    method = {"solver": PEERS.get(solver), "threads": CORES, "run_crossover": "off", "output_flag": False}
    highs = {"solver_name": "highs", "solver_options": method, "io_api": "direct", "set_names": False}
    warm, network = (pypsa.Network(models.FOLDER / "pypsa" / f"{problem}.nc") for _ in range(2))
    if solver == OURS:
        bqdask.optimize_pypsa(warm, warm.snapshots[:WARM_UP_SNAPSHOTS], max_iter=3)
    else:
        warm.optimize(warm.snapshots[:2], **highs)
    yield Run("running")
    start = perf_counter()
    if solver == OURS:
        result = bqdask.optimize_pypsa(network, tol=TOLERANCE)
        run = Run(result.status, perf_counter() - start, network.objective, result.iterations, figures=result.seconds)
        yield run
        run.proved = is_proved(problem, result)
        yield run
    else:
        _, condition = network.optimize(**highs)
        yield Run(condition, perf_counter() - start, network.objective)


def best_time(contest: Contest) -> float:
    """Of the peers that reached the optimum."""
    runs = [run for name, run in contest.runs.items() if name in PEERS and run.reaches(contest.optimum)]
    return min(map(seconds, runs), default=math.inf)


def table(contests: Sequence[Contest]) -> str:
    def time_of(contest: Contest, solver: str) -> str:
        run = contest.runs.get(solver, Run())
        is_right_peer = solver != OURS and run.reaches(contest.optimum)
        return figure(run.seconds) if is_right_peer else tables.time_of(contest, solver)

    def row(contest: Contest) -> list[str]:
        times = [contest.problem, *(time_of(contest, solver) for solver in (OURS, *PEERS))]
        if not (contest.counts(OURS) and contest.runs[OURS].proved):
            return times
        ours, best = contest.runs[OURS], best_time(contest)
        limits = [seconds(run) for name, run in contest.runs.items() if name in PEERS and run.status == "stopped"]
        least = min([best, *limits])
        speedup = ("> " if least < best else "") + figure(least / seconds(ours))
        parts = ours.figures["build"], ours.figures["convert"] + ours.figures["assign"]
        return [*times, tables.ABSENT if math.isinf(least) else speedup, *map(figure, parts)]

    header = "Network", OURS, *PEERS, "Speed-up", "Of ours, create_model", "Converting and writing back"
    return f"Seconds, from the network to the filled-in network.\n\n{tables.table(header, map(row, contests))}"


def across(problem: str) -> Iterator[Run]:
    """The row bounds the expected sum of the columns that have a cost in the last node. The two trees take turns."""
    plain = load(problem)
    result = bqdask.solve(plain, tol=TOLERANCE)
    leaf, values = result.tree.lp(-1), result.variables()
    terms = dict.fromkeys(np.array(leaf.column_names)[leaf.c != 0].tolist(), 1.0)
    values = values[values["name"].isin(terms)]
    value = values["probability"] @ values["value"]
    bounded = plain.copy()
    bqdask.bound_expectation(bounded, "across", terms, lower=value + TIGHTENING * abs(value))
    yield Run("running")
    start = perf_counter()
    pairs = [[bqdask.solve(tree, tol=TOLERANCE) for tree in (plain, bounded)] for _ in range(REPEATS)]
    result = pairs[-1][1]
    run = Run(result.status, perf_counter() - start, result.objective, result.iterations)
    for name, results in zip(("without", "with"), zip(*pairs, strict=True), strict=True):
        run.figures[f"Iterations {name}"] = results[0].iterations
        run.figures[f"Compile {name}, s"] = median(each.seconds["compile"] for each in results)
        run.figures[f"An iteration {name}, ms"] = median(
            1e3 * each.seconds["solve"] / each.iterations for each in results
        )
    run.figures["Ratio"] = run.figures["An iteration with, ms"] / run.figures["An iteration without, ms"]
    yield run
    # Its optimum is not the problem's, so it must not be `proved`: that would make it the reference.
    run.status = "done" if is_proved(problem, result) else f"{run.status}, not proved"
    yield run


def across_table(contests: Sequence[Contest]) -> str:
    runs = {contest.problem: contest.runs[ACROSS] for contest in contests if ACROSS in contest.runs}
    names = sorted({name for run in runs.values() for name in run.figures})
    rows = (
        [problem, *(figure(run.figures[name]) for name in names)] if run.status == "done" else [problem, run.status]
        for problem, run in runs.items()
    )
    return tables.table(["Problem", *(names or ["Status"])], rows)
