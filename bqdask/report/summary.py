"""The words and tables that sum up a result."""

from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bqdask.model.flattening import PROBABILITY_SLACK
from bqdask.model.tree import FlatTree
from bqdask.report.canvas import NothingToDraw
from bqdask.report.solution_plots import costs_of, decisions_of
from bqdask.report.table import MOST_LINES, OPEN_LINES, PageTable, table
from bqdask.report.wording import counted, denoised, noise_floor, number, objective_noun, percent
from bqdask.result.records import Infeasibility, Status
from bqdask.result.result import Result


class StatusText(NamedTuple):
    tone: str  # "good", "doubtful" or "bad"
    headline: str
    meaning: str


class Card(NamedTuple):
    """A headline figure."""

    name: str
    value: str
    remark: str


_PROVISIONAL = "Any figures below are from the best iterate so far, which may break rows. Do not act on them."
VERDICTS: dict[Status, StatusText] = {
    "optimal": StatusText("good", "Optimal", "No better plan exists, to within the solver's tolerance."),
    "near_optimal": StatusText(
        "doubtful", "Nearly optimal", "The solver came close to its tolerance. See the residuals at the end."
    ),
    "infeasible": StatusText("bad", "Infeasible", "No plan meets every row in every scenario."),
    "unbounded": StatusText("bad", "Unbounded", "The objective improves without end, so no plan is best."),
    "iteration_limit": StatusText("doubtful", "Stopped at the iteration limit", _PROVISIONAL),
    "time_limit": StatusText("doubtful", "Stopped at the time limit", _PROVISIONAL),
    "interrupted": StatusText("doubtful", "Interrupted", _PROVISIONAL),
    "numerical_error": StatusText("bad", "Stopped by numerical trouble", _PROVISIONAL),
}


def cards(result: Result, level: float) -> list[Card]:
    tree, figures = result.tree, []
    if np.isfinite(result.objective):
        figures.append(Card("Objective", number(result.objective), f"{tree.sense}imized"))
    if isinstance(result.certificate, Infeasibility):
        figures += [
            Card("Missed rows", f"{len(result.certificate.violations):,}", "in the plan that comes closest"),
            Card("Rows in conflict", f"{np.count_nonzero(result.certificate.y.flat):,}", "cannot all hold"),
        ]
    with suppress(NothingToDraw):  # the page's footer gives the reason
        if tree.scenarios > 1:
            costs, noun = costs_of(result, level), objective_noun(tree)
            ends = costs.values.min(), costs.values.max()
            best, worst = ends if tree.sense == "min" else reversed(ends)
            figures += [
                Card(f"CVaR at {level:g}", number(costs.cvar), f"mean {noun} of the worst {percent(1 - level)}"),
                Card("Worst scenario", number(worst), f"the best has {number(best)}"),
            ]
    return [*figures, Card("Scenarios", f"{tree.scenarios:,}", f"over {counted(tree.stages, 'stage')}")]


def first_stage_table(result: Result) -> PageTable:
    """In the model's order if all are in view, and otherwise the largest first."""
    x, names = decisions_of(result), result.tree.lp(0).column_names
    values = denoised(x[: len(names)], noise_floor(x))
    order, title = np.arange(len(names)), ""
    if len(names) > OPEN_LINES:
        order = np.argsort(-abs(values), kind="stable")[:MOST_LINES]
        title = f"{np.count_nonzero(values):,} of {len(names):,} are not zero; the largest come first"
    lines = ((names[column], number(values[column])) for column in order)
    bars = values[order] / (abs(values).max(initial=0.0) or 1.0)
    return table(title, ("Variable", "Value"), lines, len(names))._replace(bars=bars.tolist())


def expectation_table(result: Result) -> PageTable:
    bounds = result.expectations()
    lines = (
        (name, *(number(side) if np.isfinite(side) else "" for side in sides), number(value), number(price))
        for name, *sides, value, price in bounds.itertuples(index=False)
    )
    return table("", ("Row", "At least", "At most", "Value", "Price"), lines, len(bounds))


def stage_table(tree: FlatTree) -> PageTable:
    """A run of stages with the same sizes shares a line."""
    starts = (np.arange(len(tree.nodes) + 1), np.append(0, tree.is_leaf.cumsum()), tree.row_start, tree.column_start)
    sizes = np.column_stack([np.diff(start[tree.stage_start]) for start in starts])  # (stage, 4)
    cuts = [0, *(np.flatnonzero(np.diff(sizes, axis=0).any(axis=1)) + 1), tree.stages]
    lines = (
        (
            f"{first:,}" if end == first + 1 else f"each of {first:,} to {end - 1:,}",
            *(f"{size:,}" for size in sizes[first]),
        )
        for first, end in pairwise(cuts)
    )
    return table("", ("Stage", "Nodes", "Scenarios that end", "Rows", "Columns"), lines, len(cuts) - 1)


def run_table(result: Result) -> PageTable:
    errors = {"Primal residual": result.primal_residual, "Dual residual": result.dual_residual, "Gap": result.gap}
    cells = {
        "Iterations": f"{result.iterations:,}",
        **{name: number(error, digits=2) for name, error in errors.items()},
        **{f"Seconds to {name}": f"{seconds:,.2f}" for name, seconds in result.seconds.items()},
    }
    return table("", list(cells), [list(cells.values())], names=0)


def timeline_remark(result: Result) -> str:
    remark = (
        "How the computer spent its time; it has no bearing on the plan. Each line is a worker, and each bar a piece "
        "of work. Blue (findy) prepares the equations of some scenarios, orange (updy) joins them at the decisions "
        "that they share, and green (findysparse) solves them. A gap is waiting."
    )
    if not result.timeline:
        return remark
    _, workers, starts, stops = zip(*result.timeline, strict=True)
    busy = (sum(stops) - sum(starts)) / (len(set(workers)) * (max(stops) - min(starts)) or 1.0)
    return f"{remark} Here {counted(len(set(workers)), 'worker')} worked for {min(busy, 1.0):.0%} of the time."


def cost_remark(tree: FlatTree, level: float) -> str:
    remark = (
        f"What the plan comes to in each scenario. CVaR at {level:g} is the "
        f"mean {objective_noun(tree)} of the worst {percent(1 - level)} of outcomes."
    )
    total = tree.probability[tree.is_leaf].sum()
    if abs(total - 1) > PROBABILITY_SLACK:
        remark += (
            f" The scenarios' probabilities sum to {number(total)}. They are rescaled to 1 here, "
            "so the mean may differ from the objective."
        )
    return remark
