"""Plots of the decisions and of what they cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bqdask.analysis.distribution import conditional_value_at_risk
from bqdask.model.tree import FlatTree
from bqdask.report.canvas import INK, ORANGE, NothingToDraw, label, legend_below, literal, panels
from bqdask.report.quantities import NamedValues, Quantity
from bqdask.report.spread import by_stage, draw_fan, draw_histogram
from bqdask.report.wording import number, objective_noun
from bqdask.result.costs import node_costs, path_totals, scenario_costs
from bqdask.result.result import Result
from bqdask.support.arrays import Floats

# Three rows of three fill a screen.
MOST_PANELS = 9


class Costs(NamedTuple):
    """The objective's total along each scenario that can happen."""

    values: Floats  # (scenario,)
    probabilities: Floats  # (scenario,) rescaled to sum to 1
    mean: float
    cvar: float


def decisions_of(result: Result) -> Floats:
    """The solution. Raises NothingToDraw if the result has none, not even a provisional one."""
    if result.status in ("infeasible", "unbounded"):
        raise NothingToDraw(f"an {result.status} problem has no best decisions")
    if not np.isfinite(result.x.flat).all():
        raise NothingToDraw("the solve stopped before it had any decisions")
    return result.x.flat


def costs_of(result: Result, level: float) -> Costs:
    tree = result.tree
    values, probabilities = scenario_costs(tree, decisions_of(result)), tree.probability[tree.is_leaf]
    possible = probabilities > 0
    if not possible.any():
        raise NothingToDraw("every scenario has probability zero")
    values, probabilities = values[possible], probabilities[possible] / probabilities.sum()
    tail = tree.sign * conditional_value_at_risk(tree.sign * values, probabilities, level)
    return Costs(values, probabilities, float(values @ probabilities), tail)


def cost_figure(result: Result, level: float) -> Figure:
    tree, costs = result.tree, costs_of(result, level)
    noun = objective_noun(tree)
    # Over two stages the running total shows nothing that the distribution does not.
    figure, (axes, *beside) = panels(2 if tree.stages > 2 else 1, height=3.4)
    draw_histogram(axes, costs.values, costs.probabilities)
    axes.axvline(costs.mean, color=INK, linewidth=1.4, label=f"mean {number(costs.mean)}")
    tail = f"CVaR at {level:g}: {number(costs.cvar)}"
    axes.axvline(costs.cvar, color=ORANGE, linewidth=1.4, linestyle="--", label=tail)
    label(axes, f"Total {noun} of a scenario", x=f"total {noun}", y="probability")
    for fan in beside:
        total = path_totals(tree, node_costs(tree, result.x.flat))
        draw_fan(fan, by_stage(tree, Quantity(noun, np.arange(len(total)), total)))
        label(fan, f"Running total of {noun}", x="stage")
    spacing = {"columnspacing": 1, "handlelength": 1.4}
    for panel in (axes, *beside):
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4, frameon=False, fontsize=9, **spacing)
    return figure


def variable_figure(result: Result, patterns: Sequence[str] | None) -> Figure:
    variables = NamedValues(result.tree, decisions_of(result), "variable")
    if patterns is not None:
        return quantity_figure(result.tree, list(map(variables.named, patterns)), "value")
    chosen, available = variables.by_kind().liveliest(MOST_PANELS)
    if not chosen:
        raise NothingToDraw("no decision is made after the first stage")
    heading = f"The {len(chosen)} of {available:,} variables that vary most" * (available > len(chosen))
    return quantity_figure(result.tree, chosen, "value", heading)


def quantity_figure(tree: FlatTree, chosen: Sequence[Quantity], noun: str, heading: str = "") -> Figure:
    figure, grid = panels(len(chosen), height=2.4, across=2 if len(chosen) == 4 else 3)
    fans = []
    for axes, quantity in zip(grid, chosen, strict=True):
        spread, title = by_stage(tree, quantity), literal(quantity.title)
        if len(spread.stages) > 1:
            draw_fan(axes, spread)
            label(axes, title, x="stage")
            fans.append(axes)
        elif len(spread.stages) == 1:
            draw_histogram(axes, spread.values, np.diff(spread.reached, prepend=0.0))
            axes.axvline(spread.mean[0], color=INK, linewidth=1.4, label="mean")
            label(axes, title, x=f"{noun} at stage {spread.stages[0]}", y="probability")
        else:
            label(axes, title, x="only at nodes of probability zero")
    if legible := [axes for axes in (*fans, *grid) if axes.has_data()]:
        legend_below(figure, legible[0])
    if heading:
        figure.suptitle(heading, x=0.005, horizontalalignment="left", fontsize=10)
    return figure
