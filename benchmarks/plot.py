"""bqdask's time beside the best peer's, as a picture."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.runs import CORES, OURS
from benchmarks.tables import time_of
from benchmarks.verdicts import Contest, seconds

OUR_COLOUR, PEER_COLOUR = "#0072b2", "#d55e00"  # told apart with any colour vision


def draw(contests: Sequence[Contest], path: Path) -> None:
    """Dots and not bars, since a logarithmic axis has no zero for a bar to start from."""
    figure = Figure(figsize=(8, 1.4 + 0.42 * len(contests)), layout="constrained")
    axes = figure.subplots()
    for row, contest in enumerate(contests):
        peer = contest.best_peer
        dots = [(OURS, OUR_COLOUR, time_of(contest, OURS))] if contest.counts(OURS) else []
        if peer is not None:
            dots.append((peer, PEER_COLOUR, f"{time_of(contest, peer)}, {contest.winner or 'none finished'}"))
        dots.sort(key=lambda dot: seconds(contest.runs[dot[0]]))
        times = [seconds(contest.runs[solver]) for solver, _, _ in dots]
        axes.plot(times, [row] * len(times), color="0.8")
        for side, time, (solver, colour, label) in zip((-1, 1), times, dots, strict=False):
            axes.plot(time, row, "o" if contest.counts(solver) else ">", color=colour)
            align = "right" if side < 0 else "left"
            axes.annotate(label, (time, row), (8 * side, 0), textcoords="offset points", size=9, ha=align, va="center")
    axes.plot([], [], "o", color=OUR_COLOUR, label=OURS)
    axes.plot([], [], "o", color=PEER_COLOUR, label="best general solver")
    axes.set(xscale="log", xlabel=f"Seconds to the optimum on {CORES} cores", ylim=(len(contests) - 0.5, -0.5))
    axes.set_yticks(range(len(contests)), [contest.problem for contest in contests])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.4)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
