"""The scenarios that go worst, and what happens along them."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bqdask.model.extensive import joined
from bqdask.model.tree import FlatTree
from bqdask.report import canvas
from bqdask.report.canvas import NothingToDraw, label, legend_below, literal, panels, plain_ticks
from bqdask.report.quantities import NamedValues, Quantity
from bqdask.report.solution_plots import decisions_of
from bqdask.report.spread import MOST_MARKERS, by_stage
from bqdask.report.table import PageTable, table
from bqdask.report.wording import DISPLAY_NOISE, number, objective_noun, percent, printable
from bqdask.result.costs import node_costs, scenario_costs
from bqdask.result.result import Result
from bqdask.support.arrays import Floats, Ints, ranges

LISTED, MOST_VARIABLES, MOST_CAUSES = 5, 5, 2
COLOURS = canvas.RED, canvas.ORANGE, canvas.GREEN  # of those that are drawn


class WorstScenario(NamedTuple):
    name: Hashable
    nodes: Ints  # from the root
    total: float
    excess: float  # over the mean


def worst_scenarios(result: Result) -> list[WorstScenario]:
    """Those that can happen and are worse than the mean, the worst first."""
    tree, leaves = result.tree, np.flatnonzero(result.tree.is_leaf)
    totals, chance = scenario_costs(tree, decisions_of(result)), tree.probability[leaves]
    excess = totals - totals @ chance / (chance.sum() or 1.0)
    worse = np.flatnonzero((chance > 0) & (tree.sign * excess > DISPLAY_NOISE * abs(totals)))
    if not len(worse):
        raise NothingToDraw("no scenario is worse than another")
    worst = worse[np.argsort(-tree.sign * excess[worse], kind="stable")[:LISTED]]
    return [WorstScenario(tree.nodes[leaves[at]], tree.path_to(leaves[at]), totals[at], excess[at]) for at in worst]


def worst_tables(result: Result) -> list[PageTable]:
    try:
        scenarios = worst_scenarios(result)
    except NothingToDraw:
        return []
    tree, causes = result.tree, _cause_finder(result)
    lines = (
        (name, causes(nodes), percent(tree.probability[nodes[-1]]), number(total), _signed(excess))
        for name, nodes, total, excess in scenarios
    )
    headings = "Scenario", "Mostly through", "Probability", f"Total {objective_noun(tree)}", "Against the mean"
    return [table("", headings, lines, names=2)]


def _cause_finder(result: Result) -> Callable[[Ints], str]:
    """Names the kinds of variable whose linear costs along a path are farthest beyond their means."""
    tree, sizes = result.tree, np.diff(result.tree.column_start)
    costs = joined(tree, "c") * result.x.flat
    stems, stem = NamedValues(tree, costs, "variable").kinds()
    mean = np.bincount(stem, costs * tree.probability.repeat(sizes)) / tree.probability[tree.is_leaf].sum()

    def causes(nodes: Ints) -> str:
        columns = ranges(tree.column_start[nodes], sizes[nodes])
        excess = np.bincount(stem[columns], costs[columns], len(mean)) - mean
        largest = np.argsort(-tree.sign * excess, kind="stable")[:MOST_CAUSES]
        largest = largest[tree.sign * excess[largest] > DISPLAY_NOISE * abs(mean).sum()]
        return ", ".join(f"{printable(stems[at], 40)} ({_signed(excess[at], 3)})" for at in largest)

    return causes


def _signed(value: float, digits: int = 5) -> str:
    return "+" * bool(value > 0) + number(float(f"{value:.{digits}g}"))


def worst_figure(result: Result, patterns: Sequence[str] | None) -> Figure:
    tree, scenarios = result.tree, worst_scenarios(result)[: len(COLOURS)]
    variables = NamedValues(tree, result.x.flat, "variable")
    chosen = (
        variables.by_kind().liveliest(MOST_VARIABLES)[0] if patterns is None else list(map(variables.named, patterns))
    )
    costs = Quantity(
        f"{objective_noun(tree)} of each stage", np.arange(len(tree.nodes)), node_costs(tree, result.x.flat)
    )
    figure, grid = panels(1 + len(chosen), height=2.4, across=2 if len(chosen) == 3 else 3)
    for axes, quantity in zip(grid, [costs, *chosen], strict=True):
        _draw(axes, tree, quantity, scenarios)
    legend_below(figure, grid[0])
    return figure


def _draw(axes: Axes, tree: FlatTree, quantity: Quantity, scenarios: list[WorstScenario]) -> None:
    spread = by_stage(tree, quantity)
    lines: list[tuple[Ints, Floats, str, str]] = []
    for scenario, colour in zip(scenarios, COLOURS, strict=False):
        on_path = np.isin(quantity.nodes, scenario.nodes)
        lines.append((tree.stage[quantity.nodes[on_path]], quantity.values[on_path], colour, literal(scenario.name)))
    lines.append((spread.stages, spread.mean, canvas.INK, "mean of all"))
    for rank, (stages, values, colour, name) in enumerate(lines):
        if len(spread.stages) == 1:
            axes.bar(np.full(len(values), rank), values, 0.7, color=colour, label=name)
        else:
            # Scenarios share their early nodes, so the worst is widest and lies below.
            width = 1.2 if colour == canvas.INK else 3.6 - 1.2 * rank
            marker, dashes = "o" * (len(stages) <= MOST_MARKERS), "--" if colour == canvas.INK else "-"
            axes.plot(stages, values, dashes, color=colour, lw=width, marker=marker, ms=1.5 + width, label=name)
    plain_ticks(axes.xaxis, most=6, whole=True)
    plain_ticks(axes.yaxis)
    if len(spread.stages) == 1:
        axes.set_xticks([])
    label(axes, literal(quantity.title), x=f"at stage {spread.stages[0]}" if len(spread.stages) == 1 else "stage")
