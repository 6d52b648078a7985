"""Plots of how the solve went."""

from itertools import groupby
from operator import attrgetter

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from bqdask.report import canvas
from bqdask.report.canvas import NothingToDraw, label, legend_below, literal, panels, plain_ticks
from bqdask.result.result import Result

ERRORS = {"primal_residual": canvas.BLUE, "dual_residual": canvas.ORANGE, "gap": canvas.GREEN}
TASKS = {"findy": canvas.BLUE, "updy": canvas.ORANGE, "findysparse": canvas.GREEN}
PHASES = {"feasibility": "least miss", "ray": "ray search", "conflict": "single rows"}
# A logarithmic axis has no zero, and a relative error below the rounding unit is as good as none.
SMALLEST_ERROR = float(np.finfo(np.float64).eps)
# A diverging run would otherwise flatten the part that matters, or overflow the axis.
LARGEST_ERROR = 1e16
# More workers than this get thinner lanes, and no names.
MOST_NAMED_WORKERS = 16


def convergence_figure(result: Result) -> Figure:
    if not result.history:
        raise NothingToDraw("no iteration was recorded")
    figure, (axes,) = panels(1, height=3.0)
    for run, (phase, group) in enumerate(groupby(result.history, attrgetter("phase"))):
        iterations = list(group)
        numbers = [iteration.number for iteration in iterations]
        for field, colour in ERRORS.items():
            errors = np.clip(list(map(attrgetter(field), iterations)), SMALLEST_ERROR, LARGEST_ERROR)
            name = None if run else field.replace("_", " ")
            axes.plot(numbers, errors, color=colour, linewidth=1.4, marker="o", markersize=2.5, label=name)
        if phase != "optimize":
            axes.axvspan(numbers[0], numbers[-1], color=canvas.FAINT, alpha=0.5, linewidth=0)
            place = axes.get_xaxis_transform()
            axes.text(numbers[0], 1.02, PHASES.get(phase, phase), transform=place, fontsize=9, color=canvas.GREY)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.0e}")
    axes.minorticks_off()
    plain_ticks(axes.xaxis, most=10, whole=True)
    label(axes, x="iteration", y="relative error")
    legend_below(figure, axes)
    return figure


def timeline_figure(result: Result) -> Figure:
    if not result.timeline:
        raise NothingToDraw("no task was recorded")
    kind, worker, start, stop = map(np.array, zip(*result.timeline, strict=True))
    workers, lane = np.unique(worker, return_inverse=True)
    figure, (axes,) = panels(1, height=1.3 + 0.3 * min(len(workers), MOST_NAMED_WORKERS))
    times = np.column_stack([start, stop, stop, start])
    heights = lane[:, None] + np.array([-0.4, -0.4, 0.4, 0.4])
    corners = np.stack([times, heights], axis=-1)  # (task, corner, 2)
    for task, seconds in result.task_seconds.items():
        if (chosen := kind == task).any():
            bars = PolyCollection(list(corners[chosen]), facecolors=TASKS[task], linewidths=0, snap=False)
            bars.set(label=f"{task}: {seconds:.3g} s", rasterized=len(kind) > canvas.MOST_SHAPES)
            axes.add_collection(bars)
    axes.autoscale_view()
    axes.set_xlim(left=min(0.0, start.min()))
    axes.set_ylim(len(workers) - 0.5, -0.5)
    axes.grid(False)
    plain_ticks(axes.xaxis, most=10)
    if len(workers) <= MOST_NAMED_WORKERS:
        axes.set_yticks(range(len(workers)), list(map(literal, workers)))
    label(axes, x="seconds since the solve began", y="worker")
    legend_below(figure, axes)
    return figure
