"""What a tree of Pyomo models costs: against writing the same models as LP files, and against mpi-sppy's own route."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from math import prod
from pathlib import Path
from time import perf_counter
from typing import Any

import bqdask
from benchmarks import tables
from benchmarks.generators import truss
from benchmarks.runs import CORES, OURS, TOLERANCE, Run
from benchmarks.tables import figure
from benchmarks.verdicts import Contest

SHARE, PROCESSES, EXTENSIVE = "share", "processes", "create_EF"
# Building and writing take turns, and the least time of each counts.
ROUNDS = 3
HIGHS_METHODS = "simplex", "ipm"


def _farmer(scenarios: int, crops: int) -> tuple[str, int, dict[str, Any]]:
    return "farmer", scenarios, {"num_scens": scenarios, "crops_multiplier": crops // 3}


def _aircond(*branches: int) -> tuple[str, int, dict[str, Any]]:
    return "aircond", prod(branches), {"branching_factors": branches, "start_seed": 1, "mu_dev": 0, "sigma_dev": 40}


# The module among mpi-sppy's examples, the number of scenarios, and the creator's arguments.
MODELS = {
    "farmer, 1,000 scenarios, 3 crops": _farmer(1000, 3),
    "farmer, 1,000 scenarios, 30 crops": _farmer(1000, 30),
    "aircond 10x10x10": _aircond(10, 10, 10),
    "aircond 10x10x10x5": _aircond(10, 10, 10, 5),
}


def _arguments(problem: str) -> tuple[list[str], Callable[..., Any], dict[str, Any]]:
    example, scenarios, kwargs = MODELS[problem]
    creator = import_module(f"mpisppy.tests.examples.{example}").scenario_creator
    return [f"scen{number}" for number in range(scenarios)], creator, kwargs


class _Clocked:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.seconds = function, 0.0

    def __call__(self, *arguments: Any, **kwargs: Any) -> Any:
        start = perf_counter()
        value = self._function(*arguments, **kwargs)
        self.seconds += perf_counter() - start
        return value


def share(problem: str) -> Iterator[Run]:
    """Our share is all but the time inside the creator, so it includes freeing the models. Writing does not."""
    names, creator, kwargs = _arguments(problem)
    rounds = []
    for _ in range(ROUNDS):
        yield Run("running")
        create, build = _Clocked(creator), _Clocked(bqdask.tree_from_mpisppy)
        write = _Clocked(lambda model, path: model.write(path))
        build(names, create, kwargs)
        with tempfile.TemporaryDirectory() as folder:
            for name in names:
                write(creator(name, **kwargs), str(Path(folder, f"{name}.lp")))
        rounds.append({"creator": create.seconds, "own": build.seconds - create.seconds, "write": write.seconds})
    least = {name: min(times[name] for times in rounds) for name in rounds[0]}
    yield Run("done", least["creator"] + least["own"], figures=least)


def ours(problem: str, scheduler: str | None = None) -> Iterator[Run]:
    """Starting the processes is on the clock."""
    arguments = _arguments(problem)
    bqdask.solve(truss(200))
    yield Run("running")
    start = perf_counter()
    tree = bqdask.tree_from_mpisppy(*arguments, scheduler=scheduler, workers=CORES)
    built = perf_counter()
    result = bqdask.solve(tree, workers=CORES, tol=TOLERANCE)
    yield Run(result.status, perf_counter() - start, result.objective, figures={"build": built - start})


def extensive(problem: str) -> Iterator[Run]:
    """With the quicker of HiGHS's methods."""
    from mpisppy.utils.sputils import create_EF
    from pyomo.contrib.appsi.solvers import Highs

    arguments = _arguments(problem)
    yield Run("running")
    create = _Clocked(create_EF)
    model, runs = create(*arguments, suppress_warnings=True), []
    for method in HIGHS_METHODS:
        solver = Highs()
        solver.highs_options = {"solver": method, "threads": CORES}
        solve = _Clocked(solver.solve)
        result = solve(model)
        seconds = create.seconds + solve.seconds
        runs.append(Run(result.termination_condition.name, seconds, result.best_feasible_objective))
    yield min(runs, key=lambda run: (run.status != "optimal", run.seconds))


JOBS = {SHARE: share, OURS: ours, PROCESSES: partial(ours, scheduler="processes"), EXTENSIVE: extensive}


def table(contests: Sequence[Contest]) -> str:
    def shares(contest: Contest) -> list[str]:
        run = contest.runs.get(SHARE, Run())
        if run.status != "done":
            return [contest.problem, tables.time_of(contest, SHARE)]
        creator, own, write = (run.figures[name] for name in ("creator", "own", "write"))
        return [contest.problem, *map(figure, (creator, own, write)), f"{own / write:.2f}"]

    def totals(contest: Contest) -> list[str]:
        peer = contest.runs.get(EXTENSIVE, Run(tables.ABSENT))
        cells = [contest.problem, figure(peer.seconds) if peer.status == "optimal" else peer.status]
        for run in (contest.runs.get(name, Run(tables.ABSENT)) for name in (OURS, PROCESSES)):
            if run.status != "optimal":
                cells += [run.status, tables.ABSENT]
            elif peer.status != "optimal":
                cells += [figure(run.seconds), tables.ABSENT]
            elif run.reaches(peer.objective):
                cells += [figure(run.seconds), f"{peer.seconds / run.seconds:.2f}"]
            else:
                cells += ["other optimum", tables.ABSENT]
        return cells

    parts = "Model", "In the creator, s", "Our share, s", "Writing LP files, s", "Share / writing"
    whole = "Model", "`create_EF` and HiGHS, s", "bqdask, s", "Speed-up", f"Built on {CORES} processes, s", "Speed-up"
    note = "From the creator to the optimum:"
    return "\n\n".join([tables.table(parts, map(shares, contests)), note, tables.table(whole, map(totals, contests))])
