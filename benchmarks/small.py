"""How long small things take."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from timeit import repeat, timeit

import bqdask
from benchmarks.generators import truss
from benchmarks.problems import SMALL, files, listed_optimum
from benchmarks.runs import Run

# Medians of this many runs, so that neither a cold cache nor a hiccup counts.
PROCESS_RUNS, CALL_RUNS = 3, 21


def help_text() -> Iterator[Run]:
    yield Run("running")
    yield Run("done", median(repeat(lambda: _command("--help"), number=1, repeat=PROCESS_RUNS)))


def whole_process() -> Iterator[Run]:
    _solve_from_files()
    yield Run("running")
    yield Run("done", median(repeat(_solve_from_files, number=1, repeat=PROCESS_RUNS)))


def first_run() -> Iterator[Run]:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        yield Run("running")
        yield Run("done", timeit(_solve_from_files, number=1))


def ten_nodes() -> Iterator[Run]:
    tree = truss(9)
    status = bqdask.solve(tree).status
    yield Run("running")
    seconds = median(repeat(lambda: bqdask.solve(tree), number=1, repeat=CALL_RUNS))
    yield Run("done" if status == "optimal" else status, seconds)


def _solve_from_files() -> None:
    objective = json.loads(_command("solve", *files(SMALL), "--json", "--quiet"))["objective"]
    if not Run(objective=objective).reaches(listed_optimum(SMALL)):
        raise RuntimeError(f"{SMALL} ended at {objective}, which is not its optimum")


def _command(*arguments: str | Path) -> bytes:
    return subprocess.check_output([Path(sys.executable).with_name("bqdask"), *arguments])


JOBS = {
    "`bqdask --help`": help_text,
    f"`bqdask solve` on {SMALL}, as a whole process": whole_process,
    "The same with no kernels cached": first_run,
    "`bqdask.solve` on a tree of ten nodes": ten_nodes,
}
