"""The race against the L-shaped method, as Markdown."""

from collections.abc import Sequence

from benchmarks import tables
from benchmarks.problems import BENDERS
from benchmarks.runs import L_SHAPED, ONE_THREAD, Run
from benchmarks.tables import figure, time_of
from benchmarks.verdicts import Contest, seconds


def speedup(contest: Contest) -> float | None:
    if not (contest.counts(ONE_THREAD) and contest.counts(L_SHAPED)):
        return None
    return seconds(contest.runs[L_SHAPED]) / contest.runs[ONE_THREAD].figures["processor"]


def table(contests: Sequence[Contest]) -> str:
    def row(contest: Contest) -> list[str]:
        ours, theirs = (contest.runs.get(solver, Run()) for solver in (ONE_THREAD, L_SHAPED))
        our_time = figure(ours.figures["processor"]) if contest.counts(ONE_THREAD) else time_of(contest, ONE_THREAD)
        ratio = speedup(contest)
        verdict = f"**{figure(ratio)} (slower)**" if ratio and ratio < 1 else figure(ratio)
        baseline = time_of(contest, L_SHAPED), figure(theirs.iterations)
        return [contest.problem, our_time, figure(ours.iterations), *baseline, verdict]

    note = "Processor seconds on one thread. The L-shaped method counts only its time inside HiGHS."
    header = "Problem", "bqdask, s", "Iterations", f"{L_SHAPED}, s", "Rounds", "Speed-up"
    mean = tables.mean_speedup({contest.problem: speedup(contest) for contest in contests}, BENDERS)
    return "\n\n".join([note, tables.table(header, map(row, contests)), *mean])
