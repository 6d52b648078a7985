"""How time and memory grow with the size of one node, or with the depth of the tree."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from time import perf_counter

import psutil

import bqdask
from benchmarks import tables
from benchmarks.generators import GENERATORS, truss
from benchmarks.isolation import own_peak_bytes
from benchmarks.ours import is_proved
from benchmarks.problems import load
from benchmarks.runs import COMPILING, TOLERANCE, Run
from benchmarks.tables import figure, time_of
from benchmarks.verdicts import Contest

# Enough to load the kernels that the shape needs, and too little to leave freed memory for the run to reuse.
WARM_UP_SIZE = 200
HEADINGS = {"build": "Build, s", "compile": "Compile, s", "solve": "Solve, s", "total": "In all, s", "megabytes": "MB"}


def costs(problem: str) -> Iterator[Run]:
    """Memory is the peak of building and solving, above what the process held after its imports and warm-up."""
    bqdask.solve(GENERATORS.get(problem.partition(":")[0], truss)(WARM_UP_SIZE), workers=1)
    with suppress(OSError):  # Linux can forget the peak so far, which compiling the kernels may have set
        Path("/proc/self/clear_refs").write_text("5")
    held = psutil.Process().memory_info().rss
    yield Run("running")
    start = perf_counter()
    tree = load(problem)
    built = perf_counter()
    result = bqdask.solve(tree, workers=1, tol=TOLERANCE)
    run = Run(result.status, perf_counter() - start, result.objective, result.iterations)
    megabytes = (own_peak_bytes() - held) / 1e6
    run.figures = {"build": built - start, **result.seconds, "total": run.seconds, "megabytes": megabytes}
    yield run
    run.proved = is_proved(problem, result)
    yield run


def table(contests: Sequence[Contest]) -> str:
    def row(contest: Contest) -> list[str]:
        if not contest.counts(COMPILING):
            return [contest.problem, time_of(contest, COMPILING)]
        run = contest.runs[COMPILING]
        return [contest.problem, *(figure(run.figures[name]) for name in HEADINGS), figure(run.iterations)]

    def ratios(small: Contest, large: Contest) -> list[str]:
        name = f"{large.problem} / {small.problem}"
        if not (small.counts(COMPILING) and large.counts(COMPILING)):
            return [name]
        less, more = small.runs[COMPILING].figures, large.runs[COMPILING].figures
        return [name, *(f"{more[cost] / less[cost]:.1f}" if less[cost] > 0 else tables.ABSENT for cost in HEADINGS)]

    note = "One thread. Memory is the peak above that after imports and a warm-up."
    rows = *map(row, contests), *map(ratios, contests[::2], contests[1::2])
    return f"{note}\n\n{tables.table(['Problem', *HEADINGS.values(), 'Iterations'], rows)}"
