"""What runs, in what order, and for how long."""

import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks import kernels, machine, ours, peers, small
from benchmarks.isolation import Job, run_isolated
from benchmarks.problems import listed_optimum
from benchmarks.runs import (
    CLARABEL,
    CLUSTER,
    CORES,
    HIPO,
    IPX,
    KERNELS,
    LINEAR_SYSTEM,
    ONE_THREAD,
    OURS,
    PIQP,
    SIMPLEX,
    Results,
)
from benchmarks.verdicts import Contest, seconds

# Each peer is stopped at the best time so far, so trying the likely winner first saves most of the wait.
USUAL_ORDER = PIQP, SIMPLEX, HIPO, CLARABEL, IPX
LIKELY_WINNER = {"stormG2_1000": SIMPLEX, "sgpf5y6": SIMPLEX, "wide-root": IPX}
# The largest problems, on one thread too, get this many times the limit.
LONG_RUN = 4


@dataclass
class Suite:
    """bqdask is measured anew by each Suite. A peer's stored run is reused, unless `fresh`."""

    results: Results
    limit: float
    fresh: bool = False
    measured: set[tuple[str, str]] = field(default_factory=set)

    def measure(self, problem: str, solver: str, job: Job, *arguments: Any, limit: float) -> None:
        if (problem, solver) in self.measured:
            return
        self.measured.add((problem, solver))
        run = run_isolated(job, *arguments, limit=limit)
        self.results.add(problem, solver, run)
        time = "" if run.seconds is None else f" after {run.seconds:.3g} s"
        print(f"{problem}: {solver}: {run.status}{time}", file=sys.stderr, flush=True)

    def solve(self, problem: str, solver: str = OURS, patience: float = LONG_RUN) -> None:
        prove = solver == OURS and listed_optimum(problem) is None
        self.measure(problem, solver, ours.solve, problem, solver, prove, limit=patience * self.limit)

    def contest(self, problem: str) -> None:
        self.solve(problem, patience=1)

    def headline(self, problem: str) -> None:
        self.measure(problem, LINEAR_SYSTEM, ours.linear_system, problem, limit=self.limit)
        self.solve(problem)

    def parallel(self, problem: str) -> None:
        for solver in OURS, ONE_THREAD, CLUSTER:
            self.solve(problem, solver)

    def kernels(self, problem: str) -> None:
        self.measure(problem, KERNELS, kernels.rates, problem, limit=self.limit)

    def small(self, group: str) -> None:
        for name, job in small.JOBS.items():
            self.measure(group, name, job, limit=self.limit)

    def machine(self, group: str) -> None:
        for threads in 1, CORES:
            self.measure(group, str(threads), machine.limits, threads, limit=self.limit)

    def peers(self, problems: Sequence[str], count: int) -> None:
        """Every problem gets its likeliest peer before any gets a second: a cut-short suite still tells."""
        with tempfile.TemporaryDirectory() as folder:
            for rank in range(count):
                for number, problem in enumerate(problems):
                    likely = LIKELY_WINNER.get(problem.partition(":")[0])
                    order = sorted(USUAL_ORDER, key=lambda peer: peer != likely)
                    self._peer(problem, order[rank], Path(folder, f"{number}.pickle"))

    def _peer(self, problem: str, peer: str, form: Path) -> None:
        contest = Contest(self.results, problem)
        if self.fresh and not form.exists():
            for name in contest.peers:
                del contest.runs[name]
            contest = Contest(self.results, problem)
        limit = min(self.limit, seconds(contest.runs[contest.winner])) if contest.winner else self.limit
        stored = contest.peers.get(peer)
        if stored and stored.status != "failed" and (stored.status != "stopped" or seconds(stored) >= limit):
            return
        if not form.exists():
            run_isolated(peers.export, problem, form, limit=self.limit)
        self.measure(problem, peer, peers.solve, peer, form, limit=limit)
