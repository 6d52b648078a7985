"""The client's memory, when the solution stays on a cluster."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from time import perf_counter

import bqdask
from benchmarks import tables
from benchmarks.problems import load
from benchmarks.runs import CORES, Run
from benchmarks.tables import figure
from benchmarks.verdicts import Contest

CLIENT = "client"
STEPS = {"read": "Read, MB", "solve": "Solved with checkpoints, MB", "write": "Written to Parquet, MB"}


def peaks(problem: str) -> Iterator[Run]:
    """The scheduler is in the client's process, and counts too."""
    from distributed import Client

    def peak() -> float:
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6

    with (
        Client(n_workers=CORES, threads_per_worker=1, memory_limit=0, dashboard_address=None) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        tree = load(problem)
        figures, start = {"read": peak()}, perf_counter()
        yield Run("running")
        with bqdask.solve(tree, scheduler=client, gather=False, checkpoint=folder) as result:
            figures["solve"] = peak()
            result.write(Path(folder, "solution.parquet"))
            figures["write"] = peak()
        yield Run(result.status, perf_counter() - start, result.objective, figures=figures)


def table(contests: Sequence[Contest]) -> str:
    def row(contest: Contest) -> list[str]:
        run = contest.runs.get(CLIENT, Run())
        return [contest.problem, *((figure(run.figures[step]) for step in STEPS) if run.figures else [run.status])]

    return tables.table(["Problem", *STEPS.values()], map(row, contests))
