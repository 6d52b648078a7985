"""What the constraints are worth: the duals, each per unit of its node's probability."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bqdask.model.extensive import joined
from bqdask.model.tree import FlatTree
from bqdask.report.canvas import NothingToDraw
from bqdask.report.quantities import NamedValues
from bqdask.report.solution_plots import MOST_PANELS, decisions_of, quantity_figure
from bqdask.report.table import MOST_LINES, PageTable, table
from bqdask.report.wording import denoised, noise_floor, number, percent
from bqdask.result.result import Result
from bqdask.support.arrays import Bools, Floats


def price_figure(result: Result, patterns: Sequence[str] | None) -> Figure:
    tree, values = result.tree, _prices_of(result)
    prices = NamedValues(tree, values, "constraint")
    if patterns is not None:
        return quantity_figure(tree, list(map(prices.named, patterns)), "price")
    chosen, available = prices.by_kind().liveliest(MOST_PANELS)
    if available > MOST_PANELS and (of_balances := values * _is_balance(tree))[tree.row_start[1] :].any():
        chosen, _ = NamedValues(tree, of_balances, "constraint").by_kind().liveliest(MOST_PANELS)
    if not (chosen := [quantity for quantity in chosen if quantity.values.any()]):
        raise NothingToDraw("no constraint after the first stage has a price")
    heading = f"{len(chosen)} of {available:,} constraints" * (available > len(chosen))
    return quantity_figure(tree, chosen, "price", heading)


def price_tables(result: Result) -> list[PageTable]:
    """A line for each kind of constraint at each stage, if it has a price there."""
    try:
        values = _prices_of(result)
    except NothingToDraw:
        return []
    tree, prices = result.tree, denoised(values, noise_floor(values))
    stems, stem = NamedValues(tree, values, "constraint").kinds()
    node = np.arange(len(tree.nodes)).repeat(np.diff(tree.row_start))
    rows = np.flatnonzero(tree.probability[node] > 0)
    key = stem[rows] * tree.stages + tree.stage[node[rows]]
    rows, key = rows[key.argsort(kind="stable")], np.sort(key)
    starts = np.flatnonzero(np.diff(key, prepend=-1))
    prices, weight = prices[rows], tree.probability[node[rows]]
    total, weighted, binding = (np.add.reduceat(weight * each, starts) for each in (1.0, prices, prices != 0))
    figures = weighted / total, np.minimum.reduceat(prices, starts), np.maximum.reduceat(prices, starts)
    # A kind keeps its stages together.
    kind, stage = np.divmod(key[starts], tree.stages)
    size = np.bincount(kind, np.add.reduceat(weight * abs(prices), starts)) / np.bincount(kind, total).clip(1e-300)
    has_balance = np.bincount(stem, _is_balance(tree)) > 0
    order = np.lexsort((stage, kind, -size[kind], ~has_balance[kind]))
    order = order[binding[order] > 0]
    lines = (
        (stems[kind[at]], stage[at], *(number(each[at], 5) for each in figures), percent(binding[at] / total[at]))
        for at in order[:MOST_LINES]
    )
    headings = "Constraint", "Stage", "Mean price", "Lowest", "Highest", "Has a price"
    return (
        [table("By stage: the balances first, and then the limits", headings, lines, len(order))] if len(order) else []
    )


def _is_balance(tree: FlatTree) -> Bools:
    """Which rows are equalities. Limits that meet, as on solar power at night, can have huge, opposite prices."""
    return joined(tree, "row_lower") == joined(tree, "row_upper")


def _prices_of(result: Result) -> Floats:
    """Zero at nodes of probability zero, which no figure counts."""
    decisions_of(result)
    if not result.tree.rows:
        raise NothingToDraw("the model has no constraints")
    probability = result.tree.probability.repeat(np.diff(result.tree.row_start))
    return np.divide(result.duals.flat, probability, out=np.zeros(len(probability)), where=probability > 0)
